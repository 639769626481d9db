"""Sparse direct solvers behind one small interface."""

from collections.abc import Callable
from typing import Any, Literal

import rslab
from scipy.sparse import csc_array, tril

from nssim.arrays import Floats
from nssim.compiled import thread_count

Solver = Callable[[Floats], Floats]
Backend = Literal["rslab", "superlu"]


class Rslab:
    """Factorises matrices of one pattern, which it analyses once. A symmetric one is its lower triangle."""

    def __init__(self, symmetric: bool) -> None:
        self._path = "ldlt" if symmetric else "lu"
        self._analysis: Any = None

    def __call__(self, matrix: csc_array) -> Solver:
        if self._analysis is None:
            # Without matching the analysis ignores the values, so a resumed run repeats it exactly. Small
            # pivots are expected beside a large gamma, and the iteration corrects what they cost.
            options: dict[str, Any] = {"matching": False} if self._path == "lu" else {}
            self._analysis = rslab.analyze(
                matrix, path=self._path, threads=thread_count(), force_accept=True, **options
            )
        return self._analysis.factor(matrix.data).solve  # type: ignore[no-any-return]


class SuperLU:
    def __init__(self, symmetric: bool) -> None:
        self._symmetric = symmetric

    def __call__(self, matrix: csc_array) -> Solver:
        from scipy.sparse.linalg import splu

        whole = csc_array(matrix + tril(matrix, -1).T) if self._symmetric else matrix
        options = {"SymmetricMode": True}
        return splu(whole, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options).solve  # type: ignore[no-any-return]


BACKENDS: dict[Backend, Callable[[bool], Callable[[csc_array], Solver]]] = {
    "rslab": Rslab,
    "superlu": SuperLU,
}
