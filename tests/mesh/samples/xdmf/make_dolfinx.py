"""Writes the dolfinx_* files and disc_dolfinx.xdmf with DOLFINx (0.5)."""

import numpy as np
import ufl
from dolfinx import io, mesh
from mpi4py import MPI


def save(name, cell_type, encoding):
    domain = mesh.create_rectangle(MPI.COMM_WORLD, [[0, 0], [2, 1]], [4, 2], cell_type)
    domain.topology.create_connectivity(1, 2)
    facets = mesh.locate_entities_boundary(domain, 1, lambda x: np.isclose(abs(x[0] - 1), 1))
    facets.sort()
    is_left = mesh.compute_midpoints(domain, 1, facets)[:, 0] < 1
    facet_tags = mesh.meshtags(domain, 1, facets, np.where(is_left, 11, 12).astype(np.int32))
    facet_tags.name = "Facet tags"
    cells = np.arange(8, dtype=np.int32)
    cell_tags = mesh.meshtags(domain, 2, cells, cells)
    cell_tags.name = "Cell tags"
    with io.XDMFFile(MPI.COMM_WORLD, name, "w", encoding) as file:
        file.write_mesh(domain)
        file.write_meshtags(cell_tags)
        file.write_meshtags(facet_tags)


def save_disc():
    """Eight quadratic triangles round the centre."""
    rim = np.exp(2j * np.pi * np.arange(16) / 16)
    points = np.concatenate([rim, rim[::2] / 2, [0]])
    cells = [[24, 2 * i, (2 * i + 2) % 16, 2 * i + 1, 16 + (i + 1) % 8, 16 + i] for i in range(8)]
    element = ufl.Mesh(ufl.VectorElement("Lagrange", "triangle", 2))
    coordinates = np.column_stack([points.real, points.imag])
    domain = mesh.create_mesh(MPI.COMM_WORLD, np.array(cells), coordinates, element)
    with io.XDMFFile(MPI.COMM_WORLD, "disc_dolfinx.xdmf", "w") as file:
        file.write_mesh(domain)


if __name__ == "__main__":
    save("dolfinx_triangles.xdmf", mesh.CellType.triangle, io.XDMFFile.Encoding.HDF5)
    save("dolfinx_quads.xdmf", mesh.CellType.quadrilateral, io.XDMFFile.Encoding.ASCII)
    save_disc()
