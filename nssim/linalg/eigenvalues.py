"""The largest eigenvalues of an operator by ARPACK, each as often as it occurs.

ARPACK builds on one vector, and so sees one direction in the plane of a double eigenvalue. A second
process, from another start and without the eigenvectors found, brings the other or rules it out.
"""

import numpy as np
from scipy.sparse.linalg import ArpackError, LinearOperator, eigs

from nssim.linalg.krylov import Arnoldi, Operator, random_vector
from nssim.support.arrays import Floats

_TOLERANCE = 1e-10
"""The largest residual, relative to the eigenvalue."""
_EQUAL = 1e-7
"""Eigenvalues that differ by less than this share count as one."""
_CANDIDATE_RESIDUAL = 1e-3
"""The residual below which a Ritz value is worth following up."""
_CONVERGED_RESIDUAL = 1e-8
"""A Ritz value with a larger residual may be spurious, as for an operator far from normal."""
_MOST_STEPS = 80
_STEPS_BETWEEN_CHECKS = 4


class NoEigenvalues(ArithmeticError):
    """ARPACK has not converged."""


def _arpack(operator: Operator, start: Floats, count: int, restarts: int) -> tuple[Floats, Floats]:
    size = len(start)
    matrix = LinearOperator((size, size), lambda x: operator(x.ravel()), dtype=start.dtype)
    basis_size = min(size, 12 + max(2 * count, min(4 * count, 40)))
    try:
        return eigs(matrix, count, v0=start, ncv=basis_size, maxiter=restarts, tol=_TOLERANCE)
    except ArpackError:
        raise NoEigenvalues from None


class _DeflatedOperator:
    """An operator without the invariant subspace of some of its eigenvectors."""

    def __init__(self, operator: Operator, values: Floats, vectors: Floats) -> None:
        self._operator = operator
        self._values = values
        self._vectors = vectors
        self._basis, self._triangle = np.linalg.qr(vectors)

    def _components(self, vector: Floats) -> Floats:
        return (vector.conj() @ self._basis).conj()

    def __call__(self, vector: Floats) -> Floats:
        image = self._operator(vector - self._basis @ self._components(vector))
        return image - self._basis @ self._components(image)

    def full_eigenvector(self, value: complex, vector: Floats) -> Floats:
        """Turn an eigenvector of the deflated operator into one of the whole operator."""
        coupling = np.linalg.solve(self._triangle, self._components(self._operator(vector)))
        gaps = value - self._values
        distinct = np.abs(gaps) > _EQUAL * abs(value)
        whole = vector + self._vectors[:, distinct] @ (coupling[distinct] / gaps[distinct])
        return whole / np.linalg.norm(whole)


def _missed_eigenvector(
    deflated: _DeflatedOperator, start: Floats, suspects: Floats, least: float
) -> Floats | None:
    """A rough eigenvector whose value exceeds `least`, or None if `suspects` are ruled out."""
    arnoldi = Arnoldi(deflated, start, _MOST_STEPS)
    candidate = None
    while (len(suspects) or candidate is not None) and arnoldi.extend(_STEPS_BETWEEN_CHECKS):
        ritz = arnoldi.projection.ritz()
        best = np.abs(ritz.values).argmax()
        is_candidate = abs(ritz.values[best]) > least and ritz.residuals[best] < _CANDIDATE_RESIDUAL
        candidate = ritz.coefficients[:, best] if is_candidate else None
        if is_candidate and ritz.residuals[best] < _CONVERGED_RESIDUAL:
            break
        suspects = suspects[~arnoldi.projection.rules_out(suspects)]
    return None if candidate is None else arnoldi.vector(candidate)


def largest_eigenpairs(
    operator: Operator, size: int, count: int, *, real: bool, restarts: int, above: float = np.inf
) -> tuple[Floats, Floats]:
    """The `count` eigenvalues of greatest modulus, in falling order, and their (size, n) vectors.

    Args:
        operator: it must take complex vectors, even if it is `real`.
        above: repeats and close neighbours of those found come too, if their modulus exceeds this.

    Raises:
        NoEigenvalues.
    """
    start = random_vector(size, 0)
    values, vectors = _arpack(operator, start.real.copy() if real else start, count, restarts)
    while len(values) < size - 2:
        least = min(above, np.sort(np.abs(values))[-count] * (1 + _EQUAL))
        deflated = _DeflatedOperator(operator, values, vectors)
        suspects = values[np.abs(values) > least]
        guess = _missed_eigenvector(deflated, random_vector(size, len(values)), suspects, least)
        if guess is None:
            break
        (value,), vector = _arpack(deflated, guess, 1, restarts)
        values = np.append(values, value)
        vectors = np.column_stack([vectors, deflated.full_eigenvector(value, vector[:, 0])])
    order = np.argsort(-np.abs(values), kind="stable")
    order = order[: max(count, np.count_nonzero(np.abs(values) > above))]
    return values[order], vectors[:, order]
