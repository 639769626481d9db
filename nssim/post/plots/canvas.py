"""Figures, and the outlines and cells of meshes on them."""

import io
import math
import textwrap
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis as PlotAxis
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator
from matplotlib.transforms import Bbox

from nssim.mesh.axis import PLANE, Axis
from nssim.mesh.polygons import Mesh
from nssim.mesh.regions import region_numbers
from nssim.post.plots.regions import fill_cells, outline_edges, region_colours
from nssim.post.plots.text import choose_fonts, escape_mathtext
from nssim.post.plots.viewport import Box, box_around_small_holes
from nssim.post.walls import off_axis
from nssim.store.files import publish
from nssim.support.arrays import Ints
from nssim.support.errors import InputError, suggest

DPI = 130
FORMATS = ("png", "pdf", "svg", "jpg", "jpeg", "webp")

_MAX_ASPECT_RATIO = 10.0
"""A region of a greater aspect ratio is stretched across, by a round factor."""
_CHARACTER_WIDTH = 0.095
"""The width of a digit or a letter, in inches."""
_MARGIN = 0.12
_CURVE_POINTS = 13
_LONGEST_LEGEND = 20
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

FigureMaker = Callable[..., Figure]
"""`Figure`, or `pyplot.figure` for a picture that is to be shown."""


def wrap_title(title: str, inches: float) -> str:
    """A title as escaped lines that fit in `inches`. Non-Latin letters may be twice as wide."""
    letters = inches / _CHARACTER_WIDTH / (1.15 if len(title.encode()) < 1.5 * len(title) else 2)
    lines = [textwrap.fill(line, max(int(letters), 12), max_lines=3) for line in title.splitlines()]
    return escape_mathtext("\n".join(lines))


def new_figure(width: float, height: float, title: str = "", make: FigureMaker = Figure) -> Figure:
    """A figure for graphs, which Matplotlib lays out."""
    figure = make(figsize=(width, height), dpi=DPI, layout="constrained")
    if title:
        figure.suptitle(wrap_title(title, width))
    return figure


def _width_over_height(box: Box) -> float:
    return (box[1] - box[0]) / (box[3] - box[2])


def _stretch(box: Box) -> float:
    """The factor by which the narrow direction is drawn wider than it is."""
    least_stretch = max(_width_over_height(box), 1 / _width_over_height(box)) / _MAX_ASPECT_RATIO
    if least_stretch <= 1 + 1e-9:
        return 1.0
    decade = 10.0 ** math.floor(math.log10(least_stretch))
    return next(step * decade for step in (2, 3, 5, 10, 20) if step * decade >= 1.2 * least_stretch)


def _aspect(box: Box) -> float:
    return _stretch(box) if _width_over_height(box) > 1 else 1 / _stretch(box)


def panel_size(box: Box) -> tuple[float, float]:
    """The width and the height of a region, in inches."""
    ratio = _width_over_height(box) / _aspect(box)
    height = min(5.5 * ratio**-0.7, 8.0, 14.0 / ratio)
    return height * ratio, height


def is_wide(box: Box) -> bool:
    """Whether panels are stacked, with colour bars below, instead of standing side by side."""
    return _width_over_height(box) > 2


def mark_ticks(
    axis: PlotAxis, label: str, ends: tuple[float, float], inches: float, largest: float = 0.0
) -> None:
    """Label an axis and give it as many ticks as fit.

    A power of 1000 moves into the label. It is chosen for `largest`, or else for the `ends`.
    """
    largest = largest or max(map(abs, ends))
    power = 0 if 1e-2 <= largest < 1e5 or not largest else 3 * math.floor(math.log10(largest) / 3)

    def text(value: float, _: Any = None) -> str:
        value = 0.0 if abs(value) < 1e-9 * abs(ends[1] - ends[0]) else value
        return f"{value / 10.0**power:.12g}".replace("-", "\N{MINUS SIGN}")

    room = 0.35
    if axis.axis_name == "x":  # type: ignore[attr-defined]
        room = _CHARACTER_WIDTH * (
            3 + max(len(text(tick)) for tick in MaxNLocator().tick_values(*ends))
        )
    bins = int(np.clip(inches / room, 1, 9))
    axis.set_major_locator(MaxNLocator(bins, steps=[1, 2, 5, 10], min_n_ticks=min(bins, 2)))
    axis.set_major_formatter(FuncFormatter(text))
    unit = f" (\N{MULTIPLICATION SIGN}10{str(power).translate(_SUPERSCRIPTS)})" if power else ""
    first, newline, rest = label.partition("\n")
    axis.set_label_text(first + unit + newline + rest)


