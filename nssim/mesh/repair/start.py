"""The first steps of repair: sound indices, two coordinates, counter-clockwise cells."""

import numpy as np

from nssim.mesh.polygons import Mesh
from nssim.mesh.raw import RawMesh, check_size, counted
from nssim.mesh.repair.draft import Draft
from nssim.support.arrays import Floats
from nssim.support.errors import InputError

_PLANAR = 1e-6
_SQUARE_FITS = 1e70


def _name(raw: RawMesh, corner: int) -> str:
    cell = int(np.searchsorted(raw.offsets, corner, side="right")) - 1
    return f"{raw.noun} {cell + 1 if raw.numbers is None else raw.numbers[cell]}"


def _check_indices(raw: RawMesh) -> None:
    nodes, sizes = len(raw.points), np.diff(raw.offsets)
    check_size(nodes, len(sizes))
    if not len(sizes):
        raise InputError(
            "it holds no 2-D cells. Mesh the surface, and save its triangles or polygons."
        )
    if sizes.min() < 3:
        cell = int(sizes.argmin())
        raise InputError(
            f"{raw.noun} {cell + 1 if raw.numbers is None else raw.numbers[cell]} has "
            f"{counted(sizes[cell], 'node')}, and a cell needs 3 or more. Correct or remove it."
        )
    remedy = f"a node that is not among the file's {nodes}. Export the mesh again."
    if (missing := (raw.vertices < 0) | (raw.vertices >= nodes)).any():
        raise InputError(f"{_name(raw, int(missing.argmax()))} refers to {remedy}")
    for name, pairs in raw.labels.items():
        if ((pairs < 0) | (pairs >= nodes)).any():
            raise InputError(f"boundary '{name}' refers to {remedy}")


def planar_points(raw: RawMesh, notes: list[str]) -> Floats:
    """The (nodes, 2) coordinates in the plane of the cells."""
    _check_indices(raw)
    with np.errstate(invalid="ignore"):
        points = np.asarray(raw.points, dtype=float)
    if points.shape[1] not in (2, 3):
        raise InputError(
            f"its nodes have {counted(points.shape[1], 'coordinate')}. Save them with 2 or 3."
        )
    sound = (np.abs(points) < _SQUARE_FITS).all(axis=1)
    if not sound[raw.vertices].all():
        raise InputError(
            f"{_name(raw, int(sound[raw.vertices].argmin()))} has a coordinate that is not finite, or is "
            f"beyond {_SQUARE_FITS:g}. Correct the node."
        )
    used = np.zeros(len(points), dtype=bool)
    used[raw.vertices] = True
    if not used.all():
        notes.append(f"Dropped {counted(int((~used).sum()), 'node')} that no cell has as a vertex.")
        points = np.where(sound[:, None], points, points[raw.vertices[0]])
    if points.shape[1] == 2:
        return np.ascontiguousarray(points)
    spread = np.array([np.ptp(column[used]) for column in points.T])
    axis = 2 - int(spread[::-1].argmin())
    if spread[axis] > _PLANAR * spread.max():
        level = np.median(points[used, axis])
        corner = int(np.abs(points[raw.vertices, axis] - level).argmax())
        raise InputError(
            f"the mesh is 3-D: {_name(raw, corner)} leaves the plane {'xyz'[axis]} = {level:.7g}. "
            "Use a mesh that lies in a plane of constant x, y or z."
        )
    level = points[raw.vertices[0], axis]
    if axis != 2:
        first, second = (name for name in "xyz" if name != "xyz"[axis])
        notes.append(
            f"Dropped the constant {'xyz'[axis]} = {level:g}: {first} and {second} are now x and y."
        )
    elif level != 0 or spread[axis] != 0:
        notes.append(f"Dropped the constant z = {level:g}.")
    return np.delete(points, axis, axis=1)


def oriented(raw: RawMesh, points: Floats, notes: list[str]) -> Draft:
    """The stored cells, each counter-clockwise from its first vertex."""
    mesh = Mesh(
        points, raw.offsets.astype(np.int64, copy=False), raw.vertices.astype(np.int64, copy=False)
    )
    numbers = np.arange(1, mesh.cells + 1) if raw.numbers is None else raw.numbers
    corners = np.arange(len(mesh.vertices))
    draft = Draft(mesh, numbers, raw.noun, corners, mesh.vertices)
    clockwise = (draft.signed_areas < 0) & ~draft.flat
    if not clockwise.any():
        return draft
    notes.append(f"Turned {counted(int(clockwise.sum()), 'clockwise cell')} round.")
    turned = clockwise[mesh.corner_cell]
    turned[mesh.offsets[:-1]] = False
    mirror = (mesh.offsets[:-1] + mesh.offsets[1:])[mesh.corner_cell] - corners
    vertices = mesh.vertices[np.where(turned, mirror, corners)]
    return Draft(Mesh(points, mesh.offsets, vertices), numbers, raw.noun, corners, vertices)
