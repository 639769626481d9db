"""The steps of an iteration on either side of the back-substitution, each in one pass over memory."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_array

from nssim.support.arrays import Floats, Ints
from nssim.support.compiled import kernel


class Divergence(NamedTuple):
    """B by rows, the diagonal of C, and the free unknowns of `Constraints.free_unknowns`."""

    pointers: Ints
    columns: Ints
    values: Floats
    areas: Floats
    unknown: Ints
    weight: Floats

    @classmethod
    def of(cls, matrix: csr_array, areas: Floats, unknown: Ints, weight: Floats) -> "Divergence":
        pointers, columns = matrix.indptr.astype(np.uint64), matrix.indices.astype(np.uint32)
        return cls(pointers, columns, matrix.data, areas, unknown, weight)


@kernel
def right_side(
    b: Divergence, free: int, residual: Floats, velocity: Floats, pressure: Floats, gamma: float
) -> tuple[Floats, Floats]:
    """`residual + B^T (p - gamma C^-1 B u)` on the free unknowns, and B u. `residual` is used up."""
    right, flux = np.zeros(free), np.empty(len(pressure))
    for row in range(len(pressure)):
        total = 0.0
        for at in range(b.pointers[row], b.pointers[row + 1]):
            total += b.values[at] * velocity[b.columns[at]]
        flux[row], head = total, pressure[row] - gamma * total / b.areas[row]
        for at in range(b.pointers[row], b.pointers[row + 1]):
            residual[b.columns[at]] += b.values[at] * head
    for dof in range(len(residual)):
        if b.unknown[dof] >= 0:
            right[b.unknown[dof]] += b.weight[dof] * residual[dof]
    return right, flux


@kernel
def corrections(b: Divergence, solved: Floats, flux: Floats, omega: float) -> tuple[Floats, Floats]:
    """du from its free unknowns, and `-omega C^-1 (flux + B du)`.

    Taking the very `flux` of the right side cancels its round-off, which omega would magnify.
    """
    step, shift = np.empty(len(b.unknown)), np.empty(len(flux))
    for dof in range(len(step)):
        step[dof] = b.weight[dof] * solved[b.unknown[dof]] if b.unknown[dof] >= 0 else 0.0
    for row in range(len(flux)):
        total = 0.0
        for at in range(b.pointers[row], b.pointers[row + 1]):
            total += b.values[at] * step[b.columns[at]]
        shift[row] = -omega * (flux[row] + total) / b.areas[row]
    return step, shift
