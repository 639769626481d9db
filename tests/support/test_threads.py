"""Sharing work between threads."""

import multiprocessing
import sys
import threading

import pytest

from nssim.support.system.threads import for_each, in_parallel, using_threads


def three_tasks_meet():
    meeting = threading.Barrier(3, timeout=30)
    arrivals = []
    with using_threads(3):
        for_each(lambda _: arrivals.append(meeting.wait()), range(3))
    assert sorted(arrivals) == [0, 1, 2]


def test_tasks_run_side_by_side():
    three_tasks_meet()


@pytest.mark.skipif(sys.platform != "linux", reason="it forks")
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_a_forked_child_gets_threads_of_its_own():
    three_tasks_meet()
    child = multiprocessing.get_context("fork").Process(target=three_tasks_meet)
    child.start()
    child.join()
    assert child.exitcode == 0


def test_the_ranges_cover_the_count_once():
    covered = []
    with using_threads(3):
        in_parallel(lambda start, stop: covered.extend(range(start, stop)), 10, 1e9)
    assert sorted(covered) == list(range(10))


def test_an_error_reaches_the_caller_from_any_thread():
    with using_threads(3):
        with pytest.raises(ZeroDivisionError):
            in_parallel(lambda start, stop: 1 / (stop - 3), 3, 1e9)
        with pytest.raises(ZeroDivisionError):
            for_each(lambda number: 1 / number, [3, 2, 1, 0, 4])
