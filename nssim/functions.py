"""The earlier home of `nssim.support.functions`, which programs may still import from."""

from nssim.support.functions import REST, ZERO, Function, constant

__all__ = ["REST", "ZERO", "Function", "constant"]
