"""Quadrature that is fitted to the jumps, kinks and peaks of a function.

A line is cut wherever bounds show such a feature, and each piece gets a Gauss rule. A cell is
divided into boxes until each feature is nearly straight within them. A box with a feature is then
integrated along lines that cross it, as in Saye, SIAM J. Sci. Comput. 37 (2015).
"""

from typing import NamedTuple

import numpy as np

from nssim.case.features import FeatureDetector
from nssim.support.arrays import Bools, Floats, Ints
from nssim.support.numerics.interval import gauss
from nssim.vem.charts import Charts

_SECTIONS = np.linspace(0, 1, 5)
_LINE_ROUNDS = 14
"""The number of times that a piece is quartered, which locates a jump to 2e-9 of its line."""
_MOST_ROUGH_PIECES = 48
"""The search gives up on a line that has more rough pieces than this at once."""
_SPARE_CUTS = 200_000
_SPARE_CUTS_OF_SIDES = 10_000
"""The cuts that all lines together may have beyond four each, which bounds time and memory."""

_BOX_ROUNDS = 26
_BOXES_OF_A_FEATURE = 40
_BOXES_IN_A_GROUP = 4
"""A feature's boxes are divided until they exceed both counts: in all, and in their cell."""
_SPARE_BOXES = 4000
_FURTHER_SEARCHES = 2

INSET = 1e-9
"""A feature within this share of a box from its side lies between boxes, and does no harm."""

_FIXED = np.array([0, 0, 1, 1])
_LEVELS = np.array([INSET, 1 - INSET, INSET, 1 - INSET])
"""For each side of a box, the parameter that is fixed on it, and its share of the box."""


class Boxes(NamedTuple):
    """Rectangles, or lines, in the parameters of charts.

    `start` and `stop` are (2, n): s and t at two opposite corners, or at the two ends.
    """

    charts: Ints
    start: Floats
    stop: Floats

    def take(self, chosen: Ints | Bools) -> "Boxes":
        return Boxes(self.charts[chosen], self.start[:, chosen], self.stop[:, chosen])


class Pieces(NamedTuple):
    """Intervals of lines, in order. Starts and lengths are fractions of their lines."""

    lines: Ints
    starts: Floats
    lengths: Floats

    def gauss_points(self, count: int) -> tuple[Floats, Floats]:
        """(pieces, count) places and weights."""
        points, weights = gauss(count)
        lengths = self.lengths[:, None]
        return self.starts[:, None] + lengths * points, lengths * weights


class Breakpoints(NamedTuple):
    """The points at which lines are cut, as fractions of those lines.

    Attributes:
        uncertainties: for each line, a bound on the mean error left where the search gave up.
    """

    lines: Ints
    places: Floats
    uncertainties: Floats

    def pieces(self) -> Pieces:
        every = np.arange(len(self.uncertainties))
        lines = np.concatenate([every, self.lines])
        starts = np.concatenate([np.zeros(len(every)), self.places])
        order = np.lexsort((starts, lines))
        lines, starts = lines[order], starts[order]
        stops = np.where(np.diff(lines, append=-1) == 0, np.roll(starts, -1), 1.0)
        kept = stops > starts
        return Pieces(lines[kept], starts[kept], (stops - starts)[kept])


class Exits(NamedTuple):
    """The points at which features cross the sides of boxes.

    Attributes:
        sides: four times the box, plus the side's place in `_FIXED` and `_LEVELS`.
        places: as shares of the sides.
    """

    sides: Ints
    places: Floats


class FittedRule(NamedTuple):
    """Quadrature points in groups, each a Gauss rule on a piece of a line.

    Attributes:
        rows: (groups,) as in `Charts`.
        points: (2, groups, count) x and y.
        s, weights: (groups, count).
        uncertainties: (groups,) as in `Breakpoints`, times the group's measure.
        slots: (groups,) in a cell, count times the number of an outer Gauss rule, plus the point of
            that rule through which the line passes.
    """

    rows: Ints
    points: Floats
    s: Floats
    weights: Floats
    uncertainties: Floats
    slots: Ints


