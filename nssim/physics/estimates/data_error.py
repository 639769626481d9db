"""The error that is left by what the cells cannot represent of rough data.

What a cell's polynomials lack of a source varies at wavenumbers from about K = 2 (k + 1) / length.
Diffusion and the stream answer it in proportion to 1 / (diffusivity K^2 + speed / length).
"""

import math

import numpy as np

from nssim.physics.conditions import Velocity
from nssim.physics.data.rough_terms import rough_on_edges
from nssim.physics.equations import Equations
from nssim.physics.observation import Observation
from nssim.physics.scalar import GivenValue
from nssim.physics.state import VELOCITY
from nssim.physics.terms.base import Resistance
from nssim.support.arrays import Floats, Ints
from nssim.support.functions import Function
from nssim.support.numerics.interval import lobatto

_POINT = 1 / (4 * math.sqrt(math.pi))
"""A point source Q has a misfit of about 2 Q. The wavenumbers above K of its field have the norm
Q / (2 sqrt(pi) diffusivity K), which is this times the misfit times K over diffusivity K^2."""

_BOUNDARY_VALUE = 0.5
"""The L2 norm of the field of a narrow patch of boundary values, over their integral. It grows
only as the root of the logarithm of the domain's size over the patch's."""


class DataError:
    """Estimates the error that rough data leave in one field."""

    def __init__(self, equations: Equations, name: str) -> None:
        self._name = name
        self._mesh = equations.space.mesh
        self._space = equations.space
        self._order = equations.space.order
        self._initial = equations.initial_misfits.get(name)
        values: list[tuple[Ints, Function]] = []
        if transport := equations.scalars.get(name):
            sources = transport.rough_sources
            for _, edges, condition in transport.boundary.stretches:
                values += [(edges, condition.value)] if isinstance(condition, GivenValue) else []
        else:
            sources = equations.hydrostatics.rough_force.components
            for patch in equations.boundary.patches:
                if isinstance(patch.condition, Velocity):
                    values += [(patch.edges, part) for part in patch.condition.velocity]
        self._sources = [source for source in sources if source]
        self._exchangers = [
            exchanger
            for exchanger in (transport.boundary.exchangers if transport else ())
            if exchanger.rough
        ]
        self._buoyancies = [
            (equations.scalars[scalar].space, scalar, part)
            for scalar, buoyancy in equations.buoyant.items()
            for part in buoyancy.rough
            if part and name == VELOCITY
        ]
        self._coefficients = [
            coefficient
            for law in equations.laws
            if law.field == name
            for coefficient in law.rough_coefficients
        ]
        self._missed_values = [
            (edges, data.map_moments(lambda moments: moments.sum(axis=1)))
            for edges, value in values
            if (data := rough_on_edges(equations.boundary, edges, value, lobatto(self._order)))
        ]

    def __bool__(self) -> bool:
        """Whether the field has any rough data."""
        parts = self._sources, self._exchangers, self._buoyancies, self._missed_values
        return any(parts) or bool(self._coefficients) or self._initial is not None

    def _by_cell(self, edges: Ints, values: Floats | float) -> Floats:
        mesh = self._mesh
        cells = mesh.cells_at(edges)
        return np.bincount(cells, np.broadcast_to(values, edges.shape), mesh.cells)

    def _unresolved(self, observation: Observation) -> Floats:
        """(2, cells) as `RoughData.unresolved`, for all that feeds the field."""
        total = np.zeros((2, self._mesh.cells))
        for source in self._sources:
            total += source.unresolved(observation.time)
        for space, scalar, part in self._buoyancies:
            total += part.unresolved(observation.time) * np.abs(
                space.cell_coefficients(observation.state[scalar])[:, 0]
            )
        for exchanger in self._exchangers:
            on_edges = exchanger.unresolved(observation.time, observation.state[self._name])
            total += [self._by_cell(exchanger.edges, part) for part in on_edges]
        return total

    def squares(
        self, observation: Observation, resistance: Resistance, flushing: float, scale: float
    ) -> Floats:
        """(cells,) the squared L2 error.

        Args:
            flushing: the rate at which the fluid is replaced.
            scale: the field's `FieldError.scale`. A rough coefficient moves the field by the
                share of it that the cells miss.
        """
        mesh = self._mesh
        lengths = mesh.areas / (2 * mesh.thicknesses)
        waves = 2 * (self._order + 1)
        diffusion = resistance.diffusivity * (waves / lengths) ** 2 + resistance.drag
        squares = np.zeros(mesh.cells)
        growth = 0.0  # In time, no error exceeds what has been fed in since the start.
        if observation.problem.form.mass:
            if self._initial is not None:
                squares += self._initial * np.exp(
                    -2 * (diffusion / resistance.capacity + flushing) * observation.time
                )
            if not observation.time:
                return squares
            growth = 1 / observation.time

        is_carried = self._name != VELOCITY or observation.problem.form.convection != "none"
        speeds = np.sqrt(np.maximum(observation.polynomials.speed_squared, 0.0)) * is_carried
        trails = 1 + speeds / lengths / (diffusion + speeds / mesh.extent + growth)
        misfits, uncertainties = self._unresolved(observation)
        rates = diffusion + speeds / lengths + growth * resistance.capacity
        squares += trails * (_POINT * waves * misfits / rates) ** 2 / self._space.volumes

        slowest = resistance.slowest_decay((np.pi / mesh.extent) ** 2) + flushing + growth
        squares += uncertainties * uncertainties.sum() / (self._space.volume * slowest**2)
        for coefficient in self._coefficients:
            shares = coefficient.unresolved(observation.time) / self._space.volume
            squares += scale**2 * shares * shares.sum()
        for edges, missed in self._missed_values:
            norms = self._by_cell(edges, _BOUNDARY_VALUE * missed(observation.time))
            squares += trails * norms**2 / self._space.girths
        return squares
