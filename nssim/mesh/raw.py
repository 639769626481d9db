"""A mesh as a file holds it, before repair."""

from dataclasses import dataclass, field

import numpy as np

from nssim import limits
from nssim.arrays import Floats, Ints
from nssim.errors import InputError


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


def offsets_of(sizes: Ints) -> Ints:
    """Where each of consecutive runs starts, and where the last ends."""
    return np.concatenate([[0], np.cumsum(sizes, dtype=np.int64)])


def ranges(starts: Ints, sizes: Ints) -> Ints:
    """`arange(start, start + size)` for each start and size, joined."""
    offsets = offsets_of(sizes)
    return np.arange(offsets[-1]) + np.repeat(starts - offsets[:-1], sizes)


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def check_size(nodes: int = 0, cells: int = 0) -> None:
    for count, limit, noun in ((nodes, limits.NODES, "nodes"), (cells, limits.CELLS, "cells")):
        if count > limit:
            raise InputError(f"it has {count:,} {noun}, and the limit is {limit:,}. Use a coarser mesh.")
