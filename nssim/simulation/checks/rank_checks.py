"""Decides which calls may use MUMPS, and which may go on under mpirun."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple

from nssim.linalg.backends import Backend
from nssim.support.errors import InputError
from nssim.support.system.launcher import TASK_FARM_ADVICE, is_task_farm, launched_ranks
from nssim.support.system.signals import Interrupts


class _Call(NamedTuple):
    """The call of `run` or `resume` that is in progress."""

    interrupts: Interrupts
    from_python: bool


_call: ContextVar[_Call | None] = ContextVar("call", default=None)


@contextmanager
def run_or_resume_call(interrupts: Interrupts, *, from_python: bool = False) -> Iterator[None]:
    """Marks a call of `run` or `resume`. Others, such as studies, take the tree for MUMPS."""
    token = _call.set(_Call(interrupts, from_python))
    try:
        yield
    finally:
        _call.reset(token)


def backend_for(wanted: Backend | None) -> Backend:
    """The back end for a case's `solver.backend`. MUMPS is then ready."""
    backend: Backend = "tree" if wanted is None or wanted == "rslab" else wanted
    call = _call.get()
    if call is None or is_task_farm():
        return "tree" if backend == "mumps" else backend
    if (count := launched_ranks()) > 1:
        _refuse_copies(backend, count, call.from_python)
    if backend == "mumps":
        from nssim.support.system.ranks import team

        team().interrupts = call.interrupts
    return backend


def _refuse_copies(backend: Backend, count: int, from_python: bool) -> None:
    if not from_python:
        if backend != "mumps":
            raise InputError(
                f'solver.backend: is "{backend}", with which each of the {count} ranks would run a '
                "copy. Add --set solver.backend=mumps, or start nssim without mpirun or srun. "
                f"{TASK_FARM_ADVICE}"
            )
    # A script that uses MPI itself knows of its ranks, and may give each a run of its own.
    elif backend == "mumps" or "mpi4py.MPI" not in sys.modules:
        raise InputError(
            f"nssim.run and nssim.resume cannot share a run among {count} ranks. Use the command: "
            f"mpirun -n {count} nssim run CASE --set solver.backend=mumps\n{TASK_FARM_ADVICE}"
        )


def ranks_at_work() -> tuple[int, int]:
    """The number of ranks that share this run, and of those that are on this machine."""
    call = _call.get()
    if call is None or call.from_python or launched_ranks() == 1:
        return 1, 1
    from nssim.support.system.ranks import team

    return team().size, team().ranks_on_machine
