"""The stability of a finished steady run: from its directory to modes.nc and a verdict."""
