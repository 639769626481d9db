"""The files in which snapshots wait, each on its own mesh, while that of a run still grows."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from nssim.store.files import publish, writing
from nssim.store.streams import stored_attributes, whole_records

_COPY_BYTES = 1 << 24


class SnapshotPart(NamedTuple):
    """Consecutive snapshots on one mesh.

    Attributes:
        first: the index of the first among all snapshots.
        cells, members: the size of that mesh, and of the tree of cells when it was the finest.
    """

    first: int
    cells: int
    members: int


class PartFiles:
    """They are laid out as fields.nc is. That file itself holds the first part until it moves."""

    def __init__(self, folder: Path, fields: Path) -> None:
        self._folder = folder
        self._fields = fields

    def path(self, part: SnapshotPart) -> Path:
        return self._folder / f"fields_{part.first:010d}.nc"

    def source(self, part: SnapshotPart) -> Path | None:
        """The file that holds a part, unless it is lost."""
        paths = [self.path(part), *([] if part.first else [self._fields])]
        return next((p for p in paths if stored_attributes(p).get("cells") == part.cells), None)

    def held(self, parts: Sequence[SnapshotPart], run: str) -> int:
        """The snapshots that are there, up to the first gap."""
        count = 0
        for part in parts:
            if count < part.first:
                break
            source = self.source(part)
            count = part.first + ((source and whole_records(source, run)) or 0)
        return count

    def keep_first(self, part: SnapshotPart) -> None:
        """Copy fields.nc if it is the only file with the first part, before it moves."""
        if self.source(part) == self._fields:
            with writing(self._fields), self._fields.open("rb") as file:
                publish(self.path(part), iter(partial(file.read, _COPY_BYTES), b""))

    def all(self) -> list[Path]:
        return list(self._folder.glob("fields_" + "[0-9]" * 10 + ".nc*"))

    def remove(self) -> None:
        with writing(self._folder):
            for path in self.all():
                path.unlink()
