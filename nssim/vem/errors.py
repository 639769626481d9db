"""Errors against an exact solution, measured through the elliptic projection as the paper does.

Each exact function is split into its projection onto the cells' polynomials and a remainder orthogonal to
them. Where it is a sum of (function of time) x (function of space), the split is made once for the whole run.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nssim.support.arrays import Floats
from nssim.support.compiled import kernel
from nssim.support.functions import Function, Vector
from nssim.support.threads import in_parallel
from nssim.vem.data import moments
from nssim.vem.kernels.cells import Batches, matrix_of
from nssim.vem.kernels.dense import derivatives_of, product
from nssim.vem.kernels.lanes import LANES, gather, in_lanes, lane, to_lanes, zeros
from nssim.vem.polynomials import dimension, evaluate
from nssim.vem.space import Space


@dataclass(frozen=True)
class Solution:
    """An exact solution; `gradient` is du/dx, du/dy, dv/dx, dv/dy."""

    velocity: Vector
    gradient: tuple[Function, ...]
    pressure: Function | None


class Projected:
    """A function as (batches, N(k), LANES) polynomial coefficients, and the squared L2 norm of what they miss."""

    def __init__(self, space: Space, function: Function) -> None:
        self._space, rule = space, space.rule
        self._factors: list[Callable[[float], float]] = []
        if (terms := function.separated()) is None:
            self._values: Callable[[float], Floats] | None = function.at(rule.x, rule.y)
        else:
            self._values, self._factors = None, [factor for factor, _ in terms]
            self._coefficients, self._gram = self._split(
                [shape(rule.x, rule.y) for _, shape in terms]
            )

    def _split(self, functions: list[Floats]) -> tuple[Floats, Floats]:
        space, rule, basis = self._space, self._space.rule, self._space.cells.orthonormal
        cell = np.repeat(np.arange(space.mesh.cells), np.diff(rule.offsets))
        modes = [
            np.einsum("cij,cj->ci", basis, moments(space, values, space.order))
            for values in functions
        ]
        coefficients = [np.einsum("cij,ci->cj", basis, own) for own in modes]
        rest = np.array(
            [
                values - evaluate(own, cell, rule.xi, rule.eta)
                for values, own in zip(functions, coefficients, strict=True)
            ]
        )
        batched = np.reshape(
            [to_lanes(own, space.batches.members) for own in coefficients], (len(functions), -1)
        )
        return batched, (rest * rule.weights * space.mesh.areas[cell]) @ rest.T

    def __call__(self, time: float) -> tuple[Floats, float]:
        if self._values is None:
            factors = np.array([factor(time) for factor in self._factors])
            coefficients, missed = factors @ self._coefficients, factors @ self._gram @ factors
        else:
            coefficients, gram = self._split([self._values(time)])
            missed = gram[0, 0]
        return coefficients.reshape(len(self._space.batches.members), -1, LANES), max(
            float(missed), 0.0
        )

    def modes(self, time: float) -> Floats:
        """The function as a pressure vector."""
        space = self._space
        gram = space.cells.moments[:, space.batches.products[: space.modes]]
        own = np.einsum("cij,cj->ci", gram, space.by_cell(self(time)[0]))
        modes = np.einsum(
            "cij,cj->ci", space.cells.orthonormal[:, : space.modes, : space.modes], own
        )
        return np.concatenate([modes[:, 0], modes[:, 1:].ravel()])


@kernel
def _differences(
    start: int, stop: int, cells: Batches, velocity: Floats, exact: Floats, out: Floats
) -> None:
    """`exact` is (7, batches, N(k), LANES): the velocity, its gradient, and the pressure less the computed one."""
    size, lower = dimension(cells.order), dimension(cells.order - 1)
    own = zeros((7, size))
    for batch in range(start, stop):
        first, last = cells.dof_offsets[batch], cells.dof_offsets[batch + 1]
        projection, u = (
            matrix_of(cells.elliptic_projection, 2 * size, first, last),
            zeros((last - first, 1)),
        )
        for j in range(last - first):
            u[j, 0] = gather(velocity, cells.dofs, first + j)
        values, derivatives = (
            product(projection, u),
            derivatives_of(in_lanes(cells.frames[batch]), cells.order),
        )
        known, moments = in_lanes(exact), in_lanes(cells.moments)
        for field in range(7):
            for row in range(size):
                own[field, row] = known[field, batch, row]
        for i in range(2):
            for row in range(size):
                own[i, row] -= values[i * size + row, 0]
                for j in range(lower):
                    own[2 + 2 * i, j] -= values[i * size + row, 0] * derivatives[0, row, j]
                    own[3 + 2 * i, j] -= values[i * size + row, 0] * derivatives[1, row, j]
        for field in range(7):
            total = 0.0
            for row in range(size):
                for j in range(size):
                    total += (
                        moments[batch, cells.products[row, j]] * own[field, row] * own[field, j]
                    )
            for member in range(cells.filled[batch]):
                out[field, cells.members[batch, member]] = lane(total, member)


class Errors:
    """Absolute errors. On a `closed` domain the exact pressure loses its mean, as the computed one has."""

    def __init__(self, space: Space, exact: Solution, closed: bool) -> None:
        self._space, self._closed = space, closed
        functions = [
            *exact.velocity,
            *exact.gradient,
            *([exact.pressure] if exact.pressure else []),
        ]
        self._parts = [Projected(space, function) for function in functions]

    def __call__(self, time: float, velocity: Floats, pressure: Floats) -> dict[str, float]:
        space, areas, batches = self._space, self._space.mesh.areas, self._space.batches
        size = dimension(space.order)
        exact, missed, means = (
            np.zeros((7, len(batches.members), size, LANES)),
            np.zeros(7),
            np.empty((7, len(areas))),
        )
        for field, part in enumerate(self._parts):
            exact[field], missed[field] = part(time)
        if self._closed:
            exact[6, :, 0] -= (
                areas
                @ space.by_cell((exact[6] * batches.moments[:, :size]).sum(axis=1))
                / areas.sum()
            )
        exact[6, :, : space.modes] -= to_lanes(
            space.pressure_polynomials(pressure), batches.members
        )
        in_parallel(
            _differences,
            len(batches.members),
            batches.l2_projection.size,
            batches,
            velocity,
            exact,
            means,
        )
        squares = np.maximum(means @ areas, 0.0) + missed
        errors = {"error_velocity_h1": squares[2:6].sum(), "error_velocity_l2": squares[:2].sum()}
        if len(self._parts) == 7:
            errors["error_pressure_l2"] = squares[6]
        return {name: float(np.sqrt(square)) for name, square in errors.items()}
