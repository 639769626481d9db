"""2-D incompressible flow on polygonal meshes."""
