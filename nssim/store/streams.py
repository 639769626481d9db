"""NetCDF files that grow a record at a time and can be opened at any moment."""

import os
from collections.abc import Iterator, Mapping
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from nssim.store import netcdf
from nssim.store.files import replace, writing

_BUFFER_BYTES = 1 << 16
_COPY_BYTES = 1 << 24


def whole_records(path: Path, run: str) -> int | None:
    """How many records of the run `run` the file holds; None if it is missing or damaged."""
    try:
        with path.open("rb") as file:
            header = netcdf.read_header(file)
            room = (file.seek(0, os.SEEK_END) - header.record_start) // header.record_type.itemsize
    except (OSError, ValueError, netcdf.DamagedFile):
        return None
    return min(header.records, room) if room >= 0 and header.attributes.get("run") == run else None


class Stream:
    """A record is written before the header counts it, so a reader never sees part of one.

    Args:
        keep: records of the existing file to keep. Later ones are dropped.
    """

    def __init__(
        self,
        path: Path,
        variables: Mapping[str, netcdf.Variable],
        attributes: Mapping[str, Any],
        keep: int = 0,
    ) -> None:
        self.path, self.count, self._written = path, keep, keep
        chunks = netcdf.encode(variables, attributes, keep)
        with writing(path):
            if not (keep and self._starts_with(chunks[0])):
                replace(path, chain(chunks, self._old_records(keep)))
            self._file = path.open("r+b", buffering=0)
            self._announce()
        self._start, layout = sum(map(len, chunks)), netcdf.record_layout(variables)
        self._buffer = np.zeros(max(1, _BUFFER_BYTES // layout.itemsize), layout)
        self._names = layout.names or ()

    def _starts_with(self, header: bytes) -> bool:
        with self.path.open("rb") as file:
            return file.read(len(header))[8:] == header[8:]

    def _old_records(self, count: int) -> Iterator[bytes]:
        if count:
            with self.path.open("rb") as file:
                header = netcdf.read_header(file)
                size = count * header.record_type.itemsize
                file.seek(header.record_start)
                for done in range(0, size, _COPY_BYTES):
                    yield file.read(min(_COPY_BYTES, size - done))

    def _write(self, offset: int, data: Any) -> None:
        self._file.seek(offset)
        rest = memoryview(data)
        while len(rest):
            rest = rest[self._file.write(rest) :]

    def _announce(self) -> None:
        self._write(netcdf.COUNT_OFFSET, self._written.to_bytes(4))

    def append(self, record: Mapping[str, Any]) -> None:
        self._buffer[self.count - self._written] = tuple(record[name] for name in self._names)
        self.count += 1
        if self.count - self._written == len(self._buffer):
            self.flush()

    def flush(self) -> None:
        """Show readers what has been appended."""
        if self.count > self._written:
            with writing(self.path):
                pending = self._buffer[: self.count - self._written]
                self._write(self._start + self._written * pending.itemsize, pending.view(np.uint8))
                self._written = self.count
                self._announce()

    def sync(self, *, final: bool = False) -> None:
        """Put everything on the disk. Dropped records stay until `final`, since a reader may still use them."""
        self.flush()
        with writing(self.path):
            if final:
                self._file.truncate(self._start + self.count * self._buffer.itemsize)
            os.fsync(self._file.fileno())

    def close(self) -> None:
        self._file.close()
