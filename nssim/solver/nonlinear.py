"""One nonlinear solve: a Stokes start, the Arrow-Hurwicz loop, continuation, and the check."""

import math
from enum import IntEnum
from typing import Any, Literal

import numpy as np

from nssim.physics.equations import Equations
from nssim.physics.estimates.buoyant_scales import growth_time, peclet_number
from nssim.physics.estimates.scales import FlowScales
from nssim.physics.observation import Observation
from nssim.physics.problem import Problem
from nssim.physics.state import PRESSURE, VELOCITY, State
from nssim.physics.terms.law_values import Unphysical
from nssim.solver.acceptance import Acceptance, Defect
from nssim.solver.arrow_hurwicz import ArrowHurwicz, StoppingRule
from nssim.solver.continuation import Continuation
from nssim.solver.iteration.accelerated import Accelerated
from nssim.solver.iteration.classic import Classic
from nssim.solver.iteration.shear_dependent import ShearDependent, rescaled
from nssim.solver.options import ROUND_OFF, Options
from nssim.solver.passive import PassiveScalars, Stalled
from nssim.solver.system import System
from nssim.support.arrays import Floats
from nssim.support.errors import SolverError

Cause = Literal["limit", "round-off", "blow-up", "stalled", "reactions", "rejected"]

_STAGE_RULE = StoppingRule(tolerance=1e-2)
_ONE_ITERATION = StoppingRule(tolerance=1e300)
_CLASSIC_SLOWNESS = 1e4
"""How far the classic setting's error may exceed its last correction, as it contracts slowly."""
_FAR_GUESS = 0.3
"""A larger first correction could take a buoyant flow to another steady state than its guess's."""
_EASY_PECLET = 80.0
"""Newton's method finds a buoyant flow from the Stokes flow, if that is no faster than this."""
_SHORTEST_BRIEF_STRIDE = 1.4
"""With less than full effort, continuation gives up below this stride: a finer space does more."""
_MOST_RENEWALS = 4
"""Where fluid has begun to yield, an operator is too stiff to show that in its corrections. So
this many rejected answers get a new one before the factorisation is blamed."""
_WORTH_A_STAGE = 1.3
"""The least factor on the viscosity for which an easier problem is solved first."""


class NotConverged(SolverError):
    """The error of a solve that has failed.

    Attributes:
        changes: the relative size of each correction.
        viscosity: the lowest that continuation solved for.
        defect: why the check rejected the answer.
        unphysical: the complaint about a coefficient of the last state that was reached, if any.
    """

    def __init__(
        self,
        cause: Cause,
        changes: list[float],
        viscosity: float | None = None,
        defect: Defect | None = None,
    ) -> None:
        super().__init__(f"The iteration did not converge ({cause}).")
        self.cause = cause
        self.changes = changes
        self.viscosity = viscosity
        self.defect = defect
        self.unphysical = ""


class Phase(IntEnum):
    """The phases of one solve."""

    STARTING = 0
    """The Stokes flow that it starts from is still being found."""
    PROBING = 1
    """The next correction shows whether the guess of a buoyant flow is close."""
    ITERATING = 2
    DONE = 3


class Effort(IntEnum):
    """The levels of effort that a solve may be given."""

    GUESS = 0
    """The answer is a guess for a finer space. It is not checked, and lacks passive scalars."""
    BRIEF = 1
    """Give up early, since a finer space can be tried."""
    FULL = 2


