"""The velocity and pressure spaces on a mesh."""

from functools import cached_property

import numpy as np

from nssim.mesh.axis import PLANE, Axis
from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Floats, Ints, offsets_of, ranges
from nssim.support.numerics.interval import gauss, lagrange, lobatto
from nssim.support.numerics.sparse_rows import SparseRows
from nssim.support.system.threads import in_parallel
from nssim.vem.kernels.cells import Batches, Cells, batch_members, batch_ranges
from nssim.vem.kernels.curved import curve_rules, integrate_curved
from nssim.vem.kernels.lanes import LANES, allocate, to_lanes
from nssim.vem.kernels.projections import EdgeRule, project_cells
from nssim.vem.polynomials import dimension, product_table
from nssim.vem.quadrature import CellRule, cell_rule, radius_weighted
from nssim.vem.revolution import revolve
from nssim.vem.sides import SideQuadrature


def edge_nodes(mesh: Mesh, order: int) -> Ints:
    """(edges, order + 1) the nodes along each edge. Vertices come first, then edge by edge."""
    inner = len(mesh.points) + np.arange(len(mesh.edges) * (order - 1)).reshape(-1, order - 1)
    return np.column_stack([mesh.edges[:, 0], inner, mesh.edges[:, 1]])


def along_edges(mesh: Mesh, edges: Ints, fractions: Floats) -> tuple[Floats, Floats]:
    """x and y, each (edges, fractions), of points along edges."""
    x, y = np.ascontiguousarray(np.moveaxis(mesh.points_on(edges, fractions), 2, 0))
    return x, y


_THIN = 5.0
"""The ratio of a cell's length to its thickness above which lying at an angle costs digits."""


def cell_frames(mesh: Mesh, *, align_thin: bool = True) -> tuple[Floats, Floats]:
    """Each cell's frame and its inverse, a square root of four times the cell's covariance.

    The root is the symmetric one, except in curved cells and, with `align_thin`, in thin ones.
    These use their principal axes, so that a cell that lies at an angle loses fewer digits.
    """
    x, y = mesh.corner_offsets.T
    u, v = x[mesh.next_corner], y[mesh.next_corner]
    weight = (x * v - y * u) / (3 * mesh.areas[mesh.corner_cell])
    xx, xy, yy = (
        np.add.reduceat(weight * term, mesh.offsets[:-1])
        for term in (
            x * x + x * u + u * u,
            x * y + u * v + (x * v + y * u) / 2,
            y * y + y * v + v * v,
        )
    )
    if len(mesh.curves.ends):
        cells, points, weights = mesh.bulge_rule(mesh.corner_offsets)
        bulge_moments = np.einsum(
            "cq,cqi,cqj->ijc", weights / mesh.areas[cells, None], points, points
        )
        np.add.at(xx, cells, bulge_moments[0, 0])
        np.add.at(xy, cells, bulge_moments[0, 1])
        np.add.at(yy, cells, bulge_moments[1, 1])
    root = np.sqrt(xx * yy - xy * xy)
    norm = np.sqrt(xx + yy + 2 * root)
    axes = np.stack([xx + root, xy, xy, yy + root], axis=1) / norm[:, None]
    frames = np.stack([yy + root, -xy, -xy, xx + root], axis=1) / (norm * root)[:, None]
    frames, axes = frames.reshape(-1, 2, 2), axes.reshape(-1, 2, 2)
    aligned = (xx + yy > _THIN * root) & align_thin
    aligned[mesh.curved_cells] = True
    frames[aligned], axes[aligned] = _principal_frames(xx[aligned], xy[aligned], yy[aligned])
    return frames, axes


def _principal_frames(xx: Floats, xy: Floats, yy: Floats) -> tuple[Floats, Floats]:
    angles = np.arctan2(2 * xy, xx - yy) / 2
    cosine, sine = np.cos(angles), np.sin(angles)
    directions = np.stack([cosine, sine, -sine, cosine], axis=1).reshape(-1, 2, 2)
    longest = (xx + yy + np.hypot(2 * xy, xx - yy)) / 2
    widths = np.sqrt(np.column_stack([longest, (xx * yy - xy * xy) / longest]))[..., None]
    return directions / widths, (directions * widths).transpose(0, 2, 1)


_SLENDER = 100.0
"""The ratio of a cell's length to its thickness above which `cross_weights` is not zero."""


