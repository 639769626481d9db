"""The regions of a generated mesh: named shapes whose outlines the cells must follow."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from nssim.mesh.generate.shapes.outlines import Circle
from nssim.mesh.generate.shapes.pieces import Piece, lines
from nssim.support.errors import InputError

Rectangle = tuple[float, float, float, float]
"""x0, x1, y0, y1."""


@dataclass(frozen=True)
class Region:
    """A shape whose cells get a name: a closed loop of `pieces`, or a `circle`.

    Attributes:
        size: the cell width in it.
        key: how messages name it.
    """

    name: str
    pieces: Sequence[Piece] = ()
    circle: Circle | None = None
    size: float | None = None
    key: str = "mesh.region"

    @property
    def rectangle(self) -> Rectangle | None:
        """The region's bounds if it is a rectangle whose sides run along the axes; else None."""
        if len(self.pieces) != 4 or any(piece.path is not None for piece in self.pieces):
            return None
        starts, ends = np.array([(piece.start, piece.end) for piece in self.pieces]).T
        x, y = np.unique(starts.real).tolist(), np.unique(starts.imag).tolist()
        along_axes = ((starts.real == ends.real) != (starts.imag == ends.imag)).all()
        is_rectangle = along_axes and len(x) == len(y) == 2 and len(np.unique(starts)) == 4
        return (x[0], x[1], y[0], y[1]) if is_rectangle else None


def rectangle_pieces(name: str, rectangle: Rectangle) -> list[Piece]:
    x0, x1, y0, y1 = rectangle
    return lines([name] * 4, np.array([x0, x1, x1, x0, x0]) + 1j * np.array([y0, y0, y1, y1, y0]))


def require_cells(regions: Sequence[Region], filled: Collection[str]) -> None:
    """Refuse a region whose name is not among those that have cells."""
    for region in regions:
        if region.name not in filled:
            raise InputError(
                f"{region.key}: the region gets no cell, as it lies outside the domain, within a "
                "hole or under later regions. Move it, or list it after those that cover it."
            )
