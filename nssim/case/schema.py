"""The tables and keys of a case. Values stay as written; `scope.Scope` evaluates them."""

from typing import Annotated, Any, Literal, get_args, get_origin

from pydantic import BeforeValidator, Field, ValidationError, model_validator

from nssim.case.material_schema import RegionTable, ViscosityValue
from nssim.case.mesh_schema import MeshTable
from nssim.case.scalar_schema import ScalarTable
from nssim.case.tables import TableEntry
from nssim.case.values import Choice, Name, Path, Points, Table, Value, Vector, as_list, list_of
from nssim.support.errors import InputError, suggest

AUTOMATIC = "auto"
"""Stands for an order or a step that nssim chooses."""


NO_FLUID = "none"
"""Stands for the viscosity of a case without a [fluid] table, which must be all solid."""


def is_automatic(value: Any) -> bool:
    return isinstance(value, str) and value.strip().lower() == AUTOMATIC


class FluidTable(Table):
    """The [fluid] table: the viscosity, the density, the body force and the equations."""

    viscosity: ViscosityValue | None = None
    reynolds: Value | None = None
    dynamic_viscosity: ViscosityValue | None = None
    density: Value | None = None
    force: Vector | None = None
    equations: Annotated[Literal["navier-stokes", "stokes"], Choice] = "navier-stokes"

    @model_validator(mode="after")
    def _check(self) -> "FluidTable":
        self._allow_one_of("viscosity", "reynolds", "dynamic_viscosity", required=True)
        if self.dynamic_viscosity is not None and self.density is None:
            raise ValueError("has 'dynamic_viscosity' but no 'density'. Add that")
        return self


class ExactTable(Table):
    """The [exact] table: an exact solution, which gives errors and any data left unsaid."""

    velocity: Vector
    pressure: Value | None = None
    swirl: Value | None = None


class InitialTable(Table):
    """The [initial] table: the initial state, or the first guess of a steady flow."""

    velocity: Vector | None = None
    swirl: Value | None = None
    from_: Path | None = Field(None, alias="from")
    mode: Value | None = None
    amplitude: Value | None = None

    @model_validator(mode="after")
    def _check(self) -> "InitialTable":
        self._allow_one_of("velocity", "from_")
        if self.mode is not None and self.from_ is None:
            raise ValueError("has 'mode' but no 'from'. Add the steady run that has the modes")
        if self.amplitude is not None and self.mode is None:
            raise ValueError("has 'amplitude' but no 'mode'. Add mode = 1 for the least stable")
        return self


_KEYS_OF_CONDITIONS = {
    "slip": ("slip_length", "traction"),
    "velocity": ("velocity",),
    "flow rate": ("flow_rate", "profile"),
    "outflow": ("pressure", "backflow"),
}
"""The keys that belong to a kind of condition, and so imply it."""


_REFINED_TYPES = (("velocity", "flow rate"), ("velocity", "slip"), ("wall", "slip"))
"""A type, and a kind of condition that its further keys may make of it."""


class BoundaryTable(Table):
    """A [boundary.NAME] table: the condition of the flow on one boundary."""

    type: Annotated[Literal["wall", "velocity", "slip", "outflow"], Choice] | None = None
    where: Value | None = None
    velocity: Vector | None = None
    flow_rate: Value | None = None
    profile: Annotated[Literal["parabolic", "uniform"], Choice] | None = None
    pressure: Value | None = None
    backflow: Annotated[Literal["auto", "damped", "free"], Choice] | None = None
    slip_length: Value | None = None
    traction: Vector | None = None
    swirl: Value | None = None

    @property
    def kind(self) -> str | None:
        """The kind of condition: the `type`, or the kind that the other keys imply."""
        for kind, keys in _KEYS_OF_CONDITIONS.items():
            implied = any(getattr(self, key) is not None for key in keys)
            if implied and (self.type is None or (self.type, kind) in _REFINED_TYPES):
                return kind
        return self.type

    @model_validator(mode="after")
    def _check(self) -> "BoundaryTable":
        self._allow_one_of("velocity", "flow_rate", "pressure")
        for kind, keys in _KEYS_OF_CONDITIONS.items():
            if self.kind != kind and not (kind == "velocity" and self.slip_length is not None):
                reason = "'flow_rate'" if self.kind == "flow rate" else f'type = "{self.kind}"'
                self._forbid(reason, *keys)
        return self


