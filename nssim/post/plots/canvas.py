"""Figures, and the outlines and cells of meshes on them."""

import io
import textwrap
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from nssim.mesh.polygons import Mesh
from nssim.store.files import publish
from nssim.support.errors import InputError, suggest

Box = tuple[float, float, float, float]
DPI = 130
_FORMATS = (".png", ".pdf", ".svg", ".jpg", ".jpeg", ".webp")


def plain(text: str) -> str:
    """A user's words, which matplotlib must not take for mathematics."""
    return text.replace("$", r"\$")


def new_figure(width: float, height: float, title: str = "") -> Figure:
    figure = Figure((width, height), DPI, layout="constrained")
    if title:
        figure.suptitle(plain(title), wrap=True)
    return figure


def panel_size(box: Box) -> tuple[float, float]:
    """Inches for a region drawn at its true aspect."""
    ratio = (box[1] - box[0]) / (box[3] - box[2])
    height = min(5.5 * ratio**-0.7, 8.0, 14.0 / ratio)
    return height * ratio, height


def is_wide(box: Box) -> bool:
    """Wide panels are stacked and have their colour bars below; others stand side by side."""
    return box[1] - box[0] > 2 * (box[3] - box[2])


def flow_figure(box: Box, title: str, panels: int = 1) -> tuple[Figure, list[Axes]]:
    """Laid out by hand, with room for colour bars, so that the frames of an animation agree."""
    wide = is_wide(box)
    width, height = (inches * (1 if wide or panels == 1 else 0.7) for inches in panel_size(box))
    left, right, below = 0.85, 0.3 if wide else 1.25, 1.4 if wide else 0.6
    whole_width = max(5.0, (left + width + right) * (1 if wide else panels))
    lines = textwrap.wrap(title, int(9.5 * whole_width), max_lines=3)
    whole_height = (height + below) * (panels if wide else 1) + 0.25 + 0.22 * len(lines)
    figure, axes = Figure((whole_width, whole_height), DPI), []
    figure.suptitle(plain("\n".join(lines)), y=1 - 0.1 / whole_height)
    for index in range(panels):
        x = left + (0 if wide else index * whole_width / panels)
        y = below + (height + below) * (panels - 1 - index) * wide
        axes.append(
            figure.add_axes(
                (x / whole_width, y / whole_height, width / whole_width, height / whole_height)
            )
        )
        axes[-1].set(aspect="equal", xlim=box[:2], ylim=box[2:], xlabel="x", ylabel="y")
    return figure, axes


def draw_colour_bar(axes: Axes, image: Any, box: Box, **options: Any) -> None:
    width, height = axes.bbox.width / DPI, axes.bbox.height / DPI
    wide = is_wide(box)
    place = (
        (0.2, -0.72 / height, 0.6, 0.13 / height)
        if wide
        else (1 + 0.15 / width, 0, 0.17 / width, 1)
    )
    axes.figure.colorbar(
        image, axes.inset_axes(place), orientation="horizontal" if wide else "vertical", **options
    )


def draw_edges(axes: Axes, mesh: Mesh, edges: Any, **style: Any) -> None:
    axes.add_collection(LineCollection(mesh.points[mesh.edges[edges]], **style), autolim=False)  # type: ignore[arg-type]


def draw_cells(axes: Axes, mesh: Mesh, colour: str = "0.25") -> None:
    width = float(np.clip(16 / np.sqrt(mesh.cells), 0.08, 0.6))
    draw_edges(axes, mesh, slice(None), colors=colour, linewidths=width, zorder=2)


def save(figure: Figure, path: Path) -> Path:
    if path.suffix.lower() not in _FORMATS:
        raise InputError(
            f"{path}: a picture cannot be saved with this suffix. {suggest(path.suffix, _FORMATS)}"
        )
    content = io.BytesIO()
    figure.savefig(content, format=path.suffix[1:].lower())
    return publish(path, [content.getvalue()])


def plot_mesh(mesh: Mesh, path: Path) -> Path:
    """The cells, and each boundary in its own colour."""
    x0, x1, y0, y1 = mesh.bounds
    margin = 0.01 * mesh.extent
    figure, (axes,) = flow_figure(
        (x0 - margin, x1 + margin, y0 - margin, y1 + margin), f"{mesh.cells:,} cells"
    )
    draw_cells(axes, mesh)
    draw_edges(axes, mesh, mesh.boundary_edges, colors="black", linewidths=1.0, zorder=3)
    for number, edges in enumerate(mesh.boundaries.values()):
        draw_edges(
            axes, mesh, edges, colors=f"C{number % 10}", linewidths=2.2, zorder=4, capstyle="round"
        )
    if names := [plain(name) for name in mesh.boundaries][:20]:
        place: Any = (
            {"loc": "lower center", "ncols": 7} if is_wide(mesh.bounds) else {"loc": "center right"}
        )
        figure.legend(axes.collections[2:22], names, frameon=False, fontsize="small", **place)
    return save(figure, path)
