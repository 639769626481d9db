"""Compiled loops over batches of cells, and the SIMD number type that they compute with."""
