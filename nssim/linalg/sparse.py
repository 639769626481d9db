"""Assembly and iterative refinement, which the general sparse solvers share."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_array, eye_array

from nssim.linalg.backward_errors import Residuals
from nssim.linalg.blocks import Layout, as_numbers
from nssim.linalg.scaling import Equilibration
from nssim.support.arrays import Floats, Ints
from nssim.support.jit.compiled import kernel

Solver = Callable[[Floats, bool], Floats]
"""Takes a right side, and whether to transpose the matrix."""

_ACCEPTABLE_ERROR = 1e-10
"""The backward error that a factor must reach, with refinement, in `is_sound`."""


@kernel
def _add_blocks(
    offsets: Ints, entries: Floats, unknowns: Ints, rows: Floats, columns: Floats, matrix: tuple
) -> None:
    pointers, indices, data = matrix
    places = np.empty(len(pointers), np.int64)
    at = 0
    for cell in range(len(offsets) - 1):
        first = offsets[cell]
        width = offsets[cell + 1] - first
        for j in range(first, first + width):
            column = unknowns[j]
            if column < 0:
                continue
            for place in range(pointers[column], pointers[column + 1]):
                places[indices[place]] = place
            for i in range(first, first + width):
                if unknowns[i] >= 0:
                    entry = entries[at + (i - first) * width + j - first]
                    data[places[unknowns[i]]] += entry * rows[i] * columns[j]
        at += width * width


class Pattern:
    """The sparse pattern of a sum of blocks, with the whole diagonal."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        used = layout.unknowns >= 0
        members = (layout.unknowns[used], layout.row_cells[used])
        incidence = csc_array((np.ones(used.sum(), bool), members), (layout.size, layout.cells))
        self.ones = csc_array(incidence @ incidence.T + eye_array(layout.size, dtype=bool))
        self.ones.sort_indices()

    def assemble(self, entries: Floats, rows: Floats, columns: Floats) -> csc_array:
        """Sum the blocks, with each of their rows and columns scaled by `rows` and `columns`."""
        data = np.zeros(self.ones.nnz, entries.dtype)
        matrix = (self.ones.indptr, self.ones.indices, data)
        _add_blocks(self._layout.offsets, entries, self._layout.unknowns, rows, columns, matrix)
        return csc_array(matrix[::-1], self.ones.shape)


class RefinedFactor:
    """The `Factor` of a sparse solver. Its pivots may be small, so each solution is refined."""

    def __init__(
        self, layout: Layout, entries: Floats, scales: Equilibration, solver: Solver
    ) -> None:
        """Keeps `entries`. The solver takes right sides of their type."""
        self._size = layout.size
        self._dtype = entries.dtype
        self._solver = solver
        self._row_scales = scales.rows
        self._residuals = [Residuals(layout, entries, transposed) for transposed in (False, True)]

    def _refined(self, right: Floats, transposed: bool) -> Floats:
        def solve(values: Floats) -> Floats:
            return self._solver(values.astype(self._dtype), transposed)

        return self._residuals[transposed].refined_solution(solve, right)

    @np.errstate(all="ignore")
    def is_sound(self) -> bool:
        """Whether the factor solves one fixed system that involves every unknown."""
        right = np.cos(np.arange(self._size)) / self._row_scales
        return (
            self._residuals[False].residual_and_error(self._refined(right, False), right)[1]
            <= _ACCEPTABLE_ERROR
        )

    def solve(self, right: Floats, *, transposed: bool = False) -> Floats:
        right = as_numbers(right, self._size)
        if right.dtype.kind == "c" and self._dtype.kind != "c":
            real = self._refined(right.real, transposed)
            return real + 1j * self._refined(right.imag, transposed)
        return self._refined(right, transposed)
