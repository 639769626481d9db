"""Finds the coordinates in a file of points, among what airfoil programs save with them."""

import re
from contextlib import suppress
from itertools import islice, pairwise

import numpy as np

from nssim.mesh.generate.plane import as_points
from nssim.support.arrays import Floats
from nssim.support.errors import InputError
from nssim.support.text.columns import Columns, parse_columns, without_comment

_AERODYN_COUNT = re.compile(r"""[\s"']*(\d{1,9}|@.*?)[\s,;|"']+NumCoords\b""", re.IGNORECASE)
_AERODYN_POLARS = re.compile(r"\b(?:BL_file|NumTabs)\b", re.IGNORECASE)

_FURTHER_TABLES = re.compile(r"camber line", re.IGNORECASE)
"""Airfoil plotters save the camber and chord lines below the surface."""

_NEXT_ELEMENT = 999
"""In MSES's files, a row with this in both columns separates two elements."""

_FEWEST_IN_A_LOOP = 8

_STRAY = 10
"""A row is no part of a loop if it is this many times as far away as the loop's ends are apart."""


def coordinate_table(lines: list[str]) -> Columns:
    """The rows of two numbers that describe the shapes. Counts and separators are among them."""
    for index, line in enumerate(lines):
        if found := _AERODYN_COUNT.match(line):
            return _aerodyn_table(lines, index, found[1])
    try:
        return parse_columns(lines, 2)
    except InputError:
        return _plane_table(_without_further_tables(_without_mses_domain(lines)))


def elements_of(table: Columns) -> list[Columns]:
    """The rows of each element of an airfoil that has several; or else the whole table."""
    is_separator = (table.values == _NEXT_ELEMENT).all(axis=1)
    others = table.values[~is_separator]
    if not len(others):
        return [table]
    cuts = [-1, *np.flatnonzero(is_separator), len(is_separator)]
    parts = [table.rows(slice(cut + 1, end)) for cut, end in pairwise(cuts) if end > cut + 1]
    is_far_out = np.abs(others).max() <= _NEXT_ELEMENT / 2
    separator = complex(_NEXT_ELEMENT, _NEXT_ELEMENT)
    if is_far_out or all(closes_without(part.values, separator) for part in parts):
        return parts
    return [table]


def closes_without(rows: Floats, point: complex) -> bool:
    """Whether the rows form a closed loop on which `point` would be a spike, in any units.

    The tip of a sharp tail is no spike: the steps to it are about as long as the steps beside them.
    """
    points = as_points(rows)
    if len(points) < _FEWEST_IN_A_LOOP:
        return False
    ends = points[[0, -1]]
    distance = np.abs(ends - point).min()
    is_closed = _STRAY * abs(ends[0] - ends[1]) < distance
    return bool(is_closed and 2 * np.abs(points[[1, -2]] - ends).max() < distance)


def _aerodyn_table(lines: list[str], index: int, count: str) -> Columns:
    """The rows that the `count` in `lines[index]` announces, less the first: a reference point."""
    where = f"line {index + 1}: NumCoords"
    if count.startswith("@"):
        name = count.strip("@\"' ")
        raise InputError(f"{where} says that the shape is in {name[:200]}. Give that file.")
    if int(count) < 2:
        raise InputError(f"{where} is {count}, so the file has no shape. Give one of coordinates.")
    below = [""] * (index + 1) + [without_comment(line) for line in lines[index + 1 :]]
    end = next((at for at, line in enumerate(below) if _AERODYN_POLARS.search(line)), None)
    table = parse_columns(below[:end], 2)
    if len(table.values) != int(count):
        raise InputError(
            f"{where} announces {count} points, with the reference point, but "
            f"{len(table.values)} follow. Complete the file, or correct the count."
        )
    return table.rows(slice(1, None))


def _without_mses_domain(lines: list[str]) -> list[str]:
    """The lines, with that below the name left empty if it holds the bounds of MSES's grid."""
    filled = (index for index, line in enumerate(lines) if without_comment(line).strip())
    for index in islice(filled, 1, 2):
        for count in (4, 5):
            with suppress(InputError):
                parse_columns([lines[index]], count)
                return [*lines[:index], "", *lines[index + 1 :]]
    return lines


def _without_further_tables(lines: list[str]) -> list[str]:
    has_numbers = False
    for index, line in enumerate(lines):
        if has_numbers and _FURTHER_TABLES.search(without_comment(line)):
            return lines[:index]
        has_numbers |= bool(re.match(r"\W*\d", line))
    return lines


def _plane_table(lines: list[str]) -> Columns:
    """Two columns, or three of which one is constant, as CAD programs want them."""
    try:
        return parse_columns(lines, 2)
    except InputError as error:
        with suppress(InputError):
            table = parse_columns(lines, 3)
            constant = np.flatnonzero(np.ptp(table.values, axis=0) == 0)
            if len(constant) == 1:
                return table._replace(values=np.delete(table.values, constant, axis=1))
        raise error
