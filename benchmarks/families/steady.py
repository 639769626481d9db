"""A steady case with its answer."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

Profile = Callable[[np.ndarray, np.ndarray], Any]


class Known(NamedTuple):
    """A steady case and its answer.

    Attributes:
        tables: of the case, but for the accuracy.
        points, areas: x + i y of a quadrature rule on the domain, and its weights.
        fields: at those points, the scalars by name, and "velocity" as u + i v.
        total: the names of some variables of the history, and the sum that they must have.
        least_speed: the velocity's error is relative to at least this.
    """

    tables: dict[str, Any]
    points: np.ndarray
    areas: np.ndarray
    fields: dict[str, np.ndarray]
    total: tuple[list[str], float] | None = None
    least_speed: float = 0.0


def on_rectangle(
    tables: dict[str, Any],
    velocity: Profile | None,
    scalar: Profile | None = None,
    least_speed: float = 0.0,
    total: tuple[list[str], float] | None = None,
) -> Known:
    """For a rectangle from the origin, with u + i v and T as functions of x and y."""
    _, length, _, height = tables["mesh"]["rectangle"]
    nodes, weights = np.polynomial.legendre.leggauss(40)
    x, y = (part.ravel() for part in np.meshgrid((nodes + 1) * length, (nodes + 1) * height))
    x, y = x / 2, y / 2
    fields = {
        name: np.broadcast_to(profile(x, y), x.shape)
        for name, profile in {"velocity": velocity, "T": scalar}.items()
        if profile
    }
    return Known(tables, x + 1j * y, np.outer(weights, weights).ravel(), fields, total, least_speed)