def cross_weights(frames: Floats) -> Floats:
    """(cells, 2) vectors that strengthen the stabilisation across slender cells; zero in others.

    The frames of slender cells must lie along their principal axes. A hidden velocity across such a
    cell drives one along it that is larger by the aspect ratio. With the usual weight of 1, the
    round-off of a long channel's pressure would be enough to excite it.
    """
    along, across = np.linalg.norm(frames, axis=2).T
    gain = np.maximum(across / (_SLENDER * along) - 1, 0.0)
    return frames[:, 1] * (np.sqrt(gain) / across)[:, None]


class CellGeometry:
    """The cells' local coordinates and the edges' nodes, for a mesh at one order.

    It is the cheap part of a `Space`, and its arguments are described there.

    Attributes:
        mesh: the given mesh `at_order`. A curved edge, and the velocity along it, are polynomials
            of degree k in the edge's parameter.
        girths: (cells,) the length of the circle that each centroid sweeps; 1 in a plane flow.
        volumes: (cells,) the areas times the girths.
        frames, axes: from `cell_frames`.
    """

    def __init__(self, mesh: Mesh, order: int, axis: Axis, align_thin: bool) -> None:
        self.mesh = mesh = mesh.at_order(order)
        self.order = order
        self.axis = axis
        self.align_thin = align_thin
        self.girths = axis.girths(mesh.centroids)
        self.volumes = axis.volumes(mesh)
        self.edge_nodes = edge_nodes(mesh, order)
        self.frames, self.axes = cell_frames(mesh, align_thin=align_thin)


