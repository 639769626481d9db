"""The failures that nssim explains to its user, each with the exit code of the command line."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches


class NssimError(Exception):
    """A failure whose message is complete: the command line prints it without a traceback."""

    exit_code = 1


class InputError(NssimError, ValueError):
    """A case, a mesh, an argument or a run directory cannot be used as given."""

    exit_code = 2


class SolverError(NssimError, RuntimeError):
    """The iteration did not converge."""

    exit_code = 3


class StorageError(NssimError, OSError):
    """Results could not be written."""


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the choice nearest to a mistyped `word`, and lists the choices."""
    by_folded = {choice.casefold(): choice for choice in choices}
    names = list(by_folded.values())
    listed = ", ".join(names[:30]) + (", ..." if len(names) > 30 else "")
    nearest = get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.5)
    offer = f"Did you mean '{by_folded[nearest[0]]}'? " if nearest else ""
    return f"{offer}The choices are: {listed or 'none'}."


@contextmanager
def naming_file_in_errors(source: object) -> Iterator[None]:
    """Put the name of the file at fault before the message of an InputError."""
    try:
        yield
    except InputError as error:
        if source is None or str(error).startswith(f"{source}:"):
            raise
        raise InputError(f"{source}: {error}") from None
