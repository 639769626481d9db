"""The exact boundary: named lines and smooth curves, end to end in closed loops."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from nssim.mesh.curves import DEGREE
from nssim.mesh.generate.plane import Points, direction, successors
from nssim.support.arrays import Bools, Floats, Ints, offsets_of
from nssim.support.numerics.interval import gauss, lagrange_slopes, lobatto

CIRCLE_EDGES = 128
"""The fewest sides of the polygon that stands in for a full turn of a curve while it is meshed."""

KNOT_TURN = 2 * np.pi / CIRCLE_EDGES

_ENDS = np.array([0.0, 1.0])
_EVENING_STEPS = 3
_FEWEST_CHORDS = 4


@dataclass(frozen=True, eq=False)
class Piece:
    """A line or a smooth curve, with a parameter from 0 to 1 that is close to the arc length.

    Attributes:
        path: the points of a curve at an array of parameters; None for a line.
        knots: the parameters, from 0 to 1, of a polygon that follows the piece closely.
    """

    name: str
    start: complex
    end: complex
    path: Callable[[Floats], Points] | None = None
    knots: Floats = field(default_factory=lambda: _ENDS)

    def at(self, parameters: Floats) -> Points:
        if self.path is None:
            points = self.start + parameters * (self.end - self.start)
        else:
            points = self.path(parameters)
        return np.where(parameters == 0, self.start, np.where(parameters == 1, self.end, points))

    @cached_property
    def length(self) -> float:
        if self.path is None:
            return abs(self.end - self.start)
        return float(np.abs(np.diff(self.at(self.knots))).sum())

    def reversed(self) -> "Piece":
        path = self.path and (lambda u: self.at(1 - u))
        return Piece(self.name, self.end, self.start, path, 1 - self.knots[::-1])

    def moved(self, factor: complex, shift: complex) -> "Piece":
        """The piece scaled and turned by `factor` about the origin, then shifted."""
        path = self.path and (lambda u: self.at(u) * factor + shift)
        return replace(
            self, start=self.start * factor + shift, end=self.end * factor + shift, path=path
        )

    def between(self, start: complex, end: complex) -> "Piece":
        """The piece with its ends moved a little, and the points between them in proportion."""
        if self.path is None or (start, end) == (self.start, self.end):
            return replace(self, start=start, end=end)

        def path(u: Floats) -> Points:
            return self.at(u) + (1 - u) * (start - self.start) + u * (end - self.end)

        return replace(self, start=start, end=end, path=path)


def arc(name: str, centre: complex, radius: float, first: float, last: float) -> Piece:
    """The arc from the angle `first` to `last`, in degrees: anticlockwise if `last` is greater."""

    def path(u: Floats) -> Points:
        angles = first + u * (last - first)
        return centre + radius * direction(angles)

    count = max(4, int(np.ceil(CIRCLE_EDGES * abs(last - first) / 360)))
    start, end = path(_ENDS)
    return Piece(name, start, end, path, np.arange(count + 1) / count)


def lines(names: Sequence[str], points: Points) -> list[Piece]:
    """The lines from each point to the next."""
    corners = points.tolist()
    return [Piece(*side) for side in zip(names, corners[:-1], corners[1:], strict=True)]


def part_of(piece: Piece, start: float, stop: float) -> Piece:
    """The part of a piece between two parameters. On a closed piece, they may go beyond 1."""
    if (start, stop) == (0, 1):
        return piece
    tail, head = piece.at(np.array([start - (start > 1), stop - (stop > 1)]))
    if piece.path is None:
        return Piece(piece.name, tail, head)

    def path(u: Floats) -> Points:
        parameters = start + u * (stop - start)
        return piece.at(parameters - (parameters > 1))

    twice = np.append(piece.knots, 1 + piece.knots[1:])
    low, high = np.interp([start, stop], twice, np.arange(len(twice)))
    steps = np.linspace(low, high, max(_FEWEST_CHORDS, int(np.ceil(high - low))) + 1)[1:-1]
    inner = (np.interp(steps, np.arange(len(twice)), twice) - start) / (stop - start)
    return Piece(piece.name, tail, head, path, np.concatenate([[0], inner, [1]]))


def polygon_of(pieces: Sequence[Piece]) -> Points:
    """The vertices of a closed loop at its knots."""
    return np.concatenate(
        [[piece.start] if piece.path is None else piece.at(piece.knots[:-1]) for piece in pieces]
    ).astype(complex)


@dataclass(frozen=True, eq=False)
class Contour:
    """The exact boundary: closed loops of pieces, the outline first, with the fluid on their left.

    Attributes:
        loop: (pieces,) the loop of each, ascending.
        labels: a boundary's name to its pieces.
        twins: (n, 2) pieces on periodic sides. The second is a translate of the first, reversed.
    """

    pieces: Sequence[Piece]
    loop: Ints
    labels: Mapping[str, Ints]
    twins: Ints = field(default_factory=lambda: np.empty((0, 2), dtype=np.int64))

    @cached_property
    def curved(self) -> Bools:
        return np.array([piece.path is not None for piece in self.pieces])

    @cached_property
    def lengths(self) -> Floats:
        return np.array([piece.length for piece in self.pieces])

    @cached_property
    def following(self) -> Ints:
        return successors(self.loop)

    @cached_property
    def twin(self) -> Ints:
        """(pieces,) the twin of each, or -1."""
        twin = np.full(len(self.pieces), -1)
        twin[self.twins] = self.twins[:, ::-1]
        return twin

    @cached_property
    def _ends(self) -> Points:
        return np.array([(piece.start, piece.end) for piece in self.pieces], dtype=complex)

    def at(self, piece: Ints, parameters: Floats) -> Points:
        """The points at (n,) or (n, m) parameters, each row on its own piece."""
        start, end = self._ends[piece].T.reshape(2, -1, *[1] * (parameters.ndim - 1))
        points = np.where(parameters == 1, end, start + parameters * (end - start))
        on_curves = np.flatnonzero(self.curved[piece])
        order = on_curves[np.argsort(piece[on_curves], kind="stable")]
        numbers, counts = np.unique(piece[order], return_counts=True)
        for number, first, count in zip(numbers, offsets_of(counts), counts, strict=False):
            rows = order[first : first + count]
            on_piece = parameters[rows]
            points[rows] = self.pieces[number].at(on_piece.ravel()).reshape(on_piece.shape)
        return points

    def arcs(self, piece: Ints, spans: Floats) -> Points:
        """(n, DEGREE + 1) points between (n, 2) parameters, spaced along each arc as Lobatto's."""
        nodes = lobatto(DEGREE)[0]
        gaps = np.diff(nodes)
        fractions, weights = gauss(4)
        slopes = lagrange_slopes(DEGREE, (nodes[:-1, None] + gaps[:, None] * fractions).ravel())
        first, last = spans[:, :1], spans[:, 1:]
        shares = np.tile(nodes, (len(piece), 1))
        points = self.at(piece, first * (1 - shares) + last * shares)
        # A piece's parameter is tabulated, and its small errors would spoil the polynomial.
        for _ in range(_EVENING_STEPS):
            speeds = np.abs((points - points[:, :1]) @ slopes.T).reshape(len(piece), DEGREE, 4)
            covered = np.cumsum(speeds @ weights * gaps, axis=1)
            behind = nodes[1:-1] - covered[:, :-1] / covered[:, -1:]
            shares[:, 1:-1] += np.clip(behind, -gaps[0] / 8, gaps[0] / 8)
            points = self.at(piece, first * (1 - shares) + last * shares)
        return points
