"""Finds where the pieces of different loops cross or touch, on the exact curves."""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from nssim.mesh.generate.cells.boundary import Knots
from nssim.mesh.generate.plane import Points, as_pairs, cross, segment_shapes
from nssim.mesh.generate.shapes.pieces import Contour, Piece
from nssim.support.arrays import Floats, Ints

_SAMPLES_PER_CHORD = 8
_NEWTON_STEPS = 4
_DIFFERENCE = 1e-7
"""The step of the parameter in the finite difference for a tangent."""

_ZOOM = np.linspace(0, 1, 65)
_ZOOMS = 8
"""The rounds of a search. Each narrows a bracket 64 times for a crossing, 32 for a contact."""


class Chords(NamedTuple):
    """The polygon through some knots, and how far the curve is from the middle of each side."""

    starts: Points
    ends: Points
    bulges: Floats

    @classmethod
    def of(cls, contour: Contour, knots: Knots) -> "Chords":
        spans = knots.spans
        parameters = np.column_stack([spans, spans.mean(axis=1)])
        starts, ends, middles = contour.at(knots.piece, parameters).T
        bulges = np.abs(cross(ends - starts, middles - starts)) / np.abs(ends - starts)
        return cls(starts, ends, np.where(contour.curved[knots.piece], bulges, 0))


def project_onto(piece: Piece, points: Points) -> tuple[Floats, Points]:
    """The parameter of the foot of each point, and its offset from there: along + i to the left."""
    if piece.path is None:
        along = piece.end - piece.start
        parameters = ((points - piece.start) / along).real.clip(0, 1)
        return parameters, (points - piece.at(parameters)) * np.conj(along) / abs(along)
    corners = piece.at(piece.knots)
    shares = ((points[:, None] - corners[:-1]) / np.diff(corners)).real.clip(0, 1)
    chord = np.abs(corners[:-1] + shares * np.diff(corners) - points[:, None]).argmin(axis=1)
    steps = np.diff(piece.knots)[chord]
    parameters = piece.knots[chord] + shares[np.arange(len(points)), chord] * steps
    shifts = np.zeros(len(points))
    for _ in range(_NEWTON_STEPS + 1):
        parameters = (parameters + shifts).clip(0, 1)
        around = (parameters + _DIFFERENCE * np.arange(-1, 2)[:, None]).clip(0, 1)
        before, here, after = piece.at(around.ravel()).reshape(3, -1)
        slopes = (after - before) / (around[2] - around[0])
        offsets = (points - here) * np.exp(-1j * np.angle(slopes))
        shifts = np.clip(offsets.real / np.maximum(np.abs(slopes), 1e-300), -steps, steps)
    return parameters, offsets


class IntersectionFinder:
    """Finds points and crossings on the pieces of a contour, to within a `tolerance`."""

    def __init__(self, contour: Contour, tolerance: float) -> None:
        import shapely

        self._contour = contour
        self._tolerance = tolerance
        self._knots = Knots.of(contour)
        self._chords = Chords.of(contour, self._knots)
        self._tree = shapely.STRtree(segment_shapes(self._chords.starts, self._chords.ends))
        self._reach = 4 * self._chords.bulges + 2 * tolerance

    def feet(self, points: Points) -> Iterator[tuple[int, Ints, Floats]]:
        """Each piece on which some of the points lie, their numbers, and their parameters on it."""
        import shapely

        tree = shapely.STRtree(shapely.points(as_pairs(points)))
        chord, point = tree.query(self._tree.geometries, "dwithin", self._reach)
        piece, point = np.unique([self._knots.piece[chord], point], axis=1)
        numbers, starts = np.unique(piece, return_index=True)
        for number, near in zip(numbers.tolist(), np.split(point, starts[1:]), strict=False):
            parameters, offsets = project_onto(self._contour.pieces[number], points[near])
            if (lying := np.abs(offsets) <= self._tolerance).any():
                yield number, near[lying], parameters[lying]

    def crossings(self, first_loop: int) -> Iterator[tuple[int, Points]]:
        """Each piece, and its points where a later loop, from `first_loop` on, crosses or touches.

        Points where a piece ends on another, or runs along it, may be left out.
        """
        contour, piece = self._contour, self._knots.piece
        found = self._tree.query(self._tree.geometries, "dwithin", self._reach)
        found = np.column_stack([found, found[::-1]])
        earlier, later = contour.loop[piece[found]]
        found = found[:, (earlier < later) & (later >= first_loop)]
        keys = piece[found[0]] * len(contour.pieces) + piece[found[1]]
        order = np.argsort(keys, kind="stable")
        starts = np.unique(keys[order], return_index=True)[1]
        for chords in np.split(found[:, order], starts[1:], axis=1) if len(starts) else []:
            number = int(piece[chords[0, 0]])
            points = self._meeting_points(chords)
            parameters = project_onto(contour.pieces[number], points)[0]
            yield number, contour.pieces[number].at(parameters)

    def _meeting_points(self, chords: Ints) -> Points:
        """The points where two pieces meet, given the (2, n) pairs of their nearby chords."""
        pieces = [self._contour.pieces[number] for number in self._knots.piece[chords[:, 0]]]
        if pieces[0].path is None and pieces[1].path is None:
            return _crossing_of_lines(*pieces)
        lengths = np.abs(self._chords.ends[chords] - self._chords.starts[chords]).mean(axis=1)
        finer = int(np.where([piece.path is None for piece in pieces], np.inf, lengths).argmin())
        near = np.unique(chords[finer])
        found = []
        for run in np.split(near, np.flatnonzero(np.diff(near) > 1) + 1):
            knots = np.append(self._knots.parameter[run], self._knots.spans[run[-1], 1])
            steps = np.arange(len(run) * _SAMPLES_PER_CHORD + 1) / _SAMPLES_PER_CHORD
            samples = np.interp(steps, np.arange(len(knots)), knots)
            found.append(_contacts(pieces[finer], pieces[1 - finer], samples, self._tolerance))
        return np.concatenate(found)


