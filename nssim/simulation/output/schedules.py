"""Schedules, which say when something is written between the steps of a run."""

import time
from collections.abc import Callable
from typing import NamedTuple

from nssim.solver.controllers import Controller

Schedule = Callable[[], bool]
"""A schedule is asked once after each step, and says whether its writer is due."""

_ON_TIME = 1e-6
"""A time counts as reached if it is missed by less than this share of the step."""


class Writer(NamedTuple):
    """Something to do between steps, and its schedule."""

    is_due: Schedule
    write: Callable[[], object]


def always() -> bool:
    return True


def every_steps(count: int, index: Callable[[], int]) -> Schedule:
    return lambda: index() % count == 0


def every_seconds(seconds: float, *, at_once: bool = False) -> Schedule:
    """A schedule by the wall clock."""
    due = time.monotonic() + (0.0 if at_once else seconds)

    def is_due() -> bool:
        nonlocal due
        if time.monotonic() < due:
            return False
        due = time.monotonic() + seconds
        return True

    return is_due


def reaches_multiple(controller: Controller, step: float, interval: float | None) -> bool:
    """Whether the last step, of this length, is the first to reach some multiple of `interval`."""
    if interval is None or interval <= step:
        return interval is not None
    now = controller.time + _ON_TIME * step
    return now // interval > (now - step) // interval
