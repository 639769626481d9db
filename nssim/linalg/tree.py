"""LU factorisation on the tree of cells: a multifrontal method with no sparse matrix.

`dissection` bisects the cells recursively, and `fronts` finds the node of that tree at which each
unknown can be eliminated. `elimination` sums the scaled blocks of the cells and the Schur
complements of the children into a node's dense front, and factorises it with LAPACK, exchanging
rows among the front's own pivots. `substitution` solves with the result.

Fronts are always eliminated in double precision, and solutions are summed in it. Only the stored
triangles may be single. Results are the same to the bit for any number of threads (`schedule`).
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from nssim.linalg.blocks import Layout, Scales, SingularMatrix, as_numbers, checked
from nssim.linalg.elimination import ASSEMBLE, DIVIDE, PIVOT, UPDATE, Blocks, Output, eliminate
from nssim.linalg.fronts import Fronts, fronts_of
from nssim.linalg.native import dense_routines
from nssim.linalg.schedule import ALIGNMENT, Schedule, Subtree, parts_of, schedule_of
from nssim.linalg.simd import LANES
from nssim.linalg.substitution import Sweeps, sweep
from nssim.support.arrays import Floats, Ints
from nssim.support.threads import for_each, using_threads

_THREADED_SWEEPS = 8_000_000
"""The numbers in a factor from which a back-substitution gains by threads."""


def _aligned(count: int, dtype: np.dtype) -> Floats:
    room = np.empty(count + ALIGNMENT, dtype)
    return room[-(room.ctypes.data // dtype.itemsize) % ALIGNMENT :][:count]


class _Copies(NamedTuple):
    """Each subtree's own copy of its border, so that subtrees can be swept at once.

    Attributes:
        borders: as in `Fronts`, but pointing to the copies, which follow the ranks.
        ranks: what each copy stands for.
    """

    borders: Ints
    ranks: Ints


def _copies_of(fronts: Fronts, subtrees: list[Subtree]) -> _Copies:
    """Overwrites the borders of `fronts`, which the elimination does not read."""
    ranks = np.empty(0, np.int32)
    for start, stop, _, _ in subtrees:
        outer = fronts.borders[fronts.border_offsets[stop - 1] : fronts.border_offsets[stop]].copy()
        borders = fronts.borders[fronts.border_offsets[start] : fronts.border_offsets[stop]]
        shared = borders >= fronts.pivot_offsets[stop]
        borders[shared] = len(fronts.order) + len(ranks) + np.searchsorted(outer, borders[shared])
        ranks = np.append(ranks, outer)
    return _Copies(fronts.borders, ranks)


class _Elimination:
    """One factorisation in progress."""

    def __init__(self, fronts: Fronts, schedule: Schedule, blocks: Blocks, output: Output) -> None:
        self._fronts = fronts
        self._schedule = schedule
        self._dtype = blocks.entries.dtype
        self._addresses = np.zeros(len(fronts.parents), np.int64)
        self._arguments = (fronts, blocks, output, dense_routines(self._dtype), self._addresses)
        self._complements: dict[int, Floats] = {}

    def run(self) -> None:
        with using_threads(None):
            for_each(self._subtree, self._schedule.subtrees)
            for front in self._schedule.top:
                self._top_front(front)

    def _eliminate(
        self, span: tuple[int, int], stages: tuple[int, int], panels: Floats, parts: int, part: int
    ) -> None:
        if not eliminate((*span, *stages, part, parts), *self._arguments, panels):
            raise SingularMatrix("the matrix is singular")

    def _make_room(self, front: int) -> int:
        """Give a Schur complement memory of its own. Returns the size of the border."""
        border = int(self._fronts.border_offsets[front + 1] - self._fronts.border_offsets[front])
        self._complements[front] = _aligned(border**2, self._dtype)
        self._addresses[front] = self._complements[front].ctypes.data
        return border

    def _subtree(self, subtree: Subtree) -> None:
        start, stop, stack_room, panel_room = subtree
        stacks = _aligned(stack_room, self._dtype)
        offsets = self._schedule.stack_offsets[start:stop]
        self._addresses[start:stop] = stacks.ctypes.data + stacks.itemsize * offsets
        self._make_room(stop - 1)
        panels = _aligned(panel_room, self._dtype)
        self._eliminate((start, stop), (ASSEMBLE, UPDATE + 1), panels, 1, 0)

    def _top_front(self, front: int) -> None:
        fronts = self._fronts
        pivots = int(fronts.pivot_offsets[front + 1] - fronts.pivot_offsets[front])
        parts = parts_of(pivots + self._make_room(front))
        panels = _aligned(self._schedule.panel_sizes[front], self._dtype)

        def run(stage: int, parts: int) -> None:
            span = (front, front + 1)
            for_each(
                partial(self._eliminate, span, (stage, stage + 1), panels, parts), range(parts)
            )

        run(ASSEMBLE, parts)
        for child in fronts.children[fronts.child_offsets[front] : fronts.child_offsets[front + 1]]:
            del self._complements[child]
        run(PIVOT, 1)
        run(DIVIDE, parts)
        run(UPDATE, parts)


class TreeAnalysis:
    """The `Analysis` of the tree of cells."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.fronts, self.last_cell = fronts_of(layout)
        self.schedule = schedule_of(self.fronts)
        self.flops = float(self.fronts.flops.sum())
        self.stored = 2 * int(self.fronts.factor_offsets[-1]) + layout.size
        self.tallest = int(np.max(self.fronts.pivot_counts + self.fronts.border_counts))
        self.copies = None
        if self.stored >= _THREADED_SWEEPS:
            self.copies = _copies_of(self.fronts, self.schedule.subtrees)

    def factorise(self, entries: Floats, *, single: bool = False) -> "TreeFactor":
        layout = self.layout
        entries, scales = checked(layout, entries)
        rows, columns = (np.append(own, 0.0)[layout.unknowns] * layout.weights for own in scales)
        length = int(self.fronts.factor_offsets[-1]) + LANES
        narrow = np.complex64 if np.iscomplexobj(entries) else np.float32
        output = Output(
            double=np.empty((2, 0 if single else length), entries.dtype),
            single=np.empty((2, length if single else 0), narrow),
            reciprocals=np.empty(layout.size, entries.dtype),
            row_ranks=np.empty(layout.size, np.int32),
            swaps=np.empty(layout.size, np.int32),
        )
        triangles = output.single if single else output.double
        triangles[:, -LANES:] = 0
        blocks = Blocks(layout.offsets, layout.entry_offsets, entries, rows, columns)
        _Elimination(self.fronts, self.schedule, blocks, output).run()
        return TreeFactor(self, triangles, output, scales)


