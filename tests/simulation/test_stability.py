"""`nssim.stability`: its answers, its words, its refusals and its file."""

import shutil

import numpy as np
import pytest
import xarray
from helpers import ROOT, cavity, channel, contents
from scipy.optimize import brentq
from scipy.special import jv
from stability_cases import (
    eigenvalues,
    heated_layer,
    kolmogorov,
    kolmogorov_growth,
    poiseuille,
    still_square,
)

import nssim
from nssim.post.modes import ModeResult, read_modes
from nssim.simulation.stability.driver import checked_shift


@pytest.fixture
def modes_of(solve):
    return lambda case, *arguments: nssim.stability(solve(case), *arguments, quiet=True)


def test_a_growing_wave_is_found_and_nothing_else_changes(solve, capsys):
    result = solve(poiseuille([4, 10]))
    before = contents(result.path)
    modes = nssim.stability(result.path, 2)
    assert eigenvalues(modes)[0] == pytest.approx(0.00373967 + 0.23752649j, abs=5e-4)
    assert eigenvalues(modes)[1] == pytest.approx(-1e-4 * np.pi**2 / 4, rel=1e-6)
    assert modes.residual.max() < 1e-6 and not modes.attrs["warnings"]
    told = capsys.readouterr().err
    assert "The flow is unstable" in told and "angular frequencies from 0 to" in told
    after = contents(result.path)
    assert after.pop(result.path / "modes.nc") and after == before
    with xarray.open_dataset(result.path / "modes.nc") as stored:
        assert stored.load().identical(modes)


def test_a_mode_has_the_right_shape_and_a_greatest_speed_of_one(solve):
    case = still_square(4, 4)
    case["mesh"] = {"kind": "quad", "cells": [2, 4], "periodic": ["left", "right"]}
    result = solve(case)
    modes = nssim.stability(result, 1, quiet=True)
    assert eigenvalues(modes) == pytest.approx([-(np.pi**2)], rel=1e-5)
    assert "The flow is stable" in modes.attrs["verdict"]
    y = np.linspace(0.05, 0.95, 7)
    shape = ModeResult(result, modes, 1).sample(0.3, y)
    assert shape.u.values == pytest.approx(np.sin(np.pi * y), abs=1e-3)
    assert shape.vorticity.values == pytest.approx(-np.pi * np.cos(np.pi * y), abs=2e-2)
    assert not modes.u_imag.any()


def test_a_drifting_periodic_flow_has_no_mode_of_its_rigid_motions(modes_of):
    modes = modes_of(kolmogorov(drift=3.0), 1)
    assert eigenvalues(modes) == pytest.approx([kolmogorov_growth(0.3) + 1.5j], abs=2e-3)
    assert "rigid motion" in modes.attrs["verdict"]


def test_a_shift_of_zero_in_a_periodic_box_gives_a_fourfold_eigenvalue(modes_of):
    case = still_square(4, 4)
    case["mesh"] = {
        "kind": "quad",
        "cells": [4, 4],
        "periodic": [["left", "right"], ["top", "bottom"]],
    }
    modes = modes_of(case, 5, 0)
    assert -eigenvalues(modes) / (4 * np.pi**2) == pytest.approx([1, 1, 1, 1, 2], rel=1e-4)
    assert modes.attrs["verdict"].startswith("No verdict")


SLIPPERY_DISC = {
    "mesh": {"circle": [0, 0, 1], "cells": 16},
    "fluid": {"viscosity": 1},
    "boundary": {"rim": {"type": "slip"}},
    "solver": {"order": 3},
}


def test_a_slippery_disc_is_stable_though_it_may_spin(modes_of):
    # The stream function (J1(k r) - r J1(k)) cos(angle) leaves no stress on the rim.
    k = brentq(lambda k: k * jv(1, k) - 2 * jv(2, k), 2, 4)
    modes = modes_of(SLIPPERY_DISC, 2)
    assert eigenvalues(modes) == pytest.approx([-(k**2)] * 2, rel=1e-3)
    assert "The flow is stable" in modes.attrs["verdict"]


