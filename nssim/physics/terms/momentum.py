"""The fused terms of momentum: inertia, viscosity and convection; and the pressure."""

from dataclasses import dataclass

import numpy as np

from nssim.physics.blocks import BlockEntries, JacobianPart
from nssim.physics.problem import Problem
from nssim.physics.state import PRESSURE, VELOCITY, State
from nssim.physics.terms.base import Linearisation, Resistance, Term
from nssim.support.arrays import Floats, Ints, ranges
from nssim.vem.forms import EMPTY_VECTOR, Form, Momentum, MomentumAction
from nssim.vem.space import Space


@dataclass(frozen=True)
class _MomentumMatrices(JacobianPart):
    """The fused term's matrices. They overwrite the velocity's block, so they must come first."""

    form: Form
    newton: bool

    def add_to(self, blocks: BlockEntries) -> None:
        convects = blocks.about and self.form.convection != "none"
        blocks.share.momentum.fill_matrices(
            *(blocks.entries, blocks.widths, blocks.offsets, self.form),
            blocks.about[VELOCITY] if convects else EMPTY_VECTOR,
            newton=self.newton,
            solenoidal=PRESSURE in blocks.counts,
        )


class MomentumTerm(Term):
    """The fused term `(history, v)_h - a~ u - N(u) u`, without the viscosity if laws have that."""

    in_projections = True

    def __init__(self, momentum: Momentum, *, is_viscous: bool) -> None:
        self._is_viscous = is_viscous
        self._momentum = momentum

    def form(self, problem: Problem) -> Form:
        """The form that the kernels get, which has no viscosity if laws supply it."""
        return problem.form if self._is_viscous else problem.form._replace(viscosity=0.0)

    def past(self, problem: Problem) -> Floats | float:
        """The vector `(history, v)_h` of the earlier time levels."""
        if problem.past is not None:
            return problem.past
        if VELOCITY not in problem.history:
            return 0.0
        out = np.zeros(self._momentum.space.size)
        form = Form(0.0, -1.0, hidden_mass=problem.form.hidden_mass)
        self._momentum.subtract(out, form, problem.history[VELOCITY])
        return out

    def add_to(self, residual: Floats, problem: Problem, state: State) -> None:
        solenoidal = len(state[PRESSURE]) == self._momentum.space.mesh.cells
        residual += self.past(problem)
        self._momentum.subtract(
            residual, self.form(problem), state[VELOCITY], solenoidal=solenoidal
        )

    def observe(self, problem: Problem, velocity: Floats) -> MomentumAction:
        return self._momentum.observe(self.form(problem), velocity)

    def vector(self, problem: Problem, action: MomentumAction) -> Floats:
        """The vector that `add_to` adds, from the result of `observe`."""
        total = action.resistance + self.past(problem)
        if problem.form.mass:
            total += problem.form.mass * action.inertia
        return total

    def derivative(self, at: Linearisation) -> list[JacobianPart]:
        return [_MomentumMatrices(self.form(at.problem), at.newton)]

    def resistance(self, problem: Problem, state: State) -> Resistance:
        return Resistance(self.form(problem).viscosity, capacity=1.0)


@dataclass(frozen=True)
class _PressureMatrices(JacobianPart):
    """The gradient, divergence and compliance, in the last row and column of each block."""

    compliance: float

    def add_to(self, blocks: BlockEntries) -> None:
        space = blocks.share.space
        out, widths, offsets = blocks.entries, blocks.widths, blocks.offsets
        counts = np.diff(space.divergence_matrix.offsets)
        cells = np.repeat(np.arange(space.mesh.cells), counts)
        rows = ranges(np.zeros_like(counts), counts)
        last = widths[cells] - 1
        out[offsets[cells] + rows * widths[cells] + last] = -space.divergence_matrix.values
        out[offsets[cells] + last * widths[cells] + rows] = space.divergence_matrix.values
        out[offsets[1:] - 1] = self.compliance * space.volumes


@dataclass(frozen=True)
class PressurePins(JacobianPart):
    """Pins the pressure of some cells, by a diagonal term as large as its Schur complement's."""

    cells: Ints

    def add_to(self, blocks: BlockEntries) -> None:
        self.hold(blocks.entries, blocks.offsets, blocks.counts.get(VELOCITY, self.cells))

    def hold(self, entries: Floats, offsets: Ints, velocities: Ints) -> None:
        for cell in self.cells:
            block = entries[offsets[cell] : offsets[cell + 1]]
            block = block.reshape(round(len(block) ** 0.5), -1)
            stiffness = np.abs(block.diagonal()[: velocities[cell]]).mean()
            block[-1, -1] += np.abs(block[-1, :-1]).max() ** 2 / stiffness


class PressureTerm(Term):
    """The term `B^T p`. If p has only cell means, the divergence moments are held at zero."""

    in_projections = True

    def __init__(self, space: Space) -> None:
        self._space = space

    def add_to(self, residual: Floats, problem: Problem, state: State) -> None:
        space, cells = self._space, self._space.mesh.cells
        residual += state[PRESSURE][:cells] @ space.divergence_matrix
        if len(state[PRESSURE]) > cells:
            residual[space.solenoidal_size :] += space.divergence_diagonal * state[PRESSURE][cells:]

    def continuity(self, state: State) -> Floats:
        """The residual `-B u` of the continuity equation."""
        space, velocity = self._space, state[VELOCITY]
        net_inflows = -(space.divergence_matrix @ velocity)
        if len(state[PRESSURE]) == space.mesh.cells:
            return net_inflows
        return np.concatenate(
            [net_inflows, -space.divergence_diagonal * velocity[space.solenoidal_size :]]
        )

    def derivative(self, at: Linearisation) -> list[JacobianPart]:
        """Includes the derivative of `continuity`."""
        return [_PressureMatrices(at.compliance)] if PRESSURE in at.fields else []
