"""The general sparse solvers, rslab and SuperLU, on a matrix of blocks.

Both choose their order for low fill alone, and are fast only while they pivot on the diagonal,
where a saddle point has zeros. A change of variables removes the zeros exactly. Take a tree that
spans the cells. Each cell's pressure carries along a velocity on the edge to its parent, in the
direction of the flux, and its equation takes in that velocity's. Every principal submatrix is then
regular if the velocities' block is positive, so any order will do. The root has no parent: its
pressure is kept out of the sparse matrix and eliminated last.

Pivots on the diagonal may still be small, so each solution is refined against the blocks.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array, csr_array, eye_array
from scipy.sparse.csgraph import connected_components, dijkstra, minimum_spanning_tree

from nssim.linalg.blocks import (
    Layout,
    Residuals,
    Scales,
    SingularMatrix,
    as_numbers,
    checked,
    multiply,
)
from nssim.linalg.dissection import distinct_pairs
from nssim.linalg.fronts import fronts_of, spacings
from nssim.support.arrays import Floats, Ints
from nssim.support.compiled import kernel
from nssim.support.threads import thread_count

_Solver = Callable[[Floats, bool], Floats]
"""Takes a right side, and whether to transpose."""

_ACCURATE = 1e-14
"""The backward error at which refinement stops."""
_REFINEMENTS = 8
_DISSECTED = 500_000
"""The unknowns from which rslab's nested dissection saves more than it costs."""
_THREADED = 2_000_000
"""The entries of a factor from which rslab's back-substitution gains by threads."""


class _Pairing(NamedTuple):
    """Attributes:
    carriers: (size,) the pressure that carries each unknown along, or -1.
    root_cells: the cells without a parent, the largest first.
    """

    carriers: Ints
    root_cells: Ints


def _pairing(layout: Layout) -> _Pairing:
    if not layout.multipliers:
        return _Pairing(np.full(layout.size, -1), np.empty(0, np.int64))
    cells = layout.cells
    pairs = distinct_pairs(layout.neighbours, cells)
    # Of a stretched cell's edges the long ones, which the most flux crosses, have near neighbours.
    distances = np.hypot(*(layout.centres[pairs[:, 0]] - layout.centres[pairs[:, 1]]).T)
    lengths = 1.0 + np.argsort(np.argsort(distances, kind="stable"))
    forest = minimum_spanning_tree(csr_array((lengths, pairs.T.astype(np.int32)), (cells, cells)))
    largest_first = np.argsort(-spacings(layout.centres, pairs), kind="stable")
    groups = connected_components(forest, directed=False)[1]
    roots = largest_first[np.sort(np.unique(groups[largest_first], return_index=True)[1])]
    parents = dijkstra(forest, False, roots, return_predecessors=True, min_only=True)[1]

    free = layout.unknowns >= 0
    members = (layout.unknowns[free], layout.row_cells[free])
    incidence = csr_array((np.ones(free.sum()), members), (layout.size, cells))
    between_two = np.flatnonzero(np.diff(incidence.indptr) == 2)
    first = incidence.indices[incidence.indptr[between_two]]
    second = incidence.indices[incidence.indptr[between_two] + 1]
    carriers = np.full(layout.size, -1)
    for child, parent in ((first, second), (second, first)):
        joined = parents[child] == parent
        carriers[between_two[joined]] = layout.pressures[child[joined]]
    return _Pairing(carriers, roots)


