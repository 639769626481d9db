"""The compiled kernels against plain NumPy statements of the same formulas."""

import numpy as np
import pytest
import shapely
from helpers import awkward_polygons, cell_sum, polygon_mesh
from hypothesis import given, settings
from hypothesis import strategies as st

from nssim.mesh.generate import structured
from nssim.support.numerics.interval import gauss, lagrange
from nssim.support.system.threads import using_threads
from nssim.vem.data import interpolate
from nssim.vem.forms import EMPTY_VECTOR, Form, Momentum
from nssim.vem.polynomials import exponents
from nssim.vem.quadrature import cell_rule
from nssim.vem.space import Space

ORDERS = [2, 3, 4, 5]


class Cell:
    """One cell's functions as values at quadrature points, a column for each global unknown."""

    def __init__(self, space, cell):
        cells, mesh, order = space.cells, space.mesh, space.order
        self.space, self.cell, self.frame = space, cell, cells.frames[cell]
        rule = cell_rule(mesh, cells.frames, 3 * order)
        in_cell = slice(*rule.offsets[cell : cell + 2])
        self.points = np.column_stack([rule.x[in_cell], rule.y[in_cell]])
        self.weights = rule.weights[in_cell] * mesh.areas[cell]
        first, last = cells.dof_offsets[cell : cell + 2]
        self.gather = np.eye(space.size)[cells.dofs[first:last]]
        size = len(exponents(order))
        first, last = space.batches.dof_offsets[space.batch_of[cell] :][:2]
        self.l2, self.elliptic = (
            flat[2 * size * first : 2 * size * last, space.lane_of[cell]].reshape(2, size, -1)
            @ self.gather
            for flat in (space.batches.l2_projection, space.batches.elliptic_projection)
        )
        self.values = self.basis(self.points, order) @ self.l2

    def basis(self, points, degree):
        local = (points - self.space.mesh.centroids[self.cell]) @ self.frame.T
        return np.prod(local[:, None] ** exponents(degree), axis=2)

    def slopes(self, points, degree):
        """The derivatives of `basis` by the complex step, which is exact for polynomials."""
        return np.array(
            [self.basis(points + 1e-30j * along, degree).imag / 1e-30 for along in np.eye(2)]
        )

    def gradient(self):
        """[i, j] the L2 projection of dv_i/dx_j onto P(k-1), by parts, with Gauss on the sides."""
        space, mesh, degree = self.space, self.space.mesh, self.space.order - 1
        moments = -np.einsum(
            "q,jqm,iqn->ijmn", self.weights, self.slopes(self.points, degree), self.values
        )
        fractions, weights = gauss(8)
        for corner in range(*mesh.offsets[self.cell : self.cell + 2]):
            edge = mesh.corner_edge[corner]
            start, end = mesh.points[mesh.edges[edge]]
            normal = mesh.edge_normals[edge] * (1 if mesh.edge_corner[edge] == corner else -1)
            tests = (
                self.basis(start + fractions[:, None] * (end - start), degree).T * weights
            ) @ lagrange(space.order, fractions)
            for i, j in np.ndindex(2, 2):
                moments[i, j][:, 2 * space.edge_nodes[edge] + i] += normal[j] * tests
        basis = self.basis(self.points, degree)
        return basis @ np.linalg.solve((basis.T * self.weights) @ basis, moments)


def awkward_space(order):
    return Space(polygon_mesh(*awkward_polygons()), order, elliptic=True)


def apply_form(space, form, velocity, history=EMPTY_VECTOR):
    out = np.zeros(space.size)
    Momentum(space).subtract(out, form, velocity)
    if len(history):
        out -= Momentum(space).observe(form._replace(mass=1.0), history).inertia
    return -out


def matrix(space, form, about=EMPTY_VECTOR, **options):
    return cell_sum(Momentum(space), form, about, **options).toarray()


@st.composite
def star_polygons(draw):
    """A mesh of one star-shaped cell, stretched by up to 100, turned, scaled and moved."""
    count = draw(st.integers(3, 11))
    jitter = np.array(draw(st.lists(st.floats(-0.2, 0.2), min_size=count, max_size=count)))
    radii = np.array(draw(st.lists(st.floats(0.3, 1), min_size=count, max_size=count)))
    corners = radii * np.exp(2j * np.pi * (np.arange(count) + jitter) / count)
    corners = (corners.real + 1j * corners.imag / draw(st.floats(1, 100))) * np.exp(
        1j * draw(st.floats(0, 7))
    )
    corners = (corners + draw(st.floats(-5, 5))) * 10.0 ** draw(st.integers(-5, 5))
    return polygon_mesh(np.column_stack([corners.real, corners.imag]), [list(range(count))])


