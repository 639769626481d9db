"""The connected parts into which regions divide a domain. Each is meshed separately."""

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nssim.mesh.generate.cells.boundary import BoundaryPolygons, Knots
from nssim.mesh.generate.domain import Domain, FillArea
from nssim.mesh.generate.plane import Points, as_pairs, cross, cycles, format_point, successors
from nssim.mesh.generate.shapes.intersections import untangle_chords
from nssim.mesh.generate.shapes.outlines import self_crossing_point
from nssim.mesh.generate.shapes.periodic_pieces import with_twins
from nssim.mesh.generate.shapes.pieces import Contour, Piece, polygon_of
from nssim.mesh.generate.shapes.selections import Selection
from nssim.mesh.generate.subdomains.arrangement import (
    LEAST_BULGE,
    OUTSIDE,
    Arrangement,
    arrange_borders,
)
from nssim.mesh.generate.subdomains.regions import Region
from nssim.mesh.generate.wall_layers.layers import Layer, layer_numbers
from nssim.support.arrays import Bools, Floats, Ints
from nssim.support.errors import InputError, naming_file_in_errors

_OPENING = 1e-3
"""Where a boundary touches itself, its polygon draws back by this share of the sides there."""

_WEDGE = np.radians(25)
"""A corner that is sharper than this would count as a gap all the way into its tip."""

_CELLS_ALONG_A_WEDGE = 40

_SLACKS = (1, 4, 1 / 8)
"""Factors on the tolerance, tried in turn: a gap close to the tolerance is ambiguous."""


class _TangledBorders(InputError):
    """Raised when the borders do not enclose compartments."""


