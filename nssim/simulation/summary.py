"""What a run says when it begins and when it has finished."""

from nssim.simulation.runs import Run, UnsteadyRun
from nssim.support.messages import ERROR_LABELS


def opening(run: Run) -> str:
    plan = run.plan
    unknowns = run.model.space.size
    size = f"{plan.mesh.cells:,} cells, order {plan.order}, {unknowns:,} velocity unknowns"
    notes = [f"Note: {note}" for note in plan.notes]
    return "\n".join([f"{plan.case.title}: {size}" if plan.case.title else size, *notes])


def summary(run: Run, iterations: int, seconds: float) -> str:
    """`iterations` and `seconds` are those of this call."""
    record = run.record
    if isinstance(run, UnsteadyRun):
        head = f"Finished at t = {run.controller.end:g} after {run.step:,} steps: {iterations:,}"
    else:
        head = f"Finished: converged in {run.step}"
    lines = [f"{head} iterations, {record['factorisations']} factorisations, {seconds:.3g} s."]
    errors = [
        f"{label} {record[name]:.3e}" for name, label in ERROR_LABELS.items() if name in record
    ]
    if errors:
        lines.append(f"Errors: {', '.join(errors)}")
    for name in (key.removeprefix("force_x_") for key in record if key.startswith("force_x_")):
        x, y = record[f"force_x_{name}"], record.get(f"force_y_{name}", float("nan"))
        lines.append(f"Force on {name}: ({x:.7g}, {y:.7g})")
    lines.append(f"Results: {run.directory.fields} and {run.directory.history}")
    return "\n".join(lines)
