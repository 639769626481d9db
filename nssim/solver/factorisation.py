"""Sparse direct solvers behind one small interface.

A back end takes a pattern, which is a lower triangle if it is symmetric, and returns a function that factorises
matrices of that pattern.
"""

from collections.abc import Callable
from typing import Any, Literal

import rslab
from scipy.sparse import csc_array, tril

from nssim.support.arrays import Floats
from nssim.support.threads import thread_count

Solver = Callable[[Floats], Floats]
Factoriser = Callable[[csc_array], Solver]
Backend = Literal["rslab", "superlu"]

_DISSECTED = 500_000
"""The unknowns from which nested dissection saves more than it costs."""
_THREADED = 2_000_000
"""The entries of a factor from which a back-substitution gains by threads."""


def _rslab(pattern: csc_array, symmetric: bool) -> Factoriser:
    # Without matching the analysis ignores the values, so a resumed run repeats it exactly. Small pivots are
    # expected beside a large gamma, and the iteration corrects what they cost.
    options: dict[str, Any] = {"path": "ldlt"} if symmetric else {"path": "lu", "matching": False}
    options |= {
        "ordering": "amf" if pattern.shape[0] < _DISSECTED else "metis",
        "solve_par_min_work": _THREADED,
    }
    analysis = rslab.analyze(pattern, threads=thread_count(), force_accept=True, nemin=4, **options)
    return lambda matrix: analysis.factor(matrix.data).solve


def _superlu(pattern: csc_array, symmetric: bool) -> Factoriser:
    from scipy.sparse.linalg import splu

    def factorise(matrix: csc_array) -> Solver:
        whole = csc_array(matrix + tril(matrix, -1).T) if symmetric else matrix
        return splu(
            whole, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options={"SymmetricMode": True}
        ).solve

    return factorise


BACKENDS: dict[Backend, Callable[[csc_array, bool], Factoriser]] = {
    "rslab": _rslab,
    "superlu": _superlu,
}
