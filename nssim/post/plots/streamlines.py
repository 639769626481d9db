"""Streamlines as contours of the stream function, with extra ones in eddies too weak for evenly spaced levels."""

import heapq
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import ndimage

from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Floats, Ints
from nssim.support.compiled import kernel

_LEVELS = 20
_FAINTEST = 1e-8
"""The weakest eddy that is drawn, as a share of the whole flow."""
_STYLE: dict[str, Any] = {"colors": "white", "linewidths": 0.6, "linestyles": "solid"}


@kernel
def _flood(heights: Floats, width: int, start: int, deepest: float, basins: Ints) -> float:
    """Fill the hollow at pixel `start` until it spills or meets NaN; mark its pixels and return its depth."""
    front, floor, depth = [(heights[start], start)], heights[start], 0.0
    basins[start] = start
    for count in range(len(heights)):
        height, pixel = heapq.heappop(front)
        # At first, a dip is only the roughness of the pixels.
        if depth >= deepest or height - floor < 0.8 * depth * (count > 400):
            break
        depth = max(depth, height - floor)
        for other in (pixel - 1, pixel + 1, pixel - width, pixel + width):
            if np.isnan(heights[other]):
                return depth
            if basins[other] != start:
                basins[other] = start
                heapq.heappush(front, (heights[other], other))
    return depth


def _draw_eddies(
    axes: Axes, x: Floats, y: Floats, psi: Floats, span: float, spacing: float
) -> None:
    """Round each weak minimum of `psi`."""
    heights = np.pad(psi, 1, constant_values=np.nan)
    known = np.nan_to_num(heights, nan=-np.inf)
    starts = np.flatnonzero((known == ndimage.minimum_filter(known, 5)) & np.isfinite(known))
    basins = np.zeros(heights.size, dtype=np.int64)
    for start in starts[np.argsort(heights.flat[starts])][:300]:
        if basins[start]:
            continue
        depth = _flood(heights.ravel(), heights.shape[1], start, 1.5 * spacing, basins)
        inside = (basins == start).reshape(heights.shape)[1:-1, 1:-1]
        if _FAINTEST * span < depth < 1.5 * spacing and inside.sum() > 60:
            rows, columns = ndimage.find_objects(inside.astype(np.int8))[0]
            own = np.where(
                ndimage.binary_dilation(inside[rows, columns], np.ones((3, 3))),
                psi[rows, columns],
                np.nan,
            )
            axes.contour(
                x[columns],
                y[rows],
                own,
                heights.flat[start] + depth * np.array([0.25, 0.65, 0.97]),
                **_STYLE,
            )


def draw_streamlines(
    axes: Axes, mesh: Mesh, traces: Floats, x: Floats, y: Floats, values: dict[str, Floats]
) -> None:
    """`values` has the fields on the grid (y, x), and `traces` the stream function along the edges."""
    psi = values["stream_function"]
    low, span = np.nanmin(psi), np.nanmax(psi) - np.nanmin(psi)
    if not span > 0:
        return
    ends = np.empty(len(mesh.points))
    ends[mesh.edges[:, 1]], ends[mesh.edges[:, 0]] = traces[:, -1], traces[:, 0]
    if (
        np.abs(ends[mesh.edges[:, 1]] - traces[:, -1]).max() > 1e-3 * span
    ):  # It jumps round a hole with a net flux.
        u, v = (np.ma.masked_invalid(values[name]) for name in "uv")
        axes.streamplot(x, y, u, v, color="white", linewidth=0.6, arrowsize=0.6)
        return
    count = min(_LEVELS, max(6, min(psi.shape) // 8))
    axes.contour(x, y, psi, low + span * (np.arange(count) + 0.5) / count, **_STYLE)
    for sign in (1, -1):
        _draw_eddies(axes, x, y, sign * psi, span, span / count)
