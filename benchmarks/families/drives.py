"""Drives drawn at random, as users write them, and the exact response of a decaying mode."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from benchmarks.families.chance import rounded

KINDS = ("on", "off", "box", "ramp", "triangle", "bump", "bell", "surge", "sine", "square", "table")

_PIECES = 1500
"""Between two knots. The drive is taken to be straight in each."""


@dataclass(frozen=True)
class Drive:
    """A function of time of size 1, which is zero before t = 0.

    Attributes:
        knots: the times between which it is smooth and has one scale, from 0 to the end.
        breaks: those at which it has a jump or a kink.
        rows: of its table, if it has one.
    """

    kind: str
    text: str
    values: Callable[[np.ndarray], np.ndarray]
    knots: np.ndarray
    breaks: list[float] = field(default_factory=list)
    rows: np.ndarray | None = None

    def tables(self, folder: Path) -> dict[str, Path] | None:
        if self.rows is None:
            return None
        np.savetxt(folder / "drive.csv", self.rows, delimiter=",", header="t,value", comments="")
        return {"drive": folder / "drive.csv"}

    def _pieces(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The ends of the straight pieces, and the values just inside the start and end of each."""
        ends = np.unique([*np.linspace(self.knots[:-1], self.knots[1:], _PIECES).ravel(), *times])
        ends = ends[np.append(True, np.diff(ends) > 1e-12 * ends[-1])]
        widths = np.diff(ends)
        early, late = (self.values(ends[:-1] + share * widths) for share in (0.2113249, 0.7886751))
        middle, half = (early + late) / 2, (late - early) * np.sqrt(3) / 2
        return ends, middle - half, middle + half

    def responses(self, rates: np.ndarray, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The drive g just before each time, and (times, rates) its rises as modes remember them:
        the integral of g'(s) exp(-rate (t - s))."""
        ends, starts, stops = self._pieces(times)
        jumps = starts - np.append(0.0, stops[:-1])
        places = np.abs(ends[:, None] - times).argmin(axis=0)
        remembered, done, rows = 0 * rates, 0, []
        for place in places:
            part = slice(done, place)
            widths = np.diff(ends)[part, None] * rates
            gains = jumps[part, None] * np.exp(-widths)
            gains -= (stops - starts)[part, None] * np.expm1(-widths) / widths
            ages = ends[place] - ends[done + 1 : place + 1, None]
            remembered = remembered * np.exp(-rates * (ends[place] - ends[done]))
            remembered = remembered + (gains * np.exp(-ages * rates)).sum(axis=0)
            rows.append(remembered)
            done = place
        return np.append(0.0, stops)[places], np.array(rows)

    def integrals(self, times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The drive's integral up to each time, and the integral of that."""
        ends, starts, stops = self._pieces(times)
        widths = np.diff(ends)
        once = np.append(0.0, np.cumsum(widths * (starts + stops) / 2))
        gains = widths * (once[:-1] + widths * (2 * starts + stops) / 6)
        twice = np.append(0.0, np.cumsum(gains))
        return np.interp(times, ends, once), np.interp(times, ends, twice)


def _table(chance: np.random.Generator, start: float, width: float, end: float) -> Drive:
    """Crests and troughs in turn, between two plateaus. The curve is level at every row."""
    count = int(chance.choice([1, 3, 5]))
    inner = start + width * np.cumsum(chance.uniform(0.5, 1, count + 1)) / (count + 1)
    levels = np.where(np.arange(count) % 2, 0.0, chance.uniform(0.5, 1, count))
    times = np.array([-end, start, *inner, 2 * end])
    rows = np.array([0, 0, *levels, 0, 0])

    def values(t: np.ndarray) -> np.ndarray:
        row = np.searchsorted(times, t) - 1
        share = (t - times[row]) / np.diff(times)[row]
        return rows[row] + np.diff(rows)[row] * share**2 * (3 - 2 * share)

    knots = np.array([0, *times[1:-1], end])
    return Drive("table", "drive(t)", values, knots, rows=np.column_stack([times, rows]))


def drawn_drive(chance: np.random.Generator, end: float, shortest: float = 1e-4) -> Drive:
    """A random drive, early or late, that lasts at least `shortest` of the run."""
    kind = str(chance.choice(KINDS))
    w = rounded(end * 10 ** chance.uniform(np.log10(shortest), -0.5))
    a = rounded(chance.uniform(0.02, 0.65) * end) * (chance.random() < 0.75)
    b = a + w
    period = rounded(end / chance.uniform(1, 6))
    halves = np.arange(0, end, period / 2).tolist()
    if kind == "table":
        return _table(chance, a, w, end)
    if kind == "off":
        a = b = a or w
    pulse = f"(t - {a})/{w}"
    forms: dict[str, tuple[str, Callable[[np.ndarray], np.ndarray], list[float]]] = {
        "on": (f"where(t > {a}, 1, 0)", lambda t: 1.0 * (t > a), [a]),
        "off": (f"where(t < {a}, 1, 0)", lambda t: 1.0 * (t < a), [a]),
        "box": (f"where({a} <= t < {a} + {w}, 1, 0)", lambda t: 1.0 * ((a < t) & (t < b)), [a, b]),
        "ramp": (f"min(max({pulse}, 0), 1)", lambda t: np.clip((t - a) / w, 0, 1), [a, b]),
        "triangle": (
            f"max(0, 1 - abs(2*{pulse} - 1))",
            lambda t: np.maximum(0, 1 - np.abs(2 * (t - a) / w - 1)),
            [a, a + w / 2, b],
        ),
        "bump": (
            f"where(t > {a} and t < {a} + {w}, sin(pi*{pulse})^2, 0)",
            lambda t: np.sin(np.pi * np.clip((t - a) / w, 0, 1)) ** 2,
            [a, b],
        ),
        "bell": (f"exp(-(6*{pulse} - 3)^2)", lambda t: np.exp(-((6 * (t - a) / w - 3) ** 2)), []),
        "surge": (
            f"heaviside(t - {a})*exp(-abs({pulse}))",
            lambda t: (t > a) * np.exp(-np.abs(t - a) / w),
            [a],
        ),
        "sine": (f"sin(2*pi*t/{period})", lambda t: np.sin(2 * np.pi * t / period), []),
        "square": (
            f"mod(t, {period}) < {period}/2",
            lambda t: 1.0 * (t % period < period / 2),
            halves,
        ),
    }
    text, values, breaks = forms[kind]
    scales = [a - w, a, b, b + w, a + 6 * w, a + 25 * w] if kind != "sine" else halves
    knots = np.unique(np.clip([0, end, *breaks, *(scales if kind != "square" else [])], 0, end))
    return Drive(kind, f"({text})", values, knots, breaks)
