"""The cells' blocks of a Jacobian, and the parts that terms add to them.

A `JacobianPart` holds only numbers, so it can be sent to the MPI rank that has its cells. Each rank
assembles one `Share` of the cells, and a single process has a share with all of them.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nssim.mesh.curves import STRAIGHT, Curves
from nssim.mesh.polygons import Mesh
from nssim.physics.state import VELOCITY, State
from nssim.support.arrays import Floats, Ints, offsets_of, ranges
from nssim.support.jit.compiled import kernel
from nssim.vem.forms import Momentum
from nssim.vem.pointwise import FieldProjections
from nssim.vem.scalar_forms import NO_ADVECTION, AdvectingVelocity, BlockPosition, ScalarForms
from nssim.vem.scalar_space import ScalarSpace
from nssim.vem.space import Space

_ENTRIES_AT_ONCE = 100_000


@dataclass(frozen=True)
class JacobianPart(ABC):
    """A contribution to the cells' blocks: minus the derivative of a term.

    A part that has arrays has `cells` too, which gives the cell of each of their rows.
    """

    @abstractmethod
    def add_to(self, blocks: "BlockEntries") -> None: ...

    def restricted_to(self, cells: Ints) -> Self:
        """The part for a share of the mesh that has these sorted cells."""
        arrays = {name: rows for name, rows in vars(self).items() if isinstance(rows, np.ndarray)}
        if not arrays:
            return self
        kept = np.isin(arrays["cells"], cells)
        arrays = {name: rows[kept] for name, rows in arrays.items()}
        return replace(self, **arrays | {"cells": np.searchsorted(cells, arrays["cells"])})


class Recipe(NamedTuple):
    """The data from which a share assembles its blocks.

    Attributes:
        counts: for each field, in their order, (cells,) the rows that it has in a block.
        about: the state at which the derivative is taken, cell by cell.
    """

    counts: dict[str, Ints]
    about: State
    parts: list[JacobianPart]


class Share:
    """The spaces and forms on one process's share of the cells, which may be all of them."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self.momentum = Momentum(space)
        self._projections: dict[tuple[bytes, float | None], FieldProjections] = {}
        self.node_shares = cache(self._node_shares)
        self._advecting: tuple[Floats, AdvectingVelocity] | None = None

    @cached_property
    def scalar_space(self) -> ScalarSpace:
        return ScalarSpace(self.space)

    @cached_property
    def scalar_forms(self) -> ScalarForms:
        return ScalarForms(self.scalar_space)

    def advecting_velocity(
        self, velocity: Floats, polynomials: Floats | None = None
    ) -> AdvectingVelocity:
        """The velocity in the form that advects scalars. The latest is cached for all scalars.

        Passing its `polynomials` saves a pass over the cells.
        """
        if self._advecting is None or self._advecting[0] is not velocity:
            if polynomials is None:
                polynomials = self.momentum.polynomials(velocity).velocity
            self._advecting = velocity, self.scalar_forms.advecting_velocity(velocity, polynomials)
        return self._advecting[1]

    def _node_shares(self, name: str) -> Floats:
        """Weights on a field's values at the nodes, which add up to 1 for each component."""
        space = self.space
        offsets, dofs = self.numbering(name)
        nodes = space.order * space.mesh.sides
        counts = 2 * nodes if name == VELOCITY else nodes
        shares = (space.volumes / (space.volume * nodes)).repeat(counts)
        return np.bincount(dofs[ranges(offsets[:-1], counts)], shares, dofs.max() + 1)

    def speed(self, state: State, names: tuple[str, ...]) -> float:
        """The approximate root mean square speed, with the fields in `names` as components."""
        return float(np.sqrt(sum(self.node_shares(name) @ state[name] ** 2 for name in names)))

    def projections(self, name: str, cells: Ints, hidden_mass: float) -> FieldProjections:
        key = cells.tobytes(), hidden_mass if name == VELOCITY else None
        if key not in self._projections:
            self._projections[key] = FieldProjections(self.scalar_space, cells, key[1])
        return self._projections[key]

    def numbering(self, name: str) -> tuple[Ints, Ints]:
        """A field's `dof_offsets` and `dofs`."""
        numbers = self.space.cells if name == VELOCITY else self.scalar_space
        return numbers.dof_offsets, numbers.dofs

    def at_unknowns(self, name: str, values: Floats | float) -> Floats | float:
        """Values by cell, averaged at each unknown of a field over the cells that share it."""
        if not isinstance(values, np.ndarray):
            return values
        offsets, dofs = self.numbering(name)
        return np.bincount(dofs, values.repeat(np.diff(offsets))) / np.bincount(dofs)

    def by_cell(self, name: str, field: Floats, cells: Ints) -> Floats:
        """The unknowns of these cells, one cell after another."""
        offsets, dofs = self.numbering(name)
        return field[dofs[ranges(offsets[cells], offsets[cells + 1] - offsets[cells])]]

    def entries(self, recipe: Recipe) -> Floats:
        """Assembles the blocks into one flat array."""
        blocks = BlockEntries(self, recipe)
        for part in recipe.parts:
            part.add_to(blocks)
        return blocks.entries


@kernel
def _add_matrices(
    matrices: Floats, starts: Ints, widths: Ints, rows: int, columns: int, out: Floats
) -> None:
    for cell in range(len(starts)):
        for i in range(rows):
            row = out[starts[cell] + i * widths[cell] :]
            for j in range(columns):
                row[j] += matrices[cell, i, j]


