"""A run directory, opened for reading."""

import html
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np
import xarray
from numpy.typing import ArrayLike

from nssim.post.findings import findings
from nssim.post.flow import sample
from nssim.post.history import history_of_dataset
from nssim.post.stored import StoredRun
from nssim.post.walls import wall_of
from nssim.support.errors import InputError

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.colors import Colormap


class Result(StoredRun):
    """The output of a run, to read, sample and draw.

    `nssim.run`, `nssim.resume` and `nssim.open` return one. It shows what the run had written
    when it was opened, so open the directory again to see later steps. It prints as the run's
    summary. As a context manager, it calls `close` on leaving the block.

    Pressures, stresses and forces are over the density if the case gives no `fluid.density`.

    Args:
        path: The run directory.

    Attributes:
        path: The run directory, as a `pathlib.Path`.
        fields: The mesh and the snapshots of `fields.nc`, as an xarray Dataset that is read when
            used.
        history: The records of `history.nc`, one for each step, as an xarray Dataset in memory.
        finished: Whether the run reached its end: False if it was stopped, failed or is still
            going.

    Raises:
        InputError: If `fields.nc` or `history.nc` is missing or damaged, or if they belong to
            different runs.
    """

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

    def __enter__(self) -> "Result":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def sample(self, x: ArrayLike, y: ArrayLike, time: float | None = None) -> xarray.Dataset:
        """Evaluate the flow at points, at the full order of the method.

        A round flow is sampled in its half section.

        Args:
            x: The x coordinates: a number, an array or a DataArray.
            y: The y coordinates, which must broadcast with `x`.
            time: The time of a snapshot, give or take a step. The default is the last snapshot.

        Returns:
            A Dataset of `u`, `v`, `p`, `vorticity`, `stream_function`, each scalar and any `swirl`.
            A mesh with regions adds `region`. A viscosity that varies adds `viscosity`, which is
            kinematic, and `shear_rate`.

            The dimensions are those of `x` and `y` if they are DataArrays. Otherwise two numbers
            give none, 1-D arrays give `point`, and others give `point_0`, `point_1` and so on.

            All values are NaN outside the mesh. In a solid the velocity is 0, and the pressure and
            the scalars that do not enter it are NaN. Its wetted face has the fluid's values.

        Raises:
            InputError: If `x` and `y` do not broadcast, or there is no snapshot at `time`.
        """
        return sample(self._locator, self._snapshot_flow(self._snapshot_index(time)), x, y)

    def to_grid(self, nx: int, ny: int, time: float | None = None) -> xarray.Dataset:
        """Evaluate the flow on an evenly spaced grid over the bounding box of the mesh.

        Args:
            nx: The number of points along x, from one side of the box to the other.
            ny: The number of points along y.
            time: The time of one snapshot, give or take a step. The default is all the snapshots.

        Returns:
            A Dataset with the variables of `sample` on the dimensions (time, y, x), even for one
            snapshot. Points outside the mesh are NaN.

        Raises:
            InputError: If `nx` or `ny` is not a positive integer, or there is no snapshot at
                `time`.
        """
        if not all(isinstance(count, int | np.integer) and count > 0 for count in (nx, ny)):
            raise InputError(
                f"to_grid: nx and ny must be positive whole numbers, not {nx!r} and {ny!r}."
            )
        x0, x1, y0, y1 = self._mesh.bounds
        x = np.linspace(x0, x1, nx)
        y = np.linspace(y0, y1, ny)
        last = self._snapshot_index(time)
        indices = list(range(last + 1)) if time is None else [last]
        located = self._locator.locate(np.tile(x, ny), np.repeat(y, nx))
        grids = {name: np.empty((len(indices), ny, nx)) for name in self._long_names}
        for row, index in enumerate(indices):
            for name, values in self._snapshot_flow(index).at(located).items():
                grids[name][row] = values.reshape(ny, nx)
        variables = {
            name: (("time", "y", "x"), grid, {"long_name": self._long_names[name]})
            for name, grid in grids.items()
        }
        times = self.fields["time"].values[indices]
        return xarray.Dataset(variables, {"time": times, "y": y, "x": x})

    def wall(self, name: str | int, time: float | None = None) -> xarray.Dataset:
        """Give the pressure, the shear stress and the points of separation along a boundary.

        The arc length `s` runs with the fluid on its left: anticlockwise round the domain, and
        clockwise round a hole. Any part of the boundary on the axis of a round flow is left out.
        Where it runs along the outside of a solid, the stresses are NaN.

        Args:
            name: The name or the tag of a boundary. A solid's name stands for its wetted face.
            time: The time of a snapshot, give or take a step. The default is the last snapshot.

        Returns:
            A Dataset on the arc length `s`, with these variables.

            - `x`, `y`: the points, at least 16 to an edge.
            - `p`, `shear`: the pressure, and the fluid's pull along `s`.
            - `normal_x`, `normal_y`: the unit normal out of the fluid.
            - `piece`: the number of the connected piece. `s` goes on from one to the next.
            - `T`, `T_flux`: for each scalar T, its value and its outward flux.
            - `mean_shear`, `mean_absolute_shear`, `oscillation_index`: with `output.average_from`,
                the means over time of `shear` and of its size, and the oscillatory shear index.
            - `girth`: in a round flow, 2 pi times the radius.
            - `swirl`, `swirl_shear`: with a swirl, its value and the fluid's pull round the axis.
            - `separation`, `separation_x`, `separation_y`: on the dimension `separation_point`,
                the `s`, x and y at which the flow leaves a wall at rest.
            - `reattachment`, `reattachment_x`, `reattachment_y`: on `reattachment_point`, the same
                where the flow meets such a wall.

        Raises:
            InputError: If the mesh has no such boundary, if all of it lies on the axis, or if there
                is no snapshot at `time`.
        """
        return wall_of(self, name, self._snapshot_index(time))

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
        half: bool = False,
    ) -> "Axes":
        """Draw a field with Matplotlib, as `nssim plot` does.

        Args:
            field: `"speed"` or `"stream"`, both with streamlines; `"pressure"`, `"vorticity"`,
                `"u"`, `"v"`, `"mesh"` or `"history"`. If the run has them, also a scalar's name,
                `"swirl"`, a mean such as `"mean_u"`, `"indicator"`, `"region"`, `"viscosity"` or
                `"shear_rate"`.
            ax: The axes to draw on. The default is a new pyplot figure, which `"history"` needs.
            time: The time of a snapshot, give or take a step. The default is the last snapshot.
            region: The part to show, as `(x0, x1, y0, y1)`, or `"all"`. The default is the whole
                domain, unless it holds a small body, which is then framed with its wake.
            limits: The values `(low, high)` at the ends of the colour scale. The default is the
                field's range, without any spikes of the pressure or the vorticity.
            cmap: A Matplotlib colour map, or its name. The default depends on the field.
            mesh: Whether to draw the cells over the field.
            half: Whether to draw a round flow's half section without its mirror image.

        Returns:
            The axes that were drawn on; for `"history"`, the first axes of its figure.

        Raises:
            InputError: If the run has no such field or no snapshot at `time`, or another argument
                cannot be used.
        """
        from nssim.post.plots.request import PlotRequest, draw_on_axes

        request = PlotRequest(
            time=time, mesh=mesh, region=region, limits=limits, cmap=cmap, half=half
        )
        return draw_on_axes(self, field, ax, request)
