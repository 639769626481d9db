"""Meshes a Gmsh script: `python geo_mesher.py SCRIPT RESULT`.

This runs apart from nssim, because Gmsh keeps global state, takes over signals and can crash.
The last line of standard error explains a failure.
"""

import sys
from typing import Any

_DEFAULTS = {
    "General.Terminal": 0,
    "General.NumThreads": 1,  # With more, the mesh differs from run to run.
    "Mesh.ElementOrder": 5,  # The highest order of the elements, so that curves never limit it.
    "Mesh.SecondOrderIncomplete": 1,  # Nodes inside cells are not used.
}


def _mesh(gmsh: Any, script: str, result: str) -> None:
    gmsh.initialize(readConfigFiles=False)
    for option, value in _DEFAULTS.items():
        gmsh.option.setNumber(option, value)
    gmsh.open(script)
    if gmsh.model.getEntities(3):
        sys.exit("the mesh is 3-D: the script makes a volume. Use a script of plane surfaces.")
    if not gmsh.model.getEntities(2):
        sys.exit("the script makes no surface. Add a Plane Surface.")
    if not len(gmsh.model.mesh.getElementTypes(2)):
        gmsh.model.mesh.generate(2)
    if not gmsh.model.getPhysicalGroups(2):
        gmsh.option.setNumber("Mesh.SaveAll", 1)
    gmsh.option.setNumber("Mesh.MshFileVersion", 4.1)
    gmsh.option.setNumber("Mesh.Binary", 1)
    gmsh.write(result)


def main(script: str, result: str) -> None:
    try:
        import gmsh
    except OSError as error:
        sys.exit(
            f"the gmsh package cannot load ({error}). Install the system libraries that it needs: "
            "on Debian, libglu1-mesa libgl1 libxcursor1 libxft2 libxinerama1 libgomp1."
        )
    try:
        _mesh(gmsh, script, result)
    except Exception as error:  # Gmsh raises nothing more specific.
        reason = " ".join(str(error).split()).rstrip(".")
        sys.exit(f"Gmsh cannot mesh it: {reason}. Correct the script.")


if __name__ == "__main__":
    main(*sys.argv[1:])
