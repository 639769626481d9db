"""The space of the scalars that a flow carries."""

from collections.abc import Callable
from functools import cached_property

import numpy as np

from nssim.support.arrays import Floats, Ints, offsets_of, ranges
from nssim.vem.data import moments
from nssim.vem.kernels.cells import batch_ranges
from nssim.vem.kernels.lanes import to_lanes
from nssim.vem.kernels.scalars import ScalarBatches
from nssim.vem.polynomials import degree_of, dimension, exponents, position, product_table
from nssim.vem.space import Space


class ScalarSpace:
    """Continuous virtual elements of order k, with all their moments up to degree k as unknowns.

    A vector holds the values at the velocity's nodes, and then each cell's L2 projection onto P(k)
    in its orthonormal basis: the cell coefficients. That polynomial is independent of the nodal
    values, and so can be upwinded.

    Attributes:
        flow: the space of the velocity.
        modes: the number of coefficients in a cell.
        dof_offsets, dofs: as in `Cells`.
    """

    def __init__(self, flow: Space) -> None:
        self.flow = flow
        self.mesh = mesh = flow.mesh
        self.order = order = flow.order
        self.modes = dimension(order)
        self.node_count = flow.node_count
        self.size = self.node_count + self.modes * mesh.cells
        counts = order * mesh.sides
        self.dof_offsets = offsets_of(counts + self.modes)
        self.dofs = np.empty(self.dof_offsets[-1], dtype=np.int64)
        nodes = flow.cells.dofs[ranges(flow.cells.dof_offsets[:-1], counts)] // 2
        self.dofs[ranges(self.dof_offsets[:-1], counts)] = nodes
        inner = self.dof_offsets[1:, None] + np.arange(-self.modes, 0)
        self.dofs[inner.ravel()] = np.arange(self.node_count, self.size)

    @cached_property
    def perimeters(self) -> Floats:
        """(cells,) each cell's perimeter times its girth."""
        lengths = np.hypot(*self.mesh.edge_normals.T)[self.mesh.corner_edge]
        return self.flow.girths * np.add.reduceat(lengths, self.mesh.offsets[:-1])

    @cached_property
    def penalties(self) -> Floats:
        """(cells,) the weight of the hidden part in the stiffness, per unit of length."""
        return self.order * self.perimeters / self.flow.volumes

    @cached_property
    def batches(self) -> ScalarBatches:
        members = self.flow.batches.members
        leaders = members[:, 0]
        point_offsets, points, straight, curved = self.flow.sides.batched(members)
        counts = np.diff(self.dof_offsets)[leaders]
        rows = batch_ranges(self.dof_offsets[members], counts)
        return ScalarBatches(
            dof_offsets=offsets_of(counts),
            dofs=self.dofs[rows],
            point_offsets=point_offsets,
            points=points,
            straight=straight,
            curved=curved,
            penalties=to_lanes(self.penalties, members),
            inertias=to_lanes(self.flow.volumes / self.perimeters, members),
            powers=exponents(self.order).astype(float),
            widest=int(max(np.diff(point_offsets).max(), counts.max())),
        )

    def nodal(self, field: Floats) -> Floats:
        """A (nodes,) view of a vector's nodal values."""
        return field[: self.node_count]

    def cell_coefficients(self, field: Floats) -> Floats:
        """A (cells, N(k)) view of a vector's cell coefficients. Column 0 has the cells' means."""
        return field[self.node_count :].reshape(-1, self.modes)

    def traces(self, field: Floats) -> Floats:
        """(edges, k + 1) the values along each edge."""
        return field[self.flow.edge_nodes]

    def polynomials(self, field: Floats, cells: Ints | slice = slice(None)) -> Floats:
        """(cells, N(k)) monomial coefficients."""
        return (self.cell_coefficients(field)[cells, None] @ self.flow.cells.orthonormal[cells])[
            :, 0
        ]

    def gradients(self, polynomials: Floats) -> Floats:
        """(2, cells, N(k)) the derivatives along x and y of (cells, N(k)) polynomials."""
        a, b = exponents(self.order - 1).T
        local = np.zeros((2, *polynomials.shape))
        local[0, :, : len(a)] = (a + 1) * polynomials[:, position(a + 1, b)]
        local[1, :, : len(a)] = (b + 1) * polynomials[:, position(a, b + 1)]
        return np.einsum("cji,jcm->icm", self.flow.cells.frames, local)

    @cached_property
    def _mean_slopes(self) -> Floats:
        """(cells, 2, N(k)) the mean gradient of each orthonormal polynomial."""
        cells = self.flow.cells
        a, b = exponents(self.order - 1).T
        local = np.zeros((self.mesh.cells, 2, self.modes))
        local[:, 0, position(a + 1, b)] = (a + 1) * cells.moments[:, : len(a)]
        local[:, 1, position(a, b + 1)] = (b + 1) * cells.moments[:, : len(a)]
        return cells.frames.mT @ local @ cells.orthonormal.mT

    def mean_gradients(self, field: Floats) -> Floats:
        """(cells, 2) the mean gradient of each cell's polynomial."""
        return np.vecdot(self._mean_slopes, self.cell_coefficients(field)[:, None])

    @cached_property
    def one(self) -> Floats:
        """The vector of the constant 1."""
        one = np.zeros(self.size)
        self.nodal(one)[:] = self.cell_coefficients(one)[:, 0] = 1.0
        return one

    def project(self, values: Floats) -> Floats:
        """(cells, N(k)) cell coefficients of a function, from its values at `flow.rule`."""
        level = values[0]  # A constant stays exact.
        coefficients = self.from_moments(moments(self.flow, values - level, self.order))
        coefficients[:, 0] += level
        return coefficients

    def from_moments(self, means: Floats) -> Floats:
        """(cells, N(k)) cell coefficients of a function with these moments."""
        return np.vecdot(self.flow.cells.orthonormal, means[:, None])

    def interpolate(self, function: Callable[[Floats, Floats], Floats]) -> Floats:
        """The vector with a function's unknowns."""
        rule = self.flow.rule
        nodal = function(*self.flow.node_points.T.copy())
        return np.concatenate([nodal, self.project(function(rule.x, rule.y)).ravel()])

    def project_polynomials(self, polynomials: Floats) -> Floats:
        """(cells, N(k)) cell coefficients of (cells, monomials) polynomials up to degree 2k - 1."""
        products = product_table(self.order, degree_of(polynomials.shape[1]))
        varying = polynomials.copy()
        varying[:, 0] = 0.0
        gram = self.flow.cells.moments[:, products]
        coefficients = self.from_moments(np.vecdot(gram, varying[:, None]))
        coefficients[:, 0] += polynomials[:, 0]
        return coefficients
