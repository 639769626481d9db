"""Decides whether a finished round meets the accuracy, and if not, whether another would."""

from typing import NamedTuple

import numpy as np

from nssim.simulation.time_rounds.error_ratios import ErrorRatios
from nssim.simulation.time_rounds.reference import ReferenceRound
from nssim.simulation.time_rounds.statistics import ends_in_a_wake, statistical_error
from nssim.simulation.time_rounds.targets import AccuracyGoal, Reductions, Targets

_PROGRESS = 0.6
"""A round that leaves more than this share of the error has not helped."""
_CHAOTIC_AMPLIFICATION = 100.0
"""Where a flow has made this much of local errors, following it point by point costs too much."""
_MOST_ROUNDS = 12
_MOST_REDUCTION = 3.0
"""The largest reduction that is asked of a round, where the estimate says little of it."""


class VerdictHistory(NamedTuple):
    """The findings of the earlier verdicts.

    Attributes:
        error: the last recorded round's, over the accuracy; 0 before there is one.
        diverged: for how long that round was far from the one before, as a share of the run.
        statistical: no round will be right point by point, so the accuracy holds for statistics.
    """

    error: float = 0.0
    diverged: float = 0.0
    statistical: bool = False


class Verdict(NamedTuple):
    """The outcome of a round. `reductions` is None after the last, and the `warnings` are due."""

    reductions: Reductions | None
    history: VerdictHistory
    warnings: tuple[str, ...] = ()


def _unavoidable_warnings(goal: AccuracyGoal, ratios: ErrorRatios) -> tuple[str, ...]:
    """Warnings of what exceeds the accuracy although no round could help it."""
    warnings = []
    if (whole := ratios.final_with_inherited()) > max(1.0, ratios.errors[-1].max()):
        warnings.append(
            f"the accuracy of {goal.accuracy:g} is not met: with the error that the run had at "
            f"t = {goal.start:g}, it ends about {whole * goal.accuracy:.2g} off. Run it again from "
            "the start to meet it."
        )
    if (errors := ratios.after_breaks()).max() > 1:
        warnings.append(
            f"the accuracy of {goal.accuracy:g} does not hold just after a jump or a kink in the "
            "data, where the layers are too thin for any mesh: the estimated error is "
            f"{ratios.describe(errors)}."
        )
    return tuple(warnings)


def _statistics_warning(goal: AccuracyGoal, ratios: ErrorRatios, error: float) -> str:
    held = "are within it" if error <= 1 else f"are off by about {error * goal.accuracy:.2g}"
    return (
        f"the accuracy of {goal.accuracy:g} holds point by point only until "
        f"t = {ratios.last_accurate_time():.4g}. After that the flow amplifies the least "
        "disturbance, as the phase of a wake does, or chaos. Its means, amplitudes and "
        f"frequencies {held}."
    )


def _not_reached_warning(goal: AccuracyGoal, ratios: ErrorRatios) -> str:
    text = (
        f"the accuracy of {goal.accuracy:g} was not reached: the estimated error is "
        f"{ratios.describe(ratios.errors)}, and finer meshes and steps do not lower it."
    )
    if ratios.is_only_in_forces():
        text += " A force has no finite value where the velocity jumps, as at the end of a lid."
    return text


def judge(
    goal: AccuracyGoal,
    targets: Targets,
    finished: ReferenceRound,
    earlier: ReferenceRound | None,
    history: VerdictHistory,
    names: list[str],
    *,
    linear: bool = False,
) -> Verdict:
    """Compare a round's errors with the accuracy, and with those of the rounds before.

    Args:
        earlier: the round that the `finished` one was compared with.
        names: the fields and the forces, as messages name them.
        linear: the equations are linear, so they have neither a wake nor chaos.
    """
    ratios = ErrorRatios(goal, finished, names, targets.recorded)
    error = float(ratios.errors.max())
    last_chance = targets.number >= _MOST_ROUNDS
    sensitive = (
        earlier is not None
        and not linear
        and error > 1
        and (
            ends_in_a_wake(finished, goal.timeline)
            or ratios.amplification(earlier) > _CHAOTIC_AMPLIFICATION
        )
    )
    if not targets.recorded or earlier is None or (earlier.end < goal.end and not last_chance):
        reductions = ratios.local_reductions() if sensitive else ratios.reductions()
        return Verdict(reductions, VerdictHistory(statistical=sensitive))
    warnings = _unavoidable_warnings(goal, ratios)
    if error <= 1:
        return Verdict(None, history, warnings)

    diverged = ratios.diverged_share()
    stalled = 0 < _PROGRESS * history.error < error
    if history.diverged:
        stalled = diverged > _PROGRESS * history.diverged
    if history.statistical or sensitive or (stalled and not linear and ratios.is_amplified()):
        error = statistical_error(earlier, finished, ratios.last_accurate_time(), goal)
        stalled = history.statistical and 0 < _PROGRESS * history.error < error
        if error <= 1 or stalled or last_chance:
            return Verdict(None, history, (*warnings, _statistics_warning(goal, ratios, error)))
        reduction = min(error, _MOST_REDUCTION)
        return Verdict(
            Reductions(reduction, min(reduction, ratios.reductions().time)),
            VerdictHistory(error, 0.0, True),
        )
    if stalled or last_chance:
        return Verdict(None, history, (*warnings, _not_reached_warning(goal, ratios)))
    reductions = ratios.reductions()
    if diverged:
        reductions = Reductions(*np.minimum(reductions, _MOST_REDUCTION).tolist())
    return Verdict(reductions, VerdictHistory(error, diverged))
