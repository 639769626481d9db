"""The contents of fields.nc and history.nc."""

from typing import Any

import numpy as np

from nssim._version import __version__
from nssim.case.reading import to_toml
from nssim.mesh.formats.ugrid import mesh_variables
from nssim.simulation.plan import Plan
from nssim.store.files import FORMAT_VERSION
from nssim.store.netcdf import Variable
from nssim.support.arrays import Floats
from nssim.support.interval import lobatto
from nssim.vem.forms import Polynomials
from nssim.vem.polynomials import exponents
from nssim.vem.space import Space
from nssim.vem.stream import StreamFunction, stream_polynomials

_TIME: Variable = (("time",), np.empty(0), {"long_name": "time", "axis": "T"})
_CONVERGED: Variable = (
    ("time",),
    np.empty(0, int),
    {"long_name": "1 if the iteration converged, else 0"},
)
_FIELDS = {
    "u": ("x velocity", "node"),
    "v": ("y velocity", "node"),
    "stream_function": ("stream function", "node"),
    "p": ("pressure", "face"),
    "vorticity": ("vorticity", "face"),
    "stream_function_min": ("least stream function",),
    "stream_function_max": ("greatest stream function",),
    "u_coefficients": ("polynomial coefficients of the x velocity", "face", "velocity_term"),
    "v_coefficients": ("polynomial coefficients of the y velocity", "face", "velocity_term"),
    "p_coefficients": ("polynomial coefficients of the pressure", "face", "pressure_term"),
    "vorticity_coefficients": ("polynomial coefficients of the vorticity", "face", "pressure_term"),
    "u_edge": ("x velocity inside the edges", "edge", "edge_point"),
    "v_edge": ("y velocity inside the edges", "edge", "edge_point"),
}


def global_attributes(plan: Plan, space: Space, run: str, changes: str) -> dict[str, Any]:
    return {
        "Conventions": "CF-1.11 UGRID-1.0",
        **({"title": plan.case.title} if plan.case.title else {}),
        **({"history": changes} if changes else {}),
        "format_version": FORMAT_VERSION,
        "nssim_version": __version__,
        "run": run,
        "case": to_toml(plan.case),
        "cells": space.mesh.cells,
        "order": space.order,
        "velocity_dofs": space.size,
        "h": space.mesh.h,
        "viscosity": plan.flow.viscosity,
    }


def history_variables(
    plan: Plan, long_names: dict[str, str], changes: list[float]
) -> dict[str, Variable]:
    """`changes` are the residuals of a steady solve."""
    variables = {"time": _TIME}
    for name, long_name in long_names.items():
        if name.startswith("probe_"):
            attributes = {
                "long_name": f"{long_name} at the probes",
                "coordinates": "probe_x probe_y",
            }
            variables[name] = (("time", "probe"), np.empty((0, len(plan.probes))), attributes)
        else:
            counts = name in ("iterations", "factorisations")
            variables[name] = (
                ("time",),
                np.empty(0, int if counts else float),
                {"long_name": long_name},
            )
    for axis, values in zip("xy", plan.probes.T, strict=True) if len(plan.probes) else ():
        variables[f"probe_{axis}"] = (("probe",), values, {"long_name": f"{axis} of the probes"})
    if plan.clock is None:
        variables["converged"] = _CONVERGED
    if changes:
        variables["iteration"] = (
            ("iteration",),
            np.arange(1, len(changes) + 1),
            {"long_name": "iteration"},
        )
        variables["iteration_residual"] = (
            ("iteration",),
            np.array(changes),
            {"long_name": "size of each correction"},
        )
    return variables


class Fields:
    """The variables of fields.nc, and their values for a state of the flow."""

    def __init__(self, space: Space, steady: bool) -> None:
        self._space, self._stream = space, StreamFunction(space.mesh, space.cells.frames)
        self._steady = steady

    def variables(self) -> dict[str, Variable]:
        space, mesh, powers = self._space, self._space.mesh, exponents(self._space.order)
        sizes = {"node": len(mesh.points), "face": mesh.cells, "edge": len(mesh.edges)}
        sizes |= {
            "velocity_term": len(powers),
            "pressure_term": space.modes,
            "edge_point": space.order - 1,
        }
        frame = {"long_name": "matrix from the position relative to the centroid to (xi, eta)"}
        variables: dict[str, Variable] = {
            **mesh_variables(mesh),
            "face_frame": (
                ("face", "local_axis", "axis"),
                space.cells.frames,
                frame | _located("face"),
            ),
            "xi_power": (
                ("velocity_term",),
                powers[:, 0],
                {"long_name": "power of xi in each term"},
            ),
            "eta_power": (
                ("velocity_term",),
                powers[:, 1],
                {"long_name": "power of eta in each term"},
            ),
            "edge_point": (
                ("edge_point",),
                lobatto(space.order)[0][1:-1],
                {"long_name": "fraction of the edge"},
            ),
            "time": _TIME,
            **({"converged": _CONVERGED} if self._steady else {}),
        }
        for name, (long_name, *dimensions) in _FIELDS.items():
            attributes = {"long_name": long_name, **(_located(dimensions[0]) if dimensions else {})}
            variables[name] = (
                ("time", *dimensions),
                np.empty((0, *map(sizes.__getitem__, dimensions))),
                attributes,
            )
        return variables

    def record(
        self, time: float, velocity: Floats, polynomials: Polynomials, pressure: Floats
    ) -> dict[str, Any]:
        space, mesh = self._space, self._space.mesh
        nodal, stream = space.nodal(velocity), self._stream.at_vertices(space.edge_fluxes(velocity))
        inside = stream_polynomials(mesh, space.cells.frames, polynomials.velocity, stream)
        least, greatest = self._stream.extremes(stream, inside)
        record = {
            "time": time,
            "stream_function": stream,
            "stream_function_min": least,
            "stream_function_max": greatest,
            "p": pressure[: mesh.cells],
            "p_coefficients": space.pressure_polynomials(pressure),
            "vorticity": np.einsum(
                "cm,cm->c", polynomials.vorticity, space.cells.moments[:, : space.modes]
            ),
            "vorticity_coefficients": polynomials.vorticity,
        }
        for component, name in enumerate("uv"):
            record[name] = nodal[: len(mesh.points), component]
            record[f"{name}_edge"] = nodal[len(mesh.points) :, component].reshape(
                len(mesh.edges), -1
            )
            record[f"{name}_coefficients"] = polynomials.velocity[..., component]
        return record


def _located(place: str) -> dict[str, str]:
    return {
        "mesh": "mesh",
        "location": place,
        **({} if place == "edge" else {"coordinates": f"{place}_x {place}_y"}),
    }
