"""The fused term of a scalar: its storage, diffusion and convection."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial, reduce

import numpy as np

from nssim.physics.blocks import BlockEntries, JacobianPart, Share
from nssim.physics.boundaries.boundary import Boundary
from nssim.physics.boundaries.scalar_boundary import ScalarBoundary
from nssim.physics.data.rough_terms import rough_in_cells
from nssim.physics.problem import Problem
from nssim.physics.state import VELOCITY, State
from nssim.physics.terms.base import Linearisation, Resistance, Term
from nssim.physics.terms.pointwise import LawTerm
from nssim.support.arrays import Bools, Floats, Ints
from nssim.support.functions import Function
from nssim.vem.data import linear_in_time
from nssim.vem.forms import EMPTY_VECTOR
from nssim.vem.rough_data import RoughData
from nssim.vem.scalar_forms import NO_ADVECTION, ScalarAction


@dataclass(frozen=True)
class _TransportMatrices(JacobianPart):
    """The fused term's matrices. They overwrite the scalar's rows, so they must come first."""

    field: str
    mass: float
    thickening: float
    is_carried: bool
    by_velocity: bool
    cells: Ints
    materials: Floats

    def add_to(self, blocks: BlockEntries) -> None:
        forms, place = (
            blocks.share.scalar_forms.with_materials(self.materials),
            blocks.place(self.field),
        )
        carrier = blocks.advecting_velocity if self.is_carried else NO_ADVECTION
        forms.fill_matrices(blocks.entries, place, self.mass, self.thickening, carrier)
        if self.is_carried and self.by_velocity:
            field = blocks.about[self.field]
            forms.fill_velocity_derivatives(blocks.entries, place, field, blocks.advecting_velocity)


def _thickening(problem: Problem) -> float:
    return 0.0 if problem.is_projection else problem.thickening


class Transport(Term):
    """A scalar's storage, diffusion and convection. It also holds its source and its boundary.

    Attributes:
        is_passive: the scalar does not act on the flow.
        volumes: (cells,) zero where the scalar is not solved for.
        materials: (cells, 3) the diffusivity, the storage and the carrying of each `Material`.
        conducting: the laws that take the place of that diffusivity.
    """

    in_projections = True

    def __init__(self, name: str, boundary: Boundary, share: Share) -> None:
        self.field = name
        self.scalar = boundary.flow.scalars[name]
        self.space = share.scalar_space
        self.boundary = ScalarBoundary(boundary, name)
        mesh = self.space.mesh
        present = self.boundary.is_present
        self.volumes = share.space.volumes * present
        self._region_cells = {region: mesh.in_regions([region]) for region in self.scalar.regions}
        self._region_cells[""] = present & ~mesh.in_regions(self.scalar.regions)
        self.materials = np.tile([self.scalar.diffusivity, 1.0, 1.0], (mesh.cells, 1))
        for region, material in self.scalar.regions.items():
            row = material.diffusivity, material.storage, material.carrying
            self.materials[self._region_cells[region]] = row
        self.forms = share.scalar_forms.with_materials(self.materials)
        self.conducting: list[LawTerm] = []
        self.is_passive = True
        self._share = share
        self._flow = boundary.flow

    @cached_property
    def _sources(self) -> list[tuple[Bools, Function, RoughData]]:
        space = self.space
        return [
            (cells, source, rough_in_cells(space.flow, self._flow, source, space.order, cells))
            for region, cells in self._region_cells.items()
            if not (source := self.scalar.material_in(region).source).zero
        ]

    @property
    def rough_sources(self) -> list[RoughData]:
        return [rough for _, _, rough in self._sources]

    def _source_vector(
        self, cells: Bools, project: Callable[[Floats], Floats], values: Floats
    ) -> Floats:
        inner = (cells * self.volumes)[:, None] * project(values)
        return np.concatenate([np.zeros(self.space.node_count), inner.ravel()])

    @cached_property
    def load(self) -> Callable[[float], Floats]:
        """The vector of the source at any time. The caller must not change it."""
        space = self.space
        parts: list[Callable[[float], Floats | float]] = []
        for cells, source, rough in self._sources:
            parts.append(
                linear_in_time(
                    space.flow, source, partial(self._source_vector, cells, space.project)
                )
            )
            parts += (
                [rough.map_moments(partial(self._source_vector, cells, space.from_moments))]
                if rough
                else []
            )
        nothing = np.zeros(space.size)
        return lambda time: reduce(np.add, (part(time) for part in parts), nothing)

    def mean(self, field: Floats) -> float:
        return float(self.space.cell_coefficients(field)[:, 0] @ self.volumes / self.volumes.sum())

    def on_edges(self, edges: Ints, problem: Problem, state: State) -> tuple[Floats, Floats]:
        """The (edges, k + 1) diffusivity, and the (edges, 1) `Material.carrying`."""
        materials = self.materials[self.space.mesh.cells_at(edges)]
        diffusivity = materials[:, :1].repeat(self.space.order + 1, axis=1)
        for law in self.conducting:
            diffusivity += law.coefficient_at(edges, problem, state) / self.scalar.capacity
        return problem.thickening * diffusivity, materials[:, 2:]

    def is_carried(self, problem: Problem) -> bool:
        """A passive scalar leaves the flow linear, so it is carried whatever `nonlinear` says."""
        moves = not problem.is_projection if self.is_passive else problem.nonlinear
        return moves and self.scalar.is_carried

    def carrying(self, problem: Problem, state: State) -> Floats | None:
        """The (nodes, 2) velocity, if it carries the scalar."""
        carried = state and self.is_carried(problem)
        return self.space.flow.nodal(state[VELOCITY]) if carried else None

    def observe(self, problem: Problem, state: State) -> ScalarAction:
        """Applies the term to the scalar. The result's `total` is what `add_to` subtracts."""
        field = state[self.field]
        rates = problem.form.mass * field if problem.form.mass else EMPTY_VECTOR
        if self.field in problem.history:
            rates -= problem.history[self.field]
        carrier = (
            self._share.advecting_velocity(state[VELOCITY])
            if self.is_carried(problem)
            else NO_ADVECTION
        )
        return self.forms.apply(field, _thickening(problem), carrier, rates)

    def add_to(self, residual: Floats, problem: Problem, state: State) -> None:
        residual -= self.observe(problem, state).total

    def derivative(self, at: Linearisation) -> list[JacobianPart]:
        by_velocity = bool(at.about) and at.newton and VELOCITY in at.fields
        factors = at.problem.scalar_mass, _thickening(at.problem), self.scalar.is_carried
        cells = np.arange(len(self.materials))
        return [_TransportMatrices(self.field, *factors, by_velocity, cells, self.materials)]

    def resistance(self, problem: Problem, state: State) -> Resistance:
        if not self.scalar.regions:
            return Resistance(_thickening(problem) * self.scalar.diffusivity, capacity=1.0)
        return Resistance(
            _thickening(problem) * self.materials[:, 0], capacity=self.materials[:, 1]
        )