class Space(CellGeometry):
    """The enhanced divergence-free virtual elements of order k, with pressures in P(k-1).

    A velocity vector holds (x, y) at every node, then all cells' x_perp moments, then all their
    divergence moments. A pressure vector holds every cell's mean, then the other coefficients in
    the cells' orthonormal bases, in the order of the divergence moments.

    Args:
        elliptic: keep the elliptic projection, which only the measurement of errors needs.
        align_thin: see `cell_frames`. It changes the meaning of the unknowns inside thin cells,
            and turns on `cross_weights`.
        axis: the axis about which the cells are revolved. Every mean is then one over a ring.

    Attributes:
        modes: the number of pressure coefficients in a cell.
        solenoidal_size: the number of unknowns before the divergence moments. Those moments vanish
            in a divergence-free field.
    """

    def __init__(
        self,
        mesh: Mesh,
        order: int,
        axis: Axis = PLANE,
        *,
        elliptic: bool = False,
        align_thin: bool = True,
    ) -> None:
        super().__init__(mesh, order, axis, align_thin)
        mesh, frames, axes = self.mesh, self.frames, self.axes
        self.volume = float(self.volumes.sum()) if axis else mesh.area
        self.node_count = len(mesh.points) + (order - 1) * len(mesh.edges)
        self.modes = dimension(order - 1)
        self.solenoidal_size = 2 * self.node_count + dimension(order - 3) * mesh.cells
        self.size = self.solenoidal_size + (self.modes - 1) * mesh.cells

        dof_offsets = offsets_of(2 * order * mesh.sides + order * (order - 1))
        dofs = self._number_unknowns(dof_offsets)
        self.batches = batches = self._empty_batches(dof_offsets, dofs, frames, elliptic)
        self._project(axes, cross_weights(frames) * align_thin)
        self.sides = SideQuadrature(mesh, frames, order, axis)
        if axis:
            self.batches = batches = revolve(batches, self.sides, axes)
        places = np.unique(batches.members, return_index=True)[1]
        self.batch_of, self.lane_of = np.divmod(places, LANES)
        moments = self.by_cell(batches.moments)
        self.cells = Cells(dof_offsets, dofs, frames, moments, self.by_cell(batches.orthonormal))

    def with_mesh(self, mesh: Mesh, order: int | None = None) -> "Space":
        """A space with the same settings on another mesh, or at another order."""
        return Space(mesh, order or self.order, self.axis, align_thin=self.align_thin)

    def _empty_batches(
        self, dof_offsets: Ints, dofs: Ints, frames: Floats, elliptic: bool
    ) -> Batches:
        mesh, order = self.mesh, self.order
        members, filled = batch_members(mesh.sides, mesh.curved_cells)
        sides = mesh.sides[members[:, 0]]
        counts = np.diff(dof_offsets)[members[:, 0]]
        monomials = dimension(order)
        projection_size = 2 * monomials * counts.sum()
        stiffness_offsets = offsets_of(counts * (counts + 1) // 2)
        curved = mesh.curved_cells[members[:, 0]]
        curved_offsets = offsets_of(np.where(curved, 2 * order * sides, 0))
        areas = to_lanes(mesh.areas, members)
        moments = allocate(len(members), dimension(3 * order - 1))
        orthonormal = allocate(len(members), monomials, monomials)
        return Batches(
            order=order,
            members=members,
            filled=filled,
            offsets=offsets_of(sides),
            dof_offsets=offsets_of(counts),
            stiffness_offsets=stiffness_offsets,
            dofs=dofs[batch_ranges(dof_offsets[members], counts)],
            areas=areas,
            frames=to_lanes(frames, members),
            moments=moments,
            orthonormal=orthonormal,
            nodes=allocate(4 * order * sides.sum()),
            l2_projection=allocate(projection_size),
            elliptic_projection=allocate(projection_size if elliptic else 0),
            stiffness=allocate(stiffness_offsets[-1]),
            products=product_table(2 * order, order),
            curved_offsets=curved_offsets,
            corrections=allocate(self.modes * curved_offsets[-1]),
            is_round=bool(self.axis),
            volumes=areas,
            plane_moments=moments,
            plane_orthonormal=orthonormal,
        )

    def _project(self, axes: Floats, across: Floats) -> None:
        """Fill the batches, given the inverses of the frames."""
        mesh, order, batches = self.mesh, self.order, self.batches
        corners = batch_ranges(mesh.offsets[batches.members], np.diff(batches.offsets))
        fluxes = allocate(dimension(order + 1) * batches.curved_offsets[-1])
        if len(chosen := np.flatnonzero(np.diff(batches.curved_offsets))):
            sides = corners[mesh.curved_cells[mesh.corner_cell[corners[:, 0]]]]
            arcs = to_lanes(mesh.side_arcs(sides.ravel()), np.arange(sides.size).reshape(-1, LANES))
            arguments = (batches, chosen, arcs, curve_rules(order), fluxes)
            in_parallel(integrate_curved, len(chosen), 100.0 * fluxes.size, *arguments)
        points, weights = gauss((3 * order + 1) // 2)
        rule = EdgeRule(*lobatto(order), points, weights, lagrange(order, points))
        offsets = to_lanes(mesh.corner_offsets, corners)
        inverses = to_lanes(axes, batches.members)
        work = 200.0 * batches.stiffness_offsets[-1]
        geometry = offsets, inverses, to_lanes(across, batches.members)
        in_parallel(project_cells, len(inverses), work, batches, *geometry, rule, fluxes)

    def by_cell(self, values: Floats) -> Floats:
        """Rearrange (batches, ..., LANES) values as (cells, ...)."""
        return values[self.batch_of, ..., self.lane_of]

    def _node_rows(self, first: int) -> Floats:
        """Rows `first` and `first + 1` of each cell's `Batches.nodes`, cell by cell."""
        counts = self.order * self.mesh.sides
        starts = 4 * self.order * self.batches.offsets[self.batch_of] + first * counts
        return self.batches.nodes[ranges(starts, 2 * counts), self.lane_of.repeat(2 * counts)]

    def _number_unknowns(self, dof_offsets: Ints) -> Ints:
        """The global numbers of each cell's unknowns, in the order given in `kernels.cells`."""
        mesh, order = self.mesh, self.order
        along = self.edge_nodes[mesh.corner_edge]
        forward = along[:, 0] == mesh.vertices
        nodes = np.where(forward[:, None], along[:, :-1], along[:, :0:-1])
        cell = mesh.corner_cell
        first = dof_offsets[cell] + order * (np.arange(len(cell)) - mesh.offsets[cell])
        slots = first[:, None] + np.arange(order)
        dofs = np.empty(dof_offsets[-1], dtype=np.int64)
        dofs[slots] = 2 * nodes
        dofs[slots + order * mesh.sides[cell, None]] = 2 * nodes + 1
        perp = np.arange(2 * self.node_count, self.solenoidal_size).reshape(mesh.cells, -1)
        divergence = np.arange(self.solenoidal_size, self.size).reshape(mesh.cells, -1)
        inner = np.hstack([perp, divergence])
        dofs[dof_offsets[1:, None] + np.arange(-inner.shape[1], 0)] = inner
        return dofs

    def nodal(self, velocity: Floats) -> Floats:
        """A (nodes, 2) view of a velocity vector."""
        return velocity[: 2 * self.node_count].reshape(-1, 2)

    @cached_property
    def node_points(self) -> Floats:
        """(nodes, 2) the positions of the nodes."""
        edges = np.arange(len(self.mesh.edges))
        inner = self.mesh.points_on(edges, lobatto(self.order)[0][1:-1])
        return np.concatenate([self.mesh.points, inner.reshape(-1, 2)])

    @cached_property
    def centres(self) -> Floats:
        """(cells, 2) the mean position in each cell, or in the ring that it sweeps."""
        if not self.axis:
            return self.mesh.centroids
        shifts = np.linalg.solve(self.cells.frames, self.cells.moments[:, 1:3, None])
        return self.mesh.centroids + shifts[..., 0]

    @cached_property
    def flux_weights(self) -> Floats:
        """`Axis.flux_weights` of all edges."""
        return self.axis.flux_weights(self.mesh, np.arange(len(self.mesh.edges)), self.order)

    def edge_fluxes(self, velocity: Floats, edges: Ints | slice = slice(None)) -> Floats:
        """The flux through each edge, to its right."""
        traces = self.nodal(velocity)[self.edge_nodes[edges]]
        return np.einsum("eji,eji->e", traces, self.flux_weights[edges])

    def add_fluxes(self, nodal: Floats, edges: Ints, fluxes: Floats) -> None:
        """Add `fluxes` through edges to (nodes, 2) values, as parabolas along the normals.

        The values at the ends of the edges do not change.
        """
        nodes = lobatto(self.order)[0][1:-1]
        shapes = (nodes * (1 - nodes))[:, None] * self.mesh.normals_on(edges, nodes)
        unit_fluxes = np.einsum("eji,eji->e", shapes, self.flux_weights[edges, 1:-1])
        scales = fluxes / np.where(unit_fluxes, unit_fluxes, np.inf)  # Nothing crosses the axis.
        nodal[self.edge_nodes[edges, 1:-1]] += scales[:, None, None] * shapes

    def rule_of_degree(self, degree: int) -> CellRule:
        return radius_weighted(
            cell_rule(self.mesh, self.cells.frames, degree), self.mesh, self.axis
        )

    @cached_property
    def rule(self) -> CellRule:
        """Quadrature for data. Its degree covers the square of an L2 error's leading term."""
        return self.rule_of_degree(2 * self.order + 2)

    @cached_property
    def divergence_matrix(self) -> SparseRows:
        """(cells, size) the flux out of each cell: the rows of B for constant pressures."""
        counts = 2 * self.order * self.mesh.sides
        columns = self.cells.dofs[ranges(self.cells.dof_offsets[:-1], counts)]
        values = (
            self._ring_outflows()
            if self.axis
            else self._node_rows(2) * self.mesh.areas.repeat(counts)
        )
        return SparseRows(offsets_of(counts), columns, values, self.size)

    def _ring_outflows(self) -> Floats:
        """The entries of the divergence matrix about an axis."""
        mesh, order = self.mesh, self.order
        weights = self.flux_weights[mesh.corner_edge]
        forward = mesh.edges[mesh.corner_edge, 0] == mesh.vertices
        weights = np.where(forward[:, None, None], weights, -weights[:, ::-1])
        weights[mesh.next_corner, 0] += weights[:, -1]
        cell = mesh.corner_cell
        slots = order * (np.arange(len(cell)) + mesh.offsets[cell])[:, None] + np.arange(order)
        values = np.empty(2 * slots.size)
        values[slots] = weights[:, :-1, 0]
        values[slots + order * mesh.sides[cell, None]] = weights[:, :-1, 1]
        return values

    @cached_property
    def divergence_diagonal(self) -> Floats:
        """The rest of B, a diagonal that couples each divergence moment to its pressure mode."""
        return np.repeat(self.girths * np.sqrt(self.mesh.areas), self.modes - 1)

    def divergence_norm(self, velocity: Floats) -> float:
        """The L2 norm of the divergence or, about an axis, of its projection onto the pressures."""
        flux = self.divergence_matrix @ velocity
        moments = velocity[self.solenoidal_size :].reshape(len(flux), -1)
        return float(
            np.sqrt(flux @ (flux / self.volumes) + self.girths @ np.vecdot(moments, moments))
        )

    def pressure_polynomials(self, pressure: Floats, cells: Ints | slice = slice(None)) -> Floats:
        """(cells, N(k-1)) the monomial coefficients of a pressure vector."""
        count = self.mesh.cells
        means, others = pressure[:count], pressure[count:].reshape(count, -1)
        modes = np.column_stack([means[cells], others[cells]])
        basis = self.cells.orthonormal[cells, : self.modes, : self.modes]
        return np.einsum("ci,cij->cj", modes, basis)
