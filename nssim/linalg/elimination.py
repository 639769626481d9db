"""Numerical elimination of the dense fronts.

A front with p pivots and a border of b lies in three pieces, each stored by columns, on which
LAPACK works in place:

    [ left   top   ]    left: (p + b, p), which becomes L and the pivots' part of U
    [ left   schur ]    top: (p, b), which becomes the rest of U;  schur: (b, b), for the parent

The work has stages. Assembly, division and update are cut into parts that threads may share. The
pivots of a large front are shared too, by `pivot_panel` and `apply_panel` in place of `PIVOT`.
"""

from typing import Any, NamedTuple

import numpy as np

from nssim.linalg.fronts import Fronts
from nssim.linalg.native import Pointer, Routines, call, pointer, pointer_at
from nssim.support.arrays import Floats, Ints
from nssim.support.jit.compiled import helper, kernel

ASSEMBLE, PIVOT, RECORD, DIVIDE, UPDATE = range(5)

_SMALLEST_PIVOT = 1e-30
"""In a matrix scaled to one, a smaller pivot counts as zero: it would overflow single precision."""
_LEFT, _RIGHT, _LOWER, _UPPER, _NO, _UNIT = b"LRLUNU"


class BlockMatrix(NamedTuple):
    """The matrix to factorise. `rows` and `columns` are weights times scales, by row of block."""

    offsets: Ints
    entry_offsets: Ints
    entries: Floats
    rows: Floats
    columns: Floats


class Output(NamedTuple):
    """The arrays that receive the factor `L D U`, with ones on the diagonals of L and U.

    Attributes:
        double: (2, numbers) the columns of -L and the rows of -U, each from beyond the diagonal.
        single: the same in single precision. One of the two is empty.
        reciprocals: (size,) of D.
        row_ranks: (size,) int32, the rank of the equation that each pivot was taken from.
        swaps: (size,) int32, workspace for LAPACK's interchanges.
    """

    double: Floats
    single: Floats
    reciprocals: Floats
    row_ranks: Ints
    swaps: Ints


class _Front(NamedTuple):
    """The sizes of one front and pointers to its three pieces."""

    pivots: int
    border: int
    left: Pointer
    top: Pointer
    schur: Pointer


@helper
def _column(front: _Front, column: Any) -> tuple[Pointer, Pointer]:
    """Pointers that a row of the front indexes: one for the pivots' rows, one for the border's."""
    if column < front.pivots:
        whole = pointer(front.left, column * (front.pivots + front.border))
        return whole, whole
    column -= front.pivots
    return (
        pointer(front.top, column * front.pivots),
        pointer(front.schur, column * front.border - front.pivots),
    )


@helper
def _add_block(
    front: _Front, start: int, stop: int, places: Pointer, width: int, block: tuple
) -> None:
    """Add a cell's scaled block to the front's columns from `start` to `stop`."""
    entries, rows, columns = block
    for j in range(width):
        if start <= places[j] < stop:
            upper, lower = _column(front, np.int64(places[j]))
            for i in range(width):
                if places[i] >= 0:
                    target = upper if places[i] < front.pivots else lower
                    target[places[i]] += entries[i * width + j] * rows[i] * columns[j]


@helper
def _add_child(
    front: _Front, start: int, stop: int, places: Pointer, width: int, schur: Pointer
) -> None:
    """Add a child's Schur complement to the front's columns from `start` to `stop`."""
    split = 0
    while split < width and places[split] < front.pivots:
        split += 1
    for j in range(width):
        if start <= places[j] < stop:
            upper, lower = _column(front, np.int64(places[j]))
            source = pointer(schur, j * width)
            for i in range(split):
                upper[places[i]] += source[i]
            for i in range(split, width):
                lower[places[i]] += source[i]


@helper
def _clear(front: _Front, start: int, stop: int) -> None:
    for column in range(start, stop):
        upper, lower = _column(front, column)
        for i in range(front.pivots):
            upper[i] = 0.0
        for i in range(front.pivots, front.pivots + front.border):
            lower[i] = 0.0


@helper
def _record_pivots(
    front: _Front, first: int, swaps: Pointer, ranks: Pointer, reciprocals: Pointer
) -> bool:
    """Note the equation and the reciprocal of each pivot. False if one is zero."""
    pivots, border, left, _, _ = front
    height = pivots + border
    for j in range(pivots):
        ranks[j] = first + j
    for j in range(pivots):
        other = swaps[j] - 1
        ranks[j], ranks[other] = ranks[other], ranks[j]
        pivot = left[j * height + j]
        if not _SMALLEST_PIVOT < abs(pivot) < np.inf:
            return False
        reciprocals[j] = 1.0 / pivot
    return True


@helper
def _divide(front: _Front, start: int, stop: int, swaps: Pointer, routines: Routines) -> None:
    """Turn these rows of the border into L, and these columns into U."""
    pivots, border, left, top, _ = front
    height = pivots + border
    count = stop - start
    rows = pointer(left, pivots + start)
    columns = pointer(top, pivots * start)
    call(routines.laswp, left, (count, columns, pivots, 1, pivots, swaps, 1))
    call(
        routines.trsm,
        left,
        (_LEFT, _LOWER, _NO, _UNIT, pivots, count, 1.0, left, height, columns, pivots),
    )
    call(
        routines.trsm,
        left,
        (_RIGHT, _UPPER, _NO, _NO, count, pivots, 1.0, left, height, rows, height),
    )


