"""Colour maps, and colour limits that are robust to far fields and singular corners."""

import numpy as np

from nssim.support.arrays import Floats

Limits = tuple[float, float]

INDICATOR = "error_indicator"
_SIGNED = ("vorticity", "u", "v", "mean_u", "mean_v", "swirl", "mean_swirl", "difference")
_PRESSURES = ("p", "mean_p")
_SATURATED_AREA = {"p": 0.01, "mean_p": 0.01, "vorticity": 0.02}
"""For each field that can be singular, the share of the area that may saturate at each end."""
_SATURATED_MASS = 0.2
"""The most of a field's integral that may saturate, which counts where most of the area is calm."""
_SPIKE = 1.0
"""An extreme that lies further beyond the limits than this multiple of their range is cut off."""
_DECADES = 5
"""The most that the colours of the indicator span."""


def colour_map(name: str) -> str:
    if name in _SIGNED:
        return "RdBu_r"
    if name in _PRESSURES:
        return "Spectral_r"
    return "viridis" if name in ("speed", "stream_function") else "inferno"


def _upper_limit(values: Floats, share: float) -> float:
    """The upper colour limit for sorted `values`, each of which stands for the same area."""
    by_area = values[int((1 - share) * (len(values) - 1))]
    upper = values[len(values) // 2 :]
    mass = np.cumsum(upper - upper[0])
    return float(max(by_area, upper[np.searchsorted(mass, (1 - _SATURATED_MASS) * mass[-1])]))


def _without_spikes(values: Floats, share: float) -> Limits:
    values = np.sort(values)
    low = -_upper_limit(-values[::-1], share)
    high = _upper_limit(values, share)
    reach = _SPIKE * (high - low)
    return (
        low if low - values[0] > reach else values[0],
        high if values[-1] - high > reach else values[-1],
    )


def colour_limits(name: str, values: Floats) -> Limits:
    """The two ends of the colour scale, which always differ, from a field's values at pixels."""
    finite = values[np.isfinite(values)]
    if name == INDICATOR:
        positive = finite[finite > 0]
        high = float(positive.max()) if positive.size else 1.0
        return float(np.clip(positive.min(initial=high), high / 10**_DECADES, high / 10)), high
    if not finite.size:
        return 0.0, 1.0
    low, high = finite.min(), finite.max()
    if name in _SATURATED_AREA:
        low, high = _without_spikes(finite, _SATURATED_AREA[name])
    if name in _SIGNED:
        high = max(-low, high)
        low = -high
    if name == "speed":
        return 0.0, float(high) or 1.0
    margin = 0.0 if high - low > 1e-9 * abs(high) else 1e-3 * abs(high) or 1.0
    return float(low - margin), float(high + margin)
