"""The borders that a domain's boundary and the outlines of its regions make together."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nssim.mesh.generate.cells.boundary import Knots
from nssim.mesh.generate.domain import Domain
from nssim.mesh.generate.plane import Points, as_pairs, cross
from nssim.mesh.generate.shapes.cusps import straight_tips
from nssim.mesh.generate.shapes.intersections import (
    IntersectionFinder,
    project_onto,
    untangle_chords,
)
from nssim.mesh.generate.shapes.outlines import checked_circle, orient_loop
from nssim.mesh.generate.shapes.pieces import Contour, Piece, arc, part_of, polygon_of
from nssim.mesh.generate.subdomains.regions import Region, require_cells
from nssim.support.arrays import Floats, Ints, offsets_of
from nssim.support.errors import InputError, naming_file_in_errors
from nssim.support.numerics.graphs import connected_components

OUTSIDE, UNNAMED = -2, -1
"""The codes for a side of a border that is in no region: no cells, or cells without a name."""

_TOUCHING = 1e-4
"""Outlines that are closer than this share of the thinnest shape's thickness touch."""

_SMOOTH = 1e-3
"""A closed curve that turns by fewer radians than this where it starts has no corner there."""

LEAST_BULGE = 1e-3
"""A chord that is within this share of the tolerance of its curve is not halved again."""


class _Stretch(NamedTuple):
    """A part of a piece between two vertices. On a closed piece, `stop` may be beyond 1."""

    piece: int
    start: float
    stop: float
    tail: int
    head: int
    straight: bool = False


@dataclass(frozen=True)
class Arrangement:
    """A planar arrangement: borders that meet only at their ends, and what lies on each side.

    Attributes:
        borders: in the user's coordinates. One on the boundary has the cells on its left.
        ends: (borders, 2) the numbers of their vertices.
        sides: (borders, 2) on the left and the right: a place in `names`, UNNAMED or OUTSIDE.
        parent: (borders,) a number that a border shares with the chords that open its cusps.
        names: the regions' names.
        circles: for a border that is a whole circle, its normalised centre and radius.
        tolerance: the distance within which outlines touch, in the user's units.
    """

    borders: Sequence[Piece]
    ends: Ints
    sides: Ints
    parent: Ints
    names: Sequence[str]
    circles: dict[int, tuple[complex, float]]
    tolerance: float


def outline_of(region: Region) -> list[Piece]:
    """The checked loop of a region, anticlockwise."""
    with naming_file_in_errors(region.key):
        if region.size is not None and not 0 < region.size < np.inf:
            raise InputError(f"size is {region.size}. Give a positive, finite cell width.")
        if region.circle is not None:
            return [arc(region.name, *checked_circle(region.circle), 0, 360)]
        return orient_loop(region.pieces, clockwise=False)


