"""Maps from unknowns to polynomials and back, for terms that have no fused kernel.

A field is represented by its value Pi^0_k and its gradient Pi^0_(k-1), with a row for each
component. The hidden part, which these projections miss, is controlled by two stabilising forms on
the cell's boundary, scaled as a stiffness and as a mass.
"""

from functools import cached_property

import numpy as np

from nssim.support.arrays import Floats, Ints, offsets_of, ranges
from nssim.support.jit.compiled import vector_kernel
from nssim.support.system.threads import in_parallel
from nssim.vem.polynomials import derivative_matrices, dimension
from nssim.vem.quadrature import CellRule
from nssim.vem.scalar_space import ScalarSpace
from nssim.vem.sides import group_by_shape, monomials_by_cell
from nssim.vem.space import Space, cross_weights

VALUE, GRADIENT = 0, 1


@vector_kernel
def _subtract_symmetric(
    start: int, stop: int, matrices: Floats, weights: Floats, vectors: Floats, out: Floats
) -> None:
    """out -= weight * matrix @ vector in each cell.

    It reads only the lower triangles, since memory bandwidth limits its speed.
    """
    for cell in range(start, stop):
        vector, result = vectors[cell], out[cell]
        for i in range(len(vector)):
            row = matrices[cell, i, :i]
            factor = weights[cell] * vector[i]
            total = 0.0
            for j in range(len(row)):
                total += row[j] * vector[j]
            for j in range(len(row)):
                result[j] -= row[j] * factor
            result[i] -= weights[cell] * total + matrices[cell, i, i] * factor


def rule_on_cells(space: Space, cells: Ints, degree: int) -> CellRule:
    """A quadrature rule of this degree on the given cells alone."""
    rule = space.rule_of_degree(degree + bool(space.axis))
    counts = np.diff(rule.offsets)[cells]
    points = ranges(rule.offsets[cells], counts)
    return CellRule(offsets_of(counts), *(values[points] for values in rule[1:]))


class _Group:
    """The matrices of cells that have equally many sides, and are all curved or all straight.

    Attributes:
        rows: the places of these cells among those of the `FieldProjections`.
        dofs: (cells, n) their unknowns.
        values: (cells, components, N(k), n) from the unknowns to the coefficients of Pi^0_k.
    """

    dofs: Ints
    values: Floats
    stiffness: Floats
    """(cells, n, n) the form on the hidden part, for a diffusivity of 1."""
    inertia: Floats
    """(cells, n, n) the form on the hidden part, for a mass of 1."""

    def __init__(self, scalars: ScalarSpace, cells: Ints, rows: Ints) -> None:
        self._scalars = scalars
        self._space = scalars.flow
        self.cells = cells
        self.rows = rows
        self._nodes = scalars.order * int(scalars.mesh.sides[cells[0]])

    def local(self, field: Floats) -> Floats:
        """(cells, n) a field's unknowns. A constant, which has no gradient, may be taken off."""
        return field[self.dofs]

    def _sides(self) -> tuple[Floats, Floats]:
        return self._space.sides.points(self.cells), self._space.sides.traces(self.cells)

    @cached_property
    def gradients(self) -> Floats:
        """(cells, 2 components, N(k-1), n) from the unknowns to the projected gradient.

        It is the gradient of the values, plus what the hidden part adds by parts.
        """
        space, cells, nodes = self._space, self.cells, self._nodes
        order, lower = space.order, space.modes
        gram = space.cells.moments[cells][:, None, space.batches.products[:lower, :lower]]
        slopes = derivative_matrices(np.eye(2), order)
        points, traces = self._sides()
        table = monomials_by_cell(points[:, 0], points[:, 1], order)[:, None]
        normals = points[:, 2:4] / space.volumes[cells, None, None]
        tests = table[..., :lower].mT * normals[:, :, None]
        by_values = gram @ np.einsum("cij,imn->cjnm", space.cells.frames[cells], slopes)
        moments = (by_values - tests @ table)[:, None] @ self.values[:, :, None]
        for component in range(moments.shape[1]):
            moments[:, component, ..., component * nodes : (component + 1) * nodes] += (
                tests @ traces
            )
        basis = space.cells.orthonormal[cells, None, :lower, :lower]
        return basis.mT @ (basis @ moments.reshape(len(cells), -1, *moments.shape[-2:]))

    def matrices(self, kind: int) -> Floats:
        """(cells, rows times monomials, n) of the value or the gradient."""
        matrices = self.gradients if kind == GRADIENT else self.values
        return matrices.reshape(len(matrices), -1, matrices.shape[-1])


