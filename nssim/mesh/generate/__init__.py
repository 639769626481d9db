"""Mesh generators: structured grids, centroidal Voronoi cells, and a coarser mesh of a given one."""

from nssim.mesh.generate.centroidal import voronoi
from nssim.mesh.generate.coarsening import coarsen
from nssim.mesh.generate.domain import Hole
from nssim.mesh.generate.grids import structured

__all__ = ["Hole", "coarsen", "structured", "voronoi"]
