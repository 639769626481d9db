"""The cases of the gallery, as `nssim new` gives them.

Where no published or exact value exists, the pinned one is from a run at order 5, with smaller
cells or half the step, or from one with an accuracy on another mesh.
"""

from pathlib import Path

import numpy as np
import pytest

import nssim
from nssim.case.shipped import copy_here

long = pytest.mark.validation


@pytest.fixture(autouse=True)
def in_an_empty_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(name, overrides=None):
    result = nssim.run(copy_here(name), overrides=overrides, quiet=True)
    assert not result.history.attrs["warnings"]
    return result, result.history.isel(time=-1)


def test_a_data_file_comes_with_its_case_and_replaces_nothing():
    Path("naca4412.dat").write_text("mine")
    with pytest.raises(nssim.InputError, match=r"naca4412\.dat: already exists"):
        copy_here("airfoil")
    assert [path.read_text() for path in Path().iterdir()] == ["mine"]
    Path("naca4412.dat").unlink()
    copy_here("airfoil").unlink()
    copy_here("airfoil")
    assert sorted(map(str, Path().iterdir())) == ["airfoil.toml", "naca4412.dat"]


@long
def test_airfoil():
    result, last = run("airfoil")
    assert last.drag_wing.item() == pytest.approx(0.1310, rel=2e-3)
    assert last.lift_wing.item() == pytest.approx(0.2530, rel=2e-3)
    assert result.wall("wing").separation_x.values == pytest.approx([0.655], abs=3e-3)


@long
def test_cylinder_open():
    """Gautier, Biau and Lamballais, Computers & Fluids 75 (2013), 103."""
    result, last = run("cylinder_open")
    x = np.linspace(1.5, 4, 501)
    u = result.sample(x, 0).u.values
    wake = np.interp(0, u[u.argmin() :], x[u.argmin() :]) - 0.5
    wall = result.wall("cylinder")
    angles = np.degrees(np.arctan2(wall.separation_y, -wall.separation_x)).values
    print(f"drag {last.drag_cylinder.item():.5f}, wake {wake:.4f}, separation {angles}")
    assert last.drag_cylinder.item() == pytest.approx(1.4931, rel=0.02)
    assert wake == pytest.approx(2.2360, rel=0.02)
    assert angles == pytest.approx([126.3945, -126.3945], abs=0.5)


@long
def test_vortex_street():
    result, _ = run("vortex_street")
    lift = nssim.oscillation(result.history.lift_wire)
    assert lift.frequency * 1e-3 / 1.5 == pytest.approx(0.1659, rel=0.01)
    assert lift.amplitude == pytest.approx(0.329, rel=0.02)
    assert nssim.oscillation(result.history.drag_wire).mean == pytest.approx(1.3435, rel=0.005)
    assert "Strouhal number 0.16" in repr(result)


@long
def test_porous_pack():
    _, last = run("porous_pack")
    radii = np.loadtxt("fibres.csv", delimiter=",", skiprows=1)[:, 2]
    porosity = 1 - np.pi * radii @ radii
    assert last.force_x_fibres.item() == pytest.approx(1000 * porosity * 1e-6, rel=1e-5)
    assert last.flux_right.item() == pytest.approx(1.2055e-7, rel=1e-3)


@long
def test_pulsing_vessel():
    result, _ = run("pulsing_vessel")
    drop = nssim.oscillation(result.history.pressure_inlet - result.history.pressure_outlet)
    assert drop.frequency == pytest.approx(1.25, rel=1e-4)
    assert drop.mean == pytest.approx(7.90, rel=5e-3)
    assert result.wall("floor").reattachment_x[0] == pytest.approx(0.01882, rel=5e-3)


@long
def test_junction():
    _, last = run("junction")
    assert last.pressure_inlet.item() == pytest.approx(81.97, rel=1e-3)
    assert last.flux_near.item() == pytest.approx(6.410e-6, rel=1e-3)


@long
def test_bend():
    result, last = run("bend")
    assert last.pressure_inlet.item() == pytest.approx(0.26145, rel=1e-3)
    assert result.wall("inner").reattachment_x.values == pytest.approx([0.04759], rel=5e-3)


@long
def test_bearing():
    _, last = run("bearing")
    assert last.force_x_shaft.item() == pytest.approx(3.53379, rel=1e-5)
    assert last.torque_shaft.item() == pytest.approx(-0.0397541, rel=1e-5)


@long
def test_a_bearing_without_inertia_has_the_exact_load():
    """The Stokes flow between eccentric circles, in bipolar coordinates."""
    _, last = run("bearing", {"fluid.equations": "stokes"})
    inner, outer, offset = 0.02, 0.03, 0.006
    centres = (outer**2 - inner**2) / (2 * offset) + np.array([-offset, offset]) / 2
    focus = np.sqrt(centres[0] ** 2 - inner**2)
    logarithms = np.log((centres + focus) / (centres - focus))
    divisor = (outer**2 + inner**2) * (logarithms[0] - logarithms[1]) - 4 * focus * offset
    load = 8 * np.pi * 0.3 * offset * 10 * inner**2 / divisor
    assert last.force_x_shaft.item() == pytest.approx(load, rel=1e-5)
    assert abs(last.force_y_shaft.item()) < 1e-5 * load


@long
def test_heat_sink():
    _, last = run("heat_sink")
    assert (last.T_flux_left + last.T_flux_right).item() == pytest.approx(15, rel=1e-8)
    assert last.T_mean_chip.item() == pytest.approx(36.44, rel=1e-3)
    assert last.T_flux_sink.item() == pytest.approx(-11.07, rel=5e-3)


@long
def test_filter():
    """Darcy's and Forchheimer's drops, to which the housing adds a little."""
    _, last = run("filter")
    in_filter = 0.005 * (1e-3 * 0.002 / 1e-10 + 0.55 * 1000 * 0.002**2 / 1e-5)
    assert last.pressure_inlet.item() == pytest.approx(in_filter, rel=3e-3)
    assert last.pressure_inlet.item() == pytest.approx(101.24, rel=1e-3)


@long
def test_paste():
    """In a longer die the flow develops, with the flow rate that the stress on the wall gives."""
    _, last = run("paste")
    case = Path("paste.toml")
    case.write_text(case.read_text().replace('"40*mm"', '"80*mm"'))
    result = nssim.run(case, "long", quiet=True)
    x = np.linspace(0.05, 0.07, 200)
    gradient = -np.polyfit(x, result.sample(x, 0.0015).p, 1)[0]
    y = np.linspace(0, 0.002, 2001)
    rate = (np.maximum(gradient * y - 100, 0) / 30) ** 2
    assert 2 * np.trapezoid(y * rate, y) == pytest.approx(8e-5, rel=0.01)
    assert last.pressure_inlet.item() == pytest.approx(3593, rel=1e-3)


@long
def test_reacting_mixer():
    _, last = run("reacting_mixer")
    made = (last.c_flux_left + last.c_flux_right).item()
    for name in "ab":
        used = -(last[f"{name}_flux_left"] + last[f"{name}_flux_right"]).item()
        assert used == pytest.approx(made, rel=1e-6)
    assert last.c_flux_right.item() == pytest.approx(3.537e-8, rel=1e-3)
