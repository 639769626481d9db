"""Writes the dolfin_* files with legacy FEniCS (2019)."""

import dolfin

if __name__ == "__main__":
    mesh = dolfin.RectangleMesh(dolfin.Point(0, 0), dolfin.Point(2, 1), 3, 2)
    tags = dolfin.MeshFunction("size_t", mesh, 1, 9999)
    values = dolfin.MeshValueCollection("size_t", mesh, 1)
    mesh.init(1, 2)
    for facet in dolfin.facets(mesh):
        if tag := {0: 11, 2: 12}.get(facet.midpoint().x()):
            tags[facet] = tag
            values.set_value(facet.index(), tag)

    with dolfin.XDMFFile("dolfin_pair.xdmf") as file:
        file.write(mesh)
    with dolfin.XDMFFile("dolfin_pair_facets.xdmf") as file:
        file.write(tags)
    with dolfin.XDMFFile("dolfin_text.xdmf") as file:
        file.write(mesh, dolfin.XDMFFile.Encoding.ASCII)
        file.write(values, dolfin.XDMFFile.Encoding.ASCII)
