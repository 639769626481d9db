"""A run as VTU files with a PVD index for ParaView, and its history as CSV."""

import csv
import io
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray

from nssim.mesh.formats import vtu
from nssim.mesh.formats.vtk_cells import POLYGON, QUAD, Grid
from nssim.mesh.patches import patches
from nssim.post.result import Result
from nssim.store.files import publish
from nssim.vem.polynomials import evaluate, local_coordinates


def _in_space(x: Any, y: Any) -> Any:
    return np.column_stack([x, y, np.zeros(len(x))])


class _Cells:
    """The mesh's own polygons, with the values of fields.nc."""

    def __init__(self, result: Result) -> None:
        self._fields, mesh = result.fields, result._mesh
        self.grid = Grid(
            _in_space(*mesh.points.T), np.full(mesh.cells, POLYGON), mesh.sides, mesh.vertices
        )

    def values(self, index: int) -> tuple[dict[str, Any], dict[str, Any]]:
        at_points = {
            name: self._fields[name][index].values for name in ("u", "v", "stream_function")
        }
        return at_points, {name: self._fields[name][index].values for name in ("p", "vorticity")}


class _Pieces:
    """Each convex piece of each cell as `count` x `count` quadrangles, with the polynomials' values at their points."""

    def __init__(self, result: Result, count: int) -> None:
        self._result, mesh = result, result._mesh
        cells, nodes = patches(mesh)
        t, s = np.mgrid[: count + 1, : count + 1].reshape(2, -1) / count
        points = (
            np.column_stack([(1 - s) * (1 - t), s * (1 - t), s * t, (1 - s) * t])
            @ mesh.points[nodes]
        ).reshape(-1, 2)
        index = np.arange(len(points)).reshape(-1, count + 1, count + 1)
        quads = np.stack(
            [index[:, :-1, :-1], index[:, :-1, 1:], index[:, 1:, 1:], index[:, 1:, :-1]], axis=-1
        ).ravel()
        self.grid = Grid(
            _in_space(*points.T), np.full(len(quads) // 4, QUAD), np.full(len(quads) // 4, 4), quads
        )
        self._owner, cells = cells.repeat(count**2), cells.repeat(len(s))
        self._places = (
            cells,
            *local_coordinates(result._locator.frames[cells], *(points - mesh.centroids[cells]).T),
        )

    def values(self, index: int) -> tuple[dict[str, Any], dict[str, Any]]:
        flow = self._result._flow(index)
        fields = {
            "u": flow.velocity.polynomials[..., 0],
            "v": flow.velocity.polynomials[..., 1],
            **flow.scalars,
        }
        return {name: evaluate(own, *self._places) for name, own in fields.items()}, {
            "cell": self._owner
        }


def export_run(result: Result, folder: Path, subdivide: int | None = None) -> Iterator[Path]:
    """Yields each file that it has written, the index and the history last."""
    result._index(None)
    source = _Pieces(result, subdivide) if subdivide else _Cells(result)
    entries = []
    for index, time in enumerate(result.fields["time"].values.tolist()):
        at_points, at_cells = source.values(index)
        at_points = {"velocity": _in_space(at_points["u"], at_points["v"]), **at_points}
        content = vtu.encode(source.grid, {"TimeValue": np.array([time])}, at_points, at_cells)
        yield (path := publish(folder / f"fields_{index:05d}.vtu", [content]))
        entries.append(f'<DataSet timestep="{time!r}" part="0" file="{path.name}"/>\n')
    head = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n<Collection>\n'
    yield publish(
        folder / "fields.pvd", ["".join([head, *entries, "</Collection>\n</VTKFile>\n"]).encode()]
    )
    yield _write_history(result.history, folder)


def _write_history(history: xarray.Dataset, folder: Path) -> Path:
    """A row a record. A probe's columns end in its position along the `probe` dimension."""
    columns = {"time": history["time"].values}
    for name, variable in history.data_vars.items():
        if variable.dims == ("time",):
            columns[str(name)] = variable.values
        elif variable.dims == ("time", "probe"):
            columns |= {f"{name}_{probe}": values for probe, values in enumerate(variable.values.T)}
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*(values.tolist() for values in columns.values()), strict=True))
    return publish(folder / "history.csv", [text.getvalue().encode()])
