"""The boundary of a mesh, divided among the conditions of a flow."""

from functools import cached_property

import numpy as np

from nssim.mesh.boundary import BoundaryWalk
from nssim.mesh.polygons import Mesh
from nssim.physics.conditions import Condition, OnAxis, Patch
from nssim.physics.flow import Flow
from nssim.physics.state import VELOCITY
from nssim.support.arrays import Bools, Floats, Ints
from nssim.support.numerics.graphs import connected_components
from nssim.vem.space import edge_nodes


class Boundary:
    """The edges round the fluid, with their conditions.

    Attributes:
        geometry: the mesh with its curves as they were given, on which data are evaluated.
        mesh: the mesh as a space of this order sees it.
        is_wet: (cells,) whether each has fluid.
        edges: the boundary edges of the cells with fluid.
        patches: in the order of their names, and then the axis and the unnamed rest.
        twins, all_twins: (n, 2) the edges that periodic conditions join: in the fluid, and in all.
        closed: no boundary is open, so the inflow must balance and the pressure has no level.
    """

    def __init__(self, mesh: Mesh, order: int, flow: Flow) -> None:
        self.geometry = mesh.as_given()
        self.mesh = mesh = mesh.at_order(order)
        self.order = order
        self.flow = flow
        self.outline = BoundaryWalk(self.geometry)
        self.edge_nodes = edge_nodes(mesh, order)
        self.node_count = len(mesh.points) + (order - 1) * len(mesh.edges)
        self.is_wet = flow.cells_of(VELOCITY, mesh)
        self.edges = self.wetted(mesh.boundary_edges)
        self.axis = flow.axis
        self.axis_edges = mesh.boundary_edges[flow.axis.contains_edges(mesh, mesh.boundary_edges)]
        self.patches = [
            Patch(self, name, edges, flow.conditions[name])
            for name in sorted(flow.conditions)
            if len(edges := self.wetted(np.setdiff1d(mesh.boundaries[name], self.axis_edges)))
        ]
        if len(edges := self.wetted(self.axis_edges)):
            self.patches.append(Patch(self, "", edges, OnAxis()))
        self._patch_of = np.full(len(mesh.edges), len(self.patches))
        for number, patch in enumerate(self.patches):
            self._patch_of[patch.edges] = number
        rest = self.edges[self._patch_of[self.edges] == len(self.patches)]
        if len(rest):
            self.patches.append(Patch(self, "", rest, flow.elsewhere))
        pairs = [condition.twins(mesh, name) for name, condition in sorted(flow.conditions.items())]
        self.all_twins = np.concatenate([np.empty((0, 2), dtype=np.int64), *pairs])
        self.twins = self.all_twins[self.is_wet[mesh.cells_at(self.all_twins[:, 0])]]
        self.closed = not any(patch.condition.is_open for patch in self.patches)

    def wetted(self, edges: Ints) -> Ints:
        """The boundary edges among `edges` whose cell has fluid."""
        return edges[self.is_wet[self.mesh.cells_at(edges)]]

    @cached_property
    def volumes(self) -> Floats:
        """(cells,) the volume of fluid in each."""
        return self.axis.volumes(self.mesh) * self.is_wet

    def bodies(self, twins: Ints) -> Ints:
        """(cells,) the number of each cell's connected body, when the edges `twins` are joined."""
        if not self.flow.solids:
            return np.zeros(self.mesh.cells, dtype=np.int64)
        pieces = self.mesh.pieces
        return connected_components(pieces.max() + 1, *pieces[self.mesh.cells_at(twins.T)])[pieces]

    @cached_property
    def closed_basins(self) -> list[Ints]:
        """The cells of each connected body of fluid that has no open boundary."""
        basins = self.bodies(self.twins)
        closed = np.setdiff1d(basins[self.is_wet], basins[self.mesh.cells_at(self.open_edges)])
        return [np.flatnonzero(basins == basin) for basin in closed]

    def condition_at(self, edge: int) -> Condition:
        return self.patches[self._patch_of[edge]].condition

    def is_impermeable(self, edge: int) -> bool:
        patch = self.patches[self._patch_of[edge]]
        return patch.condition.is_impermeable(patch, int(np.searchsorted(patch.edges, edge)))

    def prescribing(self, part: str) -> list[Patch]:
        """The patches whose `Condition.prescribes` is `part`."""
        return [patch for patch in self.patches if patch.condition.prescribes == part]

    @cached_property
    def open_edges(self) -> Ints:
        edges = [patch.edges for patch in self.patches if patch.condition.is_open]
        return np.concatenate([np.empty(0, dtype=np.int64), *edges])

    @cached_property
    def width(self) -> float:
        """The hydraulic diameter of the fluid, or of the domain if there is none."""
        mesh = self.mesh
        edges = self.edges if len(self.edges) else mesh.boundary_edges
        perimeter = np.hypot(*mesh.edge_normals[edges].T).sum()
        return float(4 * ((mesh.areas * self.is_wet).sum() or mesh.area) / perimeter)

    @cached_property
    def originals(self) -> Ints:
        """(nodes,) for each node the first of its periodic images, which may be itself."""
        return self.originals_across(self.twins)

    def originals_across(self, twins: Ints) -> Ints:
        """Like `originals`, for any (n, 2) pairs of edges that are joined."""
        if not len(twins):
            return np.arange(self.node_count)
        here = self.edge_nodes[twins[:, 0]].ravel()
        there = self.edge_nodes[twins[:, 1], ::-1].ravel()
        images = connected_components(self.node_count, here, there)
        return np.unique(images, return_index=True)[1][images]

    def nodes_of(self, cells: Bools) -> Ints:
        return np.unique(self.edge_nodes[self.mesh.corner_edge[cells[self.mesh.corner_cell]]])

    @cached_property
    def periodic_directions(self) -> Floats:
        """(2, 2) the projection onto the directions in which the flow repeats."""
        ends = self.mesh.points[self.mesh.edges[self.twins]]
        periods = (ends[:, 1, 1] - ends[:, 0, 0]) / self.mesh.extent
        sizes, directions = np.linalg.eigh(periods.T @ periods)
        spanned = directions[:, sizes > 1e-14 * max(len(periods), 1)]
        return spanned @ spanned.T
