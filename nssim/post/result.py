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
    """What a run had written when it was opened.

    Attributes:
        path: the run directory.
        history: history.nc, in memory.
        finished: False if the run was stopped, has failed or is still going.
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
        """`u`, `v`, `p`, `vorticity`, `stream_function` and each scalar at points, at full order.

        A mesh with regions adds `region`, and a viscosity that varies adds `viscosity`, which is
        kinematic, and `shear_rate`. All are NaN outside the mesh. In a solid the velocity is 0, and
        the pressure and the scalars that do not enter it are NaN. A round flow is sampled in its
        half section, and may have `swirl`.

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
        `output.average_from` adds `mean_shear`, `mean_absolute_shear` and `oscillation_index`.
        A round flow adds `girth`, which is 2 pi times the radius, and with a swirl `swirl_shear`.

        Args:
            name: that of a boundary, or its tag. A solid's name stands for its wetted face.
            time: as for `sample`.
        """
        return wall_of(self, name, self._index(time))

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
        """Draw a field as `nssim plot` does, and return the Matplotlib axes.

        Args:
            field: any that `nssim plot --field` takes.
            ax: where to draw. The default is a new figure of pyplot's.
            time: as for `sample`.
            region: (x0, x1, y0, y1), or "all". By default a small body is framed with its wake.
            limits: the values at the two ends of the colour map.
            cmap: a Matplotlib colour map, or its name.
            mesh: draw the cells too.
            half: draw a round flow's half section without its mirror image.
        """
        from nssim.post.plots.request import PlotRequest, draw_on_axes

        request = PlotRequest(
            time=time, mesh=mesh, region=region, limits=limits, cmap=cmap, half=half
        )
        return draw_on_axes(self, field, ax, request)
