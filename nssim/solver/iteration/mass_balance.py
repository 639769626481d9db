"""Removes the divergence that a factor in single precision leaves in a correction."""

import numpy as np

from nssim.physics.equations import Equations
from nssim.support.arrays import Floats, Ints
from nssim.support.jit.compiled import kernel
from nssim.support.numerics.graphs import spanning_forest


@kernel
def _pass_to_parents(
    cells: Ints, parents: Ints, nodes: Ints, shapes: Floats, deficits: Floats, nodal: Floats
) -> None:
    for row in range(len(cells) - 1, -1, -1):
        flux = deficits[cells[row]]
        deficits[parents[row]] += flux
        for place in range(nodes.shape[1]):
            for component in range(2):
                nodal[nodes[row, place], component] += flux * shapes[row, place, component]


class MassBalance:
    """Restores each cell's mass balance in a correction of the velocity.

    Each cell passes its deficit of flux to a neighbour, along a tree that ends in the open
    boundaries. The change is about 1e-10 of the velocity. Left alone, the deficits would make or
    destroy as much of each scalar in every step.
    """

    def __init__(self, equations: Equations) -> None:
        self._space = space = equations.space
        boundary, mesh = equations.boundary, space.mesh
        outside = mesh.cells
        left, right = mesh.cells_beside(outside)
        right[boundary.twins[:, 0]] = left[boundary.twins[:, 1]]
        passable = np.union1d(boundary.wetted(np.flatnonzero(right < outside)), boundary.open_edges)
        left, right = left[passable], right[passable]
        roots = np.array([outside, *(cells[0] for cells in boundary.closed_basins)])
        order, parents = spanning_forest(outside + 1, left, right, roots)
        self._cells = order[parents[order] != order]
        self._parents = parents[self._cells]

        parent_edges = np.empty(outside + 1, dtype=np.int64)
        for here, there in (left, right), (right, left):
            leads_up = parents[here] == there
            parent_edges[here[leads_up]] = passable[leads_up]
        edges = parent_edges[self._cells]
        outward = np.where(mesh.cells_at(edges) == self._cells, 1.0, -1.0)
        nodal = np.zeros((space.node_count, 2))
        space.add_fluxes(nodal, edges, outward)
        self._nodes = space.edge_nodes[edges, 1:-1].copy()
        self._shapes = nodal[self._nodes]
        images = np.full(len(mesh.edges), -1)
        images[boundary.twins[:, 0]] = boundary.twins[:, 1]
        self._periodic = space.edge_nodes[images[edges][images[edges] >= 0], ::-1]
        self._originals = space.edge_nodes[edges[images[edges] >= 0]]

    def enforce(self, step: Floats, outflows: Floats) -> None:
        """Change a velocity's correction in place, so that it has these (cells,) `outflows`."""
        deficits = np.append(outflows - self._space.divergence_matrix @ step, 0.0)
        nodal = self._space.nodal(step)
        _pass_to_parents(self._cells, self._parents, self._nodes, self._shapes, deficits, nodal)
        nodal[self._periodic] = nodal[self._originals]
