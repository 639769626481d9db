"""Continuation on model problems, with a stand-in for the nonlinear solver."""

import math
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nssim.physics.flow import Flow
from nssim.physics.problem import Problem
from nssim.physics.state import VELOCITY
from nssim.solver.continuation import Continuation


def state_of(speed):
    return {VELOCITY: np.array([speed])}


def problem_at(viscosity):
    return Problem(0.0, Flow(viscosity).form(2, 0.0), state_of(0.0), {}, nonlinear=True)


def drive(continuation, problem, solve):
    """The stages tried, each with its solution or None for a stall, until solved or stuck."""
    attempts = []
    while len(attempts) < 1000:
        stage = continuation.stage(problem)
        solution = solve(stage, continuation.anchor)
        attempts.append((stage, solution))
        if solution is None:
            if continuation.retreat(problem) == "stuck":
                return attempts
        elif stage is problem:
            return attempts
        else:
            continuation.proceed(problem, solution)
    raise AssertionError("The continuation does not end.")


def viscous_model(easy, basin, fold=0.0):
    """The solution is u = 1 / viscosity. It is found from rest down to the viscosity `easy`, and
    from a solution that is within a factor of `basin`; but there is none below the `fold`."""

    def solve(stage, guess):
        viscosity, speed = stage.form.viscosity, guess[VELOCITY].item()
        reached = viscosity * speed * basin >= 1 if speed else viscosity >= easy
        return state_of(1 / viscosity) if reached and viscosity >= fold else None

    return solve


def pitchfork(rate):
    """Newton's method for du/dt = rate u - u^3, whose rest is unstable."""

    def solve(stage, guess):
        u, mass = guess[VELOCITY].item(), stage.form.mass
        history = stage.history[VELOCITY].item() if mass else 0.0
        for _ in range(50):
            u -= ((mass - rate) * u + u**3 - history) / (mass - rate + 3 * u**2)
        return state_of(u)

    return solve


def solved_viscosities(attempts):
    return [stage.form.viscosity for stage, solution in attempts if solution]


def in_pseudo_time(problem, speed, turnover_time=1.0, following=False):
    continuation = Continuation(state_of(speed), 7 * problem.form.viscosity)
    continuation.turn_to_pseudo_time(problem, turnover_time, following=following)
    return continuation


def test_an_easy_problem_is_the_only_stage():
    problem, continuation = problem_at(0.01), Continuation(state_of(0.0), 0.01)
    assert continuation.stage(problem) is problem
    assert not continuation.is_close


@settings(max_examples=50)
@given(st.floats(-6, 0), st.floats(0.1, 6), st.floats(1.15, 10))
def test_falling_viscosities_lead_to_the_problem_itself(exponent, decades, basin):
    target = 10**exponent
    problem, continuation = problem_at(target), Continuation(state_of(0.0), target)
    attempts = drive(continuation, problem, viscous_model(target * 10**decades, basin))
    assert attempts[-1][0] is problem and attempts[-1][1]
    assert continuation.is_close
    for stage, _ in attempts:
        assert stage.form.viscosity >= target
        assert stage.thickening == pytest.approx(stage.form.viscosity / target)
    solved = solved_viscosities(attempts)
    assert solved[0] <= 4 * target * 10**decades
    assert all(1 < higher / lower < 2.5001 for higher, lower in pairwise(solved))
    fewest = math.log(solved[0] / target) / math.log(min(basin, 2.5))
    assert len(solved) <= 2 * fewest + 2


def test_the_stride_recovers_after_a_stall():
    problem, continuation = problem_at(1e-6), Continuation(state_of(0.0), 1.0)
    outcomes = iter([True, False, False])
    attempts = drive(continuation, problem, lambda _, guess: guess if next(outcomes, 1) else None)
    strides = [higher / lower for higher, lower in pairwise(solved_viscosities(attempts))][:-1]
    assert strides[0] == pytest.approx(2.5**0.25)
    assert strides[-1] == pytest.approx(2.5)


