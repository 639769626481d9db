"""Writes disc.geo in each of Gmsh's formats that has curves: `pip install gmsh`, and run here."""

import gmsh


def save(name, order, **options):
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open("disc.geo")
    for key, value in {"ElementOrder": order, **options}.items():
        gmsh.option.setNumber(f"Mesh.{key}", value)
    gmsh.model.mesh.generate(2)
    gmsh.write(name)
    gmsh.finalize()


if __name__ == "__main__":
    save("order2.msh", 2, MshFileVersion=2.2)
    save("order4.msh", 4, Binary=1)
    save("order2.vtk", 2)
    save("order2.su2", 2)
    save("order2.mesh", 2, SaveElementTagType=2)
    save("order3.mesh", 3, SaveElementTagType=2)
    save("elementary.mesh", 1)
    save("save_all.msh", 1, MshFileVersion=2.2, SaveAll=1)
