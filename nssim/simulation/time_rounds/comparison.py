"""A round's errors, from its difference from the round before.

The indicators only say how the errors of the two rounds compare. The difference says how large
they are, with all that has drifted, decayed or been amplified.
"""

from typing import NamedTuple

import numpy as np

from nssim.support.arrays import Floats

_LEAST_GAIN = 0.5
"""An indicator is taken to have fallen by at least this share of what is left of it."""

_DOUBT_IN_SPACE = 3.0
_DOUBT_IN_TIME = 0.7
"""How far each indicator is apt to fall short, in multiples of itself. A difference that the error
in time does not explain is divided accordingly."""
_MOST_IN_TIME = 2.0
"""The error in time has been transported, so it falls short by no more than that."""

_LEAST_FACTOR = 0.5
"""A difference may be small by chance, so it lowers no error in time by more than this."""

SATURATED = 0.25
"""A relative difference of this size cannot grow much, so it says nothing of the finer round."""


class RoundErrors(NamedTuple):
    """The norms of errors, or their indicators or sizes: one for each field, or for each force."""

    space: Floats
    time: Floats


def quotient(numerator: Floats | float, denominator: Floats | float) -> Floats:
    """Zero where the denominator is."""
    return numerator / np.where(denominator > 0, denominator, np.inf)


def calibrated(difference: Floats, earlier: RoundErrors, present: RoundErrors) -> RoundErrors:
    """The finer round's errors, from the indicators of both."""
    pairs = zip(earlier, present, strict=True)
    in_space, in_time = (np.maximum(before - now, _LEAST_GAIN * now) for before, now in pairs)
    unexplained = np.sqrt(np.maximum(difference**2 - in_time**2, 0.0))
    share = quotient(unexplained, np.hypot(_DOUBT_IN_SPACE * in_space, _DOUBT_IN_TIME * in_time))
    doubted = _DOUBT_IN_TIME * share
    # What is left beyond the most that the error in time can explain is one in space.
    doubted = np.where(in_space > 0, np.minimum(doubted, _MOST_IN_TIME), doubted)
    left = np.sqrt(np.maximum(unexplained**2 - (doubted * in_time) ** 2, 0.0))
    explained = np.clip(quotient(difference, in_time), _LEAST_FACTOR, 1.0)
    return RoundErrors(
        present.space * quotient(left, in_space),
        present.time * np.hypot(explained, doubted),
    )


def saturation_floor(difference: Floats | float, size: Floats | float = 1.0) -> Floats:
    """The least error that the finer round is taken to have, given its difference from the other.

    It is negligible while the two are close, and the whole difference once that is saturated.
    """
    return difference * np.minimum(quotient(difference, SATURATED * size), 1.0) ** 2


def distrusted(errors: RoundErrors, difference: Floats, size: Floats) -> RoundErrors:
    """Raised where the rounds differ so much that the coarser one's error may have saturated."""
    factor = np.maximum(quotient(saturation_floor(difference, size), np.hypot(*errors)), 1.0)
    return RoundErrors(factor * errors.space, factor * errors.time)


def carried_on(errors: RoundErrors, then: RoundErrors, now: RoundErrors) -> RoundErrors:
    """The errors at a step that follows a comparison, from how the indicators have moved since."""

    def moved(error: Floats, before: Floats, after: Floats) -> Floats:
        factor = np.where(before > 0, quotient(error, before), 1.0)
        return factor * np.minimum(after, before) + np.maximum(after - before, 0)

    return RoundErrors(*map(moved, errors, then, now))
