"""SciPy's SuperLU as a back end.

Left to its own order, SuperLU meets the zeros on a saddle point's diagonal, and the exchanges of
rows then multiply its fill. It gets the order of the tree of cells instead, in which each pressure
follows velocities that give it a pivot. Each factor is tried on one right side. If it fails,
SuperLU factorises again with partial pivoting, whatever that costs.
"""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from nssim.linalg.blocks import Layout, SingularMatrix
from nssim.linalg.fronts import Ordering
from nssim.linalg.scaling import Equilibration, check_and_scale
from nssim.linalg.sparse import Pattern, RefinedFactor, Solver
from nssim.support.arrays import Floats, Ints

_ON_THE_DIAGONAL = {
    "permc_spec": "NATURAL",
    "diag_pivot_thresh": 1e-10,  # Refinement repairs what larger pivots cost.
    "options": {"SymmetricMode": True, "Equil": False},
}
_PIVOTED = {"permc_spec": "COLAMD", "diag_pivot_thresh": 1.0}


def _solver(
    matrix: csc_array, order: Ints, scales: Equilibration, options: dict[str, Any]
) -> Solver:
    """Factorise a matrix that is already scaled and permuted. The solver undoes both."""
    try:
        factor = splu(matrix, **options)
    except RuntimeError as error:
        raise SingularMatrix("the matrix is singular") from error

    def solve(right: Floats, transposed: bool) -> Floats:
        before, after = scales.transposed if transposed else scales
        x = np.empty_like(right)
        x[order] = factor.solve((before * right)[order], "T" if transposed else "N")
        return after * x

    return solve


class SuperluAnalysis:
    """The `Analysis` of SuperLU."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._ordering = Ordering(layout)
        self._pattern = Pattern(layout)
        self.flops = float(self._ordering.fronts.flops.sum())
        self.stored = self._ordering.fronts.stored
        self.seniority = self._ordering.seniority

    def factorise(self, entries: Floats, *, single: bool = False) -> RefinedFactor:
        entries, scales = check_and_scale(self._layout, entries)
        order = self._ordering.fronts_for(entries, scales).order
        rows, columns = scales.of_blocks(self._layout)
        matrix = csc_array(self._pattern.assemble(entries, rows, columns)[:, order][order])
        entries = entries.copy()
        with suppress(SingularMatrix):
            solver = _solver(matrix, order, scales, _ON_THE_DIAGONAL)
            factor = RefinedFactor(self._layout, entries, scales, solver)
            if factor.is_sound():
                return factor
            del solver, factor
        return RefinedFactor(
            self._layout, entries, scales, _solver(matrix, order, scales, _PIVOTED)
        )
