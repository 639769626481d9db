"""The first steps of repair: valid indices, two coordinates, counter-clockwise cells."""

import numpy as np

from nssim.mesh.polygons import Mesh
from nssim.mesh.raw import Notes, RawMesh, check_size, pluralise
from nssim.mesh.repair.draft import RepairDraft
from nssim.support.arrays import Bools, Floats
from nssim.support.errors import InputError

_PLANAR = 1e-6
"""A mesh is flat if it is thinner than this part of its width, as single precision leaves it."""

_LARGEST = 1e70
"""Beyond this coordinate, the fourth powers of lengths overflow."""


def _cell_name(raw: RawMesh, cell: int) -> str:
    return f"{raw.noun} {cell + 1 if raw.numbers is None else raw.numbers[cell]}"


def _owner_name(raw: RawMesh, corner: int) -> str:
    return _cell_name(raw, int(np.searchsorted(raw.offsets, corner, side="right")) - 1)


def _check_indices(raw: RawMesh) -> None:
    nodes = len(raw.points)
    sizes = np.diff(raw.offsets)
    check_size(nodes, len(sizes))
    if not len(sizes):
        raise InputError(
            "it holds no 2-D cells. Mesh the surface, and save its triangles or polygons."
        )
    if sizes.min() < 3:
        raise InputError(
            f"{_cell_name(raw, int(sizes.argmin()))} has {pluralise(sizes.min(), 'node')}, "
            "and a cell needs 3 or more. Correct or remove it."
        )
    missing_node = f"a node that is not among the file's {nodes}. Export the mesh again."
    missing = (raw.vertices < 0) | (raw.vertices >= nodes)
    if missing.any():
        raise InputError(f"{_owner_name(raw, int(missing.argmax()))} refers to {missing_node}")
    tables = [(f"boundary '{name}'", pairs) for name, pairs in raw.labels.items()]
    tables += [("a curved side", table) for table in (*raw.side_nodes, raw.curves.ends)]
    for what, table in tables:
        if ((table < 0) | (table >= nodes)).any():
            raise InputError(f"{what} refers to {missing_node}")


def _finite_points(raw: RawMesh) -> Floats:
    """The coordinates as floats, with those of unused nodes made finite."""
    with np.errstate(invalid="ignore"):
        points = np.asarray(raw.points, dtype=float)
    if points.shape[1] not in (2, 3):
        raise InputError(
            f"its nodes have {pluralise(points.shape[1], 'coordinate')}. Save them with 2 or 3."
        )
    is_finite = (np.abs(points) < _LARGEST).all(axis=1)
    fault = f"has a coordinate that is not finite, or is beyond {_LARGEST:g}. Correct the node."
    if not is_finite[raw.vertices].all():
        raise InputError(f"{_owner_name(raw, int(is_finite[raw.vertices].argmin()))} {fault}")
    sides_are_finite = all(is_finite[nodes].all() for nodes in raw.side_nodes)
    if not sides_are_finite or not (np.abs(raw.curves.bends) < _LARGEST).all():
        raise InputError(f"a curved side {fault}")
    return (
        points if is_finite.all() else np.where(is_finite[:, None], points, points[raw.vertices[0]])
    )


def _flattened(raw: RawMesh, points: Floats, used: Bools, notes: Notes) -> Floats:
    """(nodes, 2) the points without the coordinate that is constant."""
    spread = np.array([np.ptp(column[used]) for column in points.T])
    axis = 2 - int(spread[::-1].argmin())
    if spread[axis] > _PLANAR * spread.max():
        level = np.median(points[used, axis])
        corner = int(np.abs(points[raw.vertices, axis] - level).argmax())
        raise InputError(
            f"the mesh is 3-D: {_owner_name(raw, corner)} leaves the plane "
            f"{'xyz'[axis]} = {level:.7g}. Use a mesh that lies in a plane of constant x, y or z."
        )
    level = points[raw.vertices[0], axis]
    dropped = f"Dropped the constant {'xyz'[axis]} = {level:g}"
    planar = np.delete(points, axis, axis=1)
    check = "Check in a picture that the mesh is not mirrored or turned."
    if axis == 0:
        notes.warn(f"{dropped}: y and z are now x and y. {check}")
    elif axis == 1 and raw.y_is_up:
        planar[:, 1] = 0 - planar[:, 1]
        notes.warn(f"{dropped}: x and -z are now x and y, as seen from above. {check}")
    elif axis == 1:
        notes.warn(f"{dropped}: x and z are now x and y. {check}")
    elif level != 0 or spread[axis] != 0:
        notes.add(f"{dropped}.")
    return planar


def planar_points(raw: RawMesh, notes: Notes) -> Floats:
    """The (nodes, 2) coordinates in the plane of the cells."""
    _check_indices(raw)
    points = _finite_points(raw)
    used = np.zeros(len(points), dtype=bool)
    used[raw.vertices] = True
    if not used.all() and not raw.side_nodes:
        notes.add(f"Dropped {pluralise(int((~used).sum()), 'node')} that no cell has as a vertex.")
    if points.shape[1] == 2:
        return np.ascontiguousarray(points)
    return _flattened(raw, points, used, notes)


def oriented(raw: RawMesh, points: Floats, notes: Notes) -> RepairDraft:
    """The stored cells, each counter-clockwise from its first vertex."""
    offsets = raw.offsets.astype(np.int64, copy=False)
    mesh = Mesh(points, offsets, raw.vertices.astype(np.int64, copy=False))
    numbers = np.arange(1, mesh.cells + 1) if raw.numbers is None else raw.numbers
    corners = np.arange(len(mesh.vertices))
    draft = RepairDraft(mesh, numbers, raw.noun, corners, mesh.vertices)
    clockwise = (draft.signed_areas < 0) & ~draft.flat
    if not clockwise.any():
        return draft
    notes.add(f"Turned {pluralise(int(clockwise.sum()), 'clockwise cell')} round.")
    turned = clockwise[mesh.corner_cell]
    turned[offsets[:-1]] = False
    mirror = (offsets[:-1] + offsets[1:])[mesh.corner_cell] - corners
    vertices = mesh.vertices[np.where(turned, mirror, corners)]
    return RepairDraft(Mesh(points, offsets, vertices), numbers, raw.noun, corners, vertices)
