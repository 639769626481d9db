"""Refines a mesh by splitting cells. A hanging node is one more vertex of the unsplit cell.

Everything follows from the geometry, so a mesh that was stored and read refines to the same bits.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nssim.mesh.folds import folded_cells
from nssim.mesh.polygons import Mesh
from nssim.mesh.refine.centre_cuts import central_cuts
from nssim.mesh.refine.layer_cuts import Roughness, halving_cuts
from nssim.mesh.refine.sides import OriginalSides
from nssim.mesh.refine.split import Cuts, Split, split
from nssim.mesh.refine.straight_cuts import bisecting_cuts
from nssim.mesh.regions import inherited_regions
from nssim.mesh.seams import seam_edges
from nssim.support.arrays import Bools, Ints

__all__ = ["Refinement", "refine", "unbalanced_cells"]

_MOST_HANGING = 2
"""The most hanging nodes on a side. Neighbours then differ in size by a factor of 4 at most."""

_LARGEST_SHARE = 0.6
"""A child with more than this share of a marked cell's area is split again."""

_THINNEST_IN_ULPS = 2**16
"""A cell stays whole if it is thinner than this many steps between floating-point numbers."""

_MOST_PASSES = 40
"""Balancing goes one level of size further with each pass, and there are no more levels."""


class Refinement(NamedTuple):
    """A finer mesh, and the parent of each of its cells.

    The old nodes keep their numbers, and `parents` is sorted.
    """

    mesh: Mesh
    parents: Ints


def refine(
    mesh: Mesh, marked: Ints | Bools, twins: Ints | None = None, roughness: Roughness | None = None
) -> Refinement:
    """Split the marked cells, and neighbours that would collect too many hanging nodes.

    A cell becomes quadrangles that meet at its centre, one at each corner. If it is not convex,
    it is cut in two instead, until no piece is large. Children lie in the regions of their parent,
    and the two sides of a seam are split alike.

    Args:
        mesh: its given curves are refined, also if it comes from `at_order`.
        marked: cell numbers, or a mask.
        twins: (n, 2) boundary edges that are periodic images of each other, and are split alike.
        roughness: lets a marked quadrangle be cut in two along a layer.
    """
    mesh = mesh.as_given()
    pending = np.unique(np.arange(mesh.cells)[marked]) if len(marked) else np.arange(0)
    twin_ends = np.empty((0, 2, 2), dtype=np.int64) if twins is None else mesh.edges[twins]
    twin_ends = np.concatenate([twin_ends, mesh.edges[seam_edges(mesh)]])
    regions = mesh.regions
    largest = np.full(mesh.cells, np.inf)
    largest[pending] = _LARGEST_SHARE * mesh.areas[pending]
    old_nodes = len(mesh.points)
    parents = np.arange(mesh.cells)
    for _ in range(_MOST_PASSES):
        resolution = np.spacing(np.abs(mesh.centroids[pending]).max(axis=1))
        pending = pending[mesh.thicknesses[pending] > _THINNEST_IN_ULPS * resolution]
        if not len(pending):
            break
        before = mesh
        mesh, origins, twin_ends = _split_once(mesh, pending, twin_ends, roughness)
        roughness = None  # It is defined only on the cells of the given mesh.
        parents = parents[origins]
        was_cut = np.bincount(origins)[origins] > 1
        changed = np.flatnonzero(was_cut | (mesh.sides != before.sides[origins]))
        too_large = changed[mesh.areas[changed] > largest[parents[changed]]]
        # At a low order, the halves of a curve and the whole curve opposite may cross.
        folded = folded_cells(mesh, changed[mesh.curved_cells[changed]])
        pending = np.unique(
            np.concatenate([too_large, folded, unbalanced_cells(mesh, changed, old_nodes)])
        )
    if regions and len(parents) > len(largest):
        mesh = replace(mesh, regions=inherited_regions(regions, parents))
    return Refinement(mesh, parents)


def _split_once(mesh: Mesh, cells: Ints, twin_ends: Ints, roughness: Roughness | None) -> Split:
    sides = OriginalSides(mesh, cells)
    cuts = central_cuts(sides)
    if roughness:
        halves = halving_cuts(sides, roughness)
        cuts = Cuts.joined(cuts.take(~np.isin(cuts.cells, halves.cells)), halves)
    uncut = np.setdiff1d(cells, cuts.cells)
    bisections = bisecting_cuts(mesh, uncut)
    result = split(mesh, Cuts.joined(cuts, bisections), twin_ends)
    children = np.flatnonzero(np.isin(result.parents, cuts.cells[mesh.curved_cells[cuts.cells]]))
    failed = np.unique(result.parents[folded_cells(result.mesh, children)])
    if not len(failed):
        return result
    kept = cuts.take(~np.isin(cuts.cells, failed))
    return split(mesh, Cuts.joined(kept, bisections, bisecting_cuts(mesh, failed)), twin_ends)


def unbalanced_cells(mesh: Mesh, cells: Ints, old_nodes: int) -> Ints:
    """The cells among `cells` with too many hanging nodes on a side, one of them new."""
    if not len(cells):
        return cells
    sides = OriginalSides(mesh, cells)
    new = mesh.vertices[sides.corners] >= old_nodes
    new[sides.firsts] = False
    too_many = (sides.sizes - 1 > _MOST_HANGING) & np.logical_or.reduceat(new, sides.firsts)
    return sides.cells[too_many]
