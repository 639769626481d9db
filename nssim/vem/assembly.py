"""Summing cell matrices straight into a fixed sparse pattern."""

from collections.abc import Sequence

import numpy as np
from scipy.sparse import csc_array

from nssim.support.arrays import Floats, Ints, offsets_of, ranges
from nssim.support.compiled import kernel
from nssim.support.threads import in_parallel
from nssim.vem.forms import Form
from nssim.vem.kernels.lanes import LANES
from nssim.vem.kernels.matrices import cell_matrices
from nssim.vem.space import Space

_ENTRIES_AT_ONCE = 1_000_000


@kernel
def _sort_blocks(offsets: Ints, unknowns: Ints) -> Ints:
    """For each block, its positions in the order of their unknowns."""
    order = np.empty(len(unknowns), dtype=np.int32)
    for block in range(len(offsets) - 1):
        first = offsets[block]
        for i in range(offsets[block + 1] - first):
            j = i
            while j > 0 and unknowns[first + order[first + j - 1]] > unknowns[first + i]:
                order[first + j] = order[first + j - 1]
                j -= 1
            order[first + j] = i
    return order


@kernel
def _columns(
    start: int, stop: int, blocks: tuple, members: tuple, lower: bool, pointers: Ints, rows: Ints
) -> None:
    """Merge the sorted unknowns of each column's blocks. With `rows` empty, only count them."""
    offsets, unknowns, order = blocks
    member_offsets, member_blocks = members
    merged, other = np.empty(256, dtype=np.int64), np.empty(256, dtype=np.int64)
    for column in range(start, stop):
        count, least = 0, column if lower else 0
        for member in range(member_offsets[column], member_offsets[column + 1]):
            first, last = offsets[member_blocks[member]], offsets[member_blocks[member] + 1]
            if count + last - first > len(other):
                other = np.empty(2 * (count + last - first), dtype=np.int64)
            i, made = 0, 0
            for at in range(first, last):
                row = unknowns[first + order[at]]
                if row >= least:
                    while i < count and merged[i] <= row:
                        other[made] = merged[i]
                        i, made = i + 1, made + 1
                    if made == 0 or other[made - 1] != row:
                        other[made] = row
                        made += 1
            while i < count:
                other[made] = merged[i]
                i, made = i + 1, made + 1
            merged, other, count = other, merged, made
        if len(rows):
            for i in range(count):
                rows[pointers[column] + i] = merged[i]
        else:
            pointers[column + 1] = count


@kernel
def _scatter(
    start: int,
    stop: int,
    least: int,
    blocks: tuple,
    weights: Floats,
    values: tuple,
    lower: bool,
    matrix: tuple,
) -> None:
    """Add blocks to the columns from `least + start` to `least + stop`, in the order of the blocks."""
    offsets, unknowns, order = blocks
    value_offsets, entries = values
    pointers, rows, data = matrix
    for block in range(len(offsets) - 1):
        first, width = offsets[block], offsets[block + 1] - offsets[block]
        for j in range(width):
            column = unknowns[first + j]
            if not least + start <= column < least + stop:
                continue
            at, smallest = pointers[column], column if lower else 0
            for place in range(first, first + width):
                i = order[place]
                row = unknowns[first + i]
                if row >= smallest:
                    while rows[at] < row:
                        at += 1
                    entry = entries[value_offsets[block] + j * width + i]
                    data[at] += weights[first + i] * weights[first + j] * entry


