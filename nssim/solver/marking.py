"""Choosing the cells to split, and the order."""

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
"""Of a steady flow's first round, which only has to show where the flow is."""

HIGHEST_ORDER = 8
"""The degree of the curves."""

_ORDERS = ((3e-2, 3), (4e-3, 4), (3e-5, 5), (3e-7, 6), (3e-9, 7), (0.0, 8))
"""The order that is cheapest from each accuracy up."""

_BULGES = ((200.0, 2), (50.0, 3), (10.0, 4), (1.0, 5))
"""Round-off bounds the order of a curved cell that bulges by so many times its thickness."""

_ORDER_WITH_PLUGS = 4
"""The shear rate has a kink at the edge of a plug."""

_BULK = 0.95
"""The share of the squared error whose cells are split in one round, at the most."""

_TIED = 0.99
"""Cells whose errors differ by less than this are split alike, which keeps a symmetry."""

_CORNER_SPLITS = 3
"""How often the cells at a singular vertex may be split again before the next solve."""

_CORNER_GAIN = 4.0
"""Each such split divides their squared error by at least this."""


def best_order(accuracy: float) -> int:
    return next(order for least, order in _ORDERS if accuracy >= least)


def highest_order(mesh: Mesh, flow: Flow | None = None) -> int:
    """That the thin curved cells of a mesh can bear, and that is of use in a flow."""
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


def threshold(squares: Floats, aim: float) -> float:
    """The least squared error of the cells to split, so that the others hold at most `aim`^2 or,
    if that is far off, a small share of the whole."""
    rising = np.sort(squares)
    spared = np.searchsorted(np.cumsum(rising), max(aim**2, (1 - _BULK) * rising.sum()))
    return float(rising[min(spared, len(rising) - 1)]) * _TIED


def periodic_twins(mesh: Mesh, flow: Flow) -> Ints:
    """(n, 2) the edges that are images of each other."""
    pairs = [
        twin_edges(mesh, name, condition.partner)
        for name, condition in flow.conditions.items()
        if isinstance(condition, Periodic) and name < condition.partner
    ]
    return np.concatenate([np.empty((0, 2), dtype=np.int64), *pairs])


def touching(mesh: Mesh, points: Ints) -> Bools:
    """(cells,) whether each has one of the points as a vertex."""
    return np.logical_or.reduceat(np.isin(mesh.vertices, points), mesh.offsets[:-1])


def refined(
    tree: RefinementTree,
    flow: Flow,
    excess: Floats,
    singular_points: Ints,
    roughness: Roughness | None = None,
) -> RefinementTree:
    """Split the cells whose `excess`, their squared error over the `threshold`, is 1 or more.

    A cell that was merged gets its children back.
    """
    places = tree.places(tree.leaves, tree.cut)
    in_use = tree.cut[places] == tree.leaves
    of_leaves = roughness and (lambda cells, vectors: roughness(places[cells], vectors))
    points = tree.nodes[singular_points]
    grown = tree.grown(_split(tree.finest, flow, excess[places] * in_use, points, of_leaves))
    if not tree.is_merged:
        return grown
    cut = grown.opened(tree.cut, np.concatenate([tree.cut[excess >= 1], tree.leaves[in_use]]))
    return grown.using(cut, periodic_twins(grown.finest, flow))


def _split(
    mesh: Mesh, flow: Flow, excess: Floats, singular_points: Ints, roughness: Roughness | None
) -> Refinement:
    """The error falls slowly towards a singular vertex, so cells there may split several times."""
    parents = np.arange(mesh.cells)
    marked = excess >= 1
    for split in range(1, _CORNER_SPLITS + 2):
        mesh, origins = refine(
            mesh, marked, periodic_twins(mesh, flow), roughness if split == 1 else None
        )
        parents = parents[origins]
        marked = touching(mesh, singular_points) & (excess[parents] >= 4 * _CORNER_GAIN**split)
        if roughness:  # A cell that was only halved has a layer, and no singular vertex.
            marked &= np.bincount(parents)[parents] > 2
        if not marked.any():
            break
    return Refinement(mesh, parents)
