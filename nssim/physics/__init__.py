"""The equations: momentum, boundary conditions and manufactured solutions."""
