"""Writes the meshio_* files: `pip install meshio h5py`, and run here.

As in all files of this folder, the domain is [0, 2] x [0, 1], with the tags 11 on the left and 12
on the right.
"""

import meshio
import numpy as np

POINTS = np.array([[0, 0], [1, 0], [2, 0], [2, 1], [1, 1], [0, 1]], dtype=float)
LINES = ("line", [[5, 0], [2, 3]])

if __name__ == "__main__":
    cells = [LINES, ("triangle", [[0, 1, 4], [0, 4, 5]]), ("quad", [[1, 2, 3, 4]])]
    mixed = meshio.Mesh(POINTS, cells, cell_data={"gmsh:physical": [[11, 12], [1, 1], [1]]})
    for storage in ("XML", "HDF", "Binary"):
        mixed.write(f"meshio_{storage.lower()}.xdmf", data_format=storage)

    # The pair of files of the FEniCS tutorials
    triangles = [("triangle", [[0, 1, 4], [0, 4, 5], [1, 2, 3], [1, 3, 4]])]
    meshio.Mesh(POINTS, triangles).write("meshio_pair.xdmf")
    facets = meshio.Mesh(POINTS, [LINES], cell_data={"name_to_read": [[11, 12]]})
    facets.write("meshio_pair_facets.xdmf")

    meshio.read("../disc/order2.msh").write("disc_meshio.xdmf")