def _parameters_along(lines: Boxes, chosen: Ints, places: Floats) -> Floats:
    """(2, n, m) the parameters at (n, m) places on n chosen lines."""
    start = lines.start[:, chosen, None]
    return start + places * (lines.stop[:, chosen, None] - start)


def _find_cuts(
    charts: Charts, features: FeatureDetector, lines: Boxes, searched: Bools, spare: int
) -> Breakpoints:
    """Cut the `searched` lines at their features, by quartering every piece that may hold one."""
    count = len(lines.charts)
    active = np.flatnonzero(searched)
    starts = np.zeros(len(active))
    budget = spare + 4 * count
    cuts = [(active[:0], starts[:0])]
    uncertainties = np.zeros(count)
    length = 1.0
    for number in range(_LINE_ROUNDS + 1):
        if not len(active):
            break
        sections = _SECTIONS if number else _SECTIONS[[0, -1]]
        places = starts[:, None] + length * sections
        length *= sections[1]
        s, t = _parameters_along(lines, active, places)
        points = charts.points(lines.charts[active, None], s, t)
        bulges = charts.bulges(lines.charts[active, None], s[:, 1:2] - s[:, :1])
        low = np.minimum(points[..., :-1], points[..., 1:]) - bulges
        high = np.maximum(points[..., :-1], points[..., 1:]) + bulges
        marks = features(low.reshape(2, -1), high.reshape(2, -1))
        active, starts = active.repeat(len(sections) - 1), places[:, :-1].ravel()
        rough = (marks.switches | marks.steep) != 0
        steep = marks.steep != 0
        crowded = np.bincount(active[rough], minlength=count)[active] > _MOST_ROUGH_PIECES
        crowded |= rough.sum() + 3 * steep.sum() > budget
        abandoned = rough & crowded & np.isfinite(marks.spread)
        uncertainties += np.bincount(active[abandoned], length * marks.spread[abandoned], count)
        steep &= ~crowded
        budget -= 3 * steep.sum()
        ends = starts[steep, None] + length * _SECTIONS
        cuts.append((active[steep].repeat(len(_SECTIONS)), ends.ravel()))
        active, starts = active[rough & ~crowded], starts[rough & ~crowded]
    is_new_jump = (np.diff(active, prepend=-1) != 0) | (np.diff(starts, prepend=0.0) > 1.5 * length)
    cuts.append((active[is_new_jump], starts[is_new_jump] + length / 2))
    cut_lines, places = map(np.concatenate, zip(*cuts, strict=True))
    inside = (places > length) & (places < 1 - length)
    return Breakpoints(cut_lines[inside], places[inside], uncertainties)


def _unit_boxes(charts: Ints) -> Boxes:
    return Boxes(charts, np.zeros((2, len(charts))), np.ones((2, len(charts))))


def on_edges(charts: Charts, features: FeatureDetector, chosen: Ints, count: int) -> FittedRule:
    """A fitted rule on the chosen edges. The weights are in units of the edges' parameter."""
    lines = _unit_boxes(chosen)
    cuts = _find_cuts(charts, features, lines, np.ones(len(chosen), dtype=bool), _SPARE_CUTS)
    pieces = cuts.pieces()
    s, weights = pieces.gauss_points(count)
    rows = chosen[pieces.lines]
    uncertainties = cuts.uncertainties[pieces.lines] * pieces.lengths
    return FittedRule(rows, charts.points(rows[:, None], s, s), s, weights, uncertainties, rows[:0])


def _corners(charts: Charts, boxes: Boxes) -> Floats:
    """(2, 2, 2, boxes) x and y, at either end of s and of t."""
    s, t = np.stack([boxes.start, boxes.stop], axis=1)
    return charts.points(boxes.charts[None, None], s[:, None], t[None])


