"""Whether a finished round meets the accuracy, and if not, whether another round would."""

from typing import NamedTuple

import numpy as np

from nssim.simulation.time_rounds.reference import ReferenceRound
from nssim.simulation.time_rounds.shortfall import Shortfall
from nssim.simulation.time_rounds.statistics import ends_in_a_wake, statistical_error
from nssim.simulation.time_rounds.targets import AccuracyGoal, Needs, Targets

_PROGRESS = 0.6
"""A round that leaves more than this share of the error has not helped."""
_HOPELESS = 100.0
"""Where a flow has made this much of local errors, following it point by point costs too much."""
_MOST_ROUNDS = 12
_MOST_NEED = 3.0
"""What a round is taken to need at the most, where its estimate says little of that."""


class VerdictHistory(NamedTuple):
    """What earlier verdicts have found.

    Attributes:
        error: of the last recorded round, over the accuracy; 0 before there is one.
        diverged: for how long that round was far from the one before, as a share of the run.
        statistical: no round will be right point by point, so the statistics are held.
    """

    error: float = 0.0
    diverged: float = 0.0
    statistical: bool = False


class Verdict(NamedTuple):
    """`needs` is None if the rounds are over. The `warnings` are then to be given."""

    needs: Needs | None
    progress: VerdictHistory
    warnings: tuple[str, ...] = ()


def _unjudged(task: AccuracyGoal, shortfall: Shortfall) -> tuple[str, ...]:
    """Warnings of what exceeds the accuracy although no round could help it."""
    warnings = []
    if (whole := shortfall.with_inherited()) > max(1.0, shortfall.errors[-1].max()):
        warnings.append(
            f"the accuracy of {task.accuracy:g} is not met: with the error that the run had at "
            f"t = {task.start:g}, it ends about {whole * task.accuracy:.2g} off. Run it again from "
            "the start to meet it."
        )
    if (errors := shortfall.after_breaks()).max() > 1:
        warnings.append(
            f"the accuracy of {task.accuracy:g} does not hold just after a jump or a kink in the "
            "data, where the layers are too thin for any mesh: the estimated error is "
            f"{shortfall.describe(errors)}."
        )
    return tuple(warnings)


def _only_statistics(task: AccuracyGoal, shortfall: Shortfall, error: float) -> str:
    held = "are within it" if error <= 1 else f"are off by about {error * task.accuracy:.2g}"
    return (
        f"the accuracy of {task.accuracy:g} holds point by point only until "
        f"t = {shortfall.horizon():.4g}. After that the flow amplifies the least disturbance, as "
        f"the phase of a wake does, or chaos. Its means, amplitudes and frequencies {held}."
    )


def _not_reached(task: AccuracyGoal, shortfall: Shortfall) -> str:
    text = (
        f"the accuracy of {task.accuracy:g} was not reached: the estimated error is "
        f"{shortfall.describe(shortfall.errors)}, and finer meshes and steps do not lower it."
    )
    if shortfall.only_in_forces():
        text += " A force has no finite value where the velocity jumps, as at the end of a lid."
    return text


def judge(
    task: AccuracyGoal,
    targets: Targets,
    finished: ReferenceRound,
    earlier: ReferenceRound | None,
    progress: VerdictHistory,
    names: list[str],
    *,
    linear: bool = False,
) -> Verdict:
    """Compare a round's errors with the accuracy, and with those of the rounds before.

    Args:
        earlier: the round that the `finished` one was compared with.
        names: of the fields and the forces, as in messages.
        linear: the equations are, so they have neither a wake nor chaos.
    """
    shortfall = Shortfall(task, finished, names, targets.recorded)
    error = float(shortfall.errors.max())
    last_chance = targets.number >= _MOST_ROUNDS
    sensitive = (
        earlier is not None
        and not linear
        and error > 1
        and (
            ends_in_a_wake(finished, task.timeline) or shortfall.amplification(earlier) > _HOPELESS
        )
    )
    if not targets.recorded or earlier is None or (earlier.end < task.end and not last_chance):
        needs = shortfall.local_needs() if sensitive else shortfall.needs()
        return Verdict(needs, VerdictHistory(statistical=sensitive))
    warnings = _unjudged(task, shortfall)
    if error <= 1:
        return Verdict(None, progress, warnings)

    diverged = shortfall.diverged()
    stalled = 0 < _PROGRESS * progress.error < error
    if progress.diverged:
        stalled = diverged > _PROGRESS * progress.diverged
    if progress.statistical or sensitive or (stalled and not linear and shortfall.is_amplified()):
        error = statistical_error(earlier, finished, shortfall.horizon(), task)
        stalled = progress.statistical and 0 < _PROGRESS * progress.error < error
        if error <= 1 or stalled or last_chance:
            return Verdict(None, progress, (*warnings, _only_statistics(task, shortfall, error)))
        need = min(error, _MOST_NEED)
        return Verdict(
            Needs(need, min(need, shortfall.needs().time)), VerdictHistory(error, 0.0, True)
        )
    if stalled or last_chance:
        return Verdict(None, progress, (*warnings, _not_reached(task, shortfall)))
    needs = shortfall.needs()
    if diverged:
        needs = Needs(*np.minimum(needs, _MOST_NEED).tolist())
    return Verdict(needs, VerdictHistory(error, diverged))
