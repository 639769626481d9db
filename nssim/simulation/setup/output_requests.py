"""From a case's [output] table to what the diagnostics are asked for."""

from collections.abc import Mapping

import numpy as np

from nssim.case.schema import Case, is_automatic
from nssim.case.scope import Scope
from nssim.diagnostics.base import ForceScales, NamedEdges, Request
from nssim.mesh.polygons import Mesh
from nssim.physics.conditions import Periodic
from nssim.physics.flow import Flow
from nssim.physics.state import VELOCITY
from nssim.simulation.setup.boundaries import find_name
from nssim.store.netcdf import valid_name
from nssim.support.arrays import Floats
from nssim.support.errors import InputError
from nssim.vem.errors import ExactSolution
from nssim.vem.sampling import Locator
from nssim.vem.space import cell_frames

_LONGEST_ENDING = 100
"""The characters of a boundary's name that a variable's name keeps."""

_LONGEST_BYTES = 236
"""The most bytes of that name. It leaves room for the start of the variable's, and a number."""


def _shortened(name: str) -> str:
    return name.encode()[:_LONGEST_BYTES].decode(errors="ignore").rstrip()


def variable_suffixes(names: list[str]) -> dict[str, str]:
    """For each boundary name, a distinct ending for its variables that NetCDF allows.

    A name that needs no change keeps its spelling. Others that would coincide get a number.
    """
    plain = {name: _shortened(valid_name(name[:_LONGEST_ENDING])) for name in names}
    taken = {name for name in names if plain[name] == name}
    found = {}
    for name in sorted(names):
        ending = plain[name]
        number = 1
        while ending in taken and plain[name] != name:
            number += 1
            ending = f"{plain[name]}_{number}"
        taken.add(ending)
        found[name] = ending
    return found


def _named_edges(
    mesh: Mesh, names: Mapping[str, str], ending: Mapping[str, str]
) -> dict[str, NamedEdges]:
    return {
        ending[written]: NamedEdges(written, mesh.boundaries[name])
        for written, name in names.items()
    }


def _reference(case: Case, scope: Scope) -> ForceScales | None:
    table = case.output.reference
    if table is None:
        return None
    if not case.output.forces:
        raise InputError(
            "output.reference: needs output.forces, the boundaries to measure. Add it."
        )
    return ForceScales(
        scope.positive(table.speed, "output.reference.speed"),
        scope.positive(table.length, "output.reference.length"),
        scope.number(table.angle, "output.reference.angle"),
    )


def _average_from(case: Case, scope: Scope) -> float | None:
    key = "output.average_from"
    if case.output.average_from is None:
        return None
    if case.time is None:
        raise InputError(f"{key}: a steady flow has no time to average over. Remove it.")
    if (start := scope.number(case.output.average_from, key)) < 0:
        raise InputError(f"{key}: is {start:g}, but the run begins at 0. Give a later time.")
    return start


def make_request(
    case: Case, scope: Scope, mesh: Mesh, flow: Flow, exact: ExactSolution | None
) -> Request:
    output = case.output
    tags = {tag: name for tag, name in mesh.aliases.items() if tag in (case.boundary or {})}
    named = {name: name for name in mesh.boundaries} | tags
    forces = {name: find_name(mesh, name, "output.forces") for name in output.forces or []}
    for written, name in forces.items():
        if isinstance(flow.conditions.get(name), Periodic):
            raise InputError(
                f"output.forces: '{written}' is periodic, so it bears none. Remove it."
            )
    is_wet = flow.cells_of(VELOCITY, mesh)
    ending = variable_suffixes(list(named | forces))
    wetted = {
        key: part._replace(edges=part.edges[is_wet[mesh.cells_at(part.edges)]])
        for key, part in _named_edges(mesh, forces, ending).items()
    }
    for part in (part for part in wetted.values() if not len(part.edges)):
        raise InputError(f"output.forces: no fluid touches '{part.name}'. Remove it.")
    x, y = scope.numbers(output.pivot or [0, 0], "output.pivot")
    return Request(
        boundaries=_named_edges(mesh, named, ending),
        forces=wetted,
        regions={ending: name for name, ending in variable_suffixes(list(mesh.regions)).items()},
        probes=np.array(scope.numbers(output.probes or [], "output.probes")).reshape(-1, 2),
        exact=exact,
        density=scope.density,
        reference=_reference(case, scope),
        pivot=(x, y),
        average_from=_average_from(case, scope),
        unsteady=case.time is not None,
        has_pilot_runs=bool(case.time and (case.accuracy or is_automatic(case.time.step))),
    )


def refuse_probes_outside(mesh: Mesh, probes: Floats) -> None:
    if len(probes):
        outside = Locator(mesh, cell_frames(mesh)[0]).locate(*probes.T.copy()).outside
        if len(outside):
            x, y = probes[outside[0]]
            raise InputError(
                f"output.probes: [{x:g}, {y:g}] lies outside the fluid. Move it inside or onto a "
                "boundary."
            )
