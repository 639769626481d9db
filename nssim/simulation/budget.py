"""Estimates of the memory and disk space that a run needs."""

import math
from typing import NamedTuple

from nssim.mesh.polygons import Mesh
from nssim.support.errors import InputError
from nssim.support.machine import usable_memory
from nssim.support.messages import byte_size

_INTERPRETER = 380e6


class Size(NamedTuple):
    """Counts, or estimates of them for a mesh that is yet to be made."""

    cells: float
    nodes: float
    edges: float

    @classmethod
    def of(cls, mesh: Mesh) -> "Size":
        return cls(mesh.cells, len(mesh.points), len(mesh.edges))

    @classmethod
    def regular(cls, cells: float, sides: int) -> "Size":
        return cls(cells, cells * (sides / 2 - 1), cells * sides / 2)

    def unknowns(self, order: int) -> float:
        """Of the velocity, boundary values included."""
        return 2 * (self.nodes + (order - 1) * self.edges) + order * (order - 1) * self.cells

    def memory(self, order: int) -> float:
        """Peak bytes. The fill of nested dissection is fitted to measured runs."""
        sides = 2 * self.edges / self.cells
        monomials = (order + 1) * (order + 2) / 2
        local = 2 * order * sides + order * (order - 1)
        points = max(1, sides / 2 - 0.75) * (order + 2) ** 2
        space = (
            8
            * self.cells
            * (local * (4 * monomials + local / 2 + 10) + 2 * monomials**2 + 9 * points)
        )
        entries = 0.85 * self.cells * (2 * order * sides) ** 2
        fill = entries * max(1.0, 0.5 * math.log2(self.cells) - 2.5)
        return _INTERPRETER + space + 44 * entries + 9 * fill + 8 * 40 * self.unknowns(order)


def refuse_if_too_large(size: Size, order: int, key: str) -> None:
    needed = size.memory(order)
    if needed > 2 * _INTERPRETER and needed > (usable := usable_memory()):
        raise InputError(
            f"{key}: {size.cells:,.0f} cells at order {order} need about {byte_size(needed)} of "
            f"memory, but there are {byte_size(usable)}. Use fewer cells or a lower solver.order."
        )
