"""A flow at one time as polynomials on the cells, and its values at points."""

from collections.abc import Hashable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import xarray
from numpy.typing import ArrayLike

from nssim.mesh.polygons import Mesh
from nssim.support.arrays import Floats, Ints
from nssim.support.errors import InputError
from nssim.vem.sampling import Located, Locator, PiecewiseVelocity

LONG_NAMES = {
    "u": "x velocity",
    "v": "y velocity",
    "p": "pressure",
    "vorticity": "vorticity",
    "stream_function": "stream function",
}


class PiecewiseFlow(NamedTuple):
    """Attributes:
    scalars: the (cells, monomials) coefficients of each field but the velocity.
    traces: of those that are continuous, the values at the Gauss-Lobatto points of the edges.
    long_names: a field that has none goes by its name.
    """

    time: float
    velocity: PiecewiseVelocity
    scalars: dict[str, Floats]
    traces: dict[str, Floats]
    long_names: Mapping[str, str] = LONG_NAMES

    def at(self, located: Located) -> dict[str, Floats]:
        u, v = located.velocity(self.velocity)
        others = {
            name: located.scalar(coefficients, self.traces.get(name))
            for name, coefficients in self.scalars.items()
        }
        return {"u": u, "v": v, **others}


def between_vertices(mesh: Mesh, values: Floats, cells: Ints, points: Floats) -> Floats:
    """A field that is known only at the vertices, at (n, 2) points that lie in `cells`.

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
    """On the dimensions of x and y if they have some; else `point`, or `point_0`, `point_1`..."""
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
