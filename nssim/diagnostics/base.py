"""The base class of diagnostics, their inputs, and the monitor that runs several of them."""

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
from nssim.vem.errors import ExactSolution


class ForceScales(NamedTuple):
    """The speed and length that scale force coefficients, and the angle of the drag in degrees."""

    speed: float
    length: float
    angle: float = 0.0


class NamedEdges(NamedTuple):
    """A boundary's edges, with its name as the case spells it, for use in long names."""

    name: str
    edges: Ints


def boundary_indices(boundaries: Mapping[str, NamedEdges]) -> Ints:
    """For the concatenated edges of these boundaries, the index of each edge's boundary."""
    counts = [len(boundary.edges) for boundary in boundaries.values()]
    return np.repeat(np.arange(len(boundaries)), counts)


@dataclass(frozen=True)
class Request:
    """The output settings of a case, checked and turned into numbers.

    Every diagnostic has it as `self.request`. A diagnostic that needs a new case key gets a field
    here, which `simulation/setup/output_requests.py` fills.

    Attributes:
        boundaries: every named boundary. The key is a form of its name that NetCDF allows, with
            which to end the names of variables, as in `f"flux_{key}"`.
        forces: the boundaries whose force is wanted, keyed likewise, with only their wetted edges.
        regions: the names of the mesh's regions, keyed likewise.
        probes: (n, 2) points, which lie in the fluid or on its boundary.
        exact: the solution to measure errors against, if the case has one.
        density: the factor on every `Variable.stress`. None reports stresses over the density.
        reference: the scales of drag and lift coefficients, if these are wanted.
        pivot: the point about which torques are taken.
        average_from: the time at which means over time begin, if these are wanted.
        unsteady: whether the run takes time steps.
        has_pilot_runs: whether the flow is unsteady and its errors are measured against pilot runs.
    """

    boundaries: Mapping[str, NamedEdges] = field(default_factory=dict)
    forces: Mapping[str, NamedEdges] = field(default_factory=dict)
    regions: Mapping[str, str] = field(default_factory=dict)
    probes: Floats = field(default_factory=lambda: np.empty((0, 2)))
    exact: ExactSolution | None = None
    density: float | None = None
    reference: ForceScales | None = None
    pivot: tuple[float, float] = (0.0, 0.0)
    average_from: float | None = None
    unsteady: bool = False
    has_pilot_runs: bool = False


class Variable(NamedTuple):
    """The description of one output of a diagnostic, which becomes a NetCDF variable.

    `Variable("kinetic energy")` is one number at each time, and
    `Variable("vorticity", {"face": mesh.cells})` is one for each cell at each time.

    Attributes:
        long_name: the description that users see.
        sizes: the name and length of each dimension other than time, in the order of the array's
            axes. "node" stands for the mesh's vertices and "face" for its cells.
        stress: whether it is proportional to the density, as pressures and forces are. Measure it
            per unit of density: the `Monitor` multiplies it.
        integer: whether it is stored as integers.
        values: the data of a variable that does not change with time, such as a coordinate.
            `Diagnostic.measure` leaves such a variable out.
    """

    long_name: str
    sizes: Mapping[str, int] = {}
    stress: bool = False
    integer: bool = False
    values: Any = None


def merge_variables(first: dict[str, Variable], second: dict[str, Variable]) -> dict[str, Variable]:
    """Merge two sets of variables, refusing a name that is taken.

    Only the name that a user gives to a scalar can cause that.
    """
    dimensions = {name for variable in first.values() for name in variable.sizes}
    for name, variable in second.items():
        if name in first or (name in dimensions and variable.values is None):
            raise InputError(
                f"scalar: the output '{name}' ({variable.long_name}) would have a name that is "
                "taken. Choose another name for the scalar."
            )
    return first | second


class Diagnostic(ABC):
    """The base class of the quantities that a run records.

    A subclass names its outputs in `declare`, and computes them in `measure`:

        class PeakSpeed(Diagnostic):
            def declare(self):
                return {"peak_speed": Variable("largest speed at a node")}

            def measure(self, snapshot):
                velocity = self.space.nodal(snapshot.flow.velocity)
                return {"peak_speed": np.linalg.norm(velocity, axis=1).max()}

    Add the class to `HISTORY` in this package to record it after every step, or to `FIELDS` to
    record it with each snapshot of the fields. A run makes a new instance for each mesh.

    Attributes:
        equations: the discrete equations, with their boundary conditions and scalars.
        space: the space of the velocity and the pressure. `space.mesh` is the mesh.
        request: the case's output settings.
        variables: the result of `declare`.
        memory: states that `follow` keeps from step to step. Checkpoints store them under the name
            of the class, and a change of mesh transfers them. So each entry of a state must be a
            field of the flow under its usual name, or have k + 1 values on each boundary edge.
    """

    def __init__(self, equations: Equations, request: Request) -> None:
        self.equations = equations
        self.space = equations.space
        self.request = request
        self.memory: dict[str, State] = {}
        self.variables = self.declare()

    @abstractmethod
    def declare(self) -> dict[str, Variable]:
        """Return the variables by name, or `{}` to leave this diagnostic out of the run.

        It is called once, so prepare here whatever every measurement needs.
        """

    @abstractmethod
    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        """Return a number or an array, by name, for each variable that changes with time.

        `snapshot.flow` is an `Observation`. It has the `time`, the `velocity` and `pressure`
        vectors, the velocity's `polynomials` in each cell, and each scalar in `state[name]`.
        """

    def follow(self, snapshot: Snapshot) -> None:  # noqa: B027
        """Update `memory` at the start and after every time step, whether it is recorded or not.

        Only the diagnostics in `FIELDS` get this call. Replace `memory`; do not write into it.
        """


class Monitor:
    """Runs a list of diagnostics as one, and multiplies their stresses by the density."""

    def __init__(
        self, kinds: Sequence[type[Diagnostic]], equations: Equations, request: Request
    ) -> None:
        self._diagnostics = [
            diagnostic for kind in kinds if (diagnostic := kind(equations, request)).variables
        ]
        self._density = request.density
        self.variables: dict[str, Variable] = {}
        for diagnostic in self._diagnostics:
            self.variables = merge_variables(self.variables, diagnostic.variables)
        self._stresses = [name for name, variable in self.variables.items() if variable.stress]
        for name in self._stresses if request.density is None else ():
            variable = self.variables[name]
            self.variables[name] = variable._replace(
                long_name=f"{variable.long_name}, over the density"
            )

    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        record: dict[str, Any] = {}
        for diagnostic in self._diagnostics:
            record |= diagnostic.measure(snapshot)
        for name in self._stresses if self._density else ():
            record[name] = self._density * record[name]
        return record

    def follow(self, snapshot: Snapshot) -> None:
        for diagnostic in self._diagnostics:
            diagnostic.follow(snapshot)

    @property
    def memory(self) -> dict[str, dict[str, State]]:
        return {
            type(diagnostic).__name__: diagnostic.memory
            for diagnostic in self._diagnostics
            if diagnostic.memory
        }

    def restore_memory(self, memory: Mapping[str, dict[str, State]]) -> None:
        for diagnostic in self._diagnostics:
            diagnostic.memory = memory.get(type(diagnostic).__name__, {})


def nan_outside(cells: Bools, values: Floats) -> Floats:
    """`values`, with NaN in each row where `cells` is false."""
    return (
        values
        if cells.all()
        else np.where(cells.reshape(-1, *[1] * (values.ndim - 1)), values, np.nan)
    )
