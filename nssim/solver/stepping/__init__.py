"""One time step: its scheme, its first guess and its error."""
