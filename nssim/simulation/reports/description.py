"""The descriptions that `nssim check` and `nssim mesh` print."""

import math
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nssim.case.case_files import load_case
from nssim.case.scope import Scope
from nssim.diagnostics import Monitor
from nssim.mesh.axis import PLANE, Axis
from nssim.mesh.formats import read_mesh
from nssim.mesh.polygons import Mesh
from nssim.mesh.raw import pluralise
from nssim.mesh.seams import seam_edges
from nssim.simulation.checks.budget import ProblemSize
from nssim.simulation.driver import prepare
from nssim.simulation.model import Model
from nssim.simulation.plan import order_of
from nssim.simulation.setup.axis import axis_of
from nssim.simulation.setup.geometry import case_mesh
from nssim.support.errors import naming_file_in_errors
from nssim.support.messages import byte_size

_CHOSEN_STEPS = 2000
"""A guess at the steps of a run that chooses its own."""

_HEADERS = 40_000
"""The bytes of the headers of all the files of a run."""


def load_mesh(path: Path, overrides: Mapping[str, Any]) -> tuple[Mesh, Axis]:
    """The mesh and the axis of a mesh file, or of a case file with the boundaries that it names."""
    if path.suffix.lower() != ".toml" and not overrides:
        return read_mesh(path), PLANE
    case = load_case(path, overrides)
    with naming_file_in_errors(path):
        scope = Scope(case)
        return case_mesh(case, scope, order_of(case, scope)), axis_of(case)


def mesh_facts(mesh: Mesh, axis: Axis = PLANE) -> dict[str, Any]:
    regions = {
        name: {"cells": len(cells), "area": float(mesh.areas[cells].sum())}
        for name, cells in mesh.regions.items()
    }
    volumes = axis.volumes(mesh)
    for name, cells in mesh.regions.items() if axis else ():
        regions[name]["volume"] = float(volumes[cells].sum())
    return {
        "cells": mesh.cells,
        "nodes": len(mesh.points),
        "area": mesh.area,
        **({"axis": axis.name, "volume": float(volumes.sum())} if axis else {}),
        "h": mesh.h,
        "bounds": mesh.bounds,
        "holes": mesh.holes,
        "boundary_edges": len(mesh.boundary_edges),
        "boundaries": {name: len(edges) for name, edges in mesh.boundaries.items()},
        "tags": dict(mesh.aliases),
        "repairs": list(mesh.notes),
        **({"regions": regions, "region_tags": dict(mesh.region_aliases)} if regions else {}),
    }


def _table(rows: list[tuple[str, str]]) -> str:
    width = max(len(label) for label, _ in rows) + 2
    return "\n".join(f"{label:<{width}}{text}".rstrip() for label, text in rows)


def _mesh_rows(
    mesh: Mesh, axis: Axis, conditions: Mapping[str, str], solids: Collection[str] = ()
) -> list[tuple[str, str]]:
    sides = ", ".join(
        f"{count:,} of {n} sides" for n, count in enumerate(np.bincount(mesh.sides)) if count
    )
    widths = np.sqrt(mesh.areas)
    named = np.concatenate([[], *mesh.boundaries.values()])
    shown = np.setdiff1d(mesh.boundary_edges, np.setdiff1d(seam_edges(mesh), named))
    revolution = [
        ("Axis", f"{axis.name}: the mesh is the half section of a body of revolution"),
        ("Volume", f"{axis.volumes(mesh).sum():.10g}"),
    ]
    rows = [
        ("Cells", f"{mesh.cells:,} ({sides})"),
        ("Domain", "x from {:.7g} to {:.7g}, y from {:.7g} to {:.7g}".format(*mesh.bounds)),
        ("Area", f"{mesh.area:.10g}"),
        *(revolution if axis else []),
        ("Holes", str(mesh.holes)),
        ("h", f"{mesh.h:.4g} (cell widths from {widths.min():.3g} to {widths.max():.3g})"),
        *(("Repair", note) for note in mesh.notes),
        ("Boundaries", f"{len(shown):,} edges"),
    ]
    tags = {name: f" (tag {tag})" for tag, name in mesh.aliases.items()}
    for name, edges in {**mesh.boundaries, "": np.setdiff1d(shown, named)}.items():
        if len(edges):
            condition = conditions.get(name, conditions.get("", ""))
            if axis and axis.contains_edges(mesh, edges.astype(np.int64)).all():
                condition = "axis"
            rows.append(
                (
                    f"  {name or '(unnamed)'}{tags.get(name, '')}",
                    f"{len(edges):,} edges  {condition}",
                )
            )
    return rows + _region_rows(mesh, axis, solids)


