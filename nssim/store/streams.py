"""NetCDF files that grow a record at a time and can be opened at any moment."""

import os
from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from nssim.store import netcdf
from nssim.store.files import COPY_BYTES, replace, writing

Record = Mapping[str, Any]

_BUFFER_BYTES = 1 << 16


def stored_attributes(path: Path) -> dict[str, Any]:
    """The global attributes of a file that nssim wrote; empty if it is missing or damaged."""
    try:
        with path.open("rb") as file:
            return netcdf.read_attributes(file)
    except (OSError, netcdf.DamagedFile):
        return {}


def whole_records(path: Path, run: str) -> int | None:
    """The number of complete records in a file; None if missing, damaged or of another run."""
    try:
        with path.open("rb") as file:
            header = netcdf.read_header(file)
            room = (file.seek(0, os.SEEK_END) - header.record_start) // header.record_type.itemsize
    except (OSError, ValueError, netcdf.DamagedFile):
        return None
    if room < 0 or header.attributes.get("run") != run:
        return None
    return min(header.records, room)


def stored_records(path: Path, count: int) -> Iterator[np.ndarray]:
    """The first records of a file, several at a time, as structured arrays."""
    with path.open("rb") as file:
        header = netcdf.read_header(file)
        layout = header.record_type
        at_once = max(1, COPY_BYTES // layout.itemsize)
        file.seek(header.record_start)
        for done in range(0, count, at_once):
            yield np.frombuffer(file.read(min(at_once, count - done) * layout.itemsize), layout)


def _blank_records(count: int, layout: np.dtype) -> np.ndarray:
    records = np.zeros(count, layout)
    for name in layout.names or ():
        if layout[name].base.kind == "f":
            records[name] = np.nan
    return records


def _merge_variables(
    path: Path, variables: Mapping[str, netcdf.Variable]
) -> dict[str, netcdf.Variable]:
    """Merge the variables of an existing file with new ones.

    A variable that either side lacks becomes a float, so that its missing values can be NaN.
    """
    with path.open("rb") as file:
        entries = netcdf.read_header(file).entries
    stored = {
        netcdf.valid_name(name): (
            entry.dimensions,
            np.empty(entry.shape, entry.dtype),
            entry.attributes,
        )
        for name, entry in entries.items()
        if entry.along_time
    }
    merged = {**variables, **{name: old for name, old in stored.items() if name not in variables}}
    for name, (dimensions, values, attributes) in merged.items():
        in_both = name in variables and name in stored
        if dimensions[:1] == (netcdf.RECORD_DIMENSION,):
            is_integer = in_both and stored[name][1].dtype.kind == values.dtype.kind == "i"
            merged[name] = (
                dimensions,
                values if is_integer else np.empty(values.shape),
                attributes,
            )
    return merged


class Stream:
    """A NetCDF file that is open for appending records.

    A record is written before the header counts it, so a reader never sees part of one.

    Opening replaces the file at once or not at all, unless its header is already the right one.

    Args:
        keep: records of the existing file to keep, matched by name. Later ones are dropped.
        first: instead of those, the count of new records to begin with, and the records.
    """

    def __init__(
        self,
        path: Path,
        variables: Mapping[str, netcdf.Variable],
        attributes: Mapping[str, Any],
        keep: int = 0,
        first: tuple[int, Iterable[Record]] = (0, ()),
    ) -> None:
        self.path = path
        self.count = self._written = keep or first[0]
        with writing(path):
            variables = _merge_variables(path, variables) if keep else variables
            self._layout = netcdf.record_layout(variables)
            self._names = self._layout.names or ()
            chunks = netcdf.encode(variables, attributes, self.count)
            if not (keep and self._starts_with(chunks[0])):
                records = self._kept_records(keep) if keep else map(self._encode, first[1])
                replace(path, chain(chunks, records))
            self._file = path.open("r+b", buffering=0)
            self._write_count()
        self._start = sum(map(len, chunks))
        self._buffer = np.zeros(max(1, _BUFFER_BYTES // self._layout.itemsize), self._layout)

    def _starts_with(self, header: bytes) -> bool:
        after_count = netcdf.COUNT_OFFSET + 4
        with self.path.open("rb") as file:
            return file.read(len(header))[after_count:] == header[after_count:]

    def _kept_records(self, count: int) -> Iterator[bytes]:
        for stored in stored_records(self.path, count):
            records = _blank_records(len(stored), self._layout)
            for name in stored.dtype.names or ():
                records[netcdf.valid_name(name)] = stored[name]
            yield records.tobytes()

    def _values(self, record: Record) -> tuple[Any, ...]:
        return tuple(record.get(name, np.nan) for name in self._names)

    def _encode(self, record: Record) -> bytes:
        return np.array([self._values(record)], self._layout).tobytes()

    def _write(self, offset: int, data: Any) -> None:
        self._file.seek(offset)
        rest = memoryview(data)
        while len(rest):
            rest = rest[self._file.write(rest) :]

    def _write_count(self) -> None:
        self._write(netcdf.COUNT_OFFSET, self._written.to_bytes(4))

    def last_time(self) -> float | None:
        """The time of the latest record, if there is one."""
        if not self.count:
            return None
        self.flush()
        assert self._layout.fields
        kind, offset = self._layout.fields[netcdf.RECORD_DIMENSION][:2]
        self._file.seek(self._start + (self.count - 1) * self._layout.itemsize + offset)
        return float(np.frombuffer(self._file.read(kind.itemsize), kind)[0])

    def append(self, record: Record) -> None:
        self._buffer[self.count - self._written] = self._values(record)
        self.count += 1
        if self.count - self._written == len(self._buffer):
            self.flush()

    def flush(self) -> None:
        """Write the appended records, so that readers see them."""
        if self.count > self._written:
            with writing(self.path):
                pending = self._buffer[: self.count - self._written]
                self._write(self._start + self._written * pending.itemsize, pending.view(np.uint8))
                self._written = self.count
                self._write_count()

    def sync(self, *, final: bool = False) -> None:
        """Put everything on the disk. Dropped records stay until `final`, for any reader's sake."""
        self.flush()
        with writing(self.path):
            if final:
                self._file.truncate(self._start + self.count * self._buffer.itemsize)
            os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()
