"""Messages and warnings to the user, on standard error."""

import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar

ERROR_LABELS = {
    "error_velocity_h1": "velocity H1",
    "error_velocity_l2": "velocity L2",
    "error_pressure_l2": "pressure L2",
}
_quiet = ContextVar("quiet", default=False)
_withheld = ContextVar("withheld", default=False)
_recorded: ContextVar[list[str] | None] = ContextVar("recorded", default=None)


@contextmanager
def quietly(quiet: bool) -> Iterator[None]:
    token = _quiet.set(quiet or _quiet.get())
    try:
        yield
    finally:
        _quiet.reset(token)


def is_quiet() -> bool:
    return _quiet.get()


def tell(text: str) -> None:
    """Print a message even with `--quiet`. A log that cannot be written must not end a run."""
    from tqdm import tqdm

    with suppress(OSError, ValueError):
        tqdm.write(text, file=sys.stderr)


def say(text: str) -> None:
    """Print a message, unless `--quiet` is in force."""
    if not is_quiet():
        tell(text)


@contextmanager
def recording_warnings(known: Sequence[str] = ()) -> Iterator[list[str]]:
    """A list that gathers the warnings of the block. Those that are `known` are not shown again."""
    token = _recorded.set(recorded := list(known))
    try:
        yield recorded
    finally:
        _recorded.reset(token)


@contextmanager
def withholding_warnings() -> Iterator[None]:
    """Drop the warnings of the block, for a trial of something that will be done again."""
    token = _withheld.set(True)
    try:
        yield
    finally:
        _withheld.reset(token)


def warn(text: str) -> None:
    """Print one line that starts with "Warning:"."""
    if _withheld.get():
        return
    text = " ".join(text.splitlines())
    recorded = _recorded.get()
    if recorded is None or text not in recorded:
        tell(f"Warning: {text}")
    if recorded is not None and text not in recorded:
        recorded.append(text)


def byte_size(count: float) -> str:
    units = ["bytes", "kB", "MB", "GB", "TB"]
    while count >= 999.5 and len(units) > 1:
        count, units = count / 1000, units[1:]
    return f"{count:.3g} {units[0]}"
