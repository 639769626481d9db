"""Opening the cusps where outlines touch, at which the sides of a cell would cross."""

from collections.abc import Sequence

import numpy as np

from nssim.mesh.generate.plane import successors
from nssim.mesh.generate.shapes.pieces import Piece
from nssim.support.arrays import Bools, Floats, Ints

_CUSP = 2e-3
"""Two borders that leave a vertex at a smaller angle, in radians, form a cusp."""

_LONGEST_TIP = 0.25
"""The greatest share of a border that a chord replaces at one end."""


def straight_tips(borders: Sequence[Piece], ends: Ints, outer: Bools, tolerance: float) -> Floats:
    """(borders, 2) the share of each border, at its start and end, that a chord should replace.

    Of the two borders of a cusp, the chord goes on one that bends away from the other, an inner
    one if possible. It stays within `tolerance` of that border.

    Args:
        ends: (borders, 2) the numbers of their vertices.
        outer: (borders,) marks the borders on the boundary, whose right side has no cells.
    """
    near = np.array([0, 1, 1e-6, 1 - 1e-6, 1e-3, 1 - 1e-3])
    points = np.array([border.at(near) for border in borders])
    curved = np.repeat([border.path is not None for border in borders], 2)
    lengths = np.repeat([border.length for border in borders], 2)
    tangents, chords = ((points[:, at : at + 2] - points[:, :2]).ravel() for at in (2, 4))
    bending = np.where(curved, 2 * np.angle(chords / tangents) / np.abs(chords), 0)
    vertex = ends.ravel()
    right = np.lexsort((np.angle(tangents), vertex))
    left = right[successors(vertex[right])]
    is_cusp = np.abs(np.angle(tangents[left] / tangents[right])) < _CUSP
    tips = np.zeros(len(vertex))
    for pair in np.column_stack([right, left])[is_cusp & (right != left)]:
        if not outer[pair // 2].all():
            pair = pair[np.argsort(bending[pair])]
            away = bending[pair] * (-1, 1)
            chosen = int(np.argmax(away * np.where(outer[pair // 2] & (away > 0), 0.1, 1)))
            if away[chosen] > 0:
                share = np.sqrt(8 * tolerance / away[chosen]) / lengths[pair[chosen]]
                tips[pair[chosen]] = min(share, _LONGEST_TIP)
    return tips.reshape(-1, 2)
