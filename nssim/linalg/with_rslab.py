"""rslab's sparse LU as a back end.

rslab chooses its own order, for low fill alone, and can delay only a few pivots. A saddle point has
a zero on the diagonal for every cell, and a change of variables removes these exactly. Take a tree
that spans the cells. Each cell's pressure *carries* a velocity through the edge to its parent, and
its equation takes in that velocity's. Every principal submatrix is then regular if the velocities'
block is positive, so any order will do. The root has no parent: its pressure is kept out of the
sparse matrix, and eliminated last.

Each factor is tried on one right side. If it fails, SuperLU takes that matrix over.
"""

from functools import cached_property
from typing import Any

import numpy as np
import rslab
from scipy.sparse import csc_array, csr_array, eye_array
from scipy.sparse.csgraph import connected_components, dijkstra, minimum_spanning_tree

from nssim.linalg.blocks import Layout, multiply
from nssim.linalg.dissection import distinct_pairs
from nssim.linalg.pressures import EdgeFluxes, distances, seniority_of
from nssim.linalg.scaling import Scales, checked
from nssim.linalg.sparse import Pattern, RefinedFactor, Solver
from nssim.linalg.with_superlu import SuperluAnalysis
from nssim.support.arrays import Floats, Ints
from nssim.support.threads import thread_count

_DISSECTED = 500_000
"""The unknowns from which nested dissection saves more than it costs."""
_THREADED = 2_000_000
"""The entries of a factor from which a back-substitution gains by threads."""
_SMALL_PIVOT = 1e-4
"""Of its column: it is delayed. Refinement repairs what larger ones cost."""


def _spanning_forest(centres: Floats, pairs: Ints) -> tuple[Ints, Ints]:
    """(cells,) each cell's parent, and the roots, the most senior first."""
    # Of a stretched cell's edges, the long ones have the nearest neighbours and the most flux.
    lengths = 1.0 + np.argsort(np.argsort(distances(centres, pairs), kind="stable"))
    graph = csr_array((lengths, tuple(pairs.T.astype(np.int32))), (len(centres),) * 2)
    forest = minimum_spanning_tree(graph)
    seniors = np.argsort(-seniority_of(centres, pairs))
    groups = connected_components(forest, directed=False)[1]
    roots = seniors[np.sort(np.unique(groups[seniors], return_index=True)[1])]
    return dijkstra(forest, False, roots, return_predecessors=True, min_only=True)[1], roots


def _with_roots(layout: Layout, entries: Floats, roots: Ints, others: Solver) -> Solver:
    """The solver of all equations, from that of the others with the roots' pressures at zero."""
    equations = np.zeros((2, len(roots), layout.size), entries.dtype)
    responses = np.zeros_like(equations)
    for transposed in (False, True):
        way = int(transposed)
        for index, root in enumerate(roots):
            unit = np.zeros(layout.size)
            unit[root] = 1.0
            column = multiply(layout, entries, unit, transposed=transposed)
            equations[1 - way, index] = column
            responses[way, index] = unit - others(column, transposed)
    responses = np.linalg.solve(responses @ equations.transpose(0, 2, 1), responses)

    def solve(right: Floats, transposed: bool) -> Floats:
        way = int(transposed)
        x = others(right, transposed)
        return x + (right[roots] - equations[way] @ x) @ responses[way]

    return solve


class RslabAnalysis:
    """The `Analysis` of rslab."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        pairs = distinct_pairs(layout.neighbours, layout.cells)
        if layout.multipliers:
            parents, root_cells = _spanning_forest(layout.centres, pairs)
        else:
            pairs = pairs[:0]
            parents = root_cells = np.empty(0, np.int64)
        self.last_cell = int(root_cells[0]) if len(root_cells) else 0
        roots = layout.pressures[root_cells]
        self._roots = roots[roots >= 0]
        self._fluxes = fluxes = EdgeFluxes(layout, pairs)
        cells = pairs.ravel()[fluxes.ends]
        self._to_parent = parents[cells] == pairs.ravel()[fluxes.ends ^ 1]
        self._to_parent &= layout.pressures[cells] >= 0
        self._carriers = layout.pressures[cells[self._to_parent]]
        self._carried = fluxes.unknowns[self._to_parent]
        targets = np.full((2, layout.size + 1), -1)
        targets[0, :-1] = np.arange(layout.size)
        targets[0, self._roots] = -1
        targets[1, self._carried] = self._carriers
        self._pattern = Pattern(layout, np.ascontiguousarray(targets[:, layout.unknowns]))
        self._symbolic = self._analysed()
        self.stored = int(self._symbolic.factor_nnz)
        self.flops = float(
            sum(2 * p * (p * p / 3 + (m - p) * m) for p, m in self._symbolic.front_dims)
        )

    def _analysed(self) -> Any:
        rslab.set_log_level("error")  # It warns of delays given up, which the trial judges.
        # The analysis sees no real values, so a resumed run repeats it exactly.
        size = self._layout.size
        return rslab.analyze(
            csc_array(self._pattern.ones.astype(float) + size * eye_array(size)),
            path="lu",
            matching=False,
            scaling="identity",
            ordering="amf" if size < _DISSECTED else "metis",
            nemin=4,
            delayed_pivots=True,
            pivot_threshold=_SMALL_PIVOT,
            threads=thread_count(),
            solve_par_min_work=_THREADED,
        )

    @cached_property
    def _reserve(self) -> SuperluAnalysis:
        return SuperluAnalysis(self._layout)

    def _change(self, entries: Floats, scales: Scales) -> csr_array:
        """(size, size) the change of the scaled variables, less the identity."""
        fluxes = self._fluxes.scaled(entries, scales)[self._to_parent]
        # Complex entries may be real ones times any number.
        fluxes = np.where(abs(fluxes.real) >= abs(fluxes.imag), fluxes.real, fluxes.imag)
        size = self._layout.size
        largest = np.full(size, np.finfo(float).tiny)
        np.maximum.at(largest, self._carriers, np.abs(fluxes))
        shares = fluxes / largest[self._carriers]
        return csr_array((shares, (self._carried, self._carriers)), (size, size))

    def _solver(self, entries: Floats, scales: Scales) -> Solver:
        layout = self._layout
        roots = self._roots
        change = self._change(entries, scales)
        shares = np.append(change.sum(axis=1), 0.0)[layout.unknowns]
        rows, columns = (np.array([own, own * shares]) for own in scales.of_blocks(layout))
        matrix = self._pattern.assemble(entries, rows, columns)
        matrix.data[matrix.indptr[roots]] = 1.0
        factor = self._symbolic.factor(matrix.data)

        def others(right: Floats, transposed: bool) -> Floats:
            before, after = scales.transposed if transposed else scales
            right = before * right
            right[roots] = 0
            x = (factor.solve_transpose if transposed else factor.solve)(right + right @ change)
            return after * (x + change @ x)

        return _with_roots(layout, entries, roots, others)

    def factorise(self, entries: Floats, *, single: bool = False) -> RefinedFactor:
        entries, scales = checked(self._layout, entries)
        factor = self._tried(entries.copy(), scales)
        return factor or self._reserve.factorise(entries)

    def _tried(self, entries: Floats, scales: Scales) -> RefinedFactor | None:
        try:
            with np.errstate(all="ignore"):
                factor = RefinedFactor(self._layout, entries, scales, self._solver(entries, scales))
        except (RuntimeError, np.linalg.LinAlgError):
            return None
        return factor if factor.is_sound() else None
