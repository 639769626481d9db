"""The conditions of one scalar on the boundary of a mesh."""

from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from nssim.mesh.seams import seam_edges
from nssim.physics.boundaries.boundary import Boundary
from nssim.physics.data.rough_terms import RoughExchange
from nssim.physics.scalar import Exchange, GivenValue, ScalarCondition
from nssim.support.arrays import Floats, Ints
from nssim.support.functions import ZERO, Function
from nssim.support.numerics.interval import gauss, lagrange, lobatto
from nssim.vem.polynomials import dimension
from nssim.vem.space import along_edges

_CROSSING = 1e-6
"""Fluid enters through an edge if its speed across exceeds this share of its whole speed."""


class Stretch(NamedTuple):
    """The edges that share one condition. The name is empty for those that none names."""

    name: str
    edges: Ints
    condition: ScalarCondition


class Exchanger:
    """Integrates an `Exchange` condition along its edges.

    Attributes:
        nodes: (edges, k + 1) along each edge.
    """

    def __init__(self, boundary: Boundary, edges: Ints, condition: Exchange) -> None:
        self.edges = edges
        self.condition = condition
        self.nodes = boundary.edge_nodes[edges]
        fractions, weights = gauss(boundary.order + 3)
        self._basis = lagrange(boundary.order, fractions)
        normals = boundary.axis.normals_on(boundary.mesh, edges, fractions)
        self._lengths = weights * np.linalg.norm(normals, axis=2)
        x, y = along_edges(boundary.geometry, edges, fractions)
        self._flux, self.transfer, self.ambient = (function.at(x, y) for function in condition)
        self._rough = partial(RoughExchange, boundary, edges, condition, (fractions, weights))

    @cached_property
    def rough(self) -> RoughExchange:
        return self._rough()

    def given(self, time: float) -> Floats:
        """(edges, k + 1) the part of the `inflows` that is the condition's `flux`."""
        return (self._lengths * self._flux(time)) @ self._basis + self.rough.given(time)

    def inflows(self, time: float, field: Floats) -> Floats:
        """(edges, k + 1) the diffusive flux into the fluid, against each node's basis function."""
        flux = self._flux(time)
        if not self.condition.transfer.zero:
            difference = field[self.nodes] @ self._basis.T - self.ambient(time)
            flux = flux - self.transfer(time) * difference
        inflows = (self._lengths * flux) @ self._basis
        return inflows + self.rough.inflows(time, field[self.nodes]) if self.rough else inflows

    def slopes(self, time: float) -> Floats:
        """(edges, k + 1, k + 1) the derivative of `inflows`."""
        weights = self._lengths * self.transfer(time)
        return self.rough.slopes(time) - (self._basis.T * weights[:, None]) @ self._basis

    def unresolved(self, time: float, field: Floats) -> Floats:
        """(2, edges) as `RoughData.unresolved`, for the whole flux into the fluid."""
        rough = self.rough
        total = np.zeros((2, len(self.edges))) + rough.flux.unresolved(time)
        if self.condition.transfer.zero:
            return total
        conductances = np.abs(self.slopes(time).sum(axis=(1, 2)))
        transferred = np.abs(self.inflows(time, field) - self.given(time)).sum(axis=1)
        differences = transferred / np.where(conductances > 0, conductances, np.inf)
        total += differences * rough.transfer.unresolved(time)
        return total + conductances / self._lengths.sum(axis=1) * rough.ambient.unresolved(time)


