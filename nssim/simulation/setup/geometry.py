"""The mesh of a case, with what its boundary tables make of it: walls, names and smooth slip."""

from contextlib import suppress
from dataclasses import replace

from nssim.case.mesh_schema import MeshTable
from nssim.case.schema import Case
from nssim.case.scope import Scope
from nssim.mesh.polygons import Mesh
from nssim.mesh.seams import cut_along_regions, with_seams_of
from nssim.mesh.smoothing import round_polygons
from nssim.mesh.walls import inner_labels, with_walls
from nssim.simulation.setup import boundaries
from nssim.simulation.setup.axis import axis_of, half_section
from nssim.simulation.setup.mesh_source import make_mesh
from nssim.simulation.setup.regions import solids_of
from nssim.simulation.setup.shapes import regions_of
from nssim.support.errors import InputError, naming_file_in_errors

_FIRST_CELLS = 64
"""The cells of a mesh that is yet to be adapted, before it is graded to its holes."""


def case_mesh(case: Case, scope: Scope, order: int) -> Mesh:
    """The mesh of a case. It also sets `scope.h`."""
    tables = case.boundary or {}
    places = {}
    for name, table in tables.items():
        if table.where is not None:
            with suppress(InputError):  # One that needs h is tried again once there is a mesh.
                places[name] = boundaries.where_of(scope, name, table).unchecked
    cells = None if case.accuracy is None else _FIRST_CELLS
    mesh = make_mesh(_with_kind(case, scope), scope, order, places, cells)
    mesh = _with_solids(half_section(mesh, axis_of(case)), case)
    if inner_labels(mesh):
        mesh = _with_walls(mesh, case)
    scope.h = mesh.h
    mesh = boundaries.labelled(mesh, case, scope)
    slipping = [name for name, table in tables.items() if table.kind == "slip"]
    return _with_smooth_slip(
        mesh, [boundaries.find_name(mesh, n, f"boundary.{n}") for n in slipping]
    )


def _with_kind(case: Case, scope: Scope) -> MeshTable:
    """A plain rectangle whose cells are left to nssim gets quadrangles, for its symmetries.

    It is still plain with regions that are rectangles along the axes.
    """
    table = case.mesh
    plain = set(table.model_dump(exclude_none=True)) <= {"rectangle", "periodic", "region", "axis"}
    if plain and case.accuracy and all(region.rectangle for region in regions_of(table, scope)):
        return table.model_copy(update={"kind": "quad"})
    return table


def _with_solids(mesh: Mesh, case: Case) -> Mesh:
    """The mesh with seams round its solids.

    A scalar called `region` keeps its name, in a case that has no use for the mesh's regions.
    """
    scalars = case.scalar or {}
    if "region" in scalars and not (case.region or any(one.region for one in scalars.values())):
        return mesh.without_regions()
    solids = solids_of(mesh, case)
    for name in set(solids) & set(mesh.boundaries):
        warning = f"'{name}' names both a solid and a boundary, which takes in the solid's face."
        mesh = replace(mesh, warnings=(*mesh.warnings, warning))
    return cut_along_regions(mesh, solids) if solids else mesh


def _with_walls(mesh: Mesh, case: Case) -> Mesh:
    """The mesh with a wall along each label between cells that has a [boundary] table."""
    tables = case.boundary or {}
    listed = [mesh.aliases.get(name, name) for name, table in tables.items() if table.where is None]
    inner = inner_labels(mesh)
    walls = [name for name in inner if name in listed]
    if walls:
        with naming_file_in_errors(f"boundary.{walls[0]}"):
            others = [name for name in listed if name in mesh.boundaries and name not in walls]
            mesh = with_walls(mesh, walls, others)
    ignored = [
        f"the curve '{name}' lies between cells, so the fluid flows through it. To make it a wall "
        f'or an obstacle, add [boundary."{name}"] with type = "wall".'
        for name in inner_labels(mesh)
    ]
    return replace(mesh, warnings=(*mesh.warnings, *ignored))


def _with_smooth_slip(mesh: Mesh, names: list[str]) -> Mesh:
    """The mesh with the straight edges of slip walls bent to the curves that they stand for.

    The fluid would stop at each vertex of a polygon, however slight its bend.
    """
    bent = round_polygons(mesh, names) if names else mesh
    count = len(bent.curves.ends) - len(mesh.curves.ends)
    if not count:
        return mesh
    note = f"Bent {count} edges of slip walls into smooth curves through their nodes."
    return replace(with_seams_of(mesh, bent), notes=(*bent.notes, note))
