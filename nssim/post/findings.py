"""The lines of a run's summary: its errors, forces, fluxes, pressure drops and oscillation.

A boundary goes by its `suffix`, which ends the names of its variables, as in `flux_inlet`.
"""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from nssim.mesh.axis import Axis
from nssim.post.case import StoredCase
from nssim.post.history import History
from nssim.post.oscillation_detection import DetectedOscillation, detect_oscillation
from nssim.support.errors import InputError
from nssim.support.messages import ERROR_LABELS

_MOST_LISTED = 4
"""A longer list is cut to its largest entries, or replaced by a total."""
_LONGEST_NAME = 48
_NO_FLUX = 1e-6
"""A flux below this share of the flow's own size is not worth a mention."""

ESTIMATE_LABELS = {
    "estimated_error": "in space",
    "estimated_time_error": "in time",
    "estimated_force_error": "in the forces",
}

Row = tuple[str, str]
"""The label and the text of a line of the summary."""


def _boundary_label(history: History, suffix: str) -> str:
    """A boundary's name as the user wrote it, which may differ from its variables' suffix."""
    long_name = history.long_names.get(f"flux_{suffix}", "")
    return long_name.partition("flux through ")[2] or suffix


def _shorten(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 3]}..."


def _list_by_boundary(history: History, values: dict[str, float]) -> str:
    """A value for each boundary, the largest first."""
    suffixes = sorted(values, key=lambda suffix: -abs(values[suffix]))
    parts = [
        f"{values[suffix]:.7g} through {_shorten(_boundary_label(history, suffix))}"
        for suffix in suffixes[:_MOST_LISTED]
    ]
    if rest := suffixes[_MOST_LISTED:]:
        parts.append(f"{sum(values[suffix] for suffix in rest):.7g} through {len(rest):,} more")
    return ", ".join(parts)


def error_labels(names: list[str]) -> dict[str, str]:
    """Labels for those of the variables that are errors against an exact solution."""
    labels = {}
    for name in names:
        field, _, norm = name.removeprefix("error_").rpartition("_")
        if name.startswith("error_") and norm in ("h1", "l2"):
            labels[name] = ERROR_LABELS.get(name, f"{field} {norm.upper()}")
    return labels


def _errors(history: History) -> list[Row]:
    last = history.last
    rows = []
    if labels := error_labels(list(last)):
        rows.append(("Errors", ", ".join(f"{labels[name]} {last[name]:.3e}" for name in labels)))
    parts = [f"{last[name]:.1e} {where}" for name, where in ESTIMATE_LABELS.items() if name in last]
    if parts and "cell_count" in last:
        parts.append(f"on {last['cell_count']:,.0f} cells")
    if parts:
        rows.append(("Estimated relative error", ", ".join(parts)))
    return rows


def _accuracy(history: History, case: StoredCase) -> list[Row]:
    """The times during which an unsteady flow's error estimates meet its accuracy."""
    if "accuracy" not in case.tables or "reference_norm_velocity" not in history.last:
        return []
    try:
        accuracy = case.scope.number(case.tables["accuracy"], "accuracy")
    except InputError:  # A parameter may have been a Python function.
        return []
    forces = [name for name in ("estimated_force_error",) if name in history.last]
    records = history.read(["time", "estimated_error", "estimated_time_error", *forces])
    errors = np.hypot(records["estimated_error"], records["estimated_time_error"])
    missed = np.fmax.reduce([errors, *(records[name] for name in forces)]) > accuracy
    changes = records["time"][np.flatnonzero(np.diff(missed, prepend=False))].tolist()
    spans = [f"{a:.3g} to {b:.3g}" for a, b in zip(changes[::2], changes[1::2], strict=False)]
    if len(spans) > _MOST_LISTED:
        spans[_MOST_LISTED - 1 :] = [f"{len(spans) - _MOST_LISTED + 1:,} more spans"]
    text = f"{accuracy:g} is met {f'until t = {changes[-1]:.4g}' if missed[-1] else 'to the end'}"
    return [("Accuracy", text + (f", except from t = {', '.join(spans)}" if spans else ""))]


def _weighted_sum_text(
    history: History, detected: DetectedOscillation | None, weights: dict[str, float]
) -> str:
    """A weighted sum of variables: its last value and, if the flow oscillates, its mean."""
    text = f"{sum(weight * history.last[name] for name, weight in weights.items()):.7g}"
    if detected is None:
        return text
    records = history.read(["time", *weights])
    values = np.sum([weight * records[name] for name, weight in weights.items()], axis=0)
    time = np.unique(np.clip(records["time"], *detected.span))
    mean = np.trapezoid(np.interp(time, records["time"], values), time) / np.ptp(time)
    return f"{text} (mean of the last cycles {mean:.5g})"