class Compartment(FillArea):
    """A connected part of a domain that lies in one region, or in none.

    Attributes:
        region: its name, or None.
        border: (pieces,) the border of the arrangement that each piece is.
        shared: (pieces,) marks the pieces with another compartment beyond them.
        periodic: (pieces,) marks the periodic pieces, whose image may be in another compartment.
    """

    def __init__(
        self, domain: Domain, arrangement: Arrangement, twins: Ints, loops: Sequence[Ints]
    ) -> None:
        """Each of `loops` lists sides of borders: 2 n for the left of border n, else 2 n + 1."""
        self.border, side = np.divmod(np.concatenate(loops), 2)
        inside, beyond = (
            arrangement.sides[self.border, side],
            arrangement.sides[self.border, 1 - side],
        )
        self.region = arrangement.names[inside[0]] if inside[0] >= 0 else None
        self.shared = beyond != OUTSIDE
        self.periodic = np.isin(self.border, twins)
        self.frame = domain.frame
        self.holes = ()
        self._least_bulge = LEAST_BULGE * arrangement.tolerance
        self._parent = arrangement.parent[self.border]

        pieces = [arrangement.borders[number] for number in self.border]
        pieces = [
            piece.reversed() if back else piece for piece, back in zip(pieces, side, strict=True)
        ]
        names = [
            arrangement.names[other] if other >= 0 else piece.name if other == OUTSIDE else None
            for piece, other in zip(pieces, beyond, strict=True)
        ]
        labels: dict[str, list[int]] = {name: [] for name in domain.contour.labels}
        for number, name in enumerate(names):
            if name is not None:
                labels.setdefault(name, []).append(number)
        position = np.full(len(arrangement.borders), -1)
        position[self.border] = np.arange(len(pieces))
        self.contour = Contour(
            pieces,
            np.arange(len(loops)).repeat([len(loop) for loop in loops]),
            {name: np.array(numbers, dtype=np.int64) for name, numbers in labels.items()},
            position[twins][(position[twins] >= 0).all(axis=1)],
        )
        local = [
            piece.moved(1, -self.frame.centre).moved(1 / self.frame.extent, 0) for piece in pieces
        ]
        self.local = replace(self.contour, pieces=local)
        self.circles = {
            number: arrangement.circles[loop[0] // 2]
            for number, loop in enumerate(loops)
            if len(loop) == 1 and loop[0] // 2 in arrangement.circles
        }

    def boundary(self, knots: Knots | None = None) -> BoundaryPolygons:
        """The polygons, which touch neither themselves nor each other, though the contour may."""
        if knots is not None:
            knots = untangle_chords(self.contour, knots, self._least_bulge)
        boundary = super().boundary(knots)
        place_of, visits = np.unique(boundary.actual, return_inverse=True, return_counts=True)[1:]
        pinched = visits[place_of] > 1
        if not pinched.any():
            return boundary
        inward = boundary.tangents * np.exp(0.5j * (np.pi - boundary.turns))
        room = _OPENING * np.minimum(boundary.lengths, boundary.lengths[boundary.previous])
        return replace(boundary, points=boundary.points + np.where(pinched, room * inward, 0))

    @property
    def is_periodic(self) -> Bools:
        return self.periodic

    def finest_in_gaps(self, boundary: BoundaryPolygons) -> Floats:
        """As for `FillArea`, but a region's wedge gets slender cells, not ever smaller ones."""
        tips = np.flatnonzero(boundary.turns > np.pi - _WEDGE)
        walls = boundary.piece[np.column_stack([boundary.previous[tips], tips])]
        in_wedge = np.isin(self._parent, self._parent[walls[self.shared[walls].any(axis=1)]])
        lengths = np.bincount(self._parent[boundary.piece], boundary.lengths)[self._parent]
        return np.where(in_wedge, lengths / _CELLS_ALONG_A_WEDGE, super().finest_in_gaps(boundary))

    def layers_on(
        self,
        boundary: BoundaryPolygons,
        layers: Sequence[Layer],
        selections: Mapping[str, Selection],
        regions: Collection[str],
    ) -> Ints:
        """As for `FillArea`, but a region with layers round it has none within.

        A `where` selects only outer walls here.
        """
        if any(self.region in layer.on for layer in layers):
            return np.full(len(boundary.piece), -1)
        is_wall = ~(self.shared | self.periodic)
        on_walls = {
            name: Selection(piece[is_wall[piece]], spans[is_wall[piece]])
            for name, (piece, spans) in selections.items()
        }
        return layer_numbers(boundary, layers, on_walls, regions)


class DividedDomain(NamedTuple):
    """A domain in compartments, and the (n, 2) borders that are periodic images of each other."""

    compartments: list[Compartment]
    twins: Ints


def divide_domain(
    domain: Domain,
    regions: Sequence[Region],
    outlines: list[list[Piece]],
    periodic: Sequence[tuple[str, str]],
) -> DividedDomain:
    for slack in _SLACKS[:-1]:
        with suppress(_TangledBorders):
            return _divide(domain, arrange_borders(domain, regions, outlines, slack), periodic)
    return _divide(domain, arrange_borders(domain, regions, outlines, _SLACKS[-1]), periodic)


def _divide(
    domain: Domain, arrangement: Arrangement, periodic: Sequence[tuple[str, str]]
) -> DividedDomain:
    import shapely

    outer = arrangement.sides[:, 1] == OUTSIDE
    names = np.array([piece.name for piece in arrangement.borders], dtype=object)
    labels = {name: np.flatnonzero(outer & (names == name)) for name in domain.contour.labels}
    with naming_file_in_errors("mesh.periodic"):
        contour = with_twins(Contour(arrangement.borders, np.arange(len(names)), labels), periodic)
    arrangement = replace(arrangement, borders=contour.pieces)

    loops = _loops(arrangement)
    polygons = [domain.frame.normalised(_polygon(arrangement.borders, loop)) for loop in loops]
    areas = np.array([cross(p - p[0], np.roll(p, -1) - p[0]).sum() for p in polygons])
    outlines = np.flatnonzero(areas > 0)
    outlines = outlines[np.argsort(areas[outlines], kind="stable")]
    tree = shapely.STRtree([shapely.polygons(as_pairs(polygons[loop])) for loop in outlines])
    filling = arrangement.sides.ravel()[[loop[0] for loop in loops]]
    members = {int(loop): [loops[loop]] for loop in np.sort(outlines)}
    for loop in np.flatnonzero(areas <= 0):
        probe = polygons[loop][:2].mean()
        around = outlines[np.sort(tree.query(shapely.Point(probe.real, probe.imag), "within"))]
        around = around[filling[around] == filling[loop]]
        if not len(around):
            raise _tangled_error(domain.frame.actual(probe))
        members[int(around[0])].append(loops[loop])
    compartments = [
        Compartment(domain, arrangement, contour.twins, walks) for walks in members.values()
    ]
    for compartment in compartments:
        if not (boundary := compartment.boundary()).shape.is_valid:
            raise _tangled_error(domain.frame.actual(self_crossing_point(boundary.shape)))
    return DividedDomain(compartments, contour.twins)


def _polygon(borders: Sequence[Piece], loop: Ints) -> Points:
    return polygon_of([borders[n // 2].reversed() if n % 2 else borders[n // 2] for n in loop])


def _loops(arrangement: Arrangement) -> list[Ints]:
    """The closed walks along the sides of borders that have cells on their left."""
    tips = np.array([piece.at(piece.knots[[0, -1, 1, -2]]) for piece in arrangement.borders])
    angles = np.angle(tips[:, 2:] - tips[:, :2]).ravel()
    tail = arrangement.ends.ravel()
    order = np.lexsort((angles, tail))
    # At the end of a side, the walk goes on along the first one clockwise from the way back.
    clockwise = np.empty_like(order)
    clockwise[order[successors(tail[order])]] = order
    following = clockwise[np.arange(len(tail)) ^ 1]
    filling = arrangement.sides.ravel()
    if (mismatched := filling != filling[following]).any():
        raise _tangled_error(tips[:, :2].ravel()[following[mismatched.argmax()]])
    order, cycle = cycles(following)
    loops = np.split(order, np.flatnonzero(np.diff(cycle[order])) + 1)
    return [loop for loop in loops if filling[loop[0]] != OUTSIDE]


def _tangled_error(point: complex) -> _TangledBorders:
    return _TangledBorders(
        f"mesh.region: outlines run too close to each other to be told apart near "
        f"{format_point(point)}. Let them meet exactly there, overlap clearly, or leave a "
        "wider gap."
    )