def _region_rows(mesh: Mesh, axis: Axis, solids: Collection[str]) -> list[tuple[str, str]]:
    if not mesh.regions:
        return []
    tags = {name: f" (tag {tag})" for tag, name in mesh.region_aliases.items()}
    rest = np.setdiff1d(np.arange(mesh.cells), np.concatenate(list(mesh.regions.values())))
    rows = [("Regions", str(len(mesh.regions)))]
    for name, cells in [*mesh.regions.items(), ("(none)", rest)]:
        if len(cells):
            count = f"{len(cells):,} cell{'' if len(cells) == 1 else 's'}"
            area = mesh.areas[cells].sum()
            volume = f", volume {axis.volumes(mesh)[cells].sum():.10g}" if axis else ""
            kind = "  solid" if name in solids else ""
            rows.append(
                (f"  {name}{tags.get(name, '')}", f"{count}, area {area:.10g}{volume}{kind}")
            )
    return rows


def describe_mesh(mesh: Mesh, axis: Axis = PLANE) -> str:
    return _table(_mesh_rows(mesh, axis, {}))


def _record_bytes(monitor: Monitor) -> int:
    changing = [variable for variable in monitor.variables.values() if variable.values is None]
    return 8 * (1 + sum(math.prod(variable.sizes.values()) for variable in changing))


def _output_size(model: Model) -> tuple[float, int]:
    """The bytes of the run directory, and the number of snapshots."""
    plan = model.plan
    steps = (plan.timing.controller().total or _CHOSEN_STEPS) if plan.timing else 0
    snapshots = 2 if plan.timing else 1
    if plan.timing and plan.timing.every:
        multiples = math.ceil(min(plan.timing.end / plan.timing.every, 1e18) - 1e-6)
        snapshots = 1 + min(steps, multiples)
    records = snapshots * _record_bytes(model.fields) + (steps + 1) * _record_bytes(model.history)
    checkpoints = 2 * 8 * (5 if plan.timing else 2) * model.space.size
    meshes = 4 * 40 * len(plan.mesh.edges)
    return records + checkpoints + meshes + _HEADERS, snapshots


def _steps(model: Model) -> str:
    timing = model.plan.timing
    if timing is None:
        return "none: a steady flow"
    controller = timing.controller()
    if controller.total is None:
        return f"chosen as the run goes, to t = {timing.end:g} ({timing.scheme})"
    return f"{controller.total:,} of {controller.step:.6g}, to t = {timing.end:g} ({timing.scheme})"


def check_case(path: Path, overrides: Mapping[str, Any]) -> str:
    model = prepare(path, overrides)[0]
    plan = model.plan
    flow = plan.flow
    kinds = {
        name: condition.kind for name, condition in {**flow.conditions, "": flow.elsewhere}.items()
    }
    output, snapshots = _output_size(model)
    pressures = plan.mesh.cells * model.space.modes
    density = f", density {plan.request.density:g}" if plan.request.density else ""
    viscosity = "varying viscosity" if flow.viscosities else f"viscosity {flow.viscosity:g}"
    fluid = f"{viscosity}{density}, {plan.case.fluid.equations}"
    refined = "the mesh is refined from this one, so the memory and the output will grow"
    return _table(
        [
            *([("Title", plan.case.title)] if plan.case.title else []),
            *_mesh_rows(plan.mesh, flow.axis, kinds, flow.solids),
            ("Fluid", fluid if model.equations.boundary.is_wet.any() else "none: all is solid"),
            *(("Note", note) for note in plan.notes),
            (
                "Unknowns",
                f"{model.space.size} velocity, {pressures} pressure, at order {plan.order}",
            ),
            ("Steps", _steps(model)),
            *([("Accuracy", f"{plan.accuracy:g}: {refined}")] if plan.accuracy else []),
            (
                "Memory",
                f"about {byte_size(ProblemSize.of(plan.mesh, plan.flow).memory(plan.order))}",
            ),
            (
                "Output size",
                f"about {byte_size(output)}, with {pluralise(snapshots, 'snapshot')}",
            ),
        ]
    )
