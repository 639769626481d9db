"""Walking along the boundary of a mesh, with the fluid on the left."""

from functools import cached_property

import numpy as np

from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Floats, Ints
from nssim.support.numerics.interval import gauss

SMOOTH_TURN = np.radians(35)
"""A boundary that turns by more than this at a vertex has a corner there."""

_ENDS = np.array([0.0, 1.0])


class BoundaryWalk:
    """The boundary edges of a mesh in their order. Arrays on (edges,) hold -1 for inner edges."""

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh

    def _neighbours(self, end: int) -> Ints:
        """(edges,) the boundary edge that meets each one at its start (0) or its end (1)."""
        mesh = self.mesh
        ends = mesh.edges[mesh.boundary_edges]
        edge_at = np.full(len(mesh.points), -1)
        edge_at[ends[:, 1 - end]] = mesh.boundary_edges
        found = np.full(len(mesh.edges), -1)
        found[mesh.boundary_edges] = edge_at[ends[:, end]]
        return found

    @cached_property
    def following(self) -> Ints:
        return self._neighbours(1)

    @cached_property
    def preceding(self) -> Ints:
        return self._neighbours(0)

    def turns(self, edges: Ints) -> Floats:
        """The angle by which the boundary turns left at the end of each edge."""
        before = self.mesh.normals_on(edges, _ENDS)[:, 1] @ [1, 1j]
        after = self.mesh.normals_on(self.following[edges], _ENDS)[:, 0] @ [1, 1j]
        return np.angle(after / before)

    def lengths(self, edges: Ints) -> Floats:
        """The arc length of each edge."""
        fractions, weights = gauss(12)
        return np.linalg.norm(self.mesh.normals_on(edges, fractions), axis=2) @ weights

    def runs(self, edges: Ints, *, break_at_corners: bool = False) -> list[Ints]:
        """The connected runs of `edges`, each as positions in `edges` from its start to its end."""
        position = np.full(len(self.mesh.edges), -1)
        position[edges] = np.arange(len(edges))
        following = position[self.following[edges]]
        if break_at_corners:
            following[np.abs(self.turns(edges)) > SMOOTH_TURN] = -1
        open_starts = np.setdiff1d(np.arange(len(edges)), following)
        x, y = self.mesh.points[self.mesh.edges[edges, 0]].T
        loop_starts = np.lexsort((y, x))
        successors = following.tolist()
        visited = [False] * len(edges)
        runs = []
        for at in [*open_starts.tolist(), *loop_starts.tolist()]:
            run = []
            while at >= 0 and not visited[at]:
                visited[at] = True
                run.append(at)
                at = successors[at]
            if run:
                runs.append(np.array(run))
        return runs

    def is_loop(self, run: Ints) -> bool:
        """Whether these edges, in order, end where they begin."""
        return bool(self.following[run[-1]] == run[0])
