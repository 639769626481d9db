"""Prescribed velocities and slip: which unknowns are free, and the values of the others."""

import numpy as np

from nssim.mesh.polygons import Mesh
from nssim.solver.flow import Flow
from nssim.support.arrays import Floats, Ints
from nssim.support.errors import InputError
from nssim.support.interval import gauss, lobatto
from nssim.vem.space import along_edges, edge_nodes

_NO_EDGES = np.empty(0, dtype=np.int64)
_SMOOTH_TURN = np.cos(np.radians(35))
_IMBALANCE = 1e-4
"""The share of the through-flow by which data on a closed domain may miss the balance."""


class Constraints:
    """The velocity at each of `nodes` is `values(time)`, plus any multiple of its row of `tangents`.

    Each edge carries exactly the flux of its data. Where two velocities meet, the slower one holds. Slip
    edges that meet at more than 35 degrees form a corner, where the fluid is at rest.
    """

    def __init__(self, mesh: Mesh, order: int, flow: Flow, *, strict: bool = True) -> None:
        given = flow.parts(mesh, "velocity")
        slip = np.concatenate([_NO_EDGES, *(edges for _, edges, _ in flow.parts(mesh, "slip"))])
        edges = np.concatenate([*(edges for _, edges, _ in given), slip])
        self.closed = len(edges) == len(mesh.boundary_edges)
        self.nodes, slots = np.unique(edge_nodes(mesh, order)[edges], return_inverse=True)
        self._slots, self._given = slots.reshape(-1, order + 1), len(edges) - len(slip)
        self._normals, self._strict = mesh.edge_normals[edges], strict
        self._lengths = np.hypot(*self._normals.T)
        self.tangents = self._find_tangents()

        nodes, self._node_weights = lobatto(order)
        points, self._gauss = gauss(8)
        fractions = np.concatenate([nodes, points, points / 2, (points + 1) / 2])
        self._shape = (len(edges), len(fractions), 2)
        self._data, self._names, first = [], [], 0
        for name, part, condition in given:
            x, y = along_edges(mesh, part, fractions)
            rows, first = slice(first, first + len(part)), first + len(part)
            self._names.append((name, rows))
            self._data += [
                (rows, i, f.at(x, y)) for i, f in enumerate(condition.velocity) if not f.zero
            ]
        self.steady = all(f.steady for _, _, condition in given for f in condition.velocity)
        bubble = nodes * (1 - nodes)
        direction = self._normals / self._lengths[:, None] ** 2
        self._unit_flux = (bubble / (bubble @ self._node_weights))[:, None] * direction[:, None]
        self._latest: tuple[float, Floats] | None = None

    def _find_tangents(self) -> Floats:
        slots, normals = self._slots[self._given :], self._normals[self._given :]
        # Weighting by length makes the fluxes through the two edges at a bend cancel.
        total = np.zeros((len(self.nodes), 2))
        np.add.at(total, slots, normals[:, None])
        length = np.hypot(*total.T)
        total /= np.where(length > 0, length, 1.0)[:, None]
        units = np.zeros_like(total)
        np.add.at(units, slots, (normals / self._lengths[self._given :, None])[:, None])
        meeting = np.bincount(slots.ravel(), minlength=len(total))
        smooth = (meeting == 1) | ((meeting == 2) & ((units**2).sum(axis=1) > 2 + 2 * _SMOOTH_TURN))
        smooth[self._slots[: self._given]] = False
        return np.column_stack([-total[:, 1], total[:, 0]]) * smooth[:, None]

    def holds_the_fluid(self) -> bool:
        """False if some uniform velocity meets every condition, so that no steady flow is singled out."""
        if not len(self.nodes) or not self.tangents.any(axis=1).all():
            return bool(len(self.nodes))
        return bool(
            np.linalg.svd(self.tangents, compute_uv=False)[1] > 1e-6 * np.sqrt(len(self.nodes))
        )

    def free_unknowns(self, size: int, free: int) -> tuple[Ints, Floats]:
        """`unknown` and `weight` for an `Assembler`, on a space of `size` whose first `free` may be free."""
        own, weight = np.arange(size) < free, np.ones(size)
        sliding = self.tangents.any(axis=1)
        own[2 * self.nodes], own[2 * self.nodes + 1] = sliding, False
        unknown = np.where(own, np.cumsum(own) - 1, -1)
        unknown[2 * self.nodes + 1] = unknown[2 * self.nodes]
        weight[2 * self.nodes], weight[2 * self.nodes + 1] = self.tangents.T
        return unknown, weight

    def values(self, time: float) -> Floats:
        """(nodes, 2)."""
        if self._latest is None or not (self.steady or self._latest[0] == time):
            self._latest = time, self._evaluate(time)
        return self._latest[1]

    def _evaluate(self, time: float) -> Floats:
        samples = np.zeros(self._shape)
        for rows, component, function in self._data:
            samples[rows, :, component] = function(time)
        count = len(self._node_weights)
        normal = (samples[:, count:] @ self._normals[:, :, None]).reshape(
            len(samples), 3, len(self._gauss)
        )
        rough, left, right = (normal @ self._gauss).T
        flux = (left + right) / 2
        if self.closed:
            through = np.abs(flux).sum()
            if self._strict and abs(flux.sum()) > _IMBALANCE * through / 2:
                self._refuse_imbalance(time, samples, normal, flux, rough)
            flux -= flux.sum() * np.abs(flux) / (through or 1.0)

        values = np.zeros((len(self.nodes), 2))
        values[self._slots[:, 1:-1]] = samples[:, 1 : count - 1]
        vertices = self._slots[: self._given, [0, -1]].ravel()
        candidates = samples[: self._given, [0, count - 1]].reshape(-1, 2)
        speeds, slowest = np.hypot(*candidates.T), np.full(len(values), np.inf)
        np.minimum.at(slowest, vertices, speeds)
        wins = speeds <= slowest[vertices] * (1 + 1e-9)
        winners = np.bincount(vertices[wins], minlength=len(values))
        np.add.at(values, vertices[wins], candidates[wins] / winners[vertices[wins], None])

        lacking = flux - np.einsum(
            "ei,ei->e", self._node_weights @ values[self._slots], self._normals
        )
        values[self._slots[:, 1:-1]] += lacking[:, None, None] * self._unit_flux[:, 1:-1]
        return values

    def _refuse_imbalance(
        self, time: float, samples: Floats, normal: Floats, flux: Floats, rough: Floats
    ) -> None:
        """Raise, unless sides that are not quite straight or jumps in the data explain the net flux."""
        peaks = np.abs(normal).max(axis=(1, 2))
        jumps = np.abs(flux - rough) > 1e-8 * peaks
        sliding = np.abs(samples).max(axis=(1, 2)) @ self._lengths
        if abs(flux.sum()) <= 1e-6 * sliding + 0.1 * peaks[jumps].sum():
            return
        keys = [
            f"boundary.{name}" if name else "exact.velocity"
            for name, rows in self._names
            if flux[rows].any()
        ]
        raise InputError(
            f"{', '.join(keys)}: the domain is closed, but the inflow is {abs(flux[flux < 0].sum()):.6g} and the "
            f"outflow is {flux[flux > 0].sum():.6g}{'' if self.steady else f' at t = {time:g}'}. "
            'Balance the velocities, or give one boundary type = "outflow".'
        )

    def impose(self, velocity: Floats, values: Floats) -> Floats:
        """Set the constrained parts of a velocity vector, in place, and return it."""
        nodal = velocity[: 2 * (self.nodes[-1] + 1 if len(self.nodes) else 0)].reshape(-1, 2)
        along = np.einsum("ni,ni->n", nodal[self.nodes], self.tangents)
        nodal[self.nodes] = values + along[:, None] * self.tangents
        return velocity