def _force_text(force: Sequence[float], axis: Axis) -> str:
    return (
        f"{force[axis.axial]:.7g} along {axis.name}" if axis else "({:.7g}, {:.7g})".format(*force)
    )


def _forces(history: History, axis: Axis, detected: DetectedOscillation | None) -> list[Row]:
    along_y = history.by_suffix("force_y_")
    forces = {
        suffix: (x, along_y.get(suffix, math.nan))
        for suffix, x in history.by_suffix("force_x_").items()
    }
    shown = list(forces)
    if len(shown) > _MOST_LISTED:
        shown = sorted(forces, key=lambda suffix: -math.hypot(*forces[suffix]))[: _MOST_LISTED - 1]
    rows = []
    for suffix in shown:
        name = _shorten(_boundary_label(history, suffix))
        if {f"drag_{suffix}", f"lift_{suffix}"} <= history.last.keys():
            drag = _weighted_sum_text(history, detected, {f"drag_{suffix}": 1})
            lift = "" if axis else f", lift {history.last[f'lift_{suffix}']:.7g}"
            rows.append((f"Coefficients of {name}", f"drag {drag}{lift}"))
        rows.append((f"Force on {name}", _force_text(forces[suffix], axis)))
        torque = history.last.get(f"torque_{suffix}")
        if torque is not None and (torque or not axis):  # Only a swirl turns a round body.
            about = history.long_names[f"torque_{suffix}"].removesuffix(", over the density")
            rows.append(
                (f"Torque on {name}", f"{torque:.7g} about {about.rpartition('about ')[2]}")
            )
    if len(shown) < len(forces):
        total = _force_text(np.sum(list(forces.values()), axis=0), axis)
        rows.append((f"Sum of the forces on {len(forces):,} boundaries", total))
    return rows


def _without_tags(values: dict[str, float]) -> dict[str, float]:
    """Drop the entries under a boundary's tag that repeat the entry under its name."""
    named = {value for suffix, value in values.items() if not suffix.isdigit()}
    return {
        suffix: value
        for suffix, value in values.items()
        if not (suffix.isdigit() and value in named)
    }


def _inlets_and_outlets(history: History) -> tuple[dict[str, float], dict[str, float]]:
    """The flow in through each inlet, and out through each outlet."""
    fluxes = _without_tags(history.by_suffix("flux_"))
    size = math.sqrt(max(history.last.get("kinetic_energy", 0.0), 0.0))
    least = _NO_FLUX * max([size, *map(abs, fluxes.values())])
    inlets = {suffix: -flux for suffix, flux in fluxes.items() if flux < -least}
    outlets = {suffix: flux for suffix, flux in fluxes.items() if flux > least}
    return inlets, outlets


def _fluxes(history: History) -> list[Row]:
    openings = zip(("Flow in", "Flow out"), _inlets_and_outlets(history), strict=True)
    return [(label, _list_by_boundary(history, fluxes)) for label, fluxes in openings if fluxes]


def _pressure_drops(
    history: History, case: StoredCase, detected: DetectedOscillation | None
) -> list[Row]:
    pressures = history.by_suffix("pressure_")
    periodic = {name for pair in case.periodic_pairs for name in pair}
    non_periodic = {
        suffix for suffix in pressures if _boundary_label(history, suffix) not in periodic
    }
    inlets, outlets = (
        {suffix: flux for suffix, flux in fluxes.items() if suffix in non_periodic}
        for fluxes in _inlets_and_outlets(history)
    )
    if len(inlets) * len(outlets) > _MOST_LISTED:
        weights: dict[str, float] = {}
        for sign, fluxes in ((1, inlets), (-1, outlets)):
            total = sum(fluxes.values())
            weights |= {
                f"pressure_{suffix}": sign * flux / total for suffix, flux in fluxes.items()
            }
        label = "Pressure drop from inlets to outlets, weighted by flow"
        return [(label, _weighted_sum_text(history, detected, weights))]
    names = {suffix: _shorten(_boundary_label(history, suffix)) for suffix in inlets | outlets}
    return [
        (
            f"Pressure drop from {names[inlet]} to {names[outlet]}",
            _weighted_sum_text(
                history, detected, {f"pressure_{inlet}": 1, f"pressure_{outlet}": -1}
            ),
        )
        for inlet in inlets
        for outlet in outlets
    ]


