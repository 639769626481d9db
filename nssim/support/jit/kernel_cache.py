"""Compiled kernels on disk.

Each file is named by the code that went into it, the compiler, the processor and the kinds of the
arguments. One that is damaged is compiled again.
"""

import json
import os
import tempfile
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from pathlib import Path
from typing import Any

from nssim.support.jit.fingerprints import TOOLCHAIN, describe_kinds, digest, fingerprint
from nssim.support.jit.kernel_parts import Kind
from nssim.support.jit.machine_code import MachineCode, target

_PACKAGE = Path(__file__).parents[2]
_INSIDE_THE_PACKAGE = _PACKAGE / "__pycache__" / "kernels"


@cache
def _folders() -> list[Path]:
    """The places where kernels are looked for."""
    home = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
    folders = [
        _INSIDE_THE_PACKAGE,
        Path(home or os.path.expanduser("~/.cache"), "nssim", "kernels"),
    ]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        folders.insert(0, Path(chosen, "nssim"))
    return folders


@cache
def _writable_folder() -> Path | None:
    """The first of `_folders` that can be written to."""
    for folder in _folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _checksum(data: bytes) -> bytes:
    return zlib.crc32(data).to_bytes(4)


class KernelCache:
    """The files of one kernel: a checksum, a line that lists the imports, and the object file."""

    def __init__(self, kernel: Callable[..., Any], *, regroup: bool) -> None:
        self._kernel = kernel
        self._regroup = regroup
        self._name = f"{kernel.__module__}.{kernel.__name__}"

    @cached_property
    def _fingerprint(self) -> str:
        return fingerprint(self._kernel)

    @cached_property
    def _version(self) -> str:
        return digest(self._fingerprint, self._regroup, TOOLCHAIN.compiler())

    def is_current(self) -> bool:
        """Whether the names still describe what this process would compile."""
        fingerprint.cache_clear()  # A module may have been reloaded, or a constant changed.
        return self._fingerprint == fingerprint(self._kernel) and not TOOLCHAIN.has_changed()

    def name_of(self, kinds: Kind) -> str:
        """The name of the file, and of the entry in it."""
        variant = digest(describe_kinds(kinds), target(), TOOLCHAIN.settings())
        return f"{self._name}-{self._version}-{variant}"

    def read(self, kinds: Kind) -> MachineCode | None:
        name = self.name_of(kinds)
        for folder in _folders():
            with suppress(OSError):
                saved = (folder / name).read_bytes()
                if saved[4:] and saved[:4] == _checksum(saved[4:]):
                    imports, _, data = saved[4:].partition(b"\n")
                    return MachineCode(name, json.loads(imports), data)
        return None

    def write(self, code: MachineCode) -> None:
        folder = _writable_folder()
        if folder is None or not self.is_current():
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
