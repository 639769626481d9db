"""The a posteriori estimate of the L2 error in space.

Its main part is the hidden part of each field, u - Pi^0 u: what a virtual element function has
beyond its polynomial in a cell. Singular corners, laws and rough data add to that.
"""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from nssim.physics.equations import Equations
from nssim.physics.estimates.buoyant_scales import buoyant_speed
from nssim.physics.estimates.data_error import DataError
from nssim.physics.estimates.plugs import PlugError
from nssim.physics.estimates.thin_layers import ThinLayers, may_have_layers
from nssim.physics.estimates.unsteadiness import Unsteadiness
from nssim.physics.observation import Observation
from nssim.physics.state import VELOCITY, State
from nssim.physics.terms.base import Resistance
from nssim.physics.terms.viscous import ViscousTerm
from nssim.support.arrays import Floats, Ints
from nssim.support.numerics.sparse_rows import SparseRows
from nssim.support.numerics.sums import weighted_sum
from nssim.vem.forms import VelocityPolynomials
from nssim.vem.polynomials import local_coordinates, monomials

_HIDDEN = {2: 0.8, 3: 0.6, 4: 0.45, 5: 0.4, 6: 0.35, 7: 0.3, 8: 0.3}
"""By order: a cell's error over the root mean square of u - Pi^0 u at its nodes, as measured."""

_SCALAR_HIDDEN = 0.65
"""Like `_HIDDEN`, for a scalar at any order, with T - Pi^0 T on the cell's sides."""
_DIFFUSING_TRIANGLE = 1.7
"""Added to `_SCALAR_HIDDEN` on a triangle, which hides less, where diffusion dominates."""
_CONVECTED = 0.8
"""Added to `_SCALAR_HIDDEN` in time where convection dominates, as errors add up on the way."""
_EVEN_PECLET = 12.0
"""The cell Peclet number at which neither diffusion nor convection dominates."""

_JUMPS = {2: 0.25, 3: 0.06, 4: 0.03, 5: 0.015, 6: 0.01, 7: 0.006, 8: 0.004}
"""By order: a triangle's error over its width times the jumps of the vorticity at its vertices."""

_NATURAL_DAMPING = 0.08
"""The factor of damping that halves the square of what is hidden, as measured."""

_WAKE_MEMORY = 1.2
"""For how long an error in time counts in a wake, in the times that the fluid takes to pass the
body. What it leaves after that is a shift of phase, and the phase of a wake is arbitrary."""

_STREAM = 0.1
"""A body has a wake if at least this share of the fluid's motion passes through the domain."""

_POLLUTION = 2.0
"""The relative error that a singular vertex spreads, over the squared relative error beside it."""

_REFLEX = np.radians(-20)
"""A boundary that turns right by more than this has a singular flow round it."""

_STRAIGHT = np.radians(60)
"""A change of condition is as singular where the boundary turns left by less than this."""

VARIATION_FACTOR = 3.0
"""A field's scale is this many times its variation, but at most its norm."""
_LEAST_SCALE = 0.1
"""The velocity's scale is at least this share of its norm."""
_LEAST_SCALAR_SCALE = 1e-4
"""Like `_LEAST_SCALE`, for a scalar, whose zero is arbitrary."""

_LEAST_SPEED = 3e-3
"""A velocity is judged against at least this share of the speed that buoyancy could drive."""


class FieldError(NamedTuple):
    """A field's error in space, and the sizes to judge it by.

    Attributes:
        squares: (cells,) the squared L2 error that is put down to each cell.
        norm: the field's L2 norm. That of a buoyant fluid at rest is raised to a least speed.
        scale: at most the norm, and less where a uniform stream makes up most of it.
        decay: the rate at which diffusion and outflow remove an error.
        magnitude, variation: the plain L2 norms of the field, and of the field less its mean.
    """

    squares: Floats
    norm: float
    scale: float
    decay: float
    magnitude: float
    variation: float

    @property
    def error(self) -> float:
        return math.sqrt(self.squares.sum())

    def at_least(self, size: float) -> "FieldError":
        return self._replace(norm=max(self.norm, size), scale=max(self.scale, size))

    def plus(self, squares: Floats) -> "FieldError":
        """Adds error. A field that has missed its data is about as large as that error."""
        return self.at_least(math.sqrt(squares.sum()))._replace(squares=self.squares + squares)


Estimate = dict[str, FieldError]
"""The error of each evolving field, by name."""


def ratio(error: float, size: float) -> float:
    """`error / size`, or 0 for a field of size zero, which has no error that could be seen."""
    return error / size if size else 0.0


