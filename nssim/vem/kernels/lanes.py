"""A SIMD number type with one value (lane) for each of four cells.

A cell's matrices are too small for a compiler to vectorise well along their rows, but cells with
equally many sides take the same steps. No lane affects another, and no sum is reordered, so a
cell's results do not depend on its companions. Unlike plain numbers in a `kernel`, these may fuse a
product with the sum that takes it.
"""

from typing import Any

import numpy as np

from nssim.support.arrays import Floats, Ints
from nssim.support.jit.compiled import intrinsic

LANES = 4

Lanes = Any
"""A SIMD number, or an array of them. Outside a kernel, floats with a last axis for the lanes."""

_INSTRUCTIONS = "nssim.vem.kernels.lane_instructions"

larger = intrinsic(_INSTRUCTIONS, "larger")
"""`larger(a, b)` is the maximum in each lane."""
root = intrinsic(_INSTRUCTIONS, "root")
"""The square root in each lane."""
zeros = intrinsic(_INSTRUCTIONS, "zeros")
lane = intrinsic(_INSTRUCTIONS, "lane")
"""`lane(number, index)` is one cell's value."""
gather = intrinsic(_INSTRUCTIONS, "gather")
"""`gather(values, indices, row)` is `values[indices[row]]`, for shapes (n,) and (rows, LANES)."""
prefetch = intrinsic(_INSTRUCTIONS, "prefetch")
"""`prefetch(array, index)` asks memory for an item, counted flat, which may lie past the end."""
in_lanes = intrinsic(_INSTRUCTIONS, "in_lanes")
"""A view of a contiguous (..., LANES) float array as an array of SIMD numbers."""
as_matrix = intrinsic(_INSTRUCTIONS, "as_matrix")
"""`as_matrix(array, rows, columns)` views the start of an array as a matrix of SIMD numbers."""


def allocate(*shape: int) -> Floats:
    """Zeros for a kernel to view `in_lanes`, placed so that no number straddles cache lines."""
    count = int(np.prod(shape)) * LANES
    buffer = np.zeros(count + 8)
    return buffer[-buffer.ctypes.data % 64 // 8 :][:count].reshape(*shape, LANES)


def to_lanes(values: Floats, members: Ints) -> Floats:
    """Rearrange (cells, ...) values as (batches, ..., LANES)."""
    return np.ascontiguousarray(np.moveaxis(values[members], 1, -1))
