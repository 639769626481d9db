"""Fields as colour maps, sampled from the cells' polynomials at every pixel."""

import io
from collections.abc import Iterator
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from nssim.post.exact import exact_fields
from nssim.post.flow import LONG_NAMES
from nssim.post.plots.canvas import (
    DPI,
    Box,
    draw_cells,
    draw_colour_bar,
    draw_edges,
    flow_figure,
    new_figure,
    panel_size,
    save,
)
from nssim.post.plots.streamlines import draw_streamlines
from nssim.post.result import Result
from nssim.store.files import publish
from nssim.support.arrays import Floats
from nssim.support.errors import InputError

FIELDS = {
    "speed": "speed",
    "pressure": "p",
    "vorticity": "vorticity",
    "u": "u",
    "v": "v",
    "stream": "stream_function",
}
"""The user's word for each field, to its variable."""

_LABELS = {"speed": "speed", **LONG_NAMES}
_SIGNED = ("vorticity", "u", "v", "difference")
_CLIPPED = {"p": 1.0, "vorticity": 2.0}
"""The percentage of the area at each end of the range that may saturate, since these fields can be singular."""
_MOST_FRAMES = 400

Scale = tuple[float, float]


def _with_speed(values: dict[str, Floats]) -> dict[str, Floats]:
    return {**values, "speed": np.hypot(values["u"], values["v"])}


def colour_scale(name: str, values: Floats) -> Scale:
    finite = values[np.isfinite(values)]
    if not finite.size:
        return 0.0, 1.0
    share = _CLIPPED.get(name, 0.0)
    low, high = np.percentile(finite, [share, 100 - share])
    reach = 0.3 * (high - low)  # A field without spikes keeps its whole range.
    low, high = (
        end if abs(end - own) <= reach else own
        for own, end in ((low, finite.min()), (high, finite.max()))
    )
    if name in _SIGNED:
        low, high = -max(-low, high), max(-low, high)
    elif name == "speed":
        low = 0.0
    margin = 0.0 if high - low > 1e-9 * abs(high) else 1e-3 * abs(high) or 1.0
    return float(low - margin * (name != "speed")), float(high + margin)


