"""The two settings of the Arrow-Hurwicz iteration, and the factorisations that they use."""
