"""LU factorisation on the tree of cells: a multifrontal method with no sparse matrix.

`dissection` bisects the cells recursively, and `fronts` finds the node of that tree at which each
unknown can be eliminated. `elimination` sums the scaled blocks of the cells and the Schur
complements of the children into a node's dense front, and factorises it with LAPACK, exchanging
rows among the front's own pivots. `substitution` solves with the result.

Fronts are always eliminated in double precision, and solutions are summed in it. Only the stored
triangles may be single. Results are the same to the bit for any number of threads (`schedule`).
"""

from functools import partial

import numpy as np

from nssim.linalg.blocks import Layout, SingularMatrix, as_numbers
from nssim.linalg.elimination import (
    ASSEMBLE,
    DIVIDE,
    PIVOT,
    RECORD,
    UPDATE,
    BlockMatrix,
    Output,
    apply_panel,
    eliminate,
    pivot_panel,
)
from nssim.linalg.fronts import Fronts, Ordering
from nssim.linalg.native import LANES, dense_routines
from nssim.linalg.scaling import Equilibration, check_and_scale
from nssim.linalg.schedule import ALIGNMENT, Schedule, Subtree, panels_of, parts_of, schedule_of
from nssim.linalg.substitution import Sweeps, sweep
from nssim.support.arrays import Floats
from nssim.support.system.threads import for_each, using_threads

_THREADED_SWEEPS = 8_000_000
"""The numbers in a factor from which a back-substitution gains by threads."""


