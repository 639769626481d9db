"""A flow at one time as polynomials on the cells, and its values at points."""

from typing import NamedTuple

import numpy as np
import xarray
from numpy.typing import ArrayLike

from nssim.support.arrays import Floats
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
    """`scalars` maps a field's name to its (cells, monomials) coefficients, and `traces` to its values on edges."""

    time: float
    velocity: PiecewiseVelocity
    scalars: dict[str, Floats]
    traces: dict[str, Floats]

    def at(self, located: Located) -> dict[str, Floats]:
        u, v = located.velocity(self.velocity)
        others = {
            name: located.scalar(own, self.traces.get(name)) for name, own in self.scalars.items()
        }
        return {"u": u, "v": v, **others}


def sample(locator: Locator, flow: PiecewiseFlow, x: ArrayLike, y: ArrayLike) -> xarray.Dataset:
    """The dimensions are those of x and y if they are DataArrays; else `point`, or `point_0`, `point_1`, ..."""
    try:
        if isinstance(x, xarray.DataArray) and isinstance(y, xarray.DataArray):
            x, y = xarray.broadcast(x, y)
        xs, ys = np.broadcast_arrays(np.asarray(x, dtype=float), np.asarray(y, dtype=float))
    except (TypeError, ValueError):
        raise InputError(
            "sample: x and y must be numbers, or arrays whose shapes broadcast together."
        ) from None
    named = [
        own.dims for own in (x, y) if isinstance(own, xarray.DataArray) and own.shape == xs.shape
    ]
    dimensions = (
        named[0]
        if named
        else ("point",)
        if xs.ndim == 1
        else [f"point_{i}" for i in range(xs.ndim)]
    )
    values = flow.at(locator.locate(xs.flatten(), ys.flatten()))
    variables = {
        name: (dimensions, own.reshape(xs.shape), {"long_name": LONG_NAMES[name]})
        for name, own in values.items()
    }
    dataset = xarray.Dataset(variables, {"time": flow.time})
    places = {
        name: (dimensions, own) for name, own in (("x", xs), ("y", ys)) if name not in dimensions
    }
    return dataset.assign_coords(places)