def inches_of(axes: Axes) -> tuple[float, float]:
    return axes.bbox.width / axes.figure.dpi, axes.bbox.height / axes.figure.dpi


def show_region(axes: Axes, box: Box) -> None:
    axes.set(aspect=_aspect(box), xlim=box[:2], ylim=box[2:])
    axes.apply_aspect()
    labels = {"x": "x", "y": "y"}
    if _stretch(box) > 1:
        labels["y" if _width_over_height(box) > 1 else "x"] += (
            f"\nstretched {_stretch(box):g} times"
        )
    width, height = inches_of(axes)
    largest = max(map(abs, box)) if _stretch(box) == 1 else 0.0  # One unit for both.
    mark_ticks(axes.xaxis, labels["x"], box[:2], width, largest)
    mark_ticks(axes.yaxis, labels["y"], box[2:], height, largest)


def flow_figure(
    box: Box, title: str, panels: int = 1, make: FigureMaker = Figure
) -> tuple[Figure, list[Axes]]:
    """Panels of a fixed size with room for colour bars. `fit_margins` then sets the margins."""
    wide = is_wide(box)
    scale = 1.0 if wide or panels == 1 else 0.7
    width, height = (scale * inches for inches in panel_size(box))
    left = 0.9
    below = 1.5 if wide else 0.6
    columns, rows = (1, panels) if wide else (panels, 1)
    pitch = left + width + (0.3 if wide else 1.4)
    whole = np.array([pitch * columns, (height + below) * rows + 0.6])
    figure = make(figsize=tuple(whole), dpi=DPI, layout="none")
    figure.suptitle(wrap_title(title, max(whole[0], 4.5)))
    for row in reversed(range(rows)):
        for column in range(columns):
            place = [left + pitch * column, below + (height + below) * row, width, height]
            show_region(figure.add_axes(tuple(place / np.tile(whole, 2))), box)
    return figure, figure.axes


def fit_margins(figure: Figure) -> Figure:
    """Size a `flow_figure` to all that its axes carry, with the title above."""
    choose_fonts(figure)
    to_inches = figure.dpi_scale_trans.inverted()
    (title,) = figure.texts
    heading = title.get_window_extent().transformed(to_inches)
    extents = [axes.get_tightbbox() for axes in figure.axes]
    content = Bbox.union(list(filter(None, extents))).transformed(to_inches)
    places = [axes.bbox.transformed(to_inches).frozen() for axes in figure.axes]
    width = max(content.width, heading.width) + 2 * _MARGIN
    height = content.height + heading.height + 3 * _MARGIN
    shift = (width - content.width) / 2 - content.x0, _MARGIN - content.y0
    figure.set_size_inches(width, height)
    for axes, place in zip(figure.axes, places, strict=True):
        axes.set_position(tuple(place.translated(*shift).bounds / np.tile([width, height], 2)))
    title.set_y(1 - _MARGIN / height)
    return figure


def colour_bar_axes(axes: Axes, box: Box) -> Axes:
    """Axes for a colour bar, beside or below a panel of a `flow_figure`."""
    width, height = inches_of(axes)
    if is_wide(box):
        return axes.inset_axes((0.2, -0.72 / height, 0.6, 0.13 / height))
    return axes.inset_axes((1 + 0.15 / width, 0, 0.17 / width, 1))


def draw_edges(axes: Axes, mesh: Mesh, edges: Ints, **style: Any) -> LineCollection:
    curved = mesh.curve_of[edges] >= 0
    lines = [
        *mesh.points[mesh.edges[edges[~curved]]],
        *mesh.points_on(edges[curved], np.linspace(0, 1, _CURVE_POINTS)),
    ]
    collection = LineCollection(lines, capstyle="round", **style)
    axes.add_collection(collection, autolim=False)
    return collection


