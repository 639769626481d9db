"""Lengths of wall-clock time as people write them."""

import re

from nssim.support.errors import InputError

_SECONDS = {"d": 86400, "h": 3600, "m": 60, "s": 1, "": 1}
_PART = (
    r"(\d+\.?\d*|\.\d+)\s*(d(?:ays?)?|h(?:ours?|rs?)?|m(?:in(?:ute)?s?)?|s(?:ec(?:ond)?s?)?|$)\s*"
)


def seconds(duration: str | float | None) -> float | None:
    """The seconds in a duration, given as a number, "90s", "1h30m", "2d" or "01:30:00"."""
    if duration is None:
        return None
    text = (duration.strip().lower() if isinstance(duration, str) else f"{duration:f}")[:100]
    if clock := re.fullmatch(r"(\d+):(\d\d):(\d\d)", text):
        text = "{}h{}m{}s".format(*clock.groups())
    if not re.fullmatch(f"(?:{_PART})+", text):
        raise InputError(
            f"--max-time: cannot read '{duration}'. Write it as 90s, 30m, 2h, 1h30m or 01:30:00."
        )
    return sum(float(number) * _SECONDS[unit[:1]] for number, unit in re.findall(_PART, text))
