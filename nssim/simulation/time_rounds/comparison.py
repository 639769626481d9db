"""A round's errors, from its difference from the round before.

The indicators only say how the errors of the two rounds compare. The difference says how large
they are, with all that has drifted, decayed or been amplified.
"""

from typing import NamedTuple

import numpy as np

from nssim.support.arrays import Floats

_LEAST_GAIN = 0.5
"""An indicator is taken to have fallen by at least this share of what is left of it."""

_UNDERESTIMATE_IN_SPACE = 3.0
_UNDERESTIMATE_IN_TIME = 0.7
"""How far each indicator is apt to fall short, in multiples of itself. A difference that the error
in time does not explain is divided accordingly."""
_MOST_IN_TIME = 2.0
"""The error in time has been transported, so it falls short by no more than that."""

_LEAST_FACTOR = 0.5
"""A difference may be small by chance, so it lowers no error in time by more than this."""

SATURATED = 0.25
"""A relative difference of this size cannot grow much, so it says nothing of the finer round."""


class SpaceAndTime(NamedTuple):
    """Errors, indicators or sizes, in space and in time. Each has an entry per field or force."""

    space: Floats
    time: Floats


def quotient(numerator: Floats | float, denominator: Floats | float) -> Floats:
    """The quotient by elements, which is zero where the denominator is not positive."""
    return numerator / np.where(denominator > 0, denominator, np.inf)


def calibrated_errors(
    difference: Floats, earlier: SpaceAndTime, present: SpaceAndTime
) -> SpaceAndTime:
    """The finer round's errors, from the indicators of both."""
    pairs = zip(earlier, present, strict=True)
    in_space, in_time = (np.maximum(before - now, _LEAST_GAIN * now) for before, now in pairs)
    unexplained = np.sqrt(np.maximum(difference**2 - in_time**2, 0.0))
    share = quotient(
        unexplained, np.hypot(_UNDERESTIMATE_IN_SPACE * in_space, _UNDERESTIMATE_IN_TIME * in_time)
    )
    extra_in_time = _UNDERESTIMATE_IN_TIME * share
    # Whatever the error in time cannot explain at its largest is an error in space.
    extra_in_time = np.where(in_space > 0, np.minimum(extra_in_time, _MOST_IN_TIME), extra_in_time)
    left = np.sqrt(np.maximum(unexplained**2 - (extra_in_time * in_time) ** 2, 0.0))
    explained = np.clip(quotient(difference, in_time), _LEAST_FACTOR, 1.0)
    return SpaceAndTime(
        present.space * quotient(left, in_space),
        present.time * np.hypot(explained, extra_in_time),
    )


def saturation_floor(difference: Floats | float, size: Floats | float = 1.0) -> Floats:
    """The least error that the finer round is taken to have, given its difference from the other.

    It is negligible while the two are close, and the whole difference once that is saturated.
    """
    return difference * np.minimum(quotient(difference, SATURATED * size), 1.0) ** 2


def raised_if_saturated(errors: SpaceAndTime, difference: Floats, size: Floats) -> SpaceAndTime:
    """The errors, raised where the rounds differ so much that the difference may have saturated."""
    factor = np.maximum(quotient(saturation_floor(difference, size), np.hypot(*errors)), 1.0)
    return SpaceAndTime(factor * errors.space, factor * errors.time)


def extrapolated_errors(
    errors: SpaceAndTime, then: SpaceAndTime, now: SpaceAndTime
) -> SpaceAndTime:
    """The errors at a step that follows a comparison, from how the indicators have moved since."""

    def moved(error: Floats, before: Floats, after: Floats) -> Floats:
        factor = np.where(before > 0, quotient(error, before), 1.0)
        return factor * np.minimum(after, before) + np.maximum(after - before, 0)

    return SpaceAndTime(*map(moved, errors, then, now))
