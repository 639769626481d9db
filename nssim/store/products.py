"""Tracks a run's products: the pictures and exports that are removed when it is replaced."""

import hashlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from nssim.store.files import replace

_EDITED = "edited"


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


class Products:
    """The list of the pictures and exports that nssim has written into a directory.

    The file `.products` has a line for each: its path, a tab, and its SHA-256.
    """

    def __init__(self, folder: Path) -> None:
        self._root = folder.resolve()
        self.index = folder / ".products"

    def _listed(self) -> dict[Path, str]:
        if not self.index.is_file():
            return {}
        listed = {}
        for line in self.index.read_text("utf-8", "replace").splitlines():
            name, _, digest = line.partition("\t")
            path = (self._root / name).resolve()
            if path.is_relative_to(self._root) and path.is_file():
                listed[path] = digest or self._digest_in_format_1(path)
        return listed

    def _digest_in_format_1(self, path: Path) -> str:
        """Format 1 lists no digests, so a file counts as edited if it is newer than the list."""
        untouched = path.stat().st_mtime_ns <= self.index.stat().st_mtime_ns
        return _digest(path) if untouched else _EDITED

    def record(self, paths: Iterable[Path]) -> None:
        """Add new files to the list, if they lie in the directory."""
        resolved = [path.resolve() for path in paths]
        made = {path: _digest(path) for path in resolved if path.is_relative_to(self._root)}
        if made:
            lines = [
                f"{path.relative_to(self._root).as_posix()}\t{digest}"
                for path, digest in sorted((self._listed() | made).items())
            ]
            replace(self.index, ["\n".join(lines).encode(errors="replace")])

    @contextmanager
    def removing(self, spared: Iterable[Path]) -> Iterator[None]:
        """Once the block has succeeded, delete the files that are still as nssim wrote them.

        The `spared` ones stay, and so do those that cannot be deleted.
        """
        kept = {path.resolve() for path in spared}
        unedited = []
        for path, digest in self._listed().items():
            with suppress(OSError):
                if path not in kept and _digest(path) == digest:
                    unedited.append(path)
        yield
        for path in unedited:
            with suppress(OSError):
                path.unlink()
