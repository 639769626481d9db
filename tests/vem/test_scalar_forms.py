"""A scalar's form on any mesh: constants, conservation, polynomials and energy."""

from copy import copy

import numpy as np
import pytest
from curved_meshes import disc, random_voronoi, ring
from helpers import awkward_polygons, polygon_mesh

from nssim.mesh.refine import refine
from nssim.support.numerics.interval import gauss, lagrange
from nssim.vem.data import interpolate
from nssim.vem.forms import Momentum
from nssim.vem.scalar_forms import NO_ADVECTION, BlockPosition, ScalarForms
from nssim.vem.scalar_space import ScalarSpace
from nssim.vem.space import Space
from nssim.vem.transfer import Transfer

MESHES = {
    "awkward": lambda: polygon_mesh(*awkward_polygons()),
    "voronoi": lambda: random_voronoi(12),
    "disc": lambda: disc(12),
    "ring": lambda: ring(np.array([1.0, 1.3, 2.0]), 8, layers=True),
}


class Setting:
    """A space with a linear velocity that has no divergence, and a random scalar."""

    def __init__(self, mesh, order):
        self.flow = flow = Space(mesh, order)
        self.space = ScalarSpace(flow)
        self.forms = ScalarForms(self.space)
        self.velocity = interpolate(flow, lambda x, y: (1 + x - 2 * y, 3 * x - y), solenoidal=True)
        polynomials = Momentum(flow).polynomials(self.velocity).velocity
        self.advecting = self.forms.advecting_velocity(self.velocity, polynomials)
        self.field = np.random.default_rng(1).normal(size=self.space.size)

    def convection(self, field):
        return self.forms.apply(field, 1e-300, self.advecting).total

    def boundary_flux(self):
        """The advective flux of the scalar out of the domain."""
        flow, edges = self.flow, self.flow.mesh.boundary_edges
        fractions, weights = gauss(12)
        basis = lagrange(flow.order, fractions)
        velocity = basis @ flow.nodal(self.velocity)[flow.edge_nodes[edges]]
        across = np.vecdot(velocity, flow.mesh.normals_on(edges, fractions))
        return (weights * across * (self.space.traces(self.field)[edges] @ basis.T)).sum()


def mean(space, field):
    return np.average(space.cell_coefficients(field)[:, 0], weights=space.flow.volumes)


@pytest.fixture(scope="module", params=[(m, k) for m in MESHES for k in (2, 3, 5)], ids=str)
def setting(request):
    name, order = request.param
    return Setting(MESHES[name](), order)


def form_of_one(setting, diffusivity, advecting=NO_ADVECTION):
    """The form of the constant 1, given so that the kernels cannot subtract it.

    Both `apply` and `fill_matrices` take each cell's first coefficient off the field, after which
    any form would vanish on `space.one`. So the constant takes the place of a basis polynomial of
    degree k, which the projected gradient does not use, and the first coefficient stays 0.
    Doing so for two of them in turn leaves no polynomial out of the test functions.
    """
    totals = []
    for mode in (-1, -2):
        flow = copy(setting.flow)
        basis = flow.batches.orthonormal.copy()
        basis[:, mode] = basis[:, 0]
        flow.batches = flow.batches._replace(orthonormal=basis)
        space = ScalarSpace(flow)
        one = np.zeros(space.size)
        space.nodal(one)[:] = space.cell_coefficients(one)[:, mode] = 1.0
        totals.append(ScalarForms(space).apply(one, diffusivity, advecting).total)
    return np.array(totals)


def test_a_constant_is_not_diffused(setting):
    assert np.abs(form_of_one(setting, 1.0)).max() < 1e-9


def test_a_constant_is_not_advected(setting):
    assert np.abs(form_of_one(setting, 1e-300, setting.advecting)).max() < 1e-9


def test_the_constant_of_these_tests_reaches_the_form(setting):
    """With div u = 1, the form gives (div u, q) / 2, which is half the volume for q = 1."""
    flow = setting.flow
    velocity = interpolate(flow, lambda x, y: (x, 0 * y))
    advecting = setting.forms.advecting_velocity(
        velocity, Momentum(flow).polynomials(velocity).velocity
    )
    for total in form_of_one(setting, 1e-300, advecting):
        assert setting.space.cell_coefficients(total)[:, 0] == pytest.approx(
            flow.volumes / 2, rel=1e-9
        )


def test_a_large_constant_leaves_no_round_off(setting):
    assert not setting.forms.apply(300 * setting.space.one, 1.0, setting.advecting).total.any()


def test_convection_adds_up_to_the_flux_through_the_boundary(setting):
    total = setting.space.one @ setting.convection(setting.field)
    assert total == pytest.approx(setting.boundary_flux(), abs=1e-9)


def test_convection_makes_no_variance_inside(setting):
    setting.field[setting.flow.edge_nodes[setting.flow.mesh.boundary_edges]] = 0.0
    setting.field[: setting.space.node_count] *= 3
    assert setting.field @ setting.convection(setting.field) > 0


def test_the_forms_are_exact_for_a_linear_scalar(setting):
    space = setting.space
    field = space.interpolate(lambda x, y: 2 * x - y)
    rate = space.interpolate(lambda x, y: 2 * (1 + x - 2 * y) - (3 * x - y))
    left = setting.forms.apply(field, 0.7, setting.advecting, -rate).total
    left[setting.flow.edge_nodes[space.mesh.boundary_edges]] = 0.0
    assert np.abs(left).max() < 1e-9


def test_the_matrices_are_those_of_the_form(setting):
    space = setting.space
    widths = np.diff(space.dof_offsets)
    offsets = np.cumsum([0, *widths**2])
    entries = np.zeros(offsets[-1])
    place = BlockPosition(widths, offsets, 0 * widths)
    setting.forms.fill_matrices(entries, place, 3.0, 0.2, setting.advecting)
    product = np.zeros(space.size)
    blocks = np.split(entries, offsets[1:-1])
    for dofs, block in zip(np.split(space.dofs, space.dof_offsets[1:-1]), blocks, strict=True):
        product[dofs] += block.reshape(len(dofs), -1) @ setting.field[dofs]
    applied = setting.forms.apply(setting.field, 0.2, setting.advecting, 3.0 * setting.field).total
    assert product == pytest.approx(applied, abs=1e-10 * np.abs(applied).max())


@pytest.mark.parametrize("order", [3, 4])
def test_a_refined_mesh_keeps_every_polynomial(order):
    coarse = Setting(random_voronoi(12), 3)
    mesh, parents = refine(coarse.flow.mesh, np.arange(12) % 2 == 0)
    fine = ScalarSpace(Space(mesh, order))
    moved = Transfer(coarse.flow, fine.flow, parents).scalar(coarse.space, fine, coarse.field)
    assert mean(fine, moved) == pytest.approx(mean(coarse.space, coarse.field), abs=1e-12)
    before = coarse.flow.mesh.areas @ (coarse.space.cell_coefficients(coarse.field) ** 2).sum(
        axis=1
    )
    assert mesh.areas @ (fine.cell_coefficients(moved) ** 2).sum(axis=1) == pytest.approx(
        before, rel=1e-10
    )