class Assembler:
    """Builds operators on the free unknowns.

    Args:
        unknown: (size,) the free unknown that each entry of a velocity vector follows, or -1.
        weight: (size,) the factor with which it follows. Both components of a slip node follow one unknown.
        solenoidal: the divergence moments are not free.
    """

    def __init__(self, space: Space, unknown: Ints, weight: Floats, solenoidal: bool) -> None:
        self.space, self.unknown, self.weight = space, unknown, weight
        self.size = int(unknown.max()) + 1
        self._skipped = (space.modes - 1) * solenoidal
        batches, first = space.batches, space.cells.dof_offsets
        real = np.arange(LANES) < batches.filled[:, None]
        self._widths = ((np.diff(first)[batches.members] - self._skipped) * real).ravel()
        dofs = space.cells.dofs[ranges(first[batches.members.ravel()], self._widths)]
        offsets, unknowns = offsets_of(self._widths), unknown[dofs]
        self._blocks = (offsets, unknowns, _sort_blocks(offsets, unknowns))
        self._weights = weight[dofs]
        self._patterns: dict[bool, tuple[Ints, Ints]] = {}

    def _pattern(self, lower: bool) -> tuple[Ints, Ints]:
        if lower not in self._patterns:
            offsets, unknowns, _ = self._blocks
            shape = (self.size + 1, len(offsets) - 1)
            incidence = csc_array(
                (np.ones(len(unknowns), dtype=bool), unknowns + 1, offsets), shape
            ).tocsr()
            members = (incidence.indptr[1:].astype(np.int64), incidence.indices.astype(np.int64))
            pointers, work = np.zeros(self.size + 1, dtype=np.int64), 2.0 * (self._widths**2).sum()
            arguments = (self._blocks, members, lower, pointers)
            in_parallel(_columns, self.size, work, *arguments, np.empty(0, dtype=np.int64))
            np.cumsum(pointers, out=pointers)
            rows = np.empty(pointers[-1], dtype=np.int64)
            in_parallel(_columns, self.size, work, *arguments, rows)
            self._patterns[lower] = pointers, rows
        return self._patterns[lower]

    def _matrix(self, lower: bool, data: Floats) -> csc_array:
        matrix = csc_array((data, *self._pattern(lower)[::-1]), shape=(self.size, self.size))
        matrix.has_canonical_format = True
        return matrix

    def pattern(self, lower: bool) -> csc_array:
        """A matrix with every entry that `assemble` may fill."""
        return self._matrix(lower, np.ones(len(self._pattern(lower)[1])))

    def assemble(
        self,
        form: Form,
        gamma: float,
        about: Floats,
        *,
        newton: bool = False,
        lower: bool = False,
        nodal: Sequence[tuple[Ints, Floats]] = (),
    ) -> csc_array:
        """The matrix of `cell_matrices`, or its lower triangle, plus (nodes, (nodes, 2, 2)) `nodal` terms."""
        pointers, rows = self._pattern(lower)
        matrix = (pointers, rows, np.zeros(len(rows)))
        offsets, unknowns, order = self._blocks
        sizes = offsets_of(self._widths**2)
        cuts = np.searchsorted(sizes[::LANES], np.arange(0, sizes[-1], _ENTRIES_AT_ONCE))
        cuts = np.unique(np.append(cuts, len(self.space.batches.filled)))
        entries = np.empty(np.diff(sizes[LANES * cuts]).max())
        numbers = (float(form.viscosity), float(form.mass), float(gamma))
        flags = (form.convection == "skew", newton)
        for first, last in zip(cuts[:-1].tolist(), cuts[1:].tolist(), strict=True):
            places = sizes[LANES * first : LANES * last + 1] - sizes[LANES * first]
            work = places[-1] * (40.0 if form.mass or len(about) else 2.0)
            arguments = (
                self.space.batches,
                first,
                numbers,
                flags,
                about,
                self._skipped,
                places,
                entries,
            )
            in_parallel(cell_matrices, last - first, work, *arguments)
            blocks = (offsets[LANES * first : LANES * last + 1], unknowns, order)
            batch = (0, blocks, self._weights, (places, entries), lower, matrix)
            in_parallel(_scatter, self.size, 8.0 * places[-1], *batch)
        for nodes, terms in nodal:
            dofs, pairs = (2 * nodes[:, None] + np.arange(2)).ravel(), 2 * np.arange(len(nodes) + 1)
            blocks = (pairs, self.unknown[dofs], _sort_blocks(pairs, self.unknown[dofs]))
            _scatter(
                0,
                self.size,
                0,
                blocks,
                self.weight[dofs],
                (2 * pairs, terms.transpose(0, 2, 1).ravel()),
                lower,
                matrix,
            )
        return self._matrix(lower, matrix[2])
