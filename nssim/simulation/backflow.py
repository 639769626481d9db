"""The warning that the damping of backflow moves an answer, and by how much."""

import math

import numpy as np

from nssim.physics.conditions import BoundaryTerm, Outflow
from nssim.physics.conditions.backflow import Backflow
from nssim.physics.observation import Observation
from nssim.physics.scales import Scales
from nssim.physics.state import PRESSURE, VELOCITY
from nssim.simulation.advice import percent
from nssim.simulation.plan import Plan
from nssim.solver.accelerated import GAMMA
from nssim.solver.snapshot import Snapshot
from nssim.solver.system import Operator, System
from nssim.support.arrays import Floats

DAMPED = "the damping of the fluid that enters"

_NOTABLE = 0.01
"""The relative effect that is told in a run without an accuracy."""

_ROUND_OFF = 1e-9
"""Of a force on an edge, over the momentum that the flow's greatest speed would carry through."""


def _forces(flow: Observation) -> dict[BoundaryTerm, Floats]:
    """Those that the default damping exerts, if they are more than round-off."""
    nodal = flow.equations.space.nodal(flow.velocity)
    found: dict[BoundaryTerm, Floats] = {}
    for term in flow.equations.terms[VELOCITY]:
        if not isinstance(term, Backflow):
            continue
        condition = term.patch.condition
        if not isinstance(condition, Outflow) or condition.backflow != "auto" or condition.exact:
            continue
        forces = term.forces(flow.problem, nodal[term.patch.nodes])
        least = _ROUND_OFF * np.abs(nodal).max() ** 2 * term.patch.weights[..., None]
        if forces is not None and (np.abs(forces) > least).any():
            found[term] = forces
    return found


@np.errstate(all="ignore")
def _response(flow: Observation, terms: list[BoundaryTerm], system: System) -> Floats:
    """The velocity that the terms drive in the linearised flow.

    In time they act as they do now, in one step that is as long as the run so far.
    """
    equations = flow.equations
    mass = 1 / flow.time if flow.problem.form.mass else 0.0
    problem = flow.problem._replace(form=flow.problem.form._replace(mass=mass))
    rest = equations.at_rest()
    state = flow.state | {PRESSURE: rest[PRESSURE]}
    gamma = GAMMA * Scales(equations).stiffness(problem, state)
    # So long a step could resonate with an instability of Newton's linearisation.
    operator = Operator(problem.form, gamma, gamma, state, newton=not mass, time=flow.time)
    for term in terms:
        term.add_to(rest[VELOCITY], problem, state)
    return system.solve(operator, rest, state)[VELOCITY]


def doubt_of_backflow(plan: Plan, snapshot: Snapshot, system: System | None = None) -> str | None:
    """A warning if the effect exceeds the accuracy.

    Args:
        system: a solver's, whose factor then makes room for the one that this needs.
    """
    flow = snapshot.flow
    if not (forces := _forces(flow)):
        return None
    system = system or System(flow.equations, True, plan.options.backend)
    scale = snapshot.estimate[VELOCITY].scale
    if plan.timing:
        scale = snapshot.time_error.scales(snapshot.estimate)[VELOCITY]
    change = flow.equations.momentum.polynomials(_response(flow, list(forces), system))
    effect = math.sqrt(abs(change.speed_squared @ plan.mesh.areas))
    if not effect > (plan.accuracy or _NOTABLE) * scale > 0:
        return None
    name = max(forces, key=lambda term: np.abs(forces[term]).sum()).patch.name
    peak = math.sqrt(change.peak_squared.max() / flow.polynomials.peak_squared.max())
    when = f"at t = {flow.time:.4g} " if plan.timing else ""
    return (
        f"boundary.{name}.backflow: {when}{DAMPED} through the open boundaries moves the velocity "
        f"by about {percent(effect / scale)}, and in places by {percent(peak)} of the greatest "
        "speed. No estimate counts that. If the flow goes on unchanged beyond them, set "
        'backflow = "free" on each; else move them further away.'
    )
