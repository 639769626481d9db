"""The adaptive step controller, with a stand-in stepper whose error is known."""

import json
import math
from itertools import islice
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nssim.case.signals import Signal
from nssim.solver.controllers.adaptive import AdaptiveSteps, StepGuide, StepLimits
from nssim.solver.nonlinear import NotConverged
from nssim.solver.snapshot import Snapshot
from nssim.solver.stepping.stepper import Levels
from nssim.solver.stepping.timeline import Timeline

NO_TIMES = np.empty(0)


class ModelStepper:
    """A step that ends at t adds the error `constant(t) * step^(order + 1)`, in 2 iterations.

    One that is longer than `solvable` fails with the `cause`, after 5.

    Attributes:
        guard: stands in for the real one, and counts the steps that it has been told of.
        attempts: the length of every step that was tried.
    """

    def __init__(self, constant, order=2, passage=math.inf, solvable=math.inf, cause="stalled"):
        self._constant, self._order, self._solvable, self._cause = constant, order, solvable, cause
        self.estimator = SimpleNamespace(
            unsteadiness=SimpleNamespace(passage_time=lambda _: passage)
        )
        self.guard = 0
        self.attempts = []

    def order(self, levels):
        return self._order

    def step(self, levels, time, step, usual_step):
        self.attempts.append(step)
        if step > self._solvable:
            raise NotConverged(self._cause, [1.0] * 5)
        self.guard += 1
        error = self._constant(time) * step ** (self._order + 1)
        return Snapshot(SimpleNamespace(time=time, error=error), 2, 0.0, 0, {}, step)


class Step(NamedTuple):
    """A step that was taken: the controller after it, and the time at which it read the data."""

    controller: AdaptiveSteps
    length: float
    error: float
    iterations: int
    data_time: float


def guide_for(end, tolerance=1e-6, longest=math.inf, every=None, signals=()):
    limits = StepLimits(error=tolerance, longest=longest, passage=0.25, data=1e-2, every=every)
    return StepGuide(limits, Timeline(signals, end), lambda snapshot: snapshot.flow.error)


def starting(end, **limits):
    return AdaptiveSteps(end, 0.0, guide=guide_for(end, **limits))


def under_way(step, end=1000.0):
    return AdaptiveSteps(end, step, afresh=False, guide=guide_for(end))


def march(controller, stepper, gaps=()):
    """The steps to the end, with a restart wherever the controller asks for one, as in a run."""
    for _ in range(20_000):
        if controller.finished:
            return
        if controller.afresh:
            controller, gaps = controller.restarted(), ()
        controller, snapshot = controller.advance(stepper, Levels([], list(gaps), {}, None, 3))
        gaps = [snapshot.step]
        flow = snapshot.flow
        yield Step(controller, snapshot.step, flow.error, snapshot.iterations, flow.time)
    raise AssertionError("The run does not end.")


def ramp(end, breaks=(), corners=()):
    """Data that are a straight line, and so only set stops."""
    times = np.array([0.0, end])
    return Signal("ramp", times, times[:, None], np.array(breaks), np.array(corners), end, end, 1)


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize("decay", [-1, 0, 1])
def test_the_number_of_steps_follows_the_power_law_of_the_error(order, decay):
    """Steps that each add the tolerance are `scale * exp(decay * t)` long."""
    power = order + 1
    for scale in 0.04, 0.01:
        stepper = ModelStepper(lambda t: math.exp(-decay * power * t), order)
        steps = list(march(starting(2.0, tolerance=scale**power), stepper))
        ideal = ((1 - math.exp(-2 * decay)) / decay if decay else 2.0) / scale
        assert 0.95 * ideal < len(steps) < 1.6 * 0.6 ** (-1 / power) * ideal
        assert len(stepper.attempts) <= len(steps) + 1
        assert max(step.error for step in steps[1:]) < 1.5 * scale**power


@pytest.mark.parametrize("order", [1, 2, 3])
@pytest.mark.parametrize(("ratio", "tries"), [(0.1, 1), (2.0, 1), (3.5, 2), (40.0, 2)])
def test_a_new_length_aims_at_six_tenths_of_the_tolerance(order, ratio, tries):
    """The first step that is tried has `ratio` times the tolerance."""
    stepper = ModelStepper(lambda t: ratio * 1e-6 / 0.01 ** (order + 1), order)
    steps = list(islice(march(under_way(0.01), stepper), 10))
    assert steps[-1].error == pytest.approx(0.6e-6, rel=1e-3)
    assert steps[0].iterations == 2 * tries
    assert stepper.guard == len(steps)  # It forgets a rejected step.


def test_a_step_is_held_and_then_triples_while_there_is_no_error():
    steps = islice(march(under_way(1e-4), ModelStepper(lambda t: 0.0)), 12)
    expected = 1e-4 * np.repeat([1, 3, 9, 27], 3)
    assert [step.length for step in steps] == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize("ratio", [0.3, 1.1])
def test_a_small_gain_does_not_change_the_step(ratio):
    steps = islice(march(under_way(0.01), ModelStepper(lambda t: ratio)), 30)
    assert {step.controller.step for step in steps} == {0.01}


def test_an_oscillating_error_is_judged_by_its_worst():
    """Each change of the step costs a factorisation."""
    stepper = ModelStepper(lambda t: abs(math.sin(10 * t)) ** 3)
    steps = list(march(starting(10.0), stepper))
    assert len({step.controller.step for step in steps if step.controller.time > 5}) <= 2


