"""Bringing functions into the space: moments, loads and interpolation."""

from collections.abc import Callable

import numpy as np

from nssim.support.arrays import Floats
from nssim.support.functions import Function, Vector
from nssim.support.jit.compiled import kernel
from nssim.vem.at_points import moments_of
from nssim.vem.kernels.cells import Batches, matrix_of
from nssim.vem.kernels.dense import product
from nssim.vem.kernels.lanes import in_lanes, lane, to_lanes
from nssim.vem.polynomials import exponents, position
from nssim.vem.quadrature import CellRule
from nssim.vem.sides import group_by_shape, monomials_by_cell
from nssim.vem.space import Space


def moments(space: Space, values: Floats, degree: int) -> Floats:
    """(cells, N(degree)) moments of a function, given at the points of `space.rule`."""
    return moments_by_rule(space.rule, values, degree)


def moments_by_rule(rule: CellRule, values: Floats, degree: int) -> Floats:
    """(cells, N(degree)) moments of a function, given at the points of `rule`."""
    return moments_of(rule, np.require(values, float, ["C", "W"])[None], degree)[:, 0]


@kernel
def _add_tested(cells: Batches, component: int, moments: Floats, out: Floats) -> None:
    size = moments.shape[1]
    for batch in range(len(moments)):
        first, last = cells.dof_offsets[batch], cells.dof_offsets[batch + 1]
        projection = matrix_of(cells.l2_projection, 2 * size, first, last)[component * size :]
        tested = product(in_lanes(moments)[batch : batch + 1], projection)
        for member in range(cells.filled[batch]):
            volume = cells.volumes[batch, member]
            for j in range(last - first):
                out[cells.dofs[first + j, member]] += volume * lane(tested[0, j], member)


def add_moments(space: Space, out: Floats, component: int, means: Floats) -> None:
    """Add (f, Pi^0_k v) to `out`, given the (cells, N(k)) moments of one component of f."""
    _add_tested(space.batches, component, to_lanes(means, space.batches.members), out)


def linear_in_time(
    space: Space, function: Function, integrate: Callable[[Floats], Floats]
) -> Callable[[float], Floats]:
    """`integrate` of a function's values at the points of `space.rule`, as a function of time.

    `integrate` must be linear. A function that is steady, or separable in time and space, is
    integrated only once.
    """
    x, y = space.rule.x, space.rule.y
    if function.steady:
        fixed = integrate(function(x, y))
        return lambda _: fixed
    if terms := function.separated():
        parts = [(factor, integrate(shape(x, y))) for factor, shape in terms]
        return lambda time: np.sum([factor(time) * part for factor, part in parts], axis=0)
    values = function.at(x, y)
    return lambda time: integrate(values(time))


class Load:
    """The load vector (f, Pi^0_k v) at any time. Steady and separable parts are integrated once."""

    def __init__(self, space: Space, force: Vector) -> None:
        self._space = space
        self._steady = np.zeros(space.size)
        self._terms: list[tuple[Callable[[float], float], Floats]] = []
        self._general: list[tuple[int, Callable[[float], Floats]]] = []
        for component, function in enumerate(force):
            if function.zero:
                continue
            x, y = space.rule.x, space.rule.y
            if function.steady:
                self._add(self._steady, component, function(x, y))
            elif (terms := function.separated()) is None:
                self._general.append((component, function.at(x, y)))
            else:
                self._terms += [
                    (factor, self._add(np.zeros(space.size), component, shape(x, y)))
                    for factor, shape in terms
                ]

    def _add(self, out: Floats, component: int, values: Floats) -> Floats:
        space = self._space
        add_moments(space, out, component, moments(space, values, space.order))
        return out

    def __call__(self, time: float) -> Floats:
        """The vector at `time`. The caller must not change it."""
        if not (self._terms or self._general):
            return self._steady
        out = self._steady.copy()
        for factor, vector in self._terms:
            out += factor(time) * vector
        for component, values in self._general:
            self._add(out, component, values(time))
        return out


def _divergence_moments(space: Space, nodal: Floats, local: Floats) -> Floats:
    """(cells, N(k-1)) moments of div u, by parts from (cells, 2, N(k-2)) moments of `frame @ u`."""
    out = np.empty((space.mesh.cells, space.modes))
    for cells in group_by_shape(space.mesh, np.arange(space.mesh.cells)):
        points, traces = space.sides.points(cells), space.sides.traces(cells)
        dofs = space.cells.dofs[
            space.cells.dof_offsets[cells, None] + np.arange(2 * traces.shape[1])
        ]
        along = nodal.ravel()[dofs].reshape(len(cells), 2, -1) @ traces.T
        fluxes = (along * points[:, 2:4]).sum(axis=1) / space.volumes[cells, None]
        table = monomials_by_cell(points[:, 0], points[:, 1], space.order - 1)
        out[cells] = (fluxes[:, None] @ table)[:, 0]
    a, b = exponents(space.order - 2).T
    out[:, position(a + 1, b)] -= (a + 1) * local[:, 0]
    out[:, position(a, b + 1)] -= (b + 1) * local[:, 1]
    return out


def from_moments(space: Space, nodal: Floats, low_moments: Floats, *, solenoidal: bool) -> Floats:
    """The velocity vector with these (nodes, 2) values and (cells, 2, N(k-2)) moments."""
    local = space.cells.frames @ low_moments
    widths = np.sqrt(space.mesh.areas)[:, None]
    a, b = exponents(space.order - 3).T
    perp = widths * (local[:, 0, position(a, b + 1)] - local[:, 1, position(a + 1, b)])
    divergence = np.zeros(space.size - space.solenoidal_size)
    if not solenoidal:
        basis = space.cells.orthonormal[:, 1 : space.modes, : space.modes]
        divergence = widths * np.einsum(
            "cij,cj->ci", basis, _divergence_moments(space, nodal, local)
        )
    return np.concatenate([nodal.ravel(), perp.ravel(), divergence.ravel()])


Sampler = Callable[[Floats, Floats], tuple[Floats, Floats]]


def sampler(velocity: Vector, time: float) -> Sampler:
    return lambda x, y: (velocity[0](x, y, time), velocity[1](x, y, time))


def interpolate(space: Space, velocity: Sampler, *, solenoidal: bool = False) -> Floats:
    """The velocity vector with a field's unknowns; `solenoidal` zeroes the divergence moments."""
    nodal = np.column_stack(velocity(*space.node_points.T.copy()))
    low_moments = np.zeros((space.mesh.cells, 2, 1))
    if space.order > 2 or not solenoidal:
        inside = velocity(space.rule.x, space.rule.y)
        low_moments = np.stack(
            [moments(space, values, space.order - 2) for values in inside], axis=1
        )
    return from_moments(space, nodal, low_moments, solenoidal=solenoidal)
