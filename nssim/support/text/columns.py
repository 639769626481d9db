"""Columns of numbers, as spreadsheets, instruments and airfoil collections save them."""

import csv
import math
import os
import re
import stat
from typing import NamedTuple

import numpy as np

from nssim.support import limits
from nssim.support.arrays import Floats, Ints
from nssim.support.errors import InputError, naming_file_in_errors
from nssim.support.messages import byte_size
from nssim.support.text.text_files import decode

_BLANKS = " "
"""As a separator, any run of spaces and tabs."""
_SEPARATORS = (";", "\t", "|", ",", _BLANKS)
"""In order of preference, where several fit equally well."""
_SAMPLE = 500
"""About this many lines, spread over the file, decide the separator."""
_LONGEST_NUMBER = 400
"""The most characters in a number. The largest float has 309 digits."""

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_TYPOGRAPHY = {
    **dict.fromkeys(map(ord, "\u2010\u2011\u2012\u2013\u2212"), "-"),
    **dict.fromkeys(map(ord, "\u00a0\u2007\u2009\u202f\u3000"), " "),
    **dict.fromkeys(map(ord, "\u201c\u201d\u201e"), '"'),
    **dict.fromkeys(map(ord, "\u2018\u2019"), "'"),
    **dict.fromkeys(map(ord, "\0\u00ad\u200b\u200e\u200f\u2060"), ""),
    **{full_width: chr(full_width - 0xFEE0) for full_width in range(0xFF01, 0xFF5F)},
}
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\s]*', re.IGNORECASE)
_COMMENT = re.compile(r'^[\s"]*(?:[#%!]|//)(?![A-Z/0]+[!?]|N/A).*|\s(?:#|//|[%!])\s.*')
_RUN_TOGETHER = re.compile(r"(?<=\d)(?=-\d*\.\d)")
"""Fixed-width output leaves no space before a minus sign."""
_NUMBER = re.compile(
    r"(?P<sign>[-+]?)(?P<digits>[.,]?\d+(?:[.,' ]\d+)*\.?)"
    r"(?:[eEdDqQ](?P<exponent>[-+]?\d+)|(?P<bare_exponent>[-+]\d{3}))?",
    re.ASCII,
)
"""Fortran writes D for E, and leaves the letter out before an exponent of three digits."""
_MISSING = re.compile(r"[-+]?(?:nan|inf|infinity|∞)|n/?a|null|none|#.*|-+|\?+|\*+", re.IGNORECASE)
_WORD = re.compile(r"[^\W\d_]{2}")
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}\b")
_MARK_NAMES = {".": "point", ",": "comma"}


def _digits_with(decimal: str, grouping: str) -> re.Pattern[str]:
    """The digits of a number, with a decimal mark and perhaps with marks between thousands."""
    return re.compile(rf"(?:\d*|[1-9]\d{{0,2}}(?:[{grouping}' ]\d{{3}})+)(?:[{decimal}]\d*)?")


_DIGITS = {".": _digits_with(".", ","), ",": _digits_with(",", ".")}


class Columns(NamedTuple):
    """The rows of numbers in a file."""

    values: Floats
    """(rows, columns), all finite."""
    lines: Ints
    """(rows,): the line of the file that holds each row, counted from 1."""

    def rows(self, which: slice) -> "Columns":
        return Columns(self.values[which], self.lines[which])


class _Row(NamedTuple):
    """A line of the file: its number, its text and its cells."""

    line: int
    text: str
    cells: list[str]


class _NumberParts(NamedTuple):
    """The sign, digits and exponent of a number as written."""

    sign: str = ""
    digits: str = ""
    exponent: str = ""


def read_columns(path: str | os.PathLike[str], columns: int) -> Columns:
    """The numbers in a text file that has `columns` of them in each row.

    Raises:
        InputError: as `read_lines` and `parse_columns` do. The message starts with the path.
    """
    with naming_file_in_errors(os.fspath(path)):
        return parse_columns(read_lines(path), columns)


def parse_columns(lines: list[str], columns: int) -> Columns:
    """The numbers in lines of text that have `columns` of them in each row.

    Titles and headers above the numbers, notes below and beside them, comments, empty rows and
    empty columns are passed over. A first row of counts is a row like any other.

    Raises:
        InputError: if there are no rows, a row is damaged, or it can be understood in two ways.
    """
    stripped = [without_comment(line) for line in lines]
    separator = _declared_separator(stripped) or _likeliest_separator(stripped, columns)
    rows = [
        _Row(line, text, _split(text, separator, columns)) for line, text in enumerate(stripped, 1)
    ]
    rows = _data_rows([row for row in rows if row.cells], separator, columns)
    decimal = _decimal_mark(rows, separator)
    values = [[_value(cell, decimal, row.line) for cell in row.cells] for row in rows]
    return Columns(np.array(values), np.array([row.line for row in rows]))


