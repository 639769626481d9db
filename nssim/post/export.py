"""A run as VTU files with a PVD index for ParaView, and its history and walls as CSV."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from nssim.mesh.formats import vtu
from nssim.mesh.formats.vtk_cells import POLYGON, QUAD, Grid
from nssim.mesh.strips import Strips, curved_strips, straight_strips
from nssim.physics.state import SWIRL
from nssim.post.flow import interpolate_from_vertices
from nssim.post.materials import REGION, SHEAR_RATE, VISCOSITY
from nssim.post.result import Result
from nssim.post.solid_of_revolution import RevolvedGrid, vectors_in_3d
from nssim.post.spreadsheets import write_history, write_walls
from nssim.store.files import publish
from nssim.support.arrays import Floats, Ints, offsets_of
from nssim.support.errors import InputError
from nssim.support.numerics.interval import lagrange
from nssim.vem.polynomials import evaluate, local_coordinates

_SEGMENTS = 8
"""A curved edge is drawn as this many straight ones, which come within 2 % of its bulge."""

Arrays = dict[str, Floats]


def _with_zero_z(x: Floats, y: Floats) -> Floats:
    return np.column_stack([x, y, np.zeros(len(x))])


def _region_array(result: Result, cells: Ints) -> dict[str, Any]:
    return {} if result._regions is None else {REGION: result._regions[cells]}


class _PolygonGrid:
    """The mesh's polygons as a VTK grid, with the values of fields.nc.

    The points that are added along curved edges come last.

    Attributes:
        labels: integer arrays on the polygons, which are the same at all times.
    """

    def __init__(self, result: Result) -> None:
        self._result = result
        mesh = result._mesh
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
        self.grid = Grid(_with_zero_z(*points.T), np.full(mesh.cells, POLYGON), sizes, vertices)
        self.labels = _region_array(result, np.arange(mesh.cells))

    def values(self, index: int) -> tuple[Arrays, Arrays]:
        """The arrays at the points and on the cells, for the snapshot `index`."""
        result = self._result
        places = dict.fromkeys(("u", "v", "stream_function", *result._scalars), "node")
        places |= {"p": "face", "vorticity": "face"} | result._node_or_face_fields
        if result._viscosity_varies:
            places |= {VISCOSITY: "face", SHEAR_RATE: "face"}
        stored = {name: result.fields[name][index].values for name in places}
        at_points = {name: stored[name] for name in places if places[name] == "node"}
        if len(self._curved):
            flow = result._snapshot_flow(index)
            u, v = np.moveaxis(flow.velocity.traces, 2, 0)
            traces = {"u": u, "v": v, **flow.traces}
            for name, values in at_points.items():
                on_curves = traces.get(name, values[result._mesh.edges])[self._curved]
                weights = lagrange(on_curves.shape[1] - 1, self._fractions)
                at_points[name] = np.append(values, on_curves @ weights.T)
        return at_points, {name: stored[name] for name in places if places[name] == "face"}


def _strip_quadrangles(strips: Strips, along: int, across: int) -> tuple[Ints, Floats, Ints]:
    """Strips as quadrangles: each point's cell, its offset from the centroid, and (n, 4) points."""
    offsets = strips.points(np.arange(along + 1) / along, np.arange(across + 1) / across)
    offsets = offsets.swapaxes(1, 2).reshape(-1, 2)
    index = np.arange(len(offsets)).reshape(-1, across + 1, along + 1)
    corners = [index[:, :-1, :-1], index[:, :-1, 1:], index[:, 1:, 1:], index[:, 1:, :-1]]
    cells = strips.cells.repeat((along + 1) * (across + 1))
    return cells, offsets, np.stack(corners, axis=-1).reshape(-1, 4)


