"""Writing whole files so that a kill or a full disk leaves either the old one or the new one."""

import errno
import os
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from nssim.support.errors import InputError, NssimError, StorageError
from nssim.support.netcdf_lock import netcdf_lock

FORMAT_VERSION = 2
PARTIAL = ".partial"


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Explain a failure to write `path`."""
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


@contextmanager
def replacing(path: Path, chunks: Iterable[bytes]) -> Iterator[None]:
    """Write and sync `chunks` under a temporary name, run the block, then move them to `path`."""
    partial = path.with_name(path.name + PARTIAL)
    with writing(path):
        try:
            with partial.open("wb") as file:
                for chunk in chunks:
                    file.write(chunk)
                file.flush()
                os.fsync(file.fileno())
            yield
            partial.replace(path)
        except BaseException:
            with suppress(OSError):
                partial.unlink()
            raise
    sync_directory(path.parent)


def replace(path: Path, chunks: Iterable[bytes]) -> None:
    with replacing(path, chunks):
        pass


def publish(path: Path, chunks: Iterable[bytes]) -> Path:
    """`replace`, in a directory that may not exist yet."""
    with writing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
    replace(path, chunks)
    return path


def refuse_newer(path: Path, attributes: dict[str, Any]) -> None:
    version = str(attributes.get("format_version", ""))
    if version.isdecimal() and int(version) > FORMAT_VERSION:
        raise InputError(
            f"{path}: has format version {version}, "
            f"from nssim {attributes.get('nssim_version', '(unknown)')}, "
            f"but this nssim reads versions up to {FORMAT_VERSION}. Upgrade nssim."
        )


def foreign_attributes(path: Path) -> dict[str, Any]:
    """The global attributes of a NetCDF file of any flavour; empty if it does not open."""
    import netCDF4

    try:
        with netcdf_lock(), netCDF4.Dataset(path) as dataset:
            return dict(dataset.__dict__)
    except (OSError, ValueError):
        return {}
