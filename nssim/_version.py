"""The version of nssim."""

__version__ = "0.3.0"
