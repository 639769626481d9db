"""The factorisation on the tree of cells, against this machine's rate for matrix products."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from benchmarks.measuring import in_process, medians, peak_gigabytes, seconds, show
from nssim.linalg.backends import analyse
from nssim.linalg.backward_errors import backward_error
from nssim.linalg.blocks import Layout
from nssim.mesh.generate.cells.centroidal import voronoi
from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Floats, Ints, offsets_of
from nssim.support.system.threads import using_threads

_SQUARE = np.array([[0.0, 0.0], [1.0, 0.0], [1.0, 1.0], [0.0, 1.0]])


def product_rate() -> float:
    """Operations a second of one core, with the BLAS that the factorisation uses."""
    from scipy.linalg.blas import dgemm

    side = 1500
    matrix = np.ones((side, side), order="F")
    with using_threads(1):
        return 2 * side**3 / medians([partial(dgemm, 1.0, matrix, matrix)], 5)[0]


def _velocity_unknowns(mesh: Mesh) -> Ints:
    """(corners, 4) the unknowns at each corner and its side's middle, at order 2 between walls."""
    free = np.ones((len(mesh.points) + len(mesh.edges), 2), bool)
    free[mesh.edges[mesh.boundary_edges]] = False
    free[len(mesh.points) + mesh.boundary_edges] = False
    numbers = np.where(free, np.cumsum(free).reshape(free.shape) - 1, -1)
    return np.hstack([numbers[mesh.vertices], numbers[len(mesh.points) + mesh.corner_edge]])


def saddle_point(mesh: Mesh) -> tuple[Layout, Floats]:
    """A matrix with the layout of a closed flow at order 2. The time does not depend on the values,
    so the velocities' blocks are the identity plus a skew part, and the fluxes those of midpoints.
    """
    unknowns = _velocity_unknowns(mesh).ravel()
    pressures = unknowns.max() + 1 + np.arange(mesh.cells)
    unknowns = np.insert(unknowns, 4 * mesh.offsets[1:], pressures)
    owners = mesh.corner_cell[mesh.edge_corner]
    layout = Layout(
        size=int(pressures[-1]) + 1,
        offsets=offsets_of(4 * mesh.sides + 1),
        unknowns=unknowns,
        weights=np.ones(len(unknowns)),
        centres=mesh.centroids,
        neighbours=np.column_stack([owners[mesh.corner_edge], mesh.corner_cell]),
        multipliers=True,
    )
    along = mesh.points[mesh.vertices[mesh.next_corner]] - mesh.points[mesh.vertices]
    fluxes = np.pad(along[:, ::-1] * [1, -1], ((0, 0), (2, 0)))
    starts = layout.entry_offsets
    entries = np.zeros(starts[-1])
    random = np.random.default_rng(0)
    for cell, width in enumerate(layout.widths):
        block = entries[starts[cell] : starts[cell + 1]].reshape(width, width)
        block[:-1, :-1] = random.uniform(0, 0.2, (width - 1, width - 1))
        block[-1, :-1] = fluxes[mesh.offsets[cell] : mesh.offsets[cell + 1]].ravel()
        block -= block.T.copy()
        block[:-1, :-1] += np.eye(width - 1)
    return layout, entries


def factorise_on(cells: int, single: bool, repeats: int = 3) -> dict[str, Any]:
    def prepared(count: int) -> tuple[Layout, Floats, Any, float]:
        layout, entries = saddle_point(voronoi(_SQUARE, ["wall"] * 4, cells=count))
        made = []
        analysing = seconds(lambda: made.append(analyse(layout, "tree")))
        entries[layout.entry_offsets[made[0].seniority.argmax() + 1] - 1] = 1 / count
        return layout, entries, made[0], analysing

    layout, entries, analysis, _ = prepared(50)  # Loads the kernels.
    analysis.factorise(entries, single=single).solve(np.ones(layout.size))
    layout, entries, analysis, analysing = prepared(cells)

    def factorise(threads: int) -> Any:
        with using_threads(threads):
            return analysis.factorise(entries, single=single)

    one, two = medians([partial(factorise, 1), partial(factorise, 2)], repeats)
    factor = factorise(2)
    right = np.where(layout.is_pressure, 0.0, 1.0)
    return {
        "Cells": cells,
        "Stored in": "single" if single else "double",
        "GFlop": analysis.flops / 1e9,
        "Factor (GB)": analysis.stored * (4 if single else 8) / 1e9,
        "Analysis (s)": analysing,
        "One core (s)": one,
        "Over its flops": one * product_rate() / analysis.flops,
        "Two cores over one": one / two,
        "Solve (ms)": 1e3 * medians([partial(factor.solve, right)], 9)[0],
        "Backward error": backward_error(layout, entries, factor.solve(right), right),
        "Memory (GB)": peak_gigabytes(),
    }


def against_matrix_products(sizes: Sequence[int] = (1_000, 10_000, 100_000)) -> None:
    rows = [in_process(factorise_on, cells, single) for cells in sizes for single in (False, True)]
    show("The factorisation on Voronoi cells of order 2", rows)
