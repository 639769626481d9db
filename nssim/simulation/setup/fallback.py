"""The sturdier equations that a run turns to, before it gives up on an iteration that stalls."""

from dataclasses import replace

from nssim.case.schema import Case
from nssim.physics.flow import Flow

_MORE_DAMPING = 1.0


def fallback_flow(flow: Flow, case: Case) -> Flow:
    """The flow with more damping and the skew form, where its case and discretisation allow."""
    solver = case.solver
    if flow.discretisation < 3 or flow.convection == "none" or solver.method == "classic":
        return flow
    damping = _MORE_DAMPING if solver.damping is None else flow.damping
    return replace(flow, damping=damping, convection=solver.convection or "skew")


def fallback_in_keys(flow: Flow, case: Case) -> str:
    """The changes that `fallback_flow` makes, as the keys of a case; empty if there are none."""
    other = fallback_flow(flow, case)
    keys = [f"solver.damping = {other.damping:g}"] if other.damping != flow.damping else []
    keys += ['solver.convection = "skew"'] * (other.convection != flow.convection)
    return " and ".join(keys)
