"""A flow at one time as polynomials on the cells, and its values at points."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray
from numpy.typing import ArrayLike

from nssim.mesh.polygons import Mesh
from nssim.physics.state import SWIRL
from nssim.post.materials import REGION, StoredViscosity
from nssim.support.arrays import Bools, Floats, Ints
from nssim.support.errors import InputError
from nssim.vem.sampling import LocatedPoints, Locator, PiecewiseVelocity

LONG_NAMES = {
    "u": "x velocity",
    "v": "y velocity",
    "p": "pressure",
    "vorticity": "vorticity",
    "stream_function": "stream function",
}


class PiecewiseFlow(NamedTuple):
    """The fields of a flow at one time, as polynomials on the cells.

    Attributes:
        scalars: the (cells, monomials) coefficients of each field but the velocity.
        traces: each continuous scalar's values at the Gauss-Lobatto points of the edges.
        long_names: the label of each field. A field that has none goes by its name.
        is_solid, regions: (cells,) each, or None if the mesh has no solids, or no regions.
        rheology: None unless the viscosity varies.
    """

    time: float
    velocity: PiecewiseVelocity
    scalars: dict[str, Floats]
    traces: dict[str, Floats]
    long_names: Mapping[str, str] = LONG_NAMES
    is_solid: Bools | None = None
    regions: Ints | None = None
    rheology: StoredViscosity | None = None
    has_swirl: bool = False

    def _fluid_values(
        self, located: LocatedPoints, coefficients: Floats, traces: Floats | None
    ) -> Floats:
        """A field of the fluid at points, with zero in solids.

        A wetted face takes the fluid's value, which differs from the solid's if the fluid slips.
        """
        if self.is_solid is None:
            return located.scalar(coefficients, traces)
        values = located.scalar(np.where(self.is_solid[:, None], np.nan, coefficients), traces)
        is_wet = np.bincount(located.points, ~self.is_solid[located.cells], located.count) > 0
        return np.where(is_wet, values, 0.0 * located.shares)

    def at(self, located: LocatedPoints) -> dict[str, Floats]:
        """The values of every field at the points, by name."""
        traces, polynomials = self.velocity
        values = {
            name: self._fluid_values(located, polynomials[..., axis], traces[..., axis])
            for axis, name in enumerate("uv")
        }
        for name, coefficients in self.scalars.items():
            if name == "vorticity" or (name == SWIRL and self.has_swirl):
                values[name] = self._fluid_values(located, coefficients, self.traces.get(name))
            else:
                values[name] = located.scalar(coefficients, self.traces.get(name))
        if self.regions is not None:  # An outline belongs to the region with the higher number.
            values[REGION] = np.full(located.count, np.nan)
            np.fmax.at(values[REGION], located.points, self.regions[located.cells])
        if self.rheology:
            in_cells = self.rheology.at(located.cells, located.xi, located.eta)
            values |= {name: located.mean(pairs) for name, pairs in in_cells.items()}
        return values


def speed_of(values: Mapping[str, Floats], *, has_swirl: bool) -> Floats:
    return np.hypot(np.hypot(values["u"], values["v"]), values[SWIRL] if has_swirl else 0.0)


def interpolate_from_vertices(mesh: Mesh, values: Floats, cells: Ints, points: Floats) -> Floats:
    """Interpolate a field from the vertices to (n, 2) points that lie in `cells`.

    Mean value coordinates are continuous from cell to cell, and exact for a linear field.
    """
    corners = mesh.corners_of(cells)
    owners = np.repeat(np.arange(len(cells)), mesh.sides[cells])
    ends = mesh.vertices[np.stack([corners, mesh.next_corner[corners]])]
    rays = (mesh.points[ends] - points[owners]) @ np.array([1, 1j])
    rays[rays == 0] = 1e-30 * mesh.extent  # A point on a vertex takes its value.
    weights = np.tan(np.angle(rays[1] / rays[0]) / 2) / np.abs(rays)
    total = np.bincount(owners, weights.sum(axis=0))
    return np.bincount(owners, (weights * values[ends]).sum(axis=0)) / total


def _dimensions(shape: tuple[int, ...], *given: ArrayLike) -> Sequence[Hashable]:
    for array in given:
        if isinstance(array, xarray.DataArray) and array.shape == shape:
            return array.dims
    return ("point",) if len(shape) == 1 else [f"point_{axis}" for axis in range(len(shape))]


def sample(locator: Locator, flow: PiecewiseFlow, x: ArrayLike, y: ArrayLike) -> xarray.Dataset:
    """The flow at the points (x, y), as a Dataset.

    It has the dimensions of x and y if they have some; else `point`, or `point_0`, `point_1`...
    """
    try:
        if isinstance(x, xarray.DataArray) and isinstance(y, xarray.DataArray):
            x, y = xarray.broadcast(x, y)
        xs, ys = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(y, dtype=float))
    except (TypeError, ValueError):
        raise InputError(
            "sample: x and y must be numbers, or arrays whose shapes broadcast together."
        ) from None
    dimensions = _dimensions(xs.shape, x, y)
    variables = {
        name: (dimensions, values.reshape(xs.shape), {"long_name": flow.long_names.get(name, name)})
        for name, values in flow.at(locator.locate(xs.flatten(), ys.flatten())).items()
    }
    places = {"x": (dimensions, xs), "y": (dimensions, ys)}
    dataset = xarray.Dataset(variables, {"time": flow.time})
    return dataset.assign_coords({name: places[name] for name in "xy" if name not in dimensions})
