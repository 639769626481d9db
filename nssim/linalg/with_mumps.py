"""MUMPS as a back end, for a matrix whose cells are spread over ranks.

Each rank sums its own blocks, and MUMPS takes those sums as a distributed assembled matrix. It
gets the scales of `scaling` and the order of the tree of cells, in which each pressure follows
velocities that give it a pivot. The numbers of controls and errors are those of its users' guide.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.sparse import csc_array

from nssim.linalg.blocks import DistributedEntries, Layout, SingularMatrix, as_numbers
from nssim.linalg.scaling import Equilibration, scales_of
from nssim.linalg.sparse import Pattern
from nssim.support.arrays import Floats, Ints, offsets_of, ranges
from nssim.support.errors import InputError, NssimError
from nssim.support.system.ranks import RankHandle, Team, team

_ANALYSE, _FACTORISE, _SOLVE = 1, 2, 3
_CONTROLS = {
    6: 0,  # No permutation of the columns,
    7: 1,  # a given order,
    8: 0,  # no scaling,
    18: 3,  # and a matrix that is distributed from the analysis on.
    28: 1,  # Only the sequential analysis takes an order.
}
_RELAXATION_CONTROL = 14
_THRESHOLD_CONTROL = 1

_SINGULAR = {-6, -10}
_NO_MEMORY = {-5, -7, -13}
_SMALL_WORKSPACE = {-8, -9, -11, -12, -14, -15, -17, -20}
"""Each is cured by factorising again with a larger relaxation."""

_FIRST_RELAXATION = 20
"""The workspace beyond the estimate of the analysis, in per cent. Delayed pivots need it."""
_LAST_RELAXATION = 50_000
_THRESHOLD = 1e-3
"""The least pivot relative to its column. The order gives sound ones, and each delay adds fill."""
_CAREFUL_THRESHOLD = 0.5
_MOST_ENTRIES = 2**31 - 1
"""The most entries on one rank, since PyMUMPS counts them in 32 bits."""


def _local_layout(layout: Layout, cells: Ints) -> tuple[Layout, Ints]:
    """The layout of some cells, and the global number of each of its unknowns."""
    widths = layout.offsets[cells + 1] - layout.offsets[cells]
    rows = ranges(layout.offsets[cells], widths)
    present, numbers = np.unique(np.append(-1, layout.unknowns[rows]), return_inverse=True)
    part = layout._replace(
        size=len(present) - 1,
        offsets=offsets_of(widths),
        unknowns=numbers[1:] - 1,
        weights=layout.weights[rows],
        centres=layout.centres[cells],
        neighbours=layout.neighbours[:0],
    )
    return part.standardised(), present[1:]


class RankMatrix:
    """One rank's part of a matrix, and its instance of MUMPS. Vectors are on its local unknowns."""

    def __init__(self, layout: Layout, unknowns: Ints) -> None:
        self._layout = layout
        self._pattern = Pattern(layout)
        ones = self._pattern.ones
        if ones.nnz > _MOST_ENTRIES:
            raise InputError(
                f"mesh: one rank would have {ones.nnz:,} entries of the matrix, which is more than "
                "it can hand to MUMPS. Use more ranks."
            )
        numbers = (unknowns + 1).astype(np.int32)
        self._rows = numbers[ones.indices]
        self._columns = numbers.repeat(np.diff(ones.indptr))
        self._matrix = csc_array(ones.shape)
        self._context: Any = None

    def assemble(self, entries: Floats) -> bool:
        """Take these blocks as the matrix. False if they are not finite."""
        weights = self._layout.weights
        self._matrix = self._pattern.assemble(entries, weights, weights)
        return bool(np.isfinite(self._matrix.data).all())

    def products(self, x: Floats, transposed: bool) -> tuple[Floats, Floats]:
        matrix = self._matrix.T if transposed else self._matrix
        sizes = type(matrix)((np.abs(matrix.data), matrix.indices, matrix.indptr), matrix.shape)
        return matrix @ x, sizes @ np.abs(x)

    def diagonal_sizes(self) -> Floats:
        return np.abs(self._matrix.diagonal())

    def open(self, size: int) -> None:
        """Start MUMPS. All ranks must call this together."""
        from mumps import DMumpsContext

        self._context = context = DMumpsContext(par=1, sym=0, comm=team().communicator)
        context.set_silent()
        for number, value in _CONTROLS.items():
            context.set_icntl(number, value)
        context.set_shape(size)
        context.set_distributed_assembled_rows_cols(self._rows, self._columns)

    def set_order(self, order: Ints) -> None:
        """On rank 0: the unknowns in the order of their elimination."""
        self._places = np.empty(len(order), np.int32)
        self._places[order] = np.arange(1, len(order) + 1)
        self._context.id.perm_in = self._context.cast_array(self._places)

    def set_values(self, scales: Equilibration, threshold: float, relaxation: int) -> None:
        matrix = self._matrix
        with np.errstate(all="ignore"):
            values = matrix.data * scales.rows[matrix.indices]
            values *= scales.columns.repeat(np.diff(matrix.indptr))
        self._context.set_distributed_assembled_values(values)
        self._context.set_cntl(_THRESHOLD_CONTROL, threshold)
        self._context.set_icntl(_RELAXATION_CONTROL, relaxation)

    def set_right(self, right: Floats) -> None:
        """On rank 0: the whole right side, which the solution overwrites."""
        self._context.set_rhs(right)

    def run(self, job: int) -> tuple[int, int]:
        """Run a job on all ranks together. Returns its code, negative for an error, and detail."""
        try:
            self._context.run(job)
        except RuntimeError:
            if self._context.get_infog(1) >= 0:
                raise
        return self._context.get_infog(1), self._context.get_infog(2)

    def close(self) -> None:
        """Free MUMPS's memory. All ranks must call this together."""
        if self._context is not None:
            self._context.destroy()


