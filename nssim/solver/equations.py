"""The discrete equations of a flow on one space."""

from typing import NamedTuple

import numpy as np

from nssim.solver.constraints import Constraints
from nssim.solver.flow import Flow
from nssim.solver.outflow import Backflow, SkewFlux, Traction
from nssim.support.arrays import Floats, Ints
from nssim.vem.data import Load
from nssim.vem.forms import NOTHING, Form, Momentum
from nssim.vem.space import Space


class Problem(NamedTuple):
    """Find u and p with `form(u) - (history, v)_h - B^T p = load` and `B u = 0`.

    The boundary values are those of the first guess.
    """

    form: Form
    load: Floats
    history: Floats = NOTHING


class Equations:
    """`strict` refuses unbalanced boundary data, which a coarse copy of a checked flow need not do."""

    def __init__(self, space: Space, flow: Flow, *, strict: bool = True) -> None:
        self.space, self.flow = space, flow
        self.constraints = Constraints(space.mesh, space.order, flow, strict=strict)
        self.momentum = Momentum(space)
        self.body_force = Load(space, flow.force)
        self._traction = Traction(space, flow)
        self.boundary_terms: list[Backflow | SkewFlux] = [Backflow(space, flow)]
        if flow.convection == "skew":
            self.boundary_terms.append(SkewFlux(space))

    def problem(self, time: float, mass: float = 0.0, history: Floats = NOTHING) -> Problem:
        load = self._traction.added_to(self.body_force(time), time)
        return Problem(Form(self.flow.viscosity, mass, self.flow.convection), load, history)

    def constrained(self, velocity: Floats, time: float) -> Floats:
        """A copy of `velocity` with the boundary values of `time`."""
        return self.constraints.impose(velocity.copy(), self.constraints.values(time))

    def residual(
        self,
        problem: Problem,
        velocity: Floats,
        *,
        solenoidal: bool = False,
        chosen: Ints | None = None,
    ) -> Floats:
        """`F - a~ u - N(u) u`, without the pressure. The keywords are those of `Momentum.subtract`."""
        out = problem.load.copy()
        self.momentum.subtract(
            out, problem.form, velocity, problem.history, solenoidal=solenoidal, chosen=chosen
        )
        if problem.form.convection != "none":
            for term in self.boundary_terms:
                term.subtract(out, velocity)
        return out

    def absolute(self, pressure: Floats) -> Floats:
        """The iteration's pressure with the level of the outflow boundaries added back."""
        cells, level = self.space.mesh.cells, self._traction.level
        return np.concatenate([pressure[:cells] + level, pressure[cells:]]) if level else pressure

    def whole_pressure(self, pressure: Floats, residual: Floats) -> Floats:
        """Complete the cells' mean pressures with the modes that balance the divergence moments' residual."""
        space = self.space
        if len(pressure) > space.mesh.cells:
            return pressure
        return np.concatenate([pressure, residual[space.solenoidal_size :] / -space.mode_widths])
