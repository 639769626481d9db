"""The terms of the momentum equation that live on open boundaries."""

from collections.abc import Callable
from functools import partial

import numpy as np

from nssim.solver.flow import Flow
from nssim.support.arrays import Floats, Ints
from nssim.support.interval import gauss, lagrange, lobatto
from nssim.vem.space import Space, along_edges


class Traction:
    """The load from the pressures given on outflow boundaries, less their mean at the start, `level`.

    The solver works with differences from that level, so that an ambient pressure costs it no digits.
    """

    def __init__(self, space: Space, flow: Flow) -> None:
        points, weights = gauss(space.order + 3)
        self._tests = weights[:, None] * lagrange(space.order, points)
        self._terms: list[tuple[Ints, Floats, Callable[[float], Floats]]] = []
        parts = [
            (edges, own, along_edges(space.mesh, edges, points))
            for _, edges, own in flow.parts(space.mesh, "outflow")
        ]
        self.level = float(
            np.mean([condition.pressure(*places).mean() for _, condition, places in parts] or 0.0)
        )
        for edges, condition, (x, y) in parts:
            normals, dofs = space.mesh.edge_normals[edges], 2 * space.edge_nodes[edges]
            if self.level or not condition.pressure.zero:
                excess = partial(self._excess, condition.pressure.at(x, y))
                self._terms += [(dofs + i, -normals[:, [i]], excess) for i in range(2)]
            for index, slope in enumerate(condition.gradient):
                self._terms.append(
                    (dofs + index // 2, flow.viscosity * normals[:, [index % 2]], slope.at(x, y))
                )

    def _excess(self, pressure: Callable[[float], Floats], time: float) -> Floats:
        return pressure(time) - self.level

    def added_to(self, load: Floats, time: float) -> Floats:
        load = load.copy() if self._terms else load
        for dofs, factor, values in self._terms:
            np.add.at(load, dofs, factor * values(time) @ self._tests)
        return load


class Backflow:
    """The term `-min(u.n, 0) u / 2`, which cancels the energy that returning fluid would bring in.

    A stretch of open boundary that lets in more than it lets out is an inlet, as in flow driven by pressure.
    There the part of the term along the normal is scaled by outflow / inflow, so that a pure inlet leaves
    fluid that enters straight untouched.
    """

    def __init__(self, space: Space, flow: Flow) -> None:
        mesh, parts = space.mesh, flow.parts(space.mesh, "outflow")
        edges = np.concatenate([np.empty(0, dtype=np.int64), *(edges for _, edges, _ in parts)])
        stretches: list[int] = []
        for _, own, _ in parts:
            stretches += (mesh.chains(own) + max(stretches, default=-1) + 1).tolist()
        self._space = space
        self._stretches = np.repeat(np.array(stretches, dtype=np.int64), space.order + 1)
        self._nodes, self._normals, self._weights = boundary_points(space, edges)

    def _state(self, velocity: Floats) -> tuple[Floats, Floats, Floats] | None:
        """At each point: the velocity, its normal part, and the share of that part that is spared."""
        own = self._space.nodal(velocity).take(self._nodes, axis=0)
        normal = np.vecdot(own, self._normals)
        if not normal.min(initial=0.0) < 0:
            return None
        entering = np.bincount(self._stretches, self._weights * np.maximum(-normal, 0))
        leaving = np.bincount(self._stretches, self._weights * np.maximum(normal, 0))
        spared = np.maximum(entering - leaving, 0) / np.where(entering > 0, entering, 1.0)
        return own, normal, spared[self._stretches]

    def subtract(self, out: Floats, velocity: Floats) -> None:
        if len(self._nodes) and (state := self._state(velocity)):
            own, normal, spared = state
            damped = own - (spared * normal)[:, None] * self._normals
            np.add.at(
                self._space.nodal(out),
                self._nodes,
                (self._weights * np.minimum(normal, 0) / 2)[:, None] * damped,
            )

    def blocks(self, velocity: Floats, newton: bool) -> list[tuple[Ints, Floats]]:
        """Nodes and (nodes, 2, 2) matrices of the linearised term."""
        if not (state := self._state(velocity)):
            return []
        own, normal, spared = state
        kept = (
            np.eye(2) - spared[:, None, None] * self._normals[:, :, None] * self._normals[:, None]
        )
        blocks = (
            normal[:, None, None] * kept
            + newton * (kept @ own[:, :, None]) * self._normals[:, None]
        )
        return [(self._nodes, -(self._weights * (normal < 0) / 2)[:, None, None] * blocks)]


class SkewFlux:
    """The term `(u.n) u / 2` on the boundary, which the skew form of convection leaves out."""

    def __init__(self, space: Space) -> None:
        self._space = space
        self._nodes, normals, weights = boundary_points(space, space.mesh.boundary_edges)
        self._halves = normals * weights[:, None] / 2

    def subtract(self, out: Floats, velocity: Floats) -> None:
        own = self._space.nodal(velocity)[self._nodes]
        np.subtract.at(
            self._space.nodal(out), self._nodes, (own * self._halves).sum(axis=1)[:, None] * own
        )

    def blocks(self, velocity: Floats, newton: bool) -> list[tuple[Ints, Floats]]:
        own = self._space.nodal(velocity)[self._nodes]
        carried = (own * self._halves).sum(axis=1)[:, None, None] * np.eye(2)
        return [(self._nodes, carried + newton * own[:, :, None] * self._halves[:, None])]


def boundary_points(space: Space, edges: Ints) -> tuple[Ints, Floats, Floats]:
    """Node, unit normal and weight of each Gauss-Lobatto point of each edge."""
    normals = space.mesh.edge_normals[edges]
    lengths = np.hypot(*normals.T)[:, None]
    units = np.repeat(normals / lengths, space.order + 1, axis=0)
    return space.edge_nodes[edges].ravel(), units, (lengths * lobatto(space.order)[1]).ravel()
