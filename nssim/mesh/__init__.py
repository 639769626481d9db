"""Polygonal meshes: topology, repair, generators and readers."""
