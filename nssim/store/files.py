"""Writing whole files so that a kill or a full disk leaves either the old one or the new one."""

import errno
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from nssim.support.errors import InputError, NssimError, StorageError
from nssim.support.system.netcdf_lock import netcdf_lock

FORMAT_VERSION = 2
PARTIAL = ".partial"
"""The suffix of a file that is still being written."""
SET_ASIDE = ".replaced"
"""The suffix of a file that is about to be removed."""
COPY_BYTES = 1 << 24
"""The size of the chunks in which large files are copied."""


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn an OSError in the block into a StorageError that names `path` and a remedy."""
    try:
        yield
    except NssimError:
        raise
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = (
            "Make room on the disk" if full else "Make the directory writable, or choose another"
        )
        raise StorageError(
            f"{path}: cannot be written: {error.strerror or error}. {remedy}."
        ) from None


def sync_directory(folder: Path) -> None:
    with suppress(OSError):  # Windows and some network file systems cannot.
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _move(source: Path, target: Path, *, earlier: Path) -> None:
    """Rename a file. `earlier` is the one of the two that a reader may be holding."""
    try:
        source.replace(target)
    except PermissionError as error:
        raise StorageError(
            f"{earlier}: cannot be replaced: {error.strerror}. Close the program that has it open. "
            "Make the directory writable if it is not."
        ) from None


def _discard(path: Path) -> None:
    with suppress(OSError):
        if path.is_dir() and not path.is_symlink():
            shutil.rmtree(path)
        else:
            path.unlink()


@contextmanager
def removing(paths: Iterable[Path]) -> Iterator[None]:
    """Remove all of these files and folders or, if one cannot go or the block fails, none.

    They are renamed first, which Windows refuses for an open file just as it does a deletion.
    """
    moved: dict[Path, Path] = {}
    try:
        for path in filter(os.path.lexists, paths):
            aside = path.with_name(path.name + SET_ASIDE)
            _discard(aside)  # A kill may have left one.
            _move(path, aside, earlier=path)
            moved[path] = aside
        for folder in {path.parent for path in moved}:
            sync_directory(folder)
        yield
    except BaseException:
        for path, aside in moved.items():
            aside.replace(path)
        raise
    for aside in moved.values():
        _discard(aside)


def replace(path: Path, chunks: Iterable[bytes], *, outdated: Iterable[Path] = ()) -> None:
    """Write and sync `chunks` under a temporary name, then move them to `path`.

    The `outdated` files go just before that, and stay if anything fails.
    """
    partial = path.with_name(path.name + PARTIAL)
    with writing(path):
        try:
            with partial.open("wb") as file:
                for chunk in chunks:
                    file.write(chunk)
                file.flush()
                os.fsync(file.fileno())
            with removing(outdated):
                _move(partial, path, earlier=path)
        except BaseException:
            with suppress(OSError):
                partial.unlink()
            raise
    sync_directory(path.parent)


def publish(path: Path, chunks: Iterable[bytes]) -> Path:
    """Like `replace`, but first create the directory if it is missing."""
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    replace(path, chunks)
    return path


def refuse_newer(path: Path, attributes: dict[str, Any]) -> None:
    """Raise if a file has a newer format than this version reads."""
    version = str(attributes.get("format_version", ""))
    if version.isdecimal() and int(version) > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {version}, "
            f"from nssim {attributes.get('nssim_version', '(unknown)')}, "
            f"but this nssim reads versions up to {FORMAT_VERSION}. Upgrade nssim."
        )


def library_attributes(path: Path) -> dict[str, Any]:
    """The global attributes of any NetCDF file, read by netCDF4; empty if it does not open."""
    import netCDF4

    try:
        with netcdf_lock(), netCDF4.Dataset(path) as dataset:
            return dict(dataset.__dict__)
    except (OSError, ValueError):
        return {}
