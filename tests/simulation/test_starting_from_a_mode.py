"""A run in time that starts from a steady flow and a mode grows and turns at the mode's rates."""

import numpy as np
import pytest
import xarray
from helpers import cavity
from stability_cases import eigenvalues, heated_layer, kolmogorov

import nssim
from nssim.post.modes import ModeResult

WAKE = {
    "mesh": {
        "rectangle": [-3, 12, -2.5, 2.5],
        "size": 0.7,
        "hole": [{"circle": [0, 0, 0.5], "size": 0.25}],
    },
    "fluid": {"reynolds": 100, "density": 3},
    "boundary": {"left": {"velocity": ["1 - (y/2.5)^2", 0]}, "right": {"type": "outflow"}},
    "solver": {"order": 3},
}


@pytest.mark.parametrize(
    ("case", "end", "steps", "names"),
    [
        (kolmogorov(drift=0.2), 10, 40, ["u", "v", "p"]),
        (heated_layer(), 0.4, 20, ["u", "v", "p", "T"]),
        pytest.param(WAKE, 9, 300, ["u", "v", "p"], marks=pytest.mark.validation),
    ],
    ids=["drifting", "heated", "wake"],
)
def test_a_disturbance_follows_its_mode(case, end, steps, names, solve):
    steady = solve(case)
    modes = nssim.stability(steady, 1, quiet=True)
    (rate,) = eigenvalues(modes)
    assert rate.real > 0
    start = {"from": steady.path, "mode": 1, "amplitude": 1e-4}
    timing = {"end": end, "step": end / steps, "scheme": "bdf2"}
    run = solve(case | {"initial": start, "time": timing, "output": {"every": end / 10}})

    x, y = steady.fields.face_x.values, steady.fields.face_y.values
    base = steady.sample(x, y)
    mode = ModeResult(steady, modes, 1)
    parts = [mode.sample(x, y, time) for time in mode.fields.time.values]
    times = run.fields.time.values
    for name in names:
        shapes = np.transpose([part[name] for part in parts])
        changes = np.transpose([run.sample(x, y, time)[name] - base[name] for time in times])
        shares, misfits = np.linalg.lstsq(shapes, changes / 1e-4)[:2]
        amplitudes = np.array([1, -1j])[: len(parts)] @ shares
        assert np.sqrt(misfits[-1]) < 0.01 * np.linalg.norm(shapes @ shares[:, -1])
        assert amplitudes[1] == pytest.approx(np.exp(rate * times[1]), rel=0.01)
        growth = np.polyfit(times[1:], np.log(np.abs(amplitudes[1:])), 1)[0]
        turning = np.polyfit(times[1:], np.unwrap(np.angle(amplitudes[1:])), 1)[0]
        assert (growth, turning) == pytest.approx((rate.real, rate.imag), rel=0.02)


def test_a_start_without_its_mode_is_refused_and_the_default_is_small(solve):
    steady = solve(cavity(10, 4))
    case = cavity(10, 4, time={"end": 0.1, "step": 0.1})

    def start(**keys):
        return solve(case | {"initial": {"from": steady.path, **keys}})

    with pytest.raises(nssim.InputError, match=r"initial\.mode: .*nssim stability"):
        start(mode=1)
    nssim.stability(steady, 1, quiet=True)
    with pytest.raises(nssim.InputError, match=r"initial\.mode: there is no mode 2"):
        start(mode=2)
    with pytest.raises(nssim.InputError, match="'amplitude' but no 'mode'"):
        start(amplitude=1)
    with pytest.raises(nssim.InputError, match="'mode' but no 'from'"):
        solve(case | {"initial": {"mode": 1}})
    change = start(mode=1).fields.u[0] - steady.fields.u[0]
    assert 3e-4 < np.abs(change).max() < 1.1e-3


@pytest.mark.validation
def test_the_pitchfork_of_a_sudden_expansion_on_a_mesh_without_symmetry(solve, tmp_path):
    """The mode leads to the swerving jets, whose squared swerve falls to zero at the onset."""
    upper = [[25, 1.5], [0, 1.5], [0, 0.5], [-2, 0.5]]
    outline = [[x, -y] for x, y in upper[::-1]] + upper
    case = {
        "mesh": {"polygon": outline, "size": "0.3 + 0.03*max(x, 0)"},
        "fluid": {"reynolds": 70},
        "boundary": {"side8": {"velocity": ["1 - 4*y^2", 0]}, "side4": {"type": "outflow"}},
        "solver": {"order": 3},
    }
    found = nssim.onset(nssim.Case(**case), "fluid.reynolds", 60, 100, tmp_path, quiet=True)
    assert found.angular_frequency == 0
    with xarray.open_dataset(tmp_path / "onset.nc") as record:
        start = {"from": tmp_path / record.attrs["critical_run"], "mode": 1}
    numbers = [83, 85, 87]
    squares = []
    for number in numbers:
        changes = [{"fluid.reynolds": number, "initial.amplitude": size} for size in (0.15, -0.15)]
        one, other = (solve(case | {"initial": start}, change).fields.u[0] for change in changes)
        squares.append(((one - other) ** 2).sum().item())
    print(squares, np.polyfit(squares, numbers, 2))
    assert np.polyfit(squares, numbers, 2)[-1] == pytest.approx(found.value, rel=0.01)
