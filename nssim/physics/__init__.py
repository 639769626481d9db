"""The discrete equations: their terms, laws, boundary conditions, Jacobian and error estimate."""
