"""Explaining why the iteration did not converge."""

import math

from nssim.simulation.plan import Plan
from nssim.solver.nonlinear import NotConverged
from nssim.support.errors import SolverError

_SHOWN = 12


def _still_falling(changes: list[float]) -> bool:
    return len(changes) < _SHOWN or min(changes[-5:]) < 0.7 * min(changes[:-5])


def _cause(failure: NotConverged, plan: Plan) -> tuple[str, list[str]]:
    """The likely cause in words, and the remedies that are particular to it."""
    if failure.defect:
        what, factor = failure.defect
        cause = f"the answer failed its check, also with more careful factorisations: {what} is"
        size = f"{factor:.2g} times too large" if math.isfinite(factor) else "not finite"
        return f"{cause} {size}", ["look for cells of extreme shape with `nssim mesh`"]
    if failure.cause == "reactions" and not plan.timing:
        cause = "a scalar's source has no steady state, or the mesh does not resolve its fronts"
        return cause, ["give the scalars an `initial` nearer to it", "add a [time] table"]
    if failure.cause == "round-off":
        return "the corrections have reached round-off, above the tolerance", []
    if failure.cause == "blow-up":
        advice = "check the size of the force and of the boundary data"
        return "the solution blew up to values that are not finite", [advice]
    if failure.cause == "limit" and _still_falling(failure.changes):
        limit = plan.options.iteration_limit
        return f"solver.max_iterations = {limit} ran out", ["raise solver.max_iterations"]
    if plan.options.method == "classic":
        return "rho and alpha do not suit this flow", []
    if plan.timing:
        return "the step is too long for this flow, or the mesh does not resolve it", []
    cause = "the flow is unsteady at this viscosity, or the mesh does not resolve it"
    return cause, ["add a [time] table to follow it in time"]


def _general_remedies(failure: NotConverged, plan: Plan) -> list[str]:
    if failure.cause in ("round-off", "rejected"):
        return ["raise solver.tolerance"]
    remedies = []
    if plan.options.method == "classic":
        remedies += ["lower solver.rho or raise solver.alpha", 'use method = "accelerated"']
    if plan.timing:
        remedies.append("shorten time.step")
    remedies.append("refine the mesh or raise solver.order")
    untried = plan.case.solver.convection or plan.flow.discretisation < 3
    if plan.flow.convection == "convective" and untried:
        remedies.append('set solver.convection = "skew", which is more stable on a coarse mesh')
    return remedies


def explain_failure(failure: NotConverged, plan: Plan, where: str) -> SolverError:
    """The error to raise. `where` completes "The iteration did not converge ..."."""
    if failure.unphysical:
        return SolverError(f"{failure.unphysical} The iteration did not converge {where}.")
    changes = failure.changes
    cause, remedies = _cause(failure, plan)
    shown = " ".join(f"{change:.1e}" for change in changes[-_SHOWN:])
    if len(changes) > _SHOWN:
        shown = f"... {shown}"
    if failure.viscosity and plan.flow.viscosities:
        factor = failure.viscosity / plan.flow.viscosity
        cause += f". Continuation got as far as {factor:.3g} times the viscosity"
    elif failure.viscosity:
        cause += f". Continuation got as far as viscosity {failure.viscosity:.3g}"
    return SolverError(
        f"The iteration did not converge {where}.\n"
        f"Residual history ({len(changes)} iterations): {shown}\n"
        f"Likely cause: {cause}.\n"
        f"What to try: {'; '.join(remedies + _general_remedies(failure, plan))}."
    )
