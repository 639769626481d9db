"""The force that a buoyant scalar exerts."""

from dataclasses import dataclass

import numpy as np

from nssim.physics.blocks import BlockEntries, JacobianPart
from nssim.physics.data.rough_terms import rough_in_cells
from nssim.physics.flow import Flow
from nssim.physics.problem import Problem
from nssim.physics.state import State
from nssim.physics.terms.base import Linearisation, Term
from nssim.physics.terms.transport import Transport
from nssim.support.arrays import Floats, Ints
from nssim.support.functions import Vector
from nssim.vem.data import linear_in_time, moments
from nssim.vem.polynomials import dimension


@dataclass(frozen=True)
class _BuoyancyMatrices(JacobianPart):
    scalar: str
    cells: Ints
    weights: Floats

    def add_to(self, blocks: BlockEntries) -> None:
        place = blocks.place(self.scalar)
        blocks.share.scalar_forms.subtract_force_matrices(blocks.entries, place, self.weights)


class Buoyancy(Term):
    """The force `b (T - level)`. The rest, `b level`, is left to the `Hydrostatics`."""

    def __init__(self, transport: Transport, force: Vector, setting: Flow) -> None:
        self._scalar = transport.field
        self._forms = transport.forms
        self.reads = (transport.field,)
        self.force = force
        self.level = transport.boundary.level
        self._steady = all(part.steady for part in force)
        flow = transport.space.flow
        self._moments = [linear_in_time(flow, part, self._moments_of) for part in force]
        self.rough = [rough_in_cells(flow, setting, part, 2 * flow.order) for part in force]
        self._corrections = [part.mapped(np.asarray) for part in self.rough]
        self._latest: tuple[float, Floats, float] | None = None

    def _moments_of(self, values: Floats) -> Floats:
        """Those of a constant are the cell's own, with which a layered fluid stays at rest."""
        flow = self._forms.space.flow
        exact = values[0] * flow.cells.moments[:, : dimension(2 * flow.order)]
        varying = values - values[0]
        return exact + moments(flow, varying, 2 * flow.order) if varying.any() else exact

    def _at(self, time: float) -> tuple[Floats, float]:
        """`ScalarForms.force_weights`, and the `strength`."""
        if self._latest is None or not (self._steady or self._latest[0] == time):
            pairs = zip(self._moments, self._corrections, strict=True)
            both = np.stack([usual(time) + missed(time) for usual, missed in pairs], axis=1)
            strength = float(np.hypot(*both[..., 0].T).max())
            self._latest = time, self._forms.force_weights(both), strength
        return self._latest[1:]

    def strength(self, time: float) -> float:
        """The largest mean of b in a cell."""
        return self._at(time)[1]

    def means(self, time: float) -> Floats:
        """(cells, 2) of b."""
        return self._at(time)[0][:, :, 0, 0]

    def add_to(self, residual: Floats, problem: Problem, state: State) -> None:
        inner = self._forms.space.inner(state[self._scalar]).copy()
        inner[:, 0] -= self.level
        self._forms.add_force(residual, self._at(problem.time)[0], inner)

    def derivative(self, at: Linearisation) -> list[JacobianPart]:
        weights = self._at(at.problem.time)[0]
        return [_BuoyancyMatrices(self._scalar, np.arange(len(weights)), weights)]