class _VelocityGroup(_Group):
    """The velocity's matrices on one group of cells."""

    def __init__(self, scalars: ScalarSpace, cells: Ints, rows: Ints, hidden_mass: float) -> None:
        super().__init__(scalars, cells, rows)
        space = self._space
        batches = space.batches
        self._hidden_mass = hidden_mass
        count = 2 * self._nodes + space.order * (space.order - 1)
        self.dofs = space.cells.dofs[space.cells.dof_offsets[cells, None] + np.arange(count)]
        size = 2 * scalars.modes
        starts = size * batches.dof_offsets[space.batch_of[cells], None]
        values = batches.l2_projection[starts + np.arange(size * count), space.lane_of[cells, None]]
        self.values = values.reshape(len(cells), 2, -1, count)

    def _remainders(self) -> Floats:
        """(cells, 2, nodes, n) v - Pi^0 v at the nodes."""
        space, cells, nodes = self._space, self.cells, self._nodes
        starts = 4 * space.order * space.batches.offsets[space.batch_of[cells], None]
        places = space.batches.nodes[starts + np.arange(2 * nodes), space.lane_of[cells, None]]
        table = monomials_by_cell(places[:, :nodes], places[:, nodes:], space.order)
        nodal = np.eye(2 * nodes, self.dofs.shape[1]).reshape(2, nodes, -1)
        return nodal - table[:, None] @ self.values

    @cached_property
    def stiffness(self) -> Floats:  # type: ignore[override]
        remainders = self._remainders()
        across = cross_weights(self._space.cells.frames[self.cells])[..., None, None]
        remainders += across * (across * remainders).sum(axis=1, keepdims=True)
        remainders = remainders.reshape(len(self.cells), 2 * self._nodes, -1)
        return self._space.girths[self.cells, None, None] * remainders.mT @ remainders

    @cached_property
    def inertia(self) -> Floats:  # type: ignore[override]
        remainders = self._remainders().reshape(len(self.cells), 2 * self._nodes, -1)
        weights = self._hidden_mass * self._space.volumes[self.cells, None, None]
        return weights * remainders.mT @ remainders


class _ScalarGroup(_Group):
    """A scalar's matrices on one group of cells."""

    def __init__(self, scalars: ScalarSpace, cells: Ints, rows: Ints) -> None:
        super().__init__(scalars, cells, rows)
        count = self._nodes + scalars.modes
        self.dofs = scalars.dofs[scalars.dof_offsets[cells, None] + np.arange(count)]
        self.values = np.zeros((len(cells), 1, scalars.modes, count))
        self.values[:, 0, :, self._nodes :] = self._space.cells.orthonormal[cells].mT

    def local(self, field: Floats) -> Floats:
        local = field[self.dofs]
        local[:, : self._nodes + 1] -= local[:, self._nodes, None]
        return local

    def _boundary_form(self, weights: Floats) -> Floats:
        points, traces = self._sides()
        remainders = (
            -monomials_by_cell(points[:, 0], points[:, 1], self._space.order) @ self.values[:, 0]
        )
        remainders[..., : self._nodes] += traces
        return (weights[self.cells, None] * points[:, 4])[:, None] * remainders.mT @ remainders

    @cached_property
    def stiffness(self) -> Floats:  # type: ignore[override]
        return self._boundary_form(self._scalars.penalties)

    @cached_property
    def inertia(self) -> Floats:  # type: ignore[override]
        return self._boundary_form(self._space.volumes / self._scalars.perimeters)


class FieldProjections:
    """Projects one kind of field on some cells: its value, its gradient and its hidden part.

    Args:
        hidden_mass: as in the velocity's `Form`; None for a scalar.
    """

    def __init__(self, scalars: ScalarSpace, cells: Ints, hidden_mass: float | None) -> None:
        mesh = scalars.mesh
        self._order = scalars.order
        self._count = len(cells)
        self.groups: list[_Group] = [
            _ScalarGroup(scalars, cells[rows], rows)
            if hidden_mass is None
            else _VelocityGroup(scalars, cells[rows], rows, hidden_mass)
            for rows in group_by_shape(mesh, cells)
        ]
        self._components = 1 if hidden_mass is None else 2
        self._dofs = np.concatenate([group.dofs.ravel() for group in self.groups])

    def polynomials(self, field: Floats, kind: int) -> Floats:
        """(cells, rows, monomials) of the value or the gradient."""
        out = np.empty((self._count, self._components * (1 + kind) * dimension(self._order - kind)))
        for group in self.groups:
            local = group.local(field) if kind == GRADIENT else field[group.dofs]
            out[group.rows] = (group.matrices(kind) @ local[..., None])[..., 0]
        return out.reshape(self._count, -1, dimension(self._order - kind))

    def add_tested(
        self, out: Floats, integrals: dict[int, Floats], field: Floats, weights: Floats
    ) -> None:
        """Add integrals against the basis functions, and subtract the forms on the hidden part.

        Args:
            integrals: by kind, (cells, rows, monomials).
            weights: (2, cells) the diffusivity and the drag.
        """
        forms = [
            pair for pair in zip(("stiffness", "inertia"), weights, strict=True) if pair[1].any()
        ]
        parts = []
        for group in self.groups:
            local = group.local(field)
            total = np.zeros_like(local)
            for kind, values in integrals.items():
                rows = values[group.rows].reshape(len(local), 1, -1)
                total += (rows @ group.matrices(kind))[:, 0]
            for form, factors in forms:
                matrices = getattr(group, form)
                arguments = matrices, factors[group.rows], local, total
                in_parallel(_subtract_symmetric, len(local), float(matrices.size), *arguments)
            parts.append(total.ravel())
        out += np.bincount(self._dofs, np.concatenate(parts), len(out))
