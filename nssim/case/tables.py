"""`[tables]`: functions of one argument, given by the rows of a file."""

import os
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import model_validator

from nssim.case.interpolation import interpolant, smooth_rows
from nssim.case.table_bounds import CurveBounds
from nssim.case.values import Path, Table
from nssim.support.arrays import Floats, Ints
from nssim.support.errors import InputError, naming_file_in_errors
from nssim.support.messages import warn
from nssim.support.text.columns import Columns, read_columns

if TYPE_CHECKING:
    from scipy.interpolate import PPoly

_ROUND_OFF = 1e-9
"""The share of its length by which a table may be overrun, since sums of steps miss the end."""
_CLOSURE = 1e-5
"""The share of its range by which a periodic table's ends may differ: files often have 6 digits."""
_CORNER = 0.01
"""The share of a table's range from which a change between two rough rows makes them corners."""


class TableEntry(Table):
    """One entry of `[tables]`. A path alone stands for `{ file = path }`."""

    file: Path
    periodic: bool = False

    @model_validator(mode="before")
    @classmethod
    def _from_path(cls, value: Any) -> Any:
        if isinstance(value, str | os.PathLike):
            return {"file": value}
        if not isinstance(value, dict | TableEntry):
            raise ValueError('must be the path of a file, or { file = "...", periodic = true }')
        return value


def read_rows(name: str, entry: TableEntry) -> Floats:
    """(rows, 2): the arguments, rising, and the values of the table `name`."""
    with naming_file_in_errors(f"tables.{name}"):
        table = read_columns(entry.file, 2)
        with naming_file_in_errors(entry.file):
            rows, lines = _drop_count_row(table, f"tables.{name}: {entry.file}")
            if len(rows) < 2:
                raise InputError("has one row, but a table needs at least two. Add another.")
            _check_order(rows[:, 0], lines)
            if entry.periodic:
                _check_closure(rows[:, 1], lines)
    return rows if rows[0, 0] < rows[-1, 0] else rows[::-1].copy()


def _drop_count_row(table: Columns, source: str) -> Columns:
    """The table less a first row that counts the others, as SimVascular's files have.

    Such a row has two whole numbers, and is out of order with the rising rows below it.
    """
    first, arguments = table.values[0], table.values[1:, 0]
    are_counts = first[0] >= 2 and first[1] >= 0 and (first == first.round()).all()
    are_rising = len(arguments) >= 2 and (np.diff(arguments) > 0).all()
    if not (are_counts and are_rising and first[0] > arguments[0]):
        return table
    if first[0] != len(arguments):
        raise InputError(
            f"line {table.lines[0]}: announces {first[0]:.12g} rows, but {len(arguments)} follow. "
            "Complete the file or correct the count. If the line is a row, sort the rows."
        )
    if first[0] < arguments[-1]:
        warn(
            f"{source}: line {table.lines[0]} is taken to count the rows. Remove it or, if it is "
            "a row, sort the rows."
        )
    return table.rows(slice(1, None))


def _check_order(arguments: Floats, lines: Ints) -> None:
    steps = np.sign(np.diff(arguments))
    direction = 1 if steps.sum() >= 0 else -1
    if (steps == direction).all():
        return
    row = np.argmax(steps != direction) + 1
    value, previous = arguments[row], arguments[row - 1]
    if value == previous:
        raise InputError(
            f"line {lines[row]}: the first column repeats {value:.12g}. Remove one of the two "
            "rows or, for a jump, move one of them a little."
        )
    raise InputError(
        f"line {lines[row]}: the first column is not sorted: {value:.12g} follows "
        f"{previous:.12g}. Sort the rows by it; it holds the argument, and the second the value."
    )


def _check_closure(values: Floats, lines: Ints) -> None:
    if abs(values[-1] - values[0]) > _CLOSURE * np.ptp(values):
        raise InputError(
            f"line {lines[-1]}: a periodic table must end as it starts, but the last value is "
            f"{values[-1]:.12g} and the first {values[0]:.12g}. End it with a row that lies one "
            "period from the first, and has the same value."
        )


@dataclass(frozen=True, eq=False)
class TableFunction:
    """The function that a table defines, or its derivative of some `order`. NaN outside it."""

    name: str
    entry: TableEntry
    rows: Floats
    order: int = 0

    def __str__(self) -> str:
        return self.name + "'" * self.order

    @cached_property
    def derivative(self) -> "TableFunction":
        return replace(self, order=self.order + 1)

    @cached_property
    def _cubics(self) -> "PPoly":
        arguments, values = np.array(self.rows, dtype=float).T
        if self.entry.periodic:
            values[-1] = values[0]
        return interpolant(arguments, values, periodic=self.entry.periodic)

    def __call__(self, argument: Any) -> Any:
        argument = np.asarray(argument, dtype=float)
        if not self.entry.periodic:
            first, last = self.rows[0, 0], self.rows[-1, 0]
            slack = _ROUND_OFF * (last - first) + 4 * np.spacing(max(abs(first), abs(last)))
            nearest = np.clip(argument, first, last)
            argument = np.where(np.abs(argument - nearest) <= slack, nearest, np.nan)
        return self._cubics(argument, self.order)[()]

    @cached_property
    def bounds(self) -> CurveBounds:
        """Gives the least and the greatest values between two arrays of arguments."""
        return CurveBounds(self._cubics.derivative(self.order))

    @cached_property
    def _corners(self) -> Floats:
        """The arguments of the rough rows from which the values rise or fall markedly."""
        arguments, values = self.rows.T
        is_large = np.abs(np.diff(values)) > _CORNER * np.ptp(values)
        beside = np.append(is_large, False) | np.append(False, is_large)
        return arguments[beside & ~smooth_rows(arguments, values)]

    def corners_below(self, argument: Floats) -> Floats:
        """The number of corners at or below each argument."""
        periods = 0.0
        if self.entry.periodic:
            first, last = self.rows[[0, -1], 0]
            periods, phase = np.divmod(argument - first, last - first)
            argument = first + phase
        return periods * len(self._corners) + self._corners.searchsorted(argument, "right")

    def out_of_range_message(self, argument: float) -> str:
        """The message for an argument outside the table. It continues a sentence after a key."""
        return (
            f"needs {self.name}({argument:.12g}), but tables.{self.name} ({self.entry.file}) runs "
            f"only from {self.rows[0, 0]:.12g} to {self.rows[-1, 0]:.12g}. Add rows or, if it "
            "repeats, set periodic = true."
        )
