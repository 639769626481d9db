"""A matrix as the sum of one dense block for each cell: products, scaling and backward errors.

The values are one flat array, `entries`, of float64 or complex128. Block c starts at
`Layout.entry_offsets[c]` and is stored row by row.
"""

from typing import NamedTuple

import numpy as np

from nssim.support.arrays import Floats, Ints, offsets_of
from nssim.support.compiled import vector_kernel

_IMBALANCE = 64.0
"""The ratio of a row's size to its column's that pivoting tolerates."""
_BALANCING_SWEEPS = 12
"""One sweep removes a change of units; the others smooth what it leaves."""
_ROUND_OFF_ROW = 1e-6
"""A row whose terms are below this share of what the largest unknown would make them is judged
against the latter: round-off in the other rows can be all that it holds."""


class SingularMatrix(ArithmeticError):
    """The matrix has no inverse, or entries that are not finite."""


class Layout(NamedTuple):
    """A matrix that is the sum of one dense block for each cell.

    Attributes:
        size: the number of unknowns.
        offsets: (cells + 1,) where each block starts in `unknowns` and `weights`.
        unknowns: the unknown of each row and column of each block, or -1 to leave it out.
            An unknown may repeat inside a block.
        weights: entry (i, j) of a block counts `weights[i] * weights[j]` times.
        centres: (cells, 2).
        neighbours: (pairs, 2) the cells that share an edge with free unknowns, in either order.
        multipliers: the last row of each block is that cell's mean pressure, which belongs to
            no other block.
    """

    size: int
    offsets: Ints
    unknowns: Ints
    weights: Floats
    centres: Floats
    neighbours: Ints
    multipliers: bool

    @property
    def cells(self) -> int:
        return len(self.offsets) - 1

    @property
    def widths(self) -> Ints:
        """(cells,) the rows of each block."""
        return np.diff(self.offsets)

    @property
    def entry_offsets(self) -> Ints:
        """(cells + 1,) where each block starts in the entries."""
        return offsets_of(self.widths**2)

    @property
    def row_cells(self) -> Ints:
        """The cell of each of `unknowns`."""
        return np.repeat(np.arange(self.cells), self.widths)

    @property
    def pressures(self) -> Ints:
        """(cells,) the unknown of each cell's multiplier, or none without multipliers."""
        return self.unknowns[self.offsets[1:] - 1] if self.multipliers else self.unknowns[:0]

    def standardised(self) -> "Layout":
        """The same, in contiguous arrays of the types that the kernels are compiled for."""
        return Layout(
            int(self.size),
            np.ascontiguousarray(self.offsets, np.int64),
            np.ascontiguousarray(self.unknowns, np.int64),
            np.ascontiguousarray(self.weights, np.float64),
            np.ascontiguousarray(self.centres, np.float64).reshape(-1, 2),
            np.ascontiguousarray(self.neighbours, np.int64).reshape(-1, 2),
            bool(self.multipliers),
        )


class Scales(NamedTuple):
    """(size,) powers of two that bring `diag(rows) A diag(columns)` to entries of about one."""

    rows: Floats
    columns: Floats

    @property
    def transposed(self) -> "Scales":
        return Scales(self.columns, self.rows)


def as_numbers(values: Floats, length: int) -> Floats:
    """`values` as contiguous float64 or complex128. Kernels check no bounds, so this does."""
    if np.shape(values) != (length,):
        raise ValueError(f"expected {length} numbers, not the shape {np.shape(values)}")
    return np.ascontiguousarray(values, np.complex128 if np.iscomplexobj(values) else np.float64)


@vector_kernel
def _block_products(
    offsets: Ints, entries: Floats, x: Floats, transposed: bool, products: Floats, sizes: Floats
) -> None:
    """Add each block, or its transpose, times its part of `x`; and the same in absolute values."""
    at = 0
    for cell in range(len(offsets) - 1):
        first = offsets[cell]
        width = offsets[cell + 1] - first
        for i in range(width):
            row = entries[at : at + width]
            at += width
            if transposed:
                for j in range(width):
                    term = row[j] * x[first + i]
                    products[first + j] += term
                    sizes[first + j] += abs(term)
            else:
                local = x[first : first + width]
                product = products[first + i]
                size = 0.0
                for j in range(width):
                    term = row[j] * local[j]
                    product += term
                    size += abs(term)
                products[first + i] = product
                sizes[first + i] = size


def _summed(layout: Layout, values: Floats) -> Floats:
    """(size,) the sums by unknown of one value for each row of each block."""
    sums = np.zeros(layout.size + 1, values.dtype)
    np.add.at(sums, layout.unknowns, values)
    return sums[:-1]


def _products(
    layout: Layout, entries: Floats, x: Floats, transposed: bool = False
) -> tuple[Floats, Floats]:
    """`A x`, and the sum of the sizes of its terms, `|A| |x|`."""
    x = as_numbers(x, layout.size)
    entries = as_numbers(entries, layout.widths @ layout.widths)
    local = np.append(x, 0.0)[layout.unknowns] * layout.weights
    products = np.zeros(len(local), np.result_type(entries, local))
    sizes = np.zeros(len(local))
    offsets = np.ascontiguousarray(layout.offsets, np.int64)
    _block_products(offsets, entries, local, transposed, products, sizes)
    return (
        _summed(layout, products * layout.weights),
        _summed(layout, sizes * np.abs(layout.weights)),
    )


