"""Spaces on cells with curved sides, against identities that hold on any domain."""

import numpy as np
import pytest
from curved_meshes import MESH_KINDS, ring, wavy_comb, with_circles
from helpers import order_of, polygon_mesh, write_case
from hypothesis import given, settings
from hypothesis import strategies as st

import nssim
from nssim.mesh.curves import Curves
from nssim.mesh.folds import straighten_folded_edges
from nssim.mesh.formats import ugrid
from nssim.support.numerics.interval import gauss, lobatto
from nssim.vem.data import interpolate, moments
from nssim.vem.forms import Form, Momentum
from nssim.vem.polynomials import evaluate
from nssim.vem.quadrature import cell_rule
from nssim.vem.sampling import nearest_sides
from nssim.vem.space import Space, cell_frames
from nssim.vem.stream import StreamFunction, stream_polynomials, stream_traces

ORDERS = [2, 3, 4, 5]


def sector(inner, outer, radii=(1, 2)):
    """One cell between two circles, with vertices at these angles on each."""
    points = np.append(
        radii[1] * np.exp(1j * np.array(outer)), radii[0] * np.exp(1j * np.array(inner[::-1]))
    )
    cell = polygon_mesh(np.column_stack([points.real, points.imag]), [range(len(points))])
    return with_circles(cell)


MESHES = ["ring", "layers", "disc", "wavy_comb"]


@pytest.mark.parametrize(
    ("inner", "outer", "radii"),
    [
        ([0, 0.7], [0, 0.7], (1, 2)),
        ([0, 0.7], [0, 0.7], (1, 1.00001)),
        ([0, 0.35, 0.7], [0, 0.7], (1, 1.00001)),
        ([0, 0.7], [0, 0.1, 0.35, 0.7], (1, 1.001)),
        (np.linspace(0, 5, 8), np.linspace(0, 5, 11), (1, 1.1)),
    ],
)
def test_the_rule_covers_a_curved_cell_from_inside(inner, outer, radii):
    mesh = sector(inner, outer, radii)
    rule = cell_rule(mesh, cell_frames(mesh)[0], 10)
    points = rule.x + 1j * rule.y
    assert (rule.weights > 0).all()
    assert (radii[0] < abs(points)).all()
    assert (abs(points) < radii[1]).all()
    for n in range(9):
        exact = np.diff(np.power(radii, n + 2)) / (n + 2) * outer[-1]
        exact = exact * np.exp(0.5j * n * outer[-1]) * np.sinc(n * outer[-1] / (2 * np.pi))
        assert mesh.area * rule.weights @ points**n == pytest.approx(exact[0], rel=2e-8)


def wild_cell(seed):
    """A star-shaped polygon whose sides bulge and wave as far as they can without a fold."""
    random = np.random.default_rng(seed)
    count = random.integers(3, 9)
    angles = 2 * np.pi * (np.arange(count) + random.uniform(-0.2, 0.2, count)) / count
    corners = random.uniform(0.3, 1, count) * np.exp(1j * angles)
    mesh = polygon_mesh(np.column_stack([corners.real, corners.imag]), [range(count)])
    heights = random.uniform(-0.25, 0.25, (count, 1)) + random.uniform(-0.05, 0.05, (count, 2))
    return straighten_folded_edges(
        mesh.with_curves(Curves(mesh.edges, heights[..., None] * mesh.edge_normals[:, None]))
    )


@settings(max_examples=30)
@given(st.integers(0, 10**6))
def test_the_rule_lies_inside_any_cell_that_is_not_folded(seed):
    mesh = wild_cell(seed)
    rule = cell_rule(mesh, cell_frames(mesh)[0], 8)
    assert rule.weights.sum() == pytest.approx(1, abs=1e-10)
    assert rule.weights @ rule.xi**2 == pytest.approx(0.25, abs=1e-10)
    assert rule.weights.min() > 0
    assert nearest_sides(mesh, rule.x, rule.y, np.zeros(len(rule.x), dtype=int))[0].max() < 1e-12


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("name", MESHES)
def test_moments_and_frames_agree_with_the_rule(name, order):
    space = Space(MESH_KINDS[name](), order)
    assert (space.rule.weights > 0).all()
    found = moments(space, np.ones(len(space.rule.x)), 2 * order)
    np.testing.assert_allclose(space.cells.moments[:, : found.shape[1]], found, atol=1e-8)
    np.testing.assert_allclose(found[:, :6] - [1, 0, 0, 0.25, 0, 0.25], 0, atol=1e-11)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("name", MESHES)
def test_linear_flows_are_in_the_space(name, order):
    space = Space(MESH_KINDS[name](), order)
    mesh, rule = space.mesh, space.rule

    def flow(x, y):
        return 1 + 2 * x - y, 3 * x + y - 2

    velocity = interpolate(space, flow)
    np.testing.assert_allclose(space.divergence_matrix @ velocity, 3 * mesh.areas, rtol=1e-10)
    np.testing.assert_allclose(velocity[space.solenoidal_size :], 0, atol=1e-8)
    outflow = space.edge_fluxes(velocity, mesh.boundary_edges).sum()
    assert outflow == pytest.approx(3 * mesh.area, rel=1e-12)
    polynomials = Momentum(space).polynomials(velocity).velocity
    cells = np.repeat(np.arange(mesh.cells), np.diff(rule.offsets))
    for i, exact in enumerate(flow(rule.x, rule.y)):
        found = evaluate(polynomials[..., i], cells, rule.xi, rule.eta)
        np.testing.assert_allclose(found, exact, atol=1e-6)
    force = np.zeros(space.size)
    Momentum(space).subtract(force, Form(1.0), velocity)
    assert -velocity @ force == pytest.approx(15 * mesh.area, rel=1e-7)


