"""The family tree of a refined mesh, along which cells can merge back into their parents."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from nssim.mesh.polygons import Mesh
from nssim.mesh.refine import Refinement, unbalanced_cells
from nssim.mesh.refine.merge import merge
from nssim.mesh.seams import seam_edges
from nssim.support.arrays import Bools, Ints


@dataclass(frozen=True, eq=False)
class RefinementTree:
    """The tree of every cell that a run has had, and the cells now in use.

    Its cells are called members, and are numbered in the order in which they were made.
    A set of members that covers the domain once is a cut, listed in the order of its mesh.
    Every cut's cells are unions of the finest mesh's.

    Attributes:
        finest, leaves: the mesh of the cells that were never split, and its cut.
        parents: (members,) the member that each was split from, or -1.
        root_nodes: the number of nodes in the first mesh.
        mesh, cut: the cells in use.
        nodes: for each node of `mesh`, its number in `finest`.
    """

    finest: Mesh
    leaves: Ints
    parents: Ints
    root_nodes: int
    mesh: Mesh
    cut: Ints
    nodes: Ints

    @classmethod
    def of(cls, mesh: Mesh) -> "RefinementTree":
        """The tree of a mesh that has not been refined."""
        cut, nodes = np.arange(mesh.cells), np.arange(len(mesh.points))
        return cls(mesh, cut, np.full(mesh.cells, -1), len(nodes), mesh, cut, nodes)

    @property
    def is_merged(self) -> bool:
        return len(self.cut) < len(self.leaves)

    @cached_property
    def _child_counts(self) -> Ints:
        return np.bincount(self.parents[self.parents >= 0], minlength=len(self.parents))

    def _marks(self, members: Ints) -> Bools:
        marks = np.zeros(len(self.parents), dtype=bool)
        marks[members] = True
        return marks

    def _ancestors(self, members: Ints, marks: Bools) -> Ints:
        """For each member, the first marked member on the way from itself to its root."""
        while not (arrived := marks[members]).all():
            members = np.where(arrived, members, self.parents[members])
        return members

    def _cut_at(self, marks: Bools) -> Ints:
        ancestors = self._ancestors(self.leaves, marks)
        return ancestors[np.diff(ancestors, prepend=-1) != 0]

    def containing_cells(self, fine: Ints, coarse: Ints) -> Ints:
        """For each cell of one cut, the cell of a coarser cut that it lies in."""
        ancestors = self._ancestors(fine, self._marks(coarse))
        return np.cumsum(np.diff(ancestors, prepend=-1) != 0) - 1

    def leaves_at(self, size: int) -> Ints:
        """The finest cut at the time when the tree had `size` members."""
        return self._cut_at(np.arange(len(self.parents)) < size)

    def cut_with_children(self, cut: Ints, members: Ints) -> Ints:
        """The cut with these members replaced by their children, if they have any."""
        return self._cut_at(self._marks(cut) | np.isin(self.parents, members))

    def families(self) -> Ints:
        """The members all of whose children are in use."""
        parents = self.parents[self.cut]
        counts = np.bincount(parents[parents >= 0], minlength=len(self.parents))
        return np.flatnonzero((counts > 0) & (counts == self._child_counts))

    def cut_with_parents(self, families: Ints) -> Ints:
        """The cut with some of the `families` in place of their children."""
        stay = self.cut[~np.isin(self.parents[self.cut], families)]
        return self._cut_at(self._marks(stay) | self._marks(families))

    def unmerged(self) -> "RefinementTree":
        nodes = np.arange(len(self.finest.points))
        return replace(self, mesh=self.finest, cut=self.leaves, nodes=nodes)

    def with_refinement(self, refinement: Refinement) -> "RefinementTree":
        """The tree after a refinement of the finest mesh, all of whose cells are then in use."""
        finest, places = refinement
        is_new = np.bincount(places)[places] > 1
        leaves = np.where(is_new, len(self.parents) + np.cumsum(is_new) - 1, self.leaves[places])
        parents = np.concatenate([self.parents, self.leaves[places[is_new]]])
        return replace(self, finest=finest, leaves=leaves, parents=parents).unmerged()

    def with_cut(self, cut: Ints, twins: Ints) -> "RefinementTree":
        """The tree with this cut in use, split again where a cell has too many hanging nodes.

        Args:
            twins: the periodic edges of the finest mesh, as for `refine`.
        """
        twins = np.concatenate([twins, seam_edges(self.finest)])
        while len(cut) < len(self.leaves):
            mesh, nodes = merge(
                self.finest, self.containing_cells(self.leaves, cut), self.root_nodes, twins
            )
            too_large = unbalanced_cells(
                mesh, np.flatnonzero(self._child_counts[cut]), self.root_nodes
            )
            if not len(too_large):
                return replace(self, mesh=mesh, cut=cut, nodes=nodes)
            cut = self.cut_with_children(cut, cut[too_large])
        return self.unmerged()
