"""Carrying fields between nested meshes and between orders."""

import numpy as np
import pytest
from curved_meshes import MESH_KINDS, ring
from helpers import order_of

from nssim.mesh.refine import refine
from nssim.support.numerics.interval import lobatto
from nssim.vem.data import interpolate
from nssim.vem.polynomials import dimension, evaluate
from nssim.vem.sampling import Locator
from nssim.vem.space import Space
from nssim.vem.transfer import Transfer


def transfer_for(name, order, new_order, rounds=2):
    """A transfer to a random refinement, from a mesh that has hanging nodes already."""
    random = np.random.default_rng(order)
    mesh = fine = refine(MESH_KINDS[name](), [0, 3]).mesh
    parents = np.arange(mesh.cells)
    for _ in range(rounds):
        fine, origins = refine(fine, random.integers(fine.cells, size=8))
        parents = parents[origins]
    return Transfer(Space(mesh, order), Space(fine, new_order), parents if rounds else None)


def random_solenoidal(space):
    velocity = np.random.default_rng(1).normal(size=space.size)
    velocity[space.solenoidal_size :] = 0
    outflow = np.array([row @ space.divergence_matrix for row in np.eye(space.mesh.cells)])
    for _ in range(2):
        velocity -= outflow.T @ np.linalg.solve(outflow @ outflow.T, outflow @ velocity)
    return velocity


def across_parents(transfer, fluxes):
    """The matrix of the fluxes between the source's cells; the last column is the boundary."""
    mesh, count = transfer.target.mesh, transfer.source.mesh.cells
    beside = np.full((len(mesh.edges), 2), count)
    backward = mesh.edge_corner[mesh.corner_edge] != np.arange(len(mesh.vertices))
    beside[mesh.corner_edge, backward.astype(int)] = transfer.parents[mesh.corner_cell]
    matrix = np.zeros((count + 1, count + 1))
    np.add.at(matrix, tuple(beside.T), fluxes)
    return matrix - matrix.T


@pytest.mark.parametrize(
    ("order", "new_order", "rounds"),
    [
        (2, 3, 2),
        (4, 3, 0),
        *(
            pytest.param(*row, marks=pytest.mark.validation)
            for row in [(3, 5, 1), (5, 2, 1), (2, 4, 0)]
        ),
    ],
)
@pytest.mark.parametrize("name", MESH_KINDS)
def test_any_solenoidal_field_stays_so_and_keeps_its_fluxes(name, order, new_order, rounds):
    transfer = transfer_for(name, order, new_order, rounds)
    source, target = transfer.source, transfer.target
    velocity = random_solenoidal(source)
    moved = transfer.velocity(velocity)
    assert abs(target.divergence_matrix @ moved).max() < 1e-14 * abs(target.nodal(moved)).max()
    assert not moved[target.solenoidal_size :].any()
    np.testing.assert_allclose(
        across_parents(transfer, target.edge_fluxes(moved)),
        across_parents(Transfer(source, source), source.edge_fluxes(velocity)),
        atol=1e-14,
    )


@pytest.mark.parametrize(("order", "new_order"), [(2, 2), (3, 4), (5, 5), (5, 3)])
@pytest.mark.parametrize("name", ["voronoi", "triangles", "stretched", "comb"])
def test_polynomial_flows_are_reproduced(name, order, new_order):
    def flow(x, y):
        one, other = (x + 2 * y - 1) ** degree, (x - y / 3) ** degree
        return 2 * one - other / 3 + y, 1 - one - other

    degree = min(order, new_order)
    transfer = transfer_for(name, order, new_order)
    moved = transfer.velocity(interpolate(transfer.source, flow, solenoidal=True))
    exact = interpolate(transfer.target, flow, solenoidal=True)
    np.testing.assert_allclose(moved, exact, atol=1e-8)


def test_a_uniform_flow_stays_uniform_in_thin_curved_cells():
    transfer = transfer_for("layers", 2, 3)
    uniform = interpolate(transfer.source, lambda x, y: (1 + 0 * x, 2 + 0 * y), solenoidal=True)
    moved = transfer.target.nodal(transfer.velocity(uniform))
    np.testing.assert_allclose(moved - [1, 2], 0, atol=1e-10)


def test_traces_on_old_edges_are_kept():
    transfer = transfer_for("voronoi", 3, 4)
    source, target = transfer.source, transfer.target
    velocity = random_solenoidal(source)
    edges = np.arange(len(source.mesh.edges))
    x, y = source.mesh.points_on(edges, lobatto(3)[0]).reshape(-1, 2).T.copy()
    traces = target.nodal(transfer.velocity(velocity))[target.edge_nodes]
    located = Locator(target.mesh, target.cells.frames).locate(x, y)
    for i in range(2):
        found = located.scalar(np.zeros((target.mesh.cells, 1)), traces[..., i])
        kept = source.nodal(velocity)[source.edge_nodes, i].ravel()
        np.testing.assert_allclose(found, kept, atol=1e-10)


def test_the_same_space_gets_the_same_vector():
    space = Space(MESH_KINDS["wavy_comb"](), 4)
    velocity = random_solenoidal(space)
    np.testing.assert_allclose(Transfer(space, space).velocity(velocity), velocity, atol=1e-9)


@pytest.mark.validation
@pytest.mark.parametrize("order", [2, 4])
def test_a_smooth_flow_on_curved_cells_keeps_its_order(order):
    def vortex(x, y):
        return -y / (x * x + y * y), x / (x * x + y * y)

    errors = []
    for count in (4, 8):
        mesh = ring(np.linspace(1, 2, count + 1), 8 * count)
        fine, parents = refine(mesh, np.arange(0, mesh.cells, 3))
        source, target = Space(mesh, order), Space(fine, order + 1)
        moved = Transfer(source, target, parents).velocity(interpolate(source, vortex))
        errors.append(abs(target.nodal(moved - interpolate(target, vortex))).max())
    assert order_of([2, 1], errors) > order + 0.5


@pytest.mark.parametrize("degree", [0, 1, 6])
def test_piecewise_polynomials_keep_their_values(degree):
    transfer = transfer_for("disc", 2, 3)
    source, rule = transfer.source, transfer.target.rule
    old = np.random.default_rng(0).normal(size=(source.mesh.cells, dimension(degree), 2))
    new = transfer.polynomials(old)
    assert new.shape[1:] == (dimension(degree), 2)
    cells = np.repeat(np.arange(len(new)), np.diff(rule.offsets))
    parents = transfer.parents[cells]
    offsets = np.column_stack([rule.x, rule.y]) - source.mesh.centroids[parents]
    xi, eta = np.einsum("pij,pj->ip", source.cells.frames[parents], offsets).copy()
    np.testing.assert_allclose(
        evaluate(new[..., 1], cells, rule.xi, rule.eta),
        evaluate(old[..., 1], parents, xi, eta),
        atol=1e-11,
    )


def test_pressure_means():
    transfer = transfer_for("comb", 3, 2)
    source, fine = transfer.source, transfer.target.mesh
    count = source.mesh.cells
    pressure = np.random.default_rng(0).normal(size=source.modes * count)
    means = transfer.pressure(pressure)
    found = np.bincount(transfer.parents, means * fine.areas) / source.mesh.areas
    np.testing.assert_allclose(found, pressure[:count], atol=1e-12)
    assert len(np.unique(means)) == fine.cells
    assert (transfer.pressure(pressure[:count]) == pressure[transfer.parents]).all()
