"""The error that coarse cells leave in and round the rigid plugs of a fluid with a yield stress."""

from collections.abc import Callable

import numpy as np

from nssim.physics.problem import Problem
from nssim.physics.state import State
from nssim.physics.terms.viscous import ViscousTerm
from nssim.support.arrays import Floats, offsets_of
from nssim.vem.at_points import moments_of
from nssim.vem.polynomials import local_coordinates, monomials

_CREEP = 1e3
"""Fluid held by its yield stress creeps at less than this many times `Viscosity.least_rate`."""

_RIGID = 0.1
"""A cell counts as rigid beside a shear rate if its mean rate is below this share of that."""

_UNYIELDED = 1e-3
"""Rest is judged against this share of the speed at twice the yield stress."""


class PlugError:
    """Estimates the flow that the cells of one viscous term are too stiff to show."""

    def __init__(self, term: ViscousTerm, problem: Problem, state: State) -> None:
        self._term = term
        self._problem = problem
        self._state = state
        self._space = term.share.space

    def _at_corners(self, values: Floats) -> Floats:
        """(corners,) the length of (rows, points) values, from their polynomial in each cell."""
        space, mesh, cells = self._space, self._space.mesh, self._term.cells
        basis = space.cells.orthonormal[cells, : space.modes, : space.modes]
        polynomials = moments_of(self._term.rule, values, space.order - 1) @ basis.mT @ basis
        rows = np.repeat(np.arange(len(cells)), mesh.sides[cells])
        offsets = mesh.corner_offsets[mesh.corners_of(cells)]
        places = local_coordinates(space.cells.frames[cells[rows]], *offsets.T)
        table = monomials(*places, space.order - 1).T[:, None]
        return np.linalg.norm(np.vecdot(polynomials[rows], table), axis=1)

    def _over_corners(self, reduction: np.ufunc, values: Floats) -> Floats:
        sides = self._space.mesh.sides[self._term.cells]
        return reduction.reduceat(values, offsets_of(sides)[:-1])

    def locking(self) -> Floats | float:
        """(cells,) the squared L2 error of cells that stay rigid though a strip should yield.

        Such a cell's field is a polynomial, so it shows no error. But its neighbour's shear rate
        ends in a jump, and the whole plug lacks the speed that the strip would add.
        """
        term, mesh = self._term, self._space.mesh
        yield_rate = term.law.viscosity.yield_rate
        if not (yield_rate and (speed := term.speed(self._state))):
            return 0.0
        share = term.share.speed(self._state, (term.field,)) / speed
        strains, sizes = term.strains(self._problem, self._state)
        rates, mean_rates = self._at_corners(strains), term.cell_means(sizes)
        vertices = mesh.vertices[mesh.corners_of(term.cells)]
        sides, thicknesses = mesh.sides[term.cells], mesh.thicknesses[term.cells]
        spans = self._over_corners(np.maximum, rates) - self._over_corners(np.minimum, rates)
        highest, steepest = np.zeros((2, len(mesh.points)))
        np.maximum.at(highest, vertices, rates)
        np.maximum.at(steepest, vertices, (spans / thicknesses).repeat(sides))
        jumps = highest[vertices] - rates
        strips = np.minimum(jumps / (steepest[vertices] + 1e-300), thicknesses.repeat(sides))
        speeds = self._over_corners(np.maximum, jumps * strips / 2)
        is_rigid = mean_rates < _RIGID * self._over_corners(np.maximum, jumps)
        plugs = term.volumes @ (mean_rates < _RIGID * yield_rate)
        depth = plugs / self._space.volume * mesh.area / mesh.extent / 2
        volumes = term.volumes * np.maximum(depth / thicknesses, 1.0)
        return share**2 * np.bincount(term.cells, is_rigid * volumes * speeds**2, mesh.cells)

    def _loaded_share(self, residual: Floats) -> float:
        """The share of the stresses that loads bear.

        The remains of a flow that has stopped are too slow to be solved for, but are stressed to
        the limit.
        """
        field = self._state[self._term.field]
        forces = np.zeros_like(residual)
        self._term.add_to(forces, self._problem, self._state)
        dissipation = -forces @ field
        return float(np.clip(1 + residual @ field / (dissipation or 1.0), 0.0, 1.0))

    def creep(self, residual: Callable[[], Floats]) -> tuple[float, Floats] | None:
        """The error of a fluid that its yield stress holds at rest everywhere; else None.

        Returns the speed that counts as none, and (cells,) the squared L2 norm of the flow that
        stresses above the yield stress would drive.
        """
        term, space, mesh = self._term, self._space, self._space.mesh
        problem, state, viscosity = self._problem, self._state, term.law.viscosity
        width = mesh.area / mesh.extent
        if not viscosity.yield_rate or term.speed(state) > _CREEP * viscosity.least_rate * width:
            return None
        limits = term.stress_at_rate(problem, state, _CREEP * viscosity.least_rate)
        components = term.stresses(problem, state)
        stresses = self._over_corners(np.maximum, self._at_corners(components))
        stresses *= self._loaded_share(residual()) / np.sqrt(len(components) / 2)
        overstress = np.maximum(stresses / limits - 1, 0.0)
        speeds = viscosity.yield_rate * overstress * mesh.thicknesses[term.cells] / space.order
        squares = np.bincount(term.cells, term.volumes * speeds**2, mesh.cells)
        return _UNYIELDED * viscosity.yield_rate * width, squares
