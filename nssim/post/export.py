"""A run as VTU files with a PVD index for ParaView, and its history as CSV."""

import csv
import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import xarray

from nssim.mesh.formats import vtu
from nssim.mesh.formats.vtk_cells import POLYGON, QUAD, Grid
from nssim.mesh.strips import Strips, curved_strips, straight_strips
from nssim.post.result import Result
from nssim.store.files import publish
from nssim.support.arrays import Floats, Ints, offsets_of
from nssim.support.interval import lagrange
from nssim.vem.polynomials import evaluate, local_coordinates

_SEGMENTS = 8
"""A curved edge is drawn as this many straight ones, which come within 2 % of its bulge."""

Arrays = dict[str, Floats]


def _in_space(x: Floats, y: Floats) -> Floats:
    return np.column_stack([x, y, np.zeros(len(x))])


class _Cells:
    """The mesh's own polygons, with the values of fields.nc. Points along curves come last."""

    def __init__(self, result: Result) -> None:
        self._result = result
        mesh = result._locator.mesh
        self._curved = mesh.curved_edges
        self._fractions = np.arange(1, _SEGMENTS) / _SEGMENTS
        added = mesh.points_on(self._curved, self._fractions).reshape(-1, 2)
        points = np.concatenate([mesh.points, added])

        rows = mesh.curve_of[mesh.corner_edge]
        starts = offsets_of(np.where(rows >= 0, _SEGMENTS, 1))
        vertices = np.repeat(mesh.vertices, np.diff(starts))
        corners = np.flatnonzero(rows >= 0)
        along = np.arange(len(mesh.points), len(points)).reshape(-1, _SEGMENTS - 1)[rows[corners]]
        forward = mesh.edge_corner[mesh.corner_edge[corners]] == corners
        places = starts[corners, None] + np.arange(1, _SEGMENTS)
        vertices[places] = np.where(forward[:, None], along, along[:, ::-1])
        sizes = np.diff(starts[mesh.offsets])
        self.grid = Grid(_in_space(*points.T), np.full(mesh.cells, POLYGON), sizes, vertices)

    def values(self, index: int) -> tuple[Arrays, Arrays]:
        """Those at the points, and those of the cells."""
        fields = self._result.fields
        at_points = {name: fields[name][index].values for name in ("u", "v", "stream_function")}
        if len(self._curved):
            flow = self._result._flow(index)
            u, v = np.moveaxis(flow.velocity.traces, 2, 0)
            traces = {"u": u, "v": v, **flow.traces}
            for name, values in at_points.items():
                weights = lagrange(traces[name].shape[1] - 1, self._fractions)
                at_points[name] = np.append(values, traces[name][self._curved] @ weights.T)
        return at_points, {name: fields[name][index].values for name in ("p", "vorticity")}


def _lattices(strips: Strips, along: int, across: int) -> tuple[Ints, Floats, Ints]:
    """Strips as quadrangles: each point's cell, its offset from the centroid, and (n, 4) points."""
    offsets = strips.points(np.arange(along + 1) / along, np.arange(across + 1) / across)
    offsets = offsets.swapaxes(1, 2).reshape(-1, 2)
    index = np.arange(len(offsets)).reshape(-1, across + 1, along + 1)
    corners = [index[:, :-1, :-1], index[:, :-1, 1:], index[:, 1:, 1:], index[:, 1:, :-1]]
    cells = strips.cells.repeat((along + 1) * (across + 1))
    return cells, offsets, np.stack(corners, axis=-1).reshape(-1, 4)


class _Pieces:
    """Each strip of each cell as `count` x `count` quadrangles, with the polynomials' values."""

    def __init__(self, result: Result, count: int) -> None:
        self._result = result
        mesh = result._locator.mesh
        cells, offsets, quads = _lattices(straight_strips(mesh), count, count)
        more = _lattices(curved_strips(mesh), max(count, _SEGMENTS), count)
        quads = np.concatenate([quads, len(cells) + more[2]])
        cells = np.concatenate([cells, more[0]])
        offsets = np.concatenate([offsets, more[1]])
        points = _in_space(*(mesh.centroids[cells] + offsets).T)
        self.grid = Grid(points, np.full(len(quads), QUAD), np.full(len(quads), 4), quads.ravel())
        self._owners = cells[quads[:, 0]]
        self._places = (cells, *local_coordinates(result._locator.frames[cells], *offsets.T))

    def values(self, index: int) -> tuple[Arrays, Arrays]:
        """Those at the points, and those of the quadrangles."""
        flow = self._result._flow(index)
        u, v = np.moveaxis(flow.velocity.polynomials, 2, 0)
        fields = {"u": u, "v": v, **flow.scalars}
        at_points = {name: evaluate(field, *self._places) for name, field in fields.items()}
        return at_points, {"cell": self._owners}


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
    text = "".join([head, *entries, "</Collection>\n</VTKFile>\n"])
    yield publish(folder / "fields.pvd", [text.encode()])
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