stops = st.lists(st.integers(1, 99), max_size=4, unique=True).map(sorted)


@settings(max_examples=40)
@given(
    breaks=stops,
    corners=stops,
    every=st.sampled_from([None, 0.7, 2.5, 30.0]),
    longest=st.floats(0.2, 20),
    order=st.integers(1, 3),
    swing=st.floats(0, 4),
)
def test_steps_land_on_every_stop_and_keep_their_limits(
    breaks, corners, every, longest, order, swing
):
    breaks, corners = [index / 10 for index in breaks], [index / 10 for index in corners]
    stepper = ModelStepper(lambda t: math.exp(swing * math.sin(2 * t)), order)
    signals = [ramp(10.0, breaks, corners)]
    controller = starting(10.0, tolerance=0.02, longest=longest, every=every, signals=signals)
    steps = list(march(controller, stepper))
    times = [step.controller.time for step in steps]
    outputs = [round(time, 9) for time in np.arange(every, 10, every)] if every else []
    assert {*breaks, *corners, *outputs} <= set(times) and times[-1] == 10.0
    assert [step.length for step in steps] == np.diff([0, *times]).tolist()
    assert [step.controller.index for step in steps] == list(range(1, len(steps) + 1))
    assert [step.controller.time for step in steps if step.controller.afresh] == breaks
    previous = math.inf
    for step in steps:
        assert 1e-4 < step.length <= 1.001 * min(longest, 4.5 * previous)
        assert step.error <= 3 * 0.02
        early = step.controller.time - step.data_time
        assert 0 < early < 1e-10 if step.controller.afresh else early == 0
        previous = math.inf if step.controller.afresh else step.length


def test_an_output_time_just_before_the_end_leaves_no_sliver():
    steps = list(march(starting(1 + 1e-9, every=0.25), ModelStepper(lambda t: 0.0)))
    assert min(step.length for step in steps) > 1e-3


def test_a_step_that_was_cut_short_is_not_followed_by_a_far_longer_one():
    step = next(march(under_way(1.0), ModelStepper(lambda t: 0.0), gaps=[0.01]))
    assert step.length == pytest.approx(0.03, rel=1e-3)


def test_steps_resolve_the_time_in_which_the_fluid_passes():
    steps = list(march(starting(100.0), ModelStepper(lambda t: 0.0, passage=2.0)))
    assert all(0.3 < step.length <= 0.25 * 2.0 for step in steps[1:])


@pytest.mark.parametrize("centre", [1.234, 7.0])
def test_a_pulse_in_the_data_is_not_stepped_over(centre):
    """The flow shows no error until a step meets the pulse."""
    times = np.linspace(0, 10, 5001)
    values, area = np.exp(-(((times - centre) / 0.02) ** 2)), 0.02 * math.sqrt(math.pi)
    pulse = Signal("pulse", times, values[:, None], NO_TIMES, NO_TIMES, 1.0, area, 1)
    steps = list(march(starting(10.0, signals=[pulse]), ModelStepper(lambda t: 0.0)))
    ends = [step.controller.time for step in steps]
    assert np.trapezoid(np.interp(ends, times, values), ends) == pytest.approx(area, rel=0.05)
    assert len(steps) < 100


def test_a_step_that_does_not_converge_is_shortened_and_its_work_counted():
    stepper = ModelStepper(lambda t: 0.0, solvable=0.02)
    step = next(march(under_way(1.0), stepper))
    assert stepper.attempts == pytest.approx([1.0, 0.1, 0.01])
    assert step.iterations == 5 + 5 + 2


@pytest.mark.parametrize(("cause", "tries"), [("round-off", 1), ("rejected", 1), ("stalled", 9)])
def test_a_failure_that_no_shorter_step_cures_is_raised(cause, tries):
    stepper = ModelStepper(lambda t: 0.0, solvable=0.0, cause=cause)
    with pytest.raises(NotConverged):
        next(march(under_way(1.0), stepper))
    assert len(stepper.attempts) == tries


def test_an_error_that_no_step_can_follow_is_a_jump_and_restarts_the_scheme():
    step = next(march(under_way(1.0), ModelStepper(lambda t: 1e40)))
    assert step.controller.afresh
    assert 0 < step.length < 1e-7


def test_errors_are_ignored_for_six_steps_on_a_new_mesh():
    stepper = ModelStepper(lambda t: 100.0)
    steps = list(islice(march(under_way(0.01).on_new_mesh(), stepper), 7))
    assert [step.length for step in steps[:6]] == pytest.approx([0.01] * 6)
    assert steps[6].error < 1e-6
    assert stepper.guard == 1


def test_a_restored_controller_goes_on_alike():
    def stepper():
        return ModelStepper(lambda t: math.exp(3 * math.sin(5 * t)))

    first = starting(4.0, tolerance=1e-3, every=1.3, signals=[ramp(4.0, breaks=[2.0])])
    steps = list(march(first, stepper()))
    for stop in range(0, len(steps), 3):
        state = json.loads(json.dumps(steps[stop].controller.state()))
        assert state.pop("kind") == "measured"
        restored = AdaptiveSteps(**state, guide=first.guide)
        assert list(march(restored, stepper(), [steps[stop].length])) == steps[stop + 1 :]
