"""Explaining why the iteration did not converge."""

from nssim.simulation.plan import Plan
from nssim.solver.continuation import NotConverged
from nssim.support.errors import SolverError

_SHOWN = 12


def explain(failure: NotConverged, plan: Plan, where: str) -> SolverError:
    """`where` completes "The iteration did not converge ..."."""
    changes, options = failure.changes, plan.options
    falling = len(changes) < 12 or min(changes[-5:]) < 0.7 * min(changes[:-5])
    if failure.cause == "round-off":
        cause = "the corrections have reached round-off, above the tolerance"
        remedies = ["raise solver.tolerance"]
    elif failure.cause == "blow-up":
        cause = "the solution blew up to values that are not finite"
        remedies = ["check the size of the force and of the boundary data"]
    elif failure.cause == "limit" and falling:
        cause = f"solver.max_iterations = {options.iteration_limit} ran out"
        remedies = ["raise solver.max_iterations"]
    elif options.method == "classic":
        cause, remedies = "rho and alpha do not suit this flow", []
    elif plan.clock:
        cause, remedies = "the step is too long for this flow, or the mesh does not resolve it", []
    else:
        cause = "the flow is unsteady at this viscosity, or the mesh does not resolve it"
        remedies = ["add a [time] table to follow it in time"]
    if failure.cause != "round-off":
        if options.method == "classic":
            remedies += ["lower solver.rho or raise solver.alpha", 'use method = "accelerated"']
        remedies += ["shorten time.step"] * bool(plan.clock) + [
            "refine the mesh or raise solver.order"
        ]
        if plan.flow.convection == "convective":
            remedies.append('set solver.convection = "skew", which is more stable on a coarse mesh')
    shown = " ".join(f"{change:.1e}" for change in changes[-_SHOWN:])
    reached = (
        f" Continuation got as far as viscosity {failure.viscosity:.3g}."
        if failure.viscosity
        else ""
    )
    return SolverError(
        f"The iteration did not converge {where}.\n"
        f"Residual history ({len(changes)} iterations): {'... ' * (len(changes) > _SHOWN)}{shown}\n"
        f"Likely cause: {cause}.{reached}\n"
        f"What to try: {'; '.join(remedies)}."
    )
