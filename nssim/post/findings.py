"""The numbers that a run was made for, in a few lines."""

import math
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from nssim.mesh.axis import Axis
from nssim.post.case import StoredCase
from nssim.post.history import History
from nssim.post.oscillation import Rhythm, find_rhythm
from nssim.support.errors import InputError
from nssim.support.messages import ERROR_LABELS

_MOST = 4
"""A list that is longer gives way to its largest entries, or to a total."""
_LONGEST_NAME = 48
_NO_FLUX = 1e-6
"""A flux below this share of the flow's own size is not worth a mention."""

ESTIMATES = {
    "estimated_error": "in space",
    "estimated_time_error": "in time",
    "estimated_force_error": "in the forces",
}

Row = tuple[str, str]


def _name(history: History, ending: str) -> str:
    """A boundary as the user wrote it, which the names of its variables may not be."""
    long_name = history.long_names.get(f"flux_{ending}", "")
    return long_name.partition("flux through ")[2] or ending


def _short(text: str) -> str:
    text = " ".join(text.split())
    return text if len(text) <= _LONGEST_NAME else f"{text[: _LONGEST_NAME - 3]}..."


def _listed(history: History, values: dict[str, float]) -> str:
    """A value for each boundary, the largest first."""
    endings = sorted(values, key=lambda ending: -abs(values[ending]))
    parts = [f"{values[own]:.7g} through {_short(_name(history, own))}" for own in endings[:_MOST]]
    if rest := endings[_MOST:]:
        parts.append(f"{sum(values[own] for own in rest):.7g} through {len(rest):,} more")
    return ", ".join(parts)


def error_labels(names: list[str]) -> dict[str, str]:
    """For those variables that are errors against an exact solution."""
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
    parts = [f"{last[name]:.1e} {where}" for name, where in ESTIMATES.items() if name in last]
    if parts and "cell_count" in last:
        parts.append(f"on {last['cell_count']:,.0f} cells")
    if parts:
        rows.append(("Estimated relative error", ", ".join(parts)))
    return rows


def _accuracy(history: History, case: StoredCase) -> list[Row]:
    """When the estimates of an unsteady flow are within its accuracy."""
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
    if len(spans) > _MOST:
        spans[_MOST - 1 :] = [f"{len(spans) - _MOST + 1:,} more spans"]
    text = f"{accuracy:g} is met {f'until t = {changes[-1]:.4g}' if missed[-1] else 'to the end'}"
    return [("Accuracy", text + (f", except from t = {', '.join(spans)}" if spans else ""))]


def _measure(history: History, rhythm: Rhythm | None, weights: dict[str, float]) -> str:
    """A weighted sum of variables: its last value and, if the flow oscillates, its mean."""
    text = f"{sum(weight * history.last[name] for name, weight in weights.items()):.7g}"
    if rhythm is None:
        return text
    records = history.read(["time", *weights])
    values = np.sum([weight * records[name] for name, weight in weights.items()], axis=0)
    time = np.unique(np.clip(records["time"], *rhythm.span))
    mean = np.trapezoid(np.interp(time, records["time"], values), time) / np.ptp(time)
    return f"{text} (mean of the last cycles {mean:.5g})"


def _force_text(force: Sequence[float], axis: Axis) -> str:
    return (
        f"{force[axis.axial]:.7g} along {axis.name}" if axis else "({:.7g}, {:.7g})".format(*force)
    )


def _forces(history: History, axis: Axis, rhythm: Rhythm | None) -> list[Row]:
    along_y = history.by_ending("force_y_")
    forces = {
        ending: (x, along_y.get(ending, math.nan))
        for ending, x in history.by_ending("force_x_").items()
    }
    shown = list(forces)
    if len(shown) > _MOST:
        shown = sorted(forces, key=lambda ending: -math.hypot(*forces[ending]))[: _MOST - 1]
    rows = []
    for ending in shown:
        name = _short(_name(history, ending))
        if {f"drag_{ending}", f"lift_{ending}"} <= history.last.keys():
            drag = _measure(history, rhythm, {f"drag_{ending}": 1})
            lift = "" if axis else f", lift {history.last[f'lift_{ending}']:.7g}"
            rows.append((f"Coefficients of {name}", f"drag {drag}{lift}"))
        rows.append((f"Force on {name}", _force_text(forces[ending], axis)))
        torque = history.last.get(f"torque_{ending}")
        if torque is not None and (torque or not axis):  # Only a swirl turns a round body.
            about = history.long_names[f"torque_{ending}"].removesuffix(", over the density")
            rows.append(
                (f"Torque on {name}", f"{torque:.7g} about {about.rpartition('about ')[2]}")
            )
    if len(shown) < len(forces):
        total = _force_text(np.sum(list(forces.values()), axis=0), axis)
        rows.append((f"Sum of the forces on {len(forces):,} boundaries", total))
    return rows


def _without_tags(values: dict[str, float]) -> dict[str, float]:
    """A boundary that the case calls by its tag is recorded under its name as well."""
    named = {value for ending, value in values.items() if not ending.isdigit()}
    return {end: value for end, value in values.items() if not (end.isdigit() and value in named)}


def _openings(history: History) -> tuple[dict[str, float], dict[str, float]]:
    """The flow in through each inlet, and out through each outlet."""
    fluxes = _without_tags(history.by_ending("flux_"))
    size = math.sqrt(max(history.last.get("kinetic_energy", 0.0), 0.0))
    least = _NO_FLUX * max([size, *map(abs, fluxes.values())])
    inlets = {ending: -flux for ending, flux in fluxes.items() if flux < -least}
    outlets = {ending: flux for ending, flux in fluxes.items() if flux > least}
    return inlets, outlets