@kernel
def _add_blocks(
    offsets: Ints, entries: Floats, targets: Ints, rows: Floats, columns: Floats, matrix: tuple
) -> None:
    """Sum the blocks into a matrix by columns. Each row of a block has (2,) targets and factors."""
    pointers, indices, data = matrix
    places = np.empty(len(pointers), np.int64)
    at = 0
    for cell in range(len(offsets) - 1):
        first = offsets[cell]
        width = offsets[cell + 1] - first
        for j in range(2 * first, 2 * (first + width)):
            if targets[j] >= 0:
                for place in range(pointers[targets[j]], pointers[targets[j] + 1]):
                    places[indices[place]] = place
                for i in range(2 * first, 2 * (first + width)):
                    if targets[i] >= 0:
                        entry = entries[at + (i // 2 - first) * width + j // 2 - first]
                        data[places[targets[i]]] += entry * rows[i] * columns[j]
        at += width * width


class SparseAnalysis(ABC):
    """The `Analysis` of a sparse solver. Its `flops` and `stored` are the tree of cells'."""

    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self._carriers, root_cells = _pairing(layout)
        self.last_cell = int(root_cells[0]) if len(root_cells) else 0
        roots = layout.pressures[root_cells]
        self.roots = roots[roots >= 0]
        kept = np.append(np.arange(layout.size), -1)
        kept[self.roots] = -1
        carriers = np.append(self._carriers, -1)
        self._targets = np.column_stack([kept[layout.unknowns], carriers[layout.unknowns]]).ravel()
        used = self._targets >= 0
        members = (self._targets[used], layout.row_cells.repeat(2)[used])
        incidence = csc_array((np.ones(used.sum(), bool), members), (layout.size, layout.cells))
        pattern = csc_array(incidence @ incidence.T + eye_array(layout.size, dtype=bool))
        pattern.sort_indices()
        self._pointers = pattern.indptr
        self._indices = pattern.indices

    @cached_property
    def _estimates(self) -> tuple[float, int]:
        fronts = fronts_of(self.layout)[0]
        return float(fronts.flops.sum()), 2 * int(fronts.factor_offsets[-1]) + self.layout.size

    @property
    def flops(self) -> float:
        return self._estimates[0]

    @property
    def stored(self) -> int:
        return self._estimates[1]

    def _matrix(self, data: Floats) -> csc_array:
        size = self.layout.size
        return csc_array((data, self._indices, self._pointers), (size, size))

    def _carried(self, entries: Floats, scales: Scales) -> csr_array:
        """(size, size) the change of variables, less the identity, between scaled unknowns."""
        layout = self.layout
        carried = np.flatnonzero(self._carriers >= 0)
        fluxes = np.zeros(layout.size + 1)
        if layout.multipliers:
            cells = layout.row_cells
            last_rows = layout.entry_offsets[cells + 1] - layout.offsets[cells + 1]
            values = entries[last_rows + np.arange(len(cells))] * layout.weights
            own = np.append(self._carriers, -1)[layout.unknowns] == layout.pressures[cells]
            # A complex matrix may be a real one times a number.
            parts = np.where(abs(values.real) >= abs(values.imag), values.real, values.imag)
            np.add.at(fluxes, layout.unknowns[own], parts[own])
        fluxes = fluxes[carried] * scales.columns[carried]
        carriers = self._carriers[carried]
        largest = np.full(layout.size, np.finfo(float).tiny)
        np.maximum.at(largest, carriers, np.abs(fluxes))
        return csr_array((fluxes / largest[carriers], (carried, carriers)), (layout.size,) * 2)

    def factorise(self, entries: Floats, *, single: bool = False) -> "SparseFactor":
        layout = self.layout
        entries, scales = checked(layout, entries)
        carried = self._carried(entries, scales)
        shares = np.append(carried.sum(axis=1), 0.0)[layout.unknowns]
        factors = []
        for scale in scales:
            weights = np.append(scale, 0.0)[layout.unknowns] * layout.weights
            factors.append(np.column_stack([weights, weights * shares]).ravel())
        data = np.zeros(len(self._indices), entries.dtype)
        data[self._pointers[self.roots]] = 1.0
        matrix = (self._pointers, self._indices, data)
        _add_blocks(layout.offsets, entries, self._targets, factors[0], factors[1], matrix)
        try:
            solver = self._decompose(self._matrix(data))
        except RuntimeError as error:
            raise SingularMatrix("the matrix is singular") from error
        return SparseFactor(self, entries.copy(), scales, carried, solver)

    @abstractmethod
    def _decompose(self, matrix: csc_array) -> _Solver:
        """Raises RuntimeError if the matrix is singular."""


class SparseFactor:
    """The `Factor` of a sparse solver."""

    def __init__(
        self,
        analysis: SparseAnalysis,
        entries: Floats,
        scales: Scales,
        carried: csr_array,
        solver: _Solver,
    ) -> None:
        self._layout = analysis.layout
        self._roots = analysis.roots
        self._entries = entries
        self._scales = scales
        self._carried = carried
        self._solver = solver
        self._systems: dict[bool, tuple[Residuals, Floats, Floats]] = {}
        self._system(False)

    def _without_roots(self, right: Floats, transposed: bool) -> Floats:
        """The solution of the other equations, with the roots' pressures at zero."""
        rows, columns = self._scales.transposed if transposed else self._scales
        scaled = (rows * right).astype(self._entries.dtype)
        scaled[self._roots] = 0
        x = self._solver(scaled + scaled @ self._carried, transposed)
        return columns * (x + self._carried @ x)

    def _multiply(self, x: Floats, transposed: bool) -> Floats:
        return multiply(self._layout, self._entries, x, transposed=transposed)

    def _system(self, transposed: bool) -> tuple[Residuals, Floats, Floats]:
        """The judge of solutions, (roots, size) the roots' equations, and (size, roots) the
        solutions for a unit right side in each of them."""
        if transposed not in self._systems:
            units = np.zeros((len(self._roots), self._layout.size))
            units[np.arange(len(units)), self._roots] = 1.0
            equations = np.zeros(units.shape, self._entries.dtype)
            responses = np.zeros(units.shape, self._entries.dtype)
            for root, unit in enumerate(units):
                equations[root] = self._multiply(unit, not transposed)
                column = self._multiply(unit, transposed)
                responses[root] = unit - self._without_roots(column, transposed)
            try:
                responses = np.linalg.solve(responses @ equations.T, responses)
            except np.linalg.LinAlgError as error:
                raise SingularMatrix("the matrix is singular") from error
            judge = Residuals(self._layout, self._entries, self._scales, transposed)
            self._systems[transposed] = judge, equations, responses.T
        return self._systems[transposed]

    def solve(self, right: Floats, *, transposed: bool = False) -> Floats:
        right = as_numbers(right, self._layout.size)
        if np.iscomplexobj(right) and not np.iscomplexobj(self._entries):
            real = self.solve(right.real, transposed=transposed)
            return real + 1j * self.solve(right.imag, transposed=transposed)
        judge, equations, responses = self._system(transposed)

        def roughly(residual: Floats) -> Floats:
            x = self._without_roots(residual, transposed)
            return x + responses @ (residual[self._roots] - equations @ x)

        with np.errstate(all="ignore"):
            x = roughly(right)
            residual, error = judge.of(x, right)
            for _ in range(_REFINEMENTS):
                if not _ACCURATE < error < np.inf:
                    break
                refined = x + roughly(residual)
                residual, smaller = judge.of(refined, right)
                if smaller < error:
                    x = refined
                if smaller > error / 2:
                    break
                error = smaller
        return x


class SuperluAnalysis(SparseAnalysis):
    def _decompose(self, matrix: csc_array) -> _Solver:
        from scipy.sparse.linalg import splu

        options = {"SymmetricMode": True, "Equil": False}
        factor = splu(matrix, "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, options=options)
        return lambda right, transposed: factor.solve(right, "T" if transposed else "N")


class RslabAnalysis(SparseAnalysis):
    @cached_property
    def _symbolic(self) -> Any:
        import rslab

        # Without matching the analysis ignores the values, so a resumed run repeats it exactly.
        return rslab.analyze(
            self._matrix(np.ones(len(self._indices))),
            path="lu",
            matching=False,
            scaling="identity",
            ordering="amf" if self.layout.size < _DISSECTED else "metis",
            nemin=4,
            threads=thread_count(),
            solve_par_min_work=_THREADED,
        )

    def _decompose(self, matrix: csc_array) -> _Solver:
        factor = self._symbolic.factor(matrix.data)
        return lambda right, transposed: (factor.solve_transpose if transposed else factor.solve)(
            right
        )
