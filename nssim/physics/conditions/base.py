"""The interface of a boundary condition of the flow. Start at `Condition`."""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, Protocol

import numpy as np

from nssim.mesh.boundary import BoundaryWalk
from nssim.mesh.polygons import Mesh
from nssim.physics.blocks import JacobianPart
from nssim.physics.laws import Law
from nssim.physics.problem import Problem
from nssim.physics.state import VELOCITY, State
from nssim.physics.terms.base import EdgeTerm, Linearisation
from nssim.support.arrays import Floats, Ints
from nssim.support.functions import Function, Vector
from nssim.support.numerics.interval import lobatto
from nssim.vem.errors import ExactSolution

InTime = Callable[[float], Floats]

KINDS: dict[str, type["Condition"]] = {}
"""Every condition, by its `kind`."""


class BoundaryView(Protocol):
    """The part of `Boundary` that a patch may use. Importing that class would form a circle."""

    mesh: Mesh
    geometry: Mesh
    order: int
    flow: Any
    outline: BoundaryWalk
    edge_nodes: Ints

    def condition_at(self, edge: int) -> "Condition": ...

    def is_impermeable(self, edge: int) -> bool: ...


class Patch:
    """The edges that share one condition.

    Attributes:
        name: of the mesh's boundary; empty for the edges that no condition names.
        mesh, geometry: as in `Boundary`.
        nodes: (edges, k + 1) along each edge.
        normals: (edges, k + 1, 2) outward and of unit length.
        lengths, weights: (edges, k + 1) of the Gauss-Lobatto rule. `weights` include the girth
            2 pi r about an axis.
        flux_weights: see `Axis.flux_weights`.
    """

    def __init__(
        self, boundary: BoundaryView, name: str, edges: Ints, condition: "Condition"
    ) -> None:
        self.boundary = boundary
        self.name = name
        self.edges = edges
        self.condition = condition
        self.mesh = boundary.mesh
        self.geometry = boundary.geometry
        self.order = boundary.order
        self.flow = boundary.flow
        self.nodes = boundary.edge_nodes[edges]
        fractions, weights = lobatto(self.order)
        normals = self.mesh.normals_on(edges, fractions)
        lengths = np.linalg.norm(normals, axis=2)
        self.normals = normals / lengths[..., None]
        axis = self.flow.axis
        self.lengths = lengths * weights
        self.weights = self.lengths * axis.girths(self.mesh.points_on(edges, fractions))
        self.flux_weights = axis.flux_weights(self.mesh, edges, self.order)

    def places(self, fractions: Floats, rows: Ints | slice = slice(None)) -> tuple[Floats, Floats]:
        """x and y, each (rows, fractions), of points along the edges."""
        x, y = self.geometry.points_on(self.edges[rows], fractions).transpose(2, 0, 1).copy()
        return x, y


class BoundaryTerm(EdgeTerm):
    """A force on the fluid at the nodes of a patch, which may depend on the velocity there.

    A subclass implements `forces` and `slopes`, and `Condition.terms` returns it.
    """

    def __init__(self, patch: Patch) -> None:
        super().__init__(patch.mesh, patch.edges, patch.nodes)
        self.patch = patch

    @abstractmethod
    def forces(self, problem: Problem, velocity: Floats) -> Floats | None:
        """(edges, k + 1, 2) the traction on the fluid times `patch.weights`; None if all zero.

        `velocity` has the same shape.
        """

    @abstractmethod
    def slopes(self, problem: Problem, velocity: Floats, newton: bool) -> Floats | None:
        """The derivative of `forces`, or an approximation after Oseen unless `newton`.

        Either (edges, k + 1, 2, 2) node by node, or (edges, k + 1, 2, k + 1, 2).
        """

    def loads(self, problem: Problem, state: State) -> Floats | None:
        return self.forces(problem, state[VELOCITY][self.entries])

    def derivative(self, at: Linearisation) -> list[JacobianPart]:
        velocity = at.about[VELOCITY][self.entries] if at.about else np.zeros(self.entries.shape)
        slopes = self.slopes(at.problem, velocity, at.newton)
        if slopes is None:
            return []
        arrange = self.unknowns.nodal_slopes if slopes.ndim == 4 else self.unknowns.slopes
        return [arrange(VELOCITY, VELOCITY, slopes)]


