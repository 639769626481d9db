import subprocess
import sys

import pytest

SCRIPT = """
import sys, psutil, nssim
case = nssim.Case(
    mesh={"kind": "quad", "cells": [3, 3]}, fluid={"reynolds": 50},
    boundary={"top": {"velocity": ["sin(t)", 0]}},
    time={"end": 100, "step": 1e-3, "scheme": "bdf2"},
    output={"every": 0.1, "probes": [[0.5, 0.5]]},
    checkpoint={"every": 1000},
)
calls = 0
def count(*_):
    global calls
    calls += 1
def watch(step):
    if step.index % 10_000 == 9_000:
        sys.setprofile(count)
    elif step.index % 10_000 == 0:
        sys.setprofile(None)
        print(psutil.Process().memory_info().rss, calls)
assert nssim.run(case, sys.argv[1], quiet=True, callback=watch).history.sizes["time"] == 100_001
"""


@pytest.mark.validation
def test_memory_and_work_per_step_stay_constant_over_100_000_steps(tmp_path):
    """Work is counted in function calls; `python -m benchmarks long` has the times."""
    done = subprocess.run(
        [sys.executable, "-c", SCRIPT, tmp_path], capture_output=True, text=True, check=True
    )
    memory, calls = zip(*(map(int, line.split()) for line in done.stdout.splitlines()), strict=True)
    assert memory[-1] - memory[1] < 2e6
    assert calls[-1] - calls[-2] < 1.05 * (calls[1] - calls[0])
