"""The Arrow-Hurwicz loop, which steady and unsteady flows and both settings share.

With B the divergence, C the pressure's mass matrix and a~ = mass / dt + nu a_h, it is

    u <- u + K^-1 (F - a~ u - N(u) u + B^T (p - gamma C^-1 B u))
    p <- p - omega C^-1 B u
"""

from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np

from nssim.physics.problem import Problem
from nssim.physics.state import State
from nssim.solver.iteration.inverse import Robustness
from nssim.solver.system import Operator, System
from nssim.support.arrays import Floats

Status = Literal["running", "converged", "stalled"]


@dataclass
class Iterate:
    """The current approximation of one solve, with the history of its corrections.

    Attributes:
        changes: the relative size of every correction since the solve began.
        error: once it has converged, a bound on its relative error.
        noises: that bound for a field at rest, in multiples of the field's round-off.
        foreseen: a predicted residual, which `Equations.residual` may use in the first iteration.
    """

    state: State
    status: Status = "running"
    changes: list[float] = field(default_factory=list)
    error: float = 0.0
    foreseen: Floats | None = None
    noises: float = 1.0


@dataclass(frozen=True)
class StoppingRule:
    """The criteria that end a solve.

    It stops once a correction is below `tolerance` (by default the setting's), or once the error
    left is below `slack` times the first correction. Corrections that round-off keeps from falling
    may be as large as `floor`.
    """

    tolerance: float | None = None
    slack: float = 0.0
    floor: float = 0.0


class Setting(Protocol):
    """One variant of the iteration: its K, gamma and omega, its mixing and its stopping."""

    system: System

    def begin(self, problem: Problem, iterate: Iterate, close: bool) -> None:
        """A solve starts. `close`: the guess is near the solution."""

    def operator(self, problem: Problem, iterate: Iterate, current: Operator | None) -> Operator:
        """The operator of the next iteration. Returning `current` spares a factorisation."""

    def update(
        self, problem: Problem, rule: StoppingRule, iterate: Iterate, correction: State
    ) -> None:
        """Measure the correction, move the iterate and set its status."""

    def state(self) -> dict[str, Any]: ...

    def restore(self, state: dict[str, Any]) -> None: ...


class ArrowHurwicz:
    """Solves one problem after another, and keeps its factorised operator between them."""

    def __init__(self, setting: Setting) -> None:
        self.setting = setting
        self.system = setting.system
        self.operator: Operator | None = None
        self.iterate = Iterate({})
        self.factorisations = 0

    def begin(self, problem: Problem, guess: State, *, close: bool = False) -> None:
        self.iterate = Iterate(guess)
        self.setting.begin(problem, self.iterate, close)

    @np.errstate(all="ignore")
    def advance(self, problem: Problem, rule: StoppingRule) -> Status:
        """One iteration."""
        iterate = self.iterate
        # K, gamma and omega
        operator = self.setting.operator(problem, iterate, self.operator)
        if operator is not self.operator:
            self.operator = operator
            self.factorisations += 1
        # r_u = F - a~ u - N(u) u + B^T p,  r_p = -B u
        residual = self.system.residual(problem, iterate.state, iterate.foreseen)
        # du = K^-1 (r_u + gamma B^T C^-1 r_p),  dp = -omega C^-1 B (u + du)
        correction = self.system.solve(operator, residual, iterate.state)
        # u <- u + du,  p <- p + dp
        self.setting.update(problem, rule, iterate, correction)
        return iterate.status

    def state(self, *, between_solves: bool = False) -> dict[str, Any]:
        state = {
            "operator": self.operator and self.operator.state(),
            "factorisations": self.factorisations,
            "care": int(self.system.inverter.robustness),
            "setting": self.setting.state(),
        }
        if not between_solves:
            state["iterate"] = {**vars(self.iterate), "changes": list(self.iterate.changes)}
        return state

    def restore(self, state: dict[str, Any]) -> None:
        self.operator = state["operator"] and Operator.restored(state["operator"])
        self.factorisations = state["factorisations"]
        self.system.inverter.restore(Robustness(state["care"]))
        self.setting.restore(state["setting"])
        if "iterate" in state:
            self.iterate = Iterate(**state["iterate"])
