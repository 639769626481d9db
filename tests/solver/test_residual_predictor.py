"""Time steps whose first residual is extrapolated from the earlier levels."""

import numpy as np
import pytest

import nssim
from nssim.physics.boundaries.wall_loads import WallLoads
from nssim.vem.forms import Momentum

STEPS = 120
VALVE = {
    "mesh": {
        "rectangle": [0, 0.03, 0, 0.012],
        "size": 0.003,
        "hole": [{"name": "post", "circle": [0.012, 0.0058, 0.0015]}],
    },
    "fluid": {"viscosity": 3.3e-6, "density": 1060},
    "boundary": {
        "left": {"flow_rate": "0.0018*(0.6 + 0.4*tanh(20*sin(2*pi*t/0.2)))"},
        "right": {"type": "outflow"},
    },
    "time": {"end": 0.002 * STEPS, "step": 0.002, "scheme": "bdf2"},
    "solver": {"order": 3},
    "output": {"forces": ["post"]},
}


def test_a_prediction_spares_a_pass_and_agrees_with_fully_solved_steps(solve, monkeypatch):
    converged = solve(VALVE, {"solver.tolerance": 1e-10}).history
    passes = []
    subtract = Momentum.subtract
    monkeypatch.setattr(
        Momentum,
        "subtract",
        lambda *arguments, **named: passes.append(subtract(*arguments, **named)),
    )
    history = solve(VALVE).history
    assert len(passes) < history.iterations.sum() - STEPS / 4
    drag = converged.force_x_post
    assert abs(history.force_x_post - drag).max() < 1e-3 * abs(drag).max()


@pytest.mark.parametrize("stop", [47, 52, 90])
def test_a_resumed_run_predicts_the_same(solve, tmp_path, stop):
    nssim.run(nssim.Case(**VALVE), tmp_path / "broken", max_steps=stop, quiet=True)
    assert nssim.resume(tmp_path / "broken", quiet=True).history.equals(solve(VALVE).history)


def test_the_totals_on_a_whole_body_need_no_split_at_its_vertices(solve, monkeypatch):
    short = {"time.end": 0.01}
    halved = solve(VALVE, short).history
    start = WallLoads.__init__
    monkeypatch.setattr(WallLoads, "__init__", lambda *arguments, **_: start(*arguments))
    split = solve(VALVE, short).history
    for name in ("force_x_post", "force_y_post", "torque_post"):
        np.testing.assert_allclose(
            halved[name], split[name], atol=1e-12 * abs(split[name]).max().item()
        )
