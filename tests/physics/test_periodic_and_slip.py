"""Periodic sides, curved slip walls, and the motions that they leave free."""

import numpy as np
import pytest
from helpers import assert_same_output, order_of

import nssim

BOTH = [["left", "right"], ["bottom", "top"]]
SLIP = {"type": "slip"}
long = pytest.mark.validation


def lattice(kind, cells, order):
    exact = {
        "velocity": ["g*sin(2*pi*x)*sin(2*pi*y)", "g*cos(2*pi*x)*cos(2*pi*y)"],
        "pressure": "g^2*(cos(4*pi*x) - cos(4*pi*y))/4",
    }
    return {
        "parameters": {"g": "exp(-8*pi^2*nu*t)"},
        "mesh": {
            "kind": kind,
            "cells": cells**2 if kind == "voronoi" else [cells] * 2,
            "periodic": BOTH,
        },
        "fluid": {"viscosity": 0.05, "force": [0, 0]},
        "exact": exact,
        "time": {"end": 0.01, "step": 5e-4, "scheme": "bdf2"},
        "solver": {"order": order},
    }


@pytest.mark.parametrize(
    ("kind", "order"),
    [
        ("voronoi", 3),
        ("quad", 2),
        *(pytest.param("voronoi", order, marks=long) for order in (2, 4, 5)),
    ],
)
def test_a_planar_lattice_has_the_full_order(solve, kind, order):
    errors = [solve(lattice(kind, n, order)).history.error_velocity_h1[-1].item() for n in (8, 16)]
    print("order", found := order_of([2, 1], errors))
    assert found > order - 0.2


def test_a_periodic_run_resumes_to_the_bit(solve):
    case = lattice("voronoi", 4, 3)
    resumed = nssim.resume(solve(case, max_steps=4).path, quiet=True)
    assert_same_output(resumed.path, solve(case).path)


@pytest.mark.parametrize("kind", ["voronoi", "triangle"])
def test_a_force_drives_a_periodic_channel_and_gravity_does_not(solve, kind):
    mesh = {
        "kind": kind,
        "cells": 16 if kind == "voronoi" else [1, 3],
        "periodic": ["left", "right"],
    }
    fluid = {"viscosity": 0.1, "force": [0.8, -1e6]}
    result = solve({"mesh": mesh, "fluid": fluid, "output": {"forces": ["bottom"]}})
    history, flow = result.history, result.sample(0.3, np.array([0.25, 0.5]))
    np.testing.assert_allclose(flow.u, [0.75, 1], atol=1e-9)
    np.testing.assert_allclose(flow.p, [2.5e5, 0], atol=1e-7)
    np.testing.assert_allclose(flow.stream_function, [5 / 48, 1 / 3], atol=1e-9)
    assert (history.flux_left.item(), history.flux_right.item()) == pytest.approx((-2 / 3, 2 / 3))
    assert history.force_x_bottom.item() == pytest.approx(0.4)


@pytest.mark.parametrize("mean", [0, 0.3])
def test_a_steady_flow_in_a_periodic_box_keeps_the_mean_of_its_guess(solve, mean):
    case = {
        "mesh": {"cells": 30, "periodic": BOTH},
        "fluid": {"viscosity": 0.1, "force": ["4*pi^2*nu*sin(2*pi*y)", 0]},
        "initial": {"velocity": [mean, 0]},
        "solver": {"order": 5},
    }
    y = np.linspace(0, 1, 9)
    np.testing.assert_allclose(
        solve(case).sample(0.4, y).u, mean + np.sin(2 * np.pi * y), atol=2e-4
    )


def test_a_mean_force_in_a_periodic_box_accelerates_it_and_has_no_steady_flow(solve):
    case = {"mesh": {"cells": 9, "periodic": BOTH}, "fluid": {"viscosity": 1, "force": [2, -1]}}
    with pytest.raises(nssim.InputError, match=r"fluid\.force: speeds the fluid up for ever"):
        solve(case)
    fields = solve(case | {"time": {"end": 1.5, "step": 0.5}}).fields.isel(time=-1)
    np.testing.assert_allclose(fields.u + 1j * fields.v, 3 - 1.5j, atol=1e-9)


def test_a_periodic_side_takes_no_other_condition_and_bears_no_force(solve):
    case = {"mesh": {"cells": 9, "periodic": ["left", "right"]}, "fluid": {"viscosity": 1}}
    with pytest.raises(nssim.InputError, match=r"boundary\.left, mesh\.periodic: both set"):
        solve(case | {"boundary": {"left": SLIP}})
    with pytest.raises(nssim.InputError, match="'left' is periodic"):
        solve(case | {"output": {"forces": ["left"]}})


