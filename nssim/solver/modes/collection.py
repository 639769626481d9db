"""Modes without repeats. A conjugate pair is one mode, and a double eigenvalue has two."""

import numpy as np

from nssim.solver.modes.pencil import Mode, Pencil
from nssim.support.arrays import Floats

_EQUAL = 1e-9
"""Eigenvalues that differ by less than this, relative to `Pencil.scale`, are one."""
_ALIKE = 1e-3
"""Two computations of one mode agree to this, in its value and in its shape."""


class ModeSet:
    """A set of distinct modes.

    Attributes:
        modes: in the order of their arrival, each with a frequency that is not negative. One that
            does not oscillate is real, and those of one eigenvalue are orthogonal.
    """

    def __init__(self, pencil: Pencil) -> None:
        self._pencil = pencil
        self.modes: list[Mode] = []

    def _remainder(self, mode: Mode, others: list[Mode], distance: float) -> Floats:
        """The mode's unknowns, less their part in the span of the others within `distance`."""
        pencil = self._pencil
        distance *= pencil.scale(mode.value)
        close = [other.unknowns for other in others if abs(other.value - mode.value) <= distance]
        if not close:
            return mode.unknowns
        span = np.column_stack([pencil.reduced(unknowns) for unknowns in close])
        shares = np.linalg.lstsq(span, pencil.reduced(mode.unknowns))[0]
        return mode.unknowns - shares @ np.array(close)

    def _length(self, unknowns: Floats) -> float:
        return float(np.linalg.norm(self._pencil.reduced(unknowns)))

    def holds(self, mode: Mode) -> bool:
        remainder = self._remainder(_in_upper_half_plane(mode), self.modes, _ALIKE)
        return self._length(remainder) <= _ALIKE * self._length(mode.unknowns)

    def add(self, mode: Mode) -> bool:
        """Add a mode; False if it was there already."""
        if self.holds(mode):
            return False
        mode = _in_upper_half_plane(mode)
        peers = [other for other in self.modes if other.stabilised == mode.stabilised]
        if mode.value.imag > _EQUAL * self._pencil.scale(mode.value):
            unknowns = self._remainder(mode, peers, _EQUAL)
        else:
            mode = mode._replace(value=complex(mode.value.real))
            remainders = [
                self._remainder(mode._replace(unknowns=part), peers, _EQUAL).real
                for part in (mode.unknowns.real, mode.unknowns.imag)
            ]
            unknowns = max(remainders, key=self._length)
        self.modes.append(mode._replace(unknowns=unknowns / self._length(unknowns)))
        return True


def _in_upper_half_plane(mode: Mode) -> Mode:
    if mode.value.imag >= 0:
        return mode
    return Mode(mode.value.conjugate(), mode.unknowns.conj(), mode.stabilised)


def least_stable_first(modes: list[Mode]) -> list[Mode]:
    return sorted(modes, key=lambda mode: -mode.value.real)