class FieldPictures:
    """Draws a result on one grid of pixels over `region`, by default the whole mesh."""

    def __init__(self, result: Result, region: Box | None = None, *, cells: bool = False) -> None:
        self._result, self._cells = result, cells
        self._box = x0, x1, y0, y1 = region or result._mesh.bounds
        nx, ny = (max(8, round(DPI * inches)) for inches in panel_size(self._box))
        self._x, self._y = (
            x0 + (x1 - x0) * (np.arange(nx) + 0.5) / nx,
            y0 + (y1 - y0) * (np.arange(ny) + 0.5) / ny,
        )
        self._points = np.tile(self._x, ny), np.repeat(self._y, nx)
        self._located = result._locator.locate(*self._points)
        if len(self._located.outside) == nx * ny:
            raise InputError("--region: holds no fluid. Give X0,X1,Y0,Y1 within the mesh.")
        self._latest: tuple[int, dict[str, Floats]] | None = None

    def _values(self, index: int) -> dict[str, Floats]:
        if self._latest is None or self._latest[0] != index:
            values = _with_speed(self._result._flow(index).at(self._located))
            self._latest = (
                index,
                {name: own.reshape(len(self._y), -1) for name, own in values.items()},
            )
        return self._latest[1]

    def _paint(self, axes: Axes, name: str, values: Floats, scale: Scale, label: str) -> None:
        colours = "RdBu_r" if name in _SIGNED else "Spectral_r" if name == "p" else "viridis"
        image = axes.imshow(
            values, colours, vmin=scale[0], vmax=scale[1], origin="lower", extent=self._box
        )
        beyond = (values < scale[0]).any() + 2 * (values > scale[1]).any()
        draw_colour_bar(
            axes, image, self._box, extend=("neither", "min", "max", "both")[beyond], label=label
        )
        mesh = self._result._mesh
        draw_edges(axes, mesh, mesh.boundary_edges, colors="black", linewidths=1.0, zorder=3)
        if self._cells:
            draw_cells(axes, mesh)
        axes.set(xlim=self._box[:2], ylim=self._box[2:])

    def draw(self, name: str, index: int, scale: Scale | None = None) -> Figure:
        values = self._values(index)
        figure, (axes,) = flow_figure(self._box, heading(self._result, index))
        self._paint(
            axes, name, values[name], scale or colour_scale(name, values[name]), _LABELS[name]
        )
        if name in ("speed", "stream_function"):
            traces = self._result._flow(index).traces["stream_function"]
            draw_streamlines(axes, self._result._mesh, traces, self._x, self._y, values)
        return figure

    def beside_exact(self, name: str, index: int) -> Figure:
        computed = self._values(index)[name]
        known = (
            _exact(self._result, name, index, *self._points).reshape(computed.shape) + 0 * computed
        )
        figure, panels = flow_figure(self._box, heading(self._result, index), 3)
        for axes, label, values in zip(
            panels, ("computed", "exact"), (computed, known), strict=False
        ):
            self._paint(axes, name, values, colour_scale(name, known), f"{label} {_LABELS[name]}")
        difference = computed - known
        self._paint(
            panels[2],
            "difference",
            difference,
            colour_scale("difference", difference),
            "computed - exact",
        )
        return figure

    def animate(self, name: str, path: Path) -> Path:
        """One colour scale serves all frames. It ignores the first few, which an impulsive start can dominate."""
        count = self._result.fields.sizes["time"]
        if count < 3:
            raise InputError(
                f"{self._result.path}: has too few snapshots to animate. Run an unsteady case with output.every set."
            )
        indices = range((count - 1) % (stride := -(-count // _MOST_FRAMES)), count, stride)
        sampled = np.unique(np.linspace(0.1, 1, 6) * (count - 1) // 1).astype(int)
        scales = np.array([colour_scale(name, self._values(index)[name]) for index in sampled])

        def frames() -> Iterator[Image.Image]:
            for index in indices:
                figure, content = (
                    self.draw(name, index, (scales[:, 0].min(), scales[:, 1].max())),
                    io.BytesIO(),
                )
                figure.savefig(content, format="raw", dpi=80)
                size = tuple(int(80 * inches) for inches in figure.get_size_inches())
                yield Image.frombytes("RGBA", size, content.getvalue()).convert("RGB").quantize()  # type: ignore[arg-type]

        content, images = io.BytesIO(), frames()
        next(images).save(content, "GIF", save_all=True, append_images=images, duration=80, loop=0)
        return publish(path, [content.getvalue()])


def heading(result: Result, index: int | None = None) -> str:
    parts = [result.fields.attrs.get("title", result.path.name)]
    if "converged" in result.fields:
        parts += [] if result.fields["converged"].values.all() else ["NOT CONVERGED"]
    elif index is not None:
        parts.append(f"t = {result.fields['time'].values[index]:.6g}")
    return ", ".join(parts)


def _exact(result: Result, name: str, index: int, x: Floats, y: Floats) -> Floats:
    known = _with_speed(exact_fields(result, index, x, y))
    if name not in known:
        raise InputError(
            f"--exact: the case gives no exact {_LABELS[name]}. Choose another --field."
        )
    return known[name]


def plot_profile(
    result: Result, names: list[str], index: int, line: Box, path: Path, *, exact: bool
) -> Path:
    """Fields along the line from (line[0], line[1]) to (line[2], line[3])."""
    x, y = np.linspace(line[:2], line[2:], 1001).T.copy()
    values = _with_speed(result._flow(index).at(result._locator.locate(x, y)))
    if np.isnan(values["u"]).all() or line[:2] == line[2:]:
        raise InputError("--line: does not cross the fluid. Give its two ends as X0,Y0,X1,Y1.")
    label, along = ("x", x) if line[1] == line[3] else ("y", y) if line[0] == line[2] else ("", x)
    label, along = (label, along) if label else ("distance", np.hypot(x - x[0], y - y[0]))
    title = "{}\nfrom ({:g}, {:g}) to ({:g}, {:g})".format(heading(result, index), *line)
    figure = new_figure(7, 1 + 2.2 * len(names), title)
    for axes, name in zip(
        figure.subplots(len(names), squeeze=False, sharex=True).flat, names, strict=True
    ):
        axes.plot(along, values[name], label="computed")
        if exact:
            axes.plot(
                along, _exact(result, name, index, x, y) + 0 * values[name], "k:", label="exact"
            )
            axes.legend()
        axes.set_ylabel(_LABELS[name])
        axes.grid(alpha=0.3)
    axes.set_xlabel(label)
    return save(figure, path)
