"""The layout of a run directory, its lock, and the choice of the checkpoint to resume from."""

import os
import re
import shlex
import subprocess
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace as changed
from pathlib import Path
from typing import Any

import filelock

from nssim.store import checkpoints, netcdf
from nssim.store.checkpoints import Checkpoint
from nssim.store.files import (
    PARTIAL,
    foreign_attributes,
    replace,
    replacing,
    sync_directory,
    writing,
)
from nssim.store.streams import whole_records
from nssim.support.errors import InputError
from nssim.support.messages import warn

_CHECKPOINT = re.compile(r"step_\d{10}\.nc")
_KEPT = 2


def _attributes(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            return netcdf.read_attributes(file)
    except (OSError, netcdf.DamagedFile):
        return {}


class RunDirectory:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self.path = Path(path)
        self.fields, self.history = self.path / "fields.nc", self.path / "history.nc"
        self.start = self.path / "start.nc"
        """A checkpoint from before the first step. Its arrival begins the run."""
        self._folder, self._products = self.path / "checkpoints", self.path / ".products"

    def checkpoints(self) -> list[Path]:
        """Newest first."""
        found = [path for path in self._folder.glob("step_*") if _CHECKPOINT.fullmatch(path.name)]
        return sorted(found, reverse=True)

    def resumable(self) -> bool:
        return os.path.exists(self.start) or bool(self.checkpoints())

    def holds_run(self) -> bool:
        return self.resumable() or os.path.exists(self.fields) or os.path.exists(self.history)

    def finished(self) -> bool:
        """What the newest checkpoint says, unverified."""
        return any(_attributes(path).get("finished") == 1 for path in self.checkpoints()[:1])

    def stored_case(self) -> str | None:
        """The resolved TOML of the newest checkpoint that has one, unverified."""
        return next(
            filter(
                None, (_attributes(path).get("case") for path in (*self.checkpoints(), self.start))
            ),
            None,
        )

    def modified(self) -> float:
        times = [0.0]
        for path in (self.start, self.history, *self.checkpoints()):
            with suppress(OSError):
                times.append(path.stat().st_mtime)
        return max(times)

    @contextmanager
    def locked(self) -> Iterator[None]:
        """The operating system holds the lock, so it ends with the process."""
        lock = filelock.FileLock(self.path / ".lock", blocking=False)
        with writing(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire()
            except filelock.Timeout:
                raise InputError(
                    f"{self.path}: is in use by another nssim process. Wait for it, stop it, or choose another "
                    "directory with --output."
                ) from None
        try:
            yield
        finally:
            lock.release()

    def wait_until_free(self) -> None:
        if (self.path / ".lock").exists():
            with writing(self.path), filelock.FileLock(self.path / ".lock", poll_interval=0.5):
                pass

    def refuse_to_begin(self, overwrite: bool) -> None:
        """Raise if a new run may not go here."""
        if any(os.path.isfile(path) for path in (self.path, *self.path.parents)):
            raise InputError(f"{self.path}: is a file, or lies in one. Give --output a directory.")
        files = [path for path in (self.start, self.fields, self.history) if os.path.exists(path)]
        ours = [
            path
            for path in files
            if "nssim_version" in (_attributes(path) or foreign_attributes(path))
        ]
        if ours != files and not (self.start in ours or self.checkpoints()):
            raise InputError(
                f"{next(path for path in files if path not in ours)}: was not written by nssim, which would "
                "replace it. Move it, or choose another directory with --output."
            )
        if self.holds_run() and not overwrite:
            raise InputError(
                f"{self.path}: already holds a run. Continue it with `nssim resume {quoted(self.path)}`, replace "
                "it with --overwrite, or choose another directory with --output."
            )

    def begin(self, start: Checkpoint) -> None:
        """Replace any earlier run, once the new one is safely on the disk."""
        with replacing(self.start, checkpoints.encode(start)):
            for path in (*self.checkpoints(), self.fields, self.history, *self._listed_products()):
                path.unlink(missing_ok=True)
            self._products.unlink(missing_ok=True)
            sync_directory(self._folder)

    def save(self, checkpoint: Checkpoint) -> None:
        path = self._folder / f"step_{checkpoint.step:010d}.nc"
        with writing(path):
            self._folder.mkdir(exist_ok=True)
            replace(path, checkpoints.encode(checkpoint))
            for old in self.checkpoints()[_KEPT:]:
                old.unlink()

    def discard_after(self, step: int) -> None:
        """Remove what a kill left half written, and checkpoints beyond `step`, which were passed over."""
        partial = [
            path.with_name(path.name + PARTIAL) for path in (self.start, self.fields, self.history)
        ]
        later = [path for path in self.checkpoints() if int(path.stem.removeprefix("step_")) > step]
        with writing(self.path):
            for path in (*partial, *self._folder.glob(f"step_*.nc{PARTIAL}"), *later):
                path.unlink(missing_ok=True)

    def intact_checkpoints(
        self, warn: Callable[[str], None] = warn
    ) -> Iterator[tuple[Path, Checkpoint]]:
        """Newest first, and the start last."""
        for path in [*self.checkpoints(), *([self.start] if os.path.exists(self.start) else [])]:
            try:
                yield path, checkpoints.read(path)
            except netcdf.DamagedFile:
                warn(f"{path} is damaged; falling back to an earlier checkpoint.")

    def latest(self, warn: Callable[[str], None] = warn) -> Checkpoint:
        """The newest intact checkpoint whose records are in the output files, or lost for good."""
        if not self.resumable():
            raise InputError(
                f"{self.path}: holds no run to resume. Start one with `nssim run CASE`."
            )
        streams, newest = (self.fields, self.history), None
        for path, checkpoint in self.intact_checkpoints(warn):
            for other in (self.start, *streams):
                if _attributes(other).get("run", checkpoint.run) != checkpoint.run:
                    raise InputError(
                        f"{other}: belongs to another run than {path}. Move one of them away."
                    )
            counts = [whole_records(stream, checkpoint.run) for stream in streams]
            short = [
                s
                for s, n, needed in zip(streams, counts, checkpoint.records, strict=True)
                if (n or 0) < needed
            ]
            if not short:
                return checkpoint
            held = [
                min(count or 0, needed)
                for count, needed in zip(counts, checkpoint.records, strict=True)
            ]
            newest = newest or changed(checkpoint, records=(held[0], held[1]))
            if not all(os.path.exists(stream) for stream in short):
                break
            warn(
                f"{short[0]} lacks records that {path.name} covers; falling back to an earlier checkpoint."
            )
        if newest is None:
            raise InputError(
                f"{self.path}: has no intact checkpoint. Run the case again with --overwrite."
            )
        warn(
            f"{self.path} has lost records, so its output will have a gap before step {newest.step}."
        )
        return newest

    def _listed_products(self) -> list[Path]:
        names = (
            self._products.read_text("utf-8", "replace").splitlines()
            if self._products.is_file()
            else []
        )
        paths = [(self.path / name).resolve() for name in names]
        return [
            path for path in paths if path.is_relative_to(self.path.resolve()) and path.is_file()
        ]

    def note_products(self, paths: Iterable[Path]) -> None:
        """Remember pictures and exports that lie in this directory, so that overwriting the run removes them."""
        root = self.path.resolve()
        inside = {path.resolve() for path in paths if path.resolve().is_relative_to(root)}
        if inside:
            names = sorted(
                path.relative_to(root).as_posix() for path in {*inside, *self._listed_products()}
            )
            replace(self._products, ["\n".join(names).encode()])


def quoted(path: Path) -> str:
    """A path as it would be typed in a shell."""
    return subprocess.list2cmdline([str(path)]) if os.name == "nt" else shlex.quote(str(path))


def latest_run(root: Path) -> RunDirectory:
    """The latest unfinished run below `root` or, if all are finished, the latest."""
    folders = {path.parent for name in ("start.nc", "checkpoints") for path in root.rglob(name)}
    runs = [run for run in map(RunDirectory, sorted(folders)) if run.resumable()]
    if not runs:
        raise InputError(
            f"{root}: holds no run to resume. Name a directory, or start with `nssim run CASE`."
        )
    return max(runs, key=lambda run: (not run.finished(), run.modified()))