def arrange_borders(
    domain: Domain, regions: Sequence[Region], loops: list[list[Piece]], slack: float
) -> Arrangement:
    """The regions, whose outlines are `loops`, clipped to the domain and laid on each other.

    Args:
        slack: a factor on the distance within which outlines touch.
    """
    first = len(domain.keys)
    contour = Contour(
        [*domain.contour.pieces, *(piece for loop in loops for piece in loop)],
        np.append(domain.contour.loop, first + np.arange(len(loops)).repeat([*map(len, loops)])),
        {},
        domain.contour.twins,
    )
    tolerance = slack * _tolerance(domain, regions, loops)
    finder = IntersectionFinder(contour, tolerance)
    vertices, piece_ends = _vertices(contour, finder, first, tolerance)
    stretches = _stretches(contour, finder, vertices, piece_ends)
    stretches, walks = _distinct_stretches(contour, stretches, tolerance)
    names = list(dict.fromkeys(region.name for region in regions))
    fillings = [
        UNNAMED,
        *[OUTSIDE] * (first - 1),
        *(names.index(region.name) for region in regions),
    ]
    sides = _side_fillings(_pieces(contour, stretches, vertices, tolerance), walks, fillings, first)
    require_cells(regions, [names[number] for number in np.unique(sides[sides >= 0])])

    parts = sides[:, 0] != sides[:, 1]
    stretches = [stretch for stretch, kept in zip(stretches, parts, strict=True) if kept]
    stretches, rows = _rejoin_stretches(contour, stretches)
    sides = sides[parts][rows]
    borders = [_piece_of(contour, stretch, vertices) for stretch in stretches]
    ends = np.array([(stretch.tail, stretch.head) for stretch in stretches])
    tips = straight_tips(borders, ends, sides[:, 1] == OUTSIDE, tolerance)
    stretches, parent, vertices = _with_tips(contour, stretches, tips, vertices)
    circles = dict(domain.circles)
    for loop, region in enumerate(regions, first):
        if region.circle is not None:
            x, y, radius = region.circle
            circles[loop] = domain.frame.normalised(complex(x, y)), radius / domain.frame.extent
    return Arrangement(
        _pieces(contour, stretches, vertices, tolerance),
        np.array([(stretch.tail, stretch.head) for stretch in stretches]),
        sides[parent],
        parent,
        names,
        {
            number: circles[loop]
            for number, stretch in enumerate(stretches)
            if (stretch.start, stretch.stop, stretch.straight) == (0, 1, False)
            and (loop := int(contour.loop[stretch.piece])) in circles
        },
        tolerance,
    )


def _tolerance(domain: Domain, regions: Sequence[Region], loops: list[list[Piece]]) -> float:
    """The distance within which outlines touch. It is so small that no shape loses a detail."""
    import shapely

    frame = domain.frame
    boundary = domain.boundary()
    polygons = np.split(boundary.points, np.flatnonzero(np.diff(boundary.loop)) + 1)
    polygons += [frame.normalised(polygon_of(loop)) for loop in loops]
    shapes = np.array([shapely.polygons(as_pairs(polygon)) for polygon in polygons])
    details = shapely.minimum_clearance(shapes[len(domain.keys) :])
    resolution = np.array([1e-13 * np.abs(polygon).max() for polygon in polygons[-len(loops) :]])
    if (unresolved := (details < 10 * frame.noise) | np.isinf(details)).any():
        raise InputError(
            f"{regions[int(unresolved.argmax())].key}: it has details too small for the size and "
            "position of the domain. Enlarge or remove them, or move the domain towards the origin."
        )
    if (huge := resolution > frame.noise).any():
        raise InputError(
            f"{regions[int(huge.argmax())].key}: it reaches too far beyond the domain to be "
            "clipped accurately. Draw it smaller, or check its units."
        )
    thickness = (2 * shapely.area(shapes) / shapely.length(shapes)).min()
    wanted = min(_TOUCHING * thickness, details.min() / 10, domain.clearance / 10)
    return float(max(wanted, frame.noise / 10) * frame.extent)


def _vertices(
    contour: Contour, finder: IntersectionFinder, first_region: int, tolerance: float
) -> tuple[Points, Ints]:
    """All the points at which pieces end or meet, and the (pieces, 2) vertices at their ends.

    Of points that touch, the one on the earliest loop stands for all, so the boundary stays put.
    """
    import shapely

    starts = np.array([piece.start for piece in contour.pieces], dtype=complex)
    found = list(finder.crossings(first_region))
    for number, near, parameters in finder.feet(starts):
        later = contour.loop[near] > max(contour.loop[number], first_region - 1)
        found.append((number, contour.pieces[number].at(parameters[later])))
    for number, points in list(found):
        if (twin := contour.twin[number]) >= 0:
            parameters = project_onto(contour.pieces[number], points)[0]
            found.append((twin, contour.pieces[twin].at(1 - parameters)))
    points = np.concatenate([starts, *(points for _, points in found)])
    loops = np.concatenate([contour.loop, *(contour.loop[[n] * len(on)] for n, on in found)])
    places = shapely.points(as_pairs(points))
    group = connected_components(
        len(points), *shapely.STRtree(places).query(places, "dwithin", 2 * tolerance)
    )
    order = np.lexsort((loops, group))
    chosen = order[np.unique(group[order], return_index=True)[1]]
    return points[chosen], np.column_stack([group[: len(starts)], group[contour.following]])


