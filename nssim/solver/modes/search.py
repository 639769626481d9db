"""The least stable modes of a flow, wherever they are among the frequencies that it allows."""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from nssim.linalg.eigenvalues import NoEigenvalues
from nssim.solver.modes.collection import Collection, least_stable_first
from nssim.solver.modes.continued_mode import with_stabilised_mass
from nssim.solver.modes.nearest import nearest
from nssim.solver.modes.pencil import Mode, Pencil
from nssim.solver.modes.slender import Stiffened
from nssim.solver.modes.survey import Sighting, Survey

_MOST_SHIFTS = 80
_MOST_SPURIOUS = 20
"""After this many modes of the mesh, no more of the flow are to be expected."""
_FIRST_STRIDE = 0.05
"""As a share of the highest frequency."""
_STRIDE_CHANGE = 3.0
"""The most that a stride grows or shrinks from one shift to the next."""
_AHEAD = 0.35 + 0.5j
"""Where a shift goes from the first point in doubt, in strides. From the growing side it sees
further along a crowd of stable modes than from among them."""
_OFFSET = 0.05
"""Of the shift that converges a sighting, as a share of its clearance."""
_HEADROOM = 2.0
"""The search reaches at least this multiple of the leading mode's frequency."""


class Findings(NamedTuple):
    """Attributes:
    modes: the least stable first.
    top: the highest angular frequency that was searched.
    level: up to that frequency, no other mode has a growth rate above this. It is infinite if
        nothing could be ruled out.
    pencil: whose modes they are.
    """

    modes: list[Mode]
    top: float
    level: float
    pencil: Pencil


Report = Callable[[str], None]
"""Is told what each new shift is for."""


class _Search:
    def __init__(self, pencil: Pencil, report: Report) -> None:
        self._pencil = pencil
        self._report = report
        self._survey = Survey(pencil)
        self._top = pencil.rates.fastest
        self._located = Collection(pencil)
        """Without the stabilisation of the mass, as the survey sees them."""
        self._growths: list[float] = []
        """Of those among them that are modes of the flow."""
        self._found = Collection(pencil)
        self._visited: set[Sighting] = set()
        self._survey.look(_FIRST_STRIDE * self._top * _AHEAD.real)

    def _pending(self) -> list[Sighting]:
        """The least stable first."""
        sightings = [own for own in self._survey.sightings if own not in self._visited]
        return sorted(sightings, key=lambda own: -own.value.real)

    def _level(self, count: int, floor: float) -> float:
        """The growth rate that a further mode must exceed to be wanted."""
        growths = sorted(self._growths + [own.value.real for own in self._pending()])
        return max(growths[-count], floor) if len(growths) >= count else floor

    @property
    def _may_look(self) -> bool:
        return self._survey.shifts < _MOST_SHIFTS and not self._is_past_the_flow

    @property
    def _is_past_the_flow(self) -> bool:
        return len(self._located.modes) - len(self._growths) >= _MOST_SPURIOUS

    def sweep(self, count: int, floor: float) -> None:
        """Look until nothing is in doubt above the level."""
        survey = self._survey
        while self._level(count, floor) == -np.inf:
            doubts = survey.doubts(self._top)
            if not (len(doubts) and self._may_look):
                return
            best = doubts[doubts.real.argmax()]
            survey.look(best + _FIRST_STRIDE * self._pencil.scale(best))
        stride = _FIRST_STRIDE * self._top
        gaps = survey.gaps(self._level(count, floor), self._top)
        while len(gaps) and self._may_look:
            first = gaps[0]
            self._report(f"angular frequency {first.imag:.3g} of {self._top:.3g}")
            stride = min(stride, np.ptp(gaps.imag) + self._pencil.rates.slowest)
            survey.look(first + stride * _AHEAD)
            gaps = survey.gaps(self._level(count, floor), self._top)
            progress = abs(gaps[0] - first) if len(gaps) and gaps[0].imag >= first.imag else 0.0
            stride = np.clip(progress, stride / _STRIDE_CHANGE, stride * _STRIDE_CHANGE)

    def converge(self, count: int, floor: float) -> bool:
        """Turn the sightings down to the level into modes. False if there were none."""
        before = len(self._visited)
        while pending := self._pending():
            growth = pending[0].value.real
            if growth < floor or sum(own >= growth for own in self._growths) >= count:
                break
            if growth < 0 and self._is_past_the_flow:
                break
            self._visit(pending[0])
        for mode in least_stable_first(self._found.modes)[:1]:
            self._top = max(self._top, _HEADROOM * mode.value.imag)
        return len(self._visited) > before

    def _visit(self, sighting: Sighting) -> None:
        self._visited.add(sighting)
        self._report(f"converging mode {len(self._growths) + 1}")
        offset = max(_OFFSET * sighting.clearance, sighting.blur)
        shift = sighting.value + offset
        with suppress(NoEigenvalues):
            for mode in nearest(self._pencil, shift, 1, stabilised=False, reach=3 * offset):
                if self._located.add(mode):
                    kept = with_stabilised_mass(self._pencil, mode, self._found)
                    if kept and self._found.add(kept):
                        self._growths.append(mode.value.real)

    def findings(self, count: int, floor: float) -> Findings:
        modes = least_stable_first(self._found.modes)[:count]
        growths = sorted(self._growths, reverse=True)[:count]
        levels = sorted({self._level(count, floor), *growths, 0.0} - {-np.inf})
        clear = (level for level in levels if not len(self._survey.gaps(level, self._top)))
        return Findings(modes, self._top, next(clear, np.inf), self._pencil)


def least_stable(
    pencil: Pencil, count: int, *, floor: float = -np.inf, report: Report = lambda _: None
) -> Findings:
    """The `count` least stable modes, but none whose growth rate is below `floor`."""
    findings = _searched(pencil, count, floor, report)
    if findings.modes or floor > -np.inf:
        return findings
    stiffened = _searched(Stiffened.of(pencil), count, floor, report)
    # Whether anything grows is for the run's own equations to say.
    if findings.level > 0:
        return stiffened._replace(level=max(findings.level, stiffened.level))
    return stiffened


def _searched(pencil: Pencil, count: int, floor: float, report: Report) -> Findings:
    search = _Search(pencil, report)
    # Growing modes come first: they decide the verdict, and are the cheapest to rule out.
    search.sweep(count, max(floor, 0.0))
    search.sweep(count, floor)
    while search.converge(count, floor):
        search.sweep(count, floor)
    return search.findings(count, floor)
