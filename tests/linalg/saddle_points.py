"""Matrices of blocks for the tests, built in plain NumPy."""

from functools import cache

import numpy as np
from scipy.sparse import coo_array

from nssim.linalg.blocks import Layout
from nssim.mesh.generate.cells.centroidal import voronoi
from nssim.mesh.generate.grids import structured
from nssim.support.arrays import offsets_of


def grid(nx, ny, width=1.0, height=1.0, *, triangles=False):
    return structured((0, width, 0, height), (nx, ny), triangles=triangles)


@cache
def voronoi_square(cells):
    return voronoi(np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]]), ["wall"] * 4, cells=cells)


def _cell_matrices(corners, wind):
    """Lowest-order virtual elements on the polygon of a cell's vertices and midpoints.

    Returns the scalar's stiffness, convection and lumped mass, and Simpson's (nodes, 2) fluxes.
    """
    corners = corners - corners.mean(axis=0)
    following = np.roll(corners, -1, axis=0)
    nodes = np.stack([corners, (corners + following) / 2], axis=1).reshape(-1, 2)
    normals = (following - corners) @ [[0, -1], [1, 0]]
    area = np.sum(normals * corners) / 2
    ends = normals + np.roll(normals, 1, axis=0)
    gradient = np.stack([ends / 4, normals / 2], axis=1).reshape(-1, 2) / area
    fluxes = np.stack([ends / 6, 2 * normals / 3], axis=1).reshape(-1, 2)
    count = len(nodes)
    hidden = np.eye(count) - 1 / count - nodes @ gradient.T
    consistent = area * gradient @ gradient.T
    convection = np.outer(np.full(count, area / count), gradient @ wind)
    stiffness = consistent + np.trace(consistent) / count * hidden.T @ hidden
    return stiffness, (convection - convection.T) / 2, area / count * np.eye(count), fluxes


def flow(
    mesh, *, viscosity=1.0, wind=(0.0, 0.0), mass=0.0, outlet=None, heat=None, multipliers=True
):
    """The layout and entries of Oseen's equations, with walls but where `outlet(points)` holds.

    `heat` adds a temperature, with this unit, that buoyancy and a gradient couple to the flow.
    """
    fields = 2 if heat is None else 3
    nodes = np.column_stack([mesh.vertices, len(mesh.points) + mesh.corner_edge]).ravel()
    points = np.concatenate([mesh.points, mesh.points[mesh.edges].mean(axis=1)])
    walls = mesh.boundary_edges
    if outlet is not None:
        walls = walls[~outlet(points[len(mesh.points) + walls])]
    free = np.ones((len(points), fields), bool)
    free[mesh.edges[walls]] = False
    free[len(mesh.points) + walls] = False
    numbers = np.where(free, np.cumsum(free).reshape(free.shape) - 1, -1)
    unknowns = []
    blocks = []
    for cell in range(mesh.cells):
        first, last = mesh.offsets[cell : cell + 2]
        corners = mesh.points[mesh.vertices[first:last]]
        stiffness, convection, lumped, fluxes = _cell_matrices(corners, np.array(wind))
        block = np.kron(viscosity * stiffness + convection + mass * lumped, np.eye(fields))
        cell_unknowns = numbers[nodes[2 * first : 2 * last]].ravel()
        if heat is not None:
            block[1::3, 2::3] -= heat * lumped
            block[2::3, 0::3] += lumped / heat
        if multipliers:
            row = np.pad(fluxes, ((0, 0), (0, fields - 2))).ravel()
            block = np.block([[block, -row[:, None]], [row, 0.0]])
            cell_unknowns = np.append(cell_unknowns, free.sum() + cell)
        unknowns.append(cell_unknowns)
        blocks.append(block.ravel())
    by_edge = np.argsort(mesh.corner_edge, kind="stable")
    twins = np.flatnonzero(np.diff(mesh.corner_edge[by_edge]) == 0)
    layout = Layout(
        size=int(free.sum()) + (mesh.cells if multipliers else 0),
        offsets=offsets_of([len(cell_unknowns) for cell_unknowns in unknowns]),
        unknowns=np.concatenate(unknowns),
        weights=np.ones(sum(map(len, unknowns))),
        centres=mesh.centroids,
        neighbours=mesh.corner_cell[np.column_stack([by_edge[twins], by_edge[twins + 1]])],
        multipliers=multipliers,
    )
    return layout, np.concatenate(blocks)


def random_blocks(cells, widest, seed):
    """Positive blocks on any unknowns, fixed and repeated ones too, with any neighbours."""
    random = np.random.default_rng(seed)
    widths = random.integers(0, widest + 1, cells)
    drawn = random.integers(-2, widths.sum() // 2 + 1, widths.sum())
    used = np.unique(drawn[drawn >= 0])
    blocks = []
    for width in widths:
        block = random.normal(size=(width, width))
        blocks.append((np.eye(width) + block - block.T).ravel())
    layout = Layout(
        size=len(used),
        offsets=offsets_of(widths),
        unknowns=np.where(drawn < 0, -1, np.searchsorted(used, drawn)),
        weights=random.uniform(0.5, 2, len(drawn)) * random.choice([-1, 1], len(drawn)),
        centres=random.integers(0, 3, (cells, 2)).astype(float),
        neighbours=random.integers(0, cells, (random.integers(0, 3 * cells), 2)),
        multipliers=False,
    )
    return layout, np.concatenate(blocks)


def pinned(layout, entries, cell, term=1.0):
    """The entries, with the level of the pressure fixed in one cell."""
    entries = entries.copy()
    entries[layout.entry_offsets[cell + 1] - 1] += term
    return entries


def entry_rows(layout):
    """For each entry, the places of its row and of its column in `layout.unknowns`."""
    cells = np.repeat(np.arange(layout.cells), layout.widths**2)
    within = np.arange(len(cells)) - layout.entry_offsets[cells]
    rows, columns = np.divmod(within, layout.widths[cells])
    return layout.offsets[cells] + rows, layout.offsets[cells] + columns


def assembled(layout, entries):
    rows, columns = entry_rows(layout)
    values = entries * layout.weights[rows] * layout.weights[columns]
    places = layout.unknowns[[rows, columns]]
    free = (places >= 0).all(axis=0)
    return coo_array((values[free], places[:, free]), (layout.size, layout.size)).tocsc()


def rescaled(layout, entries, row_units, column_units):
    """The entries of `diag(row_units) A diag(column_units)`."""
    rows, columns = entry_rows(layout)
    return entries * row_units[layout.unknowns[rows]] * column_units[layout.unknowns[columns]]
