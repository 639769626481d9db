"""What a boundary condition can do. Each overrides the few methods that it needs."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar, Literal

import numpy as np

from nssim.support.arrays import Floats, Ints
from nssim.support.functions import Function

if TYPE_CHECKING:
    from nssim.physics.boundary import Patch
    from nssim.physics.problem import Problem
    from nssim.vem.errors import Solution

InTime = Callable[[float], Floats]

KINDS: dict[str, type[Condition]] = {}
"""Every condition, by its `kind`."""


class BoundaryTerm(ABC):
    """A force on the fluid at the nodes of a patch, which may depend on the velocity there."""

    def __init__(self, patch: Patch) -> None:
        self.patch = patch

    @abstractmethod
    def forces(self, problem: Problem, velocity: Floats) -> Floats | None:
        """From and to (edges, k + 1, 2), times the nodes' weights; None where all are zero."""

    @abstractmethod
    def slopes(self, problem: Problem, velocity: Floats, newton: bool) -> Floats | None:
        """The derivative of `forces`, or an approximation after Oseen unless `newton`.

        Either (edges, k + 1, 2, 2) node by node, or (edges, k + 1, 2, k + 1, 2).
        """


@dataclass(frozen=True)
class Condition:
    """Attributes:
    kind: its name in a case and in messages.
    prescribes: the whole velocity, its normal part (as zero), or nothing.
    is_open: fluid may leave at a rate of its own, so that the pressure has a level.
    """

    kind: ClassVar[str]
    prescribes: ClassVar[Literal["velocity", "normal", "nothing"]]
    is_open: ClassVar[bool] = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        if "kind" in vars(cls):
            KINDS[cls.kind] = cls

    @classmethod
    def defaults(cls, given: set[str], exact: Solution) -> dict[str, Any]:
        """What an exact solution supplies for the fields that are not `given`."""
        return {}

    def data(self) -> list[Function]:
        """The functions that must be finite on the boundary."""
        values = [own if isinstance(own, tuple) else (own,) for own in vars(self).values()]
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
        return []

    def twins(self, patch: Patch) -> Ints:
        """(n, 2) pairs of edges that are one and the same to the fluid."""
        return np.empty((0, 2), dtype=np.int64)

    def is_impermeable(self, patch: Patch, row: int) -> bool:
        """Whether no fluid ever crosses this edge of the patch."""
        return self.prescribes == "normal"
