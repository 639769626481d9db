"""Digests of all that decides a kernel's machine code.

The files on disk may be upgraded under a process that lives on, such as a notebook's. So a kernel
and its helpers are described by the code that is in memory. What is imported only to compile is
described by its files, which are noted early and checked again before a kernel is stored.
"""

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from nssim.support.jit.kernel_parts import Intrinsic, Subroutine

_COMPILER = ("compiled", "compiler", "kernel_entry", "kernel_parts", "plain_numba")
_HARMLESS_SETTINGS = {
    "NUMBA_CACHE_DIR",
    "NUMBA_DEBUG_CACHE",
    "NUMBA_DISABLE_JIT",
    "NUMBA_NUM_THREADS",
    "NUMBA_THREADING_LAYER",
    "NUMBA_THREADING_LAYER_PRIORITY",
}


def digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def _file_digest(path: Path) -> str:
    with suppress(OSError):
        return hashlib.sha256(path.read_bytes()).hexdigest()
    return ""


def _source_of(module: str) -> Path:
    return Path(str(getattr(find_spec(module), "origin", None)))


def _numba_settings() -> str:
    """A digest of Numba's settings, in the environment and in the working directory's file."""
    chosen = [
        (name, value)
        for name, value in sorted(os.environ.items())
        if name.startswith("NUMBA_") and name not in _HARMLESS_SETTINGS
    ]
    return digest(chosen, _file_digest(Path(".numba_config.yaml")))


class Toolchain:
    """Digests of the compiling tools: Numba and its settings, our compiler, and intrinsics."""

    def __init__(self) -> None:
        compiler = [Path(__file__).with_name(f"{name}.py") for name in _COMPILER]
        numba_version = _source_of("numba").with_name("_version.py")
        self._files = {path: _file_digest(path) for path in (*compiler, numba_version)}
        self._compiler_digest = digest(*self._files.values())
        self._intrinsics: dict[str, str] = {}
        self._settings: str | None = None
        self._has_changed = False

    def compiler(self) -> str:
        return self._compiler_digest

    def settings(self) -> str:
        """The digest of Numba's settings, as they were at the first kernel."""
        self._settings = self._settings or _numba_settings()
        return self._settings

    def intrinsics(self, module: str) -> str:
        """The digest of a module of intrinsics, as it was when first asked for."""
        if module not in self._intrinsics:
            path = _source_of(module)
            self._intrinsics[module] = self._files[path] = _file_digest(path)
        return self._intrinsics[module]

    def has_changed(self) -> bool:
        """Whether this process may compile with something else than the digests describe."""
        self._has_changed |= _numba_settings() != self.settings()
        self._has_changed |= any(_file_digest(path) != old for path, old in self._files.items())
        return self._has_changed


TOOLCHAIN = Toolchain()


def names_in(code: CodeType) -> Iterator[str]:
    """The names of the globals and attributes that some code mentions."""
    yield from code.co_names
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from names_in(constant)


def _describe(value: Any, names: list[str]) -> object:
    """Describe a value as far as compiled code depends on it: a module by attributes `names`."""
    match value:
        case Subroutine():
            return value.inline, fingerprint(value.function)
        case Intrinsic():
            return value, TOOLCHAIN.intrinsics(value.module)
        case CodeType():
            arguments = value.co_argcount, value.co_varnames, value.co_freevars
            return value.co_code, value.co_names, arguments, _describe(value.co_consts, names)
        case ModuleType() if not is_library(value):
            members = {name: vars(value)[name] for name in names if name in vars(value)}
            rest = [name for name in names if not isinstance(members.get(name), ModuleType)]
            return [(name, _describe(member, rest)) for name, member in members.items()]
        case ModuleType():
            return value.__name__
        case FunctionType():
            return value.__module__, value.__qualname__, _describe(value.__code__, names)
        case type():
            return value, getattr(value, "_fields", ()), getattr(value, "_field_defaults", ())
        case tuple():
            return type(value), [_describe(item, names) for item in value]
        case frozenset():
            return sorted(map(repr, value))
        case np.ndarray():
            return value.dtype, value.shape, value.tobytes()
    return repr(value)


def is_library(module: ModuleType) -> bool:
    """Whether Numba has its own code for the module's functions."""
    return module.__name__.partition(".")[0] in ("cmath", "math", "numba", "numpy", "operator")


@cache
def fingerprint(function: Callable[..., Any]) -> str:
    """A digest of a function's code, the constants that compiling freezes, and all it calls."""
    names = list(dict.fromkeys(names_in(function.__code__)))
    used = {name: function.__globals__[name] for name in names if name in function.__globals__}
    enclosed = tuple(cell.cell_contents for cell in function.__closure__ or ())
    parts = (function.__code__, function.__defaults__, enclosed, tuple(used.items()))
    return digest(_describe(parts, names))


def describe_kinds(kinds: tuple[Any, ...]) -> object:
    """The kinds of a kernel's arguments, with the order of each named tuple's fields."""
    return _describe(kinds, [])
