"""Factorisations that are checked, and repeated with more care where they fail."""

from enum import IntEnum
from functools import partial

import numpy as np

from nssim.linalg.backends import Analysis, Backend, SingularMatrix, analyse
from nssim.linalg.backward_errors import Residuals, backward_error
from nssim.linalg.blocks import Entries, multiply
from nssim.linalg.low_rank import Inverse
from nssim.physics.jacobian import Jacobian
from nssim.physics.problem import Problem
from nssim.physics.terms.base import Linearisation
from nssim.support.arrays import Floats, Ints

_BACKWARD_ERROR = 1e-6
"""The iteration corrects what a solve misses, so this need only catch a factor that is spoilt."""

_WORTH_SINGLE = 20_000_000
"""The numbers in a factor from which its memory counts."""
_WORTH_SINGLE_IN_TIME = 400_000
"""Those from which reading it at every step does. A scalar's factor stays in double precision,
with which each correction conserves it to round-off."""
_SINGLE_BACKWARD_ERROR = 1e-4
_SINGLE_ERROR = 1e-3
"""The most by which a factor in single precision may miss the solution, and so slow the solve."""


class Care(IntEnum):
    SINGLE = -1
    """The factor is stored in single precision."""
    PLAIN = 0
    REFINED = 1
    """Each solve is refined against the matrix."""
    PIVOTED = 2
    """The same, with SuperLU, which may choose its pivots anywhere, or larger pivots in MUMPS."""


class Inverter:
    """Factorises the matrices of one Jacobian.

    Attributes:
        care: it only ever rises, and is part of the solver's state.
    """

    def __init__(self, jacobian: Jacobian, backend: Backend, care: Care = Care.PLAIN) -> None:
        self._jacobian = jacobian
        self._backend = backend
        self._analyses: dict[Backend, Analysis] = {}
        self.care = self._least_care = care

    def restore(self, care: Care) -> None:
        """The run may have had another back end."""
        self.care = max(care, self._least_care)

    def take_more_care(self) -> bool:
        if self.care == Care.PIVOTED:
            return False
        self.care = Care(self.care + 1)
        return True

    def _pinned(self, seniority: Ints) -> Ints:
        """The cells whose pressure is held."""
        closed = self._jacobian.equations.boundary.closed_basins if self._jacobian.mixed else []
        return np.array([cells[seniority[cells].argmax()] for cells in closed], dtype=np.int64)

    def _is_worth_single(self, problem: Problem) -> bool:
        has_scalars = set(self._jacobian.fields) & set(self._jacobian.equations.scalars)
        stepping = problem.form.mass and not has_scalars
        least = _WORTH_SINGLE_IN_TIME if stepping else _WORTH_SINGLE
        return self._analysis("tree").stored >= least

    def linearised(self, at: Linearisation) -> Inverse:
        """The inverse of `Jacobian.entries`."""
        if self.care == Care.SINGLE and not self._is_worth_single(at.problem):
            self.care = Care.PLAIN
        return self.invert(self._jacobian.entries(at))

    def invert(self, entries: Floats) -> Inverse:
        """The inverse of a matrix. If none can be found, its results are not finite."""
        self._jacobian.pin_pressures(entries, self._pinned(self._analysis(self._backend).seniority))
        return self._checked(entries, finite=np.isfinite(entries.sum()))

    def _checked(self, entries: Entries, *, finite: bool) -> Inverse:
        while finite:
            inverse = self._attempt(entries)
            if inverse is not None:
                return inverse
            if not self.take_more_care():
                break
        return lambda right: np.full_like(right, np.nan)

    def _analysis(self, backend: Backend) -> Analysis:
        if backend not in self._analyses:
            self._analyses[backend] = analyse(self._jacobian.layout, backend)
        return self._analyses[backend]

    def _factorise(self, entries: Entries) -> Inverse:
        assert isinstance(entries, np.ndarray)
        analysis = self._analysis("superlu" if self.care == Care.PIVOTED else self._backend)
        return analysis.factorise(entries, single=self.care == Care.SINGLE).solve

    def _attempt(self, entries: Entries) -> Inverse | None:
        layout = self._jacobian.layout
        try:
            inverse = self._factorise(entries)
        except SingularMatrix:
            return None
        if self.care >= Care.REFINED:
            inverse = partial(Residuals(layout, entries).refined, inverse)
        # A fixed right side, so that a resumed run comes to the same verdict.
        probe = np.sin(np.arange(layout.size))
        probe[layout.is_pressure] = 0.0
        right = multiply(layout, entries, probe)
        solution = inverse(right)
        error = backward_error(layout, entries, solution, right)
        if self.care == Care.SINGLE:
            missed = np.abs(solution - probe)[~layout.is_pressure].max()
            sound = error <= _SINGLE_BACKWARD_ERROR and missed <= _SINGLE_ERROR
        else:
            sound = error <= _BACKWARD_ERROR
        return inverse if sound else None
