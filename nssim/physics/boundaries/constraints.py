"""Prescribed velocities, slip and periodic sides: the free unknowns, and the others' values."""

import numpy as np

from nssim.mesh.boundary import SMOOTH_TURN
from nssim.physics.boundaries.boundary import Boundary, Patch
from nssim.physics.boundaries.fluxes import BoundarySample, PrescribedFlux
from nssim.support.arrays import Floats, Ints
from nssim.support.errors import InputError
from nssim.support.numerics.interval import lobatto
from nssim.vem.polynomials import dimension

_IMBALANCE = 1e-4
"""The share of the through-flow by which data on a closed domain may miss the balance."""

_ROUNDED_SIDES = 1e-6
"""The share of a wall's own speed that may cross it because its nodes were saved to few digits."""

_SAME_SPEED = 1 + 1e-9


class Imbalance(InputError):
    """Raised when the flow into a closed domain is not the flow out. `names` are its patches."""

    def __init__(self, names: list[str], inflow: float, outflow: float, time: float | None) -> None:
        when = "" if time is None else f" at t = {time:g}"
        super().__init__(
            f"the domain is closed, but the inflow is {inflow:.6g} and the outflow is "
            f'{outflow:.6g}{when}. Balance the velocities, or give one boundary type = "outflow".'
        )
        self.names = names


def _concatenated(patches: list[Patch], name: str, *shape: int) -> Floats:
    """An attribute of all the patches, edge after edge."""
    nothing = np.empty((0, *shape), dtype=np.int64)
    return np.concatenate([nothing, *(getattr(patch, name) for patch in patches)])