def without_comment(line: str) -> str:
    return _COMMENT.sub("", line).strip(" ")


def read_lines(path: str | os.PathLike[str]) -> list[str]:
    """The lines of a text file, with plain characters for typeset ones. Errors do not name it."""
    try:
        if not stat.S_ISREG(os.stat(path).st_mode):
            raise InputError("is not a file. Give the path of a CSV or text file.")
        with open(path, "rb") as file:
            data = file.read(limits.COLUMNS_BYTES + 1)
    except FileNotFoundError:
        raise InputError("does not exist. Check the path.") from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot be read: {reason}. Check the path.") from None
    if len(data) > limits.COLUMNS_BYTES:
        raise InputError(f"is larger than {byte_size(limits.COLUMNS_BYTES)}. Keep fewer rows.")
    if data.startswith(_WORKBOOKS):
        raise InputError("is a workbook or an archive, not text. Save the sheet as CSV.")
    return decode(data).translate(_TYPOGRAPHY).split("\n")


def _declared_separator(lines: list[str]) -> str | None:
    """The separator in a first line such as `sep=;`, which spreadsheets obey."""
    declared = _DECLARED_SEPARATOR.fullmatch(next((line for line in lines if line), ""))
    return declared[1] if declared else None


def _likeliest_separator(lines: list[str], columns: int) -> str:
    filled = [line for line in lines if line]
    sample = filled[:: len(filled) // _SAMPLE + 1]

    def fit(separator: str) -> tuple[int, int, int]:
        rows = [_split(line, separator, columns) for line in sample]
        widths = [len(cells) for cells in rows if all(map(_is_number, cells))]
        numbers = sum(_is_number(cell) for cells in rows if len(cells) > 1 for cell in cells)
        several = sum(width > 1 or width == columns for width in widths)
        return several, widths.count(columns), numbers

    return max(_SEPARATORS, key=fit)


def _split(line: str, separator: str, columns: int) -> list[str]:
    """The cells, without their quotes, empty ones, and remarks to the right of the numbers."""
    if separator == _BLANKS:
        cells = _RUN_TOGETHER.sub(" ", line).split()
    elif '"' in line and len(line) < csv.field_size_limit() and separator != '"':
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(separator)
    cells = [bare for cell in cells if (bare := cell.lstrip("=").strip("\"' \t"))]
    if separator != _BLANKS and not any(map(_NUMBER.match, cells[columns:])):
        return cells[:columns]
    return cells


def _is_number(cell: str) -> bool:
    """Whether the cell is a number, with either decimal mark."""
    digits = _number_parts(cell).digits
    return bool(digits) and any(pattern.fullmatch(digits) for pattern in _DIGITS.values())


def _number_parts(cell: str) -> _NumberParts:
    """Split a number. The digits are empty if the cell is not written like one."""
    match = _NUMBER.fullmatch(cell) if len(cell) <= _LONGEST_NUMBER else None
    if not match or (match["bare_exponent"] and "." not in match["digits"]):
        return _NumberParts()
    exponent = match["exponent"] or match["bare_exponent"] or "0"
    return _NumberParts(match["sign"], match["digits"], exponent)


def _data_rows(rows: list[_Row], separator: str, columns: int) -> list[_Row]:
    """The rows from the first that holds data to the last, each checked."""
    first = 0
    while first < len(rows) and _is_heading(rows[first], separator, columns, is_top=first == 0):
        first += 1
    end = _start_of_notes(rows, first, columns)
    if first == end:
        example = f" Line {rows[-1].line} is '{_excerpt(rows[-1].text)}'." if rows else ""
        raise InputError(
            f"has no rows of {columns} numbers.{example} "
            "Write plain numbers, without units, dates or times of day."
        )
    if first and separator != _BLANKS and _is_spoilt_row(rows[:first], columns):
        first -= 1
    for row in rows[first:end]:
        _check_row(row, separator, columns)
    return rows[first:end]


def _is_heading(row: _Row, separator: str, columns: int, *, is_top: bool) -> bool:
    """Whether a row above the data is a title or a header, and not a first row that is damaged."""
    first, *others = row.cells
    if not others:
        is_padded = separator != _BLANKS and separator in row.text
        is_count = first.isdigit() and columns > 1 and not is_padded
        return is_count or not _is_number(first)
    is_named = any(_WORD.search(cell) and not _MISSING.fullmatch(cell) for cell in row.cells)
    if _is_number(first):
        return is_named and (is_top or len(row.cells) != columns)
    return is_named or not (_starts_as_data(row.cells) and all(map(_is_number, others)))


def _is_spoilt_row(headings: list[_Row], columns: int) -> bool:
    """Whether the last heading, such as "about 0,1.5", is rather a row whose first cell is bad."""
    first, *others = headings[-1].cells
    if len(others) != columns - 1 or not others or not all(map(_is_number, others)):
        return False
    above = headings[-2].cells if len(headings) > 1 else []
    follows_header = len(above) == columns and not any(map(_is_number, above))
    return follows_header or any(map(_is_number, first.split()))


def _start_of_notes(rows: list[_Row], first: int, columns: int) -> int:
    """The index of the first note below the last row of numbers, or else the number of rows."""
    end = len(rows)
    while end > first and not _is_full(rows[end - 1].cells, columns):
        end -= 1
    while end < len(rows):
        is_set_apart = end > first and rows[end].line > rows[end - 1].line + 1
        if _is_note(rows[end], columns, is_set_apart=is_set_apart):
            break
        end += 1
    return end


def _is_full(cells: list[str], columns: int) -> bool:
    return len(cells) >= columns and all(map(_is_number, cells))


def _is_note(row: _Row, columns: int, *, is_set_apart: bool) -> bool:
    """Whether a row below the data is a note, and not a last row that is damaged."""
    if not _starts_as_data(row.cells):
        return True
    leading = row.cells[:columns]
    has_number = any(map(_is_number, leading))
    if _DATE.match(leading[0]):
        return not has_number
    has_digits_in_each_column = len(leading) == columns and all(map(_NUMBER.match, leading))
    if has_digits_in_each_column or not _WORD.search(row.text):
        return False
    return not has_number or (is_set_apart and len(row.cells) != columns)


def _starts_as_data(cells: list[str]) -> bool:
    if _NUMBER.match(cells[0]):
        return True
    return bool(_MISSING.fullmatch(cells[0])) and any(map(_is_number, cells))


def _check_row(row: _Row, separator: str, columns: int) -> None:
    for cell in row.cells:
        if not _is_number(cell):
            raise InputError(
                f"line {row.line}: '{_excerpt(cell)}' is not a number. "
                "Correct it, or remove the line."
            )
    count = len(row.cells)
    if count == columns:
        return
    if count < columns:
        remedy = "Fill in what is missing, or remove the line."
    elif separator == ",":
        remedy = "Remove the other columns or, if numbers hold commas, separate them by semicolons."
    else:
        remedy = "Remove the other columns."
    raise InputError(
        f"line {row.line}: '{_excerpt(row.text)}' has {count} value{'s' if count > 1 else ''}, "
        f"not {columns}. {remedy}"
    )


def _decimal_mark(rows: list[_Row], separator: str) -> str:
    """The mark that the numbers agree on. One such as 1,234 fits both, so others must decide."""
    certain: dict[str, tuple[int, str]] = {}
    ambiguous: dict[str, tuple[int, str]] = {}
    for row in rows:
        for cell in row.cells:
            marks = [mark for mark in _DIGITS if mark in cell]
            digits = _number_parts(cell).digits
            fitting = [mark for mark, pattern in _DIGITS.items() if pattern.fullmatch(digits)]
            if len(fitting) == 1:
                certain.setdefault(fitting[0], (row.line, cell))
            elif marks:
                is_scientific = not cell.endswith(digits)
                (certain if is_scientific else ambiguous).setdefault(marks[0], (row.line, cell))
    if len(certain) == 2:
        (mark, (line, cell)), (other_mark, (other_line, other)) = certain.items()
        raise InputError(
            f"line {other_line}: '{other}' has a decimal {_MARK_NAMES[other_mark]}, but '{cell}' "
            f"in line {line} has a decimal {_MARK_NAMES[mark]}. Use one of them throughout."
        )
    if certain:
        return next(iter(certain))
    # Semicolons are what spreadsheets write in countries where 1.234 is a thousand and more.
    for mark in ",." if separator == ";" else ",":
        if mark in ambiguous:
            line, cell = ambiguous[mark]
            whole = cell.replace(mark, "")
            raise InputError(
                f"line {line}: '{cell}' is ambiguous: its {_MARK_NAMES[mark]} may mark decimals or "
                f"thousands. Write {cell}0 or {whole}, and the other numbers likewise."
            )
    return "."


def _value(cell: str, decimal: str, line: int) -> float:
    sign, digits, exponent = _number_parts(cell)
    whole, _, fraction = digits.partition(decimal)
    value = float(f"{sign}0{''.join(filter(str.isdigit, whole))}.{fraction}e{exponent}")
    if not math.isfinite(value):
        raise InputError(f"line {line}: '{_excerpt(cell)}' is too large. Correct it.")
    return value


def _excerpt(text: str) -> str:
    """The start of a text, made safe to print."""
    printable = "".join(c if c.isprintable() else " " for c in text[:60])
    return printable + ("..." if len(text) > 60 else "")
