"""A mesh as a file holds it, before repair."""

from dataclasses import dataclass, field

from nssim.mesh.curves import STRAIGHT, Curves
from nssim.support import limits
from nssim.support.arrays import Floats, Ints
from nssim.support.errors import InputError

_MOST_LISTED = 8


@dataclass
class Notes:
    """The repairs and omissions made while reading a mesh file, a sentence each.

    Attributes:
        sentences: all the notes.
        warnings: the notes that can change the answer.
    """

    sentences: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, sentence: str) -> None:
        self.sentences.append(sentence)

    def warn(self, sentence: str) -> None:
        self.sentences.append(sentence)
        self.warnings.append(sentence)


@dataclass
class RawMesh:
    """A mesh before repair: polygons in any orientation, with nodes numbered from zero.

    Attributes:
        points: (nodes, 2) or (nodes, 3).
        offsets, vertices, labels, aliases: as in `Mesh`.
        numbers: (cells,) what the file calls each cell; by default 1, 2, ...
        noun: the word that goes before such a number in a message.
        named: the user chose the labels, so one on a seam of duplicated nodes makes it a wall.
        side_nodes: tables of shape (n, degree + 1). A row has the nodes along one side of a
            higher-order cell, from end to end at even steps of its parameter.
        curves: curved edges that the file gives as such.
        unread_curves: the number of higher-order cells of which only the corners were understood.
        y_is_up: the format's convention, by which a mesh at constant y is seen from above.
        regions, region_aliases: as in `Mesh`, but a region may be empty.
    """

    points: Floats
    offsets: Ints
    vertices: Ints
    labels: dict[str, Ints] = field(default_factory=dict)
    aliases: dict[str, str] = field(default_factory=dict)
    notes: Notes = field(default_factory=Notes)
    numbers: Ints | None = None
    noun: str = "cell"
    named: bool = True
    side_nodes: list[Ints] = field(default_factory=list)
    curves: Curves = STRAIGHT
    unread_curves: int = 0
    y_is_up: bool = False
    regions: dict[str, Ints] = field(default_factory=dict)
    region_aliases: dict[str, str] = field(default_factory=dict)


def pluralise(count: int, noun: str) -> str:
    """Such as "1 cell" or "3 cells"."""
    return f"{count} {noun}{'' if count == 1 else 's'}"


def short_list(items: list[str]) -> str:
    """The first few items, joined by commas, and the number of the rest."""
    more = f" and {len(items) - _MOST_LISTED} more" if len(items) > _MOST_LISTED else ""
    return ", ".join(items[:_MOST_LISTED]) + more


def check_size(nodes: int = 0, cells: int = 0) -> None:
    for count, limit, noun in ((nodes, limits.NODES, "nodes"), (cells, limits.CELLS, "cells")):
        if count > limit:
            raise InputError(
                f"it has {count:,} {noun}, and the limit is {limit:,}. Use a coarser mesh."
            )