def test_buoyancy_may_turn_a_slippery_disc_over(modes_of):
    """Weak buoyancy turns it rigidly, at the rate at which the torque balances the inertia."""
    heat = {"T": {"diffusivity": 1, "buoyancy": [0, 0.1], "boundary": {"rim": "-y"}}}
    modes = modes_of(SLIPPERY_DISC | {"scalar": heat}, 1)
    assert eigenvalues(modes) == pytest.approx([0.1 / 48], rel=2e-2)


def test_a_heated_layer_has_twin_rolls_and_a_mode_of_heat_alone(modes_of):
    case = heated_layer()
    case["scalar"]["dye"] = {"diffusivity": 1e-3, "boundary": {"bottom": 1}}
    modes = modes_of(case, 4)
    growths = modes.growth_rate.values
    assert growths[0] == pytest.approx(growths[1]) and growths[0] > 0
    assert growths[2:] == pytest.approx([-(np.pi**2)] * 2, rel=1e-3)
    assert "T_coefficients_real" in modes and "dye_real" not in modes
    assert np.isfinite(modes.T_real).all() and modes.residual.max() < 1e-6


def test_rolls_that_could_stand_anywhere_are_stable(modes_of):
    rolls = heated_layer(3000, (6, 4), initial="1 - y + 0.1*sin(pi*y)*cos(k*x)")
    modes = modes_of(rolls, 2)
    assert abs(modes.growth_rate[0]) < 0.01 and modes.growth_rate[1] < -5
    assert modes.residual.max() < 1e-5
    assert "The flow is stable" in modes.attrs["verdict"]
    assert "Mode 1 only displaces" in modes.attrs["verdict"]


@pytest.mark.parametrize(
    ("case", "words"),
    [
        (still_square(4, 2), "poorly resolved"),
        (poiseuille([8, 12]) | {"solver": {"order": 2}}, "thin layers"),
    ],
)
def test_a_coarse_mesh_gets_a_warning_that_quiet_keeps(case, words, modes_of, capsys):
    assert words in modes_of(case, 1).attrs["warnings"]
    assert words in capsys.readouterr().err


def test_a_mesh_without_room_for_a_mode_is_refused(modes_of):
    with pytest.raises(nssim.NssimError, match=r"cells\."):
        modes_of(still_square(1, 2))


def test_only_a_finished_steady_run_is_accepted(solve, tmp_path):
    unsteady = solve(channel(time={"end": 0.1, "step": 0.1})).path
    unfinished = solve(cavity(), max_steps=1).path
    for path, words in (
        (unsteady, r"unsteady run.*without its \[time\] table"),
        (unfinished, "not finished.*nssim resume"),
        (tmp_path / "nowhere", "holds no run"),
    ):
        before = contents(path)
        with pytest.raises(nssim.InputError, match=words):
            nssim.stability(path)
        assert contents(path) == before
    assert not (tmp_path / "nowhere").exists()


@pytest.mark.parametrize(
    "arguments", [{"modes": 0}, {"modes": 2.5}, {"near": "fast"}, {"near": np.nan}, {"case": "a"}]
)
def test_a_bad_argument_is_named(arguments, tmp_path):
    with pytest.raises(nssim.InputError, match=f"^{next(iter(arguments))}: "):
        nssim.stability(tmp_path, **arguments)


@pytest.mark.parametrize("text", ["-0.1+0.7j", "-0.1 + 0.7i", "(\N{MINUS SIGN}.1+.7*J)"])
def test_a_shift_is_read_as_people_write_it(text):
    assert checked_shift(text, "--near") == -0.1 + 0.7j


