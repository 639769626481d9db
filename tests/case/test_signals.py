"""Bounds on expressions, and what they show of data in time."""

import numpy as np
import pytest
from helpers import cavity
from hypothesis import given, settings
from hypothesis import strategies as st

import nssim
from nssim.case.enclosures import Enclosure, enclose
from nssim.case.graph import FUNCTIONS, T
from nssim.case.scope import Scope
from nssim.case.signals import COARSE_RESOLUTION, signals
from nssim.solver.stepping.timeline import Timeline
from nssim.support.numerics.range_extremes import RangeExtremes

ROWS = {
    "wave": np.column_stack([np.linspace(0, 2, 13), np.sin(np.linspace(0, 2 * np.pi, 13))]),
    "pulse": np.array([[-50, 0], [5.8, 0], [6, 1], [6.2, 0], [50, 0]]),
}
TABLES = {"wave": {"file": "wave.csv", "periodic": True}, "pulse": "pulse.csv"}
POINTS = np.random.default_rng(0).uniform(size=(48, 2))


def expression(value):
    return Scope(nssim.Case(**cavity(tables=TABLES)), ROWS).function(value, "some.key")


def timeline(value, end=10.0, resolution=1e-4):
    return Timeline(signals([(expression(value), POINTS)], end, resolution), end)


def combined(parts):
    unary = [name for name, (count, _) in FUNCTIONS.items() if count == 1]
    forms = [f"{name}({{}})" for name in (*unary, *ROWS)] + ["({})^2", "({})^-3", "({})^0.5"]
    forms += [f"({{}}) {sign} ({{}})" for sign in ("+", "-", "*", "/", "<", ">=", "and", "or", "^")]
    forms += ["min({}, {})", "max({}, {})", "atan2({}, {})", "mod({}, {})", "where({}, {}, {})"]
    return st.builds(
        lambda form, *operands: f"({form.format(*operands)})", st.sampled_from(forms), *[parts] * 3
    )


@settings(max_examples=300)
@given(st.recursive(st.sampled_from(["t", "(2*t - 1)", "(0.3 - t/2)"]), combined, max_leaves=9))
def test_bounds_hold_every_value(text):
    root = expression(text)
    chance = np.random.default_rng(0)
    low = chance.uniform(-7, 7, 40)
    high = low + 10 ** chance.uniform(-4, 1, 40)
    bounds = enclose(root.root, {T: Enclosure(low, high)})
    traced = root._program.trace(0.0, 0.0, np.linspace(low, high, 50))
    defined = np.all(
        [np.isfinite(np.broadcast_to(v, (50, 40))) for v in traced.values()], axis=(0, 1)
    )
    values = np.broadcast_to(traced[root.root], (50, 40))
    with np.errstate(all="ignore"):
        slack = 1e-9 * (1 + np.abs(values))
        inside = (values >= bounds.low - slack) & (values <= bounds.high + slack)
    assert inside[:, defined].all()


def test_extremes_of_ranges():
    values = np.random.default_rng(1).normal(size=37)
    start, stop = np.triu_indices(38, 1)
    least, greatest = RangeExtremes(values)(start, stop)
    assert least.tolist() == [values[a:b].min() for a, b in zip(start, stop, strict=True)]
    assert greatest.tolist() == [values[a:b].max() for a, b in zip(start, stop, strict=True)]


@pytest.mark.parametrize(
    ("value", "breaks"),
    [
        ("where(t < 5, 1, 0)", [5]),
        ("y*heaviside(t - 2.5)", [2.5]),
        ("where(7 < t < 7 + 1e-9, 1, 0)", [7, 7.000000001]),
        ("max(0, 1 - abs(t - 6)/0.2)", [5.8, 6, 6.2]),
        ("where(t < 1, abs(sin(pi*t/0.8)), 0)", [0, 0.8, 1]),
        ("mod(t, 3) + min(t, 20)", [3, 6, 9]),
        ("where(x < 0.01 and t > 4, 1, 0)", [4]),
        ("sin(t)^2 + exp(-t) + wave(t)", []),
        (lambda x, y, t: x * (t > 3.25), [3.25]),
    ],
)
def test_every_jump_and_kink_is_found(value, breaks):
    assert timeline(value).breaks == pytest.approx(breaks, abs=2e-12)


def test_a_step_that_lands_on_a_jump_reads_the_data_before_it():
    line, function = timeline("t >= 5"), expression("t >= 5")
    assert line.next_stop(0) == 5
    assert [
        function(*POINTS[:1].T, time).item() for time in (line.just_before(5), line.just_after(5))
    ] == [
        0,
        1,
    ]


def test_the_corners_of_a_table_are_stops_but_smooth_rows_are_not():
    line = timeline("pulse(2*t)")
    assert [line.next_stop(time) for time in (0, 2.9, 3, 3.1)] == [2.9, 3, 3.1, np.inf]
    assert timeline("wave(t)").next_stop(0) == np.inf


@pytest.mark.parametrize(
    "value",
    [
        "exp(-((t - 7.3)/1e-6)^2)",
        "t + sin(t) + 0.05*exp(-((t - 7.3)/1e-6)^2)",
        "exp(-((t - 7.3)/1e-6)^2 - (x - 0.5)^2)",
        "tanh((t - 7.3)/1e-7) - tanh((t - 7.3 - 2e-6)/1e-7)",
        "pulse(max(0, min(6 + (t - 7.3)/1e-5, 10)))",
    ],
)
def test_no_step_passes_over_a_short_pulse(value):
    line, time, inside = timeline(value), 0.0, 0
    for _ in range(300):
        time = min(time + line.longest_step(time, 1.0, 1e-3), line.next_stop(time))
        inside += abs(time - 7.3) < 2.5e-6
    assert inside >= 2 and time > 8


def test_data_that_cannot_be_resolved_take_bounded_work():
    (signal,) = timeline("sin(1/(t - 3)^2) + abs(t - t)").signals
    assert len(signal.times) <= 400_000


@pytest.mark.parametrize(
    ("value", "pulse"),
    [
        ("where(3 < t < 3.01, 5, 1)", (3.005, 0.01)),
        ("300 + exp(-t/0.01)", (0.0035, 0.007)),
        ("sin(2*pi*t)", (None, 1 / 3)),
        ("min(t/1e-3, 1)", None),
        ("where(t > 5, 2, 1)", None),
    ],
)
def test_the_shortest_pulse(value, pulse):
    found = timeline(value, resolution=COARSE_RESOLUTION).shortest_pulse()
    if pulse is None:
        assert found is None
    else:
        assert found[1:] == pytest.approx((pulse[0] or found[1], pulse[1]), rel=0.1)
