"""Meshes a Gmsh script. Standard input holds the arguments of `_mesh`, as JSON.

This runs apart from nssim, because Gmsh keeps global state, takes over signals and can crash.
The last line of standard error explains a failure.
"""

import json
import math
import sys
from pathlib import Path
from typing import Any

_ORDER = 5
"""The highest order of the elements, so that curves never limit it."""

_NO_ORDER = 0
"""Gives linear cells as 1 does, and shows afterwards that the script chose no order."""

_DEFAULTS = {
    "General.Terminal": 0,
    "General.NumThreads": 1,  # With more, the mesh differs from run to run.
    "Mesh.SecondOrderIncomplete": 1,  # Nodes inside cells are not used.
}

_ON_A_CURVE = 1e-6
"""How far a node may lie from its place in the geometry, over the size of the model."""


def _mesh(
    gmsh: Any, script: str, strings: list[str], needs_linear_cells: bool, result: str, warning: str
) -> None:
    """Write the mesh to the file `result` and, if there is cause, sentences to `warning`."""
    gmsh.initialize(readConfigFiles=False)
    for option, value in _DEFAULTS.items():
        gmsh.option.setNumber(option, value)
    gmsh.option.setNumber("Mesh.ElementOrder", _NO_ORDER if needs_linear_cells else _ORDER)
    gmsh.onelab.setNumber("nssim/linear", [needs_linear_cells])
    for index, string in enumerate(strings):
        gmsh.onelab.setString(f"nssim/{index}", [string])
    gmsh.open(script)
    if gmsh.model.getEntities(3):
        sys.exit("the mesh is 3-D: the script makes a volume. Use a script of plane surfaces.")
    if not gmsh.model.getEntities(2):
        sys.exit("the script makes no surface. Add a Plane Surface.")
    order = int(gmsh.option.getNumber("Mesh.ElementOrder")) or _ORDER
    gmsh.option.setNumber("Mesh.ElementOrder", order)
    warnings = []
    if not _is_meshed(gmsh):
        gmsh.model.mesh.generate(2)
    elif needs_linear_cells and order > 1 and _is_linear(gmsh):
        if _lies_on_geometry(gmsh):
            gmsh.model.mesh.setOrder(order)
        else:
            warnings.append(
                "The script moves its mesh off the geometry, so all sides are straight. "
                "Transform the geometry instead."
            )
    if empty := _empty_surfaces(gmsh):
        warnings.append(
            f"Surface {empty[0]} has no cells, and is left out. If it belongs to the domain, "
            "end the script with `Mesh 2;`."
        )
    if warnings:
        Path(warning).write_text(" ".join(warnings))
    if not gmsh.model.getPhysicalGroups(2):
        gmsh.option.setNumber("Mesh.SaveAll", 1)
    gmsh.option.setNumber("Mesh.MshFileVersion", 4.1)
    gmsh.option.setNumber("Mesh.Binary", 1)
    gmsh.write(result)


def _geometric_entities(gmsh: Any, dimension: int) -> list[int]:
    """The entities that have a geometry, unlike those of a merged mesh."""
    entities = gmsh.model.getEntities(dimension)
    return [tag for _, tag in entities if "Discrete" not in gmsh.model.getType(dimension, tag)]


def _is_meshed(gmsh: Any) -> bool:
    """Whether the script has meshed the surfaces that it draws or, if there are none, any."""
    return any(
        len(gmsh.model.mesh.getElementTypes(2, tag)) for tag in _geometric_entities(gmsh, 2) or [-1]
    )


def _empty_surfaces(gmsh: Any) -> list[int]:
    """The surfaces that would be saved but have no cells.

    A partitioned mesh is not checked, since its partitions take the cells of all surfaces.
    """
    model = gmsh.model
    if model.getNumberOfPartitions():
        return []
    has_groups = bool(model.getPhysicalGroups(2))
    empty = [
        tag for tag in _geometric_entities(gmsh, 2) if not len(model.mesh.getElementTypes(2, tag))
    ]
    return [tag for tag in empty if not has_groups or len(model.getPhysicalGroupsForEntity(2, tag))]


def _is_linear(gmsh: Any) -> bool:
    mesh = gmsh.model.mesh
    return all(mesh.getElementProperties(kind)[2] == 1 for kind in mesh.getElementTypes(2))


def _lies_on_geometry(gmsh: Any) -> bool:
    """Whether the nodes are where Gmsh put them. It would put those of a higher order there too."""
    box = gmsh.model.getBoundingBox(-1, -1)
    allowed = _ON_A_CURVE * math.dist(box[:3], box[3:])
    for tag in _geometric_entities(gmsh, 1):
        _, nodes, parameters = gmsh.model.mesh.getNodes(1, tag, includeBoundary=True)
        places = gmsh.model.getValue(1, tag, parameters)
        if any(abs(node - place) > allowed for node, place in zip(nodes, places, strict=False)):
            return False
    return True


def main() -> None:
    job = json.load(sys.stdin)
    try:
        import gmsh
    except OSError as error:
        sys.exit(
            f"the gmsh package cannot load ({error}). Install the system libraries that it needs: "
            "on Debian, libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1."
        )
    try:
        _mesh(gmsh, **job)
    except Exception as error:  # Gmsh raises nothing more specific.
        reason = " ".join(str(error).split()).rstrip(".")
        sys.exit(f"Gmsh cannot mesh it: {reason}. Correct the script.")


if __name__ == "__main__":
    main()
