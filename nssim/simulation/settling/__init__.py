"""Telling when an unsteady flow has become steady or periodic, so that its run can end."""

from nssim.simulation.settling.watch import SettlingWatch

__all__ = ["SettlingWatch"]
