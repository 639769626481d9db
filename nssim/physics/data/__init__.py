"""Given forces, sources and initial fields, as the discrete equations need them."""
