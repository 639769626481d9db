"""Flows in SI units from other trades, on default settings, against their closed forms."""

import numpy as np
import pytest
from scipy.special import jn_zeros

pytestmark = pytest.mark.validation
WATER = {"density": 998, "dynamic_viscosity": 1e-3}
OIL = {"density": 870, "dynamic_viscosity": 0.05}
OPEN = {"pressure": 0}


@pytest.fixture
def solve(solve):
    """Without an accuracy, every mesh has a round number of cells."""
    return lambda case: solve(case, {} if case.get("accuracy") else {"mesh.cells": 500})


def last(result, name):
    return result.history[name].values[-1].item()


def test_a_capillary_slit(solve):
    case = {
        "mesh": {"rectangle": [0, 5e-3, 0, 5e-5]},
        "fluid": WATER,
        "boundary": {"left": {"pressure": 103_325}, "right": {"pressure": 101_325}},
    }
    expected = 5e-5**3 * 2000 / (12e-3 * 5e-3)
    assert last(solve(case), "flux_right") == pytest.approx(expected, rel=1e-6)


def test_a_slider_bearing(solve):
    case = {
        "mesh": {"polygon": [[0, 0], [0.02, 0], [0.02, 2e-5], [0, 4e-5]]},
        "fluid": OIL,
        "boundary": {"side1": {"velocity": [2, 0]}, "side2": OPEN, "side4": OPEN},
        "output": {"forces": ["side3"]},
    }
    load = 6 * 0.05 * 2 * (0.02 / 2e-5) ** 2 * (np.log(2) - 2 / 3)
    assert last(solve(case), "force_y_side3") == pytest.approx(load, rel=0.01)


def test_a_squeezed_film(solve):
    case = {
        "mesh": {"rectangle": [0, 0.1, 0, 5e-4]},
        "fluid": OIL,
        "boundary": {"top": {"velocity": [0, -1e-4]}, "left": OPEN, "right": OPEN},
        "output": {"forces": ["top"]},
    }
    load = 0.05 * 1e-4 * (0.1 / 5e-4) ** 3
    assert last(solve(case), "force_y_top") == pytest.approx(load, rel=0.01)


def test_a_dyke_of_magma_that_rises_against_its_weight(solve):
    case = {
        "mesh": {"rectangle": [0, 2, 0, 3000]},
        "fluid": {"density": 2600, "dynamic_viscosity": 1e4, "force": [0, -9.81]},
        "boundary": {"bottom": {"pressure": 8e7}, "top": {"pressure": 1e5}},
    }
    expected = 2**3 * ((8e7 - 1e5) / 3000 - 2600 * 9.81) / 12e4
    assert last(solve(case), "flux_top") == pytest.approx(expected, rel=1e-6)


def test_a_filter_whose_walls_draw_off_half_the_flow(solve):
    """Berman's flow, whose wall Reynolds number is only 0.005."""
    suction = {"top": {"velocity": [0, 1e-5]}, "bottom": {"velocity": [0, -1e-5]}}
    case = {
        "mesh": {"rectangle": [0, 0.25, 0, 1e-3]},
        "fluid": WATER,
        "boundary": {"left": {"flow_rate": 1e-5}, "right": OPEN, **suction},
    }
    drop = 12e-3 * 0.75e-5 * 0.25 / 1e-9
    assert last(solve(case), "pressure_left") == pytest.approx(drop, rel=0.01)


def test_a_glacier(solve):
    slope = np.radians(3)
    weight = [9.81 * np.sin(slope), -9.81 * np.cos(slope)]
    case = {
        "mesh": {"rectangle": [0, 2e4, 0, 500], "periodic": ["left", "right"]},
        "fluid": {"density": 917, "dynamic_viscosity": 1e14, "force": weight},
        "boundary": {"top": {"type": "slip"}},
    }
    speed = 917 * weight[0] * 500**2 / 2e14
    assert solve(case).sample(1e4, 500).u.item() == pytest.approx(speed, rel=1e-6)


def faxen(accuracy=None):
    """A wire that moves midway between two walls, seen from the wire, and its drag."""
    moving = {"velocity": [1e-3, 0]}
    case = {
        "mesh": {
            "rectangle": [-0.01, 0.01, -1e-3, 1e-3],
            "hole": [{"name": "wire", "circle": [0, 0, 2e-4]}],
        },
        "fluid": OIL | {"equations": "stokes"},
        "boundary": dict.fromkeys(("left", "right", "top", "bottom"), moving),
        "output": {"forces": ["wire"]},
    }
    series = np.polyval([-4.5913, 2.4056, -1.7302, 1.7244, -0.9157], 0.2**2) - np.log(0.2)
    return case | {"accuracy": accuracy}, 4 * np.pi * 0.05 * 1e-3 / series


@pytest.mark.parametrize(("accuracy", "bound"), [(None, 5e-3), (1e-5, 1e-4)])
def test_a_wire_between_walls(solve, accuracy, bound):
    case, drag = faxen(accuracy)
    assert last(solve(case), "force_x_wire") == pytest.approx(drag, rel=bound)


def test_a_viscometer(solve):
    case = {
        "mesh": {"circle": [0, 0, 0.0145], "hole": [{"name": "bob", "circle": [0, 0, 0.0133]}]},
        "fluid": OIL,
        "boundary": {"rim": {"velocity": ["-10*y", "10*x"]}},
        "output": {"forces": ["bob"]},
    }
    torque = 4 * np.pi * 0.05 * 10 / (0.0133**-2 - 0.0145**-2)
    assert last(solve(case), "torque_bob") == pytest.approx(torque, rel=1e-3)


