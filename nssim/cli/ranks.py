"""The command line under mpirun or srun, where rank 0 alone acts on the arguments."""

import os
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import TYPE_CHECKING

from nssim.support.errors import InputError
from nssim.support.messages import quietly
from nssim.support.system.launcher import TASK_FARM_ADVICE, Launch, current_launch

if TYPE_CHECKING:
    from nssim.support.system.ranks import Team

_SHARED_COMMANDS = ("run", "resume")
_HELP_OPTIONS = {"-h", "--help", "--version"}


@contextmanager
def on_first_rank(arguments: Sequence[str]) -> Iterator[None]:
    """Only rank 0 enters the block. The others serve it meanwhile, and then exit with its code.

    Where the ranks cannot work together, each gives the reason: the launcher may end all as soon
    as one fails, and in a task farm each has a log of its own.
    """
    launch = current_launch()
    if not launch or launch.size == 1 or not arguments or _HELP_OPTIONS & set(arguments):
        yield
        return
    if arguments[0] not in _SHARED_COMMANDS:
        raise InputError(
            f"`nssim {arguments[0]}` was started on {launch.size} ranks, but only `run` and "
            "`resume` can share their work. Start it once, without mpirun or srun. "
            f"{TASK_FARM_ADVICE}"
        )
    if launch.rank:
        sys.exit(_serve(launch, arguments))
    ranks = _join_team(launch, arguments)
    exit_code = 1
    try:
        yield
        exit_code = 0
    except SystemExit as ending:
        exit_code = int(ending.code or 0)
        raise
    finally:
        ranks.stop(exit_code)


def _join_team(launch: Launch, arguments: Sequence[str]) -> "Team":
    """Join the MPI team, and check that all its ranks were asked for the same run."""
    from nssim.support.system.ranks import team

    try:
        ranks = team()
    except InputError as error:
        raise InputError(
            f"{launch.size} ranks can share a run only with MUMPS. {error}\n{TASK_FARM_ADVICE}"
        ) from None
    first_arguments, first_folder = ranks.communicator.bcast((arguments, os.getcwd()))
    # A machine that lacks rank 0's folder has to start its ranks in another.
    elsewhere = os.path.isdir(first_folder) and not os.path.samefile(first_folder, os.curdir)
    if any(ranks.communicator.allgather(elsewhere or arguments != first_arguments)):
        raise InputError(
            f"the {launch.size} ranks were started with different arguments or in different "
            f"directories, so they cannot share one run. {TASK_FARM_ADVICE}"
        )
    return ranks


def _serve(launch: Launch, arguments: Sequence[str]) -> int:
    """Work for rank 0 until it stops. Returns its exit code."""
    from nssim.support.system.ranks import collect_stop_signals

    signals = collect_stop_signals()
    ranks = _join_team(launch, arguments)
    try:
        # Import the solver now, while rank 0 is importing it too.
        import_module("nssim.solver.iteration.distributed_inverse")
        from nssim.support.system.threads import using_threads
    except Exception as error:
        ranks.abort(error)
    with quietly(True), using_threads(1):
        return ranks.serve(signals)
