"""Streamlines as contours of the stream function, with more in eddies that even levels miss."""

import heapq
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from scipy import ndimage

from nssim.mesh.axis import Axis
from nssim.mesh.polygons import Mesh
from nssim.post.flow import PiecewiseFlow
from nssim.post.plots.quantities import Samples
from nssim.post.stored import StoredRun
from nssim.post.walls import boundary_name
from nssim.support.arrays import Floats, Ints
from nssim.support.jit.compiled import kernel
from nssim.vem.polynomials import evaluate, local_coordinates

_LEVELS = 20
_WEAKEST_EDDY = 1e-8
"""The weakest eddy that is drawn, as a share of the whole flow."""
_ROUGH_PIXELS = 400
"""Within this many pixels of a basin's minimum, a dip is taken for discretisation error."""
_FEWEST_PIXELS = 60
_MOST_EDDIES = 300
_EDDY_LEVELS = np.array([0.25, 0.65, 0.97])
"""The levels of the lines in an eddy, as shares of its depth from its centre."""
_STYLE: dict[str, Any] = {"colors": "white", "linewidths": 0.6, "linestyles": "solid"}


@kernel
def _flood(heights: Floats, width: int, start: int, deepest: float, basins: Ints) -> float:
    """Flood the basin round pixel `start`, and mark its pixels in `basins`.

    Returns the depth at which it spills or meets NaN.
    """
    floor = heights[start]
    front = [(floor, start)]
    depth = 0.0
    basins[start] = start
    for count in range(len(heights)):
        height, pixel = heapq.heappop(front)
        spills = height - floor < (0.8 * depth if count > _ROUGH_PIXELS else 0.0)
        if depth >= deepest or spills:
            break
        depth = max(depth, height - floor)
        for other in (pixel - 1, pixel + 1, pixel - width, pixel + width):
            if np.isnan(heights[other]):
                return depth
            if basins[other] != start:
                basins[other] = start
                heapq.heappush(front, (heights[other], other))
    return depth


def _stream_function_error(result: StoredRun, flow: PiecewiseFlow, index: int) -> Floats:
    """(cells,) how far each cell's polynomial misses the exact stream function of its vertices."""
    mesh = result._mesh
    cells = mesh.corner_cell
    local = local_coordinates(result._frames[cells], *mesh.corner_offsets.T)
    misses = evaluate(flow.scalars["stream_function"], cells, *local)
    misses -= result.fields["stream_function"][index].values[mesh.vertices]
    return np.maximum.reduceat(np.abs(misses), mesh.offsets[:-1])


def _draw_eddies(
    axes: Axes, x: Floats, y: Floats, psi: Floats, noise_floor: Floats, spacing: float
) -> None:
    """Draw lines round each weak minimum of `psi` that is deeper than its median `noise_floor`."""
    heights = np.pad(psi, 1, constant_values=np.nan)
    known = np.nan_to_num(heights, nan=-np.inf)
    starts = np.flatnonzero((known == ndimage.minimum_filter(known, 5)) & np.isfinite(known))
    basins = np.zeros(heights.size, dtype=np.int64)
    for start in starts[np.argsort(heights.flat[starts])][:_MOST_EDDIES]:
        if basins[start]:
            continue
        depth = _flood(heights.ravel(), heights.shape[1], start, 1.5 * spacing, basins)
        inside = (basins == start).reshape(heights.shape)[1:-1, 1:-1]
        if inside.sum() > _FEWEST_PIXELS and np.median(noise_floor[inside]) < depth < 1.5 * spacing:
            rows, columns = ndimage.find_objects(inside.astype(np.int8))[0]
            near = ndimage.binary_dilation(inside[rows, columns], np.ones((3, 3)))
            eddy = np.where(near, psi[rows, columns], np.nan)
            axes.contour(
                x[columns], y[rows], eddy, heights.flat[start] + depth * _EDDY_LEVELS, **_STYLE
            )


def _largest_jump(mesh: Mesh, traces: Floats) -> float:
    """The largest jump of the stream function, which has one round a hole with a net flux."""
    at_vertices = np.empty(len(mesh.points))
    at_vertices[mesh.edges[:, 1]] = traces[:, -1]
    at_vertices[mesh.edges[:, 0]] = traces[:, 0]
    return float(np.abs(at_vertices[mesh.edges[:, 1]] - traces[:, -1]).max())


def _spacing(result: StoredRun, traces: Floats, wanted: float) -> float:
    """A spacing of the levels near `wanted`, with which lines go on across periodic sides.

    It divides the largest step of the stream function between such sides.
    """
    mesh = result._mesh
    step = 0.0
    for pair in result._case.periodic_pairs:
        sides = (mesh.boundaries[boundary_name(mesh, name, "mesh.periodic")] for name in pair)
        first, second = (traces[edges].mean() for edges in sides)
        step = max(step, abs(second - first))
    return step / round(step / wanted) if step > wanted else wanted


def _draw_about_axis(
    axes: Axes, x: Floats, y: Floats, psi: Floats, noise_floor: Floats, count: int, axis: Axis
) -> None:
    """Draw a round flow's lines. Its psi grows as r^2, so the root of psi is spaced evenly."""
    radii = np.meshgrid(x, y)[axis.radial]
    sides = [side for side in (radii > 0, radii < 0) if np.isfinite(psi[side]).any()]
    roots = np.sign(psi) * np.sqrt(np.abs(psi))
    noise = np.sqrt(np.abs(psi) + noise_floor) - np.abs(roots)
    low, high = np.nanmin(roots), np.nanmax(roots)
    spacing = (high - low) * len(sides) / count
    levels = spacing * (np.arange(np.floor(low / spacing), np.ceil(high / spacing)) + 0.5)
    axes.contour(x, y, psi, levels * np.abs(levels), **_STYLE)
    for side in sides:
        for sign in (1, -1):
            _draw_eddies(axes, x, y, np.where(side, sign * roots, np.nan), noise, spacing)


def draw_streamlines(
    axes: Axes, result: StoredRun, index: int, x: Floats, y: Floats, samples: Samples
) -> None:
    """Draw the streamlines of a snapshot. `samples` are on the grid (y, x)."""
    psi = np.where(samples.in_solid, np.nan, samples.computed("stream_function", index))
    if not np.isfinite(psi).any() or not (span := np.nanmax(psi) - np.nanmin(psi)) > 0:
        return
    flow = result._snapshot_flow(index)
    traces = flow.traces["stream_function"]
    if _largest_jump(result._mesh, traces) > 1e-3 * span:
        u, v = (np.ma.masked_where(np.isnan(psi), samples.computed(name, index)) for name in "uv")
        axes.streamplot(x, y, u, v, color="white", linewidth=0.6, arrowsize=0.6)
        return
    noise_floor = np.maximum(
        samples.of_cells(_stream_function_error(result, flow, index)), _WEAKEST_EDDY * span
    )
    count = min(_LEVELS, max(6, min(psi.shape) // 8))
    if axis := result._case.axis:
        _draw_about_axis(axes, x, y, psi, noise_floor, count, axis)
        return
    spacing = _spacing(result, traces, span / count)
    axes.contour(x, y, psi, np.nanmin(psi) + np.arange(spacing / 2, span, spacing), **_STYLE)
    for sign in (1, -1):
        _draw_eddies(axes, x, y, sign * psi, noise_floor, spacing)