def _driving_gradients(history: History) -> list[Row]:
    """The pressure gradients that drive the flow rates through periodic sides."""
    return [
        (
            "Pressure gradient that drives the flow through "
            f"{_shorten(_boundary_label(history, suffix))}",
            f"{value:.7g}",
        )
        for suffix, value in history.by_suffix("pressure_gradient_").items()
        if history.long_names[f"pressure_gradient_{suffix}"].startswith("fall of")
    ]


def _region_means(history: History, scalar: str) -> list[Row]:
    """A scalar's mean in each region, the highest first."""
    start = f"mean of {scalar} in "
    means = {
        long_name.removeprefix(start): history.last[name]
        for name, long_name in history.long_names.items()
        if long_name.startswith(start) and name in history.last
    }
    regions = sorted(means, key=lambda region: -means[region])
    parts = [f"{means[region]:.7g} in {_shorten(region)}" for region in regions[:_MOST_LISTED]]
    parts += (
        [f"no higher in {len(regions) - _MOST_LISTED:,} more"] if regions[_MOST_LISTED:] else []
    )
    return [(f"Mean of {scalar} by region", ", ".join(parts))] if parts else []


def _scalars(history: History, case: StoredCase) -> list[Row]:
    rows = []
    for name in case.scalars:
        if f"{name}_mean" in history.last:
            rows.append((f"Mean of {name}", f"{history.last[f'{name}_mean']:.7g}"))
        rows += _region_means(history, name)
        fluxes = _without_tags(history.by_suffix(f"{name}_flux_"))
        least = _NO_FLUX * max(map(abs, fluxes.values()), default=0.0)
        fluxes = {suffix: flux for suffix, flux in fluxes.items() if abs(flux) > least}
        faces = {
            suffix: -flux
            for suffix, flux in fluxes.items()
            if _boundary_label(history, suffix) in case.solids
        }
        if others := {suffix: flux for suffix, flux in fluxes.items() if suffix not in faces}:
            rows.append((f"Outward flux of {name}", _list_by_boundary(history, others)))
        if faces:
            rows.append(
                (f"Flux of {name} from solids into the fluid", _list_by_boundary(history, faces))
            )
    return rows


def _plus_minus(value: float, uncertainty: float) -> str:
    return f"{value:.6g} +- {uncertainty:.1g}"


def _settling(history: History, case: StoredCase) -> list[Row]:
    if kind := history.attributes.get("settled"):
        return [("Settled", f"{kind} since t = {float(history.attributes['settled_since']):.4g}")]
    return [("Settled", "not yet")] if case.tables.get("time", {}).get("until") == "settled" else []


def _oscillation(detected: DetectedOscillation, case: StoredCase) -> list[Row]:
    cycles = detected.oscillation
    spread = detected.spread
    frequency = (
        _plus_minus(cycles.frequency, spread.frequency) if spread else f"{cycles.frequency:.5g}"
    )
    if reference := case.tables.get("output", {}).get("reference"):
        with suppress(InputError):  # A parameter may have been a Python function.
            length, speed = (case.scope.number(reference[key], key) for key in ("length", "speed"))
            frequency += f", Strouhal number {cycles.frequency * length / speed:.5g}"
    extent = f"from {cycles.minimum:.5g} to {cycles.maximum:.5g}, mean {cycles.mean:.5g}"
    if spread:
        amplitude = _plus_minus(cycles.amplitude, spread.amplitude)
        extent = f"mean {_plus_minus(cycles.mean, spread.mean)}, amplitude {amplitude}"
    trend = f", still {detected.trend}" if detected.trend else ""
    return [
        ("Frequency", frequency),
        (f"Last cycles of the {_shorten(detected.label)}", extent + trend),
    ]


def findings(history: History, case: StoredCase) -> list[Row]:
    """The lines of the summary. All but those on cycles describe the last record."""
    detected = detect_oscillation(history)
    forces = _forces(history, case.axis, detected)
    # The sides of an exact solution's box are no inlets or outlets that anyone asked about.
    is_duct = bool(case.tables.get("boundary")) or "exact" not in case.tables
    drops = _pressure_drops(history, case, detected) if is_duct else []
    drops += _driving_gradients(history)
    fluxes = _fluxes(history) if is_duct else []
    rows = [*_errors(history), *_accuracy(history, case), *forces, *fluxes, *drops]
    rows += _scalars(history, case)
    rows += _settling(history, case)
    rows += _oscillation(detected, case) if detected else []
    if not case.density and (forces or drops):
        rows.append(("Units", "pressures and forces are over the density (no fluid.density)"))
    return rows
