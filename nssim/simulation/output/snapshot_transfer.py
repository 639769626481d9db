"""Moving the snapshots of fields.nc to a refined mesh, on which their polynomials are the same."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from nssim.mesh.formats.ugrid import mesh_from_variables
from nssim.store import netcdf
from nssim.store.streams import Record, stored_records
from nssim.support.arrays import Floats, Ints
from nssim.vem.space import CellGeometry, Space
from nssim.vem.stream import flux_per_psi
from nssim.vem.transfer import PolynomialTransfer


def _stored_cells(path: Path, header: netcdf.Header, like: Space) -> CellGeometry:
    with path.open("rb") as file:
        mesh = mesh_from_variables(header.fixed_variables(file.read(header.record_start)))
    return CellGeometry(mesh, like.order, like.axis, like.align_thin)


class RecordTransfer:
    """Moves a record to a finer mesh, going by the dimensions and the suffix of each variable.

    Args:
        dimensions: for each variable, its dimensions after the time.
        nodes: for each vertex of the source, its number in the target.
    """

    def __init__(
        self, dimensions: dict[str, tuple[str, ...]], transfer: PolynomialTransfer, nodes: Ints
    ) -> None:
        self._transfer = transfer
        self._source = transfer.source
        self._target = transfer.target
        self._dimensions = dimensions
        self._nodes = nodes

    def __call__(self, stored: Any) -> Record:
        record = {name: np.asarray(stored[name], float) for name in self._dimensions}
        moved: dict[str, Any] = {}
        for name, dimensions in self._dimensions.items():
            if name.endswith("_coefficients") and dimensions[:1] == ("face",):
                moved[name] = self._transfer.polynomials(record[name])
        nodal = {
            name: self._continuous(name, record, moved)
            for name, dimensions in self._dimensions.items()
            if dimensions == ("node",) and f"{name}_edge" in record
        }
        fluxes = self._target.edge_fluxes(np.column_stack([nodal["u"], nodal["v"]]).ravel())
        fluxes /= flux_per_psi(self._target.axis)
        moved["stream_function"] = self._stream_function(record["stream_function"], fluxes)
        for name, dimensions in self._dimensions.items():
            if name not in moved:
                moved[name] = self._other(name, dimensions, record[name], moved)
        return moved

    def _continuous(self, name: str, record: Record, moved: dict[str, Any]) -> Floats:
        """Move a field that has values on the edges too, and return its values at all nodes."""
        old = np.concatenate([record[name], record[f"{name}_edge"].ravel()])
        traces = old[self._source.edge_nodes][..., None]
        nodal = self._transfer.nodal(traces, moved[f"{name}_coefficients"][..., None])[:, 0]
        mesh = self._target.mesh
        nodal[self._nodes] = record[name]
        moved[name] = nodal[: len(mesh.points)]
        moved[f"{name}_edge"] = nodal[len(mesh.points) :].reshape(len(mesh.edges), -1)
        return nodal

    def _stream_function(self, old: Floats, fluxes: Floats) -> Floats:
        """Old nodes keep their values. A new one adds the flux from a neighbour that has one."""
        start, end = self._target.mesh.edges.T
        values = np.full(len(self._target.mesh.points), np.nan)
        values[self._nodes] = old
        known = np.isin(np.arange(len(values)), self._nodes)
        while not known.all():
            forward = known[start] & ~known[end]
            backward = known[end] & ~known[start]
            values[end[forward]] = values[start[forward]] + fluxes[forward]
            values[start[backward]] = values[end[backward]] - fluxes[backward]
            known[end[forward]] = known[start[backward]] = True
        return values

    def _between_nodes(self, old: Floats) -> Floats:
        """Move values that only the vertices have. A new vertex takes its neighbours' mean."""
        start, end = np.concatenate([self._target.mesh.edges, self._target.mesh.edges[:, ::-1]]).T
        count = len(self._target.mesh.points)
        values = np.zeros(count)
        values[self._nodes] = old
        known = np.isin(np.arange(count), self._nodes)
        while not known.all():
            used = known[start] & ~known[end]
            neighbours = np.bincount(end[used], minlength=count)
            values += np.bincount(end[used], values[start[used]], count) / np.maximum(neighbours, 1)
            known |= neighbours > 0
        return values

    def _other(self, name: str, dimensions: tuple[str, ...], old: Floats, moved: Record) -> Floats:
        parents: Ints = self._transfer.parents
        if dimensions == ("node",):
            return self._between_nodes(old)
        if dimensions == ("face",) and f"{name}_coefficients" in moved:
            coefficients = moved[f"{name}_coefficients"]
            return np.vecdot(coefficients, self._target.cells.moments[:, : coefficients.shape[1]])
        if name == "error_indicator":
            return old[parents] * np.sqrt(self._target.volumes / self._source.volumes[parents])
        if dimensions == ("face",):
            return old[parents]
        if dimensions[:1] == ("wall_edge",):
            values = np.zeros((len(self._source.mesh.edges), old.shape[1], 1))
            values[self._source.mesh.boundary_edges, :, 0] = old
            return self._transfer.along_old_edges(values, self._target.mesh.boundary_edges)[..., 0]
        return old


def transferred_records(path: Path, count: int, target: Space, parents: Ints) -> Iterator[Record]:
    """The first records of fields.nc, on a space whose cells lie in the file's `parents`."""
    with path.open("rb") as file:
        header = netcdf.read_header(file)
    entries = header.entries.items()
    dimensions = {name: entry.dimensions[1:] for name, entry in entries if entry.along_time}
    records = (record for chunk in stored_records(path, count) for record in chunk)
    if parents[-1] + 1 == target.mesh.cells:
        return ({name: record[name] for name in dimensions} for record in records)
    source = _stored_cells(path, header, target)
    nodes = np.arange(len(source.mesh.points))
    return map(
        RecordTransfer(dimensions, PolynomialTransfer(source, target, parents), nodes), records
    )
