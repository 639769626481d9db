"""Arnoldi's process and ARPACK, on matrices with known eigenvalues."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from nssim.linalg.eigenvalues import largest_eigenpairs
from nssim.linalg.krylov import Arnoldi, random_vector


def far_from_normal(values, seed):
    random = np.random.default_rng(seed)
    size = len(values)
    vectors = np.eye(size) + 0.8 * random.standard_normal((size, size)) / np.sqrt(size)
    return vectors @ np.diag(values) @ np.linalg.inv(vectors)


@pytest.mark.parametrize("real", [True, False])
def test_each_eigenvalue_comes_as_often_as_it_occurs(real):
    # A diagonal operator has no round-off that could bring a twin by itself.
    values = np.concatenate([[3, 2, 2, 2, 1.5, 1.5], np.linspace(0, 1, 300)])
    values = values if real else values * np.exp(0.3j)
    found, vectors = largest_eigenpairs(
        lambda x: values * x, len(values), 6, real=real, restarts=50
    )
    assert found == pytest.approx(values[:6], rel=1e-9)
    assert np.linalg.matrix_rank(vectors, 1e-4) == 6
    assert np.abs(values[:, None] * vectors - found * vectors).max() < 1e-8


def test_a_close_neighbour_comes_with_its_own_eigenvector():
    values = np.concatenate([[2, 2 - 1e-5], np.linspace(0, 0.5, 100)])
    matrix = far_from_normal(values, 0)
    found, vectors = largest_eigenpairs(
        matrix.dot, len(values), 1, real=True, restarts=50, above=1.0
    )
    assert found == pytest.approx(values[:2], abs=1e-8)
    assert np.abs(matrix @ vectors - found * vectors).max() < 1e-8


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.integers(2, 25))
def test_no_eigenvalue_is_ever_ruled_out(seed, steps):
    random = np.random.default_rng(seed)
    values = np.sqrt(random.random(60)) * np.exp(2j * np.pi * random.random(60))
    arnoldi = Arnoldi(far_from_normal(values, seed).dot, random_vector(60, seed), steps)
    arnoldi.extend(steps)
    assert not arnoldi.projection.rules_out(values).any()
    if steps >= 15:
        assert arnoldi.projection.rules_out(2 * np.exp(1j * np.arange(7))).all()
