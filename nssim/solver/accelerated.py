"""The accelerated setting: a large gamma, Anderson mixing, and an operator that is refreshed when it pays.

Every decision rests on counts, sizes and ratios, never on the clock or on the user's units.
"""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from nssim.solver.anderson import Anderson
from nssim.solver.arrow_hurwicz import Goal, Iterate
from nssim.solver.equations import Problem
from nssim.solver.system import Operator, System
from nssim.support.arrays import Floats
from nssim.vem.forms import NOTHING, Form

TOLERANCE = 1e-9
_GAMMA = 1e3
_STIFFEST = 1e10
"""The most by which gamma may exceed the rest of the operator before the factorisation loses too much."""
_NEWTON_RADIUS = 0.3
_LARGEST_ERROR = 1e-4
"""The most error, relative to the velocity, that a goal's slack may leave."""
_LEAST_CARRIED_RATE = 0.02
"""An operator that contracts fast while it is new says little about the steps to come."""


@dataclass
class _Memory:
    """What outlives a solve."""

    rate: float = 1.0
    """The last contraction measured with this operator."""
    fewest: int = 0
    """The fewest iterations that a solve has taken with it."""
    debt: int = 0
    """The iterations spent beyond that."""


@dataclass
class _Attempt:
    """What belongs to one solve."""

    refresh: str = ""
    """The linearisation to factorise next: none, oseen or newton; empty to keep the operator."""
    fresh: bool = False
    """The operator was built in this solve."""
    since: int = 0
    """The iteration from which it has been in use."""
    fallback: list[Floats] = field(default_factory=list)
    radius: float = _NEWTON_RADIUS
    record: float = 1e300
    strikes: int = 0
    """Fresh operators since `record`, the least first correction of one, last fell clearly."""


