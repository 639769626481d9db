"""Runs with scalars: what they refuse and tell, and what they store and take up again."""

import numpy as np
import pytest
from helpers import assert_same_output, channel
from scalar_cases import benard, heated_cavity, last

import nssim
from nssim.simulation.driver import prepare
from nssim.support.errors import InputError

IN_TIME = {"end": 1, "step": 0.5}


def dyed(name="T", **scalar):
    return channel(scalar={name: {"diffusivity": 1, "boundary": {"left": 1}, **scalar}})


def sealed(**scalar):
    return dyed(**scalar) | {"boundary": {}}


def told(case):
    return "\n".join(prepare(nssim.Case(**case), {})[1].warnings)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        *(
            (dyed(name), f"scalar.{name}: the name '{name}' is taken")
            for name in ("u", "t", "time")
        ),
        (dyed("face_x"), "scalar.face_x: the name 'face_x' is taken"),
        (dyed("wall_edge"), "'wall_edge'.*taken"),
        (dyed("u_edge"), "'u_edge'.*taken"),
        (dyed("my dye"), "a name is a letter"),
        (dyed() | {"parameters": {"T": 1}}, r"taken by \[parameters\]"),
        (dyed(diffusivity=0), "scalar.T.diffusivity: is 0, but must be positive"),
        (dyed(diffusivity="x - 1"), "scalar.T.diffusivity: is -.* at x = .*must be positive"),
        (dyed(difusivity=1), "scalar.T.difusivity: is not a known key.*diffusivity"),
        (dyed(initial="-T"), "scalar.T.initial: uses the scalar 'T'"),
        (dyed(source="1/(x - 1.01)"), "scalar.T.source: is not finite"),
        (dyed(initial="sqrt(x - 1)"), "scalar.T.initial: is not finite"),
        (dyed(buoyancy=1), "scalar.T.buoyancy: must be a list"),
        (dyed(boundary={"lft": 1}), "scalar.T.boundary.lft: the mesh has no boundary.*left"),
        (dyed(boundary={"left": [1, 0]}), "scalar.T.boundary.left.value: must be a number"),
        (dyed(boundary={"left": {"flx": 1}}), "scalar.T.boundary.left.flx: is not a known.*flux"),
        (dyed(boundary={"left": {"transfer": 1}}), "no 'ambient'"),
        (dyed(boundary={"left": {"value": 1, "flux": 1}}), "'flux' does not go with a value"),
        (dyed(boundary={"top": {"transfer": -1, "ambient": 0}}), "top.transfer: falls to -1"),
        (dyed(boundary={}), "scalar.T: nothing fixes its level"),
        (sealed(boundary={"top": {"flux": 1}}, source=-1), "scalar.T: nothing fixes its level"),
        (sealed(boundary={"top": {"flux": 1}}), "add 2 in each unit of time and nothing balances"),
        (dyed(buoyancy=[0, 1]) | {"solver": {"method": "classic"}}, "scalar.T.buoyancy: method"),
        (dyed(buoyancy=[0, 1]) | {"exact": {"velocity": [1, 0]}}, "scalar.T.exact: is missing"),
        (
            sealed() | {"mesh": {"cells": 9, "periodic": [["left", "right"]]}},
            "scalar.T.boundary.left: is periodic",
        ),
    ],
)
def test_refusals(case, message):
    with pytest.raises(InputError, match=message):
        told(case)


@pytest.mark.parametrize(
    ("case", "message"),
    [
        (dyed(boundary={"top": 1}), "scalar.T: fluid enters through 'left', where T has no value"),
        (dyed(source="t"), "scalar.T.source: depends on t"),
        (dyed(exact="x"), "no source can be derived"),
        (sealed(exact="x^2"), "a source of up to 2 was derived"),
        (dyed(boundary={"left": 290, "top": 310}) | {"time": IN_TIME}, "scalar.T: starts at 0"),
    ],
)
def test_warnings(case, message):
    assert message in told(case)


def test_a_given_outlet_pressure_must_bear_the_weight_of_the_fluid():
    case = dyed(buoyancy=[0, 0.03], boundary={"left": 300})
    assert not told(case)
    case["boundary"]["right"] = {"pressure": 0}
    assert 'pressure = "9*y"' in told(case)
    case["boundary"]["right"] = {"pressure": "9*y"}
    assert not told(case)


