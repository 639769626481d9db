"""Writes the files of this folder with Gmsh's own writers: `pip install gmsh`, then run it here.

The domain is [0, 2] x [0, 1], with a square hole: triangles on the left, quadrangles on the right.
"""

import gmsh


def save(name, *, order=1, parts=0, groups=True, **options):
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    geo = gmsh.model.geo
    corners = [
        (0, 0),
        (1, 0),
        (2, 0),
        (2, 1),
        (1, 1),
        (0, 1),
        (0.25, 0.25),
        (0.5, 0.25),
        (0.5, 0.5),
        (0.25, 0.5),
    ]
    for x, y in corners:
        geo.addPoint(x, y, 0, 0.6)
    for ends in [
        (1, 2),
        (2, 3),
        (3, 4),
        (4, 5),
        (5, 6),
        (6, 1),
        (2, 5),
        (7, 8),
        (8, 9),
        (9, 10),
        (10, 7),
    ]:
        geo.addLine(*ends)
    geo.addPlaneSurface([geo.addCurveLoop([1, 7, 5, 6]), geo.addCurveLoop([8, 9, 10, 11])])
    geo.addPlaneSurface([geo.addCurveLoop([7, -4, -3, -2])])
    geo.mesh.setRecombine(2, 2)
    geo.synchronize()
    if groups:
        for tag, label, curves in [
            (11, "entrée d'eau", [6]),
            (12, "outlet", [-3]),
            (13, "box", [8, 9, 10, 11]),
        ]:
            gmsh.model.addPhysicalGroup(1, curves, tag, label)
        gmsh.model.addPhysicalGroup(0, [1], 11, "corner")
        gmsh.model.addPhysicalGroup(2, [1, 2], 11, "fluid")
        gmsh.model.addPhysicalGroup(2, [2], 12, "downstream")
    gmsh.model.mesh.generate(2)
    gmsh.model.mesh.setOrder(order)
    if parts:
        gmsh.model.mesh.partition(parts)
    for key, value in options.items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    gmsh.write(name)
    gmsh.finalize()


if __name__ == "__main__":
    save("v22.msh", MshFileVersion=2.2)
    save("v22_binary_order2.msh", MshFileVersion=2.2, Binary=1, order=2)
    save("v22_parametric_parts.msh", MshFileVersion=2.2, SaveParametric=1, parts=2)
    save("v41.msh")
    save("v41_order3_all.msh", order=3, SaveAll=1)
    save("v41_binary_parametric.msh", Binary=1, SaveParametric=1)
    save("v41_parts.msh", parts=3, PartitionCreateGhostCells=1)
    save("v41_binary_parts.msh", parts=2, Binary=1, PartitionCreateGhostCells=1)
    save("v41_no_groups.msh", groups=False)
    save("gmsh.vtk", order=2)
    save("gmsh.mesh", SaveElementTagType=2)
    save("gmsh.su2", groups=False)
