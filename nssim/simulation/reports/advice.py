"""The one warning that a run gives when its answer is poor."""

import math

import numpy as np

from nssim.physics.estimates.estimator import indicator
from nssim.physics.estimates.scales import FlowScales
from nssim.physics.estimates.unsteadiness import Unsteadiness
from nssim.physics.state import VELOCITY
from nssim.simulation.plan import Plan
from nssim.solver.iteration.accelerated import TOLERANCE
from nssim.solver.marking import cells_touching
from nssim.solver.snapshot import Snapshot

POOR_ANSWER = "the answer is poor: "

_POOR_IN_SPACE = 0.04
_POOR_INSIDE = 0.02
_POOR_IN_TIME = 0.1
"""Relative errors: in all, away from the boundary, and in time. One at the boundary is mostly that
of a singular corner, and one in time mostly of phase, which matter less."""

_DAMPING_STEP = {"euler": 0.1, "bdf2": 0.7, "bdf3": 0.7}
"""A step of this share of the time in which the fluid passes a body damps its vortex shedding."""

_SURELY_SHEDDING = 60.0

_SLENDER = 1000.0
_SPOILT = 3e-6
"""Where round-off has stopped the iteration on cells that slender, this estimate may be its work.
It then sees about a third of the error."""

_REMEDY = "Add accuracy = 1e-3 as the first line of the case"


def percent(share: float) -> str:
    return f"{100 * share:.2g} %" if share < 1 else "100 % or more"


def _fault_in_space(plan: Plan, snapshot: Snapshot) -> str | None:
    estimate = snapshot.estimate
    scales = {name: field.scale for name, field in estimate.items()}
    if plan.timing:
        scales = snapshot.time_error.scales(estimate)
    squares = indicator(estimate, scales)
    error = math.sqrt(squares.sum())
    if plan.accuracy or not error > _POOR_INSIDE:
        return None
    mesh = plan.mesh
    inside = ~cells_touching(mesh, mesh.edges[mesh.boundary_edges])
    if error < _POOR_IN_SPACE and math.sqrt(squares[inside].sum()) < _POOR_INSIDE:
        return None
    x, y = plan.mesh.centroids[np.argmax(squares / np.sqrt(plan.mesh.areas))]
    return (
        f"the mesh is too coarse, above all near ({x:.3g}, {y:.3g}), and leaves an error of about "
        f"{percent(error)}"
    )


def _fault_in_time(plan: Plan, snapshot: Snapshot, unsteadiness: Unsteadiness | None) -> str | None:
    if not (plan.timing and unsteadiness) or plan.timing.accuracy:
        return None
    body = unsteadiness.shedding_body(snapshot.flow)
    limit = _DAMPING_STEP[plan.timing.scheme]
    if body and body.reynolds > _SURELY_SHEDDING and snapshot.step > limit * body.passage_time:
        return (
            f"the step of {snapshot.step:.3g} is so long that it damps any vortex shedding from a "
            f"body of width {body.width:.3g}, which the fluid passes in {body.passage_time:.3g}"
        )
    error = snapshot.time_error.relative
    if error > _POOR_IN_TIME:
        effect = f"leaves an error of about {percent(error)}"
        return f"the step of {snapshot.step:.3g} is too long, and {effect}"
    return None


def poor_answer_warning(
    plan: Plan, snapshot: Snapshot, unsteadiness: Unsteadiness | None = None
) -> str | None:
    """A warning of how poor the answer is, where, and what to add; None if it is adequate."""
    in_space = _fault_in_space(plan, snapshot)
    faults = [fault for fault in (in_space, _fault_in_time(plan, snapshot, unsteadiness)) if fault]
    if not faults:
        return None
    when = f"at t = {snapshot.flow.time:.4g} " if plan.timing else ""
    instead = "" if in_space else ', or set time.step = "auto"'
    return f"{POOR_ANSWER}{when}{'; '.join(faults)}. {_REMEDY}{instead}."


def _is_all_round_off(snapshot: Snapshot) -> bool:
    """Whether the iteration has stopped only because the velocity is lost in round-off."""
    flow = snapshot.flow
    scales = FlowScales(flow.equations)
    size = scales.size(flow.state, VELOCITY)
    is_driven = flow.equations.has_given_speed(flow.time)
    return is_driven and size < scales.noise(flow.problem, flow.state, VELOCITY)


def round_off_warning(plan: Plan, snapshot: Snapshot) -> str | None:
    """A warning for a steady flow whose cells are too slender for double precision."""
    options = plan.options
    slenderness = float((plan.mesh.areas / plan.mesh.thicknesses**2).max())
    if slenderness < _SLENDER:
        return None
    if _is_all_round_off(snapshot):
        return (
            f"the velocity is no larger than its round-off on cells {slenderness:,.0f} times "
            "longer than high, so none of its digits can be trusted. Use shorter cells."
        )
    if (
        options.method == "classic"
        or options.tolerance
        or plan.flow.is_singular
        or not snapshot.residual > TOLERANCE
    ):
        return None
    scales = {name: field.scale for name, field in snapshot.estimate.items()}
    error = math.sqrt(indicator(snapshot.estimate, scales).sum())
    if error < _SPOILT:
        return None
    return (
        f"round-off stopped the iteration on cells {slenderness:,.0f} times longer than high, so "
        f"the velocity inside them may be off by up to {3 * error:.0e}. Use shorter cells."
    )
