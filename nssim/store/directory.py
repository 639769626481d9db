"""The layout of a run directory, and the choice of the checkpoint to resume from."""

import dataclasses
import os
import re
import shlex
import subprocess
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, suppress
from pathlib import Path

from nssim.store import checkpoints, lock, netcdf
from nssim.store.checkpoints import Checkpoint
from nssim.store.files import PARTIAL, SET_ASIDE, replace, writing
from nssim.store.modes import MODES, is_foreign
from nssim.store.parts import PartFiles, SnapshotPart
from nssim.store.products import Products
from nssim.store.streams import stored_attributes, whole_records
from nssim.support.errors import InputError
from nssim.support.messages import warn

_CHECKPOINT_NAME = re.compile(r"step_\d{10}\.nc")
_CHECKPOINTS_KEPT = 2


class RunDirectory:
    """The files of one run: its two outputs, its checkpoints and its lock."""

    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.fields = self.path / "fields.nc"
        self.history = self.path / "history.nc"
        self.start = self.path / "start.nc"
        """A checkpoint from before the first step. Its arrival begins the run."""
        self._folder = self.path / "checkpoints"
        self.parts = PartFiles(self._folder, self.fields)

    def checkpoints(self) -> list[Path]:
        """The paths of the checkpoints, newest first, without start.nc."""
        found = [
            path for path in self._folder.glob("step_*") if _CHECKPOINT_NAME.fullmatch(path.name)
        ]
        return sorted(found, reverse=True)

    def resumable(self) -> bool:
        return os.path.exists(self.start) or bool(self.checkpoints())

    def holds_run(self) -> bool:
        return self.resumable() or os.path.exists(self.fields) or os.path.exists(self.history)

    def finished(self) -> bool:
        """Whether the newest checkpoint says that the run is finished. No checksum is tested."""
        return any(stored_attributes(path).get("finished") == 1 for path in self.checkpoints()[:1])

    def complete(self) -> bool:
        """Whether the run is finished, and both its output files are still there."""
        return self.finished() and self.fields.is_file() and self.history.is_file()

    def stored_case(self) -> str | None:
        """The resolved TOML of the newest checkpoint that has one, unverified."""
        cases = (stored_attributes(path).get("case") for path in (*self.checkpoints(), self.start))
        return next(filter(None, cases), None)

    def modified(self) -> float:
        """The time of the latest write to the run, or 0."""
        times = [0.0]
        for path in (self.start, self.history, *self.checkpoints()):
            with suppress(OSError):
                times.append(path.stat().st_mtime)
        return max(times)

    def locked(self) -> AbstractContextManager[None]:
        return lock.locked(self.path)

    def wait_until_free(self) -> None:
        if (self.path / ".lock").exists():
            with lock.locked(self.path, wait=True):
                pass

    def check_can_begin(self, overwrite: bool, *, from_python: bool = False) -> None:
        """Raise if a new run may not go here."""
        elsewhere = "choose another directory with " + ("output=" if from_python else "--output")
        if any(os.path.isfile(path) for path in (self.path, *self.path.parents)):
            raise InputError(f"{self.path}: is a file, or lies in one. Please {elsewhere}.")
        files = [path for path in (self.start, self.fields, self.history) if os.path.exists(path)]
        foreign = [path for path in files if is_foreign(path)]
        began_here = self.checkpoints() or (self.start in files and self.start not in foreign)
        if foreign and not began_here:
            raise InputError(
                f"{foreign[0]}: was not written by nssim, which would replace it. Move it, or "
                f"{elsewhere}."
            )
        if self.holds_run() and not overwrite:
            resume = f"`nssim resume {shell_quoted(self.path)}`"
            if from_python:
                resume = f"nssim.resume({str(self.path)!r})"
            raise InputError(
                f"{self.path}: already holds a run. Continue it with {resume}, replace it with "
                f"{'overwrite=True' if from_python else '--overwrite'}, or {elsewhere}."
            )

    def begin(self, start: Checkpoint, inputs: Iterable[Path] = ()) -> None:
        """Replace any earlier run, once the new one is safely on the disk. Its `inputs` stay."""
        products = Products(self.path)
        modes = [] if is_foreign(self.path / MODES) else [self.path / MODES]
        earlier = [*self.checkpoints(), *self.parts.all(), self.fields, self.history]
        earlier += [*modes, products.index]
        with writing(self.path), products.removing(spared=inputs):
            replace(self.start, checkpoints.encode(start), outdated=earlier)

    def save(self, checkpoint: Checkpoint) -> None:
        """Write a checkpoint. Then remove old ones, and later ones from an earlier round."""
        path = self._folder / f"step_{checkpoint.step:010d}.nc"
        with writing(path):
            self._folder.mkdir(exist_ok=True)
            replace(path, checkpoints.encode(checkpoint))
            found = self.checkpoints()
            place = found.index(path)
            for old in (*reversed(found[:place]), *found[place + _CHECKPOINTS_KEPT :]):
                old.unlink()
        if checkpoint.finished:
            self.parts.remove()

    def discard_after(self, step: int) -> None:
        """Remove the checkpoints after `step`, and what a kill left half written or removed."""
        files = (self.start, self.fields, self.history)
        leftovers = [path.with_name(path.name + PARTIAL) for path in files]
        replaced = (self.fields, self.history, self.path / MODES, Products(self.path).index)
        leftovers += [path.with_name(path.name + SET_ASIDE) for path in replaced]
        for suffix in (PARTIAL, SET_ASIDE):
            leftovers += self._folder.glob(f"step_*.nc{suffix}")
        later = [path for path in self.checkpoints() if int(path.stem.removeprefix("step_")) > step]
        with writing(self.path):
            for path in (*leftovers, *later):
                path.unlink(missing_ok=True)

    def intact_checkpoints(
        self, warn: Callable[[str], None] = warn
    ) -> Iterator[tuple[Path, Checkpoint]]:
        """Read the checkpoints, newest first and start.nc last. Warn of damaged ones."""
        for path in [*self.checkpoints(), *([self.start] if os.path.exists(self.start) else [])]:
            try:
                yield path, checkpoints.read(path)
            except netcdf.DamagedFile:
                warn(f"{path} is damaged; falling back to an earlier checkpoint.")

    def latest_checkpoint(self, warn: Callable[[str], None] = warn) -> Checkpoint:
        """The newest intact checkpoint whose records are in the output files, or lost for good."""
        if not self.resumable():
            raise InputError(
                f"{self.path}: holds no run to resume. Start one with `nssim run CASE`."
            )
        newest = None
        for path, checkpoint in self.intact_checkpoints(warn):
            self._refuse_other_runs(path, checkpoint.run)
            held = self._records_held(checkpoint)
            if held == checkpoint.records:
                return checkpoint
            newest = newest or dataclasses.replace(checkpoint, records=held)
            counts = zip((self.fields, self.history), held, checkpoint.records, strict=True)
            short = [stream for stream, count, needed in counts if count < needed]
            if not all(os.path.exists(stream) for stream in short):
                break
            warn(
                f"{short[0]} lacks records that {path.name} covers; falling back to an earlier "
                "checkpoint."
            )
        if newest is None:
            raise InputError(
                f"{self.path}: has no intact checkpoint. Run the case again with --overwrite."
            )
        if newest.contents.controller:
            warn(
                f"{self.path} has lost records, so its output has a gap before step {newest.step}."
            )
        return newest

    def _refuse_other_runs(self, path: Path, run: str) -> None:
        for other in (self.start, self.fields, self.history):
            if stored_attributes(other).get("run", run) != run:
                raise InputError(
                    f"{other}: belongs to another run than {path}. Move one of them away."
                )

    def _records_held(self, checkpoint: Checkpoint) -> tuple[int, int]:
        """The number of the checkpoint's records that fields.nc and history.nc still hold."""
        fields, history = (
            min(whole_records(stream, checkpoint.run) or 0, needed)
            for stream, needed in zip((self.fields, self.history), checkpoint.records, strict=True)
        )
        if parts := [SnapshotPart(*part) for part in checkpoint.contents.parts]:
            fields = min(self.parts.count_snapshots(parts, checkpoint.run), checkpoint.records[0])
        elif checkpoint.contents.controller and self.cells_in_fields() > checkpoint.mesh.cells:
            fields = 0  # The snapshots were moved to a finer mesh, which cannot be undone.
        return fields, history

    def cells_in_fields(self) -> int:
        return int(stored_attributes(self.fields).get("cells", 0))

    def record_products(self, paths: Iterable[Path]) -> None:
        """Remember pictures and exports, so that overwriting the run removes them."""
        Products(self.path).record(paths)


def shell_quoted(path: Path) -> str:
    """A path as it would be typed in a shell, where it must not look like an option."""
    text = os.path.join(os.curdir, path) if str(path).startswith("-") else str(path)
    return subprocess.list2cmdline([text]) if os.name == "nt" else shlex.quote(text)


def latest_run(root: Path) -> RunDirectory:
    """The latest unfinished run below `root` or, if all are finished, the latest."""
    folders = {path.parent for name in ("start.nc", "checkpoints") for path in root.rglob(name)}
    runs = [run for run in map(RunDirectory, sorted(folders)) if run.resumable()]
    if not runs:
        raise InputError(
            f"{root}: holds no run to resume. Name a directory, or start with `nssim run CASE`."
        )
    return max(runs, key=lambda run: (not run.finished(), run.modified()))