def _fluxes(history: History) -> list[Row]:
    openings = zip(("Flow in", "Flow out"), _openings(history), strict=True)
    return [(label, _listed(history, fluxes)) for label, fluxes in openings if fluxes]


def _pressure_drops(history: History, case: StoredCase, rhythm: Rhythm | None) -> list[Row]:
    pressures = history.by_ending("pressure_")
    periodic = {name for pair in case.periodic_pairs for name in pair}
    known = {ending for ending in pressures if _name(history, ending) not in periodic}
    inlets, outlets = (
        {ending: flux for ending, flux in fluxes.items() if ending in known}
        for fluxes in _openings(history)
    )
    if len(inlets) * len(outlets) > _MOST:
        weights: dict[str, float] = {}
        for sign, fluxes in ((1, inlets), (-1, outlets)):
            total = sum(fluxes.values())
            weights |= {f"pressure_{end}": sign * flux / total for end, flux in fluxes.items()}
        label = "Pressure drop from inlets to outlets, weighted by flow"
        return [(label, _measure(history, rhythm, weights))]
    names = {ending: _short(_name(history, ending)) for ending in inlets | outlets}
    return [
        (
            f"Pressure drop from {names[inlet]} to {names[outlet]}",
            _measure(history, rhythm, {f"pressure_{inlet}": 1, f"pressure_{outlet}": -1}),
        )
        for inlet in inlets
        for outlet in outlets
    ]


def _drives(history: History) -> list[Row]:
    """Of the flow rates through periodic sides."""
    return [
        (
            f"Pressure gradient that drives the flow through {_short(_name(history, end))}",
            f"{value:.7g}",
        )
        for end, value in history.by_ending("pressure_gradient_").items()
        if history.long_names[f"pressure_gradient_{end}"].startswith("fall of")
    ]


def _region_means(history: History, scalar: str) -> list[Row]:
    """The highest first."""
    start = f"mean of {scalar} in "
    means = {
        long_name.removeprefix(start): history.last[name]
        for name, long_name in history.long_names.items()
        if long_name.startswith(start) and name in history.last
    }
    regions = sorted(means, key=lambda region: -means[region])
    parts = [f"{means[region]:.7g} in {_short(region)}" for region in regions[:_MOST]]
    parts += [f"no higher in {len(regions) - _MOST:,} more"] if regions[_MOST:] else []
    return [(f"Mean of {scalar} by region", ", ".join(parts))] if parts else []


def _scalars(history: History, case: StoredCase) -> list[Row]:
    rows = []
    for name in case.scalars:
        if f"{name}_mean" in history.last:
            rows.append((f"Mean of {name}", f"{history.last[f'{name}_mean']:.7g}"))
        rows += _region_means(history, name)
        fluxes = _without_tags(history.by_ending(f"{name}_flux_"))
        least = _NO_FLUX * max(map(abs, fluxes.values()), default=0.0)
        fluxes = {ending: flux for ending, flux in fluxes.items() if abs(flux) > least}
        faces = {end: -flux for end, flux in fluxes.items() if _name(history, end) in case.solids}
        if others := {ending: flux for ending, flux in fluxes.items() if ending not in faces}:
            rows.append((f"Outward flux of {name}", _listed(history, others)))
        if faces:
            rows.append((f"Flux of {name} from solids into the fluid", _listed(history, faces)))
    return rows


def _within(value: float, doubt: float) -> str:
    return f"{value:.6g} +- {doubt:.1g}"


def _settling(history: History, case: StoredCase) -> list[Row]:
    if kind := history.attributes.get("settled"):
        return [("Settled", f"{kind} since t = {float(history.attributes['settled_since']):.4g}")]
    return [("Settled", "not yet")] if case.tables.get("time", {}).get("until") == "settled" else []


def _oscillation(rhythm: Rhythm, case: StoredCase) -> list[Row]:
    found = rhythm.oscillation
    doubts = rhythm.doubts
    frequency = _within(found.frequency, doubts.frequency) if doubts else f"{found.frequency:.5g}"
    if reference := case.tables.get("output", {}).get("reference"):
        with suppress(InputError):  # A parameter may have been a Python function.
            length, speed = (case.scope.number(reference[key], key) for key in ("length", "speed"))
            frequency += f", Strouhal number {found.frequency * length / speed:.5g}"
    extent = f"from {found.minimum:.5g} to {found.maximum:.5g}, mean {found.mean:.5g}"
    if doubts:
        amplitude = _within(found.amplitude, doubts.amplitude)
        extent = f"mean {_within(found.mean, doubts.mean)}, amplitude {amplitude}"
    trend = f", still {rhythm.trend}" if rhythm.trend else ""
    return [
        ("Frequency", frequency),
        (f"Last cycles of the {_short(rhythm.label)}", extent + trend),
    ]


def findings(history: History, case: StoredCase) -> list[Row]:
    """A label and a text for each. All but those on cycles are of the last record."""
    rhythm = find_rhythm(history)
    forces = _forces(history, case.axis, rhythm)
    # The sides of an exact solution's box are no inlets or outlets that anyone asked about.
    is_duct = bool(case.tables.get("boundary")) or "exact" not in case.tables
    drops = _pressure_drops(history, case, rhythm) if is_duct else []
    drops += _drives(history)
    fluxes = _fluxes(history) if is_duct else []
    rows = [*_errors(history), *_accuracy(history, case), *forces, *fluxes, *drops]
    rows += _scalars(history, case)
    rows += _settling(history, case)
    rows += _oscillation(rhythm, case) if rhythm else []
    if not case.density and (forces or drops):
        rows.append(("Units", "pressures and forces are over the density (no fluid.density)"))
    return rows
