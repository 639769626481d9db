"""Pointwise laws: terms that are stated as a source and a flux at one point. See `Law`."""

from nssim.physics.laws.base import Balance, Law, Point

__all__ = ["Balance", "Law", "Point"]
