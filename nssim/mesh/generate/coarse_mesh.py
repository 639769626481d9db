"""A coarser mesh of the domain of a given one."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from nssim.mesh.generate.cells.boundary import BoundaryPolygons, Frame, Knots
from nssim.mesh.generate.cells.diagram import DegenerateCells
from nssim.mesh.generate.cells.lloyd import relax_seeds
from nssim.mesh.generate.cells.tessellation import tessellate
from nssim.mesh.generate.plane import Points, as_points, cross, cycles, hilbert_order, successors
from nssim.mesh.generate.shapes.periodic_pieces import with_twins
from nssim.mesh.generate.shapes.pieces import KNOT_TURN, Contour, Piece
from nssim.mesh.generate.wall_layers.fronts import Front
from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Bools, Floats, Ints, ranges
from nssim.support.errors import InputError
from nssim.support.numerics.interval import lagrange, lobatto

_LLOYD_STEPS = 6

_SMOOTH_JOINT = np.radians(5)
"""Curved edges that meet at a smaller angle are taken for one curve."""


def coarsen(mesh: Mesh, factor: float, periodic: Sequence[tuple[str, str]] = ()) -> Mesh | None:
    """About `factor` times fewer Voronoi cells, with the labels, curves and grading of `mesh`.

    The `periodic` pairs of sides get matching nodes. The result is None if the boundary touches
    itself, as it does along a wall of no thickness.
    """
    boundary = _boundary(mesh, periodic)
    if boundary is None:
        return None
    centroids = boundary.frame.normalised(as_points(mesh.centroids))
    widths = np.sqrt(mesh.areas * factor) / boundary.frame.extent
    random = np.random.default_rng(0)
    # The centroids of a grid lie on common circles, so they have no unique triangulation.
    centroids += 1e-3 * widths * np.exp(2j * np.pi * random.random(mesh.cells))
    order = hilbert_order(centroids)
    if (inside := boundary.contains(centroids[order])).any():
        order = order[inside]
    count = min(max(1, round(mesh.cells / factor)), len(order))
    starts = np.arange(count) * len(order) // count
    runs = np.diff(starts, append=len(order))
    seeds = centroids[order[starts + runs // 2]]
    widths = np.add.reduceat(widths[order], starts) / runs
    try:
        seeds = relax_seeds(
            boundary, seeds, boundary.contains(seeds), lambda _: widths, _LLOYD_STEPS
        )
        coarse = tessellate(Front.bare(boundary), seeds, widths, None, random).mesh
    except DegenerateCells:
        return None
    return replace(coarse, aliases=mesh.aliases)


def _boundary(mesh: Mesh, periodic: Sequence[tuple[str, str]]) -> BoundaryPolygons | None:
    """The mesh's boundary without needless vertices, or None if it cannot be meshed again."""
    tails = mesh.edges[mesh.boundary_edges, 0]
    if len(np.unique(tails)) < len(tails):
        return None
    frame = Frame.around(as_points(mesh.points[tails]))
    try:
        contour = with_twins(_contour(mesh, frame, periodic), periodic)
    except InputError:
        return None
    knots = Knots.of(contour)
    if np.bincount(contour.loop[knots.piece]).min() < 3:
        return None
    boundary = BoundaryPolygons.through(frame, contour, knots)
    return boundary if boundary.shape.is_valid else None


def _loops(mesh: Mesh) -> tuple[Ints, Ints]:
    """The boundary edges in order, the outline first, and the loop of each."""
    edges = mesh.boundary_edges
    tail, head = mesh.edges[edges].T
    leaving = np.empty(len(mesh.points), dtype=np.int64)
    leaving[tail] = np.arange(len(tail))
    order, loop = cycles(leaving[head])
    loop = (loop - loop[mesh.points[tail, 0].argmin()]) % (loop.max() + 1)
    order = order[np.argsort(loop[order], kind="stable")]
    return edges[order], loop[order]