SQUARE_ARRAY = {0.05: 15.56, 0.1: 24.83, 0.2: 51.53, 0.3: 102.90, 0.4: 217.89, 0.5: 532.55}
SQUARE_ARRAY |= {0.6: 1763.0, 0.7: 13520.0}
"""Sangani and Acrivos, Int. J. Multiphase Flow 8 (1982) 193: the drag by solid fraction."""


@pytest.mark.parametrize("fraction", SQUARE_ARRAY)
def test_a_square_array_of_cylinders(solve, fraction):
    post = {"name": "post", "circle": [0.5, 0.5, np.sqrt(fraction / np.pi)]}
    case = {
        "mesh": {"size": 0.15, "periodic": BOTH, "hole": [post]},
        "fluid": {"viscosity": 1, "force": [1, 0], "equations": "stokes"},
        "solver": {"order": 3},
        "output": {"forces": ["post"]},
    }
    history = solve(case).history
    print("off by", off := 1 / history.flux_right.item() / SQUARE_ARRAY[fraction] - 1)
    assert abs(off) < 0.005
    assert history.force_x_post.item() == pytest.approx(1 - fraction, rel=1e-4)


def polygon(count):
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


@pytest.mark.parametrize(
    "outline", [{"circle": [0, 0, 1]}, {"polygon": polygon(24)}], ids=["circle", "polygon"]
)
def test_a_rigid_rotation_in_a_slip_disc_keeps_its_energy(solve, outline):
    case = {
        "mesh": {**outline, "cells": 20},
        "fluid": {"viscosity": 1},
        "boundary": {"all": {"where": "1", **SLIP}},
        "initial": {"velocity": ["-y", "x"]},
        "time": {"end": 2, "step": 0.25},
        "solver": {"order": 3},
    }
    np.testing.assert_allclose(solve(case).history.kinetic_energy, np.pi / 4, rtol=1e-4)


def test_a_rotor_turns_the_fluid_in_a_slip_shell_rigidly(solve):
    case = {
        "mesh": {
            "circle": [0, 0, 1],
            "size": 0.3,
            "hole": [{"name": "rotor", "circle": [0, 0, 0.5]}],
        },
        "fluid": {"viscosity": 1},
        "boundary": {"rotor": {"velocity": ["-y", "x"]}, "rim": SLIP},
        "solver": {"order": 3},
        "output": {"forces": ["rotor", "rim"]},
    }
    result = solve(case)
    assert result.sample(0.99, 0).v.item() == pytest.approx(0.99, abs=1e-4)
    assert abs(result.history.torque_rim.item()) < 1e-4
    assert max(abs(result.history.flux_rim.item()), abs(result.history.flux_rotor.item())) < 1e-13


def test_a_wall_that_slides_along_an_ellipse_carries_no_flux(solve):
    ellipse = {"name": "belt", "curve": ["2*cos(2*pi*s)", "sin(2*pi*s)"]}
    case = {
        "parameters": {"n": "hypot(x/4, y)"},
        "mesh": {"side": [ellipse], "cells": 20},
        "fluid": {"viscosity": 1},
        "boundary": {"belt": {"velocity": ["-y/n", "x/4/n"]}},
    }
    fields = solve(case).fields
    on_belt = np.abs(fields.node_x**2 / 4 + fields.node_y**2 - 1) < 1e-9
    assert np.ptp(fields.stream_function[0, on_belt].values) < 1e-7


@pytest.mark.parametrize(("cells", "step"), [(8, 0.03), pytest.param(24, 0.005, marks=long)])
def test_the_vortex_of_gresho_never_gains_energy(solve, cells, step):
    case = {
        "parameters": {
            "r": "hypot(x - 0.5, y - 0.5)",
            "spin": "where(r < 0.2, 5, where(r < 0.4, 2/max(r, 0.1) - 5, 0))",
        },
        "mesh": {"cells": cells**2},
        "fluid": {"viscosity": 1e-10},
        "boundary": dict.fromkeys(("left", "right", "bottom", "top"), SLIP),
        "initial": {"velocity": ["(0.5 - y)*spin", "(x - 0.5)*spin"]},
        "time": {"end": 3, "step": step, "scheme": "bdf2"},
        "solver": {"order": 3},
    }
    energy = solve(case).history.kinetic_energy.values
    print("lost:", 1 - energy[-1] / energy[0], "largest gain:", np.diff(energy).max() / energy[0])
    assert energy[0] == pytest.approx(2 * np.pi / 75, rel=0.01)
    assert energy.max() <= energy[0] and (np.diff(energy) <= 0).all()