class TimeTable(Table):
    """The [time] table, which makes a case unsteady."""

    end: Value
    step: Value = "h^2"
    scheme: Annotated[Literal["euler", "bdf2", "bdf3"], Choice] = "euler"
    until: Annotated[Literal["end", "settled"], Choice] | None = None


class SolverTable(Table):
    """The [solver] table: the discretisation and the iteration."""

    order: Value = 2
    method: Annotated[Literal["accelerated", "classic"], Choice] = "accelerated"
    rho: Value | None = None
    alpha: Value | None = None
    convection: Annotated[Literal["convective", "skew"], Choice] | None = None
    damping: Value | None = None
    tolerance: Value | None = None
    max_iterations: Value | None = None
    two_grid: bool | None = None
    backend: Annotated[Literal["tree", "rslab", "superlu", "mumps"], Choice] | None = None


class ReferenceTable(Table):
    """The [output.reference] table: the scales of the drag and lift coefficients."""

    speed: Value
    length: Value
    angle: Value = 0


class OutputTable(Table):
    """The [output] table: snapshots, probes, forces and averages."""

    every: Value | None = None
    probes: Points | None = None
    forces: Annotated[list[Name], BeforeValidator(as_list)] | None = None
    reference: ReferenceTable | None = None
    pivot: Annotated[Any, list_of(2, "[x, y]")] | None = None
    average_from: Value | None = None


class CheckpointTable(Table):
    """The [checkpoint] table: the interval between checkpoints."""

    every: Value | None = None


class Case(Table):
    """A flow problem, built in Python as an alternative to a case file.

    Each keyword is a top-level key or table of a case file, and a table is a dict of its keys.
    docs/reference/keys.md lists them. Wherever a number stands, so may an expression in quotes.

    A NumPy function of `(x, y)` or `(x, y, t)` may stand for an expression in x, y and t. A vector
    is a pair of them, or one function that returns a pair. Functions cannot be stored, so `resume`
    and `stability` need the same case again as `case=`.

    A case cannot be changed. To vary it, give `overrides` to `run`. Relative paths start from the
    working directory.

    Attributes:
        title: A name to show in messages and pictures.
        accuracy: The relative error to reach. nssim then chooses the mesh, the order and the step.
        parameters: Names for numbers or expressions, which other expressions may use.
        tables: Tabulated functions that expressions may call. Each name maps to the path of a
            file, or to a dict with `file` and `periodic`.
        mesh: A mesh `file`, or the domain and the cells of a mesh to generate. By default the
            domain is the unit square.
        fluid: One of `viscosity`, `reynolds` and `dynamic_viscosity`, with any `density`, `force`
            and `equations`. Required unless the whole domain is solid.
        exact: An exact `velocity`, with any `pressure` and `swirl`. It turns on errors, and
            supplies the force, boundary data and initial state that are left unsaid.
        initial: The initial `velocity`, or the run to start `from`. By default the fluid is at
            rest. For a steady flow this is the first guess.
        boundary: The condition on each boundary, by name. Boundaries that are not listed are
            walls, or take the exact velocity if there is one.
        region: The material of each region of the mesh, by name: solid, porous or another fluid.
        scalar: The transported scalars, such as a temperature, by name.
        time: The `end`, `step`, `scheme` and `until` of an unsteady flow. Without it the flow is
            steady.
        solver: The `order`, `method`, `tolerance` and other settings of the solver.
        output: The time between snapshots, and the probes, forces and averages to record.
        checkpoint: The steps between checkpoints, as `every`. By default there is one about every
            minute.

    Raises:
        InputError: If a key is unknown or missing, a value has the wrong form, or two keys
            conflict. Expressions, files and boundary names are checked only when the case is run.

    Example:
        ```python
        cavity = nssim.Case(
            mesh={"kind": "quad", "cells": [8, 8]},
            fluid={"reynolds": 100},
            boundary={"top": {"velocity": [1, 0]}},
        )
        ```
    """

    title: Name | None = None
    accuracy: Value | None = None
    parameters: dict[Name, Value] | None = None
    tables: dict[Name, TableEntry] | None = None
    mesh: MeshTable = Field(default_factory=MeshTable)
    fluid: FluidTable = Field(default_factory=lambda: FluidTable(viscosity=NO_FLUID))
    exact: ExactTable | None = None
    initial: InitialTable | None = None
    boundary: dict[Name, BoundaryTable] | None = None
    region: dict[Name, RegionTable] | None = None
    scalar: dict[Name, ScalarTable] | None = None
    time: TimeTable | None = None
    solver: SolverTable = Field(default_factory=SolverTable)
    output: OutputTable = Field(default_factory=OutputTable)
    checkpoint: CheckpointTable = Field(default_factory=CheckpointTable)

    @model_validator(mode="before")
    @classmethod
    def _set_automatic_defaults(cls, tables: Any) -> Any:
        """An accuracy or an automatic step changes the default order, step and scheme."""
        tables = dict(tables)
        if tables.get("accuracy") is not None:
            if isinstance(solver := tables.get("solver", {}), dict):
                tables["solver"] = {"order": AUTOMATIC, **solver}
            if isinstance(time := tables.get("time"), dict):
                tables["time"] = {"step": AUTOMATIC, "scheme": "bdf3", **time}
        if isinstance(time := tables.get("time"), dict) and is_automatic(time.get("step")):
            tables["time"] = {"scheme": "bdf2", **time}
        return tables

    def __init__(self, /, **tables: Any) -> None:
        try:
            super().__init__(**tables)
        except ValidationError as error:
            problems = sorted(
                error.errors(), key=lambda problem: problem["type"] != "extra_forbidden"
            )
            raise InputError(_explain(problems[0])) from None
        has_solid = any(table.type == "solid" for table in (self.region or {}).values())
        if not ("fluid" in self.model_fields_set or has_solid):
            raise InputError("fluid: is missing. Add a [fluid] table.")


