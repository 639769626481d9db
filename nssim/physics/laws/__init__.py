"""Terms in cells, each stated at one point. All else is derived from that statement."""

from nssim.physics.laws.base import Balance, Law, Point

__all__ = ["Balance", "Law", "Point"]