class ScalarBoundary:
    """The conditions of one scalar on a mesh: its constrained unknowns, values and fluxes.

    Where two values meet, their mean holds. A periodic image of a node copies its original.

    Attributes:
        whole: the boundary of the flow.
        is_present: (cells,) whether the scalar is solved for. Elsewhere it is held at its `level`.
        absent: the entries of its vector in those other cells.
        twins: (n, 2) the edges that it crosses: on periodic sides, and the faces of solids.
        originals: as in `Boundary`, across these `twins`.
        stretches: the rest of its boundary. Only a swirl has a condition on the axis.
        nodes, given_edges: the nodes and edges whose value is imposed.
        open_values: the other edges with a value, which lie on open boundaries.
        outside: edges and the value beyond them, where one is given or is an ambient.
        exchangers: where the diffusive flux is neither zero nor a result.
    """

    def __init__(self, boundary: Boundary, name: str) -> None:
        scalar = boundary.flow.scalars[name]
        self.whole = boundary
        self._scalar = scalar
        mesh = boundary.mesh
        self.is_present = present = boundary.flow.cells_of(name, mesh)
        twins = boundary.all_twins
        if boundary.flow.solids:
            twins = np.concatenate([twins, seam_edges(boundary.geometry)])
        self.twins = twins[present[mesh.cells_at(twins)].all(axis=1)]
        self.originals = boundary.originals_across(self.twins)
        edges = np.setdiff1d(mesh.boundary_edges, self.twins)
        edges = edges[present[mesh.cells_at(edges)]]
        on_axis = np.intersect1d(edges, boundary.axis_edges)
        edges = np.setdiff1d(edges, on_axis)
        self._is_swirl = name in boundary.flow.velocities
        self.stretches = [
            Stretch(side, shared, scalar.conditions[side])
            for side in sorted(scalar.conditions)
            if len(shared := np.intersect1d(mesh.boundaries[side], edges))
        ]
        taken = np.concatenate([edges[:0], *(stretch.edges for stretch in self.stretches)])
        if len(rest := np.setdiff1d(edges, taken)):
            self.stretches.append(Stretch("", rest, scalar.elsewhere))
        if self._is_swirl and len(on_axis):
            self.stretches.append(Stretch("", on_axis, GivenValue(ZERO)))
        self._all_values = [
            (edges, condition.value)
            for _, edges, condition in self.stretches
            if isinstance(condition, GivenValue)
        ]
        weak_edges = boundary.open_edges
        if scalar.exact or boundary.flow.discretisation < 3:
            weak_edges = weak_edges[:0]
        self._given = [
            (edges[~np.isin(edges, weak_edges)], value) for edges, value in self._all_values
        ]
        self._given = [(edges, value) for edges, value in self._given if len(edges)]
        self.open_values = [
            (shared, value)
            for edges, value in self._all_values
            if len(shared := np.intersect1d(edges, weak_edges))
        ]
        self.given_edges = np.concatenate([taken[:0], *(edges for edges, _ in self._given)])
        self.exchangers = [
            Exchanger(boundary, edges, condition)
            for _, edges, condition in self.stretches
            if isinstance(condition, Exchange)
            and not (condition.flux.zero and condition.transfer.zero)
        ]
        self._ambients = [
            (exchanger.edges, exchanger.condition.ambient)
            for exchanger in self.exchangers
            if not exchanger.condition.transfer.zero
        ]
        self.outside = self._all_values + self._ambients

        nodes = self.originals[boundary.edge_nodes[self.given_edges]]
        self.nodes, self._slots = np.unique(nodes.ravel(), return_inverse=True)
        self._edge_counts = np.bincount(self._slots)
        fractions = lobatto(boundary.order)[0]
        self._values = [
            value.at(*along_edges(boundary.geometry, edges, fractions))
            for edges, value in self._given
        ]
        self._steady = all(value.steady for _, value in self._given)
        self._images = np.flatnonzero(self.originals != np.arange(boundary.node_count))
        modes = dimension(boundary.order)
        means = boundary.node_count + modes * np.flatnonzero(~present)
        self._absent_values = np.concatenate([boundary.nodes_of(~present), means])
        self._absent_modes = (means[:, None] + np.arange(1, modes)).ravel()
        self.absent = np.concatenate([self._absent_values, self._absent_modes])
        self._latest: tuple[float, Floats] | None = None

    def values(self, time: float) -> Floats:
        """(nodes + 1,) the values at `nodes`, and last the `level`."""
        if self._latest is None or not (self._steady or self._latest[0] == time):
            nodal = np.concatenate([np.empty(0), *(value(time).ravel() for value in self._values)])
            level = self.level if len(self._absent_values) else 0.0
            self._latest = (
                time,
                np.append(np.bincount(self._slots, nodal) / self._edge_counts, level),
            )
        return self._latest[1]

    def impose(self, field: Floats, values: Floats) -> Floats:
        """A copy of a scalar's vector with its constrained parts set."""
        field = field.copy()
        field[self.nodes] = values[:-1]
        field[self._absent_values] = values[-1]
        field[self._absent_modes] = 0.0
        field[self._images] = field[self.originals[self._images]]
        return field

    def free_unknowns(self, size: int) -> Ints:
        """For each of the `size` entries of a vector, the free unknown that it follows, or -1."""
        free = np.ones(size, dtype=bool)
        free[self.nodes] = free[self._images] = False
        free[self.absent] = False
        unknown = np.where(free, np.cumsum(free) - 1, -1)
        unknown[self._images] = unknown[self.originals[self._images]]
        return unknown

    @cached_property
    def level(self) -> float:
        """A typical value at t = 0, which moves with the scalar's zero.

        It is the mean of the values with which fluid may enter; else of the initial field on the
        boundary; else of the given values; else of the ambient ones. A swirl's is zero.
        """
        if self._is_swirl:
            return 0.0
        boundary = self.whole
        entries = np.concatenate([inlets(boundary, [0.0]), boundary.open_edges])
        initial = self._scalar.initial
        for parts in (
            [(np.intersect1d(edges, entries), value) for edges, value in self._all_values],
            [(boundary.mesh.boundary_edges, initial)] if initial else [],
            self._all_values,
            self._ambients,
        ):
            if any(len(edges) for edges, _ in parts):
                return self._mean(parts)
        return 0.0

    def outside_on(self, among: Ints, times: list[float]) -> Floats:
        """Samples of the values `outside` these edges, in one flat array."""
        fractions = lobatto(self.whole.order)[0]
        samples = [np.empty(0)]
        for edges, value in self.outside:
            if len(shared := np.intersect1d(edges, among)):
                x, y = along_edges(self.whole.geometry, shared, fractions)
                samples += [value(x, y, time).ravel() for time in times]
        return np.concatenate(samples)

    def _mean(self, parts: list[tuple[Ints, Function]]) -> float:
        geometry = self.whole.geometry
        fractions, weights = gauss(6)
        values, lengths = [], []
        for edges, function in parts:
            if len(edges):
                values.append(function(*along_edges(geometry, edges, fractions)))
                normals = self.whole.axis.normals_on(geometry, edges, fractions)
                lengths.append(weights * np.linalg.norm(normals, axis=2))
        first = values[0][0, 0]  # A constant stays exact.
        return float(first + np.average(np.vstack(values) - first, weights=np.vstack(lengths)))


def inlets(boundary: Boundary, times: list[float]) -> Ints:
    """The edges through which a prescribed velocity enters, at any of these times."""
    found = [np.empty(0, dtype=np.int64)]
    fractions = gauss(3)[0]
    for patch in boundary.prescribing("velocity"):
        velocity = patch.condition.velocity_on(patch, np.arange(len(patch.edges)), fractions)
        normals = boundary.geometry.normals_on(patch.edges, fractions)
        normals /= np.linalg.norm(normals, axis=2, keepdims=True)
        for values in map(velocity, times) if velocity else ():
            across = np.vecdot(values, normals).mean(axis=1)
            found.append(patch.edges[across < -_CROSSING * np.abs(values).max()])
    return np.unique(np.concatenate(found))
