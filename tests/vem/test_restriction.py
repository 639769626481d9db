"""Carrying fields to merged cells."""

import numpy as np
import pytest
from curved_meshes import MESH_KINDS
from test_transfer import random_solenoidal, transfer_for

from nssim.vem.restriction import Restriction
from nssim.vem.scalar_space import ScalarSpace

STRAIGHT = ["voronoi", "triangles", "stretched", "comb"]


def both_ways(name, order):
    transfer = transfer_for(name, order, order)
    return transfer, Restriction(transfer.target, transfer.source, transfer.parents)


@pytest.mark.parametrize("order", [2, 4])
@pytest.mark.parametrize("name", MESH_KINDS)
def test_any_solenoidal_field_stays_so(name, order):
    restriction = both_ways(name, order)[1]
    coarse = restriction.target
    merged = restriction.velocity(random_solenoidal(restriction.source))
    assert abs(coarse.divergence_matrix @ merged).max() < 1e-13 * abs(coarse.nodal(merged)).max()
    assert not merged[coarse.solenoidal_size :].any()


@pytest.mark.parametrize("name", STRAIGHT)
def test_a_scalar_keeps_its_content_and_a_coarse_one_comes_back(name):
    transfer, restriction = both_ways(name, 3)
    coarse, fine = ScalarSpace(transfer.source), ScalarSpace(transfer.target)
    random = np.random.default_rng(0)
    rough = random.normal(size=fine.size)
    contents = np.bincount(
        transfer.parents, fine.cell_coefficients(rough)[:, 0] * fine.flow.volumes
    )
    merged = restriction.scalar(fine, coarse, rough)
    np.testing.assert_allclose(
        coarse.cell_coefficients(merged)[:, 0], contents / coarse.flow.volumes, atol=1e-12
    )

    smooth = random.normal(size=coarse.size)
    split = transfer.scalar(coarse, fine, smooth)
    np.testing.assert_allclose(restriction.scalar(fine, coarse, split), smooth, atol=1e-9)
    assert restriction.losses(fine.polynomials(split)[..., None]).sum() < 1e-16


def test_the_loss_is_what_the_norm_lacks_after_merging():
    transfer, restriction = both_ways("voronoi", 3)
    coarse, fine = ScalarSpace(transfer.source), ScalarSpace(transfer.target)
    field = np.random.default_rng(0).normal(size=fine.size)
    merged = restriction.scalar(fine, coarse, field)
    before = (fine.cell_coefficients(field) ** 2).sum(axis=1) @ fine.flow.volumes
    after = (coarse.cell_coefficients(merged) ** 2).sum(axis=1) @ coarse.flow.volumes
    losses = restriction.losses(fine.polynomials(field)[..., None])
    assert losses.sum() == pytest.approx(before - after, rel=1e-9)
