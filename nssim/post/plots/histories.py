"""Errors, forces, steps and iterations against time, or a steady run's residuals."""

import textwrap
from typing import NamedTuple

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator, NullLocator, StrMethodFormatter

from nssim.post.findings import ESTIMATE_LABELS, error_labels, findings
from nssim.post.history import history_of_dataset
from nssim.post.plots.canvas import FigureMaker, new_figure
from nssim.post.plots.quantities import heading
from nssim.post.plots.text import escape_mathtext
from nssim.post.stored import StoredRun
from nssim.support.arrays import Floats

_MOST_CURVES = 8
_MOST_LINES = 12
_FEW_DECADES = 2.5
"""Below this, Matplotlib's own labels on a logarithmic axis collide."""


class _Panel(NamedTuple):
    """One graph in the picture of a history.

    Attributes:
        curves: by their names in the legend.
        kind: "log", "count", "plain", or "spiky" if the y limits may leave out the start.
    """

    label: str
    curves: dict[str, Floats]
    kind: str = "plain"


def _varies(values: Floats) -> bool:
    known = values[np.isfinite(values)]
    return bool(known.size and np.ptp(known) > 1e-6 * np.abs(known).max())


def _varying_curves(history: xarray.Dataset, labels: dict[str, str]) -> dict[str, Floats]:
    """The variables that change, by label. The first record is ignored: no step led to it."""
    present = {label: history[name].values for name, label in labels.items() if name in history}
    return {label: values for label, values in present.items() if _varies(values[1:])}


def _curves_with_prefix(history: xarray.Dataset, prefix: str) -> dict[str, Floats]:
    names = [name for name in map(str, history) if name.startswith(prefix)]
    return {name.removeprefix(prefix): history[name].values for name in names}


def _adaptation(history: xarray.Dataset) -> list[_Panel]:
    return [
        _Panel("estimated error", _varying_curves(history, ESTIMATE_LABELS), "log"),
        _Panel("step", _varying_curves(history, {"step": ""}), "log"),
        _Panel("cells", _varying_curves(history, {"cell_count": ""}), "count"),
    ]


def _forces(result: StoredRun) -> list[_Panel]:
    """Panels of the force coefficients if there are some, and else of the forces."""
    labels = {"drag_": "drag coefficient", "lift_": "lift coefficient"}
    if not _curves_with_prefix(result.history, "drag_"):
        labels = {f"force_{axis}_": result._case.stress_label(f"{axis} force") for axis in "xy"}
    if axis := result._case.axis:
        across = ("lift_", f"force_{'xy'[axis.radial]}_")
        labels = {prefix: label for prefix, label in labels.items() if prefix not in across}
    if result._has_swirl:
        labels["torque_"] = result._case.stress_label("torque")
    return [
        _Panel(labels[prefix], _curves_with_prefix(result.history, prefix), "spiky")
        for prefix in labels
    ]


def _pressures(result: StoredRun) -> _Panel:
    """A panel of the pressure at the probes, or else on the boundaries whose flux changes."""
    history = result.history
    if "probe_p" in history:
        places = zip(history.probe_x.values, history.probe_y.values, strict=True)
        names = [f"({x:g}, {y:g})" for x, y in places]
        curves = dict(zip(names, history.probe_p.values.T, strict=True))
        return _Panel(result._case.stress_label("pressure at the probes"), curves, "spiky")
    curves = _curves_with_prefix(history, "pressure_")
    curves = {name: curves[name] for name in _changing_fluxes(history) if name in curves}
    return _Panel(result._case.stress_label("mean pressure"), curves, "spiky")


def _changing_fluxes(history: xarray.Dataset) -> dict[str, Floats]:
    least = 1e-6 * np.sqrt(history.kinetic_energy.values.max())
    fluxes = _curves_with_prefix(history, "flux_").items()
    return {name: flux for name, flux in fluxes if len(flux) > 1 and np.ptp(flux[1:]) > least}


