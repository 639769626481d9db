"""Turns a parametric formula into smooth pieces, by samples that follow its bends."""

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from nssim.mesh.generate.plane import Points, format_point
from nssim.mesh.generate.shapes.outlines import LARGEST
from nssim.mesh.generate.shapes.pieces import KNOT_TURN, Piece
from nssim.support.arrays import Bools, Floats
from nssim.support.errors import InputError

_FIRST_SAMPLES = 997
"""A prime, so that a periodic formula does not look constant."""

_MOST_SAMPLES = 1_000_000
_SAMPLE_TURN = np.radians(1.5)
_SPEED_RATIO = 1.1
"""The greatest ratio of neighbouring speeds. It keeps arc lengths good to a few per cent."""

_SHORTEST = 1e-9
"""The least distance between samples, over the curve's length. A turn within it is a corner."""

SAME_POINT = 1e-6
"""Points closer than this, over the extent of the curve, count as one."""

_JUMP = 1e-4
"""A step that cannot be halved is a discontinuity if it exceeds this share of the length."""

_FEWEST_KNOTS = 16


def turns_along(points: Points) -> Floats:
    """(n - 2,) the angle, without sign, by which a line through the points turns at each."""
    steps = np.diff(points)
    return np.abs(np.angle(steps[1:] * steps[:-1].conj()))


def _on_either_side(at_joints: Bools) -> Bools:
    return np.append(at_joints, False) | np.append(False, at_joints)


def sample_curve(function: Callable[[Floats], Points], first: Floats) -> tuple[Floats, Points]:
    """Parameters and distinct points, between which the curve is straight and evenly traced."""
    s, points = first, function(first)
    if np.abs(points).max() > LARGEST:
        raise InputError("the curve is too large to compute with. Use other units.")
    length = np.abs(np.diff(points)).sum()
    shortest = max(_SHORTEST * length, 2000 * np.spacing(np.abs(points).max()))
    if not shortest < 1e-3 * length < np.inf:
        raise InputError("the curve has no length. Let x or y vary as s runs from 0 to 1.")
    while len(s) < _MOST_SAMPLES:
        steps, distances = np.diff(s), np.abs(np.diff(points))
        speeds = distances / steps
        faster = np.maximum(speeds[1:], speeds[:-1])
        uneven = faster > _SPEED_RATIO * np.minimum(speeds[1:], speeds[:-1])
        bent = turns_along(points) > _SAMPLE_TURN
        rough = _on_either_side(uneven | bent) & (distances > shortest)
        split = np.flatnonzero(rough & (steps > 4 * np.spacing(np.maximum(s[1:], 1e-3))))
        if not len(split):
            jumps = np.flatnonzero(rough & (distances > _JUMP * length))
            if len(jumps):
                raise InputError(
                    f"the curve jumps from {format_point(points[jumps[0]])} to "
                    f"{format_point(points[jumps[0] + 1])} at s = {s[jumps[0]]:.6g}. "
                    "Make it continuous."
                )
            travelled = np.floor(np.append(0, np.cumsum(distances)) / (shortest / 4))
            kept = np.unique(travelled, return_index=True)[1]
            kept[-1] = len(s) - 1
            return s[kept], points[kept]
        middles = s[split] + steps[split] / 2
        s = np.insert(s, split + 1, middles)
        points = np.insert(points, split + 1, function(middles))
    raise InputError("the curve has too many wiggles to follow. Smooth it.")


def smooth_piece(
    name: str, function: Callable[[Floats], Points], s: Floats, points: Points
) -> Piece:
    """The smooth curve of which `points` are the samples at `s`."""
    covered = np.append(0, np.cumsum(np.abs(np.diff(points))))
    lengthwise = covered / covered[-1]
    from_ends = np.minimum(lengthwise, 1 - lengthwise)[1:-1]
    turns = np.pad(np.where(from_ends > SAME_POINT, turns_along(points), 0), 1)
    if turns.sum() < 1e-9:
        return Piece(name, points[0], points[-1])
    needed = np.maximum(
        (turns[1:] + turns[:-1]) / 2 / KNOT_TURN, _FEWEST_KNOTS * np.diff(lengthwise)
    )
    total = np.append(0, np.cumsum(needed))
    knots = np.interp(np.linspace(0, total[-1], round(total[-1]) + 1), total, lengthwise)
    return Piece(
        name, points[0], points[-1], lambda u: function(np.interp(u, lengthwise, s)), knots
    )


def formula_pieces(name: str, function: Callable[[Floats], Points]) -> list[Piece]:
    """The curve that `function` draws as its argument runs from 0 to 1, cut at its corners."""
    s, points = sample_curve(function, np.linspace(0, 1, _FIRST_SAMPLES + 1))
    covered = np.append(0, np.cumsum(np.abs(np.diff(points))))
    turns = turns_along(points)
    near = SAME_POINT * covered[-1]
    cuts = [0]
    for corner in (np.flatnonzero(turns > _SAMPLE_TURN) + 1).tolist():
        if covered[cuts[-1]] + near < covered[corner] < covered[-1] - near:
            cuts.append(corner)
    return [
        smooth_piece(name, function, s[first : last + 1], points[first : last + 1])
        for first, last in pairwise([*cuts, len(s) - 1])
    ]
