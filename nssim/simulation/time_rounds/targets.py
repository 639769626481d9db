"""The goal that all rounds share, and the order and tolerances of each round."""

import math
from typing import Any, NamedTuple

from nssim.simulation.time_rounds.comparison import saturation_floor
from nssim.simulation.time_rounds.grace_periods import GracePeriods
from nssim.simulation.time_rounds.track import Track
from nssim.solver.controllers.adaptive import StepLimits
from nssim.solver.marking import best_order
from nssim.solver.stepping.timeline import Timeline

_SPACE_SHARE = 0.45
_TIME_SHARE = 0.35
"""The shares of the accuracy that the last round aims at."""

_LEAST_GAIN = 3.0
"""Each round divides the error by at least this, so that the difference measures it."""
_LEAST_GAIN_IN_TIME = 2.0
_MOST_GAIN_IN_TIME = 1e4
_MOST_GAIN = 16.0
"""The most that a round divides the error by. Beyond it the indicators say too little of how the
two errors compare."""
_WORST_PILOT = 0.06
"""The largest error of a round that a recorded one is compared with."""
_SATURATION_SHARE = 0.5
"""The share of the accuracy that the `saturation_floor` beside a poor pilot may take up."""
_GAIN_OF_AN_ORDER = 24.0
"""One more order divides the error in space by about this over the order."""
_NEGLIGIBLE = 0.05
"""An error in space below this share of its aim needs no finer mesh to confirm it."""

_MANY_STEPS = 300
"""The errors of fewer steps cancel by chance, so their sum says little of the next round's."""

_FIRST_STEP_ERROR = 3e-3
_FIRST_STEPS = 8
_FIRST_PASSAGE = 0.7
_FIRST_ERROR = 0.1
"""The first round's tolerance in space, and for changes of the data within a step."""
_COMPARED_SNAPSHOTS = 8


class AccuracyGoal(NamedTuple):
    """The accuracy, the span of time and the limits that all rounds share.

    Attributes:
        longest, every: the user's bound on the step, and the time between snapshots.
        power: the order of the scheme.
        refines: the mesh may be refined, and its error counts.
        orders: the lowest and the highest order in space of a recorded round.
        inherited: by field, the norm of the error at the start.
    """

    accuracy: float
    start: float
    timeline: Timeline
    longest: float
    every: float | None
    power: int
    refines: bool
    orders: tuple[int, int]
    has_forces: bool
    grace: GracePeriods
    inherited: dict[str, float]

    @property
    def end(self) -> float:
        return self.timeline.end

    @property
    def length(self) -> float:
        return self.end - self.start

    @property
    def compared_every(self) -> float | None:
        """The time between the snapshots on which all rounds land."""
        if not self.every:
            return None
        return self.every * math.ceil(self.length / self.every / _COMPARED_SNAPSHOTS - 1e-6)

    def pilot_order(self, rounds_to_come: int) -> int:
        return max(2, self.orders[0] - rounds_to_come) if self.refines else self.orders[0]


class Reductions(NamedTuple):
    """The factors by which a round's errors have to fall: those errors over the accuracy."""

    space: float
    time: float


class Targets(NamedTuple):
    """The order and the tolerances of one round.

    Attributes:
        number: from 1.
        recorded: it writes the results. Otherwise it is a pilot.
        transports: it solves for its error in time. Otherwise it scales that of the round before.
        coarseness: the relative indicator in space at which the mesh is refined.
        coarsest: that limit at times when the flow no longer amplifies errors.
        steps: the limits on the time steps.
    """

    number: int
    recorded: bool
    transports: bool
    order: int
    coarseness: float
    coarsest: float
    steps: StepLimits

    @classmethod
    def restored(cls, state: list[Any]) -> "Targets":
        return cls(*state[:-1], StepLimits(*state[-1]))  # type: ignore[call-arg]


def first_targets(goal: AccuracyGoal) -> Targets:
    """Loose targets: the first round only shows when things happen, and how large fields get."""
    longest = goal.length / _FIRST_STEPS
    steps = StepLimits(
        _FIRST_STEP_ERROR, longest, _FIRST_PASSAGE, _FIRST_ERROR, goal.compared_every
    )
    return Targets(1, False, True, goal.pilot_order(2), _FIRST_ERROR, _FIRST_ERROR, steps)


