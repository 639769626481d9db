"""A matrix as the sum of one dense block for each cell: products, scaling and backward errors.

The values are one flat array, `entries`, of float64 or complex128. Block c starts at
`Layout.entry_offsets[c]` and is stored row by row.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nssim.linalg.native import pointer
from nssim.support.arrays import Bools, Floats, Ints, offsets_of
from nssim.support.compiled import inlined, vector_kernel
from nssim.support.threads import in_parallel

_IMBALANCE = 64.0
"""The ratio of a row's size to its column's that pivoting tolerates."""
_BALANCED = 2.0
_BALANCING_SWEEPS = 24
_BALANCING_STEP = 1 / 3
"""The power of that ratio by which a sweep scales. At 1/2, coupled rows would swap theirs."""
_ROUND_OFF_ROW = 1e-6
"""A row whose terms are below this share of what the largest unknown would make them is judged
against the latter: round-off in the other rows can be all that it holds."""
ROUND_OFF = 1e-12
"""A backward error that is not worth improving, or measuring more closely."""


class SingularMatrix(ArithmeticError):
    """The matrix has no inverse, or entries that are not finite."""


class Spread(ABC):
    """Stands for entries that other processes hold."""

    @abstractmethod
    def products(self, x: Floats, transposed: bool) -> tuple[Floats, Floats]:
        """`A x` and `|A| |x|`."""

    @abstractmethod
    def diagonal_sizes(self) -> Floats:
        """(size,)."""


Entries = Floats | Spread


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

    @property
    def is_pressure(self) -> Bools:
        """(size,) whether each unknown is a multiplier."""
        marks = np.zeros(self.size + 1, bool)
        marks[self.pressures] = True
        return marks[:-1]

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

    def shifted(self, exponents: Floats) -> "Scales":
        """With the rows multiplied, and the columns divided, by two to these powers."""
        return Scales(self.rows * np.exp2(exponents), self.columns * np.exp2(-exponents))

    def of_blocks(self, layout: Layout) -> tuple[Floats, Floats]:
        """What each row and each column of each block is multiplied by, with its weight."""
        return _by_rows(layout, self.rows), _by_rows(layout, self.columns)


def _by_rows(layout: Layout, values: Floats) -> Floats:
    """The weighted value of the unknown of each row of each block."""
    return np.append(values, 0.0)[layout.unknowns] * layout.weights


def as_numbers(values: Floats, length: int) -> Floats:
    """`values` as contiguous float64 or complex128. Kernels check no bounds, so this does."""
    if np.shape(values) != (length,):
        raise ValueError(f"expected {length} numbers, not the shape {np.shape(values)}")
    return np.ascontiguousarray(values, np.complex128 if np.iscomplexobj(values) else np.float64)


@inlined
def _size(number: complex) -> float:
    """As `abs`, or for a complex number up to 1.4 times that, but quicker."""
    return abs(number.real) + abs(number.imag)


@vector_kernel
def _block_products(
    start: int, stop: int, blocks: tuple, x: Floats, transposed: bool, sums: tuple
) -> None:
    """Add these blocks, or their transposes, times their parts of `x` to the first of `sums`, and
    the sizes of the terms to the second."""
    offsets, entry_offsets, entries = blocks
    for cell in range(start, stop):
        width = offsets[cell + 1] - offsets[cell]
        local = pointer(x, offsets[cell])
        products = pointer(sums[0], offsets[cell])
        sizes = pointer(sums[1], offsets[cell])
        for i in range(width):
            row = pointer(entries, entry_offsets[cell] + i * width)
            if transposed:
                factor = local[i]
                for j in range(width):
                    products[j] += row[j] * factor
                    sizes[j] += _size(row[j] * factor)
            else:
                product = products[i]
                size = 0.0
                for j in range(width):
                    product += row[j] * local[j]
                    size += _size(row[j] * local[j])
                products[i] = product
                sizes[i] = size


def _summed(layout: Layout, values: Floats) -> Floats:
    """(size,) the sums by unknown of one value for each row of each block."""
    sums = np.zeros(layout.size + 1, values.dtype)
    np.add.at(sums, layout.unknowns, values)
    return sums[:-1]


def _products(
    layout: Layout, entries: Entries, x: Floats, transposed: bool = False
) -> tuple[Floats, Floats]:
    """`A x`, and the sum of the sizes of its terms, `|A| |x|`."""
    if isinstance(entries, Spread):
        return entries.products(x, transposed)
    entry_offsets = layout.entry_offsets
    entries = as_numbers(entries, entry_offsets[-1])
    local = _by_rows(layout, as_numbers(x, layout.size))
    products = np.zeros(len(local), np.result_type(entries, local))
    sizes = np.zeros(len(local))
    blocks = (np.ascontiguousarray(layout.offsets, np.int64), entry_offsets, entries)
    arguments = (blocks, local, transposed, (products, sizes))
    in_parallel(_block_products, layout.cells, len(entries), *arguments)
    return (
        _summed(layout, products * layout.weights),
        _summed(layout, sizes * np.abs(layout.weights)),
    )


def multiply(layout: Layout, entries: Entries, x: Floats, *, transposed: bool = False) -> Floats:
    """`A x`, or `A^T x`."""
    return _products(layout, entries, x, transposed)[0]


def _diagonal_sizes(layout: Layout, entries: Entries) -> Floats:
    """(size,) the sum of the sizes of the blocks' diagonal entries."""
    if isinstance(entries, Spread):
        return entries.diagonal_sizes()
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