def draw_outline(axes: Axes, mesh: Mesh, axis: Axis) -> None:
    """Draw the boundary, except on the axis, and the outlines of regions.

    The latter have a white rim, which shows them on dark colours.
    """
    if mesh.regions:
        between = outline_edges(mesh)
        draw_edges(axes, mesh, between, colors="white", linewidths=1.9, zorder=2.5)
        draw_edges(axes, mesh, between, colors="black", linewidths=0.8, zorder=3)
    draw_edges(
        axes,
        mesh,
        off_axis(mesh, axis, mesh.boundary_edges),
        colors="black",
        linewidths=1.0,
        zorder=3,
    )


def draw_cells(axes: Axes, mesh: Mesh, box: Box) -> None:
    """Draw the edges of the cells. The more cells `box` holds, the thinner the lines."""
    x, y = mesh.centroids.T
    shown = np.count_nonzero((x >= box[0]) & (x <= box[1]) & (y >= box[2]) & (y <= box[3]))
    width = float(np.clip(16 / np.sqrt(shown + 1), 0.08, 0.6))
    draw_edges(axes, mesh, np.arange(len(mesh.edges)), colors="0.25", linewidths=width, zorder=2)


def save(figure: Figure, path: Path) -> Path:
    kind = path.suffix[1:].lower()
    if kind not in FORMATS:
        choices = suggest(path.suffix, [f".{name}" for name in FORMATS])
        raise InputError(f"{path}: a picture cannot be saved with this suffix. {choices}")
    choose_fonts(figure)
    content = io.BytesIO()
    figure.savefig(content, format=kind)
    return publish(path, [content.getvalue()])


def _with_margin(box: Box) -> Box:
    across = 0.01 * (box[1] - box[0])
    up = 0.01 * (box[3] - box[2])
    return box[0] - across, box[1] + across, box[2] - up, box[3] + up


def _draw_boundaries(axes: Axes, mesh: Mesh, box: Box) -> list[LineCollection]:
    draw_cells(axes, mesh, box)
    draw_outline(axes, mesh, PLANE)
    style = {"linewidths": 2.2, "zorder": 4}
    return [
        draw_edges(axes, mesh, edges, colors=f"C{number % 10}", **style)
        for number, edges in enumerate(mesh.boundaries.values())
    ]


def _fill_regions(axes: Axes, mesh: Mesh) -> list[tuple[Artist, str]]:
    """Fill each region with its colour, and return the entries for the legend."""
    numbers, colours = region_numbers(mesh), region_colours(mesh)
    return [
        (fill_cells(axes, mesh, cells, colours(number)), f"region {name}")
        for number, name in enumerate(mesh.regions, 1)
        if len(cells := np.flatnonzero(numbers == number))
    ]


def plot_mesh(mesh: Mesh, path: Path, axis: Axis = PLANE) -> Path:
    """Save a picture of the cells, boundaries and regions. Small holes get a closer view."""
    boxes = [_with_margin(mesh.bounds), *filter(None, [box_around_small_holes(mesh, axis)])]
    figure, panels = flow_figure(boxes[0], f"{mesh.cells:,} cells", len(boxes))
    for axes, box in zip(panels, boxes, strict=True):
        show_region(axes, box)
        lines = _draw_boundaries(axes, mesh, box)
        regions = _fill_regions(axes, mesh)
    entries = [*zip(lines, mesh.boundaries, strict=True), *regions][:_LONGEST_LEGEND]
    if entries:
        handles = [handle for handle, _ in entries]
        names = [escape_mathtext(name[:40]) for _, name in entries]
        place: dict[str, Any] = {"loc": "center left", "bbox_to_anchor": (1, 0.5)}
        if is_wide(boxes[0]):
            below = -0.5 / inches_of(axes)[1]
            place = {"loc": "upper center", "bbox_to_anchor": (0.5, below), "ncols": 7}
        axes.legend(handles, names, frameon=False, fontsize="small", **place)
    return save(fit_margins(figure), path)
