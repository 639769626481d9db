"""From a case's [boundary] tables to named edges and their conditions."""

from dataclasses import MISSING, fields
from itertools import combinations
from typing import Any, get_type_hints

import numpy as np

from nssim.case.expressions import Expression
from nssim.case.graph import number
from nssim.case.schema import BoundaryTable, Case
from nssim.case.scope import Scope
from nssim.mesh.polygons import Mesh
from nssim.physics.conditions import Condition, Periodic, Velocity, Wall
from nssim.physics.conditions.base import KINDS
from nssim.simulation.setup.mesh_source import periodic_pairs
from nssim.support.arrays import Ints
from nssim.support.errors import InputError, suggest
from nssim.support.functions import Function, Vector
from nssim.vem.errors import ExactSolution


def find_name(mesh: Mesh, name: str, key: str) -> str:
    """The mesh's own name for a boundary that the user gave by name or tag."""
    for candidate in (name, mesh.aliases.get(name)):
        if candidate in mesh.boundaries:
            return candidate
    raise InputError(
        f"{key}: the mesh has no boundary '{name}'. {suggest(name, mesh.boundaries)} "
        'To name edges yourself, add where = "..." to a [boundary] table.'
    )


def where_of(scope: Scope, name: str, table: BoundaryTable) -> Expression:
    key = f"boundary.{name}.where"
    condition = scope.function(table.where, key)
    if not condition.steady:
        raise InputError(f"{key}: cannot depend on t. Let the velocity depend on it instead.")
    return condition


def _select(mesh: Mesh, condition: Expression) -> Ints:
    x, y = mesh.points_on(mesh.boundary_edges, np.array([0.5]))[:, 0].T.copy()
    selected = mesh.boundary_edges[condition(x, y) != 0]
    if not len(selected):
        x0, x1, y0, y1 = mesh.bounds
        raise InputError(
            f"{condition.key}: selects no boundary edge. It is tested at the edges' midpoints, "
            f"within x = {x0:g} to {x1:g} and y = {y0:g} to {y1:g}: allow for round-off "
            "(x < 1e-9, not x == 0), or refine the mesh."
        )
    return selected


def labelled(mesh: Mesh, case: Case, scope: Scope) -> Mesh:
    """The mesh with the boundaries that `where` names, whose edges leave their other names."""
    tables = sorted((case.boundary or {}).items())
    chosen = {
        name: _select(mesh, where_of(scope, name, table))
        for name, table in tables
        if table.where is not None
    }
    if not chosen:
        return mesh
    taken = np.concatenate(list(chosen.values()))
    kept = {name: np.setdiff1d(edges, taken) for name, edges in mesh.boundaries.items()}
    for name, _ in tables:
        if name not in chosen and not len(kept[find_name(mesh, name, f"boundary.{name}")]):
            raise InputError(
                f"boundary.{name}: all its edges are taken by a `where`. Remove it, or narrow that."
            )
    named = {name: mesh.edges[edges] for name, edges in (kept | chosen).items() if len(edges)}
    inner = {name: pairs for name, pairs in mesh.labels.items() if name not in mesh.boundaries}
    return mesh.with_labels(inner | named)


def _evaluated(value: Any, kind: Any, key: str, scope: Scope) -> Any:
    if kind in (Vector, Vector | None):
        x, y = scope.vector(value, key)
        if key.endswith(".traction"):
            x, y = (Expression(part.marked_root / (scope.density or 1.0), key) for part in (x, y))
        return x, y
    if kind is float:
        return scope.number(value, key)
    if kind not in (Function, Function | None):
        return value
    graph = scope.graph(value, key)
    if key.endswith(".pressure"):
        graph /= number(scope.density or 1.0)
    if key.endswith(".flow_rate") and graph.depends - {"t", "call"} and not callable(value):
        raise InputError(
            f"{key}: may depend on t only. For a profile of your own, give a velocity."
        )
    return Expression(graph, key)


def _has_zero_slip_length(name: str, table: BoundaryTable, scope: Scope) -> bool:
    key = f"boundary.{name}.slip_length"
    if scope.graph(table.slip_length, key) is number(0):
        return True
    scope.coefficient(table.slip_length, key)
    return False


def _periodic_rate(
    name: str, table: BoundaryTable, scope: Scope, partner: str, taken: dict[str, Function]
) -> Function:
    if table.profile is not None:
        raise InputError(f"boundary.{name}.profile: a periodic side finds its own. Remove it.")
    if partner in taken:
        raise InputError(
            f"boundary.{name}.flow_rate: its periodic partner '{partner}' has one too. Keep one."
        )
    return _evaluated(table.flow_rate, Function, f"boundary.{name}.flow_rate", scope)


def _condition(
    name: str, table: BoundaryTable, scope: Scope, exact: ExactSolution | None
) -> Condition:
    """The condition of a table. Each field of its class comes from the key of the same name."""
    kind = KINDS[table.kind or ""]
    if table.slip_length is not None and _has_zero_slip_length(name, table, scope):
        kind = Wall if table.velocity is None else Velocity
    types = get_type_hints(kind)
    values = {
        field.name: _evaluated(value, types[field.name], f"boundary.{name}.{field.name}", scope)
        for field in fields(kind)
        if (value := getattr(table, field.name, None)) is not None
    }
    if exact:
        values = kind.defaults(set(values), exact) | values
    for field in fields(kind):
        if field.name not in values and (field.default is MISSING or field.name == table.type):
            raise InputError(
                f'boundary.{name}.{field.name}: is missing. Add it, or use type = "wall".'
            )
    return kind(**values)


def conditions(
    mesh: Mesh, case: Case, scope: Scope, exact: ExactSolution | None
) -> dict[str, Condition]:
    """The conditions, by the names of a `labelled` mesh. A table that only names edges has none."""
    given = []
    pairs = periodic_pairs(case.mesh, mesh)
    partners = dict(pairs) | {second: first for first, second in pairs}
    rates: dict[str, Function] = {}
    for written, table in sorted((case.boundary or {}).items()):
        name = find_name(mesh, written, f"boundary.{written}")
        if name in partners and table.flow_rate is not None:
            rates[name] = _periodic_rate(written, table, scope, partners[name], rates)
        elif table.kind:
            given.append((f"boundary.{written}", name, _condition(written, table, scope, exact)))
    given += [
        ("mesh.periodic", name, Periodic(partner, rates.get(name)))
        for name, partner in partners.items()
    ]
    claims = np.concatenate([np.empty(0, int), *(mesh.boundaries[name] for _, name, _ in given)])
    if len(np.unique(claims)) < len(claims):
        for (first, one, _), (second, other, _) in combinations(given, 2):
            if shared := len(np.intersect1d(mesh.boundaries[one], mesh.boundaries[other])):
                raise InputError(
                    f"{first}, {second}: both set a condition on the same {shared} edges. "
                    "Remove one, or narrow its `where`."
                )
    return {name: condition for _, name, condition in given}
