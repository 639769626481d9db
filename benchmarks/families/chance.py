"""Random numbers as people would type them."""

import numpy as np


def rounded(value: float) -> float:
    return float(f"{value:.3g}")


def power(chance: np.random.Generator, low: float, high: float) -> float:
    """A log-uniform number between 10^low and 10^high."""
    return rounded(10 ** chance.uniform(low, high))
