"""A matrix as the sum of one dense block for each cell, and its products with vectors.

The values are one flat array, `entries`, of float64 or complex128. Block c starts at
`Layout.entry_offsets[c]` and is stored row by row.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from nssim.linalg.native import pointer
from nssim.support.arrays import Bools, Floats, Ints, offsets_of
from nssim.support.jit.compiled import inlined, vector_kernel
from nssim.support.system.threads import in_parallel


class SingularMatrix(ArithmeticError):
    """The matrix has no inverse, or entries that are not finite."""


class DistributedEntries(ABC):
    """A matrix whose entries are distributed over MPI ranks."""

    @abstractmethod
    def products(self, x: Floats, transposed: bool) -> tuple[Floats, Floats]:
        """`A x` and `|A| |x|`."""

    @abstractmethod
    def diagonal_sizes(self) -> Floats:
        """(size,) the magnitudes of the diagonal entries."""


Entries = Floats | DistributedEntries


class Layout(NamedTuple):
    """The structure of a matrix that is the sum of one dense block for each cell.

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
        """This layout in contiguous arrays of the types that the kernels are compiled for."""
        return Layout(
            int(self.size),
            np.ascontiguousarray(self.offsets, np.int64),
            np.ascontiguousarray(self.unknowns, np.int64),
            np.ascontiguousarray(self.weights, np.float64),
            np.ascontiguousarray(self.centres, np.float64).reshape(-1, 2),
            np.ascontiguousarray(self.neighbours, np.int64).reshape(-1, 2),
            bool(self.multipliers),
        )


def by_rows(layout: Layout, values: Floats) -> Floats:
    """The weighted value of the unknown of each row of each block."""
    return np.append(values, 0.0)[layout.unknowns] * layout.weights


def as_numbers(values: Floats, length: int) -> Floats:
    """`values` as contiguous float64 or complex128. Kernels check no bounds, so this does."""
    if np.shape(values) != (length,):
        raise ValueError(f"expected {length} numbers, not the shape {np.shape(values)}")
    return np.ascontiguousarray(values, np.complex128 if np.iscomplexobj(values) else np.float64)


@inlined
def _magnitude(number: complex) -> float:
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
                    sizes[j] += _magnitude(row[j] * factor)
            else:
                product = products[i]
                size = 0.0
                for j in range(width):
                    product += row[j] * local[j]
                    size += _magnitude(row[j] * local[j])
                products[i] = product
                sizes[i] = size


def _sum_by_unknown(layout: Layout, values: Floats) -> Floats:
    """(size,) the sums by unknown of one value for each row of each block."""
    sums = np.zeros(layout.size + 1, values.dtype)
    np.add.at(sums, layout.unknowns, values)
    return sums[:-1]


def products_and_sizes(
    layout: Layout, entries: Entries, x: Floats, transposed: bool = False
) -> tuple[Floats, Floats]:
    """`A x`, and the sum of the sizes of its terms, `|A| |x|`."""
    if isinstance(entries, DistributedEntries):
        return entries.products(x, transposed)
    entry_offsets = layout.entry_offsets
    entries = as_numbers(entries, entry_offsets[-1])
    local = by_rows(layout, as_numbers(x, layout.size))
    products = np.zeros(len(local), np.result_type(entries, local))
    sizes = np.zeros(len(local))
    blocks = (np.ascontiguousarray(layout.offsets, np.int64), entry_offsets, entries)
    arguments = (blocks, local, transposed, (products, sizes))
    in_parallel(_block_products, layout.cells, len(entries), *arguments)
    return (
        _sum_by_unknown(layout, products * layout.weights),
        _sum_by_unknown(layout, sizes * np.abs(layout.weights)),
    )


def multiply(layout: Layout, entries: Entries, x: Floats, *, transposed: bool = False) -> Floats:
    """`A x`, or `A^T x`."""
    return products_and_sizes(layout, entries, x, transposed)[0]


def diagonal_sizes(layout: Layout, entries: Entries) -> Floats:
    """(size,) the sum of the sizes of the blocks' diagonal entries."""
    if isinstance(entries, DistributedEntries):
        return entries.diagonal_sizes()
    cells = layout.row_cells
    rows = np.arange(len(cells)) - layout.offsets[cells]
    diagonal = entries[layout.entry_offsets[cells] + rows * (layout.widths[cells] + 1)]
    return _sum_by_unknown(layout, np.abs(diagonal) * layout.weights**2)
