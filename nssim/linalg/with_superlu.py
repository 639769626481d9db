"""SciPy's SuperLU as a back end.

Left to its own order, SuperLU meets the zeros on a saddle point's diagonal, and the exchanges of
rows then multiply its fill. It gets the order of the tree of cells instead, in which each pressure
follows velocities that give it a pivot.
"""

import numpy as np
from scipy.sparse import csc_array
from scipy.sparse.linalg import splu

from nssim.linalg.blocks import Layout, SingularMatrix, checked
from nssim.linalg.fronts import Ordering
from nssim.linalg.sparse import Pattern, RefinedFactor
from nssim.support.arrays import Floats

_NEGLIGIBLE_PIVOT = 1e-10
"""Of its column. Any larger one stays on the diagonal, and refinement repairs what that costs."""


class SuperluAnalysis:
    """The `Analysis` of SuperLU."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._ordering = Ordering(layout)
        self._pattern = Pattern(layout, layout.unknowns[None])
        self.flops = float(self._ordering.fronts.flops.sum())
        self.stored = self._ordering.fronts.stored
        self.last_cell = self._ordering.last_cell

    def factorise(self, entries: Floats, *, single: bool = False) -> RefinedFactor:
        entries, scales = checked(self._layout, entries)
        order = self._ordering.suited_to(entries, scales).order
        rows, columns = scales.of_blocks(self._layout)
        matrix = csc_array(
            self._pattern.assemble(entries, rows[None], columns[None])[:, order][order]
        )
        options = {"SymmetricMode": True, "Equil": False}
        try:
            factor = splu(matrix, "NATURAL", _NEGLIGIBLE_PIVOT, options=options)
        except RuntimeError as error:
            raise SingularMatrix("the matrix is singular") from error

        def solve(right: Floats, transposed: bool) -> Floats:
            before, after = scales.transposed if transposed else scales
            x = np.empty_like(right)
            x[order] = factor.solve((before * right)[order], "T" if transposed else "N")
            return after * x

        return RefinedFactor(self._layout, entries.copy(), scales, solve)
