"""Encodes and parses the NetCDF classic format with 64-bit offsets (CDF-2).

The NetCDF library reads these files, but it does not write them: it cannot drop records, and it
does not promise that a record reaches the file before the count that announces it. Both are needed
to survive a kill.
"""

import hashlib
import io
import math
import os
import re
import struct
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, BinaryIO, NamedTuple

import numpy as np

MAGIC = b"CDF\x02"
COUNT_OFFSET = 4
RECORD_DIMENSION = "time"
_DIMENSIONS, _VARIABLES, _ATTRIBUTES = 10, 11, 12
_TYPES = {1: np.dtype("i1"), 2: np.dtype("S1"), 3: np.dtype(">i2"), 4: np.dtype(">i4")}
_TYPES |= {5: np.dtype(">f4"), 6: np.dtype(">f8")}
_CODES = {"S": 2, "b": 4, "i": 4, "u": 4, "f": 6}

Variable = tuple[tuple[str, ...], Any, Mapping[str, Any]]
"""Dimensions, values and attributes. The values of a variable along time only give its shape."""

_LONGEST_NAME = 255
"""In bytes."""


class DamagedFile(Exception):
    """The bytes are not a whole file of this format."""


def valid_name(name: str) -> str:
    """A name that the NetCDF library accepts. One that is too long ends in its digest."""
    name = re.sub(r"[/\x00-\x1f\x7f]", "_", unicodedata.normalize("NFC", name)).rstrip()
    encoded = name.encode(errors="replace")
    if len(encoded) <= _LONGEST_NAME:
        return name
    digest = hashlib.sha256(encoded).hexdigest()[:8]
    return f"{encoded[: _LONGEST_NAME - 9].decode(errors='ignore')}_{digest}"


def _padded(data: bytes) -> bytes:
    return data + bytes(-len(data) % 4)


def _integers(*values: int) -> bytes:
    return struct.pack(f">{len(values)}I", *values)


@lru_cache(maxsize=1024)
def _name(name: str) -> bytes:
    return _integers(len(name.encode())) + _padded(name.encode())


def _list(tag: int, items: list[bytes]) -> bytes:
    return _integers(tag if items else 0, len(items)) + b"".join(items)


def _attributes(attributes: Mapping[str, Any]) -> bytes:
    items = []
    for name, value in attributes.items():
        if isinstance(value, str):
            data = value.encode(errors="replace")
            code, count = _CODES["S"], len(data)
        else:
            array = np.asarray(value)
            code, count = _CODES[array.dtype.kind], array.size
            data = array.astype(_TYPES[code]).tobytes()
        items.append(_name(name) + _integers(code, count) + _padded(data))
    return _list(_ATTRIBUTES, items)


def encode(
    variables: Mapping[str, Variable], attributes: Mapping[str, Any], records: int = 0
) -> list[bytes]:
    """The header, which announces `records`, then the values of the variables not along time."""
    sizes: dict[str, int] = {}
    for dimensions, values, _ in variables.values():
        sizes.update(zip(dimensions, np.shape(values), strict=True))
    numbers = {name: number for number, name in enumerate(sizes)}
    head = (
        MAGIC
        + _integers(records)
        + _list(_DIMENSIONS, [_name(n) + _integers(s) for n, s in sizes.items()])
    )
    head += _attributes(attributes)
    entries = []
    lengths = []
    fixed = []
    for name in sorted(variables, key=lambda name: variables[name][0][:1] == (RECORD_DIMENSION,)):
        dimensions, values, variable_attributes = variables[name]
        code = _CODES[np.asarray(values).dtype.kind]
        length = (
            math.prod(sizes[d] for d in dimensions if d != RECORD_DIMENSION) * _TYPES[code].itemsize
        )
        lengths.append(length + -length % 4)
        shape = _integers(len(dimensions), *(numbers[d] for d in dimensions))
        entries.append(
            _name(name) + shape + _attributes(variable_attributes) + _integers(code, lengths[-1])
        )
        if dimensions[:1] != (RECORD_DIMENSION,):
            fixed.append(_padded(np.asarray(values).astype(_TYPES[code]).tobytes()))
    begin = len(head) + 8 + sum(len(entry) + 8 for entry in entries)
    for index, length in enumerate(lengths):
        entries[index] += struct.pack(">Q", begin)
        begin += length
    return [head + _list(_VARIABLES, entries), *fixed]


def record_layout(variables: Mapping[str, Variable]) -> np.dtype:
    """The structured dtype of one record of the file that `encode` begins."""
    along_time = {
        name: np.asarray(values)
        for name, (dimensions, values, _) in variables.items()
        if dimensions[:1] == (RECORD_DIMENSION,)
    }
    return np.dtype(
        [
            (name, _TYPES[_CODES[array.dtype.kind]], array.shape[1:])
            for name, array in along_time.items()
        ]
    )