class TreeFactor:
    """The `Factor` of the tree of cells."""

    def __init__(
        self, analysis: TreeAnalysis, triangles: Floats, output: Output, scales: Scales
    ) -> None:
        fronts = analysis.fronts
        self._analysis = analysis
        self._dtype = output.reciprocals.dtype
        self._plain = plain = Sweeps(
            fronts.order,
            fronts.pivot_offsets,
            fronts.border_offsets,
            fronts.borders,
            fronts.factor_offsets,
            forward=triangles[0],
            backward=triangles[1],
            reciprocals=output.reciprocals,
            equation_ranks=output.row_ranks,
            unknown_ranks=np.arange(len(fronts.order), dtype=np.int32),
            equation_scales=scales.rows[fronts.order],
            unknown_scales=scales.columns[fronts.order],
        )
        self._transposed = plain._replace(
            forward=plain.backward,
            backward=plain.forward,
            equation_ranks=plain.unknown_ranks,
            unknown_ranks=plain.equation_ranks,
            equation_scales=plain.unknown_scales,
            unknown_scales=plain.equation_scales,
        )

    def solve(self, right: Floats, *, transposed: bool = False) -> Floats:
        analysis = self._analysis
        size = analysis.layout.size
        right = as_numbers(right, size)
        if right.dtype.kind == "c" and self._dtype.kind != "c":
            real = self.solve(right.real, transposed=transposed)
            return real + 1j * self.solve(right.imag, transposed=transposed)
        sweeps = self._transposed if transposed else self._plain
        x = right.astype(self._dtype)
        if analysis.copies is None:
            work = np.zeros(size, self._dtype)
            room = np.empty(analysis.tallest + LANES, self._dtype)
            sweep(0, len(analysis.fronts.parents), False, sweeps, x, work, room)
            sweep(0, len(analysis.fronts.parents), True, sweeps, x, work, room)
        else:
            self._sweep_by_subtrees(sweeps, analysis.copies.ranks, x)
        return x

    def _sweep_by_subtrees(self, sweeps: Sweeps, copied: Ints, x: Floats) -> None:
        schedule = self._analysis.schedule
        work = np.zeros(len(x) + len(copied), self._dtype)

        def run(back: bool, span: tuple[int, ...]) -> None:
            room = np.empty(self._analysis.tallest + LANES, self._dtype)
            sweep(span[0], span[1], back, sweeps, x, work, room)

        for_each(partial(run, False), schedule.subtrees)
        np.add.at(work, copied, work[len(x) :].copy())
        for front in schedule.top:
            run(False, (front, front + 1))
        for front in reversed(schedule.top):
            run(True, (front, front + 1))
        work[len(x) :] = work[copied]
        for_each(partial(run, True), schedule.subtrees)
