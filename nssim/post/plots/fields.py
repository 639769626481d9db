"""Fields as colour maps, sampled from the cells' polynomials at every pixel."""

from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colorbar import Colorbar
from matplotlib.colors import Colormap, LogNorm, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from nssim.mesh.axis import PLANE
from nssim.physics.state import SWIRL
from nssim.post.materials import REGION, SHEAR_RATE, VISCOSITY
from nssim.post.plots import canvas
from nssim.post.plots.colours import INDICATOR, Limits, colour_limits, colour_map
from nssim.post.plots.mirror import mirrored, on_both_sides, with_radii
from nssim.post.plots.quantities import Samples, heading, label_of
from nssim.post.plots.regions import SOLID, fill_cells, region_colours
from nssim.post.plots.streamlines import draw_streamlines
from nssim.post.plots.text import escape_mathtext
from nssim.post.plots.viewport import Box, box_around_body_and_wake
from nssim.post.stored import StoredRun
from nssim.support.arrays import Floats
from nssim.support.errors import InputError

MESH = "mesh"
"""A name that is accepted in place of a field's, and draws the cells alone."""
_FLUID_FIELDS = ("speed", "u", "v", "vorticity", "stream_function", "mean_u", "mean_v")
"""The fields that are masked in solids, where their stored values mean nothing."""
_WIDE_RANGE = 30.0
"""A viscosity or a shear rate whose limits are further apart gets a logarithmic scale."""
_OUTLYING = 0.002
"""The share of the area at each end that such a field's limits leave out. It is singular at rest
or at corners."""
_MOST_NAMES = 20


def _pixels(low: float, high: float, inches: float) -> Floats:
    count = max(8, round(canvas.DPI * inches))
    return low + (high - low) * (np.arange(count) + 0.5) / count


