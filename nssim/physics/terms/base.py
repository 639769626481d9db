"""The interface of a term of an equation. Start at `Term`."""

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
"""The prefix of the entries of a state that hold the `guides` of a viscous term."""


class Linearisation(NamedTuple):
    """A request for a Jacobian: of which problem, at which state and by which fields.

    Attributes:
        about: the state at which the derivative is taken. An empty one leaves transport out.
        newton: the whole derivative is wanted. Otherwise Oseen's approximation will do.
        fields: the unknowns. All other fields are held fixed.
        compliance: 1 / gamma, the factor on the pressure's mass matrix.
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
        """Whether it is Newton's, without the guides that a viscous term may find in `about`."""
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
    """The effective coefficients in `capacity f_t = diffusivity Lap f - drag f`, for a field f.

    Each is a number or a (cells,) array. They set the scales of tolerances and of error estimates.

    Attributes:
        diffusivity: the viscosity, for the velocity.
        drag: the rate at which the field is removed in place.
        capacity: the factor on the field's rate of change, by which neither is divided.
    """

    diffusivity: Floats | float = 0.0
    drag: Floats | float = 0.0
    capacity: Floats | float = 0.0

    @property
    def least_diffusivity(self) -> float:
        return least(self.diffusivity) / greatest(self.capacity)

    def decays(self, wavenumbers_squared: Floats) -> Floats:
        """(cells,) the rates at which waves of these wavenumbers decay."""
        return (self.diffusivity * wavenumbers_squared + self.drag) / self.capacity

    def slowest_decay(self, wavenumber_squared: float) -> float:
        return least(self.diffusivity * wavenumber_squared + self.drag) / greatest(self.capacity)


class Term(ABC):
    """A part of one field's discrete residual, with its derivative.

    The residual is the load plus all terms, and is zero at the solution. A term has the sign of a
    force or source: diffusion adds `-A u`.

    Most new physics needs no new term. Write a `Law` for whatever can be stated at a point, or a
    `BoundaryTerm` for a force on a patch. Otherwise set `field` and `reads`, implement `add_to` and
    `derivative`, and list the term in `Equations._momentum_terms` or `_scalar_terms`. The other
    methods are optional. Give it a case in tests/physics/test_terms.py, which checks every term's
    derivative against differences.

    Attributes:
        field: the name of the field whose equation it belongs to.
        reads: the other scalars that it depends on. They decide the order of solving.
        is_external: the boundary exerts it, so it is no part of the reactions there.
        in_projections: it acts in `Equations.projection` too.
    """

    field = VELOCITY
    reads: tuple[str, ...] = ()
    is_external = False
    in_projections = False

    @abstractmethod
    def add_to(self, residual: Floats, problem: Problem, state: State) -> None:
        """Adds the term, tested with each basis function, to the vector of `field` in place."""

    @abstractmethod
    def derivative(self, at: Linearisation) -> list[JacobianPart]:
        """The term's parts of the cells' blocks, which hold minus the derivative of `add_to`.

        The simplest part is `Slopes`, which takes the derivative itself and changes its sign.
        Differentiate only by `at.fields`, and allow for an empty `at.about`.
        """

    def couplings(self, at: Linearisation) -> list[Coupling]:
        """The rest of the derivative, which ties unknowns of different cells together."""
        return []

    def resistance(self, problem: Problem, state: State) -> Resistance | None:
        """The diffusivity, drag and capacity that the term gives its field, if any."""
        return None

    def peak_resistance(self, problem: Problem, state: State) -> Resistance | None:
        """Like `resistance`, but where it is greatest within each cell."""
        return self.resistance(problem, state)

    def squared_error(self, problem: Problem, state: State) -> Floats | float:
        """(cells,) a squared L2 error that the field's non-polynomial part does not show."""
        return 0.0

    def fluxes_at(self, edges: Ints, problem: Problem, state: State) -> Floats | None:
        """(edges, k + 1, components, 2) a law's flux, from the cells beside these edges."""
        return None


class EdgeTerm(Term):
    """A term on boundary edges. A subclass implements `loads` and `derivative`.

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
        """The indices of the `loads` in the field's vector."""
        return 2 * self.nodes[..., None] + np.arange(2) if self.field == VELOCITY else self.nodes

    @abstractmethod
    def loads(self, problem: Problem, state: State) -> Floats | None:
        """The force or flux into the fluid, against each node's basis function; None if zero.

        It is (edges, k + 1, 2) for the velocity, and (edges, k + 1) for a scalar.
        """

    def add_to(self, residual: Floats, problem: Problem, state: State) -> None:
        if (loads := self.loads(problem, state)) is not None:
            np.add.at(residual, self.entries, loads)

    def conductances(self, problem: Problem, state: State) -> Floats | None:
        """About what the term adds to its equation's diagonal, shaped like the `loads`."""
        return None
