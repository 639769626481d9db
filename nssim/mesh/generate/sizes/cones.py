"""The lower envelope of cones: a distance function, or a size whose gradient is limited."""

import numpy as np

from nssim.mesh.generate.plane import Points, dot, hilbert_order
from nssim.support.arrays import Floats
from nssim.support.jit.compiled import kernel


@kernel
def _lower_to_cones(
    starts: Points, ends: Points, tree: Floats, slope: float, points: Points, values: Floats
) -> None:
    """Lower each of `values` to the lowest cone at its point, by a search of the `tree`."""
    leaves = len(tree) // 2
    winner = leaves
    for i in range(len(points)):
        point = points[i]
        best = values[i]
        # The last point's lowest cone is tried first, since it rules out most of the tree.
        node = winner
        guess = True
        while node > 0:
            x = max(tree[node, 1] - point.real, point.real + tree[node, 2], 0.0)
            y = max(tree[node, 3] - point.imag, point.imag + tree[node, 4], 0.0)
            room = best - tree[node, 0]
            if room > 0 and slope * slope * (x * x + y * y) < room * room:
                if node < leaves:
                    node *= 2
                    continue
                along = ends[node - leaves] - starts[node - leaves]
                offset = point - starts[node - leaves]
                share = dot(offset, along) / (dot(along, along) + 1e-300)
                offset -= along * min(max(share, 0.0), 1.0)
                value = tree[node, 0] + slope * np.sqrt(dot(offset, offset))
                if value < best:
                    best = value
                    winner = node
            if guess:
                node = 1
                guess = False
                continue
            while node & 1:
                node >>= 1
            if node > 0:
                node += 1
        values[i] = best


class Cones:
    """A lower envelope of cones: the least, over segments, of height + `slope` * distance."""

    def __init__(self, starts: Points, ends: Points, heights: Floats | float, slope: float) -> None:
        order = hilbert_order((starts + ends) / 2)
        self._starts, self._ends = starts[order], ends[order]
        self._slope = slope
        # A binary heap of lower bounds on the height, x, -x, y and -y.
        width = 1 << max(len(starts) - 1, 0).bit_length()
        tree = self._tree = np.full((2 * width, 5), np.inf)
        bounds = (
            np.column_stack([heights + 0 * z.real, z.real, -z.real, z.imag, -z.imag])
            for z in (starts, ends)
        )
        tree[width : width + len(starts)] = np.minimum(*bounds)[order]
        while width > 1:
            tree[width // 2 : width] = np.minimum(
                tree[width : 2 * width : 2], tree[width + 1 : 2 * width : 2]
            )
            width //= 2

    def __call__(self, points: Points, ceiling: Floats | float = np.inf) -> Floats:
        values = np.full(len(points), ceiling)
        _lower_to_cones(self._starts, self._ends, self._tree, self._slope, points, values)
        return values
