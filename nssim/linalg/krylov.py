"""Arnoldi's process, and a test that rules out eigenvalues with it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from nssim.support.arrays import Bools, Floats

Operator = Callable[[Floats], Floats]

_RISK = 1e-4
"""The chance, at most, that a random start is too poor in an eigenvector to show it."""


def random_vector(size: int, seed: int) -> Floats:
    """A complex vector with no preferred direction."""
    return np.random.default_rng(seed).standard_normal(2 * size).view(np.complex128)


class Ritz(NamedTuple):
    """Approximate eigenpairs.

    Attributes:
        values: (steps,).
        coefficients: (steps, steps) a column of unit length for each, in Arnoldi's basis.
        residuals: (steps,) relative to the values.
    """

    values: Floats
    coefficients: Floats
    residuals: Floats


class ArnoldiProjection(NamedTuple):
    """An operator on `size` unknowns, as the (steps + 1, steps) matrix of Arnoldi's process."""

    hessenberg: Floats
    size: int

    def ritz(self) -> Ritz:
        values, coefficients = np.linalg.eig(self.hessenberg[:-1])
        residuals = np.abs(self.hessenberg[-1, -1] * coefficients[-1])
        sizes = np.maximum(np.abs(values), np.finfo(float).tiny)
        with np.errstate(over="ignore"):
            return Ritz(values, coefficients, residuals / sizes)

    def rules_out(self, values: Floats) -> Bools:
        """Whether each value is no eigenvalue, if the process began with a `random_vector`.

        Basis vector j is p_j(T) times the first. A left eigenvector of unit length, with the
        eigenvalue z, has the component p_j(z) c along it, and the squares of these sum to at most
        one. The start's |c|^2 is hardly ever far below 1 / size, which bounds the sum of
        |p_j(z)|^2. That holds for any operator, normal or not.
        """
        steps = self.hessenberg.shape[1]
        polynomials = np.ones((steps + 1, len(values)), complex)
        with np.errstate(all="ignore"):
            for j, column in enumerate(self.hessenberg.T):
                remainder = values * polynomials[j] - column[: j + 1] @ polynomials[: j + 1]
                polynomials[j + 1] = remainder / column[j + 1]
            return ~((np.abs(polynomials) ** 2).sum(axis=0) <= self.size / _RISK)


class Arnoldi:
    """Builds an orthonormal basis of a Krylov space. The basis is real if `start` is.

    Args:
        limit: the most steps that will be taken.
    """

    def __init__(self, operator: Operator, start: Floats, limit: int) -> None:
        self._operator = operator
        self._limit = min(limit, len(start))
        self._basis = np.empty((self._limit + 1, len(start)), start.dtype)
        self._basis[0] = start / np.linalg.norm(start)
        self._hessenberg = np.zeros((self._limit + 1, self._limit), start.dtype)
        self._steps = 0

    def extend(self, steps: int) -> bool:
        """Take more steps. False if none was left to take."""
        before = self._steps
        while self._steps < min(before + steps, self._limit):
            self._step()
        return self._steps > before

    def _step(self) -> None:
        j = self._steps
        basis = self._basis[: j + 1]
        image = self._operator(basis[j])
        for _ in range(2):  # One pass of Gram-Schmidt leaves round-off that grows with the steps.
            components = (basis @ image.conj()).conj()
            image = image - components @ basis
            self._hessenberg[: j + 1, j] += components
        length = np.linalg.norm(image)
        self._hessenberg[j + 1, j] = length
        self._steps += 1
        if length:
            self._basis[j + 1] = image / length
        else:
            self._limit = self._steps

    @property
    def projection(self) -> ArnoldiProjection:
        return ArnoldiProjection(
            self._hessenberg[: self._steps + 1, : self._steps], self._basis.shape[1]
        )

    def vector(self, coefficients: Floats) -> Floats:
        return coefficients @ self._basis[: self._steps]

    def components(self, vector: Floats) -> Floats:
        return (self._basis[: self._steps] @ vector.conj()).conj()
