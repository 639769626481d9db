"""Errors against an exact solution, measured through the elliptic projection as the paper does.

Each exact function is split into its projection onto the cells' polynomials and a remainder
orthogonal to them. Where it is a sum of (function of time) x (function of space), the split is
made once for the whole run.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nssim.support.arrays import Floats, Ints
from nssim.support.functions import Function, Vector
from nssim.support.jit.compiled import kernel
from nssim.support.system.threads import in_parallel
from nssim.vem.data import moments
from nssim.vem.kernels.cells import Batches, matrix_of
from nssim.vem.kernels.dense import derivatives_of, product
from nssim.vem.kernels.lanes import LANES, gather, in_lanes, lane, to_lanes, zeros
from nssim.vem.polynomials import dimension, evaluate
from nssim.vem.space import Space

_FIELDS = 7
"""Two components of the velocity, four of its gradient, and the pressure."""

_PRESSURE = 6


@dataclass(frozen=True)
class ExactSolution:
    """An exact solution; `gradient` is du/dx, du/dy, dv/dx, dv/dy."""

    velocity: Vector
    gradient: tuple[Function, ...]
    pressure: Function | None


class ProjectedFunction:
    """The L2 projection of a function onto the cells' polynomials, at any time."""

    def __init__(self, space: Space, function: Function, volumes: Floats) -> None:
        self._volumes = volumes
        self._space = space
        self._values: Callable[[float], Floats] | None = None
        self._factors: list[Callable[[float], float]] = []
        x, y = space.rule.x, space.rule.y
        if (terms := function.separated()) is None:
            self._values = function.at(x, y)
        else:
            self._factors = [factor for factor, _ in terms]
            self._coefficients, self._gram = self._split([shape(x, y) for _, shape in terms])

    def _split(self, functions: list[Floats]) -> tuple[Floats, Floats]:
        """The coefficients of functions at the rule's points, and their remainders' Gram matrix."""
        space = self._space
        rule = space.rule
        basis = space.cells.orthonormal
        cell = np.repeat(np.arange(space.mesh.cells), np.diff(rule.offsets))
        batched, remainders = [], []
        for values in functions:
            modes = np.einsum("cij,cj->ci", basis, moments(space, values, space.order))
            coefficients = np.einsum("cij,ci->cj", basis, modes)
            batched.append(to_lanes(coefficients, space.batches.members))
            remainders.append(values - evaluate(coefficients, cell, rule.xi, rule.eta))
        stacked = np.array(remainders)
        gram = (stacked * rule.weights * self._volumes[cell]) @ stacked.T
        return np.reshape(batched, (len(functions), -1)), gram

    def __call__(self, time: float) -> tuple[Floats, float]:
        """The (batches, N(k), LANES) coefficients, and the squared norm of the remainder."""
        if self._values is None:
            factors = np.array([factor(time) for factor in self._factors])
            coefficients = factors @ self._coefficients
            remainder_squared = factors @ self._gram @ factors
        else:
            coefficients, gram = self._split([self._values(time)])
            remainder_squared = gram[0, 0]
        batches = len(self._space.batches.members)
        return coefficients.reshape(batches, -1, LANES), max(float(remainder_squared), 0.0)

    def modes(self, time: float) -> Floats:
        """The function as a pressure vector."""
        space = self._space
        gram = space.cells.moments[:, space.batches.products[: space.modes]]
        means = np.einsum("cij,cj->ci", gram, space.by_cell(self(time)[0]))
        basis = space.cells.orthonormal[:, : space.modes, : space.modes]
        modes = np.einsum("cij,cj->ci", basis, means)
        return np.concatenate([modes[:, 0], modes[:, 1:].ravel()])


@kernel
def _polynomial_errors(
    start: int, stop: int, cells: Batches, velocity: Floats, exact: Floats, out: Floats
) -> None:
    """Write the (7, cells) mean squares of the polynomial parts of the errors.

    `exact` is (7, batches, N(k), LANES): the velocity, its gradient, and the pressure less the
    computed one.
    """
    size, lower = dimension(cells.order), dimension(cells.order - 1)
    exact_lanes = in_lanes(exact)
    error = zeros((_FIELDS, size))
    for batch in range(start, stop):
        first, last = cells.dof_offsets[batch], cells.dof_offsets[batch + 1]
        u = zeros((last - first, 1))
        for j in range(last - first):
            u[j, 0] = gather(velocity, cells.dofs, first + j)
        values = product(matrix_of(cells.elliptic_projection, 2 * size, first, last), u)
        derivatives = derivatives_of(in_lanes(cells.frames[batch]), cells.order)
        moments = in_lanes(cells.moments[batch])
        for field in range(_FIELDS):
            for row in range(size):
                error[field, row] = exact_lanes[field, batch, row]
        for i in range(2):
            for row in range(size):
                error[i, row] -= values[i * size + row, 0]
                for j in range(lower):
                    error[2 + 2 * i, j] -= values[i * size + row, 0] * derivatives[0, row, j]
                    error[3 + 2 * i, j] -= values[i * size + row, 0] * derivatives[1, row, j]
        for field in range(_FIELDS):
            total = 0.0
            for row in range(size):
                for j in range(size):
                    total += moments[cells.products[row, j]] * error[field, row] * error[field, j]
            for member in range(cells.filled[batch]):
                out[field, cells.members[batch, member]] = lane(total, member)


class FlowErrors:
    """Measures the absolute errors of a flow, with each cell weighted by its `volumes`.

    Args:
        closed: sets of cells in which the computed pressure has zero mean. The exact pressure is
            shifted to match.
    """

    def __init__(
        self, space: Space, exact: ExactSolution, volumes: Floats, closed: list[Ints]
    ) -> None:
        self._space = space
        self._volumes = volumes
        self._closed = closed
        functions = [*exact.velocity, *exact.gradient]
        if exact.pressure:
            functions.append(exact.pressure)
        self._parts = [ProjectedFunction(space, function, volumes) for function in functions]

    def __call__(self, time: float, velocity: Floats, pressure: Floats) -> dict[str, float]:
        space = self._space
        volumes = self._volumes
        batches = space.batches
        size = dimension(space.order)
        exact = np.zeros((_FIELDS, len(batches.members), size, LANES))
        remainder_squared = np.zeros(_FIELDS)
        for field, part in enumerate(self._parts):
            exact[field], remainder_squared[field] = part(time)
        for cells in self._closed:
            pressures = space.by_cell((exact[_PRESSURE] * batches.moments[:, :size]).sum(axis=1))
            levels = np.zeros(len(volumes))
            levels[cells] = np.average(pressures[cells], weights=volumes[cells])
            exact[_PRESSURE, :, 0] -= levels[batches.members]
        computed = to_lanes(space.pressure_polynomials(pressure), batches.members)
        exact[_PRESSURE, :, : space.modes] -= computed
        means = np.empty((_FIELDS, len(volumes)))
        work = batches.l2_projection.size
        in_parallel(_polynomial_errors, len(batches.members), work, batches, velocity, exact, means)
        squares = np.maximum(means @ volumes, 0.0) + remainder_squared
        errors = {"error_velocity_h1": squares[2:6].sum(), "error_velocity_l2": squares[:2].sum()}
        if len(self._parts) == _FIELDS:
            errors["error_pressure_l2"] = squares[_PRESSURE]
        return {name: float(np.sqrt(square)) for name, square in errors.items()}