@settings(max_examples=60)
@given(star_polygons(), st.sampled_from(ORDERS), st.integers(0, 99))
def test_projections_reproduce_polynomials(mesh, order, seed):
    space = Space(mesh, order, elliptic=True)
    cell = Cell(space, 0)
    coefficients = np.random.default_rng(seed).normal(size=(2, len(exponents(order))))
    field = interpolate(
        space, lambda x, y: coefficients @ cell.basis(np.column_stack([x, y]), order).T
    )
    aspect = np.linalg.cond(space.cells.frames[0])  # Round-off grows with it.
    np.testing.assert_allclose(cell.l2 @ field, coefficients, atol=1e-9 * aspect)
    np.testing.assert_allclose(cell.elliptic @ field, coefficients, atol=1e-8 * aspect)
    slopes = cell.slopes(cell.points, order) @ coefficients.T
    energy = np.einsum("q,jqi->", cell.weights, slopes**2)
    assert field @ apply_form(space, Form(1.0), field) == pytest.approx(energy, rel=1e-8)
    squares = np.einsum("q,iq->", cell.weights, (cell.values @ field) ** 2)
    assert field @ apply_form(space, Form(0.0, 1.0), field) == pytest.approx(squares, rel=1e-8)


def test_quadrature_lies_inside_cells_and_integrates_monomials():
    space = awkward_space(3)
    mesh, rule = space.mesh, space.rule
    assert (rule.weights > 0).all()
    for cell in range(mesh.cells):
        in_cell = slice(*rule.offsets[cell : cell + 2])
        outline = shapely.Polygon(mesh.points[mesh.vertices[slice(*mesh.offsets[cell : cell + 2])]])
        assert shapely.contains_xy(outline, rule.x[in_cell], rule.y[in_cell]).all()
        moments = [
            rule.weights[in_cell] @ (rule.xi[in_cell] ** a * rule.eta[in_cell] ** b)
            for a, b in exponents(8)
        ]
        np.testing.assert_allclose(space.cells.moments[cell], moments, atol=1e-13)
    weights = rule.weights * np.repeat(mesh.areas, np.diff(rule.offsets))
    assert weights @ (rule.x**5 * rule.y**3) == pytest.approx(1 / 24, rel=1e-13)


@pytest.mark.parametrize("order", ORDERS)
@pytest.mark.parametrize("convection", ["convective", "skew"])
def test_convection_and_its_linearisations(order, convection):
    space = awkward_space(order)
    velocity = np.random.default_rng(order).normal(size=space.size)
    oseen, reaction = np.zeros((2, space.size, space.size))
    for cell in (Cell(space, number) for number in range(space.mesh.cells)):
        values, gradient, weights = cell.values, cell.gradient(), cell.weights
        advected = np.einsum("ijqn,jq->iqn", gradient, values @ velocity)
        cell_oseen = np.einsum("iqm,iqn->mn", values * weights[:, None], advected)
        cell_reaction = np.einsum(
            "iqm,iqn->mn",
            values * weights[:, None],
            np.einsum("ijq,jqn->iqn", gradient @ velocity, values),
        )
        if convection == "skew":
            reverse = np.einsum(
                "jqm,jqn->mn",
                np.einsum("ijqm,iq->jqm", gradient, weights * (values @ velocity)),
                values,
            )
            cell_oseen, cell_reaction = (
                (cell_oseen - cell_oseen.T) / 2,
                (cell_reaction - reverse) / 2,
            )
        oseen += cell_oseen
        reaction += cell_reaction
    form, scale = Form(0.0, 0.0, convection), 1e-10 * np.abs(oseen).max()
    np.testing.assert_allclose(apply_form(space, form, velocity), oseen @ velocity, atol=10 * scale)
    np.testing.assert_allclose(matrix(space, form, about=velocity), oseen, atol=scale)
    np.testing.assert_allclose(
        matrix(space, form, about=velocity, newton=True), oseen + reaction, atol=scale
    )


