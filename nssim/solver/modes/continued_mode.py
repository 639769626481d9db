"""Finding a mode again after the equations have changed a little."""

from typing import NamedTuple

import numpy as np

from nssim.linalg.krylov import Arnoldi
from nssim.solver.modes.collection import ModeSet
from nssim.solver.modes.pencil import Mode, Pencil
from nssim.solver.modes.quality import hidden_share, stabilised_share
from nssim.support.arrays import Floats

_TOLERANCE = 1e-10
"""The tolerance of a Ritz pair's residual, relative to the eigenvalue of the shifted inverse."""
_OFFSET = 1e-4
"""Keeps a shift off the eigenvalue, relative to `Pencil.scale`."""
_SHIFTS = 3
_STEPS = 24
_SAME_SHAPE = 0.6
"""The least cosine between two forms of one mode. The two of a close pair may turn by 45
degrees."""

_MIXED = 0.25
"""The `stabilised_share` from which a mode is mixed with those of the stabilisation."""
_SPURIOUS = 0.1
"""The `hidden_share` from which a mode belongs to the mesh more than to the flow."""
_SPURIOUS_IF_GROWING = 0.5
"""To drop a growing mode changes the verdict, so one is kept while most of it can be seen."""


class Match(NamedTuple):
    """A mode that was found by its likeness to a given disturbance.

    Attributes:
        likeness: the cosine between the mode and the disturbance that was looked for.
    """

    mode: Mode
    likeness: float
    converged: bool

    @property
    def is_good(self) -> bool:
        return self.converged and self.likeness > _SAME_SHAPE


def _match(
    pencil: Pencil, value: complex, start: Floats, target: Floats, taken: ModeSet | None
) -> Match | None:
    shifted = pencil.shifted(value + _OFFSET * pencil.scale(value), stabilised=True)
    arnoldi = Arnoldi(shifted, start.astype(complex) if value.imag else start, _STEPS)
    while arnoldi.extend(1):
        ritz = arnoldi.projection.ritz()
        likeness = np.abs(arnoldi.components(target).conj() @ ritz.coefficients)
        order = np.argsort(-likeness)[:2]
        if taken is None and len(alike := np.flatnonzero(likeness > _SAME_SHAPE)):
            order = alike[np.argsort((1 / ritz.values[alike]).real)]
        if ritz.residuals[order[0]] < _TOLERANCE:
            break
    for index in order:  # Two close modes may both be most like the same one.
        mode = shifted.mode(ritz.values[index], arnoldi.vector(ritz.coefficients[:, index]))
        if taken is None or not taken.holds(mode):
            return Match(mode, float(likeness[index]), ritz.residuals[index] < _TOLERANCE)
    return None


def track_mode(
    pencil: Pencil, value: complex, unknowns: Floats, taken: ModeSet | None = None
) -> Match | None:
    """The mode near `value` that is most like these unknowns, and is not `taken`.

    Without `taken`, it is the least stable of those that are like them. The modes of a wake are
    much alike, and it must not be mistaken for one that lies deeper.
    """
    target = pencil.reduced(unknowns)
    target = start = target / np.linalg.norm(target)
    for _ in range(_SHIFTS):
        match = _match(pencil, value, start, target, taken)
        if match is None or match.converged or match.likeness < _SAME_SHAPE:
            break
        value = match.mode.value
        start = pencil.reduced(match.mode.unknowns)
    return match


def is_pure(pencil: Pencil, mode: Mode) -> bool:
    """Whether a mode with the stabilised mass is one of the flow."""
    if mode.value.real > 0:
        return hidden_share(pencil, mode) < _SPURIOUS_IF_GROWING
    return hidden_share(pencil, mode) < _SPURIOUS and stabilised_share(pencil, mode) < _MIXED


def with_stabilised_mass(pencil: Pencil, mode: Mode, taken: ModeSet) -> Mode | None:
    """Recompute a mode with the stabilised mass, which a run in time has.

    The mode is returned as it is if it would mix with those of the stabilisation. They all decay,
    so a growing mode cannot mix. None if it is no mode of the flow.
    """
    grows = mode.value.real > 0
    if not grows and hidden_share(pencil, mode) > _SPURIOUS:
        return None
    match = track_mode(pencil, mode.value, mode.unknowns, taken)
    if grows:
        return match.mode if match and match.converged and is_pure(pencil, match.mode) else None
    if match and match.is_good and stabilised_share(pencil, match.mode) < _MIXED:
        return match.mode
    return mode
