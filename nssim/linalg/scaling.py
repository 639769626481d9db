"""Equilibration: scaling by powers of two that takes the units out of a matrix of blocks."""

from typing import NamedTuple

import numpy as np

from nssim.linalg.blocks import (
    Entries,
    Layout,
    SingularMatrix,
    as_numbers,
    by_rows,
    diagonal_sizes,
    products_and_sizes,
)
from nssim.support.arrays import Floats

_IMBALANCE = 64.0
"""The ratio of a row's size to its column's that pivoting tolerates."""
_BALANCED = 2.0
_BALANCING_SWEEPS = 24
_BALANCING_STEP = 1 / 3
"""The power of that ratio by which a sweep scales. At 1/2, coupled rows would swap theirs."""


class Equilibration(NamedTuple):
    """(size,) powers of two that bring `diag(rows) A diag(columns)` to entries of about one."""

    rows: Floats
    columns: Floats

    @property
    def transposed(self) -> "Equilibration":
        return Equilibration(self.columns, self.rows)

    def shifted(self, exponents: Floats) -> "Equilibration":
        """These scales with the rows multiplied, and the columns divided, by `2**exponents`."""
        return Equilibration(self.rows * np.exp2(exponents), self.columns * np.exp2(-exponents))

    def of_blocks(self, layout: Layout) -> tuple[Floats, Floats]:
        """The factor, weight included, of each row and of each column of each block."""
        return by_rows(layout, self.rows), by_rows(layout, self.columns)


def _power_of_two(values: Floats) -> Floats:
    """The power of two at or below each value. Zeros stay."""
    return np.ldexp(np.sign(values), np.frexp(values)[1] - 1)


def reciprocal(values: Floats, otherwise: float) -> Floats:
    usable = values >= np.finfo(float).tiny
    return np.divide(1.0, values, out=np.full(len(values), otherwise), where=usable)


def _row_and_column_sizes(
    layout: Layout, entries: Entries, scales: Equilibration
) -> tuple[Floats, Floats]:
    """The sum of the sizes in each row, of scaled columns, and in each column, of scaled rows."""
    return (
        products_and_sizes(layout, entries, scales.columns)[1],
        products_and_sizes(layout, entries, scales.rows, transposed=True)[1],
    )


def _imbalances(scales: Equilibration, row_sizes: Floats, column_sizes: Floats) -> Floats:
    """(size,) the binary logarithm of each scaled column's size over its row's."""
    return np.log2((scales.columns * column_sizes + 1) / (scales.rows * row_sizes + 1))


def _balanced(layout: Layout, entries: Entries, scales: Equilibration) -> Equilibration:
    """Osborne's balancing: scale a row up and its column down alike, until their sizes agree."""
    exponents = np.zeros(layout.size)
    for _ in range(_BALANCING_SWEEPS):
        shifted = scales.shifted(exponents)
        imbalances = _imbalances(shifted, *_row_and_column_sizes(layout, entries, shifted))
        if not np.abs(imbalances).max() > np.log2(_BALANCED):
            break
        exponents += _BALANCING_STEP * imbalances
    return scales.shifted(np.round(exponents))


def scales_of(layout: Layout, entries: Entries) -> Equilibration:
    """Scales that take the units out of a matrix.

    An unknown is scaled to a diagonal of one, and a multiplier, whose diagonal says nothing, to a
    row and a column of size one. Diagonals cannot show the units of one field against another's,
    such as temperature against velocity; where these matter, rows are balanced against columns.
    """
    diagonal = diagonal_sizes(layout, entries)
    leading = (diagonal > 0) & ~layout.is_pressure
    even = np.where(leading, _power_of_two(np.sqrt(reciprocal(diagonal, 1.0))), 0.0)
    row_sizes, column_sizes = _row_and_column_sizes(layout, entries, Equilibration(even, even))
    rows = reciprocal(row_sizes, 1.0)
    columns = reciprocal(column_sizes, 1.0)
    # A multiplier that is pinned, or coupled to nothing, is held by its diagonal.
    held = np.sqrt(diagonal * rows) * np.sqrt(columns)
    coupled = (row_sizes > 0) & (column_sizes > 0)
    shrink = reciprocal(np.where(coupled, np.maximum(held, 1.0), held), 1.0)
    scales = Equilibration(
        np.where(leading, even, _power_of_two(rows * shrink)),
        np.where(leading, even, _power_of_two(columns * shrink)),
    )
    if (np.abs(_imbalances(scales, row_sizes, column_sizes)) > np.log2(_IMBALANCE)).any():
        return _balanced(layout, entries, scales)
    return scales


def check_and_scale(layout: Layout, entries: Floats) -> tuple[Floats, Equilibration]:
    """The entries as the kernels take them, and their scales.

    Raises:
        SingularMatrix: if an entry is not finite.
    """
    entries = as_numbers(entries, layout.entry_offsets[-1])
    with np.errstate(all="ignore"):
        if not np.isfinite(entries.sum()):
            raise SingularMatrix("the matrix has entries that are not finite")
        return entries, scales_of(layout, entries)