@pytest.mark.parametrize("order", ORDERS)
def test_linear_forms_agree_with_their_matrices(order):
    space = awkward_space(order)
    velocity, history = np.random.default_rng(order).normal(size=(2, space.size))
    stiffness, mass = matrix(space, Form(1.0)), matrix(space, Form(0.0, 1.0))
    expected = 0.3 * stiffness @ velocity + mass @ (7 * velocity - history)
    np.testing.assert_allclose(
        apply_form(space, Form(0.3, 7.0), velocity, history),
        expected,
        atol=1e-11 * abs(expected).max(),
    )
    assert np.linalg.eigvalsh(mass).min() > 1e-9
    assert (np.linalg.eigvalsh(stiffness) < 1e-8).sum() == 2  # the two uniform flows
    whole = 0.3 * stiffness + 7 * mass
    np.testing.assert_allclose(matrix(space, Form(0.3, 7.0)), whole, atol=1e-12 * whole.max())
    np.testing.assert_allclose(Momentum(space).stiffness_diagonal, stiffness.diagonal())


@pytest.mark.parametrize("order", ORDERS)
def test_damping_and_its_linearisations(order):
    space = awkward_space(order)
    velocity, change = np.random.default_rng(order).normal(size=(2, space.size))
    plain = Form(0.05, 0.0, "convective")
    damped = plain._replace(damping=0.3, damping_offset=2.0)
    expected = np.zeros((space.size, space.size))
    for cell in (Cell(space, number) for number in range(space.mesh.cells)):
        count = order * space.mesh.sides[cell.cell]
        values = cell.gather[: 2 * count]
        points = space.node_points[values[:count].argmax(axis=1) // 2]
        hidden = values - np.concatenate(cell.basis(points, order) @ cell.l2)
        speed = np.sqrt(((values @ velocity) ** 2).sum() / count)
        weight = 0.3 * speed * np.sqrt(space.mesh.areas[cell.cell]) - 2.0 * 0.05
        expected += max(weight, 0) * hidden.T @ hidden
    assert expected.any()
    added = matrix(space, damped, velocity) - matrix(space, plain, velocity)
    np.testing.assert_allclose(added, expected, atol=1e-9 * np.abs(expected).max())
    added = apply_form(space, damped, velocity) - apply_form(space, plain, velocity)
    np.testing.assert_allclose(added, expected @ velocity, atol=1e-8 * np.abs(expected).max())
    ahead, behind = (apply_form(space, damped, velocity + step * change) for step in (1e-5, -1e-5))
    slope = matrix(space, damped, velocity, newton=True) @ change
    np.testing.assert_allclose(slope, (ahead - behind) / 2e-5, atol=1e-8 * np.abs(slope).max())


@pytest.mark.parametrize("order", ORDERS)
def test_polynomials_and_divergence_of_any_field(order):
    space = awkward_space(order)
    velocity = np.random.default_rng(order).normal(size=space.size)
    found, divergence = Momentum(space).polynomials(velocity), 0.0
    for number in range(space.mesh.cells):
        cell = Cell(space, number)
        gradient, mean = cell.gradient() @ velocity, cell.weights / cell.weights.sum()
        vorticity = gradient[1, 0] - gradient[0, 1]
        np.testing.assert_allclose(
            cell.basis(cell.points, order - 1) @ found.vorticity[number], vorticity, atol=1e-7
        )
        np.testing.assert_allclose(found.velocity[number].T, cell.l2 @ velocity, atol=1e-10)
        expected = [mean @ ((cell.values @ velocity) ** 2).sum(axis=0), mean @ vorticity**2]
        squares = found.speed_squared[number], found.vorticity_squared[number]
        np.testing.assert_allclose(squares, expected, rtol=1e-9)
        divergence += cell.weights @ (gradient[0, 0] + gradient[1, 1]) ** 2
    assert space.divergence_norm(velocity) == pytest.approx(np.sqrt(divergence), rel=1e-9)


def test_results_do_not_depend_on_the_number_of_threads():
    mesh, results = structured((0, 1, 0, 1), (30, 30), triangles=True, stretch=0.5), []
    for threads in (1, 3):
        with using_threads(threads):
            space = Space(mesh, 3)
            velocity, form = np.sin(np.arange(space.size)), Form(0.1, 2.0, "convective")
            newton = cell_sum(Momentum(space), form, velocity, newton=True)
            results.append([apply_form(space, form, velocity), newton.data])
    for one, other in zip(*results, strict=True):
        assert one.tobytes() == other.tobytes()


def test_a_cell_does_not_depend_on_the_others_of_its_batch():
    points, cells = awkward_polygons()
    together = Space(polygon_mesh(points, cells), 4)
    assert together.batches.filled.max() > 1
    for cell, ring in enumerate(cells):
        alone = Space(polygon_mesh([points[node] for node in ring], [range(len(ring))]), 4)
        first, last = together.batches.stiffness_offsets[together.batch_of[cell] :][:2]
        assert (
            together.batches.stiffness[first:last, together.lane_of[cell]]
            == alone.batches.stiffness[:, 0]
        ).all()
