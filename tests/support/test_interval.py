"""Quadrature on the interval."""

import numpy as np
import pytest
from numpy.polynomial import Legendre

from nssim.support.numerics.interval import lobatto


@pytest.mark.parametrize("order", range(1, 7))
def test_lobatto_points_are_real_whatever_type_numpy_gives_to_roots(monkeypatch, order):
    roots = Legendre.roots
    monkeypatch.setattr(Legendre, "roots", lambda self: roots(self).astype(complex))  # As 2.5.
    points, weights = lobatto.__wrapped__(order)
    assert points.dtype == weights.dtype == np.float64
    degrees = np.arange(2 * order)
    np.testing.assert_allclose(weights @ points[:, None] ** degrees, 1 / (degrees + 1), rtol=1e-13)
