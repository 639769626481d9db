"""The snapshots of an unsteady run, all on the finest mesh that it has had."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from nssim.simulation.model import Model
from nssim.simulation.output.output_files import fields_stream, record_dimensions
from nssim.simulation.output.snapshot_transfer import RecordTransfer, transferred_records
from nssim.store.checkpoints import Checkpoint
from nssim.store.directory import RunDirectory
from nssim.store.parts import SnapshotPart
from nssim.store.streams import Record, Stream
from nssim.support.arrays import Floats
from nssim.vem.transfer import Transfer

_MOST_LAG = 1.5
"""fields.nc is written anew when there are this many times the snapshots that it shows. So all its
versions together cost three times the last."""


class Snapshots:
    """Writes fields.nc. Opening brings that file up to date, on the model's finest mesh.

    Once that mesh has grown, new snapshots wait in a `SnapshotPart` until the next opening.
    The parts stay to the end, and the file is always made from them, so stops do not change its
    last bits.

    Args:
        count: the number of snapshots to keep.
        parts: the parts that the checkpoint lists.
    """

    def __init__(
        self,
        directory: RunDirectory,
        model: Model,
        run: Checkpoint,
        count: int,
        parts: list[SnapshotPart],
    ) -> None:
        self._files = files = directory.parts
        self._run = run
        self._transfer_to_finest = lru_cache(maxsize=1)(_transfer_to_finest_mesh)
        self._last_part: Stream | None = None
        self.count = count
        self._whole = self._new_part(model)._replace(first=0)
        self.parts = [part for part in parts if part.first < count] or [self._whole]
        is_whole = self.parts == [self._whole]
        if not count:  # Parts of an earlier round must not be taken for this one's.
            files.remove()
        if not count or (is_whole and files.source(self.parts[0]) == directory.fields):
            self._fields_file = fields_stream(directory.fields, model.finest, run, count)
        else:
            files.keep_first(self.parts[0])
            records = count, self._records(model.finest)
            self._fields_file = fields_stream(directory.fields, model.finest, run, 0, records)
        if is_whole:
            files.remove()
        self._last_time = self._fields_file.last_time()

    def _new_part(self, model: Model) -> SnapshotPart:
        tree = model.plan.tree
        return SnapshotPart(self.count, tree.finest.cells, len(tree.parents))

    def _records(self, finest: Model) -> Iterator[Record]:
        tree = finest.plan.tree
        stops = [part.first for part in self.parts[1:]] + [self.count]
        for part, stop in zip(self.parts, stops, strict=True):
            parents = tree.containing_cells(tree.leaves, tree.leaves_at(part.tree_cells))
            source = self._files.source(part)
            assert source
            yield from transferred_records(source, stop - part.first, finest.space, parents)

    def is_behind(self, model: Model) -> bool:
        """Whether the finest mesh has grown since the opening."""
        return model.plan.tree.finest.cells > self._whole.cells

    @property
    def lags(self) -> bool:
        """Whether it is time to open the file again."""
        return self.count >= _MOST_LAG * self._fields_file.count

    def last_time(self) -> float | None:
        return self._last_time

    def append(self, record: Record, model: Model) -> None:
        """Add a record on the model's mesh. Readers see it at once, unless the file is behind."""
        if model.plan.tree.is_merged:
            record = self._transfer_to_finest(model)(record)
        if self.parts[-1].cells < model.plan.tree.finest.cells:
            self._close_part()
            self.parts.append(self._new_part(model))
        streams = [] if self.is_behind(model) else [self._fields_file]
        if len(self.parts) > 1:
            part = self.parts[-1]
            self._last_part = self._last_part or fields_stream(
                self._files.path(part), model.finest, self._run, self.count - part.first
            )
            streams.append(self._last_part)
        for stream in streams:
            stream.append(record)
            stream.flush()
        self.count += 1
        self._last_time = record["time"]

    def sync(self, *, final: bool) -> None:
        """Write to disk. `final` needs a file that is not behind, and makes it the only part."""
        for stream in filter(None, (self._fields_file, self._last_part)):
            stream.sync(final=final)
        if final:
            self._close_part()
            self.parts[:] = [self._whole]

    def _close_part(self) -> None:
        if self._last_part:
            self._last_part.sync()
            self._last_part.close()
        self._last_part = None

    def close(self) -> None:
        for stream in filter(None, (self._fields_file, self._last_part)):
            stream.close()


def _transfer_to_finest_mesh(model: Model) -> RecordTransfer:
    tree = model.plan.tree
    transfer = Transfer(
        model.space, model.finest.space, tree.containing_cells(tree.leaves, tree.cut)
    )
    return RecordTransfer(record_dimensions(model.fields), transfer, tree.nodes)


def finish_moving(
    directory: RunDirectory, model: Model, run: Checkpoint, count: int, parents: Floats
) -> None:
    """Move fields.nc to the mesh of a checkpoint of nssim 0.2, which saved before it did so."""
    if count and directory.cells_in_fields() < model.plan.mesh.cells:
        records = transferred_records(
            directory.fields, count, model.space, parents.astype(np.int64)
        )
        fields_stream(directory.fields, model, run, 0, (count, records)).close()


class Outputs(NamedTuple):
    """Both files of an unsteady run, open for writing."""

    fields: Snapshots
    history: Stream

    @property
    def counts(self) -> tuple[int, int]:
        return self.fields.count, self.history.count

    def sync(self, *, final: bool) -> None:
        self.fields.sync(final=final)
        self.history.sync(final=final)

    def close(self) -> None:
        self.fields.close()
        self.history.close()
