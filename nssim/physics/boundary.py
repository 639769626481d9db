"""The boundary of a mesh, divided among the conditions of a flow."""

from functools import cached_property

import numpy as np

from nssim.mesh.boundary import Outline
from nssim.mesh.polygons import Mesh
from nssim.physics.conditions import Condition, Patch
from nssim.physics.flow import Flow
from nssim.support.arrays import Floats, Ints
from nssim.support.graphs import groups
from nssim.vem.space import edge_nodes


class Boundary:
    """Attributes:
    geometry: the mesh with its curves as they were given, on which data are evaluated.
    mesh: the mesh as a space of this order sees it.
    patches: in the order of their names, with the unnamed rest last.
    twins: (n, 2) the edges that periodic conditions join.
    closed: no boundary is open, so the inflow must balance and the pressure has no level.
    """

    def __init__(self, mesh: Mesh, order: int, flow: Flow) -> None:
        self.geometry = mesh.as_given()
        self.mesh = mesh = mesh.at_order(order)
        self.order = order
        self.flow = flow
        self.outline = Outline(self.geometry)
        self.edge_nodes = edge_nodes(mesh, order)
        self.node_count = len(mesh.points) + (order - 1) * len(mesh.edges)
        self.patches = [
            Patch(self, name, mesh.boundaries[name], flow.conditions[name])
            for name in sorted(flow.conditions)
        ]
        self._patch_of = np.full(len(mesh.edges), len(self.patches))
        for number, patch in enumerate(self.patches):
            self._patch_of[patch.edges] = number
        rest = mesh.boundary_edges[self._patch_of[mesh.boundary_edges] == len(self.patches)]
        if len(rest):
            self.patches.append(Patch(self, "", rest, flow.elsewhere))
        self.twins = np.concatenate([patch.condition.twins(patch) for patch in self.patches])
        self.closed = not any(patch.condition.is_open for patch in self.patches)

    def condition_at(self, edge: int) -> Condition:
        return self.patches[self._patch_of[edge]].condition

    def is_impermeable(self, edge: int) -> bool:
        patch = self.patches[self._patch_of[edge]]
        return patch.condition.is_impermeable(patch, int(np.searchsorted(patch.edges, edge)))

    def prescribing(self, what: str) -> list[Patch]:
        return [patch for patch in self.patches if patch.condition.prescribes == what]

    @cached_property
    def open_edges(self) -> Ints:
        edges = [patch.edges for patch in self.patches if patch.condition.is_open]
        return np.concatenate([np.empty(0, dtype=np.int64), *edges])

    @cached_property
    def width(self) -> float:
        """The hydraulic diameter of the domain."""
        perimeter = np.hypot(*self.mesh.edge_normals[self.mesh.boundary_edges].T).sum()
        return float(4 * self.mesh.area / perimeter)

    @cached_property
    def originals(self) -> Ints:
        """(nodes,) for each node the first of its periodic images, which may be itself."""
        return self.originals_among(self.edge_nodes, self.node_count)

    def originals_among(self, along_edges: Ints, count: int) -> Ints:
        """The same for any numbering of `count` values that lie (edges, n) along the edges."""
        if not len(self.twins):
            return np.arange(count)
        here = along_edges[self.twins[:, 0]].ravel()
        there = along_edges[self.twins[:, 1], ::-1].ravel()
        images = groups(count, here, there)
        return np.unique(images, return_index=True)[1][images]

    @cached_property
    def periodic_directions(self) -> Floats:
        """(2, 2) the projection onto the directions in which the flow repeats."""
        ends = self.mesh.points[self.mesh.edges[self.twins]]
        periods = (ends[:, 1, 1] - ends[:, 0, 0]) / self.mesh.extent
        sizes, directions = np.linalg.eigh(periods.T @ periods)
        spanned = directions[:, sizes > 1e-14 * max(len(periods), 1)]
        return spanned @ spanned.T
