"""A round's fields at one time, at points that can be found in any other mesh."""

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nssim.physics.equations import Equations
from nssim.physics.state import VELOCITY, State
from nssim.support.arrays import Floats
from nssim.vem.polynomials import evaluate
from nssim.vem.sampling import LocatedPoints, Locator

_POINTS = 1500
"""The points of a sample, or one for each cell if that is more. They crowd where the cells do, and
so where the error is."""


class FieldSample(NamedTuple):
    """The fields of a round at one time.

    Attributes:
        points: (3, n) x, y and the area that each point stands for.
        values: (components, n) the two of the velocity, and then each scalar.
    """

    time: float
    points: Floats
    values: Floats


class Sampler:
    """Takes samples on one mesh, and compares its fields with the samples of another."""

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._space = space = equations.space
        rule = space.rule
        count = min(max(_POINTS, space.mesh.cells), len(rule.x))
        chosen = np.sort(np.random.default_rng(0).choice(len(rule.x), count, replace=False))
        cells = rule.offsets.searchsorted(chosen, "right") - 1
        areas = np.abs(rule.weights[chosen]) * space.volumes[cells] * len(rule.x) / count
        self._points = np.array([rule.x[chosen], rule.y[chosen], areas])
        self._places = cells, rule.xi[chosen], rule.eta[chosen]
        self._located: tuple[Floats, LocatedPoints] | None = None

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self._space.mesh, self._space.cells.frames)

    def _polynomials(self, state: State) -> list[Floats]:
        velocity = self._equations.momentum.polynomials(state[VELOCITY]).velocity
        scalars = self._equations.scalars
        components = [np.ascontiguousarray(velocity[..., axis]) for axis in range(2)]
        return components + [scalars[name].space.polynomials(state[name]) for name in scalars]

    def sample(self, time: float, state: State) -> FieldSample:
        values = [evaluate(component, *self._places) for component in self._polynomials(state)]
        return FieldSample(time, self._points, np.array(values))

    def distances(self, sample: FieldSample, state: State) -> Floats:
        """(fields,) the L2 norm of each field's difference from the sample."""
        x, y, areas = sample.points
        if self._located is None or not np.array_equal(self._located[0], sample.points):
            self._located = sample.points, self._locator.locate(x.copy(), y.copy())
        values = [self._located[1].scalar(component) for component in self._polynomials(state)]
        # A point may lie just outside, where the two meshes follow a curve differently.
        squares = np.nan_to_num(np.array(values) - sample.values) ** 2 @ areas
        return np.array([math.sqrt(squares[:2].sum()), *np.sqrt(squares[2:])])
