"""Steady cases drawn at random, with only an accuracy, against their known answers."""

import math
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import nssim
from benchmarks.families import materials, open_ends, patches, round_flows
from benchmarks.families.steady import Known
from benchmarks.measuring import scratch, show, verdict_of
from nssim.physics.estimates.estimator import VARIATION_FACTOR

Families = Sequence[Callable[[np.random.Generator], Known]]

_ACCURACIES = (1e-2, 3e-3, 1e-3, 1e-3, 3e-4, 1e-4)


class Outcome(NamedTuple):
    """The result of one random steady case.

    The largest error of a field or a total over the accuracy; NaN if the case is not solved.
    """

    error: float
    warnings: str

    @property
    def verdict(self) -> str:
        return verdict_of(self.error, bool(self.warnings))


def _error(known: Known, result: nssim.Result) -> float:
    """The L2 error, relative to a field's norm or, if less, three times a scalar's variation."""
    shares = known.areas / known.areas.sum()

    def norm(values: Any) -> float:
        return math.sqrt(shares @ np.abs(values) ** 2)

    flow = result.sample(known.points.real, known.points.imag)
    errors = []
    for name, exact in known.fields.items():
        if name == "velocity":
            found = flow.u.values + 1j * flow.v.values
            size = max(norm(exact), known.least_speed)
        else:
            found = flow[name].values
            size = min(norm(exact), VARIATION_FACTOR * norm(exact - shares @ exact))
        errors.append(norm(found - exact) / size)
    if known.total:
        names, total = known.total
        errors.append(abs(sum(result.history[name].item() for name in names) / total - 1))
    return float(np.max(errors))


def drawn(families: Families, seed: int) -> tuple[nssim.Case, Known]:
    chance = np.random.default_rng(seed)
    known = families[seed % len(families)](chance)
    return nssim.Case(**known.tables, accuracy=float(chance.choice(_ACCURACIES))), known


def outcome(families: Families, seed: int, folder: Path) -> Outcome:
    case, known = drawn(families, seed)
    try:
        result = nssim.run(case, folder / "run", overwrite=True, quiet=True, threads=1)
    except nssim.NssimError as error:
        return Outcome(math.nan, str(error))
    with result:
        return Outcome(_error(known, result) / case.accuracy, result.history.attrs["warnings"])


def _sweep(families: Families, count: int, kind: str) -> None:
    with scratch() as folder:
        outcomes = [outcome(families, seed, folder) for seed in range(count)]
    verdicts = Counter(each.verdict for each in outcomes)
    row = {n: verdicts[n] for n in ("Right", "Near", "Off, with a warning", "Wrong", "Failed")}
    row["With a warning"] = sum(bool(each.warnings) for each in outcomes)
    show(f"{count:,} random steady cases with {kind}", [row])
    print("Seeds that are not right:", [n for n, o in enumerate(outcomes) if o.verdict != "Right"])


def thousand_steady_cases() -> None:
    _sweep(patches.FAMILIES + open_ends.FAMILIES, 1000, "patches, open ends or buoyancy")


def five_hundred_materials() -> None:
    _sweep(materials.FAMILIES, 500, "real materials")


def three_hundred_round_flows() -> None:
    _sweep(round_flows.FAMILIES, 300, "an axis")
