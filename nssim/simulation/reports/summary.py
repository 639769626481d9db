"""The messages with which a run begins and ends."""

from nssim.post.case import StoredCase
from nssim.post.findings import findings
from nssim.post.history import history_of_file
from nssim.simulation.runs import Run, UnsteadyRun
from nssim.store.directory import RunDirectory
from nssim.store.netcdf import DamagedFile


def opening_message(run: Run) -> str:
    plan = run.plan
    unknowns = run.model.space.size
    size = f"{plan.mesh.cells:,} cells, order {plan.order}, {unknowns:,} velocity unknowns"
    notes = [f"Note: {note}" for note in plan.notes]
    return "\n".join([f"{plan.case.title}: {size}" if plan.case.title else size, *notes])


def _findings(directory: RunDirectory) -> list[str]:
    try:
        history = history_of_file(directory.history)
        rows = findings(history, StoredCase(directory.path, history.attributes))
    except (OSError, DamagedFile):  # Somebody has moved it, which takes nothing from the run.
        return []
    return [f"{label}: {text}" for label, text in rows]


def summary(run: Run, iterations: int, seconds: float) -> str:
    """The message of a finished run. `iterations` and `seconds` are those of this call."""
    record = run.record
    if isinstance(run, UnsteadyRun):
        head = f"Finished at t = {run.controller.end:g} after {run.step:,} steps: {iterations:,}"
    else:
        head = f"Finished: converged in {run.step}"
    lines = [f"{head} iterations, {record['factorisations']} factorisations, {seconds:.3g} s."]
    lines += _findings(run.directory)
    lines.append(f"Results: {run.directory.fields} and {run.directory.history}")
    return "\n".join(lines)
