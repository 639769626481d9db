"""The progress bar."""

import sys
from contextlib import suppress
from typing import Any

from nssim.simulation.output import schedules
from nssim.simulation.runs import Run, UnsteadyRun
from nssim.support.messages import is_quiet


class SafeStderr:
    """Standard error for the bar, on which a full disk or a closed pipe does not end the run.

    In a log each state of the bar is a line, so that a warning starts a line too.
    """

    def __init__(self) -> None:
        self.is_watched = sys.stderr.isatty() or "ipykernel" in sys.modules

    def write(self, text: str) -> None:
        if not self.is_watched:
            text = "".join(f"{line}\n" for line in text.strip().splitlines())
        with suppress(OSError, ValueError):
            sys.stderr.write(text)
            sys.stderr.flush()

    def __eq__(self, other: object) -> bool:
        """tqdm clears only the bars of an equal stream before it writes a message there."""
        return other is self or (self.is_watched and other is sys.stderr)

    def __getattr__(self, name: str) -> Any:
        return (lambda: None) if name == "flush" else getattr(sys.stderr, name)


class ProgressBar:
    """Shows a run's progress on standard error.

    It is redrawn ten times a second for a reader, and every ten seconds for a log.
    """

    def __init__(self, run: Run) -> None:
        self._run = run
        stream = SafeStderr()
        self._is_due = schedules.every_seconds(0.1 if stream.is_watched else 10.0, at_once=True)
        self._bar = None
        if not is_quiet():
            from tqdm import tqdm

            self._bar = tqdm(
                total=run.controller.total if isinstance(run, UnsteadyRun) else None,
                initial=run.work,
                unit="step" if isinstance(run, UnsteadyRun) else "it",
                file=stream,
                dynamic_ncols=True,
                miniters=1,
            )

    def _status(self) -> str:
        record = self._run.record
        if isinstance(self._run, UnsteadyRun):
            parts = [f"t={record['time']:.4g}", f"iterations={record['iterations']}"]
        else:
            parts = [f"residual={record['residual']:.1e}"] if record else []
        parts += self._run.adaptation_status()
        if "error_velocity_h1" in record:
            parts.append(f"error={record['error_velocity_h1']:.2e}")
        return " ".join(parts)

    def _draw(self) -> None:
        if self._bar is not None:
            self._bar.set_postfix_str(self._status(), refresh=False)
            self._bar.update(self._run.work - self._bar.n)

    def update(self) -> None:
        if self._is_due():
            self._draw()

    def close(self) -> None:
        self._draw()
        if self._bar is not None:
            self._bar.close()