class _VariableEntry(NamedTuple):
    """A variable's entry in the header. `begin` is the offset of its values in the file."""

    dimensions: tuple[str, ...]
    shape: tuple[int, ...]
    attributes: dict[str, Any]
    dtype: np.dtype
    begin: int

    @property
    def along_time(self) -> bool:
        return self.shape[:1] == (0,)


@dataclass
class Header:
    """The parsed header of a file: its count of records, global attributes and variables."""

    records: int
    attributes: dict[str, Any]
    entries: dict[str, _VariableEntry]

    @property
    def record_start(self) -> int:
        return min(entry.begin for entry in self.entries.values() if entry.along_time)

    @property
    def record_type(self) -> np.dtype:
        return np.dtype(
            [(n, e.dtype, e.shape[1:]) for n, e in self.entries.items() if e.along_time]
        )

    def fixed_variables(self, data: bytes) -> dict[str, Variable]:
        """The variables that are not along time, from the bytes of the whole file."""
        variables: dict[str, Variable] = {}
        for name, entry in self.entries.items():
            if not entry.along_time:
                values = np.frombuffer(data, entry.dtype, math.prod(entry.shape), entry.begin)
                native = values.reshape(entry.shape).astype(entry.dtype.newbyteorder("="))
                variables[name] = (entry.dimensions, native, entry.attributes)
        return variables


class _HeaderParser:
    """Reads the items of a header in order. Raises DamagedFile if the file ends too soon."""

    def __init__(self, file: BinaryIO) -> None:
        self._file = file
        self._bytes_left = file.seek(0, os.SEEK_END)
        file.seek(0)

    def take(self, count: int) -> bytes:
        self._bytes_left -= count + -count % 4
        if self._bytes_left < 0:
            raise DamagedFile
        return self._file.read(count + -count % 4)[:count]

    def integer(self, size: int = 4) -> int:
        return int.from_bytes(self.take(size))

    def name(self) -> str:
        return self.take(self.integer()).decode()

    def items(self, tag: int) -> range:
        if self.integer() not in (0, tag):
            raise DamagedFile
        return range(self.integer())

    def attributes(self) -> dict[str, Any]:
        found: dict[str, Any] = {}
        for _ in self.items(_ATTRIBUTES):
            name, dtype = self.name(), _TYPES[self.integer()]
            data = self.take(self.integer() * dtype.itemsize)
            if dtype.kind == "S":
                found[name] = data.decode(errors="replace")
            else:
                values = np.frombuffer(data, dtype).tolist()
                found[name] = values[0] if len(values) == 1 else values
        return found


def read_attributes(file: BinaryIO) -> dict[str, Any]:
    """The global attributes alone, which come before the variables."""
    return read_header(file, variables=False).attributes


def read_header(file: BinaryIO, *, variables: bool = True) -> Header:
    parser = _HeaderParser(file)
    if parser.take(4) != MAGIC:
        raise DamagedFile
    try:
        records = parser.integer()
        sizes = [(parser.name(), parser.integer()) for _ in parser.items(_DIMENSIONS)]
        attributes, entries = parser.attributes(), {}
        for _ in parser.items(_VARIABLES) if variables else ():
            name, axes = parser.name(), [sizes[parser.integer()] for _ in range(parser.integer())]
            properties, dtype, _length = (
                parser.attributes(),
                _TYPES[parser.integer()],
                parser.integer(),
            )
            dimensions, shape = tuple(d for d, _ in axes), tuple(s for _, s in axes)
            entries[name] = _VariableEntry(dimensions, shape, properties, dtype, parser.integer(8))
    except (LookupError, ValueError):
        raise DamagedFile from None
    return Header(records, attributes, entries)


def read_whole(data: bytes) -> tuple[dict[str, Variable], dict[str, Any]]:
    """The variables, with all their records, and the attributes of a file that `encode` began."""
    header = read_header(io.BytesIO(data))
    entries = header.entries
    if any(entry.dtype.itemsize < 4 for entry in entries.values()):  # Those would be padded.
        raise DamagedFile
    try:
        variables = header.fixed_variables(data)
        if any(entry.along_time for entry in entries.values()):
            records = np.frombuffer(data, header.record_type, header.records, header.record_start)
            for name in records.dtype.names or ():
                native = records[name].astype(entries[name].dtype.newbyteorder("="))
                variables[name] = (entries[name].dimensions, native, entries[name].attributes)
    except ValueError:
        raise DamagedFile from None
    return {name: variables[name] for name in entries}, header.attributes
