"""Initial fields that are given by functions, with their true moments however rough they are."""

from functools import cached_property

import numpy as np

from nssim.physics.equations import Equations
from nssim.physics.state import VELOCITY, State
from nssim.support.arrays import Floats
from nssim.support.functions import Function, Vector
from nssim.vem.data import from_moments, interpolate, moments, sampler
from nssim.vem.polynomials import dimension, evaluate, local_coordinates
from nssim.vem.rough_data import CellDomain, QuadratureCorrection, nearest_polynomials
from nssim.vem.space import Space


def _nodal_and_moments(
    space: Space, function: Function, correction: QuadratureCorrection | None
) -> tuple[Floats, Floats]:
    """A function's values at the nodes, and its moments in the cells.

    A node among rough cells takes the mean of their polynomials, since it may sit on a peak.
    """
    mesh = space.mesh
    nodal = function(*space.node_points.T.copy()).copy()
    means = moments(space, function(space.rule.x, space.rule.y), space.order)
    if correction is None:
        return nodal, means
    means += correction.moments
    nodes = space.edge_nodes[mesh.corner_edge].ravel()
    cells = mesh.corner_cell.repeat(space.order + 1)
    inside = ~np.isin(nodes, nodes[~np.isin(cells, correction.rough)])
    nodes, cells = nodes[inside], cells[inside]
    shifts = space.node_points[nodes] - mesh.centroids[cells]
    xi, eta = local_coordinates(space.cells.frames[cells], *shifts.T)
    values = evaluate(nearest_polynomials(space, means), cells, xi, eta)
    nodal[nodes] = np.bincount(nodes, values)[nodes] / np.bincount(nodes)[nodes]
    return nodal, means


class InitialData:
    """The scalars' initial fields, and the velocity's if there is one."""

    def __init__(self, equations: Equations, velocity: Vector | None) -> None:
        self._equations = equations
        self._velocity = velocity
        self._functions: dict[str, tuple[Function, ...]] = {
            name: (scalar.initial,)
            for name, scalar in equations.flow.scalars.items()
            if scalar.initial
        }
        if velocity:
            self._functions[VELOCITY] = velocity

    @cached_property
    def _corrections(self) -> dict[str, list[QuadratureCorrection | None]]:
        cells = CellDomain(self._equations.space, self._equations.space.order)
        is_adaptive = self._equations.flow.follows_rough_data
        return {
            name: [cells.correction(part, 0.0) if is_adaptive else None for part in parts]
            for name, parts in self._functions.items()
        }

    @property
    def misfits(self) -> dict[str, Floats]:
        """For each rough field, (cells,) the squared L2 norm of what its polynomials lack."""
        return {
            name: np.sum([part.misfit_squared for part in parts if part], axis=0)
            for name, parts in self._corrections.items()
            if any(parts)
        }

    def scalars(self) -> State:
        return {name: self._scalar(name) for name in self._functions if name != VELOCITY}

    def _scalar(self, name: str) -> Floats:
        space = self._equations.scalars[name].space
        (function,), (correction,) = self._functions[name], self._corrections[name]
        field = space.interpolate(function)
        if correction:
            space.nodal(field)[:] = _nodal_and_moments(space.flow, function, correction)[0]
            space.cell_coefficients(field)[:] += space.from_moments(correction.moments)
        return field

    def velocity(self) -> Floats:
        assert self._velocity
        space = self._equations.space
        corrections = self._corrections[VELOCITY]
        if not any(corrections):
            return interpolate(space, sampler(self._velocity, 0.0))
        pairs = zip(self._velocity, corrections, strict=True)
        parts = [_nodal_and_moments(space, *pair) for pair in pairs]
        nodal, means = (np.stack(arrays, axis=1) for arrays in zip(*parts, strict=True))
        return from_moments(
            space, nodal, means[..., : dimension(space.order - 2)], solenoidal=False
        )