def _halve(boxes: Boxes, axis: int, chosen: Bools) -> tuple[Boxes, Ints]:
    """Halve the chosen boxes along one parameter. Also returns each box's parent."""
    parents = np.concatenate([np.arange(len(chosen)), np.flatnonzero(chosen)])
    halves = boxes.take(parents)
    middles = (boxes.start[axis, chosen] + boxes.stop[axis, chosen]) / 2
    halves.stop[axis, np.flatnonzero(chosen)] = halves.start[axis, len(chosen) :] = middles
    return halves, parents


def _subdivide(boxes: Boxes, corners: Floats) -> tuple[Boxes, Ints]:
    """Cut each box in four, or a long one in two. Also returns each box's parent."""
    along = np.hypot(*(corners[:, 1] - corners[:, 0])).max(axis=0)
    across = np.hypot(*(corners[:, :, 1] - corners[:, :, 0])).max(axis=0)
    boxes, parents = _halve(boxes, 0, 2 * along >= across)
    boxes, halves = _halve(boxes, 1, (2 * across >= along)[parents])
    return boxes, parents[halves]


def _concatenate(parts: list[Boxes]) -> Boxes:
    return Boxes(*(np.concatenate(arrays, axis=-1) for arrays in zip(*parts, strict=True)))


def _are_few(feature_bits: Ints, groups: Ints) -> Bools:
    """For each box, whether few boxes have the same features, either in all or in its group."""
    _, kinds, in_all = np.unique(feature_bits, return_inverse=True, return_counts=True)
    _, pairs, in_group = np.unique(
        groups * len(kinds) + kinds, return_inverse=True, return_counts=True
    )
    return (in_all[kinds] <= _BOXES_OF_A_FEATURE) | (in_group[pairs] <= _BOXES_IN_A_GROUP)


def _refine_near_features(
    charts: Charts, features: FeatureDetector, boxes: Boxes, groups: Ints, budget: int
) -> tuple[Boxes, Bools]:
    """Subdivide boxes near features, adding at most `budget`. Also returns which have a feature.

    Each combination of features counts as one. So a small patch is found beside a large one, and
    the boxes close in on a corner.
    """
    done: list[Boxes] = []
    feature_bits, done_groups = np.empty((2, 0), dtype=np.int64)
    for rounds_left in reversed(range(_BOX_ROUNDS)):
        corners = _corners(charts, boxes)
        low, high = corners.min(axis=(1, 2)), corners.max(axis=(1, 2))
        margin = charts.bulges(boxes.charts, boxes.stop[0] - boxes.start[0]) - INSET * (high - low)
        marks = features(low - margin, high + margin)
        new_bits = marks.switches | marks.steep
        few = _are_few(np.append(feature_bits, new_bits), np.append(done_groups, groups))[
            len(feature_bits) :
        ]
        split = (new_bits != 0) & few
        budget -= 3 * split.sum()
        split &= budget >= 0 and rounds_left > 0
        done.append(boxes.take(~split))
        feature_bits = np.append(feature_bits, new_bits[~split])
        done_groups = np.append(done_groups, groups[~split])
        if not split.any():
            break
        boxes, parents = _subdivide(boxes.take(split), corners[..., split])
        groups = groups[split][parents]
    return _concatenate(done), feature_bits != 0


def _lines_across(boxes: Boxes, chosen: Ints, fixed: Ints, places: Floats) -> Boxes:
    """A line across each chosen box, with its `fixed` parameter at the fraction `places`."""
    lines = boxes.take(chosen)
    at = fixed, np.arange(len(chosen))
    lines.start[at] += places * (lines.stop[at] - lines.start[at])
    lines.stop[at] = lines.start[at]
    return lines


