"""Eigenvalues and onsets against published and exact values."""

import numpy as np
import pytest
from helpers import CASES
from scipy.optimize import brentq
from stability_cases import (
    CRITICAL_RAYLEIGH,
    STOKES_EIGENVALUES,
    eigenvalues,
    heated_layer,
    poiseuille,
    still_square,
)

import nssim

pytestmark = pytest.mark.validation


@pytest.fixture
def onset(tmp_path):
    def find(case, *arguments):
        case = nssim.Case(**case) if isinstance(case, dict) else case
        return nssim.onset(case, *arguments, tmp_path / "onset", quiet=True)

    return find


def test_stokes_eigenvalues_of_the_square(solve):
    modes = nssim.stability(solve(still_square(16, 5)), 8, quiet=True)
    errors = np.abs(eigenvalues(modes) / STOKES_EIGENVALUES + 1)
    assert errors[0] < 1e-8 and errors.max() < 1e-6


def test_poiseuille_flow_as_orszag_1971(solve, onset):
    result = solve(poiseuille([8, 40]))
    (leading,) = eigenvalues(nssim.stability(result, 1, quiet=True))
    assert leading == pytest.approx(0.00373967 + 0.23752649j, abs=1e-6)
    pair = eigenvalues(nssim.stability(result, 2, -0.035 + 0.965j, quiet=True))
    assert pair == pytest.approx([-0.03516728 + 0.96463092j, -0.03518658 + 0.96464251j], abs=5e-6)
    found = onset(poiseuille([6, 16], 1.02056), "fluid.reynolds", 5000, 7000)
    assert found.value == pytest.approx(5772.22, rel=1e-3)


def test_the_shipped_layer_as_chandrasekhar_1961(solve, onset, capsys):
    solve(CASES / "benard_onset.toml")
    found = onset(CASES / "benard_onset.toml", "parameters.Ra", 1000, 3000)
    assert found == pytest.approx((CRITICAL_RAYLEIGH, 0), rel=5e-4)
    assert "Warning" not in capsys.readouterr().err


def test_the_shipped_cylinder_as_sipp_and_lebedev_2007(onset, capsys):
    found = onset(CASES / "cylinder_onset.toml", "fluid.reynolds", 40, 60)
    assert 46.5 < found.value < 46.9 and 0.73 < found.angular_frequency < 0.75
    assert "Warning" not in capsys.readouterr().err


def test_five_millimetres_of_water_in_kelvins(onset):
    heat = {
        "diffusivity": 1.43e-7,
        "buoyancy": [0, "9.81*2.07e-4"],
        "boundary": {"bottom": "293 + dT", "top": 293},
    }
    case = {
        "parameters": {"dT": 1, "H": 5e-3},
        "mesh": {
            "rectangle": [0, "2*pi*H/3.117", 0, "H"],
            "cells": 50,
            "periodic": ["left", "right"],
        },
        "fluid": {"density": 998, "dynamic_viscosity": 1e-3, "force": [0, -9.81]},
        "scalar": {"T": heat},
        "solver": {"order": 3},
    }
    rayleigh_per_kelvin = 9.81 * 2.07e-4 * 5e-3**3 / (1e-3 / 998 * 1.43e-7)
    found = onset(case, "parameters.dT", 0.5, 2)
    assert found.value * rayleigh_per_kelvin == pytest.approx(CRITICAL_RAYLEIGH, rel=5e-4)


def test_a_key_that_changes_the_mesh(onset):
    """Between slip planes, rolls are neutral at Ra = (pi^2 + k^2)^3 / k^2."""
    case = heated_layer(1000) | {"boundary": {"top": {"type": "slip"}, "bottom": {"type": "slip"}}}
    case["mesh"] |= {"kind": "voronoi", "cells": 30}
    shortest = brentq(lambda k: (np.pi**2 + k**2) ** 3 / k**2 - 1000, 3, 8)
    assert onset(case, "parameters.k", 3, 8).value == pytest.approx(shortest, rel=1e-3)
