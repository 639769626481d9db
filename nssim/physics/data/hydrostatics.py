"""Splits off the loads that only change the pressure: a uniform force, and the ambient pressure.

Both are kept from the solver, where their round-off would stir the fluid and their size would
loosen its stopping rule. They are added back to every pressure and force that is reported.
"""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nssim.physics.boundaries.boundary import Boundary, Patch
from nssim.physics.boundaries.scalar_boundary import Exchanger
from nssim.physics.conditions import Outflow
from nssim.physics.data.rough_terms import RoughForce
from nssim.physics.scalar import Exchange
from nssim.support.arrays import Floats
from nssim.support.functions import ZERO, Function, SeparableTerm, Vector, constant
from nssim.support.numerics.interval import gauss, lagrange
from nssim.vem.data import Load
from nssim.vem.space import Space

_SAMPLES = 15
"""A function's uniform part is its median on this many points, which is exact for a constant."""


def _median(values: Floats) -> float:
    return float(np.sort(values, axis=None)[values.size // 2])


class _NonUniformPart(Function):
    """A function less its uniform part, which `level` gives at any time."""

    def __init__(self, whole: Function, x: Floats, y: Floats) -> None:
        self._whole = whole
        self._samples = whole.at(x, y)
        self.steady = whole.steady
        terms = None if whole.steady else whole.separated()
        self._terms: list[tuple[Callable[[float], float], _NonUniformPart]] = [
            (factor, _NonUniformPart(shape, x, y)) for factor, shape in terms or ()
        ]
        self._fixed_level = _median(self._samples(0.0)) if whole.steady else None

    def level(self, time: float) -> float:
        if self._fixed_level is not None:
            return self._fixed_level
        if self._terms:
            return sum(factor(time) * shape.level(0.0) for factor, shape in self._terms)
        return _median(self._samples(time))

    def __call__(self, x: Floats, y: Floats, t: float = 0.0) -> Floats:
        return self._whole(x, y, t) - self.level(t)

    def at(self, x: Floats, y: Floats) -> Callable[[float], Floats]:
        values = self._whole.at(x, y)
        return lambda time: values(time) - self.level(time)

    def separated(self) -> list[SeparableTerm] | None:
        return list(self._terms) if self._terms else super().separated()


class _WeightedSum(Function):
    """A sum of functions, each times a number."""

    def __init__(self, parts: list[tuple[float, Function]]) -> None:
        self._parts = parts
        self.steady = all(function.steady for _, function in parts)

    def __call__(self, x: Floats, y: Floats, t: float = 0.0) -> Floats:
        return self.at(x, y)(t)

    def at(self, x: Floats, y: Floats) -> Callable[[float], Floats]:
        parts = [(factor, function.at(x, y)) for factor, function in self._parts]
        return lambda time: np.sum([factor * values(time) for factor, values in parts], axis=0)

    def separated(self) -> list[SeparableTerm] | None:
        terms: list[SeparableTerm] = []
        for factor, function in self._parts:
            if (products := function.separated()) is None:
                return None
            terms += [(in_time, _WeightedSum([(factor, shape)])) for in_time, shape in products]
        return terms


def whole_force(force: Vector, weights: Sequence[tuple[float, Vector]]) -> Vector:
    """The force on fluid whose buoyant scalars are at their levels."""

    def component(axis: int) -> Function:
        parts = [
            (level, buoyancy[axis])
            for level, buoyancy in weights
            if level and not buoyancy[axis].zero
        ]
        return _WeightedSum([(1.0, force[axis]), *parts]) if parts else force[axis]

    return component(0), component(1)


def has_default_pressure(patch: Patch) -> bool:
    """Whether an outflow's pressure is not given."""
    condition = patch.condition
    return isinstance(condition, Outflow) and condition.pressure is ZERO and not condition.exact


class Head(NamedTuple):
    """The pressure `level + gravity . (position - centre)`."""

    level: float
    gravity: Floats
    centre: Floats

    def at(self, points: Floats) -> Floats:
        return self.level + (points - self.centre) @ self.gravity


class Loads(NamedTuple):
    """The right side at one time, without the `head`.

    Attributes:
        body: the vector of the body force.
        tractions: for each of `loaded_patches`, (edges, k + 1, 2) the forces on the fluid.
    """

    head: Head
    body: Floats
    tractions: list[Floats]


class Hydrostatics:
    """Divides the force and the pressures on open boundaries into a `Head` and `Loads`.

    In a buoyant flow, the outflows whose pressure is not given open into fluid at rest with the
    scalars' levels, at a mean pressure of zero. So the scalars' zeros do not matter. The
    `Surroundings` add what the fluid that is really there weighs beyond that.

    Args:
        weights: for each buoyant scalar, its level and its buoyancy.
        keep_force: leave the whole force to the solver, as the paper's iteration does.
    """

    def __init__(
        self,
        space: Space,
        boundary: Boundary,
        weights: Sequence[tuple[float, Vector]] = (),
        *,
        keep_force: bool = False,
    ) -> None:
        self._space = space
        self._boundary = boundary
        mesh = space.mesh
        volumes = boundary.volumes if boundary.patches else space.volumes
        self._centre = volumes @ space.centres / volumes.sum()
        force = whole_force(boundary.flow.force, weights)
        self._varying = [None if keep_force or part.zero else self._split(part) for part in force]
        self.varying_force = self._varying[0] or force[0], self._varying[1] or force[1]
        self._body = Load(space, self.varying_force)
        self.rough_force = RoughForce(space, boundary.flow, weights)

        fractions, shares = gauss(space.order + 3)
        self._tests = (shares[:, None] * lagrange(space.order, fractions)).T
        self.open_patches = patches = [
            patch for patch in boundary.patches if patch.condition.is_open
        ]
        self._points = [mesh.points_on(patch.edges, fractions) for patch in patches]
        self._normals = [space.axis.normals_on(mesh, patch.edges, fractions) for patch in patches]
        self._pressures = [patch.condition.pressure_on(patch, fractions) for patch in patches]
        self._tractions = [patch.condition.traction_on(patch, fractions) for patch in patches]
        self._hydrostatic_patches = [
            i for i, patch in enumerate(patches) if weights and has_default_pressure(patch)
        ]
        with_traction = [
            (patch, given)
            for patch in boundary.patches
            if (given := patch.condition.given_traction)
        ]
        self.loaded_patches = patches + [patch for patch, _ in with_traction]
        self._given_tractions = [
            [Exchanger(boundary, patch.edges, Exchange(part)) for part in given]
            for patch, given in with_traction
        ]
        other_forces = [
            *boundary.flow.region_forces.values(),
            *(given for _, given in with_traction),
        ]
        self._steady = all(
            part.steady for vector in (force, *other_forces) for part in vector
        ) and all(
            patch.condition.steady and traction is None
            for patch, traction in zip(patches, self._tractions, strict=True)
        )
        self._latest: tuple[float, Loads] | None = None

    def _split(self, force: Function) -> _NonUniformPart:
        rule = self._space.rule
        samples = np.linspace(0, len(rule.x) - 1, _SAMPLES).astype(int)
        return _NonUniformPart(force, rule.x[samples], rule.y[samples])

    def __call__(self, time: float) -> Loads:
        """The loads at `time`. The caller must not change them."""
        if self._latest is None or not (self._steady or self._latest[0] == time):
            self._latest = time, self._evaluate(time)
        return self._latest[1]

    def _evaluate(self, time: float) -> Loads:
        body = self.rough_force.added_to(self._body(time), time)
        uniform = np.array([part.level(time) if part else 0.0 for part in self._varying])
        driving = self._boundary.periodic_directions @ uniform  # No periodic pressure balances it.
        if driving.any():
            body = body + driving @ self.unit_loads
        head = Head(0.0, uniform - driving, self._centre)
        given = [
            np.stack([part.given(time) for part in components], axis=-1)
            for components in self._given_tractions
        ]
        if not self.open_patches:
            return Loads(head, body, given)
        pairs = zip(self._pressures, self._points, strict=True)
        reduced_pressures = [pressure(time) - head.at(points) for pressure, points in pairs]
        for number in self._hydrostatic_patches:
            reduced_pressures[number] = np.full_like(
                reduced_pressures[number], -head.at(self._outlet_centre)
            )
        level = float(np.mean([_median(reduced) for reduced in reduced_pressures]))
        tractions = []
        for reduced, normals, viscous in zip(
            reduced_pressures, self._normals, self._tractions, strict=True
        ):
            traction = (level - reduced)[..., None] * normals
            tractions.append(self._tests @ (traction + viscous(time) if viscous else traction))
        return Loads(head._replace(level=level), body, tractions + given)

    @cached_property
    def _outlet_centre(self) -> Floats:
        """The centroid of the outflows whose pressure is hydrostatic."""
        points = np.concatenate([self._points[i] for i in self._hydrostatic_patches])
        normals = np.concatenate([self._normals[i] for i in self._hydrostatic_patches])
        lengths = np.linalg.norm(normals, axis=2) * self._tests.sum(axis=0)
        return np.average(points.reshape(-1, 2), axis=0, weights=lengths.ravel())

    @cached_property
    def unit_loads(self) -> Floats:
        """(2, size) the vectors of the forces (1, 0) and (0, 1)."""
        forces = (constant(1.0), ZERO), (ZERO, constant(1.0))
        return np.array([Load(self._space, force)(0.0) for force in forces])

    @cached_property
    def _slope_modes(self) -> Floats:
        """(cells * (modes - 1), 2) the upper pressure modes of x and of y."""
        space = self._space
        cells = space.cells
        moments = cells.moments[:, space.batches.products[: space.modes, 1:3]]
        local = cells.orthonormal[:, 1 : space.modes, : space.modes] @ moments
        return (local @ np.linalg.inv(cells.frames).transpose(0, 2, 1)).reshape(-1, 2)

    def added_to(self, pressure: Floats, time: float) -> Floats:
        """A pressure vector with all its modes, plus the head."""
        head = self(time).head
        mesh = self._space.mesh
        if not (head.level or head.gravity.any()):
            return pressure
        modes = pressure[mesh.cells :]
        if head.gravity.any():
            modes = modes + self._slope_modes @ head.gravity
        return np.concatenate([pressure[: mesh.cells] + head.at(self._space.centres), modes])