def test_a_hexagonal_array_of_fibres(solve):
    """Drummond and Tahir's series, at a solid fraction of 0.1."""
    pitch = 2e-5
    height = pitch * 3**0.5
    radius = np.sqrt(0.1 * pitch * height / (2 * np.pi))
    centres = [(pitch / 4, height / 4), (3 * pitch / 4, 3 * height / 4)]
    case = {
        "mesh": {
            "rectangle": [0, pitch, 0, height],
            "periodic": [["left", "right"], ["bottom", "top"]],
            "hole": [{"circle": [*centre, radius]} for centre in centres],
        },
        "fluid": WATER | {"force": [100, 0]},
    }
    resistance = 8 * np.pi / (-np.log(0.1) - 1.4975 + 2 * 0.1 - 0.1**2 / 2)
    speed = 998 * 100 * pitch * height / 2 / (1e-3 * resistance)
    assert last(solve(case), "flux_right") == pytest.approx(speed * height, rel=5e-3)


def test_a_corrugated_slit(solve):
    """Lubrication theory for a gap of h (1 + sin / 2), a hundred times as long as wide."""
    wavy = {"x": "0.01*(1 - s)", "y": "1e-4*(1 - sin(2*pi*s)/2)"}
    outline = [
        {"name": "floor", "line": [[0, 0], [0.01, 0]]},
        {"name": "out", "line": [[0.01, 0], [0.01, 1e-4]]},
        {"name": "roof", "curve": [wavy["x"], wavy["y"]]},
        {"name": "in", "line": [[0, 1e-4], [0, 0]]},
    ]
    case = {
        "mesh": {"side": outline, "periodic": ["in", "out"]},
        "fluid": OIL | {"force": [9.81, 0]},
    }
    mean_of_inverse_cube = (1 + 0.5**2 / 2) / (1 - 0.5**2) ** 2.5
    expected = 870 * 9.81 * 1e-12 / (12 * 0.05 * mean_of_inverse_cube)
    assert last(solve(case), "flux_out") == pytest.approx(expected, rel=2e-3)


def test_tea_that_spins_down(solve):
    case = {
        "accuracy": 1e-3,
        "mesh": {"circle": [0, 0, 0.04]},
        "fluid": WATER,
        "initial": {"velocity": ["-0.1*y", "0.1*x"]},
        "time": {"end": 60},
    }
    roots = jn_zeros(1, 50)
    left = np.sum(8 / roots**2 * np.exp(-2 * roots**2 * 60 * 1e-3 / 998 / 0.04**2))
    energy = left * np.pi * 0.1**2 * 0.04**4 / 4
    assert last(solve(case), "kinetic_energy") == pytest.approx(energy, rel=4e-3)


def test_a_belt_that_starts_in_air(solve):
    case = {
        "accuracy": 1e-4,
        "mesh": {"rectangle": [0, 0.02, 0, 0.01], "periodic": ["left", "right"]},
        "fluid": {"viscosity": 1.5e-5},
        "boundary": {"top": {"velocity": [0.3, 0]}},
        "time": {"end": 0.5},
    }
    waves = np.pi * np.arange(1, 99, 2)
    share = 0.5 - np.sum(4 / waves**2 * np.exp(-(waves**2) * 1.5e-5 * 0.5 / 0.01**2))
    assert last(solve(case), "flux_right") == pytest.approx(0.3 * 0.01 * share, rel=2e-4)


def test_breathing_through_a_slit(solve):
    case = {
        "accuracy": 1e-3,
        "mesh": {"rectangle": [0, 0.1, 0, 4e-3]},
        "fluid": {"density": 1.2, "dynamic_viscosity": 1.8e-5},
        "boundary": {"left": {"pressure": "0.05*sin(2*pi*t)"}, "right": OPEN},
        "time": {"end": 2},
    }
    wave = np.sqrt(2j * np.pi / 1.5e-5) * 2e-3
    amplitude = 0.5 / 1.2 / (2j * np.pi) * 4e-3 * (1 - np.tanh(wave) / wave)
    flux = last(solve(case), "flux_right")
    assert flux == pytest.approx(amplitude.imag, abs=2e-3 * abs(amplitude))


def test_syrup_under_a_lid(solve):
    """The stream function at the centre of the Stokes cavity is -0.100076 U L."""
    case = {
        "accuracy": 1e-4,
        "mesh": {"rectangle": [0, 0.05, 0, 0.05]},
        "fluid": {"density": 1400, "dynamic_viscosity": 100},
        "boundary": {"top": {"velocity": [1e-3, 0]}},
    }
    least = solve(case).fields.stream_function_min.item()
    assert least == pytest.approx(-0.100076 * 5e-5, rel=2e-4)


def test_a_crack_that_narrows(solve):
    length, wide, narrow = 2.0, 2e-4, 1e-4
    case = {
        "mesh": {"polygon": [[0, 0], [length, 0], [length, narrow], [0, wide]], "cells": 40},
        "fluid": {"density": 998, "dynamic_viscosity": 1e-3},
        "boundary": {"side4": {"pressure": 5e4}, "side2": {"pressure": 0}},
    }
    resistance = 6e-3 * length * (wide + narrow) / (wide * narrow) ** 2
    assert solve(case).history.flux_side2.item() == pytest.approx(5e4 / resistance, rel=1e-3)