def _unsteady_panels(result: StoredRun) -> list[_Panel]:
    history = result.history
    errors = error_labels(list(map(str, history)))
    means = {name: f"{name}_mean" for name in result._scalars if f"{name}_mean" in history}
    return [
        _Panel("error", {label: history[name].values for name, label in errors.items()}, "log"),
        *_forces(result),
        _Panel("outward flux", _changing_fluxes(history)),
        _pressures(result),
        *(_Panel(f"mean of {name}", {"": history[mean].values}) for name, mean in means.items()),
        _Panel("kinetic energy", {"": history.kinetic_energy.values}),
        *_adaptation(history),
        _Panel("iterations", {"": np.append(np.nan, history.iterations[1:])}, "count"),
    ]


def _skip_start(axes: Axes, curves: list[Floats]) -> None:
    """Fit the y limits to the later records, which an impulsive start's spikes would flatten."""
    later = np.concatenate([curve[max(3, len(curve) // 100) :] for curve in curves])
    later = later[np.isfinite(later)]
    low, high = axes.get_ylim()
    if len(later) > 10 and 1e-9 * np.abs(later).max() < np.ptp(later) < (high - low) / 2:
        axes.set_ylim(later.min() - 0.1 * np.ptp(later), later.max() + 0.1 * np.ptp(later))


def _draw(axes: Axes, along: Floats, panel: _Panel, style: str = "-") -> None:
    names = list(panel.curves)[:_MOST_CURVES]
    curves = [panel.curves[name] for name in names]
    if panel.kind == "log" and any((curve > 0).any() for curve in curves):
        curves = [np.where(curve > 0, curve, np.nan) for curve in curves]
        axes.set_yscale("log")
    for curve in curves:
        axes.plot(along, curve, style, linewidth=1.1)
    if panel.kind == "count":
        axes.set_ylim(bottom=0)
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
    elif axes.get_yscale() == "log" and np.ptp(np.log10(axes.get_ylim())) < _FEW_DECADES:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        axes.yaxis.set_minor_locator(NullLocator())
    elif panel.kind == "spiky":
        _skip_start(axes, curves)
    if any(names):
        more = len(panel.curves) - len(names)
        axes.legend(
            axes.lines,
            [escape_mathtext(name[:24]) for name in names],
            title=f"and {more} more" if more else None,
            fontsize="small" if len(names) <= _MOST_CURVES // 2 else "x-small",
            loc="center left",
            bbox_to_anchor=(1, 0.5),
        )
    axes.set_ylabel(escape_mathtext(textwrap.fill(panel.label, 18)))
    axes.grid(alpha=0.3)


def _steady_figure(result: StoredRun, make: FigureMaker) -> Figure:
    history = result.history
    rows = findings(history_of_dataset(history), result._case)[:_MOST_LINES]
    lines = [textwrap.shorten(f"{label}: {text}", 95, placeholder=" ...") for label, text in rows]
    figure = new_figure(7.5, 4 + 0.16 * len(lines), heading(result), make)
    axes = figure.subplots()
    residuals = history.get("iteration_residual", history.residual).values
    panel = _Panel("size of the correction", {"": residuals}, "log")
    _draw(axes, np.arange(1.0, len(residuals) + 1), panel, ".-")
    axes.set(xlabel="iteration", ylabel=panel.label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    figure.supxlabel(escape_mathtext("\n".join(lines)), x=0.02, ha="left", fontsize="small")
    return figure


def history_figure(result: StoredRun, make: FigureMaker = Figure) -> Figure:
    if "converged" in result.history:
        return _steady_figure(result, make)
    panels = [panel for panel in _unsteady_panels(result) if panel.curves]
    figure = new_figure(8, 0.8 + 1.7 * len(panels), heading(result), make)
    for axes, panel in zip(figure.subplots(len(panels), sharex=True), panels, strict=True):
        _draw(axes, result.history["time"].values, panel)
    axes.set_xlabel("time")
    return figure
