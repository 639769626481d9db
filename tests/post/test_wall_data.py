"""`Result.wall`: its stresses, its arc length, and the points of separation."""

import numpy as np
import pytest
from curved_meshes import graded_grid
from helpers import ROOT, cavity, channel

import nssim
from nssim.mesh.formats import ugrid
from nssim.post.separation import sign_changes
from nssim.post.walls import Walls

HOLES = [
    {"name": "posts", "circles": [[0.6, 0.3, 0.1], [0.7, 0.7, 0.1]]},
    {"name": "block", "polygon": [[1.2, 0.4], [1.4, 0.4], [1.4, 0.6], [1.2, 0.6]]},
]


@pytest.fixture(scope="module")
def obstacles(tmp_path_factory):
    case = channel(
        mesh={"rectangle": [0, 2, 0, 1], "size": 0.2, "hole": HOLES},
        fluid={"viscosity": 0.02, "density": 3},
        solver={"order": 3},
        output={"forces": ["posts", "block", "bottom"]},
    )
    return nssim.run(nssim.Case(**case), tmp_path_factory.mktemp("run"), quiet=True)


@pytest.mark.parametrize("name", ["posts", "block", "bottom"])
def test_the_stresses_integrate_to_the_force_and_the_torque(obstacles, name):
    wall = obstacles.wall(name)
    assert (np.diff(wall.s) > 0).all()
    traction = (wall.p + 1j * wall.shear) * (wall.normal_x + 1j * wall.normal_y)
    torque = ((wall.x - 1j * wall.y) * traction).imag.integrate("s").item()
    history = obstacles.history.isel(time=0)
    force = complex(history[f"force_x_{name}"], history[f"force_y_{name}"])
    assert abs(traction.integrate("s").item() - force) < 1e-4 * abs(force)
    assert abs(torque - history[f"torque_{name}"]) < 1e-4 * abs(force)


def test_pieces_follow_each_other_clockwise_along_their_curves(obstacles):
    wall = obstacles.wall("posts")
    assert wall.s[-1] == pytest.approx(0.4 * np.pi, rel=1e-4)
    for number, centre in enumerate([0.6 + 0.3j, 0.7 + 0.7j]):
        rays = (wall.x + 1j * wall.y).values[wall.piece == number] - centre
        np.testing.assert_allclose(abs(rays), 0.1, rtol=1e-4)
        assert (np.angle(rays[1:] / rays[:-1]) < 0).all()
    assert wall.separation.size == wall.reattachment.size >= 2


def test_a_thin_wall_has_both_its_faces(solve, tmp_path):
    mesh = graded_grid(np.linspace(0, 2, 9), np.linspace(0, 1, 5))
    plate = 2 * 9 + np.array([[2, 3], [3, 4], [4, 5]])
    ugrid.write(mesh.with_labels({**mesh.labels, "plate": plate}), tmp_path / "plate.nc")
    case = channel(mesh={"file": str(tmp_path / "plate.nc")}, output={"forces": ["plate"]})
    case["boundary"]["plate"] = {"type": "wall"}
    result = solve(case)
    wall = result.wall("plate")
    assert wall.s[-1] == pytest.approx(1.5)
    assert (wall.shear * wall.normal_y < 0).mean() > 0.9
    drag = -(wall.shear * wall.normal_y).integrate("s").item()
    assert drag == pytest.approx(result.history.force_x_plate.item(), rel=1e-3)


def test_a_boundary_goes_by_name_or_tag(solve):
    mesh = {"file": str(ROOT / "tests/mesh/samples/v41.msh")}
    result = solve({"mesh": mesh, "fluid": {"viscosity": 1, "force": [0, -9.81]}})
    for tag, name in result._mesh.aliases.items():
        if name in result._mesh.boundaries:
            wall = result.wall(int(tag))
            assert wall.identical(result.wall(name))
            assert wall.separation.size == wall.reattachment.size == 0  # The fluid is at rest.
    assert wall.boundary
    with pytest.raises(nssim.InputError, match="no boundary 'nowhere'"):
        result.wall("nowhere")


