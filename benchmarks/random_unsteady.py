"""Unsteady cases drawn at random, with only an accuracy, against their known answers."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

import nssim
from benchmarks.families.chance import rounded
from benchmarks.families.unsteady import FAMILIES, ROUND_FAMILIES, Known
from benchmarks.measuring import scratch, show, verdict_of

Families = Sequence[Callable[[np.random.Generator], Known]]

_ACCURACIES = (1e-2, 3e-3, 1e-3, 1e-3, 3e-4)
_GRACE = 0.05
"""After the start and each break a force is not judged for this share of the time to the next."""


class Outcome(NamedTuple):
    """The result of one random unsteady case.

    Errors and estimates are over the accuracy; NaN if nssim says that it cannot solve the case.

    Attributes:
        error: the largest at any snapshot, relative to the field's size over the run, or in the
            force.
        true, estimate: the largest of the fields, relative to the recorded `reference_norm`.
    """

    error: float
    true: float
    estimate: float
    warned: bool

    @property
    def verdict(self) -> str:
        return verdict_of(self.error, self.warned)


def drawn(seed: int, folder: Path, families: Families = FAMILIES) -> tuple[nssim.Case, Known]:
    chance = np.random.default_rng(seed)
    known = families[seed % len(families)](chance)
    tables = dict(known.tables)
    if snapshots := int(chance.choice([0, 4, 10, 25])):
        tables["output"] = tables.get("output", {}) | {"every": rounded(known.end / snapshots)}
    case = nssim.Case(
        **tables,
        accuracy=float(chance.choice(_ACCURACIES)),
        tables=known.drive and known.drive.tables(folder),
        time={"end": known.end},
    )
    return case, known


def _norms(known: Known, values: np.ndarray) -> np.ndarray:
    return np.sqrt(np.abs(values) ** 2 @ known.areas)


def _field_errors(known: Known, result: nssim.Result) -> tuple[float, np.ndarray]:
    """The largest error relative to the field's size in the run, and each snapshot's relative to
    the norm that nssim's estimates refer to.

    The size is the largest norm of the velocity, or that of a scalar's change if it is less.
    """
    snapshots = result.fields.time.values[1:]
    times = [*snapshots, *np.linspace(0, known.end, 41)[:-1].round(14)]
    if known.drive:  # A short pulse has its peak between those.
        knots = np.clip(known.drive.knots, 0, known.end)
        times += [*(knots[1:] + knots[:-1])[:20] / 2]
    times = np.unique(times)
    ((name, exact),) = known.fields(times).items()
    flows = [result.sample(known.points.real, known.points.imag, time) for time in snapshots]
    found = [flow.u + 1j * flow.v if name == "velocity" else flow[name] for flow in flows]
    errors = _norms(known, np.array(found) - exact[np.searchsorted(times, snapshots)])
    size = _norms(known, exact).max()
    if name != "velocity":
        size = min(size, _norms(known, exact - exact[0]).max())
    norms = result.history[f"reference_norm_{name}"].sel(time=snapshots).values
    return errors.max() / size, errors / norms


def _force_error(known: Known, result: nssim.Result) -> float:
    if not (known.force and known.drive):
        return 0.0
    history = result.history
    times = history.time.values
    breaks = np.unique([0.0, *known.drive.breaks])
    graces = np.maximum(_GRACE * np.diff(breaks, append=known.end), 1e-3 * known.end)
    since = times[:, None] - breaks
    judged = np.flatnonzero(~((since > 1e-12 * known.end) & (since < graces)).any(axis=1))[1:]
    judged = np.unique(judged[np.linspace(0, len(judged) - 1, 150).astype(int)])
    exact = known.force(times[judged])
    return np.abs(history.force_x_top.values[judged] - exact).max() / np.abs(exact).max()


def outcome(seed: int, folder: Path, families: Families = FAMILIES) -> Outcome:
    case, known = drawn(seed, folder, families)
    try:
        result = nssim.run(case, folder / "run", overwrite=True, quiet=True)
    except nssim.NssimError:
        return Outcome(math.nan, math.nan, math.nan, True)
    with result:
        error, errors = _field_errors(known, result)
        history = result.history.sel(time=result.fields.time.values[1:])
        estimates = np.hypot(history.estimated_error, history.estimated_time_error)
        figures = np.array([max(error, _force_error(known, result)), errors.max(), estimates.max()])
        return Outcome(*(figures / case.accuracy).tolist(), bool(history.attrs["warnings"]))


def thousand_unsteady_cases(count: int = 1000, families: Families = FAMILIES) -> None:
    with scratch() as folder:
        outcomes = [outcome(seed, folder, families) for seed in range(count)]
    verdicts = Counter(each.verdict for each in outcomes)
    row = {n: verdicts[n] for n in ("Right", "Near", "Off, with a warning", "Wrong", "Failed")}
    row["With a warning"] = sum(each.warned for each in outcomes)
    row["Estimate within 3 x"] = sum(1 / 3 < each.estimate / each.true < 3 for each in outcomes)
    largest = float(np.nanmax([each.error for each in outcomes]))
    show(f"{count:,} random unsteady cases", [row | {"Largest error / accuracy": largest}])
    print(
        "Seeds that are not right:", [n for n, each in enumerate(outcomes) if not each.error <= 1]
    )


def forty_round_cases() -> None:
    thousand_unsteady_cases(40, ROUND_FAMILIES)