class Constraints:
    """The essential boundary conditions of the velocity: its constrained nodes and their values.

    The velocity at each of `nodes` is `values(time)`, plus a multiple of its `tangents`.

    Each edge carries exactly the flux of its data. Where two velocities meet, the slower one holds.
    Slip edges that meet at a corner hold the fluid at rest there. A periodic image of a node is
    not among `nodes`, and copies its original.

    Args:
        strict: refuse unbalanced data, which a coarse copy of a checked flow need not do.
    """

    def __init__(self, boundary: Boundary, *, strict: bool = True) -> None:
        self._boundary = boundary
        self._strict = strict
        self._given = boundary.prescribing("velocity")
        self._data = [PrescribedFlux(patch) for patch in self._given]
        self.steady = all(patch.condition.steady for patch in self._given)

        patches = self._given + boundary.prescribing("normal")
        count = boundary.order + 1
        nodes = boundary.originals[_concatenated(patches, "nodes", count)]
        duct_ends = [
            (boundary.originals[patch.nodes[rows].ravel()], direction)
            for patch in boundary.patches
            for rows, direction in patch.condition.flow_directions(patch)
        ]
        self.nodes = np.unique(
            np.concatenate([nodes.ravel(), *(duct_nodes for duct_nodes, _ in duct_ends)])
        )
        self._slots = np.searchsorted(self.nodes, nodes)
        self._given_edges = sum(len(patch.edges) for patch in self._given)
        self._normals = _concatenated(patches, "normals", count, 2)
        self._flux_weights = _concatenated(patches, "flux_weights", count, 2)
        is_on_axis = _concatenated(patches, "weights", count) == 0
        self._on_axis = self._slots[is_on_axis], boundary.axis.radial
        facing = _concatenated(patches, "lengths", count)[..., None] * self._normals
        self.tangents = self._find_tangents(
            np.where(is_on_axis[..., None], facing, self._flux_weights)
        )
        for duct_nodes, direction in duct_ends:
            self.tangents[np.searchsorted(self.nodes, np.setdiff1d(duct_nodes, nodes))] = direction

        self._images = np.flatnonzero(boundary.originals != np.arange(boundary.node_count))
        fractions = lobatto(boundary.order)[0]
        bubble = fractions * (1 - fractions)
        bubble_fluxes = np.vecdot(self._flux_weights, self._normals) @ bubble
        shapes = bubble / np.where(bubble_fluxes > 0, bubble_fluxes, np.inf)[:, None]
        self._unit_flux = shapes[..., None] * self._normals
        self._latest: tuple[float, Floats] | None = None
        cells = boundary.mesh.cells_at(_concatenated(patches, "edges"))
        self._closed = [np.isin(cells, basin) for basin in boundary.closed_basins]
        self._dry = self._dry_entries()

    def _dry_entries(self) -> Ints:
        """The entries of a velocity vector that lie in solids."""
        boundary = self._boundary
        if boundary.is_wet.all():
            return np.empty(0, dtype=np.int64)
        dry = ~boundary.is_wet
        counts = dimension(boundary.order - 3), dimension(boundary.order - 1) - 1
        inner = np.flatnonzero(np.concatenate([dry.repeat(count) for count in counts]))
        nodes = boundary.nodes_of(dry)
        return np.concatenate([2 * nodes, 2 * nodes + 1, 2 * boundary.node_count + inner])

    def _find_tangents(self, facing: Floats) -> Floats:
        """(nodes, 2) unit tangents where the fluid slides, else zero.

        `facing` are the normals, weighted so that the fluxes through both edges at a bend cancel.
        """
        slip = slice(self._given_edges, None)
        slots = self._slots[slip]
        normals = np.zeros((len(self.nodes), 2))
        np.add.at(normals, slots, facing[slip])
        normals[self._on_axis[0]] = np.eye(2)[self._on_axis[1]]
        lengths = np.hypot(*normals.T)
        normals /= np.where(lengths > 0, lengths, 1.0)[:, None]

        units = np.zeros_like(normals)
        np.add.at(units, slots, self._normals[slip])
        meeting = np.bincount(slots.ravel(), minlength=len(normals))
        gentle = (units**2).sum(axis=1) > 2 + 2 * np.cos(SMOOTH_TURN)
        sliding = (meeting == 1) | ((meeting == 2) & gentle)
        sliding[self._slots[: self._given_edges]] = False
        return np.column_stack([-normals[:, 1], normals[:, 0]]) * sliding[:, None]

    def free_unknowns(self, size: int, candidates: int) -> tuple[Ints, Floats]:
        """For each entry of a velocity vector, the free unknown that it follows (or -1), and the
        factor with which it does. Only the first `candidates` of the `size` entries may be free."""
        is_free = np.arange(size) < candidates
        is_free[2 * self.nodes] = self.tangents.any(axis=1)
        is_free[2 * self.nodes + 1] = False
        is_free[2 * self._images] = is_free[2 * self._images + 1] = False
        is_free[self._dry] = False
        unknown = np.where(is_free, np.cumsum(is_free) - 1, -1)
        unknown[2 * self.nodes + 1] = unknown[2 * self.nodes]
        weight = np.ones(size)
        weight[2 * self.nodes], weight[2 * self.nodes + 1] = self.tangents.T
        self._copy_to_images(unknown)
        self._copy_to_images(weight)
        return unknown, np.where(unknown >= 0, weight, 0.0)

    def _nodal(self, velocity: Floats) -> Floats:
        return velocity[: 2 * self._boundary.node_count].reshape(-1, 2)

    def _copy_to_images(self, velocity: Floats) -> None:
        if len(self._images):
            nodal = self._nodal(velocity)
            nodal[self._images] = nodal[self._boundary.originals[self._images]]

    def values(self, time: float) -> Floats:
        """(nodes, 2) the prescribed velocity at `nodes`."""
        if self._latest is None or not (self.steady or self._latest[0] == time):
            self._latest = time, self._evaluate(time)
        return self._latest[1]

    def _evaluate(self, time: float) -> Floats:
        values = np.zeros((len(self.nodes), 2))
        if not self._given:
            return values
        samples = [data(time) for data in self._data]
        nodal = np.concatenate([sample.nodal for sample in samples])
        fluxes = np.zeros(len(self._slots))
        fluxes[: len(nodal)] = np.concatenate([sample.fluxes for sample in samples])
        for in_basin in self._closed:
            part = fluxes * in_basin
            if self._strict:
                self._refuse_imbalance(time, samples, part)
            fluxes -= part.sum() * np.abs(part) / (np.abs(part).sum() or 1.0)

        values[self._slots[: len(nodal), 1:-1]] = nodal[:, 1:-1]
        self._set_vertices(values, nodal)
        values[self._on_axis] = 0.0
        nodal_fluxes = np.vecdot(values[self._slots], self._flux_weights).sum(axis=1)
        values[self._slots[:, 1:-1]] += (fluxes - nodal_fluxes)[:, None, None] * self._unit_flux[
            :, 1:-1
        ]
        return values

    def _set_vertices(self, values: Floats, nodal: Floats) -> None:
        """Gives each vertex the slowest velocity that meets there, or the mean of a tie."""
        vertices = self._slots[: len(nodal), [0, -1]].ravel()
        candidates = nodal[:, [0, -1]].reshape(-1, 2)
        speeds = np.hypot(*candidates.T)
        slowest = np.full(len(values), np.inf)
        np.minimum.at(slowest, vertices, speeds)
        wins = speeds <= slowest[vertices] * _SAME_SPEED
        winners = np.bincount(vertices[wins], minlength=len(values))
        np.add.at(values, vertices[wins], candidates[wins] / winners[vertices[wins], None])

    def _refuse_imbalance(self, time: float, samples: list[BoundarySample], fluxes: Floats) -> None:
        """Raise, unless the errors of quadrature and of the mesh explain the net flux."""
        inflow = abs(fluxes[fluxes < 0].sum())
        outflow = fluxes[fluxes > 0].sum()
        explained = _IMBALANCE * (inflow + outflow) / 2
        explained += sum(
            sample.uncertainty + _ROUNDED_SIDES * sample.speed_integral for sample in samples
        )
        if abs(outflow - inflow) > explained:
            parts = np.split(fluxes, np.cumsum([len(patch.edges) for patch in self._given]))
            names = [
                patch.name for patch, part in zip(self._given, parts, strict=False) if part.any()
            ]
            raise Imbalance(names, inflow, outflow, None if self.steady else time)

    def impose(self, velocity: Floats, values: Floats) -> Floats:
        """A copy of a velocity vector with its constrained parts set."""
        velocity = velocity.copy()
        velocity[self._dry] = 0.0
        nodal = self._nodal(velocity)
        along = np.vecdot(nodal[self.nodes], self.tangents)
        nodal[self.nodes] = values + along[:, None] * self.tangents
        self._copy_to_images(velocity)
        return velocity
