"""The errors of a scalar's polynomials against an exact solution."""

import math

import numpy as np

from nssim.support.arrays import Floats
from nssim.support.functions import Function, Vector
from nssim.vem.errors import ProjectedFunction
from nssim.vem.scalar_space import ScalarSpace


class ScalarErrors:
    """Measures the absolute errors of a scalar, with each cell weighted by its `volumes`."""

    def __init__(
        self, space: ScalarSpace, value: Function, gradient: Vector, volumes: Floats
    ) -> None:
        self._volumes = volumes
        self._space = space
        self._parts = [ProjectedFunction(space.flow, part, volumes) for part in (value, *gradient)]

    def __call__(self, time: float, field: Floats) -> tuple[float, float]:
        """The errors in the H1 seminorm and in the L2 norm."""
        space = self._space
        polynomials = space.polynomials(field)
        squares = []
        for part, computed in zip(
            self._parts, (polynomials, *space.gradients(polynomials)), strict=True
        ):
            exact, remainder_squared = part(time)
            error = space.project_polynomials(space.flow.by_cell(exact) - computed)
            squares.append(self._volumes @ np.vecdot(error, error) + remainder_squared)
        return math.sqrt(squares[1] + squares[2]), math.sqrt(squares[0])