def _stretches(
    contour: Contour, finder: IntersectionFinder, vertices: Points, piece_ends: Ints
) -> list[_Stretch]:
    """Each piece, cut at the vertices that lie on it."""
    stops = [[(0.0, tail), (1.0, head)] for tail, head in piece_ends.tolist()]
    for number, near, parameters in finder.feet(vertices):
        inner = ~np.isin(near, piece_ends[number])
        stops[number][1:1] = sorted(
            zip(parameters[inner].tolist(), near[inner].tolist(), strict=True)
        )
    return [
        _Stretch(number, start, stop, tail, head)
        for number, along in enumerate(stops)
        for (start, tail), (stop, head) in pairwise(along)
    ]


def _piece_of(contour: Contour, stretch: _Stretch, vertices: Points) -> Piece:
    """The piece that a stretch stands for, with exactly its vertices as ends."""
    piece, ends = contour.pieces[stretch.piece], vertices[[stretch.tail, stretch.head]]
    if stretch.straight:
        return Piece(piece.name, *ends)
    return part_of(piece, stretch.start, stretch.stop).between(*ends)


def _with_tips(
    contour: Contour, stretches: list[_Stretch], tips: Floats, vertices: Points
) -> tuple[list[_Stretch], Ints, Points]:
    """The stretches with chords at their `tips`, the old row of each, and the extended vertices."""
    found, rows = [], []
    for row, (stretch, shares) in enumerate(zip(stretches, tips, strict=True)):
        parts = [stretch]
        if shares.any():
            inner = np.array([shares[0], 1 - shares[1]])
            start, stop = stretch.start + inner * (stretch.stop - stretch.start)
            tail, head = np.where(shares > 0, len(vertices) + np.arange(2), stretch[3:5]).tolist()
            vertices = np.append(vertices, _piece_of(contour, stretch, vertices).at(inner))
            chords = [stretch._replace(head=tail), stretch._replace(tail=head)]
            parts = [chord._replace(straight=True) for chord in chords if chord.tail != chord.head]
            parts.append(_Stretch(stretch.piece, start, stop, tail, head))
        found += parts
        rows += [row] * len(parts)
    return found, np.array(rows), vertices


def _distinct_stretches(
    contour: Contour, stretches: list[_Stretch], tolerance: float
) -> tuple[list[_Stretch], list[list[tuple[int, bool]]]]:
    """One of each set of stretches that lie on each other, and the walk of each loop along them.

    A step of a walk is the number of a stretch, and whether it is taken forwards.
    """
    kept: list[_Stretch] = []
    between: dict[frozenset[int], list[int]] = defaultdict(list)
    walks: list[list[tuple[int, bool]]] = [[] for _ in range(contour.loop[-1] + 1)]
    for stretch in stretches:
        piece = contour.pieces[stretch.piece]
        if stretch.tail == stretch.head and (
            (stretch.stop - stretch.start) * piece.length < 10 * tolerance
        ):
            continue
        candidates = between[frozenset((stretch.tail, stretch.head))]
        step = len(kept), True
        for number in candidates:
            candidate = kept[number]
            probes = part_of(piece, stretch.start, stretch.stop).at(np.array([0.25, 0.5, 0.75]))
            other = part_of(contour.pieces[candidate.piece], candidate.start, candidate.stop)
            parameters, offsets = project_onto(other, probes)
            is_another_loop = contour.loop[candidate.piece] != contour.loop[stretch.piece]
            if is_another_loop and np.abs(offsets).max() <= 3 * tolerance:
                step = number, bool(parameters[2] > parameters[0])
                break
        else:
            candidates.append(len(kept))
            kept.append(stretch)
        walks[contour.loop[stretch.piece]].append(step)
    return kept, walks


