"""Materials against published values and closed forms, given only an accuracy."""

from collections import Counter

import numpy as np
import pytest
from term_cases import conducting_block

from nssim.solver.arrow_hurwicz import ArrowHurwicz

pytestmark = pytest.mark.validation
CHANNEL = {"rectangle": [0, 2, -1, 1], "periodic": ["left", "right"]}
SLIP = {side: {"type": "slip"} for side in ("left", "right", "top", "bottom")}


def last(result, name):
    return result.history[name].values[-1].item()


def power(index, limit=0):
    return {"law": "power", "consistency": 1, "index": index, "yield_stress": limit}


def profile_error(result, exact):
    x, y = np.meshgrid(np.linspace(0.1, 1.9, 7), np.linspace(-0.999, 0.999, 400))
    return np.linalg.norm(result.sample(x, y).u - exact(y)) / np.linalg.norm(exact(y))


@pytest.mark.parametrize(
    ("index", "limit"), [(0.2, 0), (0.5, 0), (1.4, 0), (1.8, 0), (1, 0.2), (1, 0.7), (0.5, 0.4)]
)
def test_channels_of_power_laws_and_pastes(solve, monkeypatch, index, limit):
    rounds = Counter()
    advance = ArrowHurwicz.advance

    def counted(loop, *arguments):
        rounds[loop.system.equations.space.size] += 1
        return advance(loop, *arguments)

    def exact(y):
        exponent = 1 + 1 / index
        return ((1 - limit) ** exponent - np.maximum(abs(y) - limit, 0) ** exponent) / exponent

    monkeypatch.setattr(ArrowHurwicz, "advance", counted)
    fluid = {"viscosity": power(index, limit), "force": [1, 0]}
    assert profile_error(solve({"mesh": CHANNEL, "fluid": fluid, "accuracy": 1e-3}), exact) < 1e-3
    assert max(rounds.values()) <= 25


def test_a_paste_starts_and_stops_in_a_finite_time(solve):
    fluid = {"viscosity": power(1, 0.3), "force": ["where(t < 3, 1, 0)", 0]}
    case = {"mesh": CHANNEL, "fluid": fluid, "time": {"end": 4}, "accuracy": 1e-2}
    history = solve(case).history
    rates = np.interp([3, 3.6], history.time, history.flux_right)
    assert rates == pytest.approx([2 / 3 * (1 - 1.5 * 0.3 + 0.5 * 0.3**3), 0], rel=1e-2, abs=1e-6)


@pytest.mark.parametrize(("bingham", "psi"), [(0.70711, 0.0898), (7.0711, 0.0567)])
def test_the_bingham_cavity_of_vola_boscardin_and_latche(solve, bingham, psi):
    fluid = {"viscosity": power(1, bingham), "equations": "stokes"}
    result = solve({"fluid": fluid, "boundary": {"top": {"velocity": [1, 0]}}, "accuracy": 1e-2})
    assert -result.fields.stream_function_min.item() == pytest.approx(psi, rel=0.03)


def test_blankenbach_case_2a(solve):
    heat = {
        "diffusivity": 1,
        "buoyancy": [0, 1e4],
        "boundary": {"bottom": 1, "top": 0},
        "initial": "1 - y + 0.01*cos(pi*x)*sin(pi*y)",
    }
    fluid = {"viscosity": "exp(-log(1000)*T)", "equations": "stokes"}
    result = solve({"fluid": fluid, "boundary": SLIP, "scalar": {"T": heat}, "accuracy": 1e-3})
    assert last(result, "T_flux_top") == pytest.approx(10.0660, rel=1e-3)
    assert (2 * last(result, "kinetic_energy")) ** 0.5 == pytest.approx(480.4334, rel=1e-3)


@pytest.mark.parametrize("ratio", [1, 5, 10, 50])
def test_brinkmans_channel(solve, ratio):
    case = {
        "mesh": CHANNEL | {"region": [{"name": "foam", "rectangle": CHANNEL["rectangle"]}]},
        "fluid": {"viscosity": 1, "force": [ratio**2, 0]},
        "region": {"foam": {"permeability": ratio**-2}},
        "accuracy": 1e-4,
    }
    assert profile_error(solve(case), lambda y: 1 - np.cosh(ratio * y) / np.cosh(ratio)) < 1e-4


def test_darcys_cavity(solve):
    heat = {"diffusivity": 1, "buoyancy": [0, 100 / 1e-8], "boundary": {"left": 1, "right": 0}}
    case = {
        "mesh": {"region": [{"name": "bed", "rectangle": [0, 1, 0, 1]}]},
        "fluid": {"viscosity": 1},
        "region": {"bed": {"permeability": 1e-8}},
        "boundary": SLIP,
        "scalar": {"T": heat},
        "accuracy": 1e-3,
    }
    nusselt = last(solve(case), "T_flux_right")
    assert nusselt == pytest.approx(3.10, rel=0.02)
    assert nusselt == pytest.approx(3.16, rel=0.02)


@pytest.mark.parametrize(("ratio", "nusselt"), [(0.2, 4.6257), (1, 4.5061), (5, 4.3221)])
def test_the_conducting_block_of_house_beckermann_and_smith(solve, ratio, nusselt):
    result = solve(conducting_block(ratio, 1e5, accuracy=1e-3))
    assert last(result, "T_flux_right") == pytest.approx(nusselt, rel=4e-3)
    assert last(result, "T_flux_left") == pytest.approx(-last(result, "T_flux_right"), rel=1e-9)
