"""Small numerical tools: quadrature, sums, sparse products and graph searches."""
