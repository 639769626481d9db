"""The hydrostatic pressure of the buoyant fluid that lies beyond the open boundaries.

It acts where an outflow's pressure is not given, and has a mean of zero there. The weight of
fluid at the scalars' levels is the `Hydrostatics`', and each scalar adds that of its anomaly,
T - level.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.polynomial import legendre

from nssim.physics.blocks import EdgeUnknowns, JacobianPart
from nssim.physics.boundaries.boundary import Boundary, Patch
from nssim.physics.data.hydrostatics import Hydrostatics, has_default_pressure
from nssim.physics.problem import Problem
from nssim.physics.state import VELOCITY, State
from nssim.physics.terms.base import Coupling, EdgeTerm, Linearisation, SparseVectors
from nssim.physics.terms.buoyancy import Buoyancy
from nssim.physics.terms.transport import Transport
from nssim.support.arrays import Floats, Ints
from nssim.support.functions import Function, Vector, constant
from nssim.support.numerics.interval import gauss, lagrange
from nssim.vem.space import along_edges

_ENDS = [0, -1]


class Openings:
    """The edges of some open patches, with a Gauss rule for integrating a pressure along them.

    Attributes:
        bubbles: (points, points) from a function's values to its integrals up to each point, less
            their straight part.
        hats: (2, points) the linear functions that are 1 at either end.
    """

    def __init__(self, boundary: Boundary, patches: list[Patch]) -> None:
        self.boundary = boundary
        self.edges = np.concatenate([patch.edges for patch in patches])
        self.nodes = boundary.edge_nodes[self.edges]
        self.fractions, self.weights = fractions, weights = gauss(boundary.order + 3)
        self.basis = lagrange(boundary.order, fractions)
        self.hats = np.array([1 - fractions, fractions])
        places = 2 * fractions - 1
        series = np.linalg.inv(legendre.legvander(places, len(places) - 1))
        integrals = legendre.legval(places, legendre.legint(series, lbnd=-1)) / 2
        self.bubbles = integrals - np.outer(weights, fractions)
        self.points = boundary.mesh.points_on(self.edges, fractions)
        self.x, self.y = along_edges(boundary.geometry, self.edges, fractions)
        normals = boundary.mesh.normals_on(self.edges, fractions)
        self.tangents = normals[..., ::-1] * [-1, 1]
        self.lengths = weights * np.linalg.norm(normals, axis=2)
        normals = boundary.axis.normals_on(boundary.mesh, self.edges, fractions)
        self.areas = weights * np.linalg.norm(normals, axis=2)
        self.force_weights = -np.einsum("q,qi,eqc->eqic", weights, self.basis, normals)
        """(edges, points, k + 1, 2) from the pressure at a point to the forces at the nodes."""

    def coupling(self, name: str, rows: Ints, senses: Floats) -> Coupling:
        """The derivative of the forces by a scalar on some edges, through the vertex pressures.

        `senses` is (edges, 2, rows * (k + 1)), the derivative of those pressures.
        """
        count = len(self.edges)
        at_ends = np.einsum("aq,eqic->eaic", self.hats, self.force_weights)
        _, firsts, vertices = np.unique(
            self.nodes[:, _ENDS], return_index=True, return_inverse=True
        )
        effects = np.zeros((len(firsts), count, *at_ends.shape[2:]))
        np.add.at(effects, (vertices.reshape(-1, 2), np.arange(count)[:, None]), at_ends)
        entries = 2 * self.nodes[..., None] + np.arange(2)
        return Coupling(
            SparseVectors(VELOCITY, entries.ravel(), effects.reshape(len(firsts), -1)),
            SparseVectors(name, self.nodes[rows].ravel(), senses.reshape(2 * count, -1)[firsts]),
        )

    def are_the_only_way_in(self) -> bool:
        boundary = self.boundary
        others = np.setdiff1d(boundary.edges, [*self.edges, *boundary.twins.ravel()])
        return all(boundary.is_impermeable(edge) for edge in others)


class _EdgeRun(NamedTuple):
    """A chain of consecutive edges of the openings.

    Attributes:
        ends: its first and its last node, or their periodic originals.
        along: (edges + 1,) the share of its length up to each vertex.
        fit: (edges, points, 2) from values to their straight fit, at the first and the last point.
    """

    rows: Ints
    ends: tuple[int, int]
    along: Floats
    fit: Floats


def _runs(openings: Openings, rows: Ints) -> list[_EdgeRun]:
    boundary = openings.boundary
    runs = []
    for positions in boundary.outline.runs(openings.edges[rows]):
        run = rows[positions]
        first, last = boundary.originals[openings.nodes[run[_ENDS], _ENDS]].tolist()
        shares = openings.lengths[run] / openings.lengths[run].sum()
        along = np.append(0.0, np.cumsum(shares.sum(axis=1)))
        places = np.column_stack([along[:-1], along[1:]]) @ openings.hats
        fit = shares[..., None] * (
            1 + 12 * (places[..., None] - 0.5) * (places[_ENDS, _ENDS] - 0.5)
        )
        runs.append(_EdgeRun(run, (first, last), along, fit))
    return runs


class _AmbientPressure:
    """The pressure that bears the force `buoyancy (T - level)` beyond the openings.

    T is the value that is `known` outside an edge, or else the fluid's value there. The pressure is
    the integral of that force along each run. Straight paths between the ends of the runs tie their
    levels together, through the known fluid if there is any.

    Arrays of the anomaly `T - level` end in (edges, points), and may have more axes before those.
    """

    def __init__(
        self,
        openings: Openings,
        buoyancy: Vector,
        level: float,
        known: list[tuple[Ints, Function]],
    ) -> None:
        self._openings = openings
        self._level = level
        self._buoyancy = [part.at(openings.x, openings.y) for part in buoyancy]
        self._values = []
        self._is_known = np.zeros(len(openings.edges), dtype=bool)
        for edges, value in known:
            if len(rows := np.flatnonzero(np.isin(openings.edges, edges))):
                self._values.append((rows, value.at(openings.x[rows], openings.y[rows])))
                self._is_known[rows] = True
        self.free = np.flatnonzero(~self._is_known)
        self._known_runs = _runs(openings, np.flatnonzero(self._is_known))
        free_runs = _runs(openings, self.free)
        known_ends = {end for run in self._known_runs for end in run.ends}
        self._attached_runs = [run for run in free_runs if known_ends & set(run.ends)]
        self._isolated_runs = [run for run in free_runs if not known_ends & set(run.ends)]
        self._has_other_inlets = len(self._isolated_runs) > 1 and not openings.are_the_only_way_in()

    def _forces(self, time: float) -> Floats:
        """(edges, points, 2) the force per unit of the anomaly."""
        return np.stack([part(time) for part in self._buoyancy], axis=-1)

    def pressure(self, time: float, field: Floats | None) -> Floats:
        """(edges, points) the pressure. Without a `field`, the scalar must be known everywhere."""
        openings = self._openings
        anomaly = np.zeros(openings.x.shape)
        if field is not None:
            anomaly = (field[openings.nodes] - self._level) @ openings.basis.T
        for rows, value in self._values:
            anomaly[rows] = value(time) - self._level
        forces = self._forces(time)
        slopes = anomaly * np.vecdot(forces, openings.tangents)
        return self._at_vertices(anomaly, forces) @ openings.hats + slopes @ openings.bubbles

    def _at_vertices(self, anomaly: Floats, forces: Floats) -> Floats:
        """(..., edges, 2) the pressure at the ends of each edge."""
        openings = self._openings
        slopes = anomaly * np.vecdot(forces, openings.tangents)
        rises = slopes @ openings.weights
        bubbles = slopes @ openings.bubbles
        pressure = np.empty((*rises.shape, 2))
        for run in self._known_runs + self._attached_runs + self._isolated_runs:
            cumulative = np.cumsum(rises[..., run.rows], axis=-1)
            pressure[..., run.rows, :] = np.stack(
                [cumulative - rises[..., run.rows], cumulative], -1
            )
            if run.ends[0] == run.ends[1]:
                self._shift(pressure, run, 0.0, -cumulative[..., -1:])
        self._level_runs(pressure, bubbles, anomaly, forces)
        self._join_free_runs(pressure)
        mean = ((pressure @ openings.hats + bubbles) * openings.areas).sum(axis=(-2, -1))
        return pressure - np.expand_dims(mean, (-2, -1)) / openings.areas.sum()

    @staticmethod
    def _shift(pressure: Floats, run: _EdgeRun, first: Floats | float, last: Floats) -> None:
        """Adds a shift that varies linearly along a run, between two (..., 1) values."""
        shifts = first + (last - first) * run.along
        pressure[..., run.rows, :] += np.stack([shifts[..., :-1], shifts[..., 1:]], axis=-1)

    def _anomaly_beyond(self, run: _EdgeRun, anomaly: Floats) -> Floats:
        """(..., 2) the anomaly of the fluid through which the paths from a run's ends lead."""
        if self._is_known[run.rows[0]]:
            return anomaly[..., run.rows[_ENDS], _ENDS]
        if self._known_runs:
            lengths = self._openings.lengths * self._is_known[:, None]
            mean = (anomaly * lengths).sum(axis=(-2, -1)) / lengths.sum()
            return np.stack([mean, mean], axis=-1)
        if self._has_other_inlets:  # All that is outside has come through the domain.
            return np.tensordot(anomaly[..., run.rows, :], run.fit)
        return np.zeros((*anomaly.shape[:-2], 2))

    def _level_runs(
        self, pressure: Floats, bubbles: Floats, anomaly: Floats, forces: Floats
    ) -> None:
        """Sets the levels of known and isolated runs, by the trapezoidal rule between ends."""
        runs = self._known_runs + self._isolated_runs
        if len(runs) < 2:
            return
        ends = np.concatenate([run.rows[_ENDS] for run in runs]), _ENDS * len(runs)
        beyond = np.concatenate([self._anomaly_beyond(run, anomaly) for run in runs], axis=-1)
        weights = beyond[..., None] * forces[ends]
        points = self._openings.points[ends]
        origins = slice(2 * len(self._known_runs) or None)
        sums = weights[..., None, :] + weights[..., None, origins, :]
        wanted = np.vecdot(sums, points[:, None] - points[origins]).mean(axis=-1) / 2
        present = (pressure @ self._openings.hats + bubbles)[..., ends[0], ends[1]]
        offsets = (wanted - present).reshape(*wanted.shape[:-1], -1, 2).mean(axis=-1)
        for number, run in enumerate(runs):
            pressure[..., run.rows, :] += offsets[..., number, None, None]

    def _join_free_runs(self, pressure: Floats) -> None:
        """Make the pressure continuous where a free run meets a known one."""
        at_node = {
            run.ends[end]: pressure[..., run.rows[end], end, None]
            for run in self._known_runs
            for end in _ENDS
        }
        for run in self._attached_runs:
            offsets = [
                at_node[run.ends[end]] - pressure[..., run.rows[end], end, None]
                for end in _ENDS
                if run.ends[end] in at_node
            ]
            self._shift(pressure, run, offsets[0], offsets[-1])

    def slopes(self, time: float) -> Floats:
        """(free, k + 1, 2, k + 1) the derivative of an edge's forces by T on that edge, with
        the pressure at its ends held."""
        openings = self._openings
        along = np.vecdot(self._forces(time), openings.tangents)[self.free]
        pressures = (along[:, None] * openings.basis.T) @ openings.bubbles
        return np.einsum("eqic,ejq->eicj", openings.force_weights[self.free], pressures)

    def senses(self, time: float) -> Floats:
        """(edges, 2, free * (k + 1)) the derivative of the pressure at the ends of each edge."""
        openings = self._openings
        anomaly = np.zeros((len(self.free), openings.basis.shape[1], *openings.x.shape))
        anomaly[np.arange(len(self.free)), :, self.free] = openings.basis.T
        pressures = self._at_vertices(anomaly.reshape(-1, *openings.x.shape), self._forces(time))
        return np.moveaxis(pressures, 0, -1)


