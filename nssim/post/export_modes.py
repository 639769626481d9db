"""A run's modes as VTU files for ParaView, and their rates as CSV."""

from collections.abc import Iterator
from pathlib import Path

import numpy as np

from nssim.mesh.formats import vtu
from nssim.post.export import Arrays, ExportSource
from nssim.post.modes import MODE_PARTS, ModeResult, modes_if_any
from nssim.post.result import Result
from nssim.store.files import publish

_RATES = ("growth_rate", "angular_frequency")
_COLUMNS = ("mode", *_RATES, "residual", "hidden_share")


def export_modes(
    result: Result, folder: Path, subdivide: int | None = None, revolve: int | None = None
) -> Iterator[Path]:
    """Write a run's modes, if it has any, into `folder` and yield the paths, the table last."""
    modes = modes_if_any(result)
    if modes is None:
        return
    for number in modes["mode"].values.tolist():
        mode = ModeResult(result, modes, number)
        source = ExportSource(mode, subdivide, revolve)
        at_points: Arrays = {}
        at_cells: Arrays = dict(source.labels)
        for index, ending in zip(range(mode.fields.sizes["time"]), MODE_PARTS, strict=False):
            points, cells = source.values(index)
            at_points |= {f"{name}_{ending}": values for name, values in points.items()}
            at_cells |= {f"{name}_{ending}": values for name, values in cells.items()}
        rates = {name: np.array([modes[name].sel(mode=number).item()]) for name in _RATES}
        content = vtu.encode(source.grid, rates, at_points, at_cells)
        yield publish(folder / f"mode_{number}.vtu", [content])
    rows = zip(*(modes[name].values.tolist() for name in _COLUMNS), strict=True)
    lines = [",".join(map(str, row)) + "\n" for row in (_COLUMNS, *rows)]
    yield publish(folder / "modes.csv", ["".join(lines).encode()])
