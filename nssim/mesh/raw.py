"""A mesh as a file holds it, before repair."""

from dataclasses import dataclass, field

from nssim.support import limits
from nssim.support.arrays import Floats, Ints
from nssim.support.errors import InputError


@dataclass
class RawMesh:
    """Polygons in any orientation, with node indices that count from zero.

    Attributes:
        points: (nodes, 2) or (nodes, 3).
        offsets, vertices, labels, aliases, notes: as in `Mesh`.
        numbers: (cells,) what the file calls each cell; by default 1, 2, ...
        noun: the word that goes before such a number in a message.
        named: the user chose the labels, so one on a seam of duplicated nodes makes it a wall.
    """

    points: Floats
    offsets: Ints
    vertices: Ints
    labels: dict[str, Ints] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    numbers: Ints | None = None
    noun: str = "cell"
    named: bool = True


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def check_size(nodes: int = 0, cells: int = 0) -> None:
    for count, limit, noun in ((nodes, limits.NODES, "nodes"), (cells, limits.CELLS, "cells")):
        if count > limit:
            raise InputError(
                f"it has {count:,} {noun}, and the limit is {limit:,}. Use a coarser mesh."
            )
