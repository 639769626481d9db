"""The command line under mpirun or srun, where rank 0 alone reads the arguments and speaks."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import import_module

from nssim.support.errors import InputError
from nssim.support.launcher import launched
from nssim.support.messages import quietly

_SHARED_COMMANDS = ("run", "resume")
_QUESTIONS = {"-h", "--help", "--version"}


@contextmanager
def on_first_rank(arguments: Sequence[str]) -> Iterator[None]:
    """Only rank 0 enters the block. The others serve it meanwhile, and then exit.

    They exit with code 0 even after a refusal: at any other, the launcher might end rank 0 before
    it has given the reason.
    """
    launch = launched()
    if not launch or launch.size == 1:
        yield
        return
    asking = not arguments or bool(_QUESTIONS & set(arguments))
    shared = not asking and arguments[0] in _SHARED_COMMANDS
    if launch.rank:
        if shared:
            _serve()
        sys.exit(0)
    if asking:
        yield
        return
    if not shared:
        raise InputError(
            f"`nssim {arguments[0]}` was started on {launch.size} ranks, but only `run` and "
            "`resume` can share their work. Start it once, without mpirun or srun."
        )
    from nssim.support.ranks import team

    try:
        ranks = team()
    except InputError as error:
        raise InputError(f"{launch.size} ranks can share a run only with MUMPS. {error}") from None
    try:
        yield
    finally:
        ranks.stop()


def _serve() -> None:
    from nssim.support.ranks import noting_signals, team

    signals = noting_signals()
    try:
        ranks = team()
    except InputError:
        return
    try:
        import_module("nssim.solver.spread")  # While rank 0 imports the same.
        from nssim.support.threads import using_threads
    except Exception as error:
        ranks.abort(error)
    with quietly(True), using_threads(1):
        ranks.serve(signals)