def _finer_steps(goal: AccuracyGoal, last: Targets, track: Track, gain: float) -> StepLimits:
    """Limits that divide the error by `gain`. All steps shorten alike, whatever limited them."""
    shortening = gain ** (1 / goal.power)
    error = min(last.steps.error, max(track["step_error"].max(), last.steps.error / 100))
    return StepLimits(
        error=error / (gain * shortening),
        longest=float(track["step"][1:].max(initial=0.0) or last.steps.longest) / shortening,
        passage=last.steps.passage / min(shortening, 2.0),
        data=last.steps.data / gain,
        every=goal.compared_every,
    )


def _finer_mesh(
    goal: AccuracyGoal,
    last: Targets,
    track: Track,
    reduction: float,
    slack: float,
    most_gain: float,
) -> float:
    """The coarseness that divides the error in space by `reduction` over `slack`."""
    coarseness = min(slack * _SPACE_SHARE * goal.accuracy, last.coarseness)
    if reduction <= slack or last.number == 1:
        return coarseness
    reached = float(track["coarseness"].max())
    wanted = reached / min(reduction / slack, most_gain)
    return min(coarseness, max(wanted, last.coarseness * _NEGLIGIBLE**2))


def next_targets(
    goal: AccuracyGoal, last: Targets, track: Track, reductions: Reductions, *, must_record: bool
) -> Targets:
    """The targets of the next round, after one whose errors have to fall by `reductions`.

    Args:
        must_record: the next round is recorded in any case, since this pilot has failed.
    """
    in_space = reductions.space / _SPACE_SHARE
    in_time = reductions.time / _TIME_SHARE
    worst = max(in_space, in_time, 1.0)
    error = max(reductions) * goal.accuracy
    if last.number == 1:  # Nothing is known yet of the forces' errors in space.
        recorded = error <= _WORST_PILOT and worst <= _MOST_GAIN and not goal.has_forces
    else:
        recorded = last.number > 2 or (error <= 2 * _WORST_PILOT and worst <= _MOST_GAIN**1.5)
    if last.number <= 2:  # Beside a pilot that is far off, a recorded round could not pass.
        recorded &= bool(saturation_floor(error) <= _SATURATION_SHARE * goal.accuracy)
    recorded |= must_record
    slack = min(max(math.sqrt(worst), _LEAST_GAIN), _MOST_GAIN / 2, _WORST_PILOT / goal.accuracy)
    slack = 1.0 if recorded else max(slack, 1.0)

    # Once a comparison has borne out the transported error, the steps need not shorten for another.
    least = 1 / _LEAST_GAIN_IN_TIME if last.number > 2 and in_space > 1 else _LEAST_GAIN_IN_TIME
    gain = min(max(in_time / slack, least), _MOST_GAIN_IN_TIME)
    steps = _finer_steps(goal, last, track, gain)
    if recorded:
        steps = steps._replace(
            longest=min(steps.longest, goal.longest),
            data=min(steps.data, goal.accuracy * _TIME_SHARE),
            every=goal.every,
        )

    most_gain = _MOST_GAIN if error <= _WORST_PILOT else _MOST_GAIN / 3
    coarseness = _finer_mesh(goal, last, track, in_space, slack, most_gain)
    order = max(last.order, goal.orders[0], min(best_order(coarseness), goal.orders[1]))
    if not recorded and last.number == 1:
        order = goal.pilot_order(1)
        if order < goal.orders[0]:  # Its mesh must not be finer than the next order needs.
            enough = _GAIN_OF_AN_ORDER / order * _SPACE_SHARE * goal.accuracy
            coarseness = min(max(coarseness, enough), last.coarseness)
    elif order == last.order and in_space > _NEGLIGIBLE:  # The mesh has to differ.
        finer = max(track["coarseness"].max() / _LEAST_GAIN, last.coarseness * _NEGLIGIBLE)
        coarseness = min(coarseness, float(finer))
    coarsest = min(slack * _SPACE_SHARE * goal.accuracy, last.coarsest / _LEAST_GAIN)
    transports = not recorded or len(track) < _MANY_STEPS
    coarsest = max(coarsest, coarseness)
    return Targets(last.number + 1, recorded, transports, order, coarseness, coarsest, steps)
