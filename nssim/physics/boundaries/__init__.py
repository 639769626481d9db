"""The conditions applied to a mesh: constrained unknowns, fluxes and loads on walls."""
