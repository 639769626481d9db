"""Runs the benchmarks named, or all of them."""

import platform
import sys
from importlib.util import find_spec

from benchmarks import comparison, growth, steps
from nssim.support.machine import core_count

BENCHMARKS = {
    "ngsolve": comparison.against_ngsolve,
    "plot": comparison.error_against_time,
    "classic": steps.against_classic,
    "step": steps.step_against_back_substitution,
    "growth": growth.solving,
    "reading": growth.reading,
    "long": steps.long_run,
}

if unknown := set(sys.argv[1:]) - set(BENCHMARKS):
    sys.exit(
        f"There is no benchmark {', '.join(unknown)}. The choices are: {', '.join(BENCHMARKS)}."
    )
print(f"{platform.machine()}, {core_count()} cores, Python {platform.python_version()}")
for name in sys.argv[1:] or BENCHMARKS:
    if name in ("ngsolve", "plot") and not find_spec("ngsolve"):
        print(f'Skipped {name}, which needs NGSolve: pip install ".[bench]"')
    else:
        BENCHMARKS[name]()