@settings(max_examples=50)
@given(st.floats(1.5, 1e3), st.sampled_from([1.05, 1.4]))
def test_it_is_stuck_just_above_a_fold_and_keeps_the_last_solution(fold, shortest):
    continuation = Continuation(state_of(0.0), 1.0, shortest_stride=shortest)
    attempts = drive(continuation, problem_at(1.0), viscous_model(1e4, 3.0, fold))
    assert attempts[-1][1] is None
    assert fold <= continuation.anchor_viscosity < fold * shortest**2
    assert continuation.anchor[VELOCITY].item() == 1 / continuation.anchor_viscosity


def test_it_gives_up_where_no_viscosity_helps():
    attempts = drive(Continuation(state_of(0.0), 1e-3), problem_at(1e-3), lambda *_: None)
    assert 1e4 < attempts[-1][0].form.viscosity <= 1e5
    assert len(attempts) < 20


def test_pseudo_time_takes_backward_euler_steps_that_double():
    """In du/dt = 1 - u, such a step divides the distance from 1 by 1 + step."""
    problem = problem_at(0.01)
    continuation = in_pseudo_time(problem, 3.0, turnover_time=0.01)
    assert continuation.is_close

    def solve(stage, guess):
        assert stage.form.viscosity == 0.01
        return {VELOCITY: (np.ones(1) + stage.history.get(VELOCITY, 0)) / (1 + stage.form.mass)}

    speeds = [solution[VELOCITY].item() for _, solution in drive(continuation, problem, solve)]
    steps = 0.01 * 2.0 ** np.arange(9)
    assert speeds == pytest.approx([*(1 + 2 / np.cumprod(1 + steps)), 1.0], rel=1e-12)


def test_pseudo_time_gives_up_once_short_steps_stall():
    problem = problem_at(1.0)
    attempts = drive(in_pseudo_time(problem, 1.0), problem, lambda *_: None)
    steps = [1 / stage.form.mass for stage, _ in attempts]
    assert steps == pytest.approx(4.0 ** -np.arange(7))


def test_a_stall_of_the_problem_itself_leads_back_into_pseudo_time():
    problem = problem_at(1.0)
    continuation = in_pseudo_time(problem, 1.0)
    continuation.step = 5000.0
    assert continuation.stage(problem) is problem
    assert continuation.retreat(problem) == "retry"
    assert continuation.stage(problem).form.mass > 0


@settings(max_examples=25)
@given(st.floats(0.02, 0.3), st.floats(-9, -4), st.sampled_from([-1, 1]))
def test_following_a_disturbance_ends_on_its_stable_branch(rate, exponent, sign):
    problem = problem_at(1.0)
    continuation = in_pseudo_time(problem, sign * 10**exponent, following=True)
    attempts = drive(continuation, problem, pitchfork(rate))
    assert attempts[-1][1][VELOCITY].item() == pytest.approx(sign * math.sqrt(rate))
    assert len(attempts) < 60


def test_steps_that_only_double_end_on_the_unstable_branch():
    problem = problem_at(1.0)
    attempts = drive(in_pseudo_time(problem, 1e-6), problem, pitchfork(0.1))
    assert attempts[-1][1][VELOCITY].item() == pytest.approx(0, abs=1e-12)


@settings(max_examples=50)
@given(st.lists(st.sampled_from(["solved", "stalled", "turn", "follow"]), max_size=12))
def test_one_that_is_rebuilt_from_its_fields_goes_on_alike(events):
    """`Solver.state` saves it as its `vars`."""
    problem = problem_at(1e-3)
    unbroken, rebuilt = Continuation(state_of(1.0), 1.0), Continuation(state_of(1.0), 1.0)
    for count, event in enumerate(events):
        rebuilt = Continuation(**vars(rebuilt))
        for continuation in unbroken, rebuilt:
            if event == "solved":
                continuation.proceed(problem, state_of(2.0 + count))
            elif event == "stalled":
                continuation.retreat(problem)
            else:
                continuation.turn_to_pseudo_time(problem, 0.3, following=event == "follow")
        assert rebuilt.stage(problem) == unbroken.stage(problem)
