"""The divergence-free virtual element space and its forms."""