@pytest.mark.parametrize("order", ORDERS)
def test_the_flux_through_a_curved_edge_is_exact(order):
    space = Space(wavy_comb(), order)
    velocity = np.random.default_rng(order).normal(size=space.size)
    mesh, edges = space.mesh, np.arange(len(space.mesh.edges))
    traces = space.nodal(velocity)[space.edge_nodes]
    points, weights = gauss(9)
    fit = np.vander(points, order + 1) @ np.linalg.inv(np.vander(lobatto(order)[0]))
    exact = np.einsum("q,eqi,eqi->e", weights, fit @ traces, mesh.normals_on(edges, points))
    np.testing.assert_allclose(space.edge_fluxes(velocity), exact, atol=1e-12)
    outward = np.where(mesh.edge_corner[mesh.corner_edge] == np.arange(len(mesh.vertices)), 1, -1)
    sums = np.bincount(mesh.corner_cell, outward * exact[mesh.corner_edge])
    np.testing.assert_allclose(space.divergence_matrix @ velocity, sums, atol=1e-12)
    rises = stream_traces(mesh, traces, np.zeros(len(mesh.points)))
    np.testing.assert_allclose(rises[:, -1], exact, atol=1e-12)


@pytest.mark.parametrize("order", ORDERS)
def test_projections_converge_at_the_full_order(order):
    def flow(x, y):
        return np.sin(x + 2 * y), np.cos(x - y)

    errors = []
    for count in (2, 4):
        space = Space(ring(np.linspace(1, 2, count + 1), 8 * count, layers=True), order)
        rule = space.rule
        polynomials = Momentum(space).polynomials(interpolate(space, flow)).velocity
        cells = np.repeat(np.arange(space.mesh.cells), np.diff(rule.offsets))
        error = evaluate(polynomials[..., 0], cells, rule.xi, rule.eta) - flow(rule.x, rule.y)[0]
        errors.append(np.sqrt((rule.weights * space.mesh.areas[cells]) @ error**2))
    assert order_of([2, 1], errors) > order + 0.8


def test_a_thin_curved_cell_at_an_angle_keeps_its_digits():
    space = Space(sector([0.7, 0.705], [0.7, 0.705], (1, 1.000005)), 3)
    uniform = interpolate(space, lambda x, y: (1 + 0 * x, 2 + 0 * y), solenoidal=True)
    expected = np.outer(np.arange(10) == 0, [1, 2])
    np.testing.assert_allclose(
        Momentum(space).polynomials(uniform).velocity[0], expected, atol=1e-8
    )


@pytest.mark.validation
@pytest.mark.parametrize("order", ORDERS)
def test_couette_flow_between_circles_converges_at_the_full_order(order, tmp_path):
    speed = "(4/(x^2 + y^2) - 1)/3"
    errors = []
    for count in (4, 8):
        path = tmp_path / f"ring{count}.nc"
        ugrid.write(ring(np.linspace(1, 2, count + 1), 8 * count), path)
        case = {
            "mesh": {"file": str(path)},
            "fluid": {"viscosity": 1, "equations": "stokes"},
            "solver": {"order": order},
            "exact": {"velocity": [f"-y*{speed}", f"x*{speed}"], "pressure": 0},
        }
        case_file = write_case(path.with_suffix(".toml"), case)
        with nssim.run(case_file, output=tmp_path / f"run{count}") as result:
            names = ("error_velocity_h1", "error_velocity_l2", "error_pressure_l2")
            errors.append([result.history[name].values[-1] for name in names])
    assert (order_of([2, 1], errors) > order + np.array([0, 1, 0]) - 0.2).all()


def test_only_batches_with_a_curved_side_hold_corrections():
    space = Space(ring(np.linspace(1, 2, 6), 8), 3)
    curved = np.diff(space.batches.curved_offsets) > 0
    assert (space.mesh.curved_cells[space.batches.members] == curved[:, None]).all()
    assert curved.sum() == 4


def test_the_stream_function_finds_an_extreme_beyond_the_chord():
    space = Space(ring([0.5, 1], 4), 3)
    mesh, frames = space.mesh, space.cells.frames
    velocity = interpolate(space, lambda x, y: (np.ones_like(x), -np.ones_like(x)))
    stream = StreamFunction(mesh, frames)
    at_vertices = stream.at_vertices(space.edge_fluxes(velocity))
    polynomials = Momentum(space).polynomials(velocity).velocity
    inside = stream_polynomials(mesh, frames, polynomials, at_vertices)
    reach = mesh.points_on(mesh.boundaries["outer"], np.array([0.5])).sum(axis=2).max()
    assert reach == pytest.approx(np.sqrt(2), rel=0.01)
    assert stream.extremes(at_vertices, inside) == pytest.approx((1 - reach, 1 + reach), abs=1e-9)
