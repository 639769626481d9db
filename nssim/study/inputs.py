"""Digests of a member's inputs: the files and the Python functions that its case uses.

Each member keeps a digest of every such input, so that a repeated study never mixes members from
before and after a change.
"""

import hashlib
import inspect
import json
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

import cloudpickle
import numpy as np

from nssim.case.input_files import files_read
from nssim.mesh.formats import companions, read_mesh
from nssim.mesh.polygons import Mesh
from nssim.store.directory import RunDirectory
from nssim.store.files import publish
from nssim.support.errors import InputError

Digests = dict[str, str]
"""The dotted key of each input, to a digest of it. That of an unreadable file is empty."""

_DIGESTS_FILE = "inputs.json"


class InputHasher:
    """Computes the digests of inputs. It reads each file once, however many members share it."""

    def __init__(self) -> None:
        self._file_digest = cache(_file_digest)
        self._mesh = cache(lambda path: read_mesh(path, curved=False))

    def of_files(self, tables: Mapping[str, Any]) -> Digests:
        return {key: self._file_digest(key, path) for key, path in files_read(dict(tables)).items()}

    def of_case(self, tables: Mapping[str, Any]) -> Digests:
        functions = {key: _function_digest(key, value) for key, value in functions_in(tables)}
        return self.of_files(tables) | functions

    def changed_since_start(self, directory: RunDirectory, tables: Mapping[str, Any]) -> list[str]:
        """The keys of the inputs that seem to have changed, for a run that kept no digests."""
        changed = [key for key, _ in functions_in(tables)]
        for key, path in files_read(dict(tables)).items():
            with suppress(OSError, ValueError):  # What cannot be read cannot be compared.
                if key == "mesh.file":
                    *_, (_, start) = directory.intact_checkpoints(lambda _: None)
                    is_same = _same_cells(start.mesh, self._mesh(path))
                else:
                    modified = max(part.stat().st_mtime for part in _files_of(key, path))
                    is_same = modified <= directory.start.stat().st_mtime
                if not is_same:
                    changed.append(key)
        return changed


def changed_keys(before: Digests, now: Digests) -> list[str]:
    """The keys whose digests differ. An unreadable file is left out: no new member can use it."""
    return [key for key, digest in now.items() if digest and before.get(key) not in ("", digest)]


def has_digests(directory: RunDirectory) -> bool:
    return os.path.exists(directory.path / _DIGESTS_FILE)


def read_digests(directory: RunDirectory) -> Digests | None:
    """The digests of the inputs that the run began with, if they are known."""
    with suppress(OSError, ValueError):
        digests = json.loads((directory.path / _DIGESTS_FILE).read_bytes())
        return digests if isinstance(digests, dict) else None
    return None


def write_digests(directory: RunDirectory, digests: Digests | None) -> None:
    """Store `digests` with the run. None marks a run that is being replaced, and is of no use."""
    path = publish(directory.path / _DIGESTS_FILE, [json.dumps(digests, indent=1).encode()])
    if digests is not None:
        directory.record_products([path])


def functions_in(value: Any, key: str = "") -> Iterator[tuple[str, Callable[..., Any]]]:
    """The Python functions in a case's tables, with their keys."""
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from functions_in(item, f"{key}.{name}" if key else name)
    elif isinstance(value, list):
        for number, item in enumerate(value, 1):
            yield from functions_in(item, f"{key}[{number}]")
    elif callable(value):
        yield key, value


def _files_of(key: str, path: Path) -> list[Path]:
    """The files that make up the input at `path`."""
    if key == "initial.from":
        run = RunDirectory(path.parent if path.is_file() else path)
        return run.checkpoints()[:1] or [run.fields]
    return [path, *companions(path)] if key == "mesh.file" and path.is_file() else [path]


def _file_digest(key: str, path: Path) -> str:
    digest = hashlib.sha256()
    try:
        for part in _files_of(key, path):
            if not part.is_file():
                return ""
            with part.open("rb") as file:
                digest.update(hashlib.file_digest(file, "sha256").digest())
    except (OSError, InputError):
        return ""
    return digest.hexdigest()


def _function_digest(key: str, function: Callable[..., Any]) -> str:
    try:
        content = cloudpickle.dumps(function)
    except Exception as error:  # Pickling runs the code of whatever the function refers to.
        raise InputError(
            f"{key}: the function cannot be sent to a worker ({error}). Write it as an "
            "expression, or as a function that refers only to numbers, arrays and modules."
        ) from None
    # A function from a module is pickled as its name alone.
    module = inspect.getmodule(function)
    if module and module.__name__ != "__main__" and getattr(module, "__file__", None):
        content += _file_digest(key, Path(str(module.__file__))).encode()
    return hashlib.sha256(content).hexdigest()


def _same_cells(first: Mesh, second: Mesh) -> bool:
    """Whether the cells have the same centres, in any order."""
    if first.cells != second.cells:
        return False
    # Sorting along a direction that no grid follows leaves no ties for round-off to break.
    direction = np.array([np.cos(1), np.sin(1)])
    before, now = (np.sort(mesh.centroids @ direction) for mesh in (first, second))
    return np.allclose(before, now, rtol=0, atol=1e-9 * first.extent)
