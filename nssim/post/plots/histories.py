"""Errors, forces and iterations against time, or a steady run's residuals."""

from pathlib import Path
from typing import Any

import numpy as np
import xarray
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from nssim.post.plots.canvas import new_figure, plain, save
from nssim.post.plots.fields import heading
from nssim.post.result import Result

ERRORS = {
    "error_velocity_h1": "velocity, H1",
    "error_velocity_l2": "velocity, L2",
    "error_pressure_l2": "pressure, L2",
}


def _panels(history: xarray.Dataset) -> dict[str, dict[str, Any]]:
    """The label of each panel, to its curves by name."""
    panels = {"error": {label: history[name] for name, label in ERRORS.items() if name in history}}
    for axis in "xy":
        names = [str(name) for name in history if str(name).startswith(f"force_{axis}_")]
        panels[f"{axis} force"] = {name[8:]: history[name] for name in names}
    if "probe_p" in history:
        places = [
            f"({x:g}, {y:g})"
            for x, y in zip(history.probe_x.values, history.probe_y.values, strict=True)
        ]
        panels["pressure at the probes"] = dict(zip(places[:10], history.probe_p.T, strict=False))
    panels |= {
        "kinetic energy": {"": history.kinetic_energy},
        "iterations": {"": history.iterations[1:]},
    }
    return {label: curves for label, curves in panels.items() if curves}


def _skip_start(axes: Axes, curves: list[Any]) -> None:
    """An impulsive start gives spikes that would flatten the rest."""
    later = np.concatenate([curve.values[max(3, len(curve) // 100) :] for curve in curves])
    low, high = axes.get_ylim()
    if len(later) > 10 and 1e-9 * np.abs(later).max() < np.ptp(later) < (high - low) / 2:
        axes.set_ylim(later.min() - 0.1 * np.ptp(later), later.max() + 0.1 * np.ptp(later))


def plot_history(result: Result, path: Path) -> Path:
    history = result.history
    if "converged" in history:
        figure = new_figure(7, 4.5, heading(result))
        axes = figure.subplots()
        residuals = history.get("iteration_residual", history.residual).values
        axes.plot(
            np.arange(1, len(residuals) + 1), np.where(residuals > 0, residuals, np.nan), ".-"
        )
        axes.set(
            xlabel="iteration",
            ylabel="size of the correction",
            yscale="log" if residuals.any() else "linear",
        )
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.grid(alpha=0.3)
        names = [
            name
            for name in map(str, history)
            if name.startswith(("error_", "force_")) and history[name].size
        ]
        lines = [f"{history[name].long_name}: {history[name].item():.5g}" for name in names[:12]]
        axes.text(0.02, 0.03, plain("\n".join(lines)), transform=axes.transAxes, fontsize="small")
        return save(figure, path)
    panels = _panels(history)
    figure = new_figure(8, 0.8 + 1.8 * len(panels), heading(result))
    for axes, (label, curves) in zip(
        figure.subplots(len(panels), sharex=True), panels.items(), strict=True
    ):
        for curve in curves.values():
            axes.plot(
                curve.time, curve.where(curve > 0) if label == "error" else curve, linewidth=1.1
            )
        if label == "error" and any(curve.any() for curve in curves.values()):
            axes.set_yscale("log")
        elif label == "iterations":
            axes.set_ylim(bottom=0)
            axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        elif label != "kinetic energy":
            _skip_start(axes, list(curves.values()))
        if any(curves):
            axes.legend(
                axes.lines,
                map(plain, curves),
                fontsize="small",
                loc="center left",
                bbox_to_anchor=(1, 0.5),
            )
        axes.set_ylabel(label)
        axes.grid(alpha=0.3)
    axes.set_xlabel("time")
    return save(figure, path)
