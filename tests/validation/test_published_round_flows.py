"""Flows about an axis against published values and closed forms, given only an accuracy."""

import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.optimize import brentq
from scipy.special import jv

import nssim

pytestmark = pytest.mark.validation
OUT = {"type": "outflow"}
SLIP = {"type": "slip"}
PERIODIC_PIPE = {"rectangle": [0, 1, 0, 1], "axis": "x", "periodic": ["left", "right"]}
RADII = (np.arange(200) + 0.5) / 200


def last(result, name):
    return result.history[name].values[-1].item()


def profile_error(found, exact):
    return np.sqrt(RADII @ (np.asarray(found) - exact) ** 2 / (RADII @ exact**2))


def test_womersleys_pulsing_pipe(solve):
    number = 6 * 1j**1.5
    amplitude = (1 - jv(0, number * RADII) / jv(0, number)) / 1j
    start = np.polyfit(RADII**2, amplitude.real, 10)[::-1]
    case = {
        "mesh": PERIODIC_PIPE,
        "fluid": {"viscosity": 1 / 36, "force": ["cos(t)", 0]},
        "initial": {"velocity": [" + ".join(f"({c})*y^{2 * n}" for n, c in enumerate(start)), 0]},
        "time": {"end": 8},
        "accuracy": 1e-3,
    }
    assert profile_error(solve(case).sample(0.3, RADII).u, (amplitude * np.exp(8j)).real) < 1e-3


def test_stokess_sphere(solve):
    """The far boundary has the exact velocity."""
    far = [
        "1 - 3*(s2 + x^2)/(4*s2^1.5) - (s2 - 3*x^2)/(4*s2^2.5)",
        "-3*x*y/(4*s2^1.5) + 3*x*y/(4*s2^2.5)",
    ]
    sides = [
        {"name": "far", "arc": [0, 0, 6, 0, 180]},
        {"line": [[-6, 0], [-1, 0]]},
        {"name": "sphere", "arc": [0, 0, 1, 180, 0]},
        {"line": [[1, 0], [6, 0]]},
    ]
    case = {
        "mesh": {"side": sides, "axis": "x"},
        "fluid": {"viscosity": 1, "equations": "stokes"},
        "boundary": {"far": {"velocity": [part.replace("s2", "(x^2 + y^2)") for part in far]}},
        "output": {"forces": ["sphere"]},
        "accuracy": 1e-5,
    }
    assert last(solve(case), "force_x_sphere") == pytest.approx(6 * np.pi, rel=1e-5)


@pytest.mark.parametrize("index", [0.3, 0.6, 1.5])
def test_a_power_law_pipe(solve, index):
    law = {"law": "power", "consistency": 1, "index": index}
    case = {"mesh": PERIODIC_PIPE, "fluid": {"viscosity": law}, "accuracy": 1e-3}
    result = solve(case, {"boundary.left.flow_rate": np.pi})
    exact = (3 * index + 1) / (index + 1) * (1 - RADII ** (1 + 1 / index))
    assert profile_error(result.sample(0.3, RADII).u, exact) < 1e-3
    assert last(result, "pressure_gradient_left") == pytest.approx(
        2 * (3 + 1 / index) ** index, 1e-3
    )


def test_the_orifice_of_sampson_and_of_dagan_weinbaum_and_pfeffer(solve):
    sides = [
        {"name": "before", "arc": [-0.5, 0, 40, 90, 180]},
        {"line": [[-40.5, 0], [40.5, 0]]},
        {"name": "behind", "arc": [0.5, 0, 40, 0, 90]},
        {"name": "plate", "line": [[0.5, 40], [0.5, 1], [-0.5, 1], [-0.5, 40]]},
    ]
    case = {
        "mesh": {"side": sides, "axis": "x"},
        "fluid": {"viscosity": 1, "equations": "stokes"},
        "boundary": {"before": {"pressure": 1}, "behind": {"pressure": 0}},
        "accuracy": 1e-3,
    }
    assert 1 / last(solve(case), "flux_behind") == pytest.approx(3 + 8 / np.pi, rel=0.01)


