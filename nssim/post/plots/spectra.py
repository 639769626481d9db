"""Graphs of eigenvalues: a flow's spectrum, and a growth rate against a parameter."""

from pathlib import Path

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nssim.post.modes import POORLY_RESOLVED
from nssim.post.plots.canvas import new_figure
from nssim.post.plots.text import escape_mathtext
from nssim.store import modes as stored
from nssim.support.errors import InputError

_COINCIDENT = 0.025
"""Modes within this share of the axes' lengths share a label."""
_MOST_LABELS = 12


def _mark_growth(axes: Axes) -> None:
    """Shade the side on which a mode grows."""
    axes.axhline(0, color="0.3", linewidth=0.8)
    axes.margins(0.08, 0.12)
    low, high = axes.get_ylim()
    axes.axhspan(0, max(high, 0), color="C3", alpha=0.08, linewidth=0)
    axes.set(ylim=(low, high), ylabel="growth rate")
    axes.grid(alpha=0.3)


def _number_modes(axes: Axes, modes: xarray.Dataset) -> None:
    points = np.column_stack([modes["angular_frequency"], modes["growth_rate"]])[:_MOST_LABELS]
    scaled = points / [np.ptp(axes.get_xlim()), np.ptp(axes.get_ylim())]
    close = np.abs(scaled[:, None] - scaled).max(axis=2) < _COINCIDENT
    leaders = close.argmax(axis=1)
    for leader in np.unique(leaders):
        text = ", ".join(str(index + 1) for index in np.flatnonzero(leaders == leader))
        axes.annotate(text, points[leader], (7, -3), textcoords="offset points", fontsize="small")


def spectrum_figure(modes: xarray.Dataset, title: str) -> Figure:
    figure = new_figure(6, 4.2, f"{title}\n{modes.attrs['searched']}")
    axes = figure.subplots()
    poor = modes["hidden_share"].values > POORLY_RESOLVED
    frequencies = modes["angular_frequency"].values
    growths = modes["growth_rate"].values
    axes.plot(frequencies[~poor], growths[~poor], "o", color="C0")
    if poor.any():
        axes.plot(frequencies[poor], growths[poor], "oC0", mfc="none", label="poorly resolved")
        axes.legend(fontsize="small")
    _mark_growth(axes)
    reach = frequencies.max() or np.abs(growths).max() or 1.0
    axes.set(xlim=(-0.06 * reach, 1.15 * reach), xlabel="angular frequency")
    _number_modes(axes, modes)
    return figure


def onset_figure(path: Path) -> Figure:
    """The growth rate and the frequency against the parameter, from onset.nc."""
    content = None if stored.is_foreign(path) else stored.read(path)
    if content is None:
        raise InputError(f"{path}: is damaged. Repeat `nssim onset` to write it again.")
    variables, attributes = content
    values, growths, frequencies, followed = (
        variables[name][1] for name in ("value", "growth_rate", "angular_frequency", "followed")
    )
    title = "No onset has been found"
    if "onset_value" in attributes:
        title = f"Onset at {attributes['key']} = {attributes['onset_value']:.6g}"
    figure = new_figure(6, 5.2 if frequencies.any() else 3.8, title)
    heights = [2, 1] if frequencies.any() else [1]
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for axes, rates in zip(panels, (growths, frequencies), strict=False):
        for number in np.unique(followed):
            trials = np.flatnonzero(followed == number)
            trials = trials[np.argsort(values[trials])]
            axes.plot(values[trials], rates[trials], "o-" if number else "o")
        if "onset_value" in attributes:
            axes.axvline(attributes["onset_value"], color="0.3", linewidth=0.8, linestyle="--")
        axes.set_ylabel("angular frequency")
        axes.grid(alpha=0.3)
    _mark_growth(panels[0])
    panels[-1].set_xlabel(escape_mathtext(attributes["key"]))
    return figure