def indicator(estimate: Estimate, sizes: dict[str, float]) -> Floats:
    """(cells,) the squared errors over the squared sizes, summed over the fields."""
    parts = [field.squares / (sizes[name] ** 2 or math.inf) for name, field in estimate.items()]
    return np.sum(parts, axis=0)


def swirl_norm_floor(observation: Observation) -> float:
    """The least norm to judge the swirl or the velocity by, as one may stir error in the other."""
    return _LEAST_SPEED * math.sqrt(observation.speed_squared @ observation.equations.space.volumes)


class Estimator:
    """Estimates each field's L2 error, cell by cell, from an `Observation`.

    Attributes:
        singular_points: the vertices round which the flow may be singular.
    """

    def __init__(self, equations: Equations) -> None:
        self._equations = equations
        self._space = equations.space
        self._mesh = mesh = equations.space.mesh
        boundary = equations.boundary
        edges = np.setdiff1d(mesh.boundary_edges, boundary.twins)
        turns = boundary.outline.turns(edges)
        following = boundary.outline.following[edges]
        kinds = np.zeros(len(mesh.edges), dtype=int)
        patches = np.zeros(len(mesh.edges), dtype=int)
        for number, patch in enumerate(boundary.patches):
            kinds[patch.edges] = ("velocity", "normal", "nothing").index(patch.condition.prescribes)
            patches[patch.edges] = number
        changes = (kinds[edges] != kinds[following]) & (turns < _STRAIGHT)
        polluting = (turns < _REFLEX) | changes
        ends = mesh.edges[edges, 1]
        self.singular_points = ends[
            polluting | (patches[edges] != patches[following]) | (turns > _STRAIGHT)
        ]
        corners = np.flatnonzero(np.isin(mesh.vertices, ends[polluting]))
        self._singular_cells = mesh.corner_cell[corners]
        self._pollution_lengths = self._loop_sizes(mesh.vertices[corners])
        self.unsteadiness = Unsteadiness(equations)
        self._triangles = np.flatnonzero(mesh.sides == 3)
        perimeter = np.hypot(*mesh.edge_normals[boundary.wetted(edges)].T).sum()
        self._least_wavenumber = np.pi * perimeter / (3 * mesh.area)
        self._in_solids = {
            name
            for name, scalar in equations.flow.scalars.items()
            if set(scalar.regions) & set(equations.flow.solids)
        }
        """The scalars whose errors no stream can flush out."""
        data_errors = {name: DataError(equations, name) for name in equations.evolving}
        self._data_errors = {name: error for name, error in data_errors.items() if error}

    def _loop_sizes(self, points: Ints) -> Floats:
        """For boundary points, the width of the body or of the domain that they lie on."""
        mesh = self._mesh
        if not len(points):
            return np.empty(0)
        edges = mesh.boundary_edges
        loops = mesh.chains(edges)
        perimeters = np.bincount(loops, np.hypot(*mesh.edge_normals[edges].T))
        sizes = np.zeros(len(mesh.points))
        sizes[mesh.edges[edges, 0]] = np.minimum(perimeters, 16 * mesh.area / perimeters)[loops] / 2
        return sizes[points]

    @cached_property
    def _corner_values(self) -> Floats:
        """(corners, N(k-1)) the monomials at each cell's vertices."""
        mesh = self._mesh
        frames = self._space.cells.frames[mesh.corner_cell]
        xi, eta = local_coordinates(frames, *mesh.corner_offsets.T)
        return monomials(xi, eta, self._space.order - 1).T.copy()

    def _vorticity_jumps(self, vorticity: Floats) -> Floats:
        """(cells,) the mean square of the vorticity's jumps at each cell's vertices.

        A jump is the difference from the mean of the cells that meet there.
        """
        mesh = self._mesh
        values = np.vecdot(self._corner_values, vorticity[mesh.corner_cell])
        means = np.bincount(mesh.vertices, values) / np.bincount(mesh.vertices)
        squares = (values - means[mesh.vertices]) ** 2
        return np.add.reduceat(squares, mesh.offsets[:-1]) / mesh.sides

    def _suppression(self, observation: Observation) -> Floats | float:
        """(cells,) the damping over the hidden part's other stiffness. It masks that error."""
        form = self._equations.fused.form(observation.problem)
        if form.convection == "none" or not form.damping:
            return 0.0
        transport = np.sqrt(observation.polynomials.speed_squared * self._mesh.areas)
        whole = form.damping * transport
        damping = whole**2 / (whole + form.damping_onset * form.viscosity + np.finfo(float).tiny)
        damping = np.maximum(damping - form.damping_offset * form.viscosity, 0.0)
        viscosity, drag, _ = observation.resistance(VELOCITY)
        stiffness = viscosity + form.hidden_mass * drag * self._mesh.areas
        return damping / (stiffness + _NATURAL_DAMPING * transport)

    def _velocity_squares(self, observation: Observation) -> Floats:
        polynomials = observation.polynomials
        areas, volumes = self._mesh.areas, self._space.volumes
        order = self._space.order
        squares = _HIDDEN[order] ** 2 * volumes * polynomials.hidden_squared
        squares *= 1 + self._suppression(observation)
        if len(triangles := self._triangles):  # They hide too few modes to show every error.
            widths = self._mesh.thicknesses[triangles]
            jumps = self._vorticity_jumps(polynomials.vorticity)[triangles]
            squares[triangles] += (_JUMPS[order] * widths) ** 2 * volumes[triangles] * jumps
        if len(cells := self._singular_cells) and (
            speed := math.sqrt(polynomials.peak_squared.max())
        ):
            spread = _POLLUTION * polynomials.hidden_squared[cells] / speed
            # Data that jump at the vertex leave as much hidden in any cell, but spread nothing.
            spread = np.minimum(spread, speed * np.sqrt(areas[cells]) / self._pollution_lengths)
            girths = self._space.axis.girths(
                self._mesh.centroids[cells] + self._pollution_lengths[:, None] / 2
            )
            np.add.at(squares, cells, girths * (spread * self._pollution_lengths) ** 2)
        return squares

    def __call__(self, observation: Observation) -> Estimate:
        polynomials = observation.polynomials
        mesh, space = self._mesh, self._space
        energy = float(polynomials.speed_squared @ space.volumes)
        mean = space.volumes @ polynomials.moments[:, 0] / space.volume
        if space.axis:  # A uniform stream runs along it.
            mean[space.axis.radial] = 0.0
        variation = math.sqrt(max(energy - space.volume * (mean @ mean), 0.0))
        norm = math.sqrt(energy)
        scale = min(norm, max(VARIATION_FACTOR * variation, _LEAST_SCALE * norm))
        wavenumber_squared = ratio(float(polynomials.vorticity_squared @ space.volumes), energy)
        wavenumber_squared = max(wavenumber_squared, self._least_wavenumber**2)
        decay = self._resistance(observation, VELOCITY).slowest_decay(wavenumber_squared)
        flushing = self._through_flow(observation.velocity) / space.volume
        streaming = flushing * mesh.extent > _STREAM * norm / math.sqrt(space.volume)
        body = self.unsteadiness.shedding_body(observation) if streaming else None
        wake_decay = 1 / (_WAKE_MEMORY * body.passage_time) if body else 0.0
        squares = self._velocity_squares(observation)
        estimate = {VELOCITY: FieldError(squares, norm, scale, decay, norm, variation)}
        if self._equations.buoyant:  # What stirs a layered fluid at rest is all error.
            slowest = _LEAST_SPEED * buoyant_speed(
                self._equations, observation.state, observation.time
            )
            estimate[VELOCITY] = estimate[VELOCITY].at_least(slowest * math.sqrt(space.volume))
        estimate |= {
            name: self._scalar_error(observation, name) for name in self._equations.scalars
        }
        if self._equations.flow.has_swirl:
            least = swirl_norm_floor(observation)
            for name in self._equations.flow.velocities:
                estimate[name] = estimate[name].at_least(least)
        if self._equations.laws and not observation.problem.is_projection:
            self._add_law_errors(observation, estimate)
        flushings = {name: 0.0 if name in self._in_solids else flushing for name in estimate}
        for name, error in self._data_errors.items():
            estimate[name] = estimate[name].plus(
                error.squares(
                    observation,
                    self._resistance(observation, name),
                    flushings[name],
                    estimate[name].scale,
                )
            )
        return {
            name: field._replace(
                decay=max(field.decay + flushings[name], wake_decay * (flushings[name] > 0))
            )
            for name, field in estimate.items()
        }

    def _add_law_errors(self, observation: Observation, estimate: Estimate) -> None:
        equations = self._equations
        for law in equations.laws:
            field = estimate[law.field]
            squares = law.squared_error(observation.problem, observation.state)
            if isinstance(law, ViscousTerm):
                squares = squares + PlugError(law, observation.problem, observation.state).locking()
            estimate[law.field] = field._replace(squares=field.squares + squares)
        for name, field in estimate.items():
            if may_have_layers(observation, name):
                slips = ThinLayers(observation, name).squares(observation.state)
                estimate[name] = field._replace(squares=field.squares + slips)
        if equations.has_given_speed(observation.time):
            return
        for term in equations.shear_dependent_terms:
            plugs = PlugError(term, observation.problem, observation.state)
            if creep := plugs.creep(partial(observation.residual_of, term.field)):
                speed, squares = creep
                field = estimate[term.field].at_least(speed * math.sqrt(self._space.volume))
                estimate[term.field] = field._replace(squares=field.squares + squares)

    def _resistance(self, observation: Observation, name: str) -> Resistance:
        """A field's resistance in the real problem, also if a projection is being observed."""
        problem = observation.problem
        if problem.is_projection:
            problem = self._equations.problem(observation.time)
        return self._equations.resistance(name, problem, observation.state)

    def _scalar_error(self, observation: Observation, name: str) -> FieldError:
        """A scalar's error, with the `decay` of diffusion alone."""
        transport = self._equations.scalars[name]
        space = transport.space
        volumes = transport.volumes
        hidden = self._space.by_cell(observation.action(name).hidden) / space.perimeters
        mean = transport.mean(observation.state[name])
        varying = space.cell_coefficients(observation.state[name] - mean * space.one)
        variation = math.sqrt(volumes @ np.vecdot(varying, varying))
        norm = math.hypot(variation, mean * math.sqrt(volumes.sum()))
        scale = min(norm, max(VARIATION_FACTOR * variation, _LEAST_SCALAR_SCALE * norm))
        resistance = self._resistance(observation, name)
        decay = resistance.slowest_decay((np.pi / self._mesh.extent) ** 2)
        peclet = np.sqrt(observation.polynomials.speed_squared * self._mesh.areas) / np.abs(
            resistance.diffusivity
        )
        diffusing = _EVEN_PECLET / (_EVEN_PECLET + peclet)
        factors = np.full(len(volumes), _SCALAR_HIDDEN)
        factors[self._triangles] += _DIFFUSING_TRIANGLE * diffusing[self._triangles]
        if observation.problem.history:
            factors += _CONVECTED * (1 - diffusing)
        return FieldError(factors**2 * volumes * hidden, norm, scale, decay, norm, variation)

    @cached_property
    def _outlets(self) -> SparseRows:
        """From a velocity vector to the flux of each node through the boundary."""
        boundary = self._equations.boundary
        outlets = np.zeros(self._space.size)
        for patch in boundary.patches:
            if not np.isin(patch.edges[0], boundary.twins):
                np.add.at(self._space.nodal(outlets), patch.nodes, patch.flux_weights)
        entries = np.flatnonzero(outlets)
        rows = np.unique(entries // 2, return_inverse=True)[1]
        shape = rows.max(initial=0) + 1, len(outlets)
        return SparseRows.from_entries(rows, entries, outlets[entries], shape)

    def _through_flow(self, velocity: Floats) -> float:
        """The rate at which fluid passes through the domain, apart from periodic sides."""
        return float(np.abs(self._outlets @ velocity).sum() / 2)

    @cached_property
    def _node_areas(self) -> Floats:
        """(nodes,) each node's share of the area."""
        space = self._space
        mesh = self._mesh
        shares = (space.volumes / (space.order * mesh.sides))[mesh.corner_cell]
        along = np.append(0.5, np.append(np.ones(space.order - 1), 0.5))
        nodes = space.edge_nodes[mesh.corner_edge]
        return np.bincount(nodes.ravel(), (shares[:, None] * along).ravel(), space.node_count)

    def norm_of_sum(self, weights: Sequence[float], terms: Sequence[VelocityPolynomials]) -> float:
        """The L2 norm of a weighted sum of the polynomials of velocities."""
        cells = self._mesh.cells
        coefficients = weighted_sum(weights, [term.velocity for term in terms]).reshape(cells, -1)
        moments = weighted_sum(weights, [term.moments for term in terms]).reshape(cells, -1)
        return math.sqrt(abs(np.vecdot(coefficients, moments) @ self._space.volumes))

    def norms(self, state: State) -> dict[str, float]:
        """About the L2 norm of each field, from its values at the nodes.

        A field's vector begins with those values: two at each node for the velocity, else one.
        """
        areas = self._node_areas
        norms = {}
        for name in state:
            components = 2 if name == VELOCITY else 1
            nodal = state[name][: components * len(areas)].reshape(len(areas), components)
            norms[name] = math.sqrt((areas @ nodal**2).sum())
        return norms
