"""Products, scales and backward errors of a matrix of blocks."""

import numpy as np
import pytest
from saddle_points import assembled, flow, grid, pinned, random_blocks, rescaled

from nssim.linalg.backward_errors import backward_error
from nssim.linalg.blocks import multiply
from nssim.linalg.scaling import scales_of


def cavity(**options):
    layout, entries = flow(grid(5, 4), wind=(8.0, 3.0), **options)
    return layout, pinned(layout, entries, 0), np.random.default_rng(0).normal(size=layout.size)


@pytest.mark.parametrize("seed", range(5))
def test_products_are_those_of_the_assembled_matrix(seed):
    layout, entries = random_blocks(12, 20, seed)
    x = np.random.default_rng(seed).normal(size=layout.size)
    matrix = assembled(layout, entries)
    assert multiply(layout, entries, x) == pytest.approx(matrix @ x)
    assert multiply(layout, entries, x, transposed=True) == pytest.approx(matrix.T @ x)
    assert multiply(layout, (1 + 2j) * entries, 1j * x) == pytest.approx((1j - 2) * (matrix @ x))


@pytest.mark.parametrize("viscosity", [1.0, 1e12])
def test_scales_are_powers_of_two_that_bring_each_row_and_column_near_one(viscosity):
    layout, entries = flow(grid(5, 4, 1e-3, 1e-6), viscosity=viscosity)
    scales = scales_of(layout, entries)
    assert (np.frexp(scales)[0] == 0.5).all()
    scaled = np.abs(assembled(layout, rescaled(layout, entries, *scales)).toarray())
    largest = np.append(scaled.max(axis=0), scaled.max(axis=1))
    assert largest.min() > 1 / 32
    assert largest.max() <= 1


def test_the_backward_error_is_oettli_and_pragers_in_any_units():
    layout, entries, x = cavity()
    right = multiply(layout, entries, x) + 1e-5 * np.cos(np.arange(layout.size))
    sizes = assembled(layout, np.abs(entries)) @ np.abs(x) + np.abs(right)
    expected = np.max(1e-5 * np.abs(np.cos(np.arange(layout.size))) / sizes)
    assert backward_error(layout, entries, x, right) == pytest.approx(expected)
    rows, columns = 10 ** np.random.default_rng(1).uniform(-9, 9, (2, layout.size))
    changed = rescaled(layout, entries, rows, columns)
    assert backward_error(layout, changed, x / columns, rows * right) == pytest.approx(expected)


def test_round_off_in_a_fluid_at_rest_is_no_error():
    layout, entries, x = cavity()
    right = multiply(layout, entries, np.where(layout.is_pressure, x, 0.0))
    noisy = np.where(layout.is_pressure, x, 1e-17 * x)
    assert backward_error(layout, entries, noisy, right) < 1e-9


def test_a_large_pressure_does_not_hide_a_loss_of_mass():
    layout, entries, x = cavity()
    x[layout.is_pressure] *= 1e8
    right = multiply(layout, entries, x)
    x[~layout.is_pressure] *= 1.5
    assert backward_error(layout, entries, x, right) > 1e-3


def test_nothing_solves_a_system_that_is_not_finite():
    layout, entries, x = cavity()
    assert backward_error(layout, entries, 0 * x, 0 * x) == 0
    assert backward_error(layout, entries, 0 * x, x) == 1
    assert backward_error(layout, entries, np.nan * x, x) == np.inf
    assert backward_error(layout, np.nan * entries, x, x) == np.inf
