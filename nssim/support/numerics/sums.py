"""Weighted sums of vectors, without the temporary copies that NumPy makes of each term."""

from collections.abc import Sequence

import numpy as np

from nssim.support.arrays import Floats
from nssim.support.jit.compiled import kernel

_WORTH_A_KERNEL = 4000
"""The numbers from which a call costs less than it saves. Both ways give the same bits."""


@kernel
def _add_three(weights: tuple[float, ...], terms: tuple[Floats, ...], total: Floats) -> None:
    (a, b, c), (x, y, z) = weights, terms
    for i in range(len(total)):
        total[i] = total[i] + a * x[i] + b * y[i] + c * z[i]


def weighted_sum(weights: Sequence[float], arrays: Sequence[Floats]) -> Floats:
    """Of as many of the first arrays as there are weights. All have one shape."""
    terms = list(zip(weights, arrays, strict=False))
    total = np.zeros(arrays[0].shape, arrays[0].dtype)
    fits = total.size >= _WORTH_A_KERNEL and all(
        own.dtype == np.float64 and own.shape == total.shape for _, own in terms
    )
    while fits and len(terms) >= 3:
        three, terms = terms[:3], terms[3:]
        factors = tuple(float(weight) for weight, _ in three)
        _add_three(factors, tuple(own.ravel() for _, own in three), total.ravel())
    for weight, array in terms:
        total += weight * array
    return total
