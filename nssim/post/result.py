"""A run directory, opened for reading."""

import html
import os
from collections.abc import Sequence
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import xarray
from numpy.typing import ArrayLike

from nssim.mesh.formats.ugrid import mesh_from_variables
from nssim.mesh.polygons import Mesh
from nssim.post.case import StoredCase
from nssim.post.files import OutputFile, read_history
from nssim.post.findings import findings
from nssim.post.flow import LONG_NAMES, PiecewiseFlow, sample
from nssim.post.history import history_of_dataset
from nssim.post.walls import Walls, boundary_name
from nssim.store.directory import RunDirectory, quoted
from nssim.support.arrays import Floats
from nssim.support.errors import InputError
from nssim.support.messages import warn
from nssim.vem.sampling import Locator, PiecewiseVelocity
from nssim.vem.stream import stream_polynomials, stream_traces

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap


class Result:
    """What a run had written when it was opened.

    Attributes:
        path: the run directory.
        history: history.nc, in memory.
        finished: False if the run was stopped, has failed or is still going.
    """

    def __init__(self, path: str | os.PathLike[str]) -> None:
        directory = RunDirectory(path)
        self.path: Path = directory.path
        finished = directory.finished()
        self._fields_file = OutputFile(directory.fields)
        self.history: xarray.Dataset = read_history(directory.history)
        if self.history.attrs.get("run") != self._fields_file.attributes.get("run"):
            raise InputError(
                f"{self.path}: its fields.nc and history.nc belong to different runs. If one is "
                "just replacing the other, open it again; else move one file away."
            )
        self.finished: bool = finished
        if "converged" in self.history and not self.history["converged"].values.all():
            warn(f"{self.path} holds an iterate that did not converge, not a solution.")

    @cached_property
    def fields(self) -> xarray.Dataset:
        """fields.nc, whose values are read when they are used."""
        return self._fields_file.dataset

    def _summary(self) -> tuple[str, list[tuple[str, str]]]:
        """A heading, and a label and a text for each line below it."""
        attributes = self.history.attrs
        history = history_of_dataset(self.history)
        state = "finished" if self.finished else "unfinished"
        count = self.fields.sizes["time"]
        heading = f"nssim.Result {self.path}: {state}, {count} snapshot{'' if count == 1 else 's'}"
        rows = [("Title", attributes["title"])] if "title" in attributes else []
        rows.append(("Mesh", f"{attributes['cells']:,} cells, order {attributes['order']}"))
        if "converged" in history.last:
            rows.append(("Flow", "steady" if history.last["converged"] else "NOT CONVERGED"))
        elif "time" in history.last:
            steps = self.history.sizes["time"] - 1
            rows.append(("Time", f"{history.last['time']:g}, after {steps:,} steps"))
        rows += findings(history, self._case)
        rows += [("Warning", text) for text in attributes.get("warnings", "").splitlines()]
        return heading, rows

    def __repr__(self) -> str:
        heading, rows = self._summary()
        return "\n".join([f"<{heading}>", *(f"{label}: {text}" for label, text in rows)])

    def _repr_html_(self) -> str:
        heading, rows = self._summary()
        line = '<tr><th style="text-align: left">{}</th><td style="text-align: left">{}</td></tr>'
        body = "".join(line.format(*map(html.escape, row)) for row in rows)
        opening = '<div class="tex2jax_ignore mathjax_ignore">'  # A title may hold dollar signs.
        return f"{opening}<b>{html.escape(heading)}</b><table>{body}</table></div>"

    def close(self) -> None:
        """Release fields.nc. It opens again when it is next used."""
        self._fields_file.close()

    def __enter__(self) -> "Result":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    @cached_property
    def _case(self) -> StoredCase:
        return StoredCase(self.path, self.fields.attrs)

    @cached_property
    def _scalars(self) -> list[str]:
        """The names of the transported scalars."""
        return [name for name in self._case.scalars if f"{name}_coefficients" in self.fields]

    @cached_property
    def _long_names(self) -> dict[str, str]:
        """Of the fields that are known as polynomials."""
        pressure = {"p": self._case.stress_label("pressure")}
        return LONG_NAMES | pressure | {name: name for name in self._scalars}

    @cached_property
    def _other_fields(self) -> dict[str, str]:
        """Those that are known only on nodes or on faces, each to "node" or "face"."""
        return {
            str(name): str(variable.dims[1])
            for name, variable in self.fields.data_vars.items()
            if variable.dims in (("time", "node"), ("time", "face"))
            and name not in self._long_names
        }

    @cached_property
    def _mesh(self) -> Mesh:
        """With its curves at the order of the fields."""
        fixed = {
            str(name): (variable.dims, variable.values, variable.attrs)
            for name, variable in self.fields.variables.items()
            if "time" not in variable.dims
        }
        dimensions, nodes, attributes = fixed["face_nodes"]
        fixed["face_nodes"] = dimensions, np.nan_to_num(nodes, nan=-1).astype(int), attributes
        return mesh_from_variables(fixed)  # type: ignore[arg-type]

    @cached_property
    def _frames(self) -> Floats:
        return self.fields["face_frame"].values

    @cached_property
    def _locator(self) -> Locator:
        return Locator(self._mesh, self._frames, lenient=self.fields.attrs["format_version"] == 1)

    def _index(self, time: float | None) -> int:
        """Of the snapshot at `time`, give or take a step; by default of the last."""
        times = self.fields["time"].values
        if not len(times):
            raise InputError(
                f"{self.path}: has no snapshot yet. Continue with "
                f"`nssim resume {quoted(self.path)}`."
            )
        if time is None:
            return len(times) - 1
        if not isinstance(time, Real) and getattr(time, "shape", None) != ():
            raise InputError(f"time: is {time!r}, but must be one number.")
        time = float(time)
        steps = np.diff(self.history["time"].values)
        reach = steps.max(initial=0.0) * (1 + 1e-9) + 1e-9 * times[-1]
        index = int(np.abs(times - time).argmin())
        if not abs(times[index] - time) <= reach:
            raise InputError(
                f"{self.path}: has no snapshot at t = {time:g}; the nearest is at "
                f"t = {times[index]:g}. Choose that, or run again with a shorter output.every."
            )
        return index

    def _flow(self, index: int) -> PiecewiseFlow:
        mesh = self._mesh

        def read(name: str) -> Floats:
            return self.fields.variables[name][index].values

        def on_edges(name: str) -> Floats:
            starts, ends = read(name)[mesh.edges.T]
            return np.column_stack([starts, read(f"{name}_edge"), ends])

        velocity = PiecewiseVelocity(
            traces=np.stack([on_edges(name) for name in "uv"], axis=-1),
            polynomials=np.stack([read(f"{name}_coefficients") for name in "uv"], axis=-1),
        )
        psi = read("stream_function")
        scalars = {name: read(f"{name}_coefficients") for name in ("p", "vorticity")}
        scalars["stream_function"] = stream_polynomials(
            mesh, self._frames, velocity.polynomials, psi
        )
        traces = {"stream_function": stream_traces(mesh, velocity.traces, psi)}
        for name in self._scalars:
            scalars[name] = read(f"{name}_coefficients")
            traces[name] = on_edges(name)
        return PiecewiseFlow(float(read("time")), velocity, scalars, traces, self._long_names)

    def sample(self, x: ArrayLike, y: ArrayLike, time: float | None = None) -> xarray.Dataset:
        """`u`, `v`, `p`, `vorticity`, `stream_function` and each scalar at points, at full order.

        They are NaN outside the fluid.

        Args:
            x, y: numbers or arrays that broadcast together.
            time: that of a snapshot, give or take a step. The default is the last.
        """
        return sample(self._locator, self._flow(self._index(time)), x, y)

    def to_grid(self, nx: int, ny: int, time: float | None = None) -> xarray.Dataset:
        """The fields of `sample` on (time, y, x) over the bounding box.

        Args:
            time: that of one snapshot. The default is all of them.
        """
        if not all(isinstance(count, int | np.integer) and count > 0 for count in (nx, ny)):
            raise InputError(
                f"to_grid: nx and ny must be positive whole numbers, not {nx!r} and {ny!r}."
            )
        x0, x1, y0, y1 = self._mesh.bounds
        x = np.linspace(x0, x1, nx)
        y = np.linspace(y0, y1, ny)
        last = self._index(time)
        indices = list(range(last + 1)) if time is None else [last]
        located = self._locator.locate(np.tile(x, ny), np.repeat(y, nx))
        grids = {name: np.empty((len(indices), ny, nx)) for name in self._long_names}
        for row, index in enumerate(indices):
            for name, values in self._flow(index).at(located).items():
                grids[name][row] = values.reshape(ny, nx)
        variables = {
            name: (("time", "y", "x"), grid, {"long_name": self._long_names[name]})
            for name, grid in grids.items()
        }
        times = self.fields["time"].values[indices]
        return xarray.Dataset(variables, {"time": times, "y": y, "x": x})

    def wall(self, name: str | int, time: float | None = None) -> xarray.Dataset:
        """`x`, `y`, `p` and `shear` along a boundary, on the arc length `s`.

        `s` has the fluid on its left, and runs on from each connected `piece` to the next. `shear`
        is the fluid's pull along `s`, and (`normal_x`, `normal_y`) points out of the fluid. Each
        scalar adds its value and its flux. `separation` and `reattachment` hold the arc lengths at
        which the flow leaves and meets a wall at rest; `separation_x` and so on hold the places.

        Args:
            name: that of a boundary, or its tag.
            time: as for `sample`.
        """
        name = boundary_name(self._mesh, name, "wall")
        wall = Walls(self, self._index(time)).along(self._mesh.boundaries[name])
        return wall.assign_attrs(boundary=name)

    def plot(
        self,
        field: str = "speed",
        ax: "Axes | None" = None,
        *,
        time: float | None = None,
        region: Sequence[float] | str | None = None,
        limits: Sequence[float] | None = None,
        cmap: "str | Colormap | None" = None,
        mesh: bool = False,
    ) -> "Axes":
        """Draw a field as `nssim plot` does, and return the Matplotlib axes.

        Args:
            field: any that `nssim plot --field` takes.
            ax: where to draw. The default is a new figure of pyplot's.
            time: as for `sample`.
            region: (x0, x1, y0, y1), or "all". By default a small body is framed with its wake.
            limits: the values at the two ends of the colour map.
            cmap: a Matplotlib colour map, or its name.
            mesh: draw the cells too.
        """
        from nssim.post.plots.request import Request, draw_on_axes

        request = Request(time=time, mesh=mesh, region=region, limits=limits, cmap=cmap)
        return draw_on_axes(self, field, ax, request)
