"""Mapping where a flow's eigenvalues are, and where they cannot be.

Arnoldi's process at one shift finds the eigenvalues that stand out near it, and rules out a region
round it. That costs far less than to converge the crowd of stable modes that bounds the region.
"""

from typing import NamedTuple

import numpy as np

from nssim.linalg.krylov import Arnoldi, Projection, random_vector
from nssim.solver.modes.pencil import Pencil
from nssim.support.arrays import Bools, Floats

_STEPS = 60
_CONVERGED = 1e-7
"""The residual of a Ritz value that is taken for an eigenvalue."""
_BLUR = 1e-3
"""Values within this share of its distance from the shift are the same eigenvalue."""
_SAMPLES = 200
"""Along each side of the region."""
_SAMPLES_NEAR_A_SHIFT = np.tan(np.linspace(-1.5, 1.5, 31))
"""In units of its distance from the side."""


class Sighting(NamedTuple):
    """An eigenvalue, which may be double or stand for several within `blur` of it.

    Attributes:
        clearance: the distance to the next Ritz value.
    """

    value: complex
    blur: float
    clearance: float


class _Look(NamedTuple):
    """What one shift has shown. `doubts` are its Ritz values that have not converged."""

    shift: complex
    projection: Projection
    doubts: Floats


class Survey:
    """Attributes:
    sightings: with frequencies that are not negative.
    """

    def __init__(self, pencil: Pencil) -> None:
        self._pencil = pencil
        self._looks: list[_Look] = []
        self.sightings: list[Sighting] = []

    @property
    def shifts(self) -> int:
        return len(self._looks)

    def look(self, shift: complex) -> None:
        pencil = self._pencil
        shifted = pencil.shifted(shift, stabilised=False)
        arnoldi = Arnoldi(shifted, random_vector(pencil.size, self.shifts), _STEPS)
        arnoldi.extend(_STEPS)
        ritz = arnoldi.projection.ritz()
        finite = np.abs(ritz.values) > _CONVERGED * np.abs(ritz.values).max()
        values = shifted.shift - 1 / ritz.values[finite]
        converged = ritz.residuals[finite] < _CONVERGED
        self._looks.append(_Look(shifted.shift, arnoldi.projection, values[~converged]))
        for value in values[converged]:
            blur = _BLUR * min(abs(value - shifted.shift), pencil.scale(value))
            distances = np.abs(values - value)
            clearance = distances[distances > blur].min(initial=pencil.scale(value))
            upper = complex(value.real, abs(value.imag) if abs(value.imag) > blur else 0.0)
            if not self._are_sighted(np.array([upper]), blur)[0]:
                self.sightings.append(Sighting(upper, blur, clearance))

    def _are_sighted(self, points: Floats, blur: float = 0.0) -> Bools:
        values = np.array([own.value for own in self.sightings])
        blurs = np.array([max(own.blur, blur) for own in self.sightings])
        return (np.abs(points[:, None] - values) <= blurs).any(axis=1)

    def _unexplained(self, points: Floats) -> Floats:
        """Those of the points where an unknown eigenvalue may be."""
        for look in reversed(self._looks):
            with np.errstate(all="ignore"):
                points = points[~look.projection.rules_out(1 / (look.shift - points))]
        return points[~self._are_sighted(points)]

    def doubts(self, top: float) -> Floats:
        """The Ritz values up to this frequency that are neither confirmed nor ruled out."""
        doubts = np.concatenate([look.doubts for look in self._looks])
        doubts = doubts[(np.abs(doubts.imag) <= top) & (doubts.real <= top)]
        return self._unexplained(doubts.real + 1j * np.abs(doubts.imag))

    def gaps(self, level: float, top: float) -> Floats:
        """Points of the region `level <= growth <= top`, `0 <= frequency <= top` that are still
        in doubt, by rising frequency. Those of its far side come last.

        A patch that is not ruled out holds a Ritz value or crosses the region's outline, so it is
        enough to look at these.
        """
        fractions = np.linspace(0, 1, _SAMPLES)
        right = max(top, level)
        frequencies = [top * fractions]
        for look in self._looks:
            frequencies.append(look.doubts.imag)
            distance = abs(look.shift.real - level)
            frequencies.append(look.shift.imag + distance * _SAMPLES_NEAR_A_SHIFT)
        along = np.concatenate(frequencies)
        outline = [
            level + 1j * along[(along >= 0) & (along <= top)],
            level + (right - level) * fractions + 1j * top,
            right + 1j * top * fractions,
        ]
        doubts = self.doubts(top)
        gaps = np.append(self._unexplained(np.concatenate(outline)), doubts[doubts.real > level])
        return gaps[np.lexsort([gaps.imag, gaps.real == right])]
