"""From a case's [scalar.NAME] tables to the scalars of a flow."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from nssim.case.expressions import Expression
from nssim.case.scalar_schema import ScalarConditionTable, ScalarTable
from nssim.case.schema import Case
from nssim.case.scope import Scope
from nssim.mesh.formats.ugrid import mesh_variables
from nssim.mesh.polygons import Mesh
from nssim.physics.conditions import Periodic
from nssim.physics.data.manufactured import Calculus
from nssim.physics.flow import Flow
from nssim.physics.laws import Law
from nssim.physics.scalar import Exchange, GivenValue, Scalar, ScalarCondition
from nssim.simulation.setup.boundaries import find_name
from nssim.simulation.setup.scalar_materials import Materials, materials_of
from nssim.support.errors import InputError
from nssim.support.functions import Vector

_TAKEN = frozenset(
    {
        *("x", "y", "t", "h", "e", "pi", "nu", "s"),
        *("u", "v", "p", "velocity", "pressure", "speed", "vorticity", "stream_function", "shear"),
        *("time", "mesh", "node", "edge", "face", "probe", "point", "axis", "converged"),
        *("error_indicator", "streamlines", "history"),
    }
)
"""Names that mean something else in expressions, in the output files or in a plot."""

_LONGEST_NAME = 40


def _check_name(case: Case, mesh: Mesh, name: str) -> None:
    key = f"scalar.{name}"
    if not name.isidentifier() or name.startswith("_") or len(name) > _LONGEST_NAME:
        raise InputError(
            f"{key}: a name is a letter followed by letters, digits and _, at most "
            f"{_LONGEST_NAME} in all."
        )
    stored = mesh_variables(mesh)
    if name in _TAKEN.union(stored, *(dimensions for dimensions, _, _ in stored.values())):
        raise InputError(f"{key}: the name '{name}' is taken. Choose another.")
    for table in ("parameters", "tables"):
        if name in (getattr(case, table) or {}):
            raise InputError(f"{key}: the name '{name}' is taken by [{table}]. Choose another.")


def _condition(
    scope: Scope, table: ScalarConditionTable, key: str, capacity: float
) -> ScalarCondition:
    if table.value is not None:
        return GivenValue(scope.function(table.value, key))
    given = {n: scope.graph(value, f"{key}.{n}") for n, value in table if value is not None}
    return Exchange(
        **{
            name: Expression(graph if name == "ambient" else graph / capacity, f"{key}.{name}")
            for name, graph in given.items()
        }
    )


def _conditions(
    case: Case, scope: Scope, mesh: Mesh, flow: Flow, name: str, capacity: float
) -> dict[str, ScalarCondition]:
    assert case.scalar
    periodic = [side for side, kind in flow.conditions.items() if isinstance(kind, Periodic)]
    claims = [("mesh.periodic", side) for side in periodic]
    conditions = {}
    for written, table in sorted((case.scalar[name].boundary or {}).items()):
        key = f"scalar.{name}.boundary.{written}"
        boundary = find_name(mesh, written, key)
        if boundary in periodic:
            raise InputError(f"{key}: is periodic, so it takes no condition. Remove it.")
        claims.append((key, boundary))
        conditions[boundary] = _condition(scope, table, key, capacity)
    edges = np.concatenate([np.empty(0, int), *(mesh.boundaries[side] for _, side in claims)])
    for (first, one), (second, other) in combinations(claims, 2) if _repeats(edges) else ():
        if shared := len(np.intersect1d(mesh.boundaries[one], mesh.boundaries[other])):
            raise InputError(
                f"{first}, {second}: both set a condition on the same {shared} edges. Remove one."
            )
    return conditions


def _repeats(values: np.ndarray) -> bool:
    return len(np.unique(values)) < len(values)


def _buoyancy(case: Case, scope: Scope, table: ScalarTable, key: str) -> Vector | None:
    if table.buoyancy is None:
        return None
    force = scope.vector(table.buoyancy, key)
    if all(part.zero for part in force):
        return None
    if case.solver.method == "classic":
        raise InputError(
            f'{key}: method = "classic" carries passive scalars only. Remove solver.method.'
        )
    return force


def _scalar(
    case: Case, scope: Scope, mesh: Mesh, flow: Flow, name: str, materials: Materials
) -> Scalar:
    assert case.scalar
    table = case.scalar[name]
    key = f"scalar.{name}"
    rest = materials.by_region[""]
    scalar = Scalar(
        diffusivity=rest.diffusivity,
        source=rest.source,
        buoyancy=_buoyancy(case, scope, table, f"{key}.buoyancy"),
        conditions=_conditions(case, scope, mesh, flow, name, materials.capacity),
        initial=None if table.initial is None else scope.function(table.initial, f"{key}.initial"),
        regions={region: material for region, material in materials.by_region.items() if region},
        capacity=materials.capacity,
    )
    if table.exact is None:
        return scalar
    duration = scope.positive(case.time.end, "time.end") if case.time else None
    value = scope.function(table.exact, f"{key}.exact")
    exact = Calculus(value.key, mesh.extent, duration).exact_scalar(value)
    scalar = replace(scalar, exact=exact, elsewhere=GivenValue(value))
    return replace(scalar, initial=value) if duration and table.initial is None else scalar


def is_undriven(case: Case, flow: Flow) -> bool:
    """Whether nothing in the case could move the fluid."""
    forces = [part for force in (flow.force, *flow.region_forces.values()) for part in force]
    data = [*forces, *(part for condition in flow.conditions.values() for part in condition.data())]
    buoyant = any(table.buoyancy is not None for table in (case.scalar or {}).values())
    return not (buoyant or case.initial) and all(part.zero for part in data)


def with_scalars(flow: Flow, case: Case, scope: Scope, mesh: Mesh) -> Flow:
    scalars = {}
    laws: list[Law] = []
    for name in case.scalar or {}:
        _check_name(case, mesh, name)
        materials = materials_of(case, scope, mesh, name)
        scalars[name] = _scalar(case, scope, mesh, flow, name, materials)
        laws += materials.laws
    return replace(flow, scalars=scalars, laws=tuple(laws))
