"""One cut along a quadrangle, where the flow varies only across it, as in a layer."""

from collections.abc import Callable

import numpy as np

from nssim.mesh.refine.centre_cuts import middle_stations
from nssim.mesh.refine.sides import OriginalSides
from nssim.mesh.refine.split import Cuts
from nssim.support.arrays import Floats, Ints

Roughness = Callable[[Ints, Floats], Floats]
"""Maps (n,) cells and (n, 2) vectors to how far the flow is from a low degree along each."""

_ONE_WAY = 0.03
"""A direction with less than this share of the other's roughness needs no shorter cells. That is
what halving leaves of the other at order 5."""

_MOST_SLENDER = 100.0
"""The greatest aspect ratio that a cut may leave."""


def halving_cuts(sides: OriginalSides, roughness: Roughness) -> Cuts:
    """The cuts of the cells that are straight, convex quadrangles and rough in one direction."""
    mesh = sides.mesh
    plain = (np.bincount(sides.cells, minlength=mesh.cells) == 4) & ~mesh.curved_cells
    plain[sides.cells[sides.reflex]] = False
    chosen = np.flatnonzero(plain[sides.cells])
    stations, fractions = middle_stations(sides)
    points = sides.points(chosen, fractions[chosen, None]).reshape(-1, 4, 2)
    spans = points[:, 2:] - points[:, :2]  # (cells, 2, 2) between the middles of opposite sides
    along = roughness(sides.cells[chosen[::2]], spans.reshape(-1, 2) / 2).reshape(-1, 2)
    lengths = np.linalg.norm(spans, axis=2)
    cut = (along < _ONE_WAY * along[:, ::-1]) & (2 * lengths < _MOST_SLENDER * lengths[:, ::-1])
    chosen = chosen[np.tile(cut, 2).ravel()]
    no_centres = np.full((len(chosen), 2), np.nan)
    no_bends = np.zeros((len(chosen), mesh.curves.degree - 1, 2))
    return Cuts(sides.cells[chosen], stations[chosen], no_centres, no_bends)
