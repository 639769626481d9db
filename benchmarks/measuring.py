"""Clocks, runs in scratch directories, and tables."""

import json
import math
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

ROOT = Path(__file__).parent.parent
OUTPUT = ROOT / "outputs" / "benchmarks"


def solve(case: str, overrides: dict[str, Any] | None = None, **options: Any) -> Any:
    import nssim

    return nssim.run(
        ROOT / "cases" / f"{case}.toml",
        OUTPUT / "run",
        overrides,
        overwrite=True,
        quiet=True,
        **options,
    )


def run_command(case: str, **environment: str) -> None:
    """`nssim run`, as a process of its own."""
    arguments = [ROOT / "cases" / f"{case}.toml", "--output", OUTPUT / "run", "--overwrite", "-q"]
    command = [sys.executable, "-m", "nssim", "run", *map(str, arguments)]
    subprocess.run(command, cwd=ROOT, check=True, env={**os.environ, **environment})


def seconds(function: Callable[[], object]) -> float:
    start = time.perf_counter()
    function()
    return time.perf_counter() - start


def medians(functions: Sequence[Callable[[], object]], repeats: int) -> list[float]:
    """Each function's median seconds. They take turns, so that a busy spell slows them alike."""
    rounds = [[seconds(function) for function in functions] for _ in range(repeats)]
    return [statistics.median(times) for times in zip(*rounds, strict=True)]


def in_turns(functions: Sequence[Callable[[], Any]], repeats: int) -> tuple[list[Any], list[float]]:
    """What each function returns, and the `medians`."""
    results: list[Any] = []
    calls = [lambda function=function: results.append(function()) for function in functions]
    times = medians(calls, repeats)
    return results[: len(functions)], times


def in_process(function: Callable[..., Any], *arguments: Any) -> Any:
    """The result of a call in a new interpreter, whose memory is then that of this call alone."""
    loading = f"from {function.__module__} import {function.__name__} as f"
    call = f"{loading}; print(json.dumps(f(*{arguments!r})))"
    done = subprocess.run(
        [sys.executable, "-c", f"import json; {call}"], cwd=ROOT, check=True, stdout=subprocess.PIPE
    )
    return json.loads(done.stdout.splitlines()[-1])


def peak_gigabytes() -> float:
    """The peak memory of this process, on Linux."""
    line = next(
        row for row in Path("/proc/self/status").read_text().splitlines() if row.startswith("VmHWM")
    )
    return int(line.split()[1]) * 1024 / 1e9


@contextmanager
def scratch() -> Iterator[Path]:
    OUTPUT.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=OUTPUT) as folder:
        yield Path(folder)


def show(title: str, rows: Sequence[dict[str, Any]]) -> None:
    """Print a Markdown table."""

    def text(value: Any) -> str:
        return (
            f"{value:.3g}"
            if isinstance(value, float)
            else f"{value:,}"
            if isinstance(value, int)
            else value
        )

    lines = [
        list(rows[0]),
        ["---"] * len(rows[0]),
        *([text(value) for value in row.values()] for row in rows),
    ]
    print(f"\n{title}\n\n" + "\n".join(f"| {' | '.join(line)} |" for line in lines), flush=True)


def verdict_of(error: float, warned: bool) -> str:
    """Classify an error divided by the accuracy, which is NaN if the case was not solved."""
    if math.isnan(error):
        return "Failed"
    if error <= 1:
        return "Right"
    return "Off, with a warning" if warned else "Near" if error <= 2 else "Wrong"
