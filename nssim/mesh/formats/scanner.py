"""Reading words, lines and arrays of numbers from a file, with errors that say where."""

import re
import warnings
from functools import cached_property
from typing import Any
from xml.etree import ElementTree

import numpy as np

from nssim.mesh.formats.common import EXPORT_AGAIN, damage_error, is_whole
from nssim.support.arrays import Bools, Floats, Ints, offsets_of, ranges
from nssim.support.errors import InputError
from nssim.support.jit.compiled import kernel
from nssim.support.text.text_files import decode

BYTE_ORDERS = {b"\1\0\0\0": "<", b"\0\0\0\1": ">"}
"""The byte order of a binary file, by the bytes with which it writes the number 1."""

_WORD = re.compile(rb"\s*(\S*)")
_LINE = re.compile(rb"\s*([^\n]*)\n?")
_NUMBER = re.compile(rb"[-+]?((\d+\.?\d*|\.\d+)([ed][-+]?\d+)?|nan|inf|infinity)", re.IGNORECASE)
_FORTRAN_EXPONENTS = bytes.maketrans(b"dD", b"ee")
_ASCII_EQUIVALENTS = {0xA0: " ", 0x202F: " ", 0x3000: " ", 0x200B: "", 0x2212: "-"}

_LONGEST_LINE = 1000
"""More bytes than any keyword or name has. The rest of a line of text is not decoded."""


def plain_text(data: bytes, comment: str = "") -> bytes:
    """`data` as UTF-8 with `\\n` line ends, and without what follows the mark `comment`."""
    text = decode(data)
    if not text.isascii():
        text = text.translate(_ASCII_EQUIVALENTS)
    data = text.encode(errors="replace").rstrip(b"\0")
    return re.sub(re.escape(comment.encode()) + rb"[^\n]*", b"", data) if comment else data


def parse_numbers(text: bytes) -> Floats | None:
    """The numbers between the blanks of `text`; None if it holds anything else."""
    if not text or text.isspace():
        return np.empty(0)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        try:
            return np.fromstring(text.translate(_FORTRAN_EXPONENTS), sep=" ")
        except (ValueError, DeprecationWarning):
            return None


def parse_xml(text: bytes) -> ElementTree.Element:
    """Parse the output of `plain_text`, ignoring the encoding that its declaration names."""
    try:
        return ElementTree.fromstring(re.sub(rb"\A\s*<\?xml[^>]*>", b"", text))
    except ElementTree.ParseError as error:
        reason = error.msg.split(":")[0]
        raise damage_error(
            f"line {error.position[0]}: it is cut short or not XML ({reason})"
        ) from None


@kernel
def _find_runs(values: Ints, starts: Ints) -> int:
    at = 0
    for run in range(len(starts)):
        if at >= len(values) or not 0 <= values[at] < len(values) - at:
            return run
        starts[run] = at + 1
        at += values[at] + 1
    return len(starts)


def run_starts(values: Ints, count: int) -> Ints:
    """Where each of up to `count` runs starts, if each opens with its length."""
    starts = np.empty(min(count, len(values)), dtype=np.int64)
    return starts[: _find_runs(values, starts)]


