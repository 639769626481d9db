"""The linearised equations, as one dense block for each cell."""

from typing import NamedTuple

import numpy as np

from nssim.linalg.blocks import Layout
from nssim.linalg.low_rank import LowRank, LowRankFactor
from nssim.physics.blocks import JacobianPart, Recipe, Transposition
from nssim.physics.equations import Equations
from nssim.physics.problem import Problem
from nssim.physics.state import PRESSURE, VELOCITY, State
from nssim.physics.terms.base import Coupling, Linearisation, SparseVectors, Term
from nssim.physics.terms.momentum import PressurePins
from nssim.support.arrays import Floats, Ints, offsets_of, ranges
from nssim.support.jit.compiled import kernel


class _Numbering(NamedTuple):
    """The map from one field's vector to the unknowns of the matrix.

    Attributes:
        unknown, weight: for each entry of the field's vector, the unknown that it follows, counted
            within the field, or -1; and the factor with which it follows.
        counts: (cells,) the rows that the field has in each block.
        entries: those rows' entries of the field's vector, cell after cell.
    """

    unknown: Ints
    weight: Floats
    counts: Ints
    entries: Ints


@kernel
def _add_at(places: Ints, weights: Floats, values: Floats, out: Floats) -> None:
    for i in range(len(places)):
        out[np.uint64(places[i])] += weights[i] * values[i]


