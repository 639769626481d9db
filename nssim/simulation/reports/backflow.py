"""The warning that the damping of backflow moves an answer, and by how much."""

import math
from dataclasses import dataclass

import numpy as np

from nssim.physics.conditions import BoundaryTerm, Outflow
from nssim.physics.conditions.backflow import Backflow
from nssim.physics.estimates.estimator import ratio
from nssim.physics.estimates.scales import FlowScales
from nssim.physics.observation import Observation
from nssim.physics.state import PRESSURE, VELOCITY
from nssim.simulation.plan import Plan
from nssim.simulation.reports.advice import percent
from nssim.solver.iteration.accelerated import GAMMA
from nssim.solver.snapshot import Snapshot
from nssim.solver.system import Operator, System
from nssim.support.arrays import Floats

DAMPED = "the damping of the fluid that enters"

_NOTABLE = 0.01
"""The least relative effect that is reported in a run without an accuracy."""

_ROUND_OFF = 1e-9
"""The round-off of a force on an edge, over the momentum that the greatest speed would carry."""

_SWEEPS = 2
"""Sweeps that take the damping out of the operator, where it holds back its own effect. Without
any damping the flow may have no answer, so they do not go on to the limit."""

_GROWTH = 1.5
"""In time the effect is computed again once it may have grown this much beyond the largest yet."""


def _forces(flow: Observation) -> dict[BoundaryTerm, Floats]:
    """The forces that the default damping exerts, by term, if they are more than round-off."""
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
def _response(flow: Observation, terms: list[BoundaryTerm], system: System, span: float) -> Floats:
    """The velocity that the terms drive in the linearised flow without them.

    In time they act as they do now, in one step of the length `span`.
    """
    equations = flow.equations
    mass = 1 / span
    problem = flow.problem._replace(form=flow.problem.form._replace(mass=mass))
    rest = equations.at_rest()
    state = flow.state | {PRESSURE: rest[PRESSURE]}
    gamma = GAMMA * FlowScales(equations).stiffness(problem, state)
    # So long a step could resonate with an instability of Newton's linearisation.
    operator = Operator(problem.form, gamma, gamma, state, newton=not mass, time=flow.time)
    for term in terms:
        term.add_to(rest[VELOCITY], problem, state)
    response = system.solve(operator, rest, state)[VELOCITY]
    for _ in range(_SWEEPS):
        load = rest[VELOCITY].copy()
        for term in terms:
            slopes = term.slopes(problem, flow.velocity[term.entries], operator.newton)
            if slopes is not None:
                held = np.vecdot(slopes, response[term.entries][..., None, :])
                np.subtract.at(load, term.entries, held)
        response = system.solve(operator, rest | {VELOCITY: load}, state)[VELOCITY]
    return response


def _effect(
    plan: Plan,
    flow: Observation,
    forces: dict[BoundaryTerm, Floats],
    system: System,
    scale: float,
    span: float = math.inf,
) -> tuple[float, str]:
    """The norm of the `_response` over the `scale`, and the words for it."""
    change = flow.equations.momentum.polynomials(_response(flow, list(forces), system, span))
    effect = ratio(math.sqrt(abs(change.speed_squared @ plan.flow.axis.volumes(plan.mesh))), scale)
    if not effect > _limit(plan):
        return effect, ""
    name = max(forces, key=lambda term: np.abs(forces[term]).sum()).patch.name
    peak = math.sqrt(change.peak_squared.max() / flow.polynomials.peak_squared.max())
    when = f"at t = {flow.time:.4g} " if plan.timing else ""
    return effect, (
        f"boundary.{name}.backflow: {when}{DAMPED} through the open boundaries moves the velocity "
        f"by about {percent(effect)}, and in places by {percent(peak)} of the greatest "
        "speed. No estimate counts that. If the flow goes on unchanged beyond them, set "
        'backflow = "free" on each; else move them further away.'
    )


def _limit(plan: Plan) -> float:
    return plan.accuracy or _NOTABLE


def backflow_warning(plan: Plan, snapshot: Snapshot, system: System) -> str:
    """A warning if the effect on a steady flow exceeds the accuracy.

    Args:
        system: the solver's linear system, whose factor makes room for the one that this needs.
    """
    if not (forces := _forces(snapshot.flow)):
        return ""
    return _effect(plan, snapshot.flow, forces, system, snapshot.estimate[VELOCITY].scale)[1]


@dataclass
class BackflowWatch:
    """Follows the effect of the damping through the steps of a run. Checkpoints keep it.

    The effect takes a factorisation. In between it is taken to grow with the impulse.

    Attributes:
        impulse: the integral of the size of the force up to `time`.
        gain: the effect over the impulse that it was last computed for.
        largest: the greatest relative effect yet.
        warning: the text for that effect; empty while it is within the accuracy.
    """

    time: float = 0.0
    impulse: float = 0.0
    gain: float = math.inf
    largest: float = 0.0
    warning: str = ""

    def observe(self, plan: Plan, snapshot: Snapshot, *, is_last: bool) -> None:
        flow = snapshot.flow
        step, self.time = flow.time - self.time, flow.time
        if step < 0:  # Another round has begun.
            self.impulse = 0.0
        if step <= 0 or not (forces := _forces(flow)):
            return
        size = sum(float(np.abs(part).sum()) for part in forces.values())
        self.impulse += step * size
        span = min(self.impulse / size, flow.time)
        scale = snapshot.time_error.scales(snapshot.estimate)[VELOCITY]
        notable = max(_limit(plan), _GROWTH * self.largest) * scale
        if is_last or self.gain * size * span > notable:
            system = System(flow.equations, True, plan.options.backend)
            effect, warning = _effect(plan, flow, forces, system, scale, span)
            self.gain = effect * scale / (size * span)
            if effect > self.largest:
                self.largest, self.warning = effect, warning
