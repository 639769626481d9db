"""The modes nearest to a shift."""

from contextlib import suppress

import numpy as np

from nssim.linalg.eigenvalues import NoEigenvalues, largest_eigenpairs
from nssim.solver.modes.collection import ModeSet, least_stable_first
from nssim.solver.modes.continued_mode import is_pure, with_stabilised_mass
from nssim.solver.modes.pencil import Mode, Pencil
from nssim.support.errors import SolverError

_RESTARTS = 100
_STABILISED_RESTARTS = 10
"""If ARPACK needs more, it is probably at work among the modes of the stabilisation."""
_TOO_CLOSE = 1e-4
"""A shift that is this much nearer to one eigenvalue than to another costs the other digits."""
_STEP_ASIDE = 1e-2
_MOST_STEPS_ASIDE = 3
_SPARE = 6
"""Further modes to ask for once some have turned out to be spurious."""


def nearest(
    pencil: Pencil, shift: complex, count: int, *, stabilised: bool, reach: float = 0.0
) -> list[Mode]:
    """The `count` modes nearest to the shift, the nearest first.

    Any twin or close neighbour within `reach` of the shift comes too.

    Raises:
        NoEigenvalues.
    """
    restarts = _STABILISED_RESTARTS if stabilised else _RESTARTS
    most = min(pencil.dimension, pencil.size - 2)
    asked = min(count, most)
    shifted = pencil.shifted(shift, stabilised=stabilised)
    steps_aside = 0
    while True:
        above = 1 / reach if reach else np.inf
        values, vectors = largest_eigenpairs(
            shifted, pencil.size, asked, real=not shift.imag, restarts=restarts, above=above
        )
        if steps_aside < _MOST_STEPS_ASIDE and abs(values[-1]) < _TOO_CLOSE * abs(values[0]):
            steps_aside += 1
            del shifted  # The old factor goes before the new one comes.
            shifted = pencil.shifted(shift + _STEP_ASIDE / abs(values[-1]), stabilised=stabilised)
            continue
        found = ModeSet(pencil)
        for value, vector in zip(values, vectors.T, strict=True):
            found.add(shifted.mode(value, vector))
        missing = count - len(found.modes)
        if missing <= 0 or asked == most:
            return found.modes if reach else found.modes[:count]
        asked = min(asked + 2 * missing, most)  # Some were conjugates of others.


def modes_near(pencil: Pencil, shift: complex, count: int) -> list[Mode]:
    """The `count` modes of the flow that are nearest to the shift, the least stable first."""
    shift = complex(shift.real, abs(shift.imag))
    with suppress(NoEigenvalues):
        modes = nearest(pencil, shift, count, stabilised=True)
        if all(is_pure(pencil, mode) for mode in modes):
            return least_stable_first(modes)
    located = ModeSet(pencil)
    found = ModeSet(pencil)
    for asked in (count, 2 * count + _SPARE):
        for mode in _nearest_without_stabilisation(pencil, shift, asked):
            if located.add(mode) and (kept := with_stabilised_mass(pencil, mode, found)):
                found.add(kept)
            if len(found.modes) == count:
                return least_stable_first(found.modes)
    return least_stable_first(found.modes)


def _nearest_without_stabilisation(pencil: Pencil, shift: complex, count: int) -> list[Mode]:
    try:
        return nearest(pencil, shift, count, stabilised=False)
    except NoEigenvalues:
        raise SolverError(
            f"ARPACK did not converge: too many modes are about equally far from {shift:g}. "
            "Choose a shift nearer to those that you want, or give none."
        ) from None
