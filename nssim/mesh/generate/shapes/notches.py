"""Holes that cross the axis of a half section, as notches in its outline."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from nssim.mesh.axis import Axis
from nssim.mesh.generate.domain import Outline, hole_pieces
from nssim.mesh.generate.plane import extent_of, format_point
from nssim.mesh.generate.shapes.outlines import Hole, orient_loop
from nssim.mesh.generate.shapes.pieces import Piece, part_of, polygon_of
from nssim.support.errors import InputError, naming_file_in_errors

_TOUCHING = 1e-7
"""A point within this share of a shape's extent from the axis lies on it."""

_BISECTIONS = 60


def notch_outline(
    outline: Outline, holes: Sequence[Hole], axis: Axis
) -> tuple[Outline, list[Hole]]:
    """The outline less the holes that reach the axis, and the other holes."""
    if not (axis and holes and outline.pieces):
        return outline, list(holes)
    turn = 1j if axis.name == "y" else 1  # It makes the axis real, with the fluid above.
    with naming_file_in_errors(outline.key):
        loop = [piece.moved(turn, 0) for piece in orient_loop(outline.pieces, clockwise=False)]
    tolerance = _TOUCHING * extent_of(polygon_of(loop))
    if not any(_lies_on_axis(piece, tolerance) for piece in loop):
        return outline, list(holes)
    notches, others = [], []
    for number, hole in enumerate(holes, 1):
        key = hole.key or f"mesh.hole[{number}] ('{hole.name}')"
        with naming_file_in_errors(key):
            arches = _arches([piece.moved(turn, 0) for piece in hole_pieces(hole)])
            for arch in arches:
                loop = _splice_arch(loop, arch, tolerance, turn)
                pieces = [piece.moved(1 / turn, 0) for piece in arch]
                notches.append(Hole(hole.name, size=hole.size, pieces=pieces, key=key))
        if not arches:
            others.append(replace(hole, key=key))
    if not notches:
        return outline, others
    return Outline(outline.key, [p.moved(1 / turn, 0) for p in loop], notches=notches), others


def _lies_on_axis(piece: Piece, tolerance: float) -> bool:
    return bool(np.abs(piece.at(piece.knots).imag).max() <= tolerance)


def _axis_crossing(piece: Piece, above: float, below: float) -> float:
    """The parameter between `above` and `below` at which a piece crosses the axis."""
    for _ in range(_BISECTIONS):
        middle = (above + below) / 2
        is_above = piece.at(np.array([middle]))[0].imag > 0
        above, below = (middle, below) if is_above else (above, middle)
    return above


def _cut_at_axis(piece: Piece, tolerance: float) -> list[Piece]:
    """The parts of a piece, cut where it meets the axis."""
    knots = piece.knots
    heights = piece.at(knots).imag
    sides = np.sign(heights) * (np.abs(heights) > tolerance)
    cuts = {0.0, 1.0}
    for first in np.flatnonzero(np.diff(sides > 0)):
        above, other = (first, first + 1) if sides[first] > 0 else (first + 1, first)
        cuts.add(
            _axis_crossing(piece, knots[above], knots[other]) if sides[other] else knots[other]
        )
    return [part_of(piece, start, stop) for start, stop in pairwise(sorted(cuts))]


def _arches(loop: list[Piece]) -> list[list[Piece]]:
    """The runs of a closed loop that rise from the axis and return to it."""
    tolerance = _TOUCHING * extent_of(polygon_of(loop))
    parts = [part for piece in loop for part in _cut_at_axis(piece, tolerance)]
    is_above = [part.at(np.array([0.5]))[0].imag > tolerance for part in parts]
    if all(is_above):
        return []
    first = is_above.index(False)
    arches: list[list[Piece]] = [[]]
    for number in np.roll(np.arange(len(parts)), -first):
        if is_above[number]:
            arches[-1].append(parts[number])
        elif arches[-1]:
            arches.append([])
    for arch in filter(None, arches):
        arch[0] = arch[0].between(complex(arch[0].start.real), arch[0].end)
        arch[-1] = arch[-1].between(arch[-1].start, complex(arch[-1].end.real))
    return list(filter(None, arches))


def _splice_arch(
    loop: list[Piece], arch: list[Piece], tolerance: float, turn: complex
) -> list[Piece]:
    """The anticlockwise outline, with the arch in place of the stretch of the axis below it."""
    start, end = arch[0].start, arch[-1].end
    where = format_point(start / turn)
    if end.real < start.real:
        raise InputError(
            f"with the axis, the hole shuts in some fluid near {where}. Fill that part of it."
        )
    collision = InputError(
        f"the hole meets the axis at {where}, and crosses or touches another hole or another side "
        "of the outline. Move it clear of them, or draw it as a part of the outline."
    )
    below = [
        number
        for number, piece in enumerate(loop)
        if _lies_on_axis(piece, tolerance)
        and piece.start.real - tolerance < end.real
        and start.real < piece.end.real + tolerance
    ]
    below.sort(key=lambda number: loop[number].start.real)
    if not below or any((b - a) % len(loop) != 1 for a, b in pairwise(below)):
        raise collision
    first, last = loop[below[0]], loop[below[-1]]
    if min(start.real - first.start.real, last.end.real - end.real) <= tolerance:
        raise collision
    detour = [Piece(first.name, first.start, start), *arch, Piece(last.name, end, last.end)]
    spliced = [
        part
        for number, piece in enumerate(loop)
        for part in (detour if number == below[0] else [] if number in below else [piece])
    ]
    try:
        return orient_loop(spliced, clockwise=False)
    except InputError:
        raise collision from None