class Jacobian:
    """Numbers the free unknowns, and assembles the cells' blocks from the terms' derivatives.

    In the mixed form a block has the cell's velocity without its divergence moments, its coupled
    scalars, and last its mean pressure. Otherwise it has the whole velocity alone.

    Args:
        passive: a group of passive scalars, which then have the blocks to themselves.

    Attributes:
        fields: in the order of the unknowns, and of the rows in a block.
    """

    def __init__(
        self, equations: Equations, *, mixed: bool = True, passive: tuple[str, ...] = ()
    ) -> None:
        self.equations = equations
        self.mixed = mixed and not passive
        self._numberings = {} if passive else {VELOCITY: self._number_velocity()}
        for name in passive or equations.coupled:
            self._numberings[name] = self._number_scalar(name)
        if self.mixed:
            cells = np.arange(equations.space.mesh.cells)
            ones = np.ones(len(cells), dtype=np.int64)
            wet = equations.boundary.is_wet
            unknown = np.where(wet, np.cumsum(wet) - 1, -1)
            self._numberings[PRESSURE] = _Numbering(unknown, 1.0 * wet, ones, cells)
        self.fields = tuple(self._numberings)
        sizes = [numbering.unknown.max() + 1 for numbering in self._numberings.values()]
        self._bounds = offsets_of(np.array(sizes))
        self._places = {
            name: np.where(numbering.unknown >= 0, numbering.unknown + first, self._bounds[-1])
            for (name, numbering), first in zip(
                self._numberings.items(), self._bounds, strict=False
            )
        }
        self.layout = self._lay_out()

    def _number_velocity(self) -> _Numbering:
        space = self.equations.space
        candidates = space.solenoidal_size if self.mixed else space.size
        unknown, weight = self.equations.constraints.free_unknowns(space.size, candidates)
        counts = np.diff(space.cells.dof_offsets) - (space.modes - 1 if self.mixed else 0)
        entries = space.cells.dofs[ranges(space.cells.dof_offsets[:-1], counts)]
        return _Numbering(unknown, weight, counts, entries)

    def _number_scalar(self, name: str) -> _Numbering:
        transport = self.equations.scalars[name]
        space = transport.space
        unknown = transport.boundary.free_unknowns(space.size)
        weight = np.where(unknown >= 0, 1.0, 0.0)
        return _Numbering(unknown, weight, np.diff(space.dof_offsets), space.dofs)

    def _lay_out(self) -> Layout:
        mesh = self.equations.space.mesh
        size = int(self._bounds[-1])
        offsets = offsets_of(
            np.sum([numbering.counts for numbering in self._numberings.values()], axis=0)
        )
        unknowns = np.empty(offsets[-1], dtype=np.int64)
        weights = np.empty(offsets[-1])
        starts = offsets[:-1]
        for name, numbering in self._numberings.items():
            rows = ranges(starts, numbering.counts)
            unknowns[rows] = self._places[name][numbering.entries]
            weights[rows] = numbering.weight[numbering.entries]
            starts = starts + numbering.counts
        unknowns[unknowns == size] = -1
        return Layout(
            size, offsets, unknowns, weights, mesh.centroids, self._neighbours(), self.mixed
        )

    def _neighbours(self) -> Ints:
        """(n, 2) the pairs of cells that share an edge, also across periodic sides and seams."""
        mesh = self.equations.space.mesh
        owners = mesh.corner_cell[mesh.edge_corner]
        pairs = np.column_stack([owners[mesh.corner_edge], mesh.corner_cell])
        scalars = [self.equations.scalars[n] for n in self.fields if n not in (VELOCITY, PRESSURE)]
        twins = [self.equations.boundary.twins, *(scalar.boundary.twins for scalar in scalars)]
        pairs = np.concatenate([pairs, owners[np.concatenate(twins)]])
        return pairs[pairs[:, 0] != pairs[:, 1]]

    def gather(self, residual: State) -> Floats:
        """Sums a residual into one vector, with a row for each free unknown."""
        total = np.zeros(self.layout.size + 1)
        for name, places in self._places.items():
            values = np.ascontiguousarray(residual[name], float)
            assert values.shape == places.shape
            _add_at(places, self._numberings[name].weight, values, total)
        return total[:-1]

    def scatter(self, solution: Floats) -> State:
        """The fields whose free unknowns these are, with zero boundary values."""
        padded = np.zeros(len(solution) + 1, solution.dtype)
        padded[:-1] = solution
        state = {name: padded.take(places) for name, places in self._places.items()}
        for name, values in state.items():
            values *= self._numberings[name].weight
        return state

    def _on_unknowns(self, rows: SparseVectors) -> LowRankFactor:
        weights = self._numberings[rows.field].weight[rows.entries]
        unknowns = self._places[rows.field][rows.entries]
        free = unknowns < self.layout.size
        return LowRankFactor(unknowns[free], (rows.values * weights)[:, free])

    def rows_of(self, name: str) -> slice:
        """The slice of the unknowns that belongs to a field."""
        number = self.fields.index(name)
        return slice(self._bounds[number], self._bounds[number + 1])

    def linearisation(
        self, problem: Problem, about: State, *, newton: bool = False, compliance: float = 0.0
    ) -> Linearisation:
        """Describes the matrix `[[a~ + J, -B^T], [B, compliance C]]`, or `a~ + J` if not mixed.

        J is transport linearised `about` a state, after Oseen or Newton. An empty one omits it.
        """
        problem = problem if about else problem.without_transport()
        return Linearisation(problem, about, newton, self.fields, compliance)

    def _terms(self, at: Linearisation) -> list[Term]:
        names = [name for name in self.fields if name != PRESSURE]
        return [term for name in names for term in self.equations.terms_of(name, at.problem)]

    def parts(self, at: Linearisation) -> list[JacobianPart]:
        parts = [part for term in self._terms(at) for part in term.derivative(at)]
        return [*parts, Transposition()] if at.transposed else parts

    def couplings(self, at: Linearisation) -> list[LowRank]:
        """The parts of the matrix that fit no block, as updates of low rank."""
        parts = [part for term in self._terms(at) for part in term.couplings(at)]
        couplings = self.low_rank([part for part in parts if part.senses.field in self.fields])
        drives = self.equations.drives
        if drives and VELOCITY in self.fields:
            entries = np.arange(drives.loads.shape[1])
            rows = (
                SparseVectors(VELOCITY, entries, matrix) for matrix in (drives.loads, drives.fluxes)
            )
            couplings.append(self.low_rank([Coupling(*rows)])[0]._replace(is_constraint=True))
        return [part.transposed() for part in couplings] if at.transposed else couplings

    def low_rank(self, couplings: list[Coupling]) -> list[LowRank]:
        return [
            LowRank(self._on_unknowns(effects), self._on_unknowns(senses))
            for effects, senses in couplings
        ]

    def recipe(self, about: State, parts: list[JacobianPart], cells: Ints) -> Recipe:
        """The data from which the share with these sorted cells assembles its blocks."""
        if len(cells) < self.layout.cells:
            parts = [part.restricted_to(cells) for part in parts]
        counts = {name: numbering.counts[cells] for name, numbering in self._numberings.items()}
        names = {VELOCITY, *self.fields} - {PRESSURE} if about else ()
        by_cell = {name: self.equations.share.by_cell(name, about[name], cells) for name in names}
        return Recipe(counts, by_cell, parts)

    def entries(self, at: Linearisation) -> Floats:
        """The blocks of all cells, as a single share."""
        recipe = self.recipe(at.about, self.parts(at), np.arange(self.layout.cells))
        return self.equations.share.entries(recipe)

    def pin_pressures(self, entries: Floats, cells: Ints) -> None:
        """Fixes the level of the pressure at these cells, by changing `entries` in place."""
        if len(cells):
            PressurePins(cells).hold(
                entries, self.layout.entry_offsets, self._numberings[VELOCITY].counts
            )
