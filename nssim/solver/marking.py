"""Marking the cells to refine, splitting them, and choosing the polynomial order."""

import numpy as np

from nssim.mesh.periodic import twin_edges
from nssim.mesh.polygons import Mesh
from nssim.mesh.refine import Refinement, refine
from nssim.mesh.refine.layer_cuts import Roughness
from nssim.mesh.refine.tree import RefinementTree
from nssim.physics.conditions import Periodic
from nssim.physics.flow import Flow
from nssim.support.arrays import Bools, Floats, Ints

FIRST_ORDER = 3
"""The order of a steady flow's first round, which only has to show where the flow is."""

HIGHEST_ORDER = 8
"""The degree of the mesh's curved edges, beyond which a higher order gains nothing."""

_ORDERS = ((3e-2, 3), (4e-3, 4), (3e-5, 5), (3e-7, 6), (3e-9, 7), (0.0, 8))
"""Pairs of an accuracy and the order that is cheapest for it and for looser ones."""

_BULGES = ((200.0, 2), (50.0, 3), (10.0, 4), (1.0, 5))
"""Pairs of a curved cell's bulge over its thickness, and the order that round-off then allows."""

_ORDER_WITH_PLUGS = 4
"""The highest useful order with a yield stress: the shear rate has a kink at a plug's edge."""

_BULK = 0.95
"""The share of the squared error whose cells are split in one round, at the most."""

_TIED = 0.99
"""Cells with this share of the least marked squared error are marked too, to keep a symmetry."""

_CORNER_SPLITS = 3
"""How often the cells at a singular vertex may be split again before the next solve."""

_CORNER_GAIN = 4.0
"""Each such split divides their squared error by at least this."""


def best_order(accuracy: float) -> int:
    return next(order for least, order in _ORDERS if accuracy >= least)


def highest_order(mesh: Mesh, flow: Flow | None = None) -> int:
    """The highest order that the mesh's thin curved cells allow, and that is of use in the flow."""
    if flow and flow.has_yield_stress:
        return min(highest_order(mesh), _ORDER_WITH_PLUGS)
    corners = np.flatnonzero(mesh.curve_of[mesh.corner_edge] >= 0)
    bends = np.linalg.norm(mesh.bends, axis=2).max(axis=1, initial=0.0)
    bulges = (
        bends[mesh.curve_of[mesh.corner_edge[corners]]]
        / mesh.thicknesses[mesh.corner_cell[corners]]
    )
    worst = bulges.max(initial=0.0)
    return next((order for least, order in _BULGES if worst > least), HIGHEST_ORDER)


def marking_threshold(squares: Floats, aim: float) -> float:
    """The squared error from which a cell is marked, given the (cells,) squared errors.

    This is bulk (Dörfler) marking: the unmarked cells hold at most `aim`^2 or, if that is far
    off, a small share of the total.
    """
    rising = np.sort(squares)
    spared = np.searchsorted(np.cumsum(rising), max(aim**2, (1 - _BULK) * rising.sum()))
    return float(rising[min(spared, len(rising) - 1)]) * _TIED


def periodic_twins(mesh: Mesh, flow: Flow) -> Ints:
    """(n, 2) the pairs of edges that are periodic images of each other."""
    pairs = [
        twin_edges(mesh, name, condition.partner)
        for name, condition in flow.conditions.items()
        if isinstance(condition, Periodic) and name < condition.partner
    ]
    return np.concatenate([np.empty((0, 2), dtype=np.int64), *pairs])


def cells_touching(mesh: Mesh, points: Ints) -> Bools:
    """(cells,) whether a cell has one of the points as a vertex."""
    return np.logical_or.reduceat(np.isin(mesh.vertices, points), mesh.offsets[:-1])


def refine_marked(
    tree: RefinementTree,
    flow: Flow,
    ratios: Floats,
    singular_points: Ints,
    roughness: Roughness | None = None,
) -> RefinementTree:
    """Split the cells whose `ratios`, their squared errors over the threshold, are 1 or more.

    A cell that was merged gets its children back.
    """
    places = tree.containing_cells(tree.leaves, tree.cut)
    in_use = tree.cut[places] == tree.leaves
    leaf_roughness = roughness and (lambda cells, vectors: roughness(places[cells], vectors))
    points = tree.nodes[singular_points]
    grown = tree.with_refinement(
        _split(tree.finest, flow, ratios[places] * in_use, points, leaf_roughness)
    )
    if not tree.is_merged:
        return grown
    cut = grown.cut_with_children(
        tree.cut, np.concatenate([tree.cut[ratios >= 1], tree.leaves[in_use]])
    )
    return grown.with_cut(cut, periodic_twins(grown.finest, flow))


def _split(
    mesh: Mesh, flow: Flow, ratios: Floats, singular_points: Ints, roughness: Roughness | None
) -> Refinement:
    """Split the marked cells; at a singular vertex, where the error falls slowly, repeatedly."""
    parents = np.arange(mesh.cells)
    marked = ratios >= 1
    for split in range(1, _CORNER_SPLITS + 2):
        mesh, origins = refine(
            mesh, marked, periodic_twins(mesh, flow), roughness if split == 1 else None
        )
        parents = parents[origins]
        marked = cells_touching(mesh, singular_points) & (
            ratios[parents] >= 4 * _CORNER_GAIN**split
        )
        if roughness:  # A cell that was only halved has a layer, and no singular vertex.
            marked &= np.bincount(parents)[parents] > 2
        if not marked.any():
            break
    return Refinement(mesh, parents)