def raise_mumps_error(code: int, detail: int) -> None:
    """Raise what MUMPS means by INFOG(1) and INFOG(2). A positive code is only a warning."""
    if code in _SINGULAR:
        raise SingularMatrix("the matrix is singular")
    if code in _NO_MEMORY or code in _SMALL_WORKSPACE:
        raise NssimError(
            f"MUMPS ran out of memory (its error {code}). Use more machines, fewer cells or a "
            "lower solver.order."
        )
    if code < 0:
        raise NssimError(
            f"MUMPS failed with INFOG(1) = {code} and INFOG(2) = {detail}, which its users' guide "
            "explains. On one machine, solver.backend=tree does without it."
        )


class DistributedMatrix(DistributedEntries):
    """Rank 0's handle on a matrix and on its factor, both of which the ranks hold in `parts`.

    Args:
        shares: the cells of each rank.
        order: the unknowns in the order of their elimination.
    """

    def __init__(self, ranks: Team, layout: Layout, shares: Sequence[Ints], order: Ints) -> None:
        self._ranks = ranks
        self._layout = layout
        self._unknowns: dict[int, Ints] = {}
        self._relaxation = _FIRST_RELAXATION

        def part_of(rank: int) -> tuple[Layout, Ints]:
            part, self._unknowns[rank] = _local_layout(layout, shares[rank])
            return part, self._unknowns[rank]

        self.parts: RankHandle = ranks.make(RankMatrix, part_of)
        ranks.together(RankMatrix.open, self.parts, layout.size)
        ranks.here(self.parts).set_order(order)
        raise_mumps_error(*ranks.together(RankMatrix.run, self.parts, _ANALYSE))

    def _sum_over_ranks(self, pieces: Sequence[Floats]) -> Floats:
        total = np.zeros(self._layout.size)
        for rank, piece in enumerate(pieces):
            total[self._unknowns[rank]] += piece
        return total

    def products(self, x: Floats, transposed: bool) -> tuple[Floats, Floats]:
        pairs = self._ranks.each(
            RankMatrix.products, lambda rank: (self.parts, x[self._unknowns[rank]], transposed)
        )
        products, sizes = zip(*pairs, strict=True)
        return self._sum_over_ranks(products), self._sum_over_ranks(sizes)

    def diagonal_sizes(self) -> Floats:
        return self._sum_over_ranks(
            self._ranks.each(RankMatrix.diagonal_sizes, lambda _: (self.parts,))
        )

    def factorise(self, *, careful: bool = False) -> None:
        """Factorise what the parts have assembled, in place of the last factor.

        Raises:
            SingularMatrix: on a zero pivot.
        """
        with np.errstate(all="ignore"):
            self._scales = scales_of(self._layout, self)
        self._threshold = _CAREFUL_THRESHOLD if careful else _THRESHOLD
        self._factorise()

    def _factorise(self) -> None:
        def values_of(rank: int) -> tuple:
            scales = Equilibration(*(factors[self._unknowns[rank]] for factors in self._scales))
            return self.parts, scales, self._threshold, self._relaxation

        while True:
            self._ranks.each(RankMatrix.set_values, values_of)
            if self._try_job(_FACTORISE):
                return

    def _try_job(self, job: int) -> bool:
        """Run a job. False if the workspace was too small: the next factor gets a larger one."""
        code, detail = self._ranks.together(RankMatrix.run, self.parts, job)
        if code in _SMALL_WORKSPACE and self._relaxation < _LAST_RELAXATION:
            self._relaxation = 2 * self._relaxation
            return False
        raise_mumps_error(code, detail)
        return True

    def solve(self, right: Floats) -> Floats:
        """(size,) `A^-1 right`, in real numbers."""
        while True:
            x = self._scales.rows * as_numbers(right, self._layout.size)
            self._ranks.here(self.parts).set_right(x)
            if self._try_job(_SOLVE):
                return self._scales.columns * x
            self._factorise()
