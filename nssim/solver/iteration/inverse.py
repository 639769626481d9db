"""Factorisations that are checked, and repeated more robustly where they fail."""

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
"""The entries of a factor from which single precision pays, by saving memory."""
_WORTH_SINGLE_IN_TIME = 400_000
"""That size for a factor that is read at every time step. It does not apply with a scalar, which
each correction conserves to round-off only in double precision."""
_SINGLE_BACKWARD_ERROR = 1e-4
_SINGLE_ERROR = 1e-3
"""The most by which a factor in single precision may miss the solution, and so slow the solve."""


class Robustness(IntEnum):
    """The ways to factorise, from the cheapest to the most robust."""

    SINGLE = -1
    """The factor is stored in single precision."""
    PLAIN = 0
    REFINED = 1
    """Each solve is refined against the matrix."""
    PIVOTED = 2
    """Refined too, and by SuperLU, which may pivot anywhere, or by MUMPS with larger pivots."""


class Inverter:
    """Factorises the matrices of one Jacobian.

    Attributes:
        robustness: the current level. It only ever rises, and is part of the solver's state.
    """

    def __init__(
        self, jacobian: Jacobian, backend: Backend, robustness: Robustness = Robustness.PLAIN
    ) -> None:
        self._jacobian = jacobian
        self._backend = backend
        self._analyses: dict[Backend, Analysis] = {}
        self.robustness = self._least_robustness = robustness

    def restore(self, robustness: Robustness) -> None:
        """Take a saved level, but none below this back end's: the run may have had another."""
        self.robustness = max(robustness, self._least_robustness)

    def raise_robustness(self) -> bool:
        if self.robustness == Robustness.PIVOTED:
            return False
        self.robustness = Robustness(self.robustness + 1)
        return True

    def _pinned_cells(self, seniority: Ints) -> Ints:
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
        if self.robustness == Robustness.SINGLE and not self._is_worth_single(at.problem):
            self.robustness = Robustness.PLAIN
        return self.invert(self._jacobian.entries(at))

    def invert(self, entries: Floats) -> Inverse:
        """The inverse of a matrix. If none can be found, its results are not finite."""
        self._jacobian.pin_pressures(
            entries, self._pinned_cells(self._analysis(self._backend).seniority)
        )
        return self._checked_inverse(entries, finite=np.isfinite(entries.sum()))

    def _checked_inverse(self, entries: Entries, *, finite: bool) -> Inverse:
        while finite:
            inverse = self._attempt(entries)
            if inverse is not None:
                return inverse
            if not self.raise_robustness():
                break
        return lambda right: np.full_like(right, np.nan)

    def _analysis(self, backend: Backend) -> Analysis:
        if backend not in self._analyses:
            self._analyses[backend] = analyse(self._jacobian.layout, backend)
        return self._analyses[backend]

    def _factorise(self, entries: Entries) -> Inverse:
        assert isinstance(entries, np.ndarray)
        analysis = self._analysis(
            "superlu" if self.robustness == Robustness.PIVOTED else self._backend
        )
        return analysis.factorise(entries, single=self.robustness == Robustness.SINGLE).solve

    def _attempt(self, entries: Entries) -> Inverse | None:
        """Factorise, and test the factor on a known solution. None if it fails."""
        layout = self._jacobian.layout
        try:
            inverse = self._factorise(entries)
        except SingularMatrix:
            return None
        if self.robustness >= Robustness.REFINED:
            inverse = partial(Residuals(layout, entries).refined_solution, inverse)
        # A fixed right side, so that a resumed run comes to the same verdict.
        probe = np.sin(np.arange(layout.size))
        probe[layout.is_pressure] = 0.0
        right = multiply(layout, entries, probe)
        solution = inverse(right)
        error = backward_error(layout, entries, solution, right)
        if self.robustness == Robustness.SINGLE:
            missed = np.abs(solution - probe)[~layout.is_pressure].max()
            sound = error <= _SINGLE_BACKWARD_ERROR and missed <= _SINGLE_ERROR
        else:
            sound = error <= _BACKWARD_ERROR
        return inverse if sound else None
