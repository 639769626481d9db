"""Results, pictures and exports of flows about an axis, against flows that are known exactly."""

import numpy as np
import pytest
from matplotlib.figure import Figure

import nssim
from nssim.post.exact import exact_fields
from nssim.post.export import export_run

pytestmark = pytest.mark.parametrize("axis", ["x", "y"], scope="module")


def pair(axis, axial, radial):
    return [axial, radial] if axis == "x" else [radial, axial]


def polynomial(axis, **fluid):
    """An exact flow whose stream function is r^2 z in size, and whose swirl is r z + r^3."""
    z, r = pair(axis, "x", "y")
    exact = {"velocity": pair(axis, f"2*{z}", f"-{r}"), "swirl": f"{r}*{z} + {r}^3", "pressure": r}
    return {
        "mesh": {"cells": 12, "axis": axis},
        "fluid": fluid or {"dynamic_viscosity": 3, "density": 2},
        "exact": exact,
        "solver": {"order": 4},
    }


def solved(folder, tables, **options):
    return nssim.run(nssim.Case(**tables), folder, quiet=True, **options)


@pytest.fixture(scope="module")
def flow(axis, tmp_path_factory):
    return solved(tmp_path_factory.mktemp("round") / "run", polynomial(axis))


Z, R = np.array([0.3, 0.8, 0.55, 1.0, 0.4]), np.array([0.2, 0.9, 0.0, 0.45, 1e-4])


def test_samples(axis, flow):
    at = flow.sample(*pair(axis, Z, R))
    assert at.stream_function.values == pytest.approx(R**2 * Z * pair(axis, 1, -1)[0], abs=1e-6)
    assert at.swirl.values == pytest.approx(R * Z + R**3, abs=1e-6)
    exact = exact_fields(flow, 0, *pair(axis, Z, R))
    assert exact["p"] == pytest.approx(R - 2 / 3)
    assert at.p.values == pytest.approx(exact["p"], abs=1e-4)
    assert exact["speed"] == pytest.approx(np.sqrt(4 * Z**2 + R**2 + (R * Z + R**3) ** 2))


def test_the_shear_rate_has_the_hoop_and_the_swirl(axis, tmp_path):
    result = solved(tmp_path / "run", polynomial(axis, viscosity="1 + 0.01*shear_rate"))
    rates = result.sample(*pair(axis, Z, R)).shear_rate.values
    assert rates == pytest.approx(np.sqrt(12 + R**2 + 4 * R**4), rel=1e-3)


def test_walls(axis, flow):
    """Fluid crosses both boundaries, and carries swirl through them."""
    rim, end = pair(axis, "top", "right")
    assert flow.wall(rim).swirl_shear.values == pytest.approx(-3 * 2, rel=1e-4)
    wall = flow.wall(end)
    assert wall.swirl_shear.values == pytest.approx(-3 * wall[pair(axis, "y", "x")[0]], abs=1e-3)
    assert wall.girth.integrate("s").item() == pytest.approx(np.pi)
    with pytest.raises(nssim.InputError, match="lies on the axis"):
        flow.wall(pair(axis, "bottom", "left")[0])


@pytest.mark.validation
def test_pictures_are_cuts_through_the_body(axis, flow):
    def drawn(field, **options):
        image = flow.plot(field, Figure().add_subplot(), **options).images[0]
        values = np.ma.filled(image.get_array(), np.nan)
        return values if axis == "x" else values.T, list(image.get_extent())

    axial, radial = pair(axis, "u", "v")
    for field, sign in {axial: 1, radial: -1, "swirl": -1, "speed": 1, "pressure": 1}.items():
        values, extent = drawn(field)
        assert np.abs(values[::-1] - sign * values).max() < 1e-4
    assert extent == np.ravel(pair(axis, [0, 1], [-1, 1])).tolist()
    values, extent = drawn("swirl", half=True)
    assert extent == [0, 1, 0, 1] and values.min() > 0


@pytest.mark.parametrize("subdivide", [None, 2])
def test_the_revolved_export(axis, flow, subdivide, tmp_path):
    meshio = pytest.importorskip("meshio")
    files = [path.name for path in export_run(flow, tmp_path, subdivide, revolve=12)]
    assert f"wall_{pair(axis, 'bottom', 'left')[0]}.csv" not in files
    body = meshio.read(tmp_path / "fields_00000.vtu")
    cells = body.cells_dict["tetra"]
    volumes = np.linalg.det(body.points[cells[:, 1:]] - body.points[cells[:, :1]]) / 6
    assert volumes.min() > 0
    assert volumes.sum() == pytest.approx(3)  # The area of a dodecagon.
    along = np.eye(3)["xy".index(axis)]
    z = (body.points @ along)[:, None]
    out = body.points - z * along
    turning = np.cross(along, out) * (z + (out**2).sum(axis=1, keepdims=True))
    assert body.point_data["velocity"] == pytest.approx(2 * z * along - out + turning, abs=1e-5)
    if not subdivide:  # Only the faces on the surface belong to one cell.
        faces = np.sort(cells[:, [[0, 1, 2], [0, 1, 3], [0, 2, 3], [1, 2, 3]]].reshape(-1, 3))
        faces, counts = np.unique(faces, axis=0, return_counts=True)
        a, b, c = body.points[faces[counts == 1].T]
        area = np.linalg.norm(np.cross(b - a, c - a), axis=1).sum() / 2
        assert area == pytest.approx(6 + 24 * np.sin(np.pi / 12))


def turning_can(axis, **tables):
    """The case of a can whose fluid turns as a rigid body."""
    walls = ["top", "right", pair(axis, "left", "bottom")[0]]
    return {
        "mesh": {"cells": 10, "axis": axis},
        "fluid": {"viscosity": 0.1},
        "boundary": {name: {"swirl": pair(axis, "y", "x")[0]} for name in walls},
        "time": {"end": 0.03, "step": 0.01},
    } | tables


@pytest.mark.parametrize("steps", [None, 1])
def test_starting_from_a_round_run(axis, steps, tmp_path):
    first = turning_can(axis, initial={"swirl": pair(axis, "y", "x")[0]})
    solved(tmp_path / "first", first, max_steps=steps)
    start = {"from": str(tmp_path / "first")}
    mesh = {"cells": 17, "axis": axis}
    second = solved(tmp_path / "second", turning_can(axis, initial=start, mesh=mesh))
    assert second.history.kinetic_energy[0].item() == pytest.approx(np.pi / 4, rel=1e-4)
    still = solved(tmp_path / "still", turning_can(axis, initial=start, boundary={}))
    assert "has a swirl, which is dropped" in still.history.attrs["warnings"]
    for other in ({}, {"axis": pair(axis, "y", "x")[0]}):
        case = turning_can(axis, initial=start, boundary={}, mesh={"cells": 10} | other)
        with pytest.raises(nssim.InputError, match=r"initial\.from.*the same mesh\.axis"):
            solved(tmp_path / "refused", case)
