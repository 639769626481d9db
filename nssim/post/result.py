"""A run directory, opened for reading."""

import os
from functools import cached_property
from pathlib import Path

import numpy as np
import xarray
from numpy.typing import ArrayLike

from nssim.mesh.formats.ugrid import mesh_from_variables
from nssim.mesh.polygons import Mesh
from nssim.post.files import open_fields, read_history
from nssim.post.flow import LONG_NAMES, PiecewiseFlow, sample
from nssim.store.directory import RunDirectory, quoted
from nssim.support.errors import InputError
from nssim.support.messages import warn
from nssim.vem.sampling import Locator, PiecewiseVelocity
from nssim.vem.stream import stream_polynomials, stream_traces


class Result:
    """What a run had written when it was opened.

    Attributes:
        path: the run directory.
        fields: fields.nc, whose values are read when they are used.
        history: history.nc, in memory.
        finished: False if the run was stopped, has failed or is still going.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        directory = RunDirectory(path)
        self.path: Path = directory.path
        finished = directory.finished()
        self.fields: xarray.Dataset = open_fields(directory.fields)
        self.history: xarray.Dataset = read_history(directory.history)
        if self.history.attrs.get("run") != self.fields.attrs.get("run"):
            raise InputError(
                f"{self.path}: its fields.nc and history.nc belong to different runs. If one is "
                "just replacing the other, open it again; else move one file away."
            )
        self.finished: bool = finished
        if "converged" in self.history and not self.history["converged"].values.all():
            warn(f"{self.path} holds an iterate that did not converge, not a solution.")

    def __repr__(self) -> str:
        state = "finished" if self.finished else "unfinished"
        return f"<nssim.Result {self.path}: {state}, {self.fields.sizes['time']} snapshots>"

    def close(self) -> None:
        """Release fields.nc. It opens again when it is next used."""
        self.fields.close()

    def __enter__(self) -> "Result":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @cached_property
    def _mesh(self) -> Mesh:
        """With its curves at the order of the fields."""
        fixed = {
            str(name): (own.dims, own.values, own.attrs)
            for name, own in self.fields.variables.items()
            if "time" not in own.dims
        }
        dimensions, nodes, attributes = fixed["face_nodes"]
        fixed["face_nodes"] = dimensions, np.nan_to_num(nodes, nan=-1).astype(int), attributes
        return mesh_from_variables(fixed)  # type: ignore[arg-type]

    @cached_property
    def _locator(self) -> Locator:
        lenient = self.fields.attrs["format_version"] == 1
        return Locator(self._mesh, self.fields["face_frame"].values, lenient=lenient)

    def _index(self, time: float | None) -> int:
        times = self.fields["time"].values
        if not len(times):
            raise InputError(
                f"{self.path}: has no snapshot yet. Continue with `nssim resume {quoted(self.path)}`."
            )
        if time is None:
            return len(times) - 1
        steps = np.diff(self.history["time"].values)
        reach = steps.max(initial=0.0) * (1 + 1e-9) + 1e-9 * times[-1]
        index = int(np.abs(times - time).argmin())
        if not abs(times[index] - time) <= reach:
            raise InputError(
                f"{self.path}: has no snapshot at t = {time:g}; the nearest is at t = {times[index]:g}. "
                "Choose that, or run again with a shorter output.every."
            )
        return index

    def _flow(self, index: int) -> PiecewiseFlow:
        mesh, variables = self._mesh, self.fields.variables

        def read(*names: str) -> np.ndarray:
            return np.stack([variables[name][index].values for name in names], axis=-1)

        ends, polynomials = read("u", "v")[mesh.edges], read("u_coefficients", "v_coefficients")
        traces = np.concatenate([ends[:, :1], read("u_edge", "v_edge"), ends[:, 1:]], axis=1)
        scalars = {name: read(f"{name}_coefficients")[..., 0] for name in ("p", "vorticity")}
        at_vertices = read("stream_function")[:, 0]
        scalars["stream_function"] = stream_polynomials(
            mesh, self._locator.frames, polynomials, at_vertices
        )
        time, on_edges = (
            float(variables["time"].values[index]),
            stream_traces(mesh, traces, at_vertices),
        )
        return PiecewiseFlow(
            time, PiecewiseVelocity(traces, polynomials), scalars, {"stream_function": on_edges}
        )

    def sample(self, x: ArrayLike, y: ArrayLike, time: float | None = None) -> xarray.Dataset:
        """`u`, `v`, `p`, `vorticity` and `stream_function` at points, at full order; NaN outside the fluid.

        Args:
            x, y: numbers or arrays that broadcast together.
            time: that of a snapshot, give or take a step. The default is the last.
        """
        return sample(self._locator, self._flow(self._index(time)), x, y)

    def to_grid(self, nx: int, ny: int, time: float | None = None) -> xarray.Dataset:
        """The fields of `sample` on (time, y, x) over the bounding box, at every snapshot or only at `time`."""
        if not all(isinstance(count, int | np.integer) and count > 0 for count in (nx, ny)):
            raise InputError(
                f"to_grid: nx and ny must be positive whole numbers, not {nx!r} and {ny!r}."
            )
        x0, x1, y0, y1 = self._mesh.bounds
        x, y, last = np.linspace(x0, x1, nx), np.linspace(y0, y1, ny), self._index(time)
        indices = list(range(last + 1)) if time is None else [last]
        located = self._locator.locate(np.tile(x, ny), np.repeat(y, nx))
        grids = {name: np.empty((len(indices), ny, nx)) for name in LONG_NAMES}
        for row, index in enumerate(indices):
            for name, values in self._flow(index).at(located).items():
                grids[name][row] = values.reshape(ny, nx)
        variables = {
            name: (("time", "y", "x"), own, {"long_name": LONG_NAMES[name]})
            for name, own in grids.items()
        }
        return xarray.Dataset(
            variables, {"time": self.fields["time"].values[indices], "y": y, "x": x}
        )
