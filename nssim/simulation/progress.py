"""The progress bar and the closing summary."""

import sys
import time
from contextlib import suppress
from typing import Any

from tqdm import tqdm

from nssim.simulation.runs import Run, UnsteadyRun
from nssim.support.messages import ERROR_LABELS, is_quiet


class _Forgiving:
    """Standard error for the bar: a full disk or a closed pipe behind it must not end the run."""

    def write(self, text: str) -> None:
        with suppress(OSError, ValueError):
            sys.stderr.write(text)
            sys.stderr.flush()

    def __getattr__(self, name: str) -> Any:
        return (lambda: None) if name == "flush" else getattr(sys.stderr, name)


class Progress:
    def __init__(self, run: Run) -> None:
        self._run, self._shown = run, 0.0
        self._interval = 0.1 if sys.stderr.isatty() or "ipykernel" in sys.modules else 10.0
        total = run.clock.last if isinstance(run, UnsteadyRun) else None
        self._bar = None
        if not is_quiet():
            unit, output = "step" if total else "it", _Forgiving()
            self._bar = tqdm(
                total=total,
                initial=run.step,
                unit=unit,
                file=output,
                dynamic_ncols=True,
                miniters=1,
            )

    def update(self, *, force: bool = False) -> None:
        if self._bar is None or not (force or time.monotonic() > self._shown + self._interval):
            return
        self._shown, record = time.monotonic(), self._run.record
        if record:
            parts = [f"residual={record['residual']:.1e}"]
            if isinstance(self._run, UnsteadyRun):
                parts = [f"t={record['time']:.4g}", f"iterations={record['iterations']}"]
            parts += (
                [f"error={record['error_velocity_h1']:.2e}"]
                if "error_velocity_h1" in record
                else []
            )
            self._bar.set_postfix_str(" ".join(parts), refresh=False)
        self._bar.update(self._run.step - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self.update(force=True)
            self._bar.close()


def opening(run: Run) -> str:
    plan = run.plan
    size = f"{plan.mesh.cells:,} cells, order {plan.order}, {run.space.size:,} velocity unknowns"
    return f"{plan.case.title}: {size}" if plan.case.title else size


def summary(run: Run, iterations: int, seconds: float) -> str:
    """Of a finished run; `iterations` and `seconds` are those of this call."""
    record = run.record
    if isinstance(run, UnsteadyRun):
        lines = [
            f"Finished at t = {run.clock.end:g} after {run.step:,} steps: {iterations:,} iterations"
        ]
    else:
        lines = [f"Finished: converged in {run.step} iterations"]
    lines[0] += f", {record['factorisations']} factorisations" if "factorisations" in record else ""
    lines[0] += f", {seconds:.3g} s."
    if errors := [
        f"{label} {record[name]:.3e}" for name, label in ERROR_LABELS.items() if name in record
    ]:
        lines.append(f"Errors: {', '.join(errors)}")
    for name in (key.removeprefix("force_x_") for key in record if key.startswith("force_x_")):
        lines.append(
            f"Force on {name}: ({record[f'force_x_{name}']:.7g}, {record[f'force_y_{name}']:.7g})"
        )
    lines.append(f"Results: {run.directory.fields} and {run.directory.history}")
    return "\n".join(lines)
