"""Mapping where a flow's eigenvalues are, and where they cannot be.

Arnoldi's process at one shift finds the eigenvalues that stand out near it, and rules out a region
round it. That costs far less than to converge the crowd of stable modes that bounds the region.
"""

from typing import NamedTuple

import numpy as np

from nssim.linalg.krylov import Arnoldi, ArnoldiProjection, random_vector
from nssim.solver.modes.pencil import Pencil
from nssim.support.arrays import Bools, Floats

_STEPS = 60
_CONVERGED = 1e-7
"""The residual of a Ritz value that is taken for an eigenvalue."""
_RESOLUTION = 1e-3
"""Values within this share of its distance from the shift are the same eigenvalue."""
_SAMPLES = 200
"""Along each side of the region."""
_SAMPLES_NEAR_A_SHIFT = np.tan(np.linspace(-1.5, 1.5, 31))
"""In units of its distance from the side."""


class LocatedEigenvalue(NamedTuple):
    """An eigenvalue that the survey has located. It may be double, or stand for several.

    Attributes:
        radius: eigenvalues within this distance are not told apart.
        clearance: the distance to the next Ritz value.
    """

    value: complex
    radius: float
    clearance: float


class _ShiftResult(NamedTuple):
    """The result of Arnoldi's process at one shift, with its `unconverged` Ritz values."""

    shift: complex
    projection: ArnoldiProjection
    unconverged: Floats


class Survey:
    """A map of the spectrum, built up one shift at a time.

    Attributes:
        eigenvalues: those located so far, with frequencies that are not negative.
    """

    def __init__(self, pencil: Pencil) -> None:
        self._pencil = pencil
        self._results: list[_ShiftResult] = []
        self.eigenvalues: list[LocatedEigenvalue] = []

    @property
    def shifts(self) -> int:
        return len(self._results)

    def add_shift(self, shift: complex) -> None:
        pencil = self._pencil
        shifted = pencil.shifted(shift, stabilised=False)
        arnoldi = Arnoldi(shifted, random_vector(pencil.size, self.shifts), _STEPS)
        arnoldi.extend(_STEPS)
        ritz = arnoldi.projection.ritz()
        finite = np.abs(ritz.values) > _CONVERGED * np.abs(ritz.values).max()
        values = shifted.shift - 1 / ritz.values[finite]
        converged = ritz.residuals[finite] < _CONVERGED
        self._results.append(_ShiftResult(shifted.shift, arnoldi.projection, values[~converged]))
        for value in values[converged]:
            radius = _RESOLUTION * min(abs(value - shifted.shift), pencil.scale(value))
            distances = np.abs(values - value)
            clearance = distances[distances > radius].min(initial=pencil.scale(value))
            upper = complex(value.real, abs(value.imag) if abs(value.imag) > radius else 0.0)
            if not self._are_located(np.array([upper]), radius)[0]:
                self.eigenvalues.append(LocatedEigenvalue(upper, radius, clearance))

    def _are_located(self, points: Floats, radius: float = 0.0) -> Bools:
        values = np.array([eigenvalue.value for eigenvalue in self.eigenvalues])
        blurs = np.array([max(eigenvalue.radius, radius) for eigenvalue in self.eigenvalues])
        return (np.abs(points[:, None] - values) <= blurs).any(axis=1)

    def _not_ruled_out(self, points: Floats) -> Floats:
        """The points, among these, where an unknown eigenvalue may be."""
        for result in reversed(self._results):
            with np.errstate(all="ignore"):
                points = points[~result.projection.rules_out(1 / (result.shift - points))]
        return points[~self._are_located(points)]

    def unconverged(self, top: float) -> Floats:
        """The Ritz values up to this frequency that are neither confirmed nor ruled out."""
        unconverged = np.concatenate([result.unconverged for result in self._results])
        unconverged = unconverged[(np.abs(unconverged.imag) <= top) & (unconverged.real <= top)]
        return self._not_ruled_out(unconverged.real + 1j * np.abs(unconverged.imag))

    def gaps(self, level: float, top: float) -> Floats:
        """Points of the region `level <= growth <= top`, `0 <= frequency <= top` that are still
        in doubt, by rising frequency. Those of its far side come last.

        A patch that is not ruled out holds a Ritz value or crosses the region's outline, so it is
        enough to look at these.
        """
        fractions = np.linspace(0, 1, _SAMPLES)
        right = max(top, level)
        frequencies = [top * fractions]
        for result in self._results:
            frequencies.append(result.unconverged.imag)
            distance = abs(result.shift.real - level)
            frequencies.append(result.shift.imag + distance * _SAMPLES_NEAR_A_SHIFT)
        along = np.concatenate(frequencies)
        outline = [
            level + 1j * along[(along >= 0) & (along <= top)],
            level + (right - level) * fractions + 1j * top,
            right + 1j * top * fractions,
        ]
        unconverged = self.unconverged(top)
        gaps = np.append(
            self._not_ruled_out(np.concatenate(outline)), unconverged[unconverged.real > level]
        )
        return gaps[np.lexsort([gaps.imag, gaps.real == right])]
