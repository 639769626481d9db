"""The geometry and the element matrices of all cells, in flat arrays.

A cell with s sides has m = s k boundary nodes and n unknowns, in this order: the x velocity at the
nodes, the y velocity there, the moments against x_perp P(k-3), and the moments of the divergence
against the orthonormal basis of P(k-1) without its constant. All have the unit of velocity.

A moment is a mean over the cell. N(d) is the number of monomials up to degree d.
"""

from typing import NamedTuple

import numpy as np

from nssim.support.arrays import Bools, Floats, Ints, ranges
from nssim.support.jit.compiled import inlined
from nssim.vem.kernels.lanes import LANES, Lanes, as_matrix

_WINDOW = 2048
"""A batch draws its cells from this many consecutive ones, which usually lie close together."""


class Cells(NamedTuple):
    """The unknowns, coordinates and polynomial bases of the cells, in the mesh's order.

    Attributes:
        dof_offsets: (cells + 1,) where each cell's unknowns start in `dofs`.
        dofs: their global numbers.
        frames: (cells, 2, 2), see `polynomials`.
        moments: (cells, N(3k - 1)) of the monomials.
        orthonormal: (cells, N(k), N(k)) monomial coefficients of an orthonormal basis, a row each.
    """

    dof_offsets: Ints
    dofs: Ints
    frames: Floats
    moments: Floats
    orthonormal: Floats


class Batches(NamedTuple):
    """The cells' data for the kernels, in batches of `LANES` cells with equally many sides.

    Each array of floats, `members` and `dofs` have a last axis for the cells of a batch. Either
    every cell of a batch has a curved side, or none has.

    Attributes:
        order: k.
        members: (batches,) the cells. A batch that is not full repeats its last.
        filled: (batches,) the number of distinct cells in each.
        offsets: (batches + 1,) where a batch's corners start.
        dof_offsets, stiffness_offsets: (batches + 1,) where its unknowns and `stiffness` start.
        nodes: (4, m) per batch: xi, eta, and the outward normal times the Gauss-Lobatto weight,
            over the area.
        l2_projection: (2 N(k), n) per batch: from the unknowns to the coefficients of Pi^0_k v.
        elliptic_projection: likewise for Pi^K v; empty where no errors are measured.
        stiffness: the lower triangle of a_h^K, row by row.
        products: (N(2k), N(k)) from `polynomials.product_table`.
        curved_offsets: (batches + 1,) where a batch's columns start in `corrections`. A straight
            batch has none.
        corrections: (N(k-1), 2 m) per curved batch: what the rule of `nodes` misses of the boundary
            integrals of monomials times each node's basis function times n_x, then n_y.
        is_round: the cells are revolved, so that `moments` and `orthonormal` are weighted by the
            radius. Gradients are still found from `plane_moments` and `plane_orthonormal`.
    """

    order: int
    members: Ints
    filled: Ints
    offsets: Ints
    dof_offsets: Ints
    stiffness_offsets: Ints
    dofs: Ints
    areas: Floats
    frames: Floats
    moments: Floats
    orthonormal: Floats
    nodes: Floats
    l2_projection: Floats
    elliptic_projection: Floats
    stiffness: Floats
    products: Ints
    curved_offsets: Ints
    corrections: Floats
    is_round: bool
    volumes: Floats
    plane_moments: Floats
    plane_orthonormal: Floats


def batch_members(sides: Ints, curved: Bools) -> tuple[Ints, Ints]:
    """`members` and `filled` for cells with these numbers of sides, curved or not."""
    window = np.arange(len(sides)) // _WINDOW
    kind = np.ravel_multi_index((window, curved, sides), (window[-1] + 1, 2, sides.max() + 1))
    order = np.argsort(kind, kind="stable")
    first = np.searchsorted(kind[order], kind[order], "left")
    last = np.searchsorted(kind[order], kind[order], "right")
    starts = np.flatnonzero((np.arange(len(sides)) - first) % LANES == 0)
    filled = np.minimum(last[starts] - starts, LANES)
    return order[starts[:, None] + np.minimum(np.arange(LANES), filled[:, None] - 1)], filled


def batch_ranges(firsts: Ints, counts: Ints) -> Ints:
    """(total, LANES) `counts[b]` consecutive numbers from `firsts[b]`, for each batch b."""
    return firsts.repeat(counts, axis=0) + ranges(0 * counts, counts)[:, None]


@inlined
def matrix_of(flat: Floats, rows: int, first: int, last: int) -> Lanes:
    """The (rows, last - first) matrix of the batch whose columns run from `first` to `last`."""
    return as_matrix(flat[rows * first :], rows, last - first)


@inlined
def nodes_of(cells: Batches, batch: int) -> Lanes:
    """The (4, m) `nodes` of a batch."""
    first, last = cells.offsets[batch], cells.offsets[batch + 1]
    return matrix_of(cells.nodes, 4, cells.order * first, cells.order * last)
