"""Centroidal Voronoi cells: from seeds to a mesh that follows the boundary."""