class Surroundings(EdgeTerm):
    """The force of the ambient pressure on the fluid. It is linear in the buoyant scalars."""

    def __init__(
        self,
        openings: Openings,
        scalars: Mapping[str, Transport],
        buoyant: Mapping[str, Buoyancy],
        hydrostatics: Hydrostatics,
    ) -> None:
        super().__init__(openings.boundary.mesh, openings.edges, openings.nodes)
        self.reads = tuple(buoyant)
        self._openings = openings
        self._pressures = {}
        varies = False
        for name, buoyancy in buoyant.items():
            force, level = buoyancy.force, buoyancy.level
            self._pressures[name] = _AmbientPressure(
                openings, force, level, scalars[name].boundary.outside
            )
            varies |= any(np.ptp(part(openings.x, openings.y)) for part in force)
        self._at_levels = None
        if varies:  # Then the head does not bear all the weight of fluid at the levels.
            everywhere = [(openings.edges, constant(1.0))]
            self._at_levels = _AmbientPressure(
                openings, hydrostatics.varying_force, 0.0, everywhere
            )

    def loads(self, problem: Problem, state: State) -> Floats:
        time = problem.time
        parts = [ambient.pressure(time, state[name]) for name, ambient in self._pressures.items()]
        if self._at_levels:
            parts.append(self._at_levels.pressure(time, None))
        return np.einsum("eq,eqic->eic", np.sum(parts, axis=0), self._openings.force_weights)

    def derivative(self, at: Linearisation) -> list[JacobianPart]:
        parts: list[JacobianPart] = []
        for name, ambient in self._pressures.items():
            if len(ambient.free):
                order = self._openings.boundary.order
                unknowns = EdgeUnknowns(self._mesh, order, self.edges[ambient.free])
                parts.append(unknowns.slopes(VELOCITY, name, ambient.slopes(at.problem.time)))
        return parts

    def couplings(self, at: Linearisation) -> list[Coupling]:
        """The derivative of the forces by the scalars, through the pressures at the vertices."""
        return [
            self._openings.coupling(name, ambient.free, senses)
            for name, ambient in self._pressures.items()
            if len(ambient.free) and (senses := ambient.senses(at.problem.time)).any()
        ]


def surroundings(
    boundary: Boundary,
    scalars: Mapping[str, Transport],
    buoyant: Mapping[str, Buoyancy],
    hydrostatics: Hydrostatics,
) -> list[Surroundings]:
    """The term, if a buoyant flow has an outflow whose pressure is not given."""
    patches = [patch for patch in boundary.patches if has_default_pressure(patch)]
    if not (buoyant and patches and boundary.flow.discretisation > 2):
        return []
    return [Surroundings(Openings(boundary, patches), scalars, buoyant, hydrostatics)]