@dataclass(frozen=True)
class Condition:
    """A boundary condition of the flow.

    To write one, subclass it as a frozen dataclass, set `kind` and `prescribes`, and override only
    the methods that it needs. Most take the `Patch` of edges that has the condition.

    - To prescribe a velocity, override `velocity_on`, as `Velocity` does.
    - For an open boundary, set `is_open` and override `pressure_on`, as `Outflow` does.
    - For a force that depends on the flow, return a `Law` from `laws`, which is differentiated for
      you, or a `BoundaryTerm` from `terms`. `Slip` does both.

    An instance can go straight into `Flow.conditions`. For case files, import the class in this
    package's `__init__.py`, and add its `kind` and its keys to `BoundaryTable` in the schema. Each
    field is filled from the key of the same name. docs/architecture.md has a whole example.

    In the methods, `rows` index the patch's edges, and `fractions` run from 0 to 1 along an edge.
    An `InTime` is a function from the time to an array of the stated shape.

    Attributes:
        kind: its name in a case and in messages. Setting it registers the class in `KINDS`.
        prescribes: what is imposed strongly: the whole "velocity", a "normal" velocity of zero, or
            "nothing". Without further forces, the free directions have `nu du/dn - p n = 0`, with
            the symmetric stress in its place if the viscosity varies.
        is_open: fluid may cross at a rate that the flow decides, so the pressure has a level.
    """

    kind: ClassVar[str]
    prescribes: ClassVar[Literal["velocity", "normal", "nothing"]]
    is_open: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    @classmethod
    def defaults(cls, given: set[str], exact: ExactSolution) -> dict[str, Any]:
        """The values that an exact solution supplies for the fields that are not `given`."""
        return {}

    def data(self) -> list[Function]:
        """The functions that must be finite on the boundary."""
        values = [field if isinstance(field, tuple) else (field,) for field in vars(self).values()]
        return [part for value in values for part in value if isinstance(part, Function)]

    @property
    def steady(self) -> bool:
        return all(function.steady for function in self.data())

    def velocity_on(self, patch: Patch, rows: Ints, fractions: Floats) -> InTime | None:
        """(rows, fractions, 2) the prescribed velocity on the patch's `rows`; None is rest."""
        return None

    def pressure_on(self, patch: Patch, fractions: Floats) -> InTime:
        """(edges, fractions) the pressure outside an open boundary."""
        return lambda _: np.zeros((len(patch.edges), len(fractions)))

    def traction_on(self, patch: Patch, fractions: Floats) -> InTime | None:
        """(edges, fractions, 2) a further force on the fluid, per unit of the edges' parameter."""
        return None

    def terms(self, patch: Patch) -> list[BoundaryTerm]:
        """Forces on the fluid that come with their derivatives."""
        return []

    def laws(self, patch: Patch) -> list[Law]:
        """Forces as laws, whose `source` is the traction on the fluid. They may read `NORMAL`."""
        return []

    def flow_directions(self, patch: Patch) -> list[tuple[Ints, Floats]]:
        """Pairs of rows of an open patch, and the only (2,) direction in which fluid may pass."""
        return []

    @property
    def given_traction(self) -> Vector | None:
        """A traction on the fluid that does not depend on the flow."""
        return None

    @property
    def has_friction(self) -> bool:
        """Whether it resists a motion that it lets the fluid make."""
        return False

    def twins(self, mesh: Mesh, name: str) -> Ints:
        """(n, 2) pairs of edges that are one and the same to the fluid."""
        return np.empty((0, 2), dtype=np.int64)

    def is_impermeable(self, patch: Patch, row: int) -> bool:
        """Whether no fluid ever crosses this edge of the patch."""
        return self.prescribes == "normal"
