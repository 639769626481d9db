"""Weighted sums of vectors, without the temporary copies that NumPy makes of each term."""

from collections.abc import Sequence

import numpy as np

from nssim.support.arrays import Floats
from nssim.support.jit.compiled import kernel

_WORTH_A_KERNEL = 4000
"""The array size from which the kernel is faster than NumPy. Both ways give the same bits."""


@kernel
def _add_three(weights: tuple[float, ...], terms: tuple[Floats, ...], total: Floats) -> None:
    (a, b, c), (x, y, z) = weights, terms
    for i in range(len(total)):
        total[i] = total[i] + a * x[i] + b * y[i] + c * z[i]


def weighted_sum(weights: Sequence[float], arrays: Sequence[Floats]) -> Floats:
    """The sum of `weights[i] * arrays[i]`. Further arrays are ignored. All have one shape."""
    terms = list(zip(weights, arrays, strict=False))
    total = np.zeros(arrays[0].shape, arrays[0].dtype)
    fits = total.size >= _WORTH_A_KERNEL and all(
        array.dtype == np.float64 and array.shape == total.shape for _, array in terms
    )
    while fits and len(terms) >= 3:
        three, terms = terms[:3], terms[3:]
        factors = tuple(float(weight) for weight, _ in three)
        _add_three(factors, tuple(array.ravel() for _, array in three), total.ravel())
    for weight, array in terms:
        total += weight * array
    return total
