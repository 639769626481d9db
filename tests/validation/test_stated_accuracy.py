"""Unsteady flows with an accuracy and no size, order or step, against published values.

The tutorial's test covers shedding in a channel.
"""

import pytest
from helpers import CASES

import nssim
from benchmarks import published, transients

pytestmark = pytest.mark.validation


def test_a_shear_layer_rolls_up(solve):
    """Schroeder et al., Comput. Math. Appl. 77 (2019) 1010, at Re 1000 and time 100.

    The last pairing, which comes later, grows from the errors of the iteration.
    """
    case = {
        "accuracy": 5e-3,
        "parameters": {"d": "1/28", "g": "1e-3*exp(-(y - 0.5)^2/d^2)"},
        "mesh": {"periodic": ["left", "right"]},
        "fluid": {"viscosity": "d/1000"},
        "boundary": {"top": {"type": "slip"}, "bottom": {"type": "slip"}},
        "initial": {
            "velocity": [
                "tanh((2*y - 1)/d) - 2*(y - 0.5)/d^2*g*(cos(8*pi*x) + cos(20*pi*x))",
                "g*(8*pi*sin(8*pi*x) + 20*pi*sin(20*pi*x))",
            ]
        },
        "time": {"end": "100*d"},
    }
    history = solve(case).history
    lost = (history.kinetic_energy[0] - history.kinetic_energy[-1]).item()
    print("energy lost:", lost, "enstrophy:", history.enstrophy[-1].item())
    assert lost == pytest.approx(0.482212 - 0.475102, rel=0.02)
    assert history.enstrophy[-1].item() == pytest.approx(22.917, rel=0.01)


def test_a_cylinder_in_open_flow_sheds(solve):
    case = {
        "accuracy": 1e-2,
        "mesh": {"rectangle": [-20, 40, -20, 20], "hole": [{"name": "rod", "circle": [0, 0, 0.5]}]},
        "fluid": {"reynolds": 100},
        "boundary": {
            "left": {"velocity": [1, 0]},
            "right": {"type": "outflow"},
            "top": {"type": "slip"},
            "bottom": {"type": "slip"},
        },
        "output": {"forces": ["rod"], "reference": {"speed": 1, "length": 1}},
        "time": {"end": 200},
    }
    history = solve(case).history
    drag, lift = (nssim.oscillation(history[f"{name}_rod"], cycles=2) for name in ("drag", "lift"))
    print("drag:", drag.mean, "lift:", lift.amplitude, "Strouhal number:", lift.frequency)
    assert drag.mean == pytest.approx(1.35, rel=0.01)
    assert lift.amplitude == pytest.approx(0.33, rel=0.03)
    assert lift.frequency == pytest.approx(0.166, rel=0.01)


def test_a_dipole_hits_a_wall(solve):
    """Clercx and Bruneau, Comput. Fluids 35 (2006) 245, at Re 1250. The peak is that of order 7."""
    history = solve(transients.DIPOLE | {"accuracy": 1e-2}).history
    peak = history.isel(time=history.enstrophy.argmax("time"))
    assert history.attrs["warnings"] == ""
    assert (peak.enstrophy, peak.time) == pytest.approx((1899.3, 0.3415), rel=1e-2)


def test_a_cylinder_starts_suddenly(solve):
    history = solve(transients.IMPULSIVE | {"accuracy": 1e-2}).history
    times, known = zip(*published.IMPULSIVE_DRAG.items(), strict=True)
    drag = 2 * history.force_x_rod.interp(time=list(times)).values
    assert history.attrs["warnings"] == ""
    assert drag == pytest.approx(known, abs=1e-2 * max(known))


def test_the_rising_and_falling_flow_past_a_cylinder(solve):
    """John, Int. J. Numer. Meth. Fluids 44 (2004) 777. Its wake grows from small errors."""
    sizes = dict.fromkeys(("mesh.size", "mesh.hole.cylinder.size", "time.step", "time.scheme"))
    changes = sizes | {"accuracy": 1e-2, "solver.order": None, "output.every": 0.5}
    history = solve(CASES / "cylinder_ramp.toml", changes).history
    assert history.attrs["warnings"] == ""
    assert 20 * history.force_x_cylinder.max() == pytest.approx(2.95092, rel=1e-3)
    assert 20 * history.force_y_cylinder.max() == pytest.approx(0.47795, rel=1e-2)
