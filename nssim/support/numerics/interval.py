"""Quadrature and interpolation on the interval [0, 1]."""

from functools import cache

import numpy as np
from numpy.polynomial import legendre

from nssim.support.arrays import Floats


@cache
def gauss(count: int) -> tuple[Floats, Floats]:
    """Points and weights on [0, 1], exact up to degree 2 count - 1."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


@cache
def lobatto(order: int) -> tuple[Floats, Floats]:
    """The order + 1 Gauss-Lobatto points and weights on [0, 1], exact up to degree 2 order - 1."""
    polynomial = legendre.Legendre.basis(order)
    inner = np.sort(polynomial.deriv().roots().real)  # From NumPy 2.5 their type is complex.
    points = np.concatenate([[-1.0], inner, [1.0]])
    points = (points - points[::-1]) / 2
    return (points + 1) / 2, 1 / (order * (order + 1) * polynomial(points) ** 2)


def lagrange(order: int, points: Floats) -> Floats:
    """(points, order + 1) values of the Lagrange polynomials of the Gauss-Lobatto points."""
    nodes = lobatto(order)[0]
    values = np.ones((order + 1, len(points)))
    for other, node in enumerate(nodes):
        offsets = points - node
        values[:other] *= offsets / (nodes[:other, None] - node)
        values[other + 1 :] *= offsets / (nodes[other + 1 :, None] - node)
    return np.ascontiguousarray(values.T)


def lagrange_slopes(order: int, points: Floats) -> Floats:
    """(points, order + 1) derivatives of the Lagrange polynomials of the Gauss-Lobatto points."""
    return lagrange(order, points) @ _differentiation(order)


@cache
def _differentiation(order: int) -> Floats:
    """The matrix from a polynomial's values at the Gauss-Lobatto points to its slopes there."""
    nodes = lobatto(order)[0]
    gaps = nodes[:, None] - nodes + np.eye(order + 1)
    products = gaps.prod(axis=1)
    matrix = products[:, None] / (products * gaps)
    return matrix - np.diag(matrix.sum(axis=1))
