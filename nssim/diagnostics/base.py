"""What a diagnostic is, what it may be asked for, and the monitor that runs several."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from nssim.physics.equations import Equations
from nssim.physics.state import State
from nssim.solver.snapshot import Snapshot
from nssim.support.arrays import Bools, Floats, Ints
from nssim.support.errors import InputError
from nssim.vem.errors import Solution


class Reference(NamedTuple):
    """The scales of force coefficients. `angle` is that of the drag, in degrees."""

    speed: float
    length: float
    angle: float = 0.0


class NamedEdges(NamedTuple):
    """A boundary, with the name that it has in long names."""

    name: str
    edges: Ints


@dataclass(frozen=True)
class Request:
    """What a user has asked for.

    Attributes:
        boundaries, forces: every named boundary and those whose force is wanted, by the ending of
            their variables' names.
        regions: the same for the names of the mesh's regions.
        probes: (n, 2) points, which lie in the fluid or on its boundary.
        density: None reports stresses over the density.
        measured: the flow is unsteady, and its errors are measured against pilot runs.
    """

    boundaries: Mapping[str, NamedEdges] = field(default_factory=dict)
    forces: Mapping[str, NamedEdges] = field(default_factory=dict)
    regions: Mapping[str, str] = field(default_factory=dict)
    probes: Floats = field(default_factory=lambda: np.empty((0, 2)))
    exact: Solution | None = None
    density: float | None = None
    reference: Reference | None = None
    pivot: tuple[float, float] = (0.0, 0.0)
    average_from: float | None = None
    unsteady: bool = False
    measured: bool = False


class Variable(NamedTuple):
    """Attributes:
    sizes: the dimensions other than time.
    stress: it is proportional to the density, as pressures and forces are. Measure it without.
    values: those of a variable that does not change with time.
    """

    long_name: str
    sizes: Mapping[str, int] = {}
    stress: bool = False
    integer: bool = False
    values: Any = None


def joined(first: dict[str, Variable], second: dict[str, Variable]) -> dict[str, Variable]:
    """Both sets of variables. Only the names of scalars can make two of them coincide."""
    dimensions = {name for own in first.values() for name in own.sizes}
    for name, own in second.items():
        if name in first or (name in dimensions and own.values is None):
            raise InputError(
                f"scalar: the output '{name}' ({own.long_name}) would have a name that is taken. "
                "Choose another name for the scalar."
            )
    return first | second


class Diagnostic(ABC):
    """Attributes:
    variables: by name. One that declares none is left out.
    memory: what it carries from step to step. Checkpoints keep it.
    """

    def __init__(self, equations: Equations, request: Request) -> None:
        self.equations = equations
        self.space = equations.space
        self.request = request
        self.memory: dict[str, State] = {}
        self.variables = self.declare()

    @abstractmethod
    def declare(self) -> dict[str, Variable]:
        """The variables. Work that every measurement would repeat belongs here too."""

    @abstractmethod
    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        """A value for each variable that changes with time."""

    def follow(self, snapshot: Snapshot) -> None:  # noqa: B027
        """See a step, whether it is measured or not. Replace `memory`; do not write into it."""


class Monitor:
    """Runs diagnostics, and gives stresses their density."""

    def __init__(
        self, kinds: Sequence[type[Diagnostic]], equations: Equations, request: Request
    ) -> None:
        self._parts = [part for kind in kinds if (part := kind(equations, request)).variables]
        self._density = request.density
        self.variables: dict[str, Variable] = {}
        for part in self._parts:
            self.variables = joined(self.variables, part.variables)
        self._stresses = [name for name, own in self.variables.items() if own.stress]
        for name in self._stresses if request.density is None else ():
            own = self.variables[name]
            self.variables[name] = own._replace(long_name=f"{own.long_name}, over the density")

    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        record: dict[str, Any] = {}
        for part in self._parts:
            record |= part.measure(snapshot)
        for name in self._stresses if self._density else ():
            record[name] = self._density * record[name]
        return record

    def follow(self, snapshot: Snapshot) -> None:
        for part in self._parts:
            part.follow(snapshot)

    @property
    def memory(self) -> dict[str, dict[str, State]]:
        return {type(part).__name__: part.memory for part in self._parts if part.memory}

    def recall(self, memory: Mapping[str, dict[str, State]]) -> None:
        for part in self._parts:
            part.memory = memory.get(type(part).__name__, {})


def only_in(cells: Bools, values: Floats) -> Floats:
    """With NaN in the rows of the others."""
    return (
        values
        if cells.all()
        else np.where(cells.reshape(-1, *[1] * (values.ndim - 1)), values, np.nan)
    )
