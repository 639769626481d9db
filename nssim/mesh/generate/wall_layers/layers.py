"""The settings of wall layers, and the segments of the boundary that get them."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nssim.mesh.generate.cells.boundary import BoundaryPolygons, Frame
from nssim.mesh.generate.shapes.selections import Selection
from nssim.support.arrays import Bools, Floats, Ints
from nssim.support.errors import InputError, suggest

_MOST_BULGE = 2.0
"""The target for a curved cell's bulge over its height. Far beyond it, polynomials fit badly."""

_LAST_HEIGHT = 0.5
"""The height of the last layer, over the width of the cells beside it."""

_THICKEST = 3.0
"""The greatest thickness of all layers together, in cell widths."""

_END_IN_HEIGHTS = 5.0
_END_OF_WIDTH = 1 / 200


@dataclass(frozen=True)
class Layer:
    """Thin cells on the boundaries `on`, whose heights start at `first` and grow by `growth`."""

    on: tuple[str, ...]
    first: float
    growth: float = 1.3
    key: str = "mesh.layer"

    def check(self, frame: Frame) -> None:
        if not 1 < self.growth <= 10:
            raise InputError(
                f"{self.key}.growth: is {self.growth:g}, but must be above 1 and at most 10. It is "
                "the ratio of one layer's height to that of the one before, such as 1.3."
            )
        if not (least := frame.noise * frame.extent) <= self.first < np.inf:
            raise InputError(
                f"{self.key}.first: is {self.first:g}, but round-off in a domain of this size and "
                f"position needs at least {least:.2g}. Give a greater height."
            )

    def thickness(self, widths: Floats) -> Floats:
        """The total thickness of the layers that lead up to cells of these widths."""
        grown = (_LAST_HEIGHT * widths * self.growth - self.first) / (self.growth - 1)
        return np.clip(grown, np.minimum(self.first, widths), _THICKEST * widths)

    def count(self, thickness: Floats | float) -> Floats:
        """The number of layers that fill a thickness, not rounded."""
        return np.log1p(thickness * (self.growth - 1) / self.first) / np.log(self.growth)

    def levels(self, count: int) -> Floats:
        """The distances from the wall of the tops of the first layers."""
        return self.first * np.cumsum(self.growth ** np.arange(count))

    def width_at_end(self, widths: Floats) -> Floats:
        """The cell width where layers end in mid-wall.

        The flow is singular there, as at the leading edge of a plate.
        """
        return np.maximum(_END_IN_HEIGHTS * self.first, _END_OF_WIDTH * widths)


def layer_numbers(
    boundary: BoundaryPolygons,
    layers: Sequence[Layer],
    selections: Mapping[str, Selection],
    regions: Collection[str] = (),
) -> Ints:
    """(segments,) the layer on each segment, or -1. Of two, the one that starts thinner counts.

    The names of `regions` are allowed too, though they may have no segment here.
    """
    numbers = np.full(len(boundary.piece), -1)
    if not layers:
        return numbers
    middles = boundary.spans.mean(axis=1)
    chosen = {
        name: selection.covers(boundary.piece, middles) for name, selection in selections.items()
    }
    for number in np.argsort([-layer.first for layer in layers], kind="stable"):
        for name in layers[number].on:
            if name not in regions or name in chosen or name in boundary.contour.labels:
                key = f"{layers[number].key}.on"
                numbers[_named_segments(boundary, name, chosen, key, regions)] = number
    return numbers


def _named_segments(
    boundary: BoundaryPolygons,
    name: str,
    chosen: Mapping[str, Bools],
    key: str,
    regions: Collection[str],
) -> Bools:
    """Marks the segments of a named boundary.

    A side loses the segments that conditions have `chosen`, unless that is all of them.
    """
    labels = boundary.contour.labels
    if name in chosen:
        segments = chosen[name]
    elif name in labels:
        segments = np.isin(boundary.piece, labels[name])
        remaining = segments & ~np.any([~segments, *chosen.values()], axis=0)
        segments = remaining if remaining.any() else segments
    else:
        known = [*labels, *chosen, *(region for region in regions if region not in labels)]
        raise InputError(f"{key}: the mesh has no boundary '{name}'. {suggest(name, known)}")
    periodic = boundary.contour.twin[boundary.piece] >= 0
    if segments.any() and periodic[segments].all():
        raise InputError(f"{key}: '{name}' is periodic, so it has no layers. Name a wall.")
    return segments & ~periodic


def column_widths(
    layers: Sequence[Layer], numbers: Ints, lengths: Floats, turns: Floats, following: Ints
) -> Floats:
    """The widest cells that bulge little beside their height, on each segment of a wall.

    Args:
        numbers: the number of the layer on each segment, or -1.
        turns: by how much a curve turns at the start of each; zero at a corner.
    """
    firsts = np.array([*(layer.first for layer in layers), np.inf])[numbers]
    turned = np.maximum(turns, turns[following])
    bent = (turned > 0) & (lengths > 0)
    radii = np.divide(lengths, turned, out=np.full(len(lengths), np.inf), where=bent)
    return np.sqrt(8 * _MOST_BULGE * firsts * radii)