class _SubdividedGrid:
    """Each strip of each cell as `count` x `count` quadrangles, with the polynomials' values.

    Attributes:
        labels: integer arrays on the quadrangles, which are the same at all times.
    """

    def __init__(self, result: Result, count: int) -> None:
        self._result = result
        mesh = result._mesh
        cells, offsets, quads = _strip_quadrangles(straight_strips(mesh), count, count)
        curved = _strip_quadrangles(curved_strips(mesh), max(count, _SEGMENTS), count)
        quads = np.concatenate([quads, len(cells) + curved[2]])
        cells = np.concatenate([cells, curved[0]])
        offsets = np.concatenate([offsets, curved[1]])
        self._points = mesh.centroids[cells] + offsets
        points = _with_zero_z(*self._points.T)
        self.grid = Grid(points, np.full(len(quads), QUAD), np.full(len(quads), 4), quads.ravel())
        self._owners = cells[quads[:, 0]]
        self.labels = {"cell": self._owners} | _region_array(result, self._owners)
        self._places = (cells, *local_coordinates(result._frames[cells], *offsets.T))

    def values(self, index: int) -> tuple[Arrays, Arrays]:
        """The arrays at the points and on the quadrangles, for the snapshot `index`."""
        flow = self._result._snapshot_flow(index)
        u, v = np.moveaxis(flow.velocity.polynomials, 2, 0)
        fields = {"u": u, "v": v, **flow.scalars}
        at_points = {name: evaluate(field, *self._places) for name, field in fields.items()}
        at_points |= flow.rheology.at(*self._places) if flow.rheology else {}
        at_cells: Arrays = {}
        for name, place in self._result._node_or_face_fields.items():
            values = self._result.fields[name][index].values
            if place == "face":
                at_cells[name] = values[self._owners]
            else:
                mesh = self._result._mesh
                at_points[name] = interpolate_from_vertices(
                    mesh, values, self._places[0], self._points
                )
        return at_points, at_cells


class ExportSource:
    """The grid and the arrays of a run's VTU files. The arguments are as for `export_run`."""

    def __init__(self, result: Result, subdivide: int | None, revolve: int | None) -> None:
        self._axis = result._case.axis
        if revolve and not self._axis:
            raise InputError(
                f"--revolve: {result.path} is a plane flow, without mesh.axis. Leave it out."
            )
        self._has_swirl = result._has_swirl
        self._section = _SubdividedGrid(result, subdivide) if subdivide else _PolygonGrid(result)
        self._body = RevolvedGrid(self._section.grid, self._axis, revolve) if revolve else None
        self.grid = (self._body or self._section).grid
        self.labels = self._on_exported_cells(self._section.labels)

    def _on_exported_cells(self, arrays: Arrays) -> Arrays:
        body = self._body
        return {name: values[body.cells] for name, values in arrays.items()} if body else arrays

    def values(self, index: int) -> tuple[Arrays, Arrays]:
        """The arrays at the points, with the velocity as a vector, and those on the cells."""
        at_points, at_cells = self._section.values(index)
        if self._body:
            at_points = {name: values[self._body.points] for name, values in at_points.items()}
        u, v = at_points["u"], at_points["v"]
        velocity = _with_zero_z(u, v)
        if self._axis:
            swirl = np.nan_to_num(at_points[SWIRL]) if self._has_swirl else 0.0  # As in a solid.
            velocity = vectors_in_3d(
                self._axis, u, v, swirl, self._body.angles if self._body else 0.0
            )
        return {"velocity": velocity, **at_points}, self._on_exported_cells(at_cells)


def export_run(
    result: Result, folder: Path, subdivide: int | None = None, revolve: int | None = None
) -> Iterator[Path]:
    """Write a run's files into `folder` and yield their paths, the index and the history last.

    Args:
        subdivide: cut each strip of each cell into so many pieces along each side.
        revolve: turn a half section about its axis, in so many sectors.
    """
    last = result._snapshot_index(None)
    source = ExportSource(result, subdivide, revolve)
    entries = []
    for index, time in enumerate(result.fields["time"].values.tolist()):
        at_points, at_cells = source.values(index)
        at_cells = source.labels | at_cells
        content = vtu.encode(source.grid, {"TimeValue": np.array([time])}, at_points, at_cells)
        yield (path := publish(folder / f"fields_{index:05d}.vtu", [content]))
        entries.append(f'<DataSet timestep="{time!r}" part="0" file="{path.name}"/>\n')
    yield from write_walls(result, last, folder)
    head = '<?xml version="1.0"?>\n<VTKFile type="Collection" version="0.1">\n<Collection>\n'
    text = "".join([head, *entries, "</Collection>\n</VTKFile>\n"])
    yield publish(folder / "fields.pvd", [text.encode()])
    yield write_history(result.history, folder)
