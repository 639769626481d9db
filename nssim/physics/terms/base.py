"""What a term of an equation can do. Each overrides the few methods that it needs."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np

from nssim.mesh.polygons import Mesh
from nssim.physics.blocks import EdgeUnknowns, JacobianPart
from nssim.physics.problem import Problem
from nssim.physics.state import VELOCITY, State
from nssim.support.arrays import Floats, Ints

GUIDE = "guide of "


class Linearisation(NamedTuple):
    """Which Jacobian is wanted.

    Attributes:
        about: an empty state leaves transport out.
        newton: the whole derivative is wanted. Otherwise Oseen's approximation will do.
        fields: the unknowns. All others are held.
        compliance: 1 / gamma.
        transposed: the matrix of the adjoint problem is wanted.
    """

    problem: Problem
    about: State
    newton: bool
    fields: tuple[str, ...]
    compliance: float = 0.0
    transposed: bool = False

    @property
    def is_exact(self) -> bool:
        """Newton's, and without the guides that a viscous term may find in `about`."""
        return self.newton and not any(name.startswith(GUIDE) for name in self.about)


class SparseVectors(NamedTuple):
    """Vectors of one field that are zero but for a few entries, which may repeat.

    Attributes:
        values: (rank, entries).
    """

    field: str
    entries: Ints
    values: Floats


class Coupling(NamedTuple):
    """A derivative of low rank that fits no cell's block, since it ties distant nodes.

    A change x adds `effects^T senses x` to the residual.
    """

    effects: SparseVectors
    senses: SparseVectors


def least(values: Floats | float) -> float:
    return values if isinstance(values, float) else float(np.min(values))


def greatest(values: Floats | float) -> float:
    return values if isinstance(values, float) else float(np.max(values))


class Resistance(NamedTuple):
    """How firmly an equation holds its field, as numbers or for each cell.

    Attributes:
        diffusivity: the viscosity, for the velocity.
        drag: the rate at which the field is taken away in place.
        capacity: the factor on the field's rate of change, by which neither is divided.
    """

    diffusivity: Floats | float = 0.0
    drag: Floats | float = 0.0
    capacity: Floats | float = 0.0

    @property
    def least_diffusivity(self) -> float:
        return least(self.diffusivity) / greatest(self.capacity)

    def decays(self, wavenumbers_squared: Floats) -> Floats:
        """(cells,) the rates at which waves decay there."""
        return (self.diffusivity * wavenumbers_squared + self.drag) / self.capacity

    def slowest_decay(self, wavenumber_squared: float) -> float:
        return least(self.diffusivity * wavenumber_squared + self.drag) / greatest(self.capacity)


class Term(ABC):
    """A part of one field's residual.

    Attributes:
        field: whose equation it belongs to.
        reads: the scalars that it depends on, apart from that field.
        is_external: the boundary exerts it, so it is no part of the reactions there.
        in_projections: it acts in `Equations.projection` too.
    """

    field = VELOCITY
    reads: tuple[str, ...] = ()
    is_external = False
    in_projections = False

    @abstractmethod
    def add_to(self, residual: Floats, problem: Problem, state: State) -> None: ...

    @abstractmethod
    def derivative(self, at: Linearisation) -> list[JacobianPart]: ...

    def couplings(self, at: Linearisation) -> list[Coupling]:
        """The rest of the derivative."""
        return []

    def resistance(self, problem: Problem, state: State) -> Resistance | None:
        return None

    def firmness(self, problem: Problem, state: State) -> Resistance | None:
        """The same where it is greatest within each cell."""
        return self.resistance(problem, state)

    def missed(self, problem: Problem, state: State) -> Floats | float:
        """(cells,) a squared L2 error that the field's hidden part does not show."""
        return 0.0

    def fluxes_at(self, edges: Ints, problem: Problem, state: State) -> Floats | None:
        """(edges, k + 1, components, 2) the cells' own values of its flux, if it is a law's."""
        return None


class EdgeTerm(Term):
    """A term on boundary edges.

    Attributes:
        nodes: (edges, k + 1) along each of its `edges`.
    """

    is_external = True

    def __init__(self, mesh: Mesh, edges: Ints, nodes: Ints) -> None:
        self._mesh = mesh
        self.edges = edges
        self.nodes = nodes

    @cached_property
    def unknowns(self) -> EdgeUnknowns:
        return EdgeUnknowns(self._mesh, self.nodes.shape[1] - 1, self.edges)

    @cached_property
    def entries(self) -> Ints:
        """Where the `loads` belong in the field's vector."""
        return 2 * self.nodes[..., None] + np.arange(2) if self.field == VELOCITY else self.nodes

    @abstractmethod
    def loads(self, problem: Problem, state: State) -> Floats | None:
        """What enters the fluid, against each node's basis function; None where all is zero.

        It is (edges, k + 1, 2) for the velocity, and (edges, k + 1) for a scalar.
        """

    def add_to(self, residual: Floats, problem: Problem, state: State) -> None:
        if (loads := self.loads(problem, state)) is not None:
            np.add.at(residual, self.entries, loads)

    def conductances(self, problem: Problem, state: State) -> Floats | None:
        """About what it adds to the diagonal of its equation, shaped like the `loads`."""
        return None
