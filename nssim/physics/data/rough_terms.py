"""Corrections for rough data, which jump or are too narrow for fixed quadrature points."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from nssim.case.expressions import Expression
from nssim.case.graph import PREDICATES, walk
from nssim.physics.boundaries.boundary import Boundary
from nssim.physics.flow import Flow
from nssim.physics.scalar import Exchange
from nssim.support.arrays import Bools, Floats, Ints
from nssim.support.functions import ZERO, Function, Vector
from nssim.support.numerics.interval import lagrange, lobatto
from nssim.vem.data import add_moments, linear_in_time, moments
from nssim.vem.rough_data import CellDomain, EdgeDomain, RoughData
from nssim.vem.space import Space


def rough_in_cells(
    space: Space, flow: Flow, function: Function, degree: int, within: Bools | None = None
) -> RoughData:
    return RoughData(
        CellDomain(space, degree), function if flow.follows_rough_data else ZERO, within
    )


def rough_on_edges(
    boundary: Boundary, edges: Ints, function: Function, fixed_rule: tuple[Floats, Floats]
) -> RoughData:
    region = EdgeDomain(boundary.mesh, boundary.order, edges, fixed_rule, boundary.axis)
    return RoughData(region, function if boundary.flow.follows_rough_data else ZERO)


class RoughForce:
    """The correction of the body force's vector, and the whole of the forces in regions.

    Args:
        weights: for each buoyant scalar, its level and its buoyancy.

    Attributes:
        components: the rough data of the flow's forces.
    """

    def __init__(self, space: Space, flow: Flow, weights: Sequence[tuple[float, Vector]]) -> None:
        self._space = space
        forces = [(1.0, flow.force), *(weight for weight in weights if weight[0])]
        parts = [
            (factor, axis, rough_in_cells(space, flow, force[axis], space.order))
            for factor, force in forces
            for axis in range(2)
        ]
        self.components = [data for _, _, data in parts[:2]]
        self._vectors = [
            data.map_moments(partial(self._vector, factor, axis))
            for factor, axis, data in parts
            if data
        ]
        for region, force in flow.region_forces.items():
            for axis in (axis for axis in range(2) if not force[axis].zero):
                self._add_regional(flow, space.mesh.in_regions([region]), axis, force[axis])

    def _add_regional(self, flow: Flow, within: Bools, axis: int, force: Function) -> None:
        space = self._space
        vector = partial(self._vector, 1.0, axis)

        def tested(values: Floats) -> Floats:
            return vector(within[:, None] * moments(space, values, space.order))

        rough = rough_in_cells(space, flow, force, space.order, within)
        self.components.append(rough)
        self._vectors += [linear_in_time(space, force, tested), rough.map_moments(vector)]

    def _vector(self, factor: float, axis: int, means: Floats) -> Floats:
        out = np.zeros(self._space.size)
        add_moments(self._space, out, axis, factor * means)
        return out

    def added_to(self, load: Floats, time: float) -> Floats:
        for vector in self._vectors:
            load = load + vector(time)
        return load


class RoughCoefficient:
    """A function of place and time in a law, which is only sampled. False if that resolves it."""

    def __init__(self, space: Space, function: Expression, within: Bools) -> None:
        self.function = function
        self._space = space
        self._data = RoughData(CellDomain(space, space.order), function, within)
        self._values = function.at(*space.mesh.centroids[within].T.copy())

    def __bool__(self) -> bool:
        return bool(self._data)

    @property
    def jumps(self) -> bool:
        steps = {*PREDICATES, "sign", "floor", "ceil"}
        return any(part.operation in steps for part in walk([self.function.root]))

    def unresolved(self, time: float) -> Floats:
        """(cells,) the integral of what the polynomials miss, over the function's peak."""
        areas = self._space.volumes
        misfits = (np.zeros((2, len(areas))) + self._data.unresolved(time))[0]
        return misfits / (max(np.abs(self._values(time)).max(), (misfits / areas).max()) or 1.0)


def _product(first: Function, second: Function) -> Function:
    if isinstance(first, Expression) and isinstance(second, Expression):
        return Expression(first.marked_root * second.marked_root, second.key)
    return ZERO


class RoughExchange:
    """The corrections to an `Exchanger`'s `fixed_rule`. It is false if there are none.

    Attributes:
        given: from the time to the correction of the inflows by the condition's `flux` alone.
    """

    def __init__(
        self,
        boundary: Boundary,
        edges: Ints,
        condition: Exchange,
        fixed_rule: tuple[Floats, Floats],
    ) -> None:
        rough = partial(rough_on_edges, boundary, edges, fixed_rule=fixed_rule)
        self.flux, self.transfer, self.ambient = map(rough, condition)
        supply = rough(_product(condition.transfer, condition.ambient))
        self._is_needed = bool(self.flux or self.transfer or supply)
        basis = lagrange(boundary.order, lobatto(2 * boundary.order)[0])
        self.given = self.flux.map_moments(lambda moments: moments @ basis)
        self._supplied = supply.map_moments(lambda moments: moments @ basis)
        self.slopes = self.transfer.map_moments(
            lambda moments: -(basis.T * moments[:, None]) @ basis
        )

    def __bool__(self) -> bool:
        return self._is_needed

    def inflows(self, time: float, traces: Floats) -> Floats:
        """The correction of `Exchanger.inflows`, from the scalar's (edges, k + 1) values."""
        gains = self.given(time) + self._supplied(time)
        return gains + (self.slopes(time) * traces[:, None]).sum(axis=2)