def _pieces(
    contour: Contour, stretches: list[_Stretch], vertices: Points, tolerance: float
) -> list[Piece]:
    """The pieces of the stretches, traced so finely that their polygons meet only at vertices."""
    pieces = [_piece_of(contour, stretch, vertices) for stretch in stretches]
    apart = Contour(pieces, np.arange(len(pieces)), {})
    knots = untangle_chords(apart, Knots.of(apart), LEAST_BULGE * tolerance)
    parameters = np.split(knots.parameter, offsets_of(np.bincount(knots.piece))[1:-1])
    return [
        replace(piece, knots=np.append(starts, 1))
        for piece, starts in zip(pieces, parameters, strict=True)
    ]


def _side_fillings(
    pieces: list[Piece], walks: list[list[tuple[int, bool]]], fillings: list[int], first: int
) -> Ints:
    """(pieces, 2) the region, UNNAMED or OUTSIDE on the left and on the right of each piece.

    Args:
        fillings: the region, UNNAMED or OUTSIDE within each loop.
        first: the first loop of a region. Those before it are the outline and the holes.
    """
    import shapely

    lines = [piece.at(piece.knots) for piece in pieces]
    probes = np.array([line[len(line) // 2 - 1 :][:2].mean() for line in lines])
    sides = np.full((len(pieces), 2), OUTSIDE)
    for loop, walk in enumerate(walks):
        steps = [
            lines[number][:-1] if forwards else lines[number][:0:-1] for number, forwards in walk
        ]
        polygon = np.concatenate([np.empty(0, dtype=complex), *steps])
        if len(polygon) < 3:
            continue
        inside = shapely.contains_xy(shapely.polygons(as_pairs(polygon)), probes.real, probes.imag)
        within = np.column_stack([inside, inside])
        relative = polygon - polygon[0]
        is_anticlockwise = cross(relative, np.roll(relative, -1)).sum() > 0
        for number, forwards in walk:
            within[number] = forwards == is_anticlockwise, forwards != is_anticlockwise
        sides[within & (sides != OUTSIDE) if loop >= first else within] = fillings[loop]
    return sides


def _is_smoothly_closed(piece: Piece) -> bool:
    if piece.path is None or piece.start != piece.end:
        return False
    before, after = piece.at(np.array([1 - 1e-6, 1e-6])) - piece.start
    return bool(abs(np.angle(-after / before)) < _SMOOTH)


def _rejoin_stretches(
    contour: Contour, stretches: list[_Stretch]
) -> tuple[list[_Stretch], list[int]]:
    """The stretches of each piece joined where nothing else meets them, and an old row of each.

    A periodic side keeps all its vertices, so that its image has the same.
    """
    meeting = np.bincount([end for stretch in stretches for end in (stretch.tail, stretch.head)])
    of_piece = defaultdict(list)
    for row, stretch in enumerate(stretches):
        of_piece[stretch.piece].append(row)
    joined: list[_Stretch] = []
    rows: list[int] = []
    for number, members in of_piece.items():
        opening = len(joined)
        is_free = contour.twin[number] < 0
        for row in members:
            stretch = stretches[row]
            follows = len(joined) > opening and joined[-1].head == stretch.tail
            if follows and is_free and meeting[stretch.tail] == 2:
                joined[-1] = joined[-1]._replace(stop=stretch.stop, head=stretch.head)
            else:
                joined.append(stretch)
                rows.append(row)
        head, tail = joined[opening], joined[-1]
        wraps = len(joined) > opening + 1 and (head.start, tail.stop) == (0, 1)
        if wraps and meeting[head.tail] == 2 and _is_smoothly_closed(contour.pieces[number]):
            joined[-1] = tail._replace(stop=1 + head.stop, head=head.head)
            del joined[opening], rows[opening]
    return joined, rows
