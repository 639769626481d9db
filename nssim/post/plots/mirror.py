"""A half section and its mirror image, as they are seen in a cut through the whole body."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.transforms import Affine2D

from nssim.mesh.axis import Axis
from nssim.physics.state import SWIRL
from nssim.post.plots.viewport import Box
from nssim.support.arrays import Floats


def is_odd(name: str, axis: Axis) -> bool:
    """Whether a field changes its sign across the axis."""
    odd = ("uv"[axis.radial], SWIRL)
    return bool(axis) and (name == "vorticity" or name in odd or name.removeprefix("mean_") in odd)


def fold_into_half(axis: Axis, x: Floats, y: Floats) -> tuple[Floats, Floats, Floats]:
    """The points in the half section, and -1 for each that was in the mirror image, else 1."""
    points = [x, y]
    signs = np.where(bool(axis) & (points[axis.radial] < 0), -1.0, 1.0)
    points[axis.radial] = signs * points[axis.radial]
    return points[0], points[1], signs


def with_radii(box: Box, axis: Axis, low: float, high: float) -> Box:
    return (*box[:2], low, high) if axis.radial else (low, high, *box[2:])


def mirrored(box: Box, axis: Axis) -> Box:
    """The box, widened to take in its mirror image if there is an axis."""
    radius = box[2 * axis.radial + 1]
    return with_radii(box, axis, -radius, radius) if axis else box


def on_both_sides(axes: Axes, axis: Axis) -> Iterator[None]:
    """Yields twice if there is an axis, and mirrors what is drawn the second time."""
    yield
    if axis:
        before = set(axes.get_children())
        yield
        flip = Affine2D().scale(*1 - 2 * np.eye(2)[axis.radial])
        for artist in set(axes.get_children()) - before:
            artist.set_transform(flip + axes.transData)