_BY_NAME = ("boundary", "tables", "scalar", "region")
"""Tables whose keys are names that the user chooses."""


def _find_in_annotation(annotation: Any, wanted: Any) -> Any:
    """The table class, or the Literal, inside an annotation."""
    if get_origin(annotation) is wanted or (
        wanted is Table and annotation in Table.__subclasses__()
    ):
        return annotation
    return next(
        filter(None, (_find_in_annotation(part, wanted) for part in get_args(annotation))), None
    )


def keys(table: type[Table] = Case) -> dict[str, Any]:
    """The keys of a table, with their annotations."""
    return {field.alias or name: field.annotation for name, field in table.model_fields.items()}


def all_keys() -> list[str]:
    """Every dotted key that holds a value."""

    def keys_below(table: type[Table], prefix: str) -> list[str]:
        found = []
        for key, annotation in keys(table).items():
            inner = _find_in_annotation(annotation, Table)
            found += keys_below(inner, f"{prefix}{key}.") if inner else [prefix + key]
        return found

    return keys_below(Case, "")


def _explain(problem: Any) -> str:
    """The message for one of pydantic's validation errors."""
    location, kind = problem["loc"], problem["type"]
    key = "".join(
        f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location
    ).lstrip(".")
    table: Any = Case
    is_name = False
    for part in location[:-1]:
        is_key = part in keys(table) and not is_name
        is_name = is_key and part in _BY_NAME and table is not MeshTable
        if is_key:
            table = _find_in_annotation(keys(table)[part], Table) or table
    if kind == "extra_forbidden":
        owners = [
            other.rpartition(".")[0] for other in all_keys() if other.endswith(f".{location[-1]}")
        ]
        hint = f" It belongs in {' or '.join(f'[{name}]' for name in owners)}." if owners else ""
        if location[-1] in ("accuracy", "title"):
            hint = " It belongs at the top of the file, before the first table."
        return f"{key}: is not a known key.{hint} {suggest(str(location[-1]), keys(table))}"
    if kind == "literal_error":
        choices = get_args(_find_in_annotation(keys(table)[location[-1]], Literal))
        return f"{key}: cannot be {problem['input']!r}. {suggest(str(problem['input']), choices)}"
    if kind == "missing":
        return f"{key}: is missing. Add it to [{key.rpartition('.')[0]}]."
    if kind in ("model_type", "dict_type"):
        return f"{key}: must be a table, headed [{key}] and followed by its keys."
    message = problem["msg"].removeprefix("Value error, ").replace("Input should be", "must be")
    return f"{key}: {message}."
