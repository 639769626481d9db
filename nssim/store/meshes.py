"""Packs meshes and refinement trees into dicts of arrays, for checkpoints."""

from typing import Any

import numpy as np

from nssim.mesh.formats.ugrid import mesh_from_variables, mesh_variables
from nssim.mesh.polygons import Mesh
from nssim.mesh.refine.tree import RefinementTree

_INTEGER_ARRAYS = ("leaves", "parents", "cut", "nodes")


def pack_mesh(mesh: Mesh) -> dict[str, Any]:
    return dict(mesh_variables(mesh))


def unpack_mesh(packed: dict[str, Any]) -> Mesh:
    return mesh_from_variables(packed)


def pack_tree(tree: RefinementTree) -> dict[str, Any]:
    """Pack a tree, less the mesh in use, which the checkpoint has. Empty if no cell was split."""
    if len(tree.parents) == tree.mesh.cells:
        return {}
    return {name: getattr(tree, name) for name in (*_INTEGER_ARRAYS, "root_nodes")} | {
        "finest": pack_mesh(tree.finest) if tree.is_merged else None
    }


def unpack_tree(packed: dict[str, Any], mesh: Mesh) -> RefinementTree:
    if not packed:
        return RefinementTree.of(mesh)
    finest = unpack_mesh(packed["finest"]) if packed["finest"] else mesh
    numbers = {name: packed[name].astype(np.int64) for name in _INTEGER_ARRAYS}
    return RefinementTree(finest=finest, mesh=mesh, root_nodes=packed["root_nodes"], **numbers)