def _sizes(layout: Layout, entries: Entries, scales: Scales) -> tuple[Floats, Floats]:
    """The sum of the sizes in each row, of scaled columns, and in each column, of scaled rows."""
    return (
        _products(layout, entries, scales.columns)[1],
        _products(layout, entries, scales.rows, transposed=True)[1],
    )


def _imbalances(scales: Scales, row_sizes: Floats, column_sizes: Floats) -> Floats:
    """(size,) the binary logarithm of each scaled column's size over its row's."""
    return np.log2((scales.columns * column_sizes + 1) / (scales.rows * row_sizes + 1))


def _balanced(layout: Layout, entries: Entries, scales: Scales) -> Scales:
    """Osborne's balancing: scale a row up and its column down alike, until their sizes agree."""
    exponents = np.zeros(layout.size)
    for _ in range(_BALANCING_SWEEPS):
        shifted = scales.shifted(exponents)
        imbalances = _imbalances(shifted, *_sizes(layout, entries, shifted))
        if not np.abs(imbalances).max() > np.log2(_BALANCED):
            break
        exponents += _BALANCING_STEP * imbalances
    return scales.shifted(np.round(exponents))


def scales_of(layout: Layout, entries: Entries) -> Scales:
    """Scales that take the units out of a matrix.

    An unknown is scaled to a diagonal of one, and a multiplier, whose diagonal says nothing, to a
    row and a column of size one. Diagonals cannot show the units of one field against another's,
    such as temperature against velocity; where these matter, rows are balanced against columns.
    """
    diagonal = _diagonal_sizes(layout, entries)
    leading = (diagonal > 0) & ~layout.is_pressure
    even = np.where(leading, _power_of_two(np.sqrt(_reciprocal(diagonal, 1.0))), 0.0)
    row_sizes, column_sizes = _sizes(layout, entries, Scales(even, even))
    rows = _reciprocal(row_sizes, 1.0)
    columns = _reciprocal(column_sizes, 1.0)
    # A multiplier that is pinned, or coupled to nothing, is held by its diagonal.
    held = np.sqrt(diagonal * rows) * np.sqrt(columns)
    coupled = (row_sizes > 0) & (column_sizes > 0)
    shrink = _reciprocal(np.where(coupled, np.maximum(held, 1.0), held), 1.0)
    scales = Scales(
        np.where(leading, even, _power_of_two(rows * shrink)),
        np.where(leading, even, _power_of_two(columns * shrink)),
    )
    if (np.abs(_imbalances(scales, row_sizes, column_sizes)) > np.log2(_IMBALANCE)).any():
        return _balanced(layout, entries, scales)
    return scales


def checked(layout: Layout, entries: Floats) -> tuple[Floats, Scales]:
    """The entries as the kernels take them, and their scales.

    Raises:
        SingularMatrix: if an entry is not finite.
    """
    entries = as_numbers(entries, layout.entry_offsets[-1])
    with np.errstate(all="ignore"):
        if not np.isfinite(entries.sum()):
            raise SingularMatrix("the matrix has entries that are not finite")
        return entries, scales_of(layout, entries)


class Residuals:
    """Judges solutions of `A x = b`, or of `A^T x = b`, for one matrix."""

    def __init__(self, layout: Layout, entries: Entries, transposed: bool = False) -> None:
        self._layout = layout
        self._entries = entries
        self._transposed = transposed

    @cached_property
    def _units(self) -> Floats:
        scales = scales_of(self._layout, self._entries)
        return scales.rows if self._transposed else scales.columns

    @cached_property
    def _kinds(self) -> list[tuple[Bools, Floats]]:
        """The pressures and the other unknowns, each with the rows' sizes for one unit of them."""
        kinds = []
        for kind in (self._layout.is_pressure, ~self._layout.is_pressure):
            units = np.where(kind, self._units, 0.0)
            kinds.append((kind, _products(self._layout, self._entries, units, self._transposed)[1]))
        return kinds

    def _guarded(self, sizes: Floats, x: Floats) -> Floats:
        """The sizes of the rows' terms, raised where they all but vanish."""
        scaled = np.abs(x) / self._units
        floor = _ROUND_OFF_ROW * np.max(scaled, initial=0.0)
        vanishing = sizes <= floor * sum(row_sizes for _, row_sizes in self._kinds)
        # In a slender channel the pressure dwarfs the velocity, so each kind has its own measure.
        reach = sum(own * np.max(scaled, where=kind, initial=floor) for kind, own in self._kinds)
        return np.where(vanishing, sizes + reach, sizes)

    def of(self, x: Floats, right: Floats) -> tuple[Floats, float]:
        """`b - A x` and the backward error."""
        product, sizes = _products(self._layout, self._entries, x, self._transposed)
        residual = right - product
        if not np.isfinite(residual).all():
            return residual, np.inf
        sizes += np.abs(right)
        error = np.max(np.abs(residual) * _reciprocal(sizes, 0.0), initial=0.0)
        if error > ROUND_OFF:
            error = np.max(np.abs(residual) * _reciprocal(self._guarded(sizes, x), 0.0))
        return residual, float(error)


def backward_error(layout: Layout, entries: Entries, x: Floats, right: Floats) -> float:
    """The least relative change of the entries and of `right` that makes `x` exact.

    This is Oettli and Prager's `max |b - A x| / (|A| |x| + |b|)`, which no scaling of rows or
    unknowns changes. As Arioli, Demmel and Duff propose, a row whose terms all but vanish is
    measured as if each unknown were as large as the largest of its kind, free of units. The error
    is infinite if anything is not finite.
    """
    with np.errstate(all="ignore"):
        return Residuals(layout, entries).of(x, as_numbers(right, layout.size))[1]
