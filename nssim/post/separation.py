"""Where the flow leaves a wall and where it meets one: the changes of sign of the shear."""

from itertools import pairwise

import numpy as np

from nssim.support.arrays import Floats

_AGREEMENT = 0.5
"""The share by which two estimates of the force on a stretch of one sign may differ."""


def sign_changes(
    shear: Floats, cell_shear: Floats, floor: float, *, loop: bool
) -> tuple[Floats, Floats]:
    """The separations and the attachments along a connected run of edges.

    A stretch of one sign counts if it is as long as an edge, if its mean exceeds `floor`, and if
    `cell_shear` agrees. The wiggles beside a singular corner are shorter than that.

    Args:
        shear: (edges, samples) at even steps along each edge, with both ends.
        cell_shear: a second estimate at the same points, from the cells' polynomials.

    Returns:
        Fractional positions in the flattened samples.
    """
    samples = shear.shape[1]
    size = shear.size
    copies = 3 if loop else 1  # The middle one has whole stretches on both sides.
    values = np.tile(shear.ravel(), copies)
    positive = values > 0
    starts = np.flatnonzero(np.append(True, positive[1:] != positive[:-1]))
    lengths = np.diff(starts, append=len(values))
    forces = np.add.reduceat(values, starts)
    cell_forces = np.add.reduceat(np.tile(cell_shear.ravel(), copies), starts)
    trusted = np.flatnonzero(
        (lengths >= samples)
        & (np.abs(forces) > floor * lengths)
        & (np.abs(cell_forces - forces) < _AGREEMENT * np.abs(forces))
    )
    separations: list[float] = []
    attachments: list[float] = []
    for before, after in pairwise(trusted):
        sign = np.sign(forces[before])
        if sign == np.sign(forces[after]):
            continue
        # Of the changes between the two, the one that leaves most of each sign on its own side.
        last = starts[before + 1 + np.argmax(sign * np.cumsum(forces[before:after]))] - 1
        if not loop or size <= last < 2 * size:
            position = last % size + values[last] / (values[last] - values[last + 1])
            (separations if sign > 0 else attachments).append(position)
    return np.array(separations), np.array(attachments)