def _find_exits(charts: Charts, features: FeatureDetector, boxes: Boxes, rough: Bools) -> Exits:
    owners, kinds = np.divmod(np.arange(4 * len(rough)), 4)
    sides = _lines_across(boxes, owners, _FIXED[kinds], _LEVELS[kinds])
    cuts = _find_cuts(charts, features, sides, rough[owners], _SPARE_CUTS_OF_SIDES)
    return Exits(cuts.lines, cuts.places)


def _tiling(charts: Charts, features: FeatureDetector, chosen: Ints) -> tuple[Boxes, Bools, Exits]:
    """Boxes that tile the chosen charts, which of them have a feature, and where it leaves them.

    A feature that does not pass from one side of its box to another is a small spot, or turns back.
    It is searched anew.
    """
    budget = _SPARE_BOXES + 4 * _BOXES_IN_A_GROUP * len(chosen)
    boxes, rough = _refine_near_features(
        charts, features, _unit_boxes(chosen), charts.rows[chosen], budget
    )
    exits = _find_exits(charts, features, boxes, rough)
    for _ in range(_FURTHER_SEARCHES):
        crossed_sides = np.bincount(np.unique(exits.sides) // 4, minlength=len(rough))
        kept = ~rough | (crossed_sides > 1)
        if kept.all():
            break
        groups = np.flatnonzero(~kept)
        inner, inner_rough = _refine_near_features(
            charts, features, boxes.take(groups), groups, budget
        )
        inner_exits = _find_exits(charts, features, inner, inner_rough)
        sides, places = (part[kept[exits.sides // 4]] for part in exits)
        sides = sides - 4 * np.cumsum(~kept)[sides // 4]
        exits = Exits(
            np.append(sides, inner_exits.sides + 4 * kept.sum()),
            np.append(places, inner_exits.places),
        )
        boxes, rough = _concatenate([boxes.take(kept), inner]), np.append(rough[kept], inner_rough)
    return boxes, rough, exits


def _outer_pieces(exits: Exits, count: int) -> tuple[Ints, Pieces]:
    """For each box the parameter along which its features run, and the pieces between exits."""
    owners, kinds = np.divmod(exits.sides, 4)
    is_fixed = _FIXED[kinds, None] == np.arange(2)
    shares = np.where(is_fixed, _LEVELS[kinds, None], exits.places[:, None])
    least, greatest = np.ones((count, 2)), np.zeros((count, 2))
    np.minimum.at(least, owners, shares)
    np.maximum.at(greatest, owners, shares)
    outer = np.argmax(greatest - least, axis=1)
    kept = _FIXED[kinds] != outer[owners]
    return outer, Breakpoints(owners[kept], exits.places[kept], np.zeros(count)).pieces()


def in_cells(charts: Charts, features: FeatureDetector, cells: Ints, count: int) -> FittedRule:
    """A fitted rule in these cells. The weights are areas."""
    boxes, rough, exits = _tiling(charts, features, np.flatnonzero(np.isin(charts.rows, cells)))
    outer, strips = _outer_pieces(exits, len(rough))
    levels, widths = (part.ravel() for part in strips.gauss_points(count))
    owners = strips.lines.repeat(count)
    lines = _lines_across(boxes, owners, outer[owners], levels)
    cuts = _find_cuts(charts, features, lines, rough[owners], _SPARE_CUTS)
    pieces = cuts.pieces()
    places, weights = pieces.gauss_points(count)
    s, t = _parameters_along(lines, pieces.lines, places)
    chosen = lines.charts[pieces.lines, None]
    widths *= np.prod(boxes.stop - boxes.start, axis=0)[owners]
    weights *= widths[pieces.lines, None] * charts.jacobians(chosen, s, t)
    uncertainties = cuts.uncertainties[pieces.lines] * weights.sum(axis=1)
    points = charts.points(chosen, s, t)
    return FittedRule(charts.rows[chosen[:, 0]], points, s, weights, uncertainties, pieces.lines)
