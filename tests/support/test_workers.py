"""The pool of worker threads."""

import threading

import pytest

from nssim.support.system.threads import for_each, using_threads
from nssim.support.system.workers import BackgroundCall


def test_tasks_run_side_by_side_and_their_threads_are_used_again():
    meeting = threading.Barrier(3, timeout=30)
    for _ in range(5):
        tasks = [BackgroundCall(meeting.wait) for _ in range(3)]
        assert sorted(task.result() for task in tasks) == [0, 1, 2]
    assert (
        BackgroundCall(threading.get_ident).result() == BackgroundCall(threading.get_ident).result()
    )


def test_an_error_reaches_the_caller_from_any_thread():
    with pytest.raises(ZeroDivisionError):
        BackgroundCall(divmod, 1, 0).result()
    with using_threads(3), pytest.raises(ZeroDivisionError):
        for_each(lambda number: 1 / number, [3, 2, 1, 0, 4])