def test_the_cells_stand_in_where_no_stresses_are_stored(solve):
    exact = {"velocity": ["x^2 + 3*y^2", "-2*x*y + x^2"], "pressure": "x - y"}
    result = solve({"mesh": {"cells": 9}, "fluid": {"viscosity": 2, "density": 5}, "exact": exact})
    stored = result.wall("bottom")
    result.fields = result.fields.assign(wall_shear=result.fields.wall_shear * np.nan)
    for wall in (stored, result.wall("bottom")):
        np.testing.assert_allclose(wall.shear, 10 * 2 * wall.x, atol=1e-7)
        np.testing.assert_allclose(wall.p, wall.x, atol=1e-7)


def test_a_run_of_the_first_format_has_walls():
    result = nssim.open(ROOT / "tests/store/format1/steady_finished")
    for edges in result._mesh.boundaries.values():
        wall = Walls(result, 0).along(edges)
        inner = wall.isel(s=slice(3, -3))
        assert np.isfinite(wall.shear).all()
        sampled = result.sample(inner.x, inner.y).p
        assert abs(inner.p - sampled).median() < 0.05 * np.ptp(result.fields.p.values)


def test_the_zeros_of_an_exact_shear_are_found(solve):
    exact = {"velocity": ["2*y*(x - 0.3)*(x - 0.8)", "-y^2*(2*x - 1.1)"]}
    tables = {"mesh": {"cells": 60}, "fluid": {"viscosity": 1}, "solver": {"order": 4}}
    result = solve(tables | {"exact": exact})
    wall = result.wall("bottom")
    assert wall.separation.values == pytest.approx([0.3], abs=1e-5)
    assert wall.reattachment_x.values == pytest.approx([0.8], abs=1e-5)
    assert result.wall("top").separation.size == 0  # Its shear changes sign, but it is no wall.


def test_a_cavity_separates_only_at_its_corner_eddies(solve):
    result = solve(cavity(100, 12, solver={"order": 4}))
    assert result.wall("bottom").separation_x.values == pytest.approx([0.085], abs=0.005)
    assert result.wall("bottom").reattachment_x.values == pytest.approx([0.864], abs=0.005)
    assert result.wall("right").separation.size == result.wall("left").reattachment.size == 1
    assert result.wall("right").reattachment.size == result.wall("left").separation.size == 0


@pytest.mark.parametrize("shift", [0.0, 1e-9, 0.4, 3.0, 6.2])
def test_a_loop_has_its_changes_wherever_it_starts(shift):
    angles = 2 * np.pi * (np.arange(12)[:, None] + np.linspace(0, 1, 17)) / 12
    shear = np.sin(angles + shift)
    found = sign_changes(shear, shear, 0.0, loop=True)
    for positions, zero in zip(found, (np.pi, 0), strict=True):
        (angle,) = np.interp(positions, np.arange(shear.size), angles.ravel())
        assert np.exp(1j * (angle + shift - zero)) == pytest.approx(1, abs=1e-4)


def test_the_flux_of_a_scalar_integrates_to_that_of_the_history(solve):
    mesh = {"rectangle": [0, 2, 0, 1], "size": 0.25, "hole": [{"circle": [1, 0.5, 0.2]}]}
    scalar = {"T": {"diffusivity": 0.1, "boundary": {"left": 0, "hole1": 1}}}
    result = solve(channel(mesh=mesh, scalar=scalar))
    np.testing.assert_allclose(result.wall("hole1")["T"], 1)
    for name in ("hole1", "right"):
        total = result.wall(name)["T_flux"].integrate("s").item()
        assert total == pytest.approx(result.history[f"T_flux_{name}"].item(), rel=1e-3)
