"""Compiled kernels on disk.

Each file is named by the sources that went into it, the processor and the kinds of the arguments.
One that is damaged is compiled again.
"""

import hashlib
import json
import os
import sys
import tempfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any, get_args

from nssim.support.machine_code import MachineCode, target
from nssim.support.pieces import Intrinsic, Kind, Piece

_COMPILER = [f"nssim.support.{own}" for own in ("compiled", "compiler", "kernel_entry", "pieces")]
_PACKAGE = Path(__file__).parent.parent
_INSIDE_THE_PACKAGE = _PACKAGE / "__pycache__" / "kernels"


@cache
def _folder() -> Path | None:
    """The first place that can be written to."""
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    folders = [
        _INSIDE_THE_PACKAGE,
        Path(home or os.path.expanduser("~/.cache"), "nssim", "kernels"),
    ]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        folders.insert(0, Path(chosen, "nssim"))
    for folder in folders:
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


@cache
def _source_digest(module: str) -> str:
    loaded = sys.modules.get(module)
    path = loaded.__file__ if loaded else getattr(find_spec(module), "origin", None)
    return hashlib.sha256(Path(str(path)).read_bytes()).hexdigest()


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


@cache
def _used_by(function: Callable[..., Any]) -> list[Any]:
    """The globals, attributes of nssim's modules and argument types that a function mentions."""
    names = list(_names(function.__code__))
    used = [function.__globals__[name] for name in names if name in function.__globals__]
    for module in [own for own in used if isinstance(own, ModuleType)]:
        if module.__name__.startswith("nssim."):
            used += [getattr(module, name) for name in names if hasattr(module, name)]
    types = list(function.__annotations__.values())
    return used + types + [part for own in types for part in get_args(own)]


def ingredients(kernel: Callable[..., Any]) -> set[str]:
    """Digests of the modules that a kernel's code comes from, and the constants that it freezes."""
    found = {_source_digest(module) for module in (*_COMPILER, kernel.__module__)}
    pending, seen = [kernel], {kernel}
    while pending:
        for used in _used_by(pending.pop()):
            plain = used.function if isinstance(used, Piece) else used
            module = str(getattr(plain, "__module__", ""))
            if isinstance(used, int | float | tuple):
                found.add(repr(used))
            elif isinstance(used, Intrinsic):
                found |= {repr(used), _source_digest(used.module)}
            elif module.partition(".")[0] in ("nssim", kernel.__module__.partition(".")[0]):
                found.add(_source_digest(module))
                if isinstance(plain, FunctionType) and plain not in seen:
                    seen.add(plain)
                    pending.append(plain)
    return found


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4)


class KernelCache:
    """The files of one kernel: a checksum, a line that lists the imports, and the object file."""

    def __init__(self, kernel: Callable[..., Any]) -> None:
        self._kernel = kernel
        self._name = f"{kernel.__module__}.{kernel.__name__}"

    @cached_property
    def _version(self) -> str:
        return _digest(sorted(ingredients(self._kernel)))

    def name_of(self, kinds: Kind) -> str:
        """Of the file, and of the entry in it."""
        return f"{self._name}-{self._version}-{_digest(kinds, target())}"

    def read(self, kinds: Kind) -> MachineCode | None:
        name = self.name_of(kinds)
        if folder := _folder():
            with suppress(OSError):
                saved = (folder / name).read_bytes()
                if saved[4:] and saved[:4] == _checksum(saved[4:]):
                    imports, _, data = saved[4:].partition(b"\n")
                    return MachineCode(name, json.loads(imports), data)
        return None

    def write(self, code: MachineCode) -> None:
        folder = _folder()
        if folder is None:
            return
        saved = json.dumps(code.imports).encode() + b"\n" + code.data
        draft = folder / f"{code.entry}.{os.getpid()}"
        try:
            if folder == _INSIDE_THE_PACKAGE:  # Other installations may share any other folder.
                self._remove_other_versions(folder)
            draft.write_bytes(_checksum(saved) + saved)
            draft.replace(folder / code.entry)
        except OSError:  # A full disk only costs time.
            with suppress(OSError):
                draft.unlink()

    def _remove_other_versions(self, folder: Path) -> None:
        for path in folder.glob(f"{self._name}-*"):
            if not path.name.startswith(f"{self._name}-{self._version}-"):
                path.unlink(missing_ok=True)