def _ends_a_piece(mesh: Mesh, frame: Frame, edges: Ints, following: Ints) -> Bools:
    """Marks the edges that end at a corner, or at a change between line and curve."""
    normals = as_points(mesh.normals_on(edges, np.array([0.0, 1.0]))) / frame.extent
    behind, ahead = normals[:, 1], normals[following, 0]
    noise = 1e-15 * (1 + abs(frame.centre) / frame.extent) * np.abs(ahead + behind)
    curved = mesh.curve_of[edges] >= 0
    allowed = np.where(curved, np.sin(_SMOOTH_JOINT), 1e-9) * np.abs(ahead * behind) + noise
    turns = (np.abs(cross(behind, ahead)) > allowed) | ((ahead * behind.conj()).real <= 0)
    return turns | (curved != curved[following])


def _contour(mesh: Mesh, frame: Frame, periodic: Sequence[tuple[str, str]]) -> Contour:
    edges, loop = _loops(mesh)
    following = successors(loop)
    position = np.empty(len(mesh.edges), dtype=np.int64)
    position[edges] = np.arange(len(edges))
    starts = np.zeros(len(edges), dtype=bool)
    starts[following[_ends_a_piece(mesh, frame, edges, following)]] = True
    for labelled in mesh.boundaries.values():
        starts[np.setxor1d(position[labelled], following[position[labelled]])] = True
    seamless = np.flatnonzero(np.bincount(loop, starts) == 0)
    starts[np.searchsorted(loop, seamless)] = True

    # The edges before the first start of a loop belong to its last piece.
    piece = np.cumsum(starts) - 1
    piece_loop = loop[starts]
    wrapped = (piece < 0) | (piece_loop[piece] != loop)
    piece[wrapped] = np.searchsorted(piece_loop, loop[wrapped], side="right") - 1
    order = np.lexsort((wrapped, piece))
    offsets = np.searchsorted(piece[order], np.arange(len(piece_loop) + 1))
    labels = {
        name: np.unique(piece[position[labelled]]) for name, labelled in mesh.boundaries.items()
    }
    paired = {int(n) for pair in periodic for name in pair for n in labels.get(name, ())}
    pieces = [
        _piece(mesh, edges[order[first:stop]], keeps_nodes=number in paired)
        for number, (first, stop) in enumerate(pairwise(offsets))
    ]
    return Contour(pieces, piece_loop, labels)


def _piece(mesh: Mesh, edges: Ints, *, keeps_nodes: bool) -> Piece:
    """The curve or line along consecutive edges. On request, a line has their nodes as knots."""
    start, end = as_points(mesh.points[[mesh.edges[edges[0], 0], mesh.edges[edges[-1], 1]]])
    is_curved = mesh.curve_of[edges[0]] >= 0
    if not (is_curved or keeps_nodes):
        return Piece("", start, end)
    covered = np.append(0, np.cumsum(np.hypot(*mesh.edge_normals[edges].T)))
    nodes = covered / covered[-1]
    if not is_curved:
        return Piece("", start, end, knots=nodes)
    degree = mesh.curves.degree
    arcs = as_points(mesh.points_on(edges, lobatto(degree)[0]))

    def path(parameters: Floats) -> Points:
        along = np.interp(parameters, nodes, np.arange(len(nodes)))
        edge = np.minimum(along.astype(np.int64), len(edges) - 1)
        offsets = arcs[edge] - arcs[edge, :1]
        return arcs[edge, 0] + (lagrange(degree, along - edge) * offsets).sum(axis=1)

    normals = as_points(mesh.normals_on(edges, np.linspace(0, 1, 5)))
    turns = np.abs(np.angle(normals[:, 1:] / normals[:, :-1])).sum(axis=1)
    counts = np.maximum(np.round(turns / KNOT_TURN), 2).astype(np.int64)
    steps = np.repeat(np.diff(nodes) / counts, counts)
    knots = np.repeat(nodes[:-1], counts) + steps * ranges(0 * counts, counts)
    return Piece("", start, end, path, np.append(knots, 1))
