"""From a case's [boundary] tables to named edges and their conditions."""

import re
import unicodedata
from itertools import combinations

import numpy as np

from nssim.case.schema import BoundaryTable, Case
from nssim.case.scope import Scope
from nssim.mesh.polygons import Mesh
from nssim.solver.flow import Condition
from nssim.support.arrays import Ints
from nssim.support.errors import InputError, suggest
from nssim.support.functions import ZERO
from nssim.vem.errors import Solution


def variable_suffix(name: str) -> str:
    """A boundary's name as NetCDF allows it in a variable's."""
    return re.sub(r"[/\x00-\x1f\x7f]", "_", unicodedata.normalize("NFC", name)).rstrip()[:100]


def find_name(mesh: Mesh, name: str, key: str) -> str:
    """The mesh's own name for a boundary that the user gave by name or tag."""
    for candidate in (name, mesh.aliases.get(name)):
        if candidate in mesh.boundaries:
            return candidate
    raise InputError(
        f"{key}: the mesh has no boundary '{name}'. {suggest(name, mesh.boundaries)} "
        'To name edges yourself, add where = "..." to a [boundary] table.'
    )


def _select(mesh: Mesh, scope: Scope, name: str, table: BoundaryTable) -> Ints:
    key = f"boundary.{name}.where"
    condition = scope.function(table.where, key)
    if not condition.steady:
        raise InputError(f"{key}: cannot depend on t. Let the velocity depend on it instead.")
    selected = mesh.boundary_edges[
        condition(*mesh.points[mesh.edges[mesh.boundary_edges]].mean(axis=1).T) != 0
    ]
    if not len(selected):
        x0, x1, y0, y1 = mesh.bounds
        raise InputError(
            f"{key}: selects no boundary edge. It is tested at the edges' midpoints, within x = {x0:g} to {x1:g} "
            f"and y = {y0:g} to {y1:g}: allow for round-off (x < 1e-9, not x == 0), or refine the mesh."
        )
    return selected


def labelled(mesh: Mesh, case: Case, scope: Scope) -> Mesh:
    """The mesh with the boundaries that `where` names. Their edges leave the boundaries they were part of."""
    tables = sorted((case.boundary or {}).items())
    chosen = {
        name: _select(mesh, scope, name, table) for name, table in tables if table.where is not None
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
    return mesh.with_labels(
        {name: mesh.edges[edges] for name, edges in (kept | chosen).items() if len(edges)}
    )


def _condition(
    name: str, table: BoundaryTable, scope: Scope, exact: Solution | None
) -> Condition | None:
    key = f"boundary.{name}"
    match table.kind:
        case "wall":
            return Condition()
        case "slip":
            return Condition("slip")
        case "outflow" if table.pressure is not None:
            return Condition("outflow", pressure=scope.function(table.pressure, f"{key}.pressure"))
        case "outflow" if exact:
            return Condition("outflow", pressure=exact.pressure or ZERO, gradient=exact.gradient)
        case "outflow":
            return Condition("outflow")
        case "velocity" if table.velocity is not None:
            return Condition(velocity=scope.vector(table.velocity, f"{key}.velocity"))
        case "velocity" if not exact:
            raise InputError(f'{key}.velocity: is missing. Add it, or use type = "wall".')
    return None


def conditions(
    mesh: Mesh, case: Case, scope: Scope, exact: Solution | None
) -> dict[str, Condition]:
    """By the names of a `labelled` mesh. A table that only names edges gives no condition."""
    found = [
        (
            written,
            find_name(mesh, written, f"boundary.{written}"),
            _condition(written, table, scope, exact),
        )
        for written, table in sorted((case.boundary or {}).items())
    ]
    given = [(written, name, condition) for written, name, condition in found if condition]
    for (first, one, _), (second, other, _) in combinations(given, 2):
        if shared := len(np.intersect1d(mesh.boundaries[one], mesh.boundaries[other])):
            raise InputError(
                f"boundary.{first}, boundary.{second}: both set a condition on the same {shared} edges. "
                "Remove one, or narrow its `where`."
            )
    return {name: condition for _, name, condition in given}