def multiply(layout: Layout, entries: Floats, x: Floats, *, transposed: bool = False) -> Floats:
    """`A x`, or `A^T x`."""
    return _products(layout, entries, x, transposed)[0]


def _diagonal_sizes(layout: Layout, entries: Floats) -> Floats:
    """(size,) the sum of the sizes of the blocks' diagonal entries."""
    cells = layout.row_cells
    rows = np.arange(len(cells)) - layout.offsets[cells]
    diagonal = entries[layout.entry_offsets[cells] + rows * (layout.widths[cells] + 1)]
    return _summed(layout, np.abs(diagonal) * layout.weights**2)


def _power_of_two(values: Floats) -> Floats:
    """The power of two at or below each value. Zeros stay."""
    return np.ldexp(np.sign(values), np.frexp(values)[1] - 1)


def _reciprocal(values: Floats, otherwise: float) -> Floats:
    usable = values >= np.finfo(float).tiny
    return np.divide(1.0, values, out=np.full(len(values), otherwise), where=usable)


def scales_of(layout: Layout, entries: Floats) -> Scales:
    """Scales that take the units out of a matrix.

    An unknown is first scaled to a diagonal of one. That cannot see the units of one field against
    another's, such as temperature against velocity, so rows are then balanced against their
    columns. A multiplier, whose diagonal says nothing, is scaled by its row and column.
    """
    diagonal = _diagonal_sizes(layout, entries)
    leading = diagonal > 0
    pressures = layout.pressures
    leading[pressures[pressures >= 0]] = False
    rows = np.where(leading, _power_of_two(np.sqrt(_reciprocal(diagonal, 1.0))), 0.0)
    columns = rows.copy()
    for _ in range(_BALANCING_SWEEPS):
        row_sizes = _products(layout, entries, columns)[1]
        column_sizes = _products(layout, entries, rows, transposed=True)[1]
        ratios = np.where(leading, columns * column_sizes * _reciprocal(rows * row_sizes, 0.0), 1.0)
        if ((ratios < _IMBALANCE) & (ratios > 1 / _IMBALANCE)).all():
            break
        shifts = np.exp2(np.trunc(np.log2(np.where(ratios > 0, ratios, 1.0)) / 2))
        rows *= shifts
        columns /= shifts
    row_scales = _reciprocal(row_sizes, 1.0)
    column_scales = _reciprocal(column_sizes, 1.0)
    # A multiplier that is pinned, or coupled to nothing, is held by its diagonal.
    held = np.sqrt(diagonal * row_scales) * np.sqrt(column_scales)
    coupled = (row_sizes > 0) & (column_sizes > 0)
    shrink = _reciprocal(np.where(coupled, np.maximum(held, 1.0), held), 1.0)
    return Scales(
        np.where(leading, rows, _power_of_two(row_scales * shrink)),
        np.where(leading, columns, _power_of_two(column_scales * shrink)),
    )


def checked(layout: Layout, entries: Floats) -> tuple[Floats, Scales]:
    """The entries as the kernels take them, and their scales.

    Raises:
        SingularMatrix: if an entry is not finite.
    """
    entries = as_numbers(entries, layout.widths @ layout.widths)
    with np.errstate(all="ignore"):
        if not np.isfinite(entries.sum()):
            raise SingularMatrix("the matrix has entries that are not finite")
        return entries, scales_of(layout, entries)


class Residuals:
    """Judges solutions of `A x = b`, or of `A^T x = b`, for one matrix."""

    def __init__(
        self, layout: Layout, entries: Floats, scales: Scales, transposed: bool = False
    ) -> None:
        self._layout = layout
        self._entries = entries
        self._transposed = transposed
        self._units = scales.rows if transposed else scales.columns
        self._row_sizes = _products(layout, entries, self._units, transposed)[1]

    def of(self, x: Floats, right: Floats) -> tuple[Floats, float]:
        """`b - A x` and the backward error."""
        product, sizes = _products(self._layout, self._entries, x, self._transposed)
        residual = right - product
        if not np.isfinite(residual).all():
            return residual, np.inf
        sizes += np.abs(right)
        reach = self._row_sizes * np.max(np.abs(x) / self._units, initial=0.0)
        sizes = np.where(sizes > _ROUND_OFF_ROW * reach, sizes, sizes + reach)
        return residual, float(np.max(np.abs(residual) * _reciprocal(sizes, 0.0), initial=0.0))


def backward_error(layout: Layout, entries: Floats, x: Floats, right: Floats) -> float:
    """The least relative change of the entries and of `right` that makes `x` exact.

    This is Oettli and Prager's `max |b - A x| / (|A| |x| + |b|)`, which no scaling of rows or
    unknowns changes. As Arioli, Demmel and Duff propose, a row whose terms all but vanish is
    measured against its norm times the largest unknown, both free of units. The error is infinite
    if anything is not finite.
    """
    try:
        entries, scales = checked(layout, entries)
    except SingularMatrix:
        return np.inf
    with np.errstate(all="ignore"):
        return Residuals(layout, entries, scales).of(x, right)[1]