def stirred():
    case = heated_cavity(1e4, 3, 2, time={"end": 0.08, "step": 0.01, "scheme": "bdf2"})
    case["scalar"]["färg"] = {"diffusivity": 1e-2, "initial": "y", "source": "t*x"}
    return case | {"output": {"every": 0.02, "average_from": 0.01, "probes": [[0.2, 0.3]]}}


def steady_with_dye(case):
    case["scalar"]["c"] = {"diffusivity": 0.1, "boundary": {"top": 1, "bottom": 0}}
    return case


@pytest.mark.parametrize(
    "case",
    [
        stirred(),
        steady_with_dye(heated_cavity(1e5, 3, solver={"order": 3, "two_grid": True})),
        steady_with_dye(benard(4000, 1, cells=(4, 3), order=2)),
    ],
    ids=["in time", "on two grids", "in pseudo-time"],
)
def test_a_run_resumes_bit_for_bit(solve, case):
    whole = solve(case)
    broken = solve(case, max_steps=3)
    while not broken.finished:
        broken.close()
        broken = nssim.resume(broken.path, max_steps=4, quiet=True)
    assert_same_output(whole.path, broken.path)


@pytest.mark.parametrize("steps", [None, 5])
def test_a_run_starts_from_the_scalars_of_another(solve, steps):
    first = solve(stirred(), max_steps=steps)
    case = stirred() | {"initial": {"from": first.path}, "mesh": {"cells": 60}}
    case["scalar"]["new"] = {"diffusivity": 1, "initial": 7}
    second = solve(case, max_steps=1).history
    for name in ("T_mean", "färg_mean", "probe_T"):
        assert second[name].values[0] == pytest.approx(last(first, name), rel=2e-2)
    assert second.new_mean.values == pytest.approx(7)


def test_python_functions_stand_for_expressions(solve):
    def case(buoyancy, source, initial, value, flux):
        boundary = {"left": value, "top": {"flux": flux}}
        scalar = {"buoyancy": buoyancy, "source": source, "initial": initial, "boundary": boundary}
        return dyed(**scalar) | {"time": IN_TIME}

    written = solve(case([0, "cos(t)"], "x*t", "x*y", "y + t", "x"))
    called = solve(
        case(
            lambda x, y, t: (0 * x, np.cos(t)),
            lambda x, y, t: x * t,
            lambda x, y: x * y,
            lambda x, y, t: y + t,
            lambda x, y: x,
        )
    )
    for name in ("T", "v", "p"):
        assert called.fields[name].values == pytest.approx(written.fields[name].values, abs=1e-7)
    exact = sealed(exact=lambda x, y: x * x - 3 * y * y, boundary={})
    assert last(solve(exact), "error_T_h1") < 1e-6


def test_the_mean_over_time(solve):
    case = sealed(initial=1, source=2, boundary={}) | {"time": {"end": 1, "step": 0.25}}
    means = solve(case | {"output": {"average_from": 0.5}}).fields.mean_T
    assert np.isnan(means[0]).all()
    assert means[-1].values == pytest.approx(2.5)


@pytest.mark.validation
def test_a_study_gathers_the_fluxes(tmp_path):
    case = nssim.Case(**sealed(boundary={"left": 1, "right": 0}))
    study = nssim.sweep(case, {"scalar.T.diffusivity": [1, 3]}, tmp_path / "study", workers=1)
    assert study.T_flux_right.values.ravel() == pytest.approx([0.5, 1.5])


def test_an_accuracy_holds_for_a_layer_far_from_zero(solve):
    case = {
        "accuracy": 1e-3,
        "mesh": {"kind": "voronoi"},
        "fluid": {"viscosity": 1},
        "exact": {"velocity": [1, 0]},
        "scalar": {"T": {"diffusivity": 0.02, "exact": "300 + y*exp((x - 1)/0.02)"}},
    }
    assert last(solve(case), "error_T_l2") < 1e-3 * 3 * np.sqrt(0.01 / 3)
