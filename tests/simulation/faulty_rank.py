"""The command line, with a fault on one rank: `faulty_rank.py FAULT RANK ARGUMENTS...`."""

import itertools
import os
import signal
import sys

from nssim.cli import main
from nssim.linalg import with_mumps
from nssim.physics.blocks import Share
from nssim.support.system.launcher import current_launch

fault, rank = sys.argv[1:3]
del sys.argv[1:3]


def before(owner, name, call, action):
    """Do `action` before this call of a method."""
    method = getattr(owner, name)
    calls = itertools.count(1)

    def wrapped(*arguments):
        if next(calls) == call:
            action()
        return method(*arguments)

    wrapped.__module__ = method.__module__  # So that it is pickled as the method was.
    wrapped.__qualname__ = method.__qualname__
    setattr(owner, name, wrapped)


def fail():
    raise MemoryError


def cramp_the_first_factor():
    set_values = with_mumps.RankMatrix.set_values

    def cramped(part, scales, threshold, relaxation):
        print(f"relaxation {relaxation}", flush=True)
        set_values(part, scales, threshold, relaxation)
        part._context.set_icntl(14, -90 if relaxation == 20 else relaxation)

    cramped.__module__ = set_values.__module__
    cramped.__qualname__ = set_values.__qualname__
    with_mumps.RankMatrix.set_values = cramped


if current_launch().rank == int(rank):
    if fault == "alone":
        before(Share, "entries", 2, fail)
    elif fault == "together":
        before(with_mumps.RankMatrix, "run", 12, fail)
    elif fault == "workspace":
        cramp_the_first_factor()
    else:
        before(
            with_mumps.RankMatrix, "run", 12, lambda: os.kill(os.getpid(), signal.Signals[fault])
        )
main()
