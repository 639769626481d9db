"""The threads that the factorisation runs on."""

import subprocess
import sys
import threading

import pytest

from nssim.support.system.threads import for_each, using_threads


def test_each_task_runs_once_and_threads_share_them():
    together = threading.Barrier(3, timeout=60)
    done = []

    def task(item):
        together.wait()
        done.append(item)

    with using_threads(3):
        for_each(task, range(12))
    assert sorted(done) == list(range(12))


@pytest.mark.parametrize("failing", range(2))
def test_an_error_is_raised_once_the_tasks_under_way_have_ended(failing):
    together = threading.Barrier(2, timeout=60)
    done = []

    def task(item):
        together.wait()
        if item == failing:
            raise KeyError(item)
        done.append(sum(range(200_000)))

    with using_threads(2), pytest.raises(KeyError):
        for_each(task, range(2))
    assert len(done) == 1


@pytest.mark.validation
def test_a_blas_that_is_loaded_late_is_held_to_one_thread_too(monkeypatch):
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "2")
    code = """
import numpy, threadpoolctl
from nssim.support.system.threads import using_threads
with using_threads(2):
    import scipy.linalg
    with using_threads(None):
        assert {pool["num_threads"] for pool in threadpoolctl.threadpool_info()} <= {1}
"""
    subprocess.run([sys.executable, "-c", code], check=True)
