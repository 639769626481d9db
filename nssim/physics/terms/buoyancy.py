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
    """The derivative of the buoyancy force by its scalar."""

    scalar: str
    cells: Ints
    weights: Floats

    def add_to(self, blocks: BlockEntries) -> None:
        place = blocks.place(self.scalar)
        blocks.share.scalar_forms.subtract_force_matrices(blocks.entries, place, self.weights)


class Buoyancy(Term):
    """The force `b (T - level)`. The rest, `b level`, is left to the `Hydrostatics`."""

    def __init__(self, transport: Transport, force: Vector, flow: Flow) -> None:
        self._scalar = transport.field
        self._forms = transport.forms
        self.reads = (transport.field,)
        self.force = force
        self.level = transport.boundary.level
        self._steady = all(part.steady for part in force)
        space = transport.space.flow
        self._moments = [linear_in_time(space, part, self._moments_of) for part in force]
        self.rough = [rough_in_cells(space, flow, part, 2 * space.order) for part in force]
        self._corrections = [part.map_moments(np.asarray) for part in self.rough]
        self._latest: tuple[float, Floats, float] | None = None

    def _moments_of(self, values: Floats) -> Floats:
        """The cells' moments. A constant's are exact, so that a layered fluid stays at rest."""
        space = self._forms.space.flow
        exact = values[0] * space.cells.moments[:, : dimension(2 * space.order)]
        varying = values - values[0]
        return exact + moments(space, varying, 2 * space.order) if varying.any() else exact

    def _weights_and_strength(self, time: float) -> tuple[Floats, float]:
        """`ScalarForms.force_weights` and the `strength`, cached for the latest time."""
        if self._latest is None or not (self._steady or self._latest[0] == time):
            pairs = zip(self._moments, self._corrections, strict=True)
            components = np.stack(
                [sampled(time) + correction(time) for sampled, correction in pairs], axis=1
            )
            strength = float(np.hypot(*components[..., 0].T).max())
            self._latest = time, self._forms.force_weights(components), strength
        return self._latest[1:]

    def strength(self, time: float) -> float:
        """The largest mean of b in a cell."""
        return self._weights_and_strength(time)[1]

    def means(self, time: float) -> Floats:
        """(cells, 2) the mean of b in each cell."""
        return self._weights_and_strength(time)[0][:, :, 0, 0]

    def add_to(self, residual: Floats, problem: Problem, state: State) -> None:
        inner = self._forms.space.cell_coefficients(state[self._scalar]).copy()
        inner[:, 0] -= self.level
        self._forms.add_force(residual, self._weights_and_strength(problem.time)[0], inner)

    def derivative(self, at: Linearisation) -> list[JacobianPart]:
        weights = self._weights_and_strength(at.problem.time)[0]
        return [_BuoyancyMatrices(self._scalar, np.arange(len(weights)), weights)]
