"""The history and the walls as CSV files, in which a user's names stay text."""

import re
import unicodedata
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from nssim.post.stored import StoredRun
from nssim.post.walls import Walls, off_axis
from nssim.store.files import publish

_LONGEST_STEM = 120
"""Bytes of a name that a file's name keeps. File systems allow 255 in all."""


def _text_cell(text: str) -> str:
    """Quote and escape text for a CSV cell.

    A leading apostrophe keeps a spreadsheet from reading a formula, a number or a date.

    A formula after a semicolon gets one too, since many locales split cells there.
    """
    if not re.match(r"[^\W\d]", text):
        text = f"'{text}"
    text = re.sub(r'([;\t\r\n])(?=[\s"]*[=+\-@])', r"\1'", text)
    return '"{}"'.format(text.replace('"', '""')) if re.search(r'[,;"\t\r\n]', text) else text


def _write_csv(path: Path, columns: Mapping[str, Any]) -> Path:
    """Write UTF-8, with the byte order mark that Excel needs unless the text is all ASCII."""
    cells = [
        map(repr, values.tolist()) if isinstance(values, np.ndarray) else map(_text_cell, values)
        for values in columns.values()
    ]
    rows = [map(_text_cell, columns), *zip(*cells, strict=True)]
    text = "".join(f"{','.join(row)}\n" for row in rows)
    return publish(path, [text.encode("ascii" if text.isascii() else "utf-8-sig")])


def file_stems(names: Iterable[str]) -> dict[str, str]:
    """For each name, a part of a file's name that is safe, and distinct in any letter case."""
    plain = {}
    for name in names:
        safe = re.sub(r"[^\w\-]", "_", unicodedata.normalize("NFC", name))
        plain[name] = safe.encode()[:_LONGEST_STEM].decode(errors="ignore")
    stems = {}
    taken = set()
    for name in sorted(plain, key=lambda name: plain[name] != name):  # Safe ones keep theirs.
        stem = plain[name]
        number = 1
        while stem.casefold() in taken:
            number += 1
            stem = f"{plain[name]}_{number}"
        taken.add(stem.casefold())
        stems[name] = stem
    return stems


def write_history(history: xarray.Dataset, folder: Path) -> Path:
    """Write history.csv, with a row for each record and a numbered column for each probe."""
    columns = {"time": history["time"].values}
    for name, variable in history.data_vars.items():
        if variable.dims == ("time",):
            columns[str(name)] = variable.values
        elif variable.dims == ("time", "probe"):
            columns |= {f"{name}_{probe}": values for probe, values in enumerate(variable.values.T)}
    return _write_csv(folder / "history.csv", columns)


def write_walls(result: StoredRun, index: int, folder: Path) -> Iterator[Path]:
    """Write a file for each named boundary at a snapshot, and a table of those files' names."""
    mesh, axis = result._mesh, result._case.axis
    walled = {name: off_axis(mesh, axis, edges) for name, edges in mesh.boundaries.items()}
    boundaries = {name: edges for name, edges in walled.items() if len(edges)}
    if not boundaries:
        return
    walls = Walls(result, index)
    stems = file_stems(boundaries)
    files = [f"wall_{stems[name]}.csv" for name in boundaries]
    for file, edges in zip(files, boundaries.values(), strict=True):
        wall = walls.along(edges)
        names = ["s", *(str(name) for name in wall if wall[name].dims == ("s",)), "piece"]
        yield _write_csv(folder / file, {name: wall[name].values for name in names})
    yield _write_csv(folder / "boundaries.csv", {"boundary": list(boundaries), "file": files})
