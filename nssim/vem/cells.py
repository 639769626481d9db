"""What the kernels know of every cell, in flat arrays."""

from typing import NamedTuple

from nssim.arrays import Floats, Ints
from nssim.compiled import kernel


class Cells(NamedTuple):
    """A cell with s sides has m = s k boundary nodes and n unknowns, in this order: the x velocity at the
    nodes, the y velocity there, the moments against x_perp P(k-3), and the moments of the divergence against
    the orthonormal basis of P(k-1) without its constant. All have the unit of velocity.

    A moment is a mean over the cell. N(d) is the number of monomials up to degree d.

    Attributes:
        order: k.
        offsets: (cells + 1,) where each cell's corners start, as in the mesh.
        dof_offsets: (cells + 1,) where its unknowns start in `dofs`.
        dofs: their global numbers.
        areas: (cells,).
        frames: (cells, 2, 2), see `polynomials`.
        nodes: (4, m) a cell: xi, eta, and the outward normal times the Gauss-Lobatto weight, over the area.
        moments: (cells, N(3k - 1)) of the monomials.
        orthonormal: (cells, N(k), N(k)) the monomial coefficients of an orthonormal basis, a row each.
        l2_projection: (2 N(k), n) a cell: unknowns to the coefficients of Pi^0_k v.
        elliptic_projection: the same for Pi^K v; empty where no errors are measured.
        stiffness_offsets: (cells + 1,).
        stiffness: the lower triangle of a_h^K, row by row.
        products: (N(2k), N(k)) from `polynomials.product_table`.
    """

    order: int
    offsets: Ints
    dof_offsets: Ints
    dofs: Ints
    areas: Floats
    frames: Floats
    nodes: Floats
    moments: Floats
    orthonormal: Floats
    l2_projection: Floats
    elliptic_projection: Floats
    stiffness_offsets: Ints
    stiffness: Floats
    products: Ints


@kernel
def matrix_of(flat: Floats, rows: int, first: int, last: int) -> Floats:
    """The (rows, last - first) matrix of the cell whose columns are numbered from `first` to `last`."""
    return flat[rows * first : rows * last].reshape(rows, last - first)
