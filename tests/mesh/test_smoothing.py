"""Boundaries bent through their nodes, against the curves that the nodes were taken from."""

import numpy as np
import pytest
from helpers import order_of, write_off

from nssim import InputError
from nssim.mesh.formats import read_mesh, write_mesh
from nssim.mesh.polygons import Mesh
from nssim.mesh.smoothing import smooth_boundaries

ALONG = np.linspace(0, 1, 9)


def bent(outline):
    """One cell with these complex vertices, smoothed."""
    nodes = np.arange(len(outline))
    labels = {"rim": np.column_stack([nodes, np.roll(nodes, -1)])}
    points = np.column_stack([np.real(outline), np.imag(outline)])
    return smooth_boundaries(
        Mesh(points, np.array([0, len(nodes)]), nodes, labels, {"1": "rim"}), ["1"]
    )


def samples(mesh):
    return mesh.points_on(mesh.boundary_edges, ALONG) @ np.array([1, 1j])


def arc(start, stop, edges):
    """Nodes on the unit circle, from an angle in degrees to just before another."""
    return np.exp(1j * np.radians(np.linspace(start, stop, edges, endpoint=False)))


def line(start, stop, edges):
    return np.linspace(start, stop, edges, endpoint=False)


@pytest.mark.parametrize("count", [6, 12, 50, 1000])
def test_nodes_on_a_circle_give_that_circle_however_they_are_spaced(count):
    shifts = np.random.default_rng(count).uniform(-0.4, 0.4, count) if count > 6 else 0
    mesh = bent(3 + np.exp(2j * np.pi * (np.arange(count) + shifts) / count))
    assert np.abs(np.abs(samples(mesh) - 3) - 1).max() < 1e-10


@pytest.mark.parametrize("edges", [1, 2, 5])
def test_the_sides_of_a_stadium_stay_straight(edges):
    half = np.concatenate([2 + arc(-90, 90, 8), line(2 + 1j, -2 + 1j, edges)])
    mesh = bent(np.concatenate([half, -half]))
    assert len(mesh.curved_edges) == 16
    assert mesh.area == pytest.approx(8 + np.pi, rel=1e-12)


@pytest.mark.parametrize("angle", [5, 20, 80])
def test_the_corners_of_a_lens_stay(angle):
    half = arc(90 - angle, 90 + angle, 6) - 1j * np.cos(np.radians(angle))
    exact = 2 * np.radians(angle) - np.sin(2 * np.radians(angle))
    assert bent(np.concatenate([half, -half])).area == pytest.approx(exact, rel=1e-10)


def test_a_polygon_with_a_chamfer_and_a_ramp_stays_as_it_is():
    outline = [line(0, 3, 3), line(3, 6 + 0.3j, 3), line(6 + 0.3j, 6 + 3j, 2), [6 + 3j]]
    outline += [line(5 + 4j, 4j, 4), [4j]]
    assert not len(bent(np.round(np.concatenate(outline), 6)).curved_edges)


@pytest.mark.parametrize(
    "radius",
    [lambda t: 1 / np.hypot(np.cos(t) / 2, np.sin(t)), lambda t: 1 + 0.2 * np.cos(3 * t)],
    ids=["ellipse", "with inflections"],
)
def test_other_curves_are_met_to_the_fourth_order(radius):
    counts = np.array([64, 128, 256, 512])
    errors = []
    for count in counts:
        nodes = arc(0, 360, count)
        points = samples(bent(nodes * radius(np.angle(nodes))))
        errors.append(np.abs(np.abs(points) - radius(np.angle(points))).max())
    assert order_of(1 / counts, errors) > 3.7
    assert errors[0] < 1e-3


def test_a_smoothed_wall_has_no_pressure_noise(tmp_path, solve):
    """Stokes flow round a turning cylinder has a constant pressure."""
    nodes = np.concatenate([radius * arc(0, 360, 24) for radius in np.geomspace(0.5, 1, 4)])
    turn = [(i, (i + 1) % 24) for i in range(24)]
    cells = [[k + i, k + 24 + i, k + 24 + j, k + j] for k in (0, 24, 48) for i, j in turn]
    mesh = read_mesh(
        write_off(tmp_path / "a.off", np.column_stack([nodes.real, nodes.imag]), cells)
    )
    rings = {"inner": np.array(turn), "outer": 72 + np.array(turn)}
    write_mesh(mesh.with_labels(rings), tmp_path / "a.vtu")
    case = {
        "mesh": {"file": tmp_path / "a.vtu", "smooth": list(rings)},
        "fluid": {"viscosity": 1, "equations": "stokes"},
        "boundary": {"inner": {"velocity": ["-y", "x"]}},
        "solver": {"order": 4},
        "output": {"probes": [[f"0.5*cos({a})", f"0.5*sin({a})"] for a in (0.02, 0.13)]},
    }
    assert np.abs(solve(case).history.probe_p).max() < 0.01


def test_an_unknown_name_is_refused():
    with pytest.raises(InputError, match=r"no boundary 'rin'. Did you mean 'rim'"):
        smooth_boundaries(bent(arc(0, 360, 8)), ["rin"])
