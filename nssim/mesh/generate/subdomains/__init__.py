"""Regions: dividing a domain along their outlines, and joining the meshes of the parts."""
