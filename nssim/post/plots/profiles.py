"""Graphs of fields along a straight line, and of the stresses along a wall."""

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nssim.post.plots.canvas import mark_ticks, new_figure
from nssim.post.plots.quantities import Samples, heading, label_of
from nssim.post.plots.text import escape_mathtext
from nssim.post.plots.viewport import Box
from nssim.post.stored import StoredRun
from nssim.post.walls import AVERAGES, SWIRL_SHEAR, wall_of
from nssim.support.arrays import Floats
from nssim.support.errors import InputError

_POINTS = 1001
_WIDTH = 7.5
_PANEL_HEIGHT = 2.2
_CONSTANT = 1e-7
"""A curve that varies by less than this share of its size is drawn level."""
_MARKERS = {"separation": "C3^", "reattachment": "C2v"}
_MOST_PLACES = 4
"""The legend gives the places of this many points of separation, and of reattachment."""


def _panels(title: str, count: int) -> tuple[Figure, list[Axes]]:
    figure = new_figure(_WIDTH, 1 + _PANEL_HEIGHT * count, title)
    return figure, list(figure.subplots(count, squeeze=False, sharex=True).flat)


def _label_axes(panels: list[Axes], labels: list[str], along: str) -> None:
    for axes, label in zip(panels, labels, strict=True):
        low, high = axes.get_ylim()
        if high - low < _CONSTANT * abs(high):
            axes.set_ylim(high - 0.1 * abs(high), high + 0.1 * abs(high))
        mark_ticks(axes.yaxis, label.replace(", ", "\n", 1), axes.get_ylim(), _PANEL_HEIGHT)
        axes.grid(alpha=0.3)
    mark_ticks(panels[-1].xaxis, along, panels[-1].get_xlim(), _WIDTH - 1.5)


def _abscissa(x: Floats, y: Floats) -> tuple[str, Floats]:
    if y[0] == y[-1]:
        return "x", x
    if x[0] == x[-1]:
        return "y", y
    return "distance", np.hypot(x - x[0], y - y[0])


def line_figure(
    result: StoredRun, names: list[str], index: int, line: Box, *, exact: bool
) -> Figure:
    """Fields along the line from (line[0], line[1]) to (line[2], line[3])."""
    x, y = np.linspace(line[:2], line[2:], _POINTS).T.copy()
    samples = Samples(result, x, y)
    if not samples.any_in_mesh or line[:2] == line[2:]:
        raise InputError("--line: does not cross the fluid. Give its two ends as X0,Y0,X1,Y1.")
    label, along = _abscissa(x, y)
    title = "{}\nfrom ({:g}, {:g}) to ({:g}, {:g})".format(heading(result, index), *line)
    figure, panels = _panels(title, len(names))
    for axes, name in zip(panels, names, strict=True):
        axes.plot(along, samples.computed(name, index), label="computed")
        if exact:
            axes.plot(along, samples.exact(name, index), "k:", label="exact")
            axes.legend()
    _label_axes(panels, [label_of(result, name) for name in names], label)
    return figure


def _mark_separation(axes: Axes, wall: xarray.Dataset) -> None:
    axes.axhline(0, color="0.4", linewidth=0.6)
    size = float(wall["s"][-1])
    decimals = 3 - int(np.floor(np.log10(size) - 0.7))
    for kind, marker in _MARKERS.items():
        if not (count := wall[kind].size):
            continue
        places = np.round([wall[f"{kind}_x"], wall[f"{kind}_y"]], decimals).T + 0.0
        listed = ", ".join(f"({x:.10g}, {y:.10g})" for x, y in places)
        label = f"{kind} at {listed if count <= _MOST_PLACES else f'{count} points'}"
        axes.plot(wall[kind], np.zeros(count), marker, label=label)
    if axes.get_legend_handles_labels()[0]:
        axes.figure.legend(loc="outside lower center", fontsize="small", frameon=False)


def wall_figure(result: StoredRun, name: str, index: int) -> Figure:
    """The pressure, the shear with its changes of sign, its means, and each scalar with its flux.

    A wall that lies in a solid has only the scalars.
    """
    wall = wall_of(result, name, index)
    scalars = [name + end for name in result._scalars for end in ("", "_flux")]
    names = [name for name in ("p", "shear", SWIRL_SHEAR, *AVERAGES, *scalars) if name in wall]
    names = [name for name in dict.fromkeys(names) if wall[name].notnull().any()]
    if not names:
        raise InputError(f"--wall: '{name}' lies in a solid, and has no values. Choose another.")
    start = (wall[axis].values[0].round(12) + 0.0 for axis in "xy")
    along = "arc length from ({:.6g}, {:.6g}), with the fluid on the left".format(*start)
    figure, panels = _panels(f"{heading(result, index)}\nalong {name}", len(names))
    breaks = np.flatnonzero(np.diff(wall["piece"])) + 1
    for axes, variable in zip(panels, names, strict=True):
        axes.plot(*(np.insert(wall[key].values, breaks, np.nan) for key in ("s", variable)))
    if "shear" in names:
        _mark_separation(panels[names.index("shear")], wall)
    _label_axes(
        panels, [escape_mathtext(wall[key].attrs.get("long_name", key)) for key in names], along
    )
    return figure
