"""The least and the greatest of a list's values, over many ranges of it at once."""

import numpy as np

from nssim.support.arrays import Floats, Ints


class RangeExtremes:
    """A segment tree: each level halves the one below, so a range takes two entries of each."""

    def __init__(self, values: Floats) -> None:
        level = np.stack([values, -values])
        self._levels = [level]
        while (count := level.shape[1]) > 1:
            level = np.minimum(level[:, : count - 1 : 2], level[:, 1::2])
            self._levels.append(level)

    def __call__(self, start: Ints, stop: Ints) -> tuple[Floats, Floats]:
        """The minimum and maximum of each `values[start:stop]`: inf and -inf if it is empty."""
        least = np.full((2, *start.shape), np.inf)
        for level in self._levels:
            if not (start < stop).any():
                break
            for end, place in ((start, start), (stop, stop - 1)):
                alone = (start < stop) & (end % 2 == 1)
                least[:, alone] = np.minimum(least[:, alone], level[:, place[alone]])
            start, stop = (start + 1) // 2, stop // 2
        return least[0], -least[1]
