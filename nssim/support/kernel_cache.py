"""Compiled kernels on disk.

Numba's own cache misses a change in a function that a kernel calls, and fails on a damaged file.
This one names each entry by the sources that went into it, and compiles again what it cannot read.
"""

import hashlib
import inspect
import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any, get_args

import numba
from numba.core.caching import IndexDataCacheFile, NullCache
from numba.core.compiler import CompileResult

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
    if chosen := numba.config.CACHE_DIR:  # type: ignore[attr-defined]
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
    return _digest(Path(inspect.getfile(sys.modules[module])).read_bytes())


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _names(constant)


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
    found = {_source_digest("nssim.support.compiled"), _source_digest(kernel.__module__)}
    pending, seen = [kernel], {kernel}
    while pending:
        for used in _used_by(pending.pop()):
            plain = getattr(used, "py_func", used)
            module = str(getattr(plain, "__module__", ""))
            if isinstance(used, int | float | tuple):
                found.add(repr(used))
            elif module.partition(".")[0] in ("nssim", kernel.__module__.partition(".")[0]):
                found.add(_source_digest(module))
                if inspect.isfunction(plain) and plain not in seen:
                    seen.add(plain)
                    pending.append(plain)
    return found


class KernelCache(NullCache):
    """Takes the place of a dispatcher's cache.

    Each signature has files of its own, so that processes which compile at once cannot mix them up.
    """

    def __init__(self, kernel: Callable[..., Any]) -> None:
        self._kernel = kernel
        self._name = f"{kernel.__module__}.{kernel.__name__}"

    @cached_property
    def _version(self) -> str:
        return _digest(sorted(ingredients(self._kernel)), sys.version, numba.__version__)

    def _entry(self, signature: Any, codegen: Any) -> tuple[str, Any]:
        """The stem of the files of one signature on this processor, and Numba's key for it."""
        key = (signature, codegen.magic_tuple())
        return f"{self._name}-{self._version}-{_digest(key)}", key

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        if folder := _folder():
            stem, key = self._entry(sig, target_context.codegen())
            with suppress(Exception):  # Unpickling a damaged file can raise anything.
                saved = IndexDataCacheFile(str(folder), stem, 0).load(key)
                return saved and CompileResult._rebuild(target_context, *saved)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        folder = _folder()
        if folder is None or cres.library.has_dynamic_globals:
            return
        stem, key = self._entry(sig, cres.codegen)
        with suppress(OSError):  # A full disk only costs time.
            if (
                folder == _INSIDE_THE_PACKAGE
            ):  # Elsewhere, other installations may share the folder.
                self._remove_other_versions(folder)
            files = IndexDataCacheFile(str(folder), stem, 0)
            files.flush()
            files.save(key, cres._reduce())

    def _remove_other_versions(self, folder: Path) -> None:
        for path in folder.glob(f"{self._name}-*"):
            if not path.name.startswith(f"{self._name}-{self._version}-"):
                path.unlink()