class BlockEntries:
    """The blocks of a share during assembly, in one flat array. A block is stored row by row.

    Attributes:
        firsts: by field, (cells,) its first row and column in each block.
        about: as in the `Recipe`, but as vectors.
    """

    def __init__(self, share: Share, recipe: Recipe) -> None:
        self.share = share
        self.counts = recipe.counts
        ends = np.cumsum(list(recipe.counts.values()), axis=0)
        self.firsts = {name: ends[i] - self.counts[name] for i, name in enumerate(self.counts)}
        self.widths = ends[-1]
        self.offsets = offsets_of(self.widths**2)
        self.entries = np.zeros(self.offsets[-1])
        self.about = {}
        for name, values in recipe.about.items():
            dofs = share.numbering(name)[1]
            self.about[name] = np.empty(dofs.max() + 1)
            self.about[name][dofs] = values

    @property
    def advecting_velocity(self) -> AdvectingVelocity:
        return self.share.advecting_velocity(self.about[VELOCITY]) if self.about else NO_ADVECTION

    def place(self, name: str) -> BlockPosition:
        return BlockPosition(self.widths, self.offsets, self.firsts[name])

    def starts(self, cells: Ints, row_field: str, column_field: str) -> Ints:
        """(cells,) the index of the first entry that couples two fields in each block."""
        above = self.firsts[row_field][cells] * self.widths[cells]
        return self.offsets[cells] + above + self.firsts[column_field][cells]

    def add(self, cells: Ints, row_field: str, column_field: str, matrices: Floats) -> None:
        """Adds matrices to cells of one size. Unknowns that the blocks lack are left out."""
        starts = self.starts(cells, row_field, column_field)
        rows, columns = (int(self.counts[name][cells[0]]) for name in (row_field, column_field))
        _add_matrices(matrices, starts, self.widths[cells], rows, columns, self.entries)


@dataclass(frozen=True)
class Slopes(JacobianPart):
    """The derivative of a few rows of the residual by a few unknowns.

    Attributes:
        rows, columns: (n, r) and (n, c) among a cell's unknowns of each field.
        values: (n, r, c).
    """

    cells: Ints
    row_field: str
    rows: Ints
    column_field: str
    columns: Ints
    values: Floats

    def add_to(self, blocks: BlockEntries) -> None:
        starts = blocks.starts(self.cells, self.row_field, self.column_field)[:, None]
        starts = starts + self.rows * blocks.widths[self.cells, None]
        np.subtract.at(blocks.entries, starts[..., None] + self.columns[:, None], self.values)


@dataclass(frozen=True)
class Transposition(JacobianPart):
    """Transposes what the parts before it have added."""

    def add_to(self, blocks: BlockEntries) -> None:
        for width in np.unique(blocks.widths):
            windows = sliding_window_view(blocks.entries, width**2, writeable=True)
            starts = blocks.offsets[:-1][blocks.widths == width]
            for chunk in np.array_split(starts, 1 + len(starts) * width**2 // _ENTRIES_AT_ONCE):
                matrices = windows[chunk].reshape(-1, width, width)
                windows[chunk] = matrices.swapaxes(1, 2).reshape(-1, width**2)


class EdgeUnknowns:
    """The positions of boundary edges' nodes among the unknowns of their cells.

    Attributes:
        scalar, velocity: (edges, k + 1) and (edges, k + 1, 2) the positions of the nodal values.
        mean: (edges, 1) the position of a scalar's cell mean, which its other modes follow.
    """

    def __init__(self, mesh: Mesh, order: int, edges: Ints) -> None:
        corners = mesh.edge_corner[edges]
        self.cells = mesh.corner_cell[corners]
        self.mean = order * mesh.sides[self.cells, None]
        first = order * (corners - mesh.offsets[self.cells])
        self.scalar = (first[:, None] + np.arange(order + 1)) % self.mean
        self.velocity = np.stack([self.scalar, self.scalar + self.mean], axis=-1)

    def along(self, name: str) -> Ints:
        """(edges, n) the positions of a field's nodal values."""
        return self.velocity.reshape(len(self.cells), -1) if name == VELOCITY else self.scalar

    def slopes(self, row_field: str, column_field: str, values: Floats) -> Slopes:
        """The derivative of one field's rows on each edge by another's unknowns on that edge."""
        rows, columns = self.along(row_field), self.along(column_field)
        values = values.reshape(*rows.shape, columns.shape[1])
        return Slopes(self.cells, row_field, rows, column_field, columns, values)

    def nodal_slopes(self, row_field: str, column_field: str, values: Floats) -> Slopes:
        """Like `slopes`, where each node's rows depend on that node alone."""
        cells = self.cells.repeat(self.scalar.shape[1])
        rows, columns = (self.along(n).reshape(len(cells), -1) for n in (row_field, column_field))
        values = values.reshape(*rows.shape, columns.shape[1])
        return Slopes(cells, row_field, rows, column_field, columns, values)


def submesh(mesh: Mesh, cells: Ints) -> Mesh:
    """A mesh of these cells, with their corners in the same order. It need not be connected."""
    corners = mesh.corners_of(cells)
    nodes, vertices = np.unique(mesh.vertices[corners], return_inverse=True)
    rows = np.unique(mesh.curve_of[mesh.corner_edge[corners]])
    rows = rows[rows >= 0]
    curves = STRAIGHT
    if len(rows):
        curves = Curves(np.searchsorted(nodes, mesh.curves.ends[rows]), mesh.curves.bends[rows])
    return Mesh(mesh.points[nodes], offsets_of(mesh.sides[cells]), vertices, curves=curves)
