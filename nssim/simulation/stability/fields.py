"""A mode's fields, as fields.nc has those of a flow."""

import numpy as np

from nssim.diagnostics import Monitor
from nssim.diagnostics.flow_fields import FlowFields
from nssim.diagnostics.scalars import ScalarFields
from nssim.diagnostics.stream_function import StreamFunctionField
from nssim.mesh.formats.ugrid import mesh_variables
from nssim.physics.observation import Observation
from nssim.physics.state import PRESSURE, VELOCITY, State
from nssim.post.modes import MODE_PARTS
from nssim.simulation.stability.base_flow import BaseFlow
from nssim.solver.modes.pencil import Mode, Pencil
from nssim.solver.modes.quality import perturbed_states
from nssim.solver.snapshot import Snapshot
from nssim.store import netcdf
from nssim.support.arrays import Floats

_NEGLIGIBLE = 1e-8
"""A field with a smaller share of a mode's amplitude holds only round-off."""


def normalised(pencil: Pencil, mode: Mode) -> Mode:
    """The mode with a greatest nodal speed of 1, and the larger component real and positive there.

    A mode that moves no fluid has a greatest scalar of 1 instead. The pressure of a closed domain
    has a mean of zero.
    """
    jacobian = pencil.jacobian
    space = pencil.equations.space
    unknowns = mode.unknowns.copy()
    boundary = pencil.equations.boundary
    pressure = unknowns[jacobian.rows_of(PRESSURE)]
    for cells in boundary.closed_basins:
        rows = np.cumsum(boundary.is_wet)[cells] - 1
        pressure[rows] -= np.average(pressure[rows], weights=boundary.volumes[cells])
    moving = np.zeros_like(unknowns)
    moving[jacobian.rows_of(VELOCITY)] = unknowns[jacobian.rows_of(VELOCITY)]
    if np.linalg.norm(pencil.reduced(moving)) > _NEGLIGIBLE:
        parts = (jacobian.scatter(part)[VELOCITY] for part in (unknowns.real, unknowns.imag))
        values = space.nodal(next(parts) + 1j * next(parts))
    else:
        scalars = [unknowns[jacobian.rows_of(name)] for name in pencil.fields if name != VELOCITY]
        values = np.concatenate(scalars)[:, None]
    sizes = np.linalg.norm(values, axis=1)
    peak = values[sizes.argmax()]
    component = peak[np.abs(peak).argmax()]
    factor = abs(component) / (component * sizes.max())
    return mode._replace(unknowns=unknowns * (factor if mode.value.imag else factor.real))


class ModeFields:
    """Turns modes into the variables of modes.nc."""

    def __init__(self, base: BaseFlow) -> None:
        self._pencil = base.pencil
        equations = base.pencil.equations
        kinds = [FlowFields, StreamFunctionField, ScalarFields]
        self._monitor = Monitor(kinds, equations, base.model.plan.request)
        self._linear = ["stream_function"] + [
            name + ending
            for name in ("u", "v", "p", "vorticity", *equations.coupled)
            for ending in ("", "_edge", "_coefficients")
            if name + ending in self._monitor.variables
        ]

    def _pressure(self, fields: State, acceleration: Floats) -> Floats:
        """The pressure with each cell's higher terms, which balance the linearised forces."""
        pencil = self._pencil
        step, *states = perturbed_states(pencil, fields)
        pressures = []
        for state, sign in zip(states, (1, -1), strict=True):
            problem = pencil.unloaded._replace(history={VELOCITY: -sign * step * acceleration})
            pressures.append(Observation(pencil.equations, problem, state).reduced_pressure)
        return (pressures[0] - pressures[1]) / (2 * step)

    def _record(self, unknowns: Floats, rates: Floats) -> dict[str, Floats]:
        """The fields of a real disturbance, whose time derivative is `rates`."""
        pencil = self._pencil
        fields = pencil.jacobian.scatter(unknowns)
        flow = Observation(pencil.equations, pencil.unloaded, pencil.equations.at_rest() | fields)
        flow.pressure = self._pressure(fields, pencil.jacobian.scatter(rates)[VELOCITY])
        return self._monitor.measure(Snapshot(flow, 0, 0.0, 0, {}))

    def variables(self, modes: list[Mode]) -> dict[str, netcdf.Variable]:
        """The mesh, and both parts of each field on `mode`."""
        stored = dict(mesh_variables(self._pencil.equations.space.mesh))
        for name, variable in self._monitor.variables.items():
            if variable.values is not None:
                stored[name] = (
                    tuple(variable.sizes),
                    variable.values,
                    {"long_name": variable.long_name},
                )
        for (ending, meaning), part in zip(MODE_PARTS.items(), (np.real, np.imag), strict=True):
            records = [
                self._record(part(mode.unknowns), part(mode.value * mode.unknowns))
                for mode in modes
            ]
            for name in self._linear:
                variable = self._monitor.variables[name]
                attributes = {"long_name": f"{variable.long_name}, {meaning}"}
                if (place := " ".join(variable.sizes)) in ("node", "face"):
                    attributes |= {"mesh": "mesh", "location": place}
                    attributes["coordinates"] = f"{place}_x {place}_y"
                values = np.array([record[name] for record in records])
                stored[netcdf.valid_name(f"{name}_{ending}")] = (
                    ("mode", *variable.sizes),
                    values,
                    attributes,
                )
        return stored
