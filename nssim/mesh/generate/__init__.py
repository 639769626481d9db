"""Mesh generators: structured grids, centroidal Voronoi cells, and a coarser mesh of any mesh."""

from nssim.mesh.generate.centroidal import voronoi
from nssim.mesh.generate.coarsening import coarsen
from nssim.mesh.generate.domain import Outline
from nssim.mesh.generate.grids import structured
from nssim.mesh.generate.layers import Layer
from nssim.mesh.generate.outlines import Hole
from nssim.mesh.generate.regions import Region

__all__ = ["Hole", "Layer", "Outline", "Region", "coarsen", "structured", "voronoi"]