class Accelerated:
    def __init__(self, system: System, depth: int = 10) -> None:
        self.system, self._mixer = system, Anderson(depth)
        self._memory, self._attempt = _Memory(), _Attempt()
        self._operator: Operator | None = None
        mesh = system.equations.space.mesh
        self._length, self._finest = mesh.extent, float(mesh.areas.min())
        perimeter = np.hypot(*mesh.edge_normals[mesh.boundary_edges].T).sum()
        self._slenderness = max(1.0, float(mesh.extent * perimeter / (4 * mesh.area)))
        self._cost = 8 + 0.08 * math.sqrt(system.assembler.size)
        """Iterations that take as long as assembling and factorising."""

    def _gamma(self, form: Form, velocity: Floats) -> float:
        """Large beside every other term, seen at the scale of the domain."""
        speed = (
            float(np.abs(velocity).max())
            if self.system.equations.flow.convection != "none"
            else 0.0
        )
        rest = (
            form.viscosity * self._slenderness**2
            + (speed + form.mass * self._length) * self._length
        )
        return min(
            _GAMMA * rest, max(10 * rest, _STIFFEST * (form.viscosity + form.mass * self._finest))
        )

    def begin(self, problem: Problem, iterate: Iterate, close: bool) -> None:
        self._mixer.reset()
        self._attempt = _Attempt(fallback=[iterate.velocity, iterate.pressure])
        if problem.form.convection != "none" and (close or self._memory.debt > self._cost):
            self._attempt.refresh = "newton"

    def operator(self, problem: Problem, iterate: Iterate, current: Operator | None) -> Operator:
        form, attempt = problem.form, self._attempt
        if not attempt.refresh and (current is None or current.form.mass != form.mass):
            linearised = form.convection != "none" and current is not None and not current.symmetric
            attempt.refresh = "newton" if linearised else "none"
        if current is None or attempt.refresh:
            gamma = self._gamma(form, iterate.velocity)
            about = NOTHING if attempt.refresh == "none" else iterate.velocity
            current = Operator(
                form, gamma, gamma + form.viscosity, about, attempt.refresh == "newton"
            )
            attempt.refresh, attempt.fresh, attempt.since = "", len(about) > 0, len(iterate.changes)
            self._memory = _Memory()
            self._mixer.reset()
        self._operator = current
        return current

    def _measure(
        self, problem: Problem, tolerance: float, velocity: Floats, pressure: Floats, step: Floats
    ) -> float:
        """The correction relative to the velocity or, in fluid at rest, to what round-off could stir up."""
        form, mesh = problem.form, self.system.equations.space.mesh
        change, size = math.sqrt(step @ step), math.sqrt(velocity @ velocity)
        if change > tolerance * size:
            head = max(np.abs(pressure).max(), np.abs(problem.load).max() / mesh.h)
            resistance = form.viscosity / self._length + form.mass * mesh.h
            size = max(
                size, 1e-14 * head / resistance * math.sqrt(len(step)) / max(tolerance, TOLERANCE)
            )
        return math.inf if not math.isfinite(change + size) else change / size if change else 0.0

    def update(
        self, problem: Problem, goal: Goal, iterate: Iterate, step: Floats, shift: Floats
    ) -> None:
        memory, tolerance = self._memory, goal.tolerance or TOLERANCE
        velocity, pressure = iterate.velocity + step, iterate.pressure + shift
        change = self._measure(problem, tolerance, velocity, pressure, step)
        iterate.changes.append(change)
        recent = iterate.changes[self._attempt.since :]
        # A rate carried over from earlier solves is trusted less each time, until it is measured again.
        carried = min(1.0, 1.2 * max(memory.rate, _LEAST_CARRIED_RATE))
        memory.rate = change / recent[-2] if len(recent) > 1 and recent[-2] else carried
        left = change * memory.rate / (1 - memory.rate) if memory.rate < 1 else math.inf
        allowed = min(goal.slack * iterate.changes[0], _LARGEST_ERROR)
        if change <= tolerance or left < allowed:
            iterate.velocity, iterate.pressure, iterate.status = velocity, pressure, "converged"
            self._settle(len(recent))
        elif problem.form.convection == "none":
            if math.isinf(change) or (
                len(recent) > 20 and min(recent[-15:]) > min(recent[:-15]) / 2
            ):
                iterate.status = "stalled"
            else:
                iterate.velocity, iterate.pressure = self._mixer.mix(step, velocity, pressure)
        else:
            self._steer(iterate, recent, max(tolerance, allowed), step, [velocity, pressure])

    def _settle(self, count: int) -> None:
        """End a solve, and book the iterations that a fresh operator might have saved."""
        memory = self._memory
        if self._operator and not self._operator.symmetric:
            memory.fewest = min(memory.fewest or count, count)
        memory.debt += max(0, count - max(2, memory.fewest))
        self._attempt = _Attempt()
        self._mixer.reset()

    def _steer(
        self,
        iterate: Iterate,
        recent: list[float],
        target: float,
        step: Floats,
        result: list[Floats],
    ) -> None:
        """Take the step or go back, and decide whether the next iteration gets a new operator."""
        attempt, change, here = self._attempt, recent[-1], [iterate.velocity, iterate.pressure]
        newton = attempt.fresh and self._operator is not None and self._operator.newton
        if attempt.fresh and len(recent) == 1:
            attempt.strikes = (
                0 if change < 0.6 * attempt.record else attempt.strikes + (2 if change > 0.7 else 1)
            )
            attempt.record = attempt.record if attempt.strikes else change
            if attempt.strikes > 3 or math.isinf(change):
                iterate.status = "stalled"
                return
            attempt.fallback = here if newton else result
        elif newton and len(recent) == 2 and change > recent[0]:
            attempt.radius, attempt.refresh = min(attempt.radius, recent[0]) / 2, "oseen"
            iterate.velocity, iterate.pressure = attempt.fallback
            return
        elif change > min(2 * min(recent[:-1], default=0.25), 2.0):
            attempt.refresh = "newton" if min(recent) < attempt.radius else "oseen"
            iterate.velocity, iterate.pressure = attempt.fallback
            return
        elif change == min(recent):
            attempt.fallback = here
        iterate.velocity, iterate.pressure = self._mixer.mix(step, *result)
        if len(recent) > 2:
            window = min(len(recent) - 1, 3)
            rate = (change / recent[-1 - window]) ** (1 / window)
            if rate >= 1 or math.log(target / change) / math.log(rate) > self._cost + 4:
                attempt.refresh = "newton" if change < attempt.radius else "oseen"

    def state(self) -> dict[str, Any]:
        return {
            "memory": dict(vars(self._memory)),
            "attempt": dict(vars(self._attempt)),
            **self._mixer.state(),
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._memory, self._attempt = _Memory(**state["memory"]), _Attempt(**state["attempt"])
        self._mixer.restore(state)