def test_the_pipe_entrance_of_durst_and_others(solve):
    case = {
        "mesh": {"rectangle": [0, 15, 0, 0.5], "axis": "x"},
        "fluid": {"reynolds": 100},
        "boundary": {"left": {"velocity": [1, 0]}, "right": OUT},
        "accuracy": 1e-3,
    }
    result = solve(case)
    length = brentq(lambda x: result.sample(x, 0).u.item() - 1.98, 1, 14)
    assert length == pytest.approx(5.772, rel=0.03)


@pytest.mark.parametrize(
    ("wall", "nusselt"), [({"value": 1}, 3.65679346), ({"flux": 1e-3}, 48 / 11)]
)
def test_graetzs_pipe(solve, wall, nusselt):
    """At a Peclet number of 1000, where conduction along the pipe moves it by 1e-6."""
    case = {
        "mesh": {"rectangle": [0, 250, 0, 0.5], "axis": "x"},
        "fluid": {"reynolds": 10},
        "boundary": {"left": {"flow_rate": np.pi / 4}, "right": OUT},
        "scalar": {"T": {"diffusivity": 1e-3, "boundary": {"left": 0, "top": wall}}},
        "accuracy": 1e-5,
    }
    result = solve(case)
    nodes, weights = np.polynomial.legendre.leggauss(30)
    across = result.sample(200, (nodes + 1) / 4)
    mixed = np.average(across["T"], weights=weights * (nodes + 1) * across.u.values)
    along = result.wall("top")
    places, rows = np.unique(along.x, return_index=True)
    flux, value = (CubicSpline(places, along[name][rows])(200) for name in ("T_flux", "T"))
    assert flux / (1e-3 * (mixed - value)) == pytest.approx(nusselt, rel=1e-3)


def test_taylor_and_ariss_dispersion(solve):
    """A wave much longer than the pipe is wide decays at D_eff k^2."""
    wave = 2 * np.pi / 400
    case = {
        "mesh": PERIODIC_PIPE | {"rectangle": [0, 400, 0, 1]},
        "fluid": {"viscosity": 1, "force": [160, 0]},
        "initial": {"velocity": ["40*(1 - y^2)", 0]},
        "scalar": {"c": {"diffusivity": 1, "initial": f"cos({wave}*x)"}},
        "time": {"end": 30},
        "accuracy": 1e-4,
    }
    x = np.arange(64) * 400 / 64
    values = solve(case).sample(x[:, None], RADII).c.values @ RADII / RADII.sum()
    spread = -np.log(2 * abs(np.mean(values * np.exp(1j * wave * x)))) / (wave**2 * 30)
    assert spread == pytest.approx(1 + 20**2 / 48, rel=0.01)


def test_von_karmans_rotating_disc(solve):
    """The rim is open, and far enough for its effect to have died away."""
    case = {
        "mesh": {"rectangle": [0, 60, 0, 20], "axis": "y"},
        "fluid": {"viscosity": 1},
        "boundary": {
            "bottom": {"swirl": "x"},
            "top": {"velocity": [0, -0.88447411]},
            "right": OUT,
        },
        "accuracy": 1e-4,
    }
    point = solve(case).sample(5, 1)
    found = [point.u.item() / 5, point.swirl.item() / 5, point.v.item()]
    assert found == pytest.approx([0.18015584, 0.47662705, -0.26547305], rel=1e-3)


def test_the_taylor_vortices_of_recktenwald_lucke_and_muller(tmp_path):
    case = nssim.Case(
        mesh={"rectangle": [0, 2 * np.pi / 3.16, 1, 2], "axis": "x", "periodic": ["left", "right"]},
        fluid={"reynolds": 60},
        boundary={"bottom": {"swirl": 1}},
        accuracy=1e-4,
    )
    onset = nssim.onset(case, "fluid.reynolds", 50, 90, tmp_path / "onset", quiet=True)
    assert onset.value == pytest.approx(68.19, rel=1e-3)
