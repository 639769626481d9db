"""Locating points near walls that are straight, polygonal or curved."""

import numpy as np
import pytest
from curved_meshes import disc, polygonal_ring, ring
from helpers import polygon_mesh

from nssim.vem.data import interpolate
from nssim.vem.forms import Momentum
from nssim.vem.sampling import Locator, PiecewiseVelocity
from nssim.vem.space import Space, cell_frames


def locate(mesh, points, **options):
    points = np.atleast_1d(points)
    locator = Locator(mesh, cell_frames(mesh)[0], **options)
    return locator.locate(points.real.copy(), points.imag.copy())


def one_cell(corners):
    corners = np.array(corners)
    return polygon_mesh(np.column_stack([corners.real, corners.imag]), [range(len(corners))])


def circle(start, stop, count):
    return np.exp(1j * np.radians(np.linspace(start, stop, count)))


@pytest.mark.parametrize("radii", [[1, 1.5, 2], [1, 1.0001, 1.0003, 1.002, 1.1]])
def test_a_point_between_chord_and_curve_belongs_to_the_cell_of_the_curve(radii):
    mesh = ring(radii, 8, layers=True)
    random = np.random.default_rng(0)
    cells = random.integers(mesh.cells, size=2000)
    layer, sector = np.divmod(cells, 8)
    across, along = random.uniform(0.001, 0.999, size=(2, 2000))
    radius = np.array(radii)[layer] + across * np.diff(radii)[layer]
    located = locate(mesh, radius * np.exp(2j * np.pi * (sector + along) / 8))
    assert located.points.tolist() == list(range(2000))
    assert (located.cells == cells).all()


@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_the_true_circle_counts_as_the_boundary_and_little_else(order):
    mesh = ring([1, 2], 12).at_order(order)
    around = circle(0, 360, 301)
    for known in (mesh, mesh.with_curves(mesh.curves)):
        assert not len(locate(known, np.append(around, 2 * around)).outside)
        assert len(locate(known, np.append(0.99 * around, 2.02 * around)).outside) == 602


@pytest.mark.parametrize("order", [2, 3, 4, 5])
def test_values_on_and_beside_a_curved_edge(order):
    space = Space(disc(12), order)
    mesh = space.mesh
    velocity = interpolate(space, lambda x, y: (1 - y, x + 2 * y))
    traces = space.nodal(velocity)[space.edge_nodes]
    field = PiecewiseVelocity(traces, Momentum(space).polynomials(velocity).velocity)
    locator = Locator(mesh, space.cells.frames)
    on_edges = mesh.points_on(np.arange(len(mesh.edges)), np.linspace(0, 1, 8)).reshape(-1, 2)
    for scale in (1, 1 - 1e-6, 0.99):
        x, y = scale * on_edges.T
        u, v = locator.locate(x, y).velocity(field)
        np.testing.assert_allclose([u, v], [1 - y, x + 2 * y], atol=1e-10)
    far = 1.5 * circle(5, 355, 20)
    u, _ = locator.locate(far.real.copy(), far.imag.copy(), anywhere=True).velocity(field)
    np.testing.assert_allclose(u, 1 - far.imag / 1.5, atol=0.02)


@pytest.mark.parametrize(
    ("corners", "point"),
    [
        ([0, 1, 1.5 + 0.5j, 3 + 0.5j, 3 + 1.5j, 1.5j], 0.9 - 0.04j),  # before a ramp
        ([0, 1, 1.5 + 0.5j, 3 + 0.5j, 3 + 1.5j, 1.5j], 1.3 + 0.25j),  # on it
        ([0, 2, 3 + 1j, 3 + 3j, 3j], 2.55 + 0.45j),  # a chamfer
        ([0, 1 - 0.3j, 2, 3 - 0.3j, 4, 4 + 2j, 2j], 1.5 - 0.2j),  # a zigzag
        ([*(4 + circle(-90, 90, 7)), *circle(90, 270, 7)], 2 - 1.04j),  # between two bends
    ],
)
def test_a_point_off_a_straight_wall_is_outside(corners, point):
    assert len(locate(one_cell(corners), point).outside)
    assert not len(locate(one_cell(corners), point, lenient=True).outside)


def test_a_polygon_that_stands_for_a_curve_holds_the_points_of_the_curve():
    uneven = np.exp(1j * np.cumsum([0.7, 0.02, 0.6, 0.1, 0.7, 0.3, 0.8, 0.05, 0.7, 0.7, 0.7, 0.8]))
    ellipse = 3 * circle(0, 345, 24).real + 1j * circle(0, 345, 24).imag
    around = circle(0, 360, 500)
    for mesh, points in (
        (polygonal_ring([1, 2], 8), np.append(around, 2 * around)),
        (one_cell(uneven), around),
        (one_cell(ellipse), 3 * around.real + 1j * around.imag),
        (one_cell(circle(0, 180, 7)), circle(0, 180, 200)),
        (one_cell([*(4 + circle(-90, 90, 7)), *circle(90, 270, 7)]), circle(90, 270, 200)),
    ):
        assert not len(locate(mesh, points).outside)
