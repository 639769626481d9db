"""The cost of a time step."""

import statistics
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any
from unittest import mock

import psutil

from benchmarks.exact_flows import WAVE
from benchmarks.measuring import in_process, medians, peak_gigabytes, seconds, show, solve
from nssim.linalg.tree import TreeAnalysis, TreeFactor

# No extrapolation predicts this factor, as it does the shipped example's t^2.
_PULSING = {
    "exact.velocity": [f"(2 + sin(6*t))*({component})" for component in WAVE],
    "exact.pressure": "(2 + sin(6*t))*(sin(y) - sin(x))",
}


@contextmanager
def timing_the_tree() -> Iterator[dict[str, float]]:
    """The seconds so far in analyses, factorisations and back-substitutions."""
    spent: dict[str, float] = defaultdict(float)

    def timed(owner: type, method: str, name: str) -> Any:
        function = getattr(owner, method)

        def call(*arguments: Any, **options: Any) -> Any:
            start = time.perf_counter()
            result = function(*arguments, **options)
            spent[name] += time.perf_counter() - start
            return result

        return mock.patch.object(owner, method, call)

    with (
        timed(TreeAnalysis, "__init__", "analyse"),
        timed(TreeAnalysis, "factorise", "factorise"),
        timed(TreeFactor, "solve", "solve"),
    ):
        yield spent


def against_classic() -> None:
    case = {"mesh.cells": 128, **_PULSING}
    solve("unsteady", case)
    (fast,) = medians([lambda: solve("unsteady", case)], 7)
    rows, results = [], []
    classic = {**case, "solver.method": "classic", "solver.tolerance": None}
    slow = seconds(lambda: results.append(solve("unsteady", classic).history))
    results.append(solve("unsteady", case).history)
    for label, spent, history in zip(
        ("classic", "accelerated"), (slow, fast), results, strict=True
    ):
        rows.append(
            {"Setting": label, "Iterations": history.iterations.sum().item()}
            | {
                "Velocity H1 error": history.error_velocity_h1[-1].item(),
                "Seconds": spent,
                "Ratio": spent / fast,
            }
        )
    show("The unsteady example on 128 cells, with the factor 2 + sin(6t)", rows)


def steps_on(size: float, steps: int = 300) -> dict[str, Any]:
    """The shedding case on a uniformly finer mesh, with the same Courant number."""
    marks: list[tuple[float, int]] = []
    step = size / 8
    changes = {"mesh.size": size, "mesh.hole.cylinder.size": size / 3}
    changes |= {"time.step": step, "time.end": steps * step}

    def note(taken: Any) -> None:
        marks.append((time.perf_counter(), taken.record["iterations"]))

    history = solve("cylinder_shedding", changes, callback=note).history
    later = marks[steps // 3 :]
    return {
        "Cells": int(history.attrs["cells"]),
        "Velocity unknowns": int(history.attrs["velocity_dofs"]),
        "Iterations": statistics.fmean(iterations for _, iterations in later),
        "Step (ms)": 1e3 * (later[-1][0] - later[0][0]) / (len(later) - 1),
        "Peak memory (GB)": peak_gigabytes(),
    }


def large_run() -> None:
    rows = [in_process(steps_on, size) for size in (0.041, 0.0118)]
    show("Steps past the cylinder, diagnostics and output included", rows)


def long_run() -> None:
    rows, last = [], [time.perf_counter()]

    def note(step: Any) -> None:
        if step.index % 20_000 == 0:
            last.append(time.perf_counter())
            memory = psutil.Process().memory_info().rss / 1e6
            rows.append(
                {
                    "Steps": step.index,
                    "ms a step": (last[-1] - last[-2]) / 20,
                    "Memory (MB)": f"{memory:.1f}",
                }
            )

    changes = {
        "mesh.cells": [3, 3],
        "time.end": 100,
        "time.step": 1e-3,
        "time.scheme": "bdf2",
        "output.every": 0.1,
    }
    solve("cavity", {**changes, "boundary.top.velocity": ["sin(t)", 0]}, callback=note)
    show("100,000 small steps", rows)