def _aligned(count: int, dtype: np.dtype) -> Floats:
    workspace = np.empty(count + ALIGNMENT, dtype)
    return workspace[-(workspace.ctypes.data // dtype.itemsize) % ALIGNMENT :][:count]


class _FactorStructure:
    """The fronts and their schedule, which successive factors share.

    Attributes:
        copied_ranks: in a large factor each subtree has a copy of its border, so that all can be
            swept at once. These are the ranks that the copies stand for.
        borders: as in `Fronts`, but pointing to the copies, which follow the ranks.
    """

    def __init__(self, fronts: Fronts) -> None:
        self.fronts = fronts
        self.schedule = schedule_of(fronts)
        self.largest_front = int(np.max(fronts.pivot_counts + fronts.border_counts))
        self.threaded = fronts.stored >= _THREADED_SWEEPS
        self.copied_ranks = np.empty(0, np.int32)
        self.borders = fronts.borders
        if self.threaded:
            self.borders = fronts.borders.copy()
            for subtree in self.schedule.subtrees:
                self._copy_border(subtree.start, subtree.stop)

    def _copy_border(self, start: int, stop: int) -> None:
        offsets = self.fronts.border_offsets
        outer = self.fronts.borders[offsets[stop - 1] : offsets[stop]]
        borders = self.borders[offsets[start] : offsets[stop]]
        shared = borders >= self.fronts.pivot_offsets[stop]
        first = len(self.fronts.order) + len(self.copied_ranks)
        borders[shared] = first + np.searchsorted(outer, borders[shared])
        self.copied_ranks = np.append(self.copied_ranks, outer)


class _Elimination:
    """One factorisation in progress."""

    def __init__(
        self, fronts: Fronts, schedule: Schedule, blocks: BlockMatrix, output: Output
    ) -> None:
        self._fronts = fronts
        self._schedule = schedule
        self._dtype = blocks.entries.dtype
        self._addresses = np.zeros(len(fronts.parents), np.int64)
        self._swaps = output.swaps
        self._routines = dense_routines(self._dtype)
        self._arguments = (fronts, blocks, output, self._routines, self._addresses)
        self._complements: dict[int, Floats] = {}

    def run(self) -> None:
        with using_threads(None):
            for_each(self._eliminate_subtree, self._schedule.subtrees)
            for front in self._schedule.top:
                self._eliminate_top_front(front)

    def _eliminate(
        self,
        span: tuple[int, int],
        stages: tuple[int, int],
        workspace: Floats,
        parts: int,
        part: int,
    ) -> None:
        if not eliminate((*span, *stages, part, parts), *self._arguments, workspace):
            raise SingularMatrix("the matrix is singular")

    def _allocate_complement(self, front: int) -> int:
        """Allocate a front's Schur complement. Returns the size of the border."""
        border = int(self._fronts.border_offsets[front + 1] - self._fronts.border_offsets[front])
        self._complements[front] = _aligned(border**2, self._dtype)
        self._addresses[front] = self._complements[front].ctypes.data
        return border

    def _eliminate_subtree(self, subtree: Subtree) -> None:
        start, stop, stack_size, front_size = subtree
        stacks = _aligned(stack_size, self._dtype)
        offsets = self._schedule.stack_offsets[start:stop]
        self._addresses[start:stop] = stacks.ctypes.data + stacks.itemsize * offsets
        self._allocate_complement(stop - 1)
        workspace = _aligned(front_size, self._dtype)
        self._eliminate((start, stop), (ASSEMBLE, UPDATE + 1), workspace, 1, 0)

    def _eliminate_top_front(self, front: int) -> None:
        fronts = self._fronts
        swaps = self._swaps[fronts.pivot_offsets[front] : fronts.pivot_offsets[front + 1]]
        height = len(swaps) + self._allocate_complement(front)
        workspace = _aligned(self._schedule.front_sizes[front], self._dtype)

        def run(stage: int, parts: int) -> None:
            share = partial(
                self._eliminate, (front, front + 1), (stage, stage + 1), workspace, parts
            )
            for_each(share, range(parts))

        run(ASSEMBLE, parts_of(height))
        for child in fronts.children[fronts.child_offsets[front] : fronts.child_offsets[front + 1]]:
            del self._complements[child]
        panels = panels_of(len(swaps))
        if not panels:
            run(PIVOT, 1)
        for panel in panels:
            arguments = (workspace, height, swaps, panel, self._routines)
            pivot_panel(*arguments)
            for_each(
                partial(apply_panel, *arguments), [other for other in panels if other != panel]
            )
        run(RECORD, 1)
        run(DIVIDE, parts_of(height))
        run(UPDATE, parts_of(height))


class TreeAnalysis:
    """The `Analysis` of the tree of cells."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._ordering = Ordering(layout)
        self.plan = _FactorStructure(self._ordering.fronts)
        self.flops = float(self.plan.fronts.flops.sum())
        self.stored = self.plan.fronts.stored
        self.seniority = self._ordering.seniority

    def factorise(self, entries: Floats, *, single: bool = False) -> "TreeFactor":
        layout = self._layout
        entries, scales = check_and_scale(layout, entries)
        fronts = self._ordering.fronts_for(entries, scales)
        plan = self.plan
        if plan.fronts is not fronts:
            self.plan = plan = _FactorStructure(fronts)
        length = int(fronts.factor_offsets[-1]) + LANES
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
        blocks = BlockMatrix(
            layout.offsets, layout.entry_offsets, entries, *scales.of_blocks(layout)
        )
        _Elimination(fronts, plan.schedule, blocks, output).run()
        return TreeFactor(plan, triangles, output, scales)


class TreeFactor:
    """The `Factor` of the tree of cells."""

    def __init__(
        self, plan: _FactorStructure, triangles: Floats, output: Output, scales: Equilibration
    ) -> None:
        fronts = plan.fronts
        self._plan = plan
        self._dtype = output.reciprocals.dtype
        self._plain = plain = Sweeps(
            fronts.order,
            fronts.pivot_offsets,
            fronts.border_offsets,
            plan.borders,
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
        plan = self._plan
        size = len(plan.fronts.order)
        right = as_numbers(right, size)
        if right.dtype.kind == "c" and self._dtype.kind != "c":
            real = self.solve(right.real, transposed=transposed)
            return real + 1j * self.solve(right.imag, transposed=transposed)
        sweeps = self._transposed if transposed else self._plain
        x = right.astype(self._dtype)
        if plan.threaded:
            self._sweep_by_subtrees(sweeps, x)
        else:
            work = np.zeros(size, self._dtype)
            workspace = np.empty(plan.largest_front + LANES, self._dtype)
            sweep(0, len(plan.fronts.parents), False, sweeps, x, work, workspace)
            sweep(0, len(plan.fronts.parents), True, sweeps, x, work, workspace)
        return x

    def _sweep_by_subtrees(self, sweeps: Sweeps, x: Floats) -> None:
        schedule = self._plan.schedule
        copied_ranks = self._plan.copied_ranks
        work = np.zeros(len(x) + len(copied_ranks), self._dtype)

        def run(back: bool, span: tuple[int, ...]) -> None:
            workspace = np.empty(self._plan.largest_front + LANES, self._dtype)
            sweep(span[0], span[1], back, sweeps, x, work, workspace)

        for_each(partial(run, False), schedule.subtrees)
        np.add.at(work, copied_ranks, work[len(x) :].copy())
        for front in schedule.top:
            run(False, (front, front + 1))
        for front in reversed(schedule.top):
            run(True, (front, front + 1))
        work[len(x) :] = work[copied_ranks]
        for_each(partial(run, True), schedule.subtrees)
