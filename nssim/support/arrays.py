"""Names for the kinds of array that the packages hand each other, and ragged ranges."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[Any]
"""float64."""

Ints = NDArray[Any]
"""int64, unless a docstring says otherwise."""

Bools = NDArray[Any]


def offsets_of(sizes: Ints) -> Ints:
    """(len(sizes) + 1,) the start of each of consecutive runs of these sizes, and the end."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def ranges(starts: Ints, sizes: Ints) -> Ints:
    """`arange(start, start + size)` for each start and size, joined."""
    offsets = offsets_of(sizes)
    return np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], sizes)