def _crossing_of_lines(one: Piece, other: Piece) -> Points:
    along, across = one.end - one.start, other.end - other.start
    turn = cross(along, across)
    if abs(turn) > 1e-12 * abs(along) * abs(across):
        here, there = (cross(other.start - one.start, side) / turn for side in (across, along))
        if 0 <= here <= 1 and 0 <= there <= 1:
            return np.array([one.start + here * along])
    return np.empty(0, dtype=complex)


def _contacts(curve: Piece, other: Piece, samples: Floats, tolerance: float) -> Points:
    """Where a curve, between the first and the last of these parameters, meets another piece."""

    def height(parameters: Floats) -> Floats:
        return project_onto(other, curve.at(parameters))[1].imag

    heights = height(samples)
    if (np.abs(heights) <= tolerance).all():
        return np.empty(0, dtype=complex)
    rises = np.diff(heights)
    turning = (rises[1:] * rises[:-1] <= 0) & (np.abs(rises[1:]) + np.abs(rises[:-1]) > 0)
    turning &= np.abs(heights[1:-1]) <= tolerance + np.abs(rises[1:]) + np.abs(rises[:-1])
    turning &= np.abs(rises[1:]) + np.abs(rises[:-1]) > 1e-6 * tolerance
    peaks = [
        _extreme(height, samples[at], samples[at + 2], np.sign(rises[at] - rises[at + 1]))
        for at in np.flatnonzero(turning)
    ]
    if peaks:
        samples = np.union1d(samples, peaks)
        heights = height(samples)
    clear = np.flatnonzero(np.abs(heights) > tolerance)
    found = []
    for low, high in pairwise(clear.tolist()):
        sign = np.sign(heights[low])
        if sign != np.sign(heights[high]):
            parameter = _root(height, samples[low], samples[high], sign)
        elif high > low + 1:
            parameter = samples[low + (sign * heights[low:high]).argmin()]
        else:
            continue
        # An end of the other piece that lies in the zone of contact stands for it.
        zone = curve.at(samples[low + 1 : high])
        if (np.abs(project_onto(other, zone)[1].real) <= tolerance).all():
            found.append(parameter)
    points = curve.at(np.array(found))
    return points[np.abs(project_onto(other, points)[1]) <= tolerance]


def _root(height: Callable[[Floats], Floats], low: float, high: float, sign: float) -> float:
    for _ in range(_ZOOMS):
        tried = low + (high - low) * _ZOOM
        beyond = max(int(np.append(sign * height(tried[:-1]) <= 0, True).argmax()), 1)
        low, high = tried[beyond - 1], tried[beyond]
    return (low + high) / 2


def _extreme(height: Callable[[Floats], Floats], low: float, high: float, sign: float) -> float:
    for _ in range(_ZOOMS // 2):
        tried = low + (high - low) * _ZOOM
        best = int((sign * height(tried))[1:-1].argmax())
        low, high = tried[best], tried[best + 2]
    return (low + high) / 2


def untangle_chords(contour: Contour, knots: Knots, least: float) -> Knots:
    """The knots, with chords halved until no other comes between a chord and its curve.

    A chord that bulges by no more than `least` stays.
    """
    import shapely

    while contour.curved.any():
        starts, ends, bulges = Chords.of(contour, knots)
        shapes = segment_shapes(starts, ends)
        bent = np.flatnonzero(bulges > least)
        near, other = shapely.STRtree(shapes).query(shapes[bent], "dwithin", 2 * bulges[bent])
        tips = np.column_stack([starts, ends])
        apart = (tips[bent[near], :, None] != tips[other, None]).all(axis=(1, 2))
        if not apart.any():
            break
        knots = knots.halved(np.isin(np.arange(len(starts)), bent[near[apart]]))
    return knots
