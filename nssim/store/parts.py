"""Temporary files of snapshots, for a run whose mesh is still being refined.

Each file holds one part: the consecutive snapshots that were taken on one mesh.
"""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NamedTuple

from nssim.store.files import COPY_BYTES, publish, writing
from nssim.store.streams import stored_attributes, whole_records


class SnapshotPart(NamedTuple):
    """Consecutive snapshots on one mesh.

    Attributes:
        first: the index of its first snapshot among all of the run's.
        cells: the number of cells of that mesh.
        tree_cells: the number of cells in the refinement tree when that mesh was the finest.
    """

    first: int
    cells: int
    tree_cells: int


class PartFiles:
    """The files of a run's snapshot parts, each laid out like fields.nc.

    fields.nc itself holds the first part, until it is rewritten on a finer mesh.
    """

    def __init__(self, folder: Path, fields: Path) -> None:
        self._folder = folder
        self._fields = fields

    def path(self, part: SnapshotPart) -> Path:
        return self._folder / f"fields_{part.first:010d}.nc"

    def source(self, part: SnapshotPart) -> Path | None:
        """The file that holds a part, unless it is lost."""
        paths = [self.path(part), *([] if part.first else [self._fields])]
        return next((p for p in paths if stored_attributes(p).get("cells") == part.cells), None)

    def count_snapshots(self, parts: Sequence[SnapshotPart], run: str) -> int:
        """The number of snapshots that the files hold, up to the first gap."""
        count = 0
        for part in parts:
            if count < part.first:
                break
            source = self.source(part)
            count = part.first + ((source and whole_records(source, run)) or 0)
        return count

    def keep_first(self, part: SnapshotPart) -> None:
        """Copy fields.nc before it is rewritten, if no other file holds the first part."""
        if self.source(part) == self._fields:
            with writing(self._fields), self._fields.open("rb") as file:
                publish(self.path(part), iter(partial(file.read, COPY_BYTES), b""))

    def all(self) -> list[Path]:
        return list(self._folder.glob("fields_" + "[0-9]" * 10 + ".nc*"))

    def remove(self) -> None:
        with writing(self._folder):
            for path in self.all():
                path.unlink()