class Scanner:
    """Reads a file's bytes in sequence, as words, lines and arrays of numbers.

    `at` is the position. Numbers are text or, if `order` is "<" or ">", binary in that byte order.
    """

    def __init__(self, data: bytes, order: str = "") -> None:
        self.data = data
        self.order = order
        self.at = 0
        self._last_start = 0

    def error(self, problem: str, at: int | None = None, remedy: str = EXPORT_AGAIN) -> InputError:
        """An error that names the place `at`; by default, the start of what was read last."""
        at = self._last_start if at is None else at
        line = self.data.count(b"\n", 0, at) + 1
        place = f"byte {at}" if self.order else f"line {line}"
        return InputError(f"{place}: {problem}. {remedy}")

    def cut_short(self, what: str) -> InputError:
        return self.error(f"the file is cut short in {what}", len(self.data.rstrip()))

    def _take(self, pattern: re.Pattern[bytes]) -> str:
        found = pattern.match(self.data, self.at)
        assert found
        self.at = found.end()
        self._last_start = found.start(1)
        return decode(found[1][:_LONGEST_LINE]).strip()

    def word(self) -> str:
        """The next word; empty at the end of the file."""
        return self._take(_WORD)

    def line(self) -> str:
        """The rest of the line or, if that is blank, the next that is not. Empty at the end."""
        return self._take(_LINE)

    def skip_line(self) -> None:
        self.at = self.data.find(b"\n", self.at) + 1 or len(self.data)

    def next_matches(self, pattern: bytes) -> bool:
        """Whether the next word starts with this regular expression, in any letter case."""
        return bool(
            re.compile(rb"\s*(?:" + pattern + rb")", re.IGNORECASE).match(self.data, self.at)
        )

    def count(self, what: str, word: str | None = None) -> int:
        """A count written as text: `word`, or else the next one."""
        word = self.word() if word is None else word
        if not (word or self.data[self.at :].strip()):
            raise self.cut_short(what)
        if not re.fullmatch(r"\+?[0-9]{1,18}(\.0*)?", word):
            raise self.error(f"expected a count for {what}, but found {word[:40]!r}")
        return int(word.partition(".")[0])

    @cached_property
    def word_starts(self) -> Ints:
        """Where each word starts, and last the length of the file."""
        blank = np.frombuffer(self.data, np.uint8) <= ord(" ")
        first = ~blank
        first[1:] &= blank[:-1]
        return np.append(np.flatnonzero(first), len(self.data))

    @cached_property
    def line_words(self) -> Ints:
        """The first word of each line that is not blank, and last the number of words."""
        ends = np.flatnonzero(np.frombuffer(self.data, np.uint8) == ord("\n"))
        firsts = np.concatenate(
            [[0], np.searchsorted(self.word_starts, ends), [len(self.word_starts) - 1]]
        )
        return firsts[np.append(True, np.diff(firsts) > 0)]

    def parse(self, text: bytes, count: int, what: str, start: int = 0) -> Floats:
        """The `count` numbers of `text`, whose bytes stand in the file from `start` on."""
        values = parse_numbers(text)
        if values is not None and len(values) == count:
            return values
        bad = next(
            (word for word in re.finditer(rb"\S+", text) if not _NUMBER.fullmatch(word[0])), None
        )
        if bad is None:
            raise self.error(f"{what} holds something that is not a number", start)
        remedy = (
            "Write numbers with a decimal point, and spaces between them."
            if b"," in bad[0]
            else EXPORT_AGAIN
        )
        raise self.error(
            f"expected a number in {what}, but found {decode(bad[0][:40])!r}",
            start + bad.start(),
            remedy,
        )

    def array(self, count: int, kind: str, what: str) -> Any:
        """`count` numbers whose binary type is `kind`, as int64 or float64."""
        self._last_start = self.at
        if count < 0:
            raise self.error(f"{what} has a negative count")
        if self.order:
            self.at += count * np.dtype(kind).itemsize
            if self.at > len(self.data):
                raise self.cut_short(f"{what}, which should have {count:,} numbers")
            with np.errstate(invalid="ignore"):
                stored = np.frombuffer(self.data, self.order + kind, count, self._last_start)
                return stored.astype(float if kind[0] == "f" else np.int64)
        first = int(self.word_starts.searchsorted(self.at))
        if first + count >= len(self.word_starts):
            raise self.cut_short(f"{what}, which should have {count:,} numbers")
        self._last_start = int(self.word_starts[first])
        self.at = int(self.word_starts[first + count])
        values = self.parse(self.data[self._last_start : self.at], count, what, self._last_start)
        return values if kind[0] == "f" else self.as_integers(values, what, first)

    def as_integers(self, values: Floats, what: str, words: int | Ints) -> Ints:
        """`values` as integers, or an error at the first that is not whole.

        `words` is the index among the file's words of each value, or of the first.
        """
        if (bad := ~is_whole(values)).any():
            word = words + bad.argmax() if isinstance(words, int) else words[bad.argmax()]
            raise self.error(
                f"expected a whole number in {what}, but found {values[bad][0]:g}",
                int(self.word_starts[word]),
            )
        return values.astype(np.int64)

    def integers(self, count: int, kind: str, what: str) -> list[int]:
        return self.array(count, kind, what).tolist()  # type: ignore[no-any-return]

    def integer(self, kind: str, what: str) -> int:
        return self.integers(1, kind, what)[0]

    def records(self, count: int, columns: list[Any], what: str) -> Any:
        """`count` binary rows, as an array with these fields."""
        row = np.dtype(columns).newbyteorder(self.order)  # type: ignore[arg-type]
        if not 0 <= count * row.itemsize <= len(self.data) - self.at:
            raise self.cut_short(what)
        table = np.frombuffer(self.data, row, count, self.at)
        self.at += table.nbytes
        return table

    def words_left(self) -> int:
        return len(self.word_starts) - 1 - int(self.word_starts.searchsorted(self.at))

    def lines_left(self) -> int:
        line = self.line_words.searchsorted(self.word_starts.searchsorted(self.at))
        return len(self.line_words) - 1 - int(line)

    def rows(self, count: int, what: str) -> "NumberLines":
        """The next `count` whole lines of numbers."""
        if count > self.lines_left():
            raise self.cut_short(f"{what}, which should have {count:,} lines")
        words = self.line_words[len(self.line_words) - 1 - self.lines_left() :][: count + 1]
        self.at = int(self.word_starts[words[0]])
        values = self.array(int(words[-1] - words[0]), "f8", what)
        return NumberLines(self, values, words[:-1], np.diff(words), what)


class NumberLines:
    """Consecutive lines of numbers, which may differ in length.

    `values` joins them all. `sizes` counts the numbers of each line, and `words` is the index of
    each line's first number among the file's words.
    """

    def __init__(
        self, scanner: Scanner, values: Floats, words: Ints, sizes: Ints, what: str
    ) -> None:
        self._scanner = scanner
        self._words = words
        self._what = what
        self.values = values
        self.sizes = sizes
        self.starts = offsets_of(sizes)[:-1]

    def error(self, bad: Bools, problem: str) -> InputError:
        """An error that names the first line marked `bad`."""
        word = self._words[bad.argmax()]
        return self._scanner.error(problem, int(self._scanner.word_starts[word]))

    def refuse(self, bad: Bools, problem: str) -> None:
        if bad.any():
            raise self.error(bad, problem)

    def require(self, sizes: int | Ints) -> None:
        self.refuse(self.sizes < sizes, f"this line of {self._what} has too few numbers")

    def table(self, columns: int) -> Floats:
        """The first numbers of each line."""
        self.require(columns)
        return self.values[self.starts[:, None] + np.arange(columns)]

    def integers(self, first: int | Ints, sizes: int | Ints = 1) -> Ints:
        """`sizes` numbers of each line from column `first` on, joined."""
        first, sizes = np.broadcast_arrays(first, sizes, self.sizes)[:2]
        self.refuse((first < 0) | (sizes < 0), f"this line of {self._what} has a negative count")
        self.require(first + sizes)
        values = self.values[ranges(self.starts + first, sizes)]
        return self._scanner.as_integers(values, self._what, ranges(self._words + first, sizes))
