"""The least stable modes of a flow, wherever they are among the frequencies that it allows."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from nssim.linalg.eigenvalues import NoEigenvalues
from nssim.solver.modes.collection import ModeSet, least_stable_first
from nssim.solver.modes.continued_mode import with_stabilised_mass
from nssim.solver.modes.nearest import nearest
from nssim.solver.modes.pencil import Mode, Pencil
from nssim.solver.modes.slender import StiffenedPencil
from nssim.solver.modes.survey import LocatedEigenvalue, Survey

_MOST_SHIFTS = 80
_MOST_SPURIOUS = 20
"""After this many modes of the mesh, no more of the flow are to be expected."""
_FIRST_STRIDE = 0.05
"""The first distance between shifts, as a share of the highest frequency."""
_STRIDE_CHANGE = 3.0
"""The most that a stride grows or shrinks from one shift to the next."""
_AHEAD = 0.35 + 0.5j
"""Where a shift goes from the first point in doubt, in strides. From the growing side it sees
further along a crowd of stable modes than from among them."""
_OFFSET = 0.05
"""The distance of the shift from an eigenvalue that it converges, as a share of its clearance."""
_HEADROOM = 2.0
"""The search reaches at least this multiple of the leading mode's frequency."""


class ModeSearchResult(NamedTuple):
    """The modes that a search has found, and the region that it has cleared of others.

    Attributes:
        modes: the least stable first.
        top: the highest angular frequency that was searched.
        level: up to that frequency, no other mode has a growth rate above this. It is infinite if
            nothing could be ruled out.
        pencil: the eigenproblem that has these modes.
    """

    modes: list[Mode]
    top: float
    level: float
    pencil: Pencil


Report = Callable[[str], None]
"""A callback for progress, which is told what each new shift is for."""


class _Search:
    """One search: it surveys the spectrum, and converges the least stable eigenvalues found."""

    def __init__(self, pencil: Pencil, report: Report) -> None:
        self._pencil = pencil
        self._report = report
        self._survey = Survey(pencil)
        self._top = pencil.rates.fastest
        self._located = ModeSet(pencil)
        """The modes without the stabilisation of the mass, as the survey sees them."""
        self._growths: list[float] = []
        """The growth rates of the `_located` modes that belong to the flow."""
        self._found = ModeSet(pencil)
        self._tried: set[LocatedEigenvalue] = set()
        self._survey.add_shift(_FIRST_STRIDE * self._top * _AHEAD.real)

    def _pending(self) -> list[LocatedEigenvalue]:
        """The eigenvalues of the survey that are yet to be converged, the least stable first."""
        pending = [
            eigenvalue for eigenvalue in self._survey.eigenvalues if eigenvalue not in self._tried
        ]
        return sorted(pending, key=lambda eigenvalue: -eigenvalue.value.real)

    def _level(self, count: int, floor: float) -> float:
        """The growth rate that a further mode must exceed to be wanted."""
        growths = sorted(self._growths + [eigenvalue.value.real for eigenvalue in self._pending()])
        return max(growths[-count], floor) if len(growths) >= count else floor

    @property
    def _may_add_shift(self) -> bool:
        return self._survey.shifts < _MOST_SHIFTS and not self._has_too_many_spurious

    @property
    def _has_too_many_spurious(self) -> bool:
        return len(self._located.modes) - len(self._growths) >= _MOST_SPURIOUS

    def sweep(self, count: int, floor: float) -> None:
        """Add shifts until nothing is in doubt above the level."""
        survey = self._survey
        while self._level(count, floor) == -np.inf:
            unconverged = survey.unconverged(self._top)
            if not (len(unconverged) and self._may_add_shift):
                return
            best = unconverged[unconverged.real.argmax()]
            survey.add_shift(best + _FIRST_STRIDE * self._pencil.scale(best))
        stride = _FIRST_STRIDE * self._top
        gaps = survey.gaps(self._level(count, floor), self._top)
        while len(gaps) and self._may_add_shift:
            first = gaps[0]
            self._report(f"angular frequency {first.imag:.3g} of {self._top:.3g}")
            stride = min(stride, np.ptp(gaps.imag) + self._pencil.rates.slowest)
            survey.add_shift(first + stride * _AHEAD)
            gaps = survey.gaps(self._level(count, floor), self._top)
            progress = abs(gaps[0] - first) if len(gaps) and gaps[0].imag >= first.imag else 0.0
            stride = np.clip(progress, stride / _STRIDE_CHANGE, stride * _STRIDE_CHANGE)

    def converge(self, count: int, floor: float) -> bool:
        """Turn the pending eigenvalues above the level into modes. False if there were none."""
        before = len(self._tried)
        while pending := self._pending():
            growth = pending[0].value.real
            if growth < floor or sum(known >= growth for known in self._growths) >= count:
                break
            if growth < 0 and self._has_too_many_spurious:
                break
            self._converge_one(pending[0])
        for mode in least_stable_first(self._found.modes)[:1]:
            self._top = max(self._top, _HEADROOM * mode.value.imag)
        return len(self._tried) > before

    def _converge_one(self, eigenvalue: LocatedEigenvalue) -> None:
        self._tried.add(eigenvalue)
        self._report(f"converging mode {len(self._growths) + 1}")
        offset = max(_OFFSET * eigenvalue.clearance, eigenvalue.radius)
        shift = eigenvalue.value + offset
        with suppress(NoEigenvalues):
            for mode in nearest(self._pencil, shift, 1, stabilised=False, reach=3 * offset):
                if self._located.add(mode):
                    kept = with_stabilised_mass(self._pencil, mode, self._found)
                    if kept and self._found.add(kept):
                        self._growths.append(mode.value.real)

    def findings(self, count: int, floor: float) -> ModeSearchResult:
        modes = least_stable_first(self._found.modes)[:count]
        growths = sorted(self._growths, reverse=True)[:count]
        levels = sorted({self._level(count, floor), *growths, 0.0} - {-np.inf})
        clear = (level for level in levels if not len(self._survey.gaps(level, self._top)))
        return ModeSearchResult(modes, self._top, next(clear, np.inf), self._pencil)


def least_stable(
    pencil: Pencil, count: int, *, floor: float = -np.inf, report: Report = lambda _: None
) -> ModeSearchResult:
    """The `count` least stable modes, but none whose growth rate is below `floor`."""
    findings = _run_search(pencil, count, floor, report)
    if findings.modes or floor > -np.inf:
        return findings
    stiffened = _run_search(StiffenedPencil.of(pencil), count, floor, report)
    # Whether anything grows is for the run's own equations to say.
    if findings.level > 0:
        return stiffened._replace(level=max(findings.level, stiffened.level))
    return stiffened


def _run_search(pencil: Pencil, count: int, floor: float, report: Report) -> ModeSearchResult:
    search = _Search(pencil, report)
    # Growing modes come first: they decide the verdict, and are the cheapest to rule out.
    search.sweep(count, max(floor, 0.0))
    search.sweep(count, floor)
    while search.converge(count, floor):
        search.sweep(count, floor)
    return search.findings(count, floor)
