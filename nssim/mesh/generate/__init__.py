"""Mesh generators: structured grids, centroidal Voronoi cells, and a coarser mesh of any mesh."""

from nssim.mesh.generate.cells.centroidal import voronoi
from nssim.mesh.generate.coarse_mesh import coarsen
from nssim.mesh.generate.domain import Outline
from nssim.mesh.generate.grids import structured
from nssim.mesh.generate.shapes.outlines import Hole
from nssim.mesh.generate.subdomains.regions import Region
from nssim.mesh.generate.wall_layers.layers import Layer

__all__ = ["Hole", "Layer", "Outline", "Region", "coarsen", "structured", "voronoi"]
