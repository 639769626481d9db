"""The parts of a contour on which a condition in x and y holds."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np

from nssim.mesh.generate.cells.boundary import Knots
from nssim.mesh.generate.plane import Points
from nssim.mesh.generate.shapes.pieces import Contour, Piece
from nssim.support.arrays import Bools, Floats, Ints, offsets_of, ranges

WherePredicate = Callable[[Floats, Floats], Any]
"""A function of x and y that selects the points at which it is not zero."""

_SAMPLES_PER_EXTENT = 8192
_FEWEST_SAMPLES = 16
_BISECTIONS = 52

_NEGLIGIBLE = 1e-6
"""A stretch this short, over the extent of the domain, comes from a tolerance in a condition."""

_SLIVER = 1e-3
"""A stretch at the end of a piece comes from a tolerance too, below this share of a cell."""

_SPILL = 0.5
"""A condition that reaches round a corner by less than this share of a cell means to stop at it."""

_SPILL_OF_PIECE = 0.05
"""Such an overshoot must also be below this share of the piece."""

_CORNER = np.radians(20)

_MOST_FLICKERS = 4
"""A condition that holds or fails at more lone samples of a piece is decided by round-off."""


class Selection(NamedTuple):
    """The stretches of a contour where a condition holds: their pieces and (n, 2) parameters."""

    piece: Ints
    spans: Floats

    def covers(self, piece: Ints, parameters: Floats) -> Bools:
        limits = (2 * self.piece[:, None] + self.spans).ravel()
        return np.searchsorted(limits, 2 * piece + parameters) % 2 == 1

    @property
    def inner_ends(self) -> Bools:
        """(n, 2) the ends that are not also those of a piece."""
        return (self.spans > 0) & (self.spans < 1)


def select_stretches(
    contour: Contour, condition: WherePredicate, extent: float, width: Callable[[Points], Floats]
) -> Selection:
    """The stretches where `condition` holds. `width` is the cell width, in the user's units."""

    def holds(piece: Ints, parameters: Floats) -> Bools:
        points = contour.at(piece, parameters)
        with np.errstate(all="ignore"):
            values = np.asarray(condition(points.real, points.imag), dtype=float)
        return np.broadcast_to(np.abs(values) > 0, points.shape)

    counts = _FEWEST_SAMPLES + (_SAMPLES_PER_EXTENT * contour.lengths / extent).astype(np.int64)
    offsets = offsets_of(counts)
    piece = np.repeat(np.arange(len(counts)), counts)
    parameters = ranges(0 * counts, counts) / (counts - 1)[piece]
    truth = holds(piece, parameters)
    changes = np.flatnonzero((truth[1:] != truth[:-1]) & (piece[1:] == piece[:-1]))
    flickers = changes[1:][np.diff(changes) == 1]
    erratic = np.bincount(piece[flickers], minlength=len(counts)) > _MOST_FLICKERS
    changes = changes[~erratic[piece[changes]]]

    low, high = parameters[changes], parameters[changes + 1]
    for _ in range(_BISECTIONS if len(changes) else 0):
        middle = (low + high) / 2
        before = holds(piece[changes], middle) == truth[changes]
        low, high = np.where(before, middle, low), np.where(before, high, middle)

    starts_true = np.where(erratic, np.bincount(piece, truth) > counts / 2, truth[offsets[:-1]])
    limits = {number: np.array([0.0, 1.0]) for number in np.flatnonzero(starts_true).tolist()}
    previous = np.argsort(contour.following)
    for number in np.unique(piece[changes]).tolist():
        current = contour.pieces[number]
        cuts = high[slice(*np.searchsorted(piece[changes], [number, number + 1]))]
        widths = np.minimum(width(np.array([current.start, current.end])) / current.length, 1)
        before, after = previous[number], contour.following[number]
        spills = np.array(
            [
                truth[offsets[before + 1] - 2]
                and _meet_at_a_corner(contour.pieces[before], current),
                truth[offsets[after] + 1] and _meet_at_a_corner(current, contour.pieces[after]),
            ]
        )
        margins = np.where(spills, np.minimum(_SPILL * widths, _SPILL_OF_PIECE), _SLIVER * widths)
        limits[number] = _drop_slivers(
            np.append([0] if starts_true[number] else [], cuts),
            _NEGLIGIBLE * extent / current.length,
            _SLIVER * widths,
            margins,
        )
    numbers = sorted(limits)
    return Selection(
        np.repeat(np.array(numbers, dtype=np.int64), [len(limits[n]) // 2 for n in numbers]),
        np.concatenate([np.empty(0), *(limits[n] for n in numbers)]).reshape(-1, 2),
    )


def _meet_at_a_corner(before: Piece, after: Piece) -> bool:
    arriving = before.end - before.at(np.array([0.999]))[0]
    leaving = after.at(np.array([0.001]))[0] - after.start
    return bool(abs(np.angle(leaving / arriving)) > _CORNER)


def _drop_slivers(limits: Floats, negligible: float, slivers: Floats, margins: Floats) -> Floats:
    """The starts and stops of stretches, without the stretches and gaps too short to be meant.

    Args:
        slivers: a gap shorter than these at the start or the end of the piece is closed.
        margins: a stretch shorter than these there is dropped.
    """
    kept: list[float] = []
    for limit in np.append(limits, [1] if len(limits) % 2 else []):
        if kept and limit - kept[-1] < negligible:
            kept.pop()
        else:
            kept.append(limit)
    spans = np.reshape(kept, (-1, 2))
    spans = spans[(spans[:, 1] > margins[0]) | (spans[:, 0] > 0)]
    spans = spans[(spans[:, 0] < 1 - margins[1]) | (spans[:, 1] < 1)]
    spans[spans < max(slivers[0], negligible)] = 0
    spans[spans > 1 - max(slivers[1], negligible)] = 1
    return spans[spans[:, 0] < spans[:, 1]].ravel()


def cuts_of(
    selections: Iterable[Selection], contour: Contour, extent: float
) -> tuple[Ints, Floats]:
    """The piece and the parameter, in order, of each end of a selection within a piece."""
    pieces, parameters = [np.empty(0, dtype=np.int64)], [np.empty(0)]
    for selection in selections:
        pieces.append(selection.piece[np.nonzero(selection.inner_ends)[0]])
        parameters.append(selection.spans[selection.inner_ends])
    piece, parameter = np.concatenate(pieces), np.concatenate(parameters)
    order = np.lexsort((parameter, piece))
    piece, parameter = piece[order], parameter[order]
    apart = (
        np.diff(2 * piece + parameter, prepend=-1) * contour.lengths[piece] > _NEGLIGIBLE * extent
    )
    return piece[apart], parameter[apart]


def with_cuts(knots: Knots, piece: Ints, parameter: Floats) -> Knots:
    """The knots with a fixed one at each cut, which replaces a free knot that is close to it."""
    segment = np.searchsorted(2 * knots.piece + knots.parameter, 2 * piece + parameter, "right") - 1
    start, stop = knots.spans[segment].T
    share = (parameter - start) / (stop - start)
    kept = np.ones(len(knots.piece) + 1, dtype=bool)
    kept[segment[share < 1 / 3]] = False
    kept[segment[share > 2 / 3] + 1] = False
    kept = np.insert(kept[:-1] | knots.fixed, segment + 1, True)
    return Knots(
        np.insert(knots.piece, segment + 1, piece)[kept],
        np.insert(knots.parameter, segment + 1, parameter)[kept],
        np.insert(knots.fixed, segment + 1, True)[kept],
    )