@helper
def _update(front: _Front, start: int, stop: int, gemm: int) -> None:
    """Subtract L U from these columns of the Schur complement."""
    pivots, border, left, top, schur = front
    shape = (_NO, _NO, border, stop - start, pivots)
    lower = (pointer(left, pivots), pivots + border)
    upper = (pointer(top, pivots * start), pivots)
    target = (pointer(schur, border * start), border)
    call(gemm, left, (*shape, -1.0, *lower, *upper, 1.0, *target))


@helper
def _store(
    front: _Front, start: int, stop: int, reciprocals: Pointer, lower: Pointer, upper: Pointer
) -> None:
    """Store these pivots' columns of L and rows of U."""
    pivots, border, left, top, _ = front
    height = pivots + border
    for j in range(start, stop):
        at = j * (height - 1) - j * (j + 1) // 2 - 1
        for i in range(j + 1, height):
            lower[at + i] = -left[j * height + i]
        factor = -reciprocals[j]
        for i in range(j + 1, pivots):
            upper[at + i] = factor * left[i * height + j]
        for i in range(border):
            upper[at + pivots + i] = factor * top[i * pivots + j]


@kernel
def eliminate(
    task: tuple[int, int, int, int, int, int],
    fronts: Fronts,
    blocks: BlockMatrix,
    output: Output,
    routines: Routines,
    schur_addresses: Ints,
    workspace: Floats,
) -> bool:
    """Take fronts through stages. False if the matrix is singular.

    Args:
        task: the range of fronts, the range of stages, which part to do, and of how many.
        schur_addresses: (fronts,) where in memory each Schur complement lies.
        workspace: for `left` and `top`.
    """
    first_front, last_front, first_stage, last_stage, part, parts = task
    for index in range(first_front, last_front):
        first = fronts.pivot_offsets[index]
        pivots = fronts.pivot_offsets[index + 1] - first
        border = fronts.border_offsets[index + 1] - fronts.border_offsets[index]
        height = pivots + border
        top = pointer(workspace, pivots * height)
        schur = pointer_at(schur_addresses[index], workspace)
        front = _Front(pivots, border, pointer(workspace, 0), top, schur)
        reciprocals = pointer(output.reciprocals, first)
        swaps = pointer(output.swaps, first)
        if first_stage <= ASSEMBLE < last_stage:
            start = height * part // parts
            stop = height * (part + 1) // parts
            _clear(front, start, stop)
            for member in range(fronts.cell_offsets[index], fronts.cell_offsets[index + 1]):
                cell = fronts.cells[member]
                row = blocks.offsets[cell]
                entries = pointer(blocks.entries, blocks.entry_offsets[cell])
                block = (entries, pointer(blocks.rows, row), pointer(blocks.columns, row))
                width = blocks.offsets[cell + 1] - row
                _add_block(front, start, stop, pointer(fronts.block_places, row), width, block)
            for member in range(fronts.child_offsets[index], fronts.child_offsets[index + 1]):
                child = fronts.children[member]
                row = fronts.border_offsets[child]
                width = fronts.border_offsets[child + 1] - row
                source = pointer_at(schur_addresses[child], workspace)
                _add_child(front, start, stop, pointer(fronts.border_places, row), width, source)
        if not pivots:
            continue
        if first_stage <= PIVOT < last_stage:
            call(routines.getrf, workspace, (pivots, pivots, front.left, height, swaps, 0))
        if first_stage <= RECORD < last_stage:
            ranks = pointer(output.row_ranks, first)
            if not _record_pivots(front, first, swaps, ranks, reciprocals):
                return False
        start = border * part // parts
        stop = border * (part + 1) // parts
        if first_stage <= DIVIDE < last_stage and start < stop:
            _divide(front, start, stop, swaps, routines)
        if first_stage <= UPDATE < last_stage:
            if start < stop:
                _update(front, start, stop, routines.gemm)
            start = pivots * part // parts
            stop = pivots * (part + 1) // parts
            at = fronts.factor_offsets[index]
            if output.single.size:
                narrow = pointer(output.single, at)
                beyond = output.single.shape[1]
                _store(front, start, stop, reciprocals, narrow, pointer(narrow, beyond))
            else:
                wide = pointer(output.double, at)
                beyond = output.double.shape[1]
                _store(front, start, stop, reciprocals, wide, pointer(wide, beyond))
    return True


@kernel
def pivot_panel(
    left: Floats, height: int, swaps: Ints, panel: tuple[int, int], routines: Routines
) -> None:
    """Factorise a range of columns of the pivots' block. `swaps` is that of this front."""
    start, stop = panel
    corner = pointer(left, start * height + start)
    shape = (len(swaps) - start, stop - start)
    call(routines.getrf, left, (*shape, corner, height, pointer(swaps, start), 0))
    for j in range(start, stop):
        swaps[j] += start


@kernel
def apply_panel(
    left: Floats,
    height: int,
    swaps: Ints,
    panel: tuple[int, int],
    routines: Routines,
    others: tuple,
) -> None:
    """Bring another range of columns of the pivots' block up to date with that panel."""
    start, stop = panel
    first, last = others
    count = last - first
    columns = pointer(left, first * height)
    call(routines.laswp, left, (count, columns, height, start + 1, stop, pointer(swaps, 0), 1))
    if first >= stop:
        width = stop - start
        corner = (pointer(left, start * height + start), height)
        lower = (pointer(left, start * height + stop), height)
        upper = (pointer(columns, start), height)
        target = (pointer(columns, stop), height)
        call(routines.trsm, left, (_LEFT, _LOWER, _NO, _UNIT, width, count, 1.0, *corner, *upper))
        shape = (_NO, _NO, len(swaps) - stop, count, width)
        call(routines.gemm, left, (*shape, -1.0, *lower, *upper, 1.0, *target))