class FieldPictures:
    """Draws a result on one grid of pixels.

    Args:
        region: by default the whole mesh, or a small body with its wake at the snapshot `index`.
        cells: draw them over each field.
        limits, cmap: in place of each field's defaults.
        half: leave out the mirror image of a half section.
    """

    def __init__(
        self,
        result: StoredRun,
        region: Box | None = None,
        *,
        index: int = -1,
        cells: bool = False,
        limits: Limits | None = None,
        cmap: Colormap | None = None,
        half: bool = False,
    ) -> None:
        self.result = result
        self._cells = cells
        self._limits = limits
        self._cmap = cmap
        vorticity = result.fields["vorticity"][index].values
        axis = result._case.axis
        self._mirror = PLANE if half else axis
        focus = box_around_body_and_wake(
            result._mesh, result._snapshot_flow(index), vorticity, axis
        )
        self._focus = focus and mirrored(focus, self._mirror)
        box = region or self._focus or mirrored(result._mesh.bounds, self._mirror)
        if half and axis:
            low, high = box[2 * axis.radial :][:2]
            if high <= 0:
                raise InputError(
                    "--region: lies beyond the axis, which --half leaves out. Remove either."
                )
            box = with_radii(box, axis, max(low, 0.0), high)
        self._box = box
        width, height = canvas.panel_size(box)
        self._x = _pixels(*box[:2], width)
        self._y = _pixels(*box[2:], height)

    @cached_property
    def _samples(self) -> Samples:
        samples = Samples(self.result, *np.meshgrid(self._x, self._y))
        if not samples.any_in_mesh:
            raise InputError("--region: holds no fluid. Give X0,X1,Y0,Y1 within the mesh.")
        return samples

    def _mask_solids(self, name: str, values: Floats) -> Floats:
        is_fluid = name in _FLUID_FIELDS or (name == SWIRL and self.result._has_swirl)
        return np.where(self._samples.in_solid, np.nan, values) if is_fluid else values

    def _values(self, name: str, index: int) -> Floats:
        return self._mask_solids(name, self._samples.computed(name, index))

    def _is_rheology(self, name: str) -> bool:
        return name in (VISCOSITY, SHEAR_RATE) and self.result._viscosity_varies

    def _automatic_limits(self, name: str, values: Floats) -> Limits:
        """A field's colour limits. In a wide view of a small body, its surroundings set them."""
        if self._focus and name != INDICATOR:
            x0, x1, y0, y1 = self._focus
            near = values[(self._y > y0) & (self._y < y1)][:, (self._x > x0) & (self._x < x1)]
            left, right, bottom, top = self._box
            if near.size and left <= x0 and x1 <= right and bottom <= y0 and y1 <= top:
                values = near
        if self._is_rheology(name) and np.isfinite(values).any():
            values = np.nanquantile(values, [_OUTLYING, 1 - _OUTLYING])
        return colour_limits(name, values)

    def limits(self, name: str, index: int) -> Limits:
        return self._limits or self._automatic_limits(name, self._values(name, index))

    def _paint(self, axes: Axes, name: str, values: Floats, limits: Limits) -> AxesImage:
        norm = Normalize(*limits)
        is_wide = self._is_rheology(name) and limits[1] > _WIDE_RANGE * limits[0]
        if (name == INDICATOR or is_wide) and limits[0] > 0:
            norm = LogNorm(*limits)
            values = np.maximum(values, limits[0] / 2)  # A cell without error is no hole.
        cmap = self._cmap if self._cmap and name != "difference" else colour_map(name)
        image = axes.imshow(values, cmap, norm, origin="lower", extent=self._box)
        self._draw_mesh(axes, cells=self._cells)
        return image

    def _draw_mesh(self, axes: Axes, *, cells: bool) -> None:
        for _ in on_both_sides(axes, self._mirror):
            if len(solid := np.flatnonzero(self.result._is_solid)):
                fill_cells(axes, self.result._mesh, solid, SOLID)
            canvas.draw_outline(axes, self.result._mesh, self._mirror)
            if cells:
                canvas.draw_cells(axes, self.result._mesh, self._box)

    def _draw_regions(self, axes: Axes, *, fixed_layout: bool) -> None:
        """Draw each region in a different colour, and name them on the colour bar."""
        mesh = self.result._mesh
        names = ["none", *(escape_mathtext(name[:40]) for name in mesh.regions)]
        norm = Normalize(-0.5, len(names) - 0.5)
        values = self._samples.computed(REGION, -1)
        style: dict[str, Any] = {"origin": "lower", "extent": self._box, "interpolation": "nearest"}
        image = axes.imshow(values, region_colours(mesh), norm, **style)
        self._draw_mesh(axes, cells=self._cells)
        bar = self._draw_colour_bar(axes, image, "region", fixed_layout=fixed_layout)
        if len(names) <= _MOST_NAMES:
            bar.set_ticks(range(len(names)), labels=names)

    def _draw_colour_bar(
        self, axes: Axes, image: AxesImage, label: str, *, fixed_layout: bool
    ) -> Colorbar:
        """Add a colour bar. Without `fixed_layout`, it takes its room from the axes."""
        wide = canvas.is_wide(self._box)
        place: dict[str, Any] = {"ax": axes, "aspect": 30}
        if fixed_layout:
            place = {"cax": canvas.colour_bar_axes(axes, self._box)}
        low, high = image.get_clim()
        values: Floats = np.ma.array(image.get_array()).filled(np.nan)
        extend = "max" if (values > high).any() else "neither"
        if (values < low).any():
            extend = "both" if extend == "max" else "min"
        orientation = "horizontal" if wide else "vertical"
        bar = axes.figure.colorbar(
            image, orientation=orientation, extend=extend, label=label, **place
        )
        if not isinstance(image.norm, LogNorm):
            width, height = canvas.inches_of(bar.ax)
            axis = bar.ax.xaxis if wide else bar.ax.yaxis
            canvas.mark_ticks(axis, label, (low, high), width if wide else height)
        return bar

    def draw_on(
        self,
        axes: Axes,
        name: str,
        index: int,
        limits: Limits | None = None,
        fixed_layout: bool = False,
    ) -> None:
        """Draw a field on axes. `fixed_layout` says that they belong to a `flow_figure`."""
        if name == MESH:
            self._draw_mesh(axes, cells=True)
        elif name == REGION and self.result._mesh.regions:
            self._draw_regions(axes, fixed_layout=fixed_layout)
        else:
            values = self._values(name, index)
            image = self._paint(axes, name, values, limits or self.limits(name, index))
            self._draw_colour_bar(
                axes, image, label_of(self.result, name), fixed_layout=fixed_layout
            )
        if name in ("speed", "stream_function"):
            draw_streamlines(axes, self.result, index, self._x, self._y, self._samples)
        canvas.show_region(axes, self._box)

    def draw(
        self, name: str, index: int, limits: Limits | None = None, make: canvas.FigureMaker = Figure
    ) -> Figure:
        title = heading(self.result, index)
        if name == MESH:
            title += f", {self.result._mesh.cells:,} cells"
        figure, (axes,) = canvas.flow_figure(self._box, title, make=make)
        self.draw_on(axes, name, index, limits, fixed_layout=True)
        return canvas.fit_margins(figure)

    def beside_exact(self, name: str, index: int) -> Figure:
        computed = self._values(name, index)
        exact = np.where(np.isnan(computed), np.nan, self._samples.exact(name, index))
        limits = self._limits or self._automatic_limits(name, exact)
        difference = computed - exact
        label = label_of(self.result, name)
        pictures = [
            (name, computed, limits, f"computed {label}"),
            (name, exact, limits, f"exact {label}"),
            ("difference", difference, colour_limits("difference", difference), "computed - exact"),
        ]
        figure, panels = canvas.flow_figure(self._box, heading(self.result, index), len(pictures))
        for axes, (kind, values, ends, text) in zip(panels, pictures, strict=True):
            self._draw_colour_bar(
                axes, self._paint(axes, kind, values, ends), text, fixed_layout=True
            )
            canvas.show_region(axes, self._box)
        return canvas.fit_margins(figure)
