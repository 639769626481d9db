"""Finds the files that a case reads: meshes, shapes, tables and earlier runs."""

import os
import unicodedata
from collections.abc import Iterator
from pathlib import Path
from typing import Any


def _path_entries(tables: dict[str, Any]) -> Iterator[tuple[str, dict[str, Any], str]]:
    """The dotted key, the table and the key of every value that may be a path."""
    mesh = tables.get("mesh")
    if isinstance(mesh, dict):
        yield "mesh.file", mesh, "file"
        for kind in ("hole", "region"):
            shapes = mesh.get(kind)
            for number, shape in enumerate(shapes if isinstance(shapes, list) else [shapes], 1):
                if isinstance(shape, dict):
                    yield f"mesh.{kind}[{number}].file", shape, "file"
                    yield f"mesh.{kind}[{number}].circles", shape, "circles"
    if isinstance(tables.get("initial"), dict):
        yield "initial.from", tables["initial"], "from"
    if isinstance(data := tables.get("tables"), dict):
        for name, entry in data.items():
            if isinstance(entry, dict):
                yield f"tables.{name}", entry, "file"
            else:
                yield f"tables.{name}", data, name


def files_read(tables: dict[str, Any]) -> dict[str, Path]:
    """The files and run directories that a case names, by dotted key."""
    return {
        dotted: Path(table[key])
        for dotted, table, key in _path_entries(tables)
        if isinstance(table.get(key), str | os.PathLike)
    }


def locate_files(tables: dict[str, Any], folder: Path) -> None:
    """Make every path absolute, in place. `folder` holds the case file."""
    for _, table, key in _path_entries(tables):
        if isinstance(table.get(key), str | os.PathLike):
            table[key] = _locate(os.fspath(table[key]), folder)


def _locate(written: str, folder: Path) -> str:
    """An absolute path: beside the case file or, failing that, in the working directory."""
    spellings = [Path(os.path.expanduser(text)) for text in (written.replace("\\", "/"), written)]
    candidates = [base / spelling for base in (folder, Path()) for spelling in spellings]
    candidates += [Path(unicodedata.normalize("NFD", str(path))) for path in candidates]
    return os.path.abspath(
        next((path for path in candidates if os.path.exists(path)), candidates[0])
    )
