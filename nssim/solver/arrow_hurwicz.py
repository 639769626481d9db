"""The Arrow-Hurwicz loop, which steady and unsteady flows and both settings share."""

from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

import numpy as np

from nssim.solver.equations import Problem
from nssim.solver.system import Operator, System
from nssim.support.arrays import Floats
from nssim.vem.forms import Form

Status = Literal["running", "converged", "stalled"]


@dataclass
class Iterate:
    """Where the loop stands. `changes` has the size of every correction since `begin`."""

    velocity: Floats
    pressure: Floats
    status: Status = "running"
    changes: list[float] = field(default_factory=list)


@dataclass(frozen=True)
class Goal:
    """When to stop: once a correction is below `tolerance` (None: the setting's own rule), or once the error
    left is below `slack` times the first correction."""

    tolerance: float | None = None
    slack: float = 0.0


class Setting(Protocol):
    """What sets one variant of the iteration apart."""

    system: System

    def begin(self, problem: Problem, iterate: Iterate, close: bool) -> None:
        """A solve starts. `close`: the guess is near the solution."""

    def operator(self, problem: Problem, iterate: Iterate, current: Operator | None) -> Operator:
        """The operator of the next iteration; returning `current` spares a factorisation."""

    def update(
        self, problem: Problem, goal: Goal, iterate: Iterate, step: Floats, shift: Floats
    ) -> None:
        """Measure the corrections, move the iterate and set its status."""

    def state(self) -> dict[str, Any]: ...

    def restore(self, state: dict[str, Any]) -> None: ...


class ArrowHurwicz:
    """Solves one problem after another, and keeps its factorised operator between them."""

    def __init__(self, setting: Setting) -> None:
        self.setting, self.system = setting, setting.system
        self.operator: Operator | None = None
        self.iterate = Iterate(np.empty(0), np.empty(0))
        self.factorisations = 0

    def begin(
        self, problem: Problem, velocity: Floats, pressure: Floats, *, close: bool = False
    ) -> None:
        self.iterate = Iterate(velocity, pressure)
        self.setting.begin(problem, self.iterate, close)

    def advance(self, problem: Problem, goal: Goal) -> Status:
        """One iteration."""
        iterate = self.iterate
        with np.errstate(all="ignore"):
            operator = self.setting.operator(problem, iterate, self.operator)
            self.factorisations += operator is not self.operator
            self.operator = operator
            step, shift = self.system.corrections(
                problem, operator, iterate.velocity, iterate.pressure
            )
            self.setting.update(problem, goal, iterate, step, shift)
        return iterate.status

    def state(self, *, between_solves: bool = False) -> dict[str, Any]:
        operator = self.operator and {**self.operator._asdict(), "form": list(self.operator.form)}
        state = {
            "operator": operator,
            "factorisations": self.factorisations,
            "setting": self.setting.state(),
        }
        if not between_solves:
            state["iterate"] = {**vars(self.iterate), "changes": list(self.iterate.changes)}
        return state

    def restore(self, state: dict[str, Any]) -> None:
        saved = state["operator"]
        self.operator = saved and Operator(**{**saved, "form": Form(*saved["form"])})
        self.factorisations = state["factorisations"]
        self.setting.restore(state["setting"])
        if "iterate" in state:
            self.iterate = Iterate(**state["iterate"])