class Solver:
    """Solves one nonlinear problem after another.

    It advances one iteration at a time, so that its caller can report, save and stop in between.

    Attributes:
        system: the linear system of the accelerated setting.
        limit: the most iterations of one solve.
        changes: the size of every correction of this solve that counts as an iteration.
    """

    def __init__(
        self, equations: Equations, options: Options, effort: Effort = Effort.FULL
    ) -> None:
        self.equations = equations
        self._effort = effort
        self.limit = options.iteration_limit
        self.system = system = System(equations, True, options.backend)
        setting = (ShearDependent if equations.shear_dependent_terms else Accelerated)(system)
        self.usual_tolerance = setting.tolerance
        self._accelerated = ArrowHurwicz(setting)
        self.acceptance = Acceptance(system)
        self._classic = None
        if options.method == "classic":
            rho = options.rho or 1 / (2 * equations.flow.viscosity)
            full_system = System(equations, False, options.backend)
            self._classic = ArrowHurwicz(Classic(full_system, rho, options.alpha or rho * rho))
        self._loops = [loop for loop in (self._accelerated, self._classic) if loop]
        self._passive = PassiveScalars(equations, options.backend)
        self._phase = Phase.ITERATING
        self.changes: list[float] = []
        self._rejections = 0
        self.continuation = Continuation()
        self._answer: Observation | None = None
        self._needs_transport = False

    def linearise_like(self, other: "Solver") -> None:
        """Put transport into the first operator, if a solver on another mesh had it in its last."""
        operator = other._accelerated.operator
        self._needs_transport = bool(operator and operator.about)

    def pose(self, problem: Problem, rule: StoppingRule) -> None:
        """Set the problem. Then call `begin`, or `restore` a solve of that problem."""
        self._problem = problem
        self._rule = rule

    def begin(
        self,
        guess: State,
        *,
        from_rest: bool = False,
        close: bool = False,
        viscosity: float = 0.0,
    ) -> None:
        """Start to solve the posed problem.

        Args:
            from_rest: the guess says nothing, so start from the Stokes flow.
            close: the guess is near the solution at `viscosity`, by default the problem's.
        """
        self.changes = []
        self._rejections = 0
        self._answer = None
        self._phase = Phase.ITERATING
        if self._is_classic:
            guess = self._classic_start(guess, close)
        else:
            guess = self._with_mean_pressure(guess)
            if from_rest and self._problem.nonlinear:
                self._phase = Phase.STARTING
            elif self.equations.buoyant and close and not viscosity:
                self._phase = Phase.PROBING
        self.continuation = Continuation(guess, viscosity or self._problem.form.viscosity)
        if self._effort < Effort.FULL:
            self.continuation.shortest_stride = _SHORTEST_BRIEF_STRIDE
        if self._phase == Phase.PROBING and not guess[VELOCITY].any():
            self._follow_guess()  # Newton's method would lead straight to conduction.
        else:
            self._loop.begin(self._stage(), guess, close=close)

    def _with_mean_pressure(self, state: State) -> State:
        return state | {PRESSURE: state[PRESSURE][: self.equations.space.mesh.cells]}

    def _classic_start(self, guess: State, close: bool) -> State:
        """The classic setting goes on from its own iterate, or else starts from the Stokes flow."""
        if close and len(guess[PRESSURE]) > self.equations.space.mesh.cells:
            return guess
        self._phase = Phase.STARTING
        return self.equations.admissible(self._with_mean_pressure(guess), self._problem.time)

    def solve(
        self, problem: Problem, guess: State, rule: StoppingRule, predicted: Floats | None = None
    ) -> Observation:
        """Solve to the end. `predicted` is the `foreseen` residual of an accelerated `Iterate`."""
        self.pose(problem, rule)
        self.begin(guess)
        if self._needs_transport and problem.nonlinear and not self._is_classic:
            self._loop.begin(problem, self.iterate, close=True)
            self._needs_transport = False
        self._loop.iterate.foreseen = predicted
        while not self.advance():
            pass
        return self.answer

    @property
    def has_classic_loop(self) -> bool:
        return self._classic is not None

    @property
    def _is_classic(self) -> bool:
        return self.has_classic_loop and not self._problem.is_projection

    @property
    def _loop(self) -> ArrowHurwicz:
        if self._classic and self._is_classic and self.has_started:
            return self._classic
        return self._accelerated

    @property
    def _all_loops(self) -> list[ArrowHurwicz]:
        return self._loops + self._passive.loops

    @property
    def done(self) -> bool:
        return self._phase == Phase.DONE

    @property
    def factorisations(self) -> int:
        return sum(loop.factorisations for loop in self._all_loops)

    @property
    def iterate(self) -> State:
        return self._loop.iterate.state

    @property
    def answer(self) -> Observation:
        """The solution or, until there is one, the iterate."""
        return self._answer or Observation(self.equations, self._problem, self.iterate)

    @property
    def has_started(self) -> bool:
        """Whether the iterate is a better guess than rest."""
        return self._phase != Phase.STARTING

    def _stage(self) -> Problem:
        if not self.has_started:
            return self._problem.without_transport()
        return self.continuation.stage(self._problem)

    def advance(self) -> bool:
        """One iteration; True once the problem is solved."""
        if len(self.changes) >= self.limit:
            raise self._failure("limit")
        loop = self._loop
        stage = self._stage()
        status = loop.advance(stage, self._rule_of(stage))
        if self.has_started or not self._is_classic:  # The paper does not count its start.
            self.changes.append(loop.iterate.changes[-1])
        if self._phase == Phase.PROBING:
            self._phase = Phase.ITERATING
            if not self.changes[-1] < _FAR_GUESS:
                self._follow_guess()
                return False
        if status == "stalled":
            self._retreat(stage)
        elif status == "converged" and stage is self._problem:
            self._check()
        elif status == "converged" and not self.has_started:
            self._leave_start(stage)
        elif status == "converged":
            self.continuation.proceed(self._problem, self.iterate)
            self._restart()
        return self.done

    def _rule_of(self, stage: Problem) -> StoppingRule:
        if self.has_started:
            return self._rule if stage is self._problem else _STAGE_RULE
        return StoppingRule() if self._is_classic else _ONE_ITERATION

    def _restart(self) -> None:
        continuation = self.continuation
        self._loop.begin(self._stage(), continuation.anchor, close=continuation.is_close)

    def _follow_guess(self) -> None:
        """Let the guess settle in pseudo-time, as the real flow would."""
        self._phase = Phase.ITERATING
        time = growth_time(self.equations, self.continuation.anchor)
        self.continuation.turn_to_pseudo_time(self._problem, time, following=True)
        self._restart()

    def _start_buoyant(self, stokes: State) -> None:
        """Continue from where transport is weak. Buoyancy drives a Stokes flow far too fast."""
        continuation = self.continuation
        boundary_speed = np.abs(self.equations.constraints.values(self._problem.time)).max(
            initial=0.0
        )
        thickening = math.sqrt(peclet_number(self.equations, stokes) / _EASY_PECLET)
        thickening = min(
            thickening,
            np.abs(stokes[VELOCITY]).max() / boundary_speed if boundary_speed else math.inf,
        )
        continuation.anchor = stokes
        if thickening > _WORTH_A_STAGE:
            continuation.viscosity *= thickening
            slower = stokes | {VELOCITY: stokes[VELOCITY] / thickening}
            continuation.anchor = self.equations.admissible(slower, self._problem.time)
        self._loop.begin(self._stage(), continuation.anchor, close=True)

    def _leave_start(self, stage: Problem) -> None:
        """Begin the nonlinear iteration from the Stokes flow that has just been found."""
        stokes = self.iterate
        self._phase = Phase.ITERATING
        if self.equations.shear_dependent_terms:
            self._loop.operator = None
            stokes = rescaled(self.equations, self._problem, stokes)
        if self.equations.buoyant:
            self._start_buoyant(stokes)
            return
        if self._is_classic:
            stokes = stokes | {
                PRESSURE: Observation(self.equations, stage, stokes).reduced_pressure
            }
        self.continuation.anchor = stokes
        self._restart()

    def _check(self) -> None:
        """Accept the iterate, or go on from it with a more robust factorisation."""
        loop = self._loop
        answer = Observation(self.equations, self._problem, self.iterate)
        error = loop.iterate.error
        # The paper's stopping rule claims no accuracy, so it leaves `error` at zero.
        if self._effort == Effort.GUESS or not error:
            defect = None
        elif self._is_classic:
            error *= _CLASSIC_SLOWNESS
            defect = self.acceptance.defect(answer, error, leak=error)
        else:
            defect = self.acceptance.defect(answer, error, loop.iterate.noises)
        if defect is None:
            self.accept(answer)
            return
        if math.isfinite(defect.ratio):
            self.continuation.anchor = self.iterate
        self._rejections += 1
        is_stale = self.equations.shear_dependent_terms and self._rejections <= _MOST_RENEWALS
        repairable = is_stale or loop.system.raise_robustness()
        loop.operator = None
        loop.begin(self._problem, self.continuation.anchor, close=True)
        if not repairable:
            raise self._failure("rejected", defect)

    def accept(self, flow: Observation) -> None:
        """End the solve with this flow, and add its passive scalars unless it is only a guess."""
        if self._effort == Effort.GUESS:
            self._answer = flow
        else:
            self._answer = self._with_passive_scalars(flow)
            self.equations.refuse_unphysical(self._problem, self._answer.state)
        self._phase = Phase.DONE
        self.continuation.anchor = {}

    def _with_passive_scalars(self, flow: Observation) -> Observation:
        """Solve for the flow's passive scalars. Their iterations are not counted in `changes`."""
        result = self._passive.solve(flow, self._rule)
        if isinstance(result, Observation):
            self._loop.iterate.state = result.state
            return result
        self.continuation.anchor = result.state if isinstance(result, Stalled) else self.iterate
        self._loop.begin(self._problem, self.iterate)
        if isinstance(result, Stalled):
            raise self._failure("reactions")
        raise self._failure("rejected", result)

    def _retreat(self, stage: Problem) -> None:
        """After a stall: go back to the anchor and try an easier stage, or give up."""
        loop = self._loop
        continuation = self.continuation
        changes = loop.iterate.changes
        cause: Cause | None = None
        if min(changes) < ROUND_OFF:
            cause = "round-off"
            continuation.anchor = self.iterate
        elif not math.isfinite(changes[-1]):
            cause = "blow-up"
        elif self._is_classic or not stage.nonlinear:
            cause = "stalled"
        elif continuation.retreat(self._problem) == "stuck":
            if continuation.step or self._effort < Effort.FULL:
                cause = "stalled"
            else:
                turnover = FlowScales(self.equations).turnover_time(
                    self._problem, continuation.anchor
                )
                continuation.turn_to_pseudo_time(self._problem, turnover)
        suspect = cause in ("round-off", "blow-up") or (cause == "stalled" and not stage.nonlinear)
        if suspect and not self._is_classic and loop.system.raise_robustness():
            cause = None
            loop.operator = None
        self._restart()
        if not continuation.is_close:
            loop.operator = None
        if cause:
            raise self._failure(cause)

    def _failure(self, cause: Cause, defect: Defect | None = None) -> NotConverged:
        continuation = self.continuation
        failure = NotConverged(cause, self.changes, continuation.anchor_viscosity or None, defect)
        try:
            self.equations.refuse_unphysical(self._problem, continuation.anchor or self.iterate)
        except Unphysical as error:
            failure.unphysical = str(error)
        return failure

    def reopen(self) -> None:
        """Go on from a solution that a new tolerance no longer accepts."""
        self._phase = Phase.ITERATING
        self._answer = None
        self.continuation.anchor = self.iterate
        self._loop.begin(self._problem, self.iterate)

    def state(self, *, between_solves: bool = False) -> dict[str, Any]:
        loops = [loop.state(between_solves=between_solves) for loop in self._loops]
        loops += [loop.state(between_solves=True) for loop in self._passive.loops]
        state: dict[str, Any] = {
            "loops": loops,
            "needs_transport": self._needs_transport,
        }
        if not between_solves:
            state |= {"phase": int(self._phase), "changes": np.array(self.changes)}
            state["rejections"] = self._rejections
            state["continuation"] = dict(vars(self.continuation))
        return state

    def restore(self, state: dict[str, Any]) -> None:
        for loop, saved in zip(self._all_loops, state["loops"], strict=True):
            loop.restore(saved)
        self._needs_transport = state.get("needs_transport", False)
        if "phase" in state:
            self._phase = Phase(state["phase"])
            self.changes = state["changes"].tolist()
            self._rejections = state["rejections"]
            self.continuation = Continuation(**state["continuation"])
            self._answer = None