def test_python_functions_must_be_given_again(solve):
    case = nssim.Case(
        **cavity(10, 4, boundary={"top": {"velocity": lambda x, y: (1 + 0 * x, 0 * y)}})
    )
    path = solve(case).path
    with pytest.raises(nssim.InputError, match=r"boundary\.top\.velocity: .*case="):
        nssim.stability(path)
    plain = nssim.stability(solve(cavity(10, 4)), 1, quiet=True)
    given = nssim.stability(path, 1, case=case, quiet=True)
    assert eigenvalues(given) == pytest.approx(eigenvalues(plain))


def test_modes_of_another_flow_are_not_read_and_a_foreign_file_stays(solve):
    path = solve(cavity(solver={"tolerance": 1e-3})).path
    nssim.stability(path, 1, quiet=True)
    with pytest.raises(nssim.InputError, match=r"another flow.*nssim stability"):
        read_modes(nssim.resume(path, {"solver.tolerance": 1e-10}, quiet=True))
    nssim.stability(path, 1, quiet=True)
    (path / "modes.nc").write_bytes((path / "modes.nc").read_bytes()[:-100])
    with pytest.raises(nssim.InputError, match=r"damaged.*nssim stability"):
        read_modes(nssim.open(path))
    (path / "modes.nc").write_text("mine")
    with pytest.raises(nssim.InputError, match="not written by nssim"):
        nssim.stability(path)
    assert (path / "modes.nc").read_text() == "mine"


def test_a_run_of_the_first_format_has_modes(tmp_path):
    path = shutil.copytree(ROOT / "tests/store/format1/steady_finished", tmp_path / "old")
    modes = nssim.stability(path, 1, quiet=True)
    assert modes.growth_rate[0] < 0 and modes.residual[0] < 1e-6


def test_the_modes_of_heat_that_returns_through_an_outflow_are_exact(solve):
    heat = {"diffusivity": 0.001, "buoyancy": [0, 0.1], "boundary": {"left": "y", "bottom": 0}}
    sides = {"left": {"velocity": ["y - 0.6", 0]}, "top": {"pressure": 0}, "right": {"pressure": 0}}
    case = cavity(50, 5, boundary=sides, scalar={"T": heat}, solver={"order": 3})
    assert nssim.stability(solve(case), 1, quiet=True).residual[0] < 1e-6


def long_channel(cells, order, inlet):
    return {
        "mesh": {"kind": "quad", "rectangle": [0, 100, 0, 1], "cells": cells},
        "fluid": {"viscosity": 1},
        "boundary": {"left": inlet, "right": {"type": "outflow"}},
        "solver": {"order": order},
    }


def test_the_modes_of_slender_cells_do_not_hide_those_of_a_long_channel(modes_of):
    modes = modes_of(long_channel([20, 4], 4, {"pressure": 10}), 1)
    assert eigenvalues(modes) == pytest.approx([-(np.pi**2)], rel=1e-6)
    assert "The flow is stable" in modes.attrs["verdict"] and not modes.attrs["warnings"]


def test_a_mode_that_one_cell_across_cannot_resolve_is_told(modes_of):
    modes = modes_of(long_channel([40, 1], 3, {"flow_rate": 0.01}), 1)
    assert eigenvalues(modes).real == pytest.approx([-4 * np.pi**2], rel=0.1)
    assert "poorly resolved" in modes.attrs["warnings"]


@pytest.mark.validation
def test_a_thin_bearing_is_stable(modes_of):
    """Its slowest eddies lie in the widest gap. Between plates they decay at 37.25 nu / gap^2."""
    shaft = {"name": "shaft", "circle": [0, -0.009, 0.99]}
    case = {
        "accuracy": 1e-3,
        "mesh": {"circle": [0, 0, 1], "hole": [shaft]},
        "fluid": {"viscosity": 1e-3, "equations": "stokes"},
        "boundary": {"shaft": {"velocity": ["-(y + 0.009)", "x"]}},
    }
    modes = modes_of(case, 1)
    assert eigenvalues(modes) == pytest.approx([-37.25e-3 / 0.019**2], rel=0.05)
    assert "The flow is stable" in modes.attrs["verdict"] and modes.residual.max() < 1e-4
