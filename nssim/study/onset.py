"""Finding the value of a key at which a steady flow turns unstable."""

import math
import os
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nssim.case.schema import Case
from nssim.store import lock
from nssim.store import modes as mode_files
from nssim.store.directory import RunDirectory
from nssim.store.files import writing
from nssim.study.trials import Trial, Trials
from nssim.support.errors import InputError, SolverError
from nssim.support.messages import recording_warnings, say, warn

_TOLERANCE = 1e-5
"""The relative tolerance of the value at the onset."""
_LOOSEST_TOLERANCE = 1e-3
"""The tolerance rises to the flow's estimated error, up to this. Growth rates are no smoother."""
_LEAST_SCALE = 1e-3
"""A value nearer to zero than this share of the range is judged against that share."""
_DIGITS = 12
"""The significant digits of a trial's value, which names its directory."""
_MOST_TRIALS = 60
_SUSPECT_DECAY = 0.05
"""A decay above this share of the first growth, where zero was due, may be another mode's."""
_JUMP_STEEPNESS = 10.0
"""The growth rate jumps where it is this many times as steep as on average."""
_JUMP_WIDTH = 1e-3
"""The tolerance to which a jump is located, relative to the value."""
_GREATEST_UNCERTAINTY = 0.05
"""The share of the value by which a jump may leave the onset uncertain."""


class Onset(NamedTuple):
    """The point at which a steady flow turns unstable.

    Attributes:
        value: The value of the varied key at which the growth rate is zero.
        angular_frequency: That of the mode which starts to grow; 0 if it does not oscillate.
    """

    value: float
    angular_frequency: float


class _OnsetSearch:
    """Finds the zero of the growth rate between a stable and an unstable flow.

    It follows the growing mode by inverse interpolation, and bisects where that makes no progress.

    Attributes:
        unstable_above: the flow is unstable at the higher end.
    """

    def __init__(self, trials: Trials, key: str, low: float, high: float, folder: Path) -> None:
        self._trials = trials
        self._key = key
        self._ends = low, high
        self._folder = folder
        self._history: list[tuple[Trial, int]] = []
        """The trials for onset.nc, each with the number of the mode that it belongs to."""
        self._mode_number = 0
        self._branch: list[Trial] = []
        """The trials of the mode that is being followed, from the one at which it was found."""
        self.unstable_above = True

    def _record(self, trial: Trial, otherwise: str = "stable") -> Trial:
        """Print a trial, and add it to onset.nc. `otherwise` is printed if it has no mode."""
        finding = otherwise
        if trial.is_known:
            frequency = trial.eigenvalue.imag
            finding = f"growth rate {trial.growth:.6g}, angular frequency {frequency:.6g}"
            self._history.append((trial, self._mode_number))
            self.write()
        say(f"{self._key} = {trial.value:.9g}: {finding}")
        return trial

    def _growing_mode(self, value: float) -> Trial:
        return self._trials.least_stable(value, only_growing=True)

    def _scale(self, value: float) -> float:
        return max(abs(value), _LEAST_SCALE * (self._ends[1] - self._ends[0]))

    def _tolerance(self, trial: Trial) -> float:
        return max(_TOLERANCE, min(trial.error, _LOOSEST_TOLERANCE)) * self._scale(trial.value)

    def run(self) -> tuple[Onset, Trial]:
        """The onset, and the trial that is nearest to it."""
        ends = [self._record(self._growing_mode(value)) for value in self._ends]
        if not any(end.growth > 0 for end in ends):
            ends = [self._trials.least_stable(end.value, only_growing=False) for end in ends]
            ends = [self._record(end) for end in ends]
        unstable = [end for end in ends if end.growth > 0]
        if len(unstable) != 1:
            raise self._no_crossing(ends)
        origin = unstable[0]
        stable = next(end for end in ends if end is not origin)
        self.unstable_above = origin.value > stable.value
        self._history = []
        while True:
            self._mode_number += 1
            self._history.append((origin, self._mode_number))
            self._branch = [origin]
            last, jump = self._narrow(stable.value)
            say("Checking that no other mode grows there.")
            other = self._growing_mode(last.value)
            if not other.growth > max(2 * last.growth, _TOLERANCE * origin.growth):
                break
            origin = other
            say(f"Another does, at the rate {other.growth:.6g}. Following that one.")
        if jump:
            self._report_jump(last, *jump)
        for text in dict.fromkeys((*stable.warnings, *other.warnings, *last.warnings)):
            warn(text)
        return self._interpolate_onset(last), last

    def _no_crossing(self, ends: list[Trial]) -> InputError:
        for text in dict.fromkeys(text for end in ends for text in end.warnings):
            warn(text)
        low, high = sorted(ends, key=lambda end: end.value)
        word = "unstable" if low.growth > 0 else "stable"
        rates = [f"{end.growth:.4g}" if end.is_known else "negative" for end in ends]
        message = (
            f"{self._key}: the flow is {word} at both ends: the growth rate is {rates[0]} at "
            f"{low.value:g} and {rates[1]} at {high.value:g}."
        )
        if not (low.is_known and high.is_known) or math.isclose(low.growth, high.growth):
            return InputError(f"{message} Try another range or key.")
        side = "lower" if abs(low.growth) < abs(high.growth) else "higher"
        message += f" Try a range that reaches {side}."
        if word == "stable" and not (low.eigenvalue.imag or high.eigenvalue.imag):
            message += " If one of the two flows has already lost a symmetry, try a narrower one."
        return InputError(message)

    def _nearest(self, value: float) -> list[Trial]:
        return sorted(self._branch, key=lambda trial: abs(trial.value - value))

    def _guess(self, value: float) -> complex:
        """The eigenvalue at `value`, from the line through the two nearest trials."""
        first, *others = self._nearest(value)
        if not others:
            return first.eigenvalue
        slope = (others[0].eigenvalue - first.eigenvalue) / (others[0].value - first.value)
        guess = first.eigenvalue + slope * (value - first.value)
        return guess if first.eigenvalue.imag else complex(guess.real)

    def _follow(self, value: float) -> Trial:
        # Only where it grows does the mode stand out from the others for certain.
        last = next(trial for trial in self._nearest(value) if trial.growth > 0)
        trial = self._trials.follow_mode(value, self._branch[0], last, self._guess(value))
        if trial.is_known:
            self._branch.append(trial)
        return self._record(trial, "the mode is lost among others")

    def _root(self) -> float:
        """The value of zero growth, by inverse interpolation through the three best trials.

        NaN if there are too few different growth rates.
        """
        best = sorted(self._branch, key=lambda trial: abs(trial.growth))[:3]
        if len({trial.growth for trial in best}) < max(2, len(best)):
            return math.nan
        return sum(
            trial.value
            * math.prod(
                other.growth / (other.growth - trial.growth) for other in best if other is not trial
            )
            for trial in best
        )

    def _narrow(self, stable: float) -> tuple[Trial, tuple[float, float] | None]:
        """Follow the mode to where its growth rate is zero, or to a `_jump` across zero."""
        unstable = self._branch[0].value
        if (end := self._follow(stable)).growth > 0:  # The stable end is almost at the onset.
            other = next(value for value in self._ends if value != stable)
            raise self._no_crossing([end, self._growing_mode(other)])
        steps = [math.inf] * 3
        while len(self._history) < _MOST_TRIALS:
            best = min(self._branch, key=lambda trial: abs(trial.growth))
            root = self._root()
            tolerance = self._tolerance(best)
            width = abs(unstable - stable)
            inside = min(stable, unstable) <= root <= max(stable, unstable)
            step = abs(root - best.value)
            if inside and step <= tolerance:
                return best, None
            is_new = min(abs(root - stable), abs(root - unstable)) > tolerance / 10
            bisecting = not (inside and is_new and step < steps[-3] / 2)
            jump = self._jump(stable, unstable)
            narrow = width <= _JUMP_WIDTH * self._scale(unstable)
            if width <= tolerance or (narrow and jump and bisecting):
                return self._nearest(unstable)[0], jump
            if bisecting:
                root = (stable + unstable) / 2
                step = width / 2
            steps.append(step)
            trial = self._follow(float(f"{root:.{_DIGITS}g}"))
            is_suspect = bisecting and trial.growth < -_SUSPECT_DECAY * self._branch[0].growth
            if (is_suspect or not trial.is_known) and (
                rival := self._growing_mode(trial.value)
            ).growth > 0:
                self._mode_number += 1
                self._branch = [trial := self._record(rival)]
            if trial.growth > 0:
                unstable = trial.value
            else:
                stable = trial.value
        raise SolverError(
            f"{self._key}: the onset lies between {stable:.9g} and {unstable:.9g}, but "
            f"{_MOST_TRIALS} trials did not find it. Give that as the range."
        )

    def _jump(self, stable: float, unstable: float) -> tuple[float, float] | None:
        """The growth rates at these two values, if they are too far apart for a smooth curve."""
        growths = {trial.value: trial.growth for trial in self._branch}
        below = growths.get(stable, math.nan)
        above = growths[unstable]
        smooth = self._mean_slope() * abs(unstable - stable)
        return None if above - below < _JUMP_STEEPNESS * smooth else (below, above)

    def _mean_slope(self) -> float:
        """The slope of the growth rate across all the trials."""
        values, growths = np.array([(trial.value, trial.growth) for trial, _ in self._history]).T
        return float(np.ptp(growths) / np.ptp(values)) if np.ptp(values) else 0.0

    def _report_jump(self, last: Trial, below: float, above: float) -> None:
        """Warn of a small jump in the growth rate. Raise for a large one, which is no onset."""
        start = "a decay" if math.isnan(below) else f"{below:.3g}"
        fact = f"the growth rate jumps from {start} to {above:.3g} at {last.value:.6g}"
        uncertainty = (above - below) / self._mean_slope() if self._mean_slope() else math.inf
        if not uncertainty < _GREATEST_UNCERTAINTY * self._scale(last.value):
            raise SolverError(
                f"{self._key}: {fact}, and is never zero. The trials in {self._folder} probably "
                "lie on two branches of steady flows. Narrow the range. If the flow is symmetric, "
                "use a finer or a symmetric mesh."
            )
        warn(
            f"{self._key}: {fact}, so the onset is uncertain by about {uncertainty:.1g}. "
            "The mesh does that if it changes with the key, or lacks the flow's symmetry. "
            "A finer one does less."
        )

    def _interpolate_onset(self, last: Trial) -> Onset:
        root = self._root()
        if not abs(root - last.value) <= self._tolerance(last):
            root = last.value
        return Onset(root, max(self._guess(root).imag, 0.0))

    def write(self, **result: Any) -> None:
        """Write onset.nc, with the trials so far and `result` as attributes."""
        trials, modes = zip(*self._history, strict=True)
        columns = {
            "value": (self._key, [trial.value for trial in trials]),
            "growth_rate": ("growth rate", [trial.growth for trial in trials]),
            "angular_frequency": (
                "angular frequency",
                [trial.eigenvalue.imag for trial in trials],
            ),
            "followed": ("number of the mode that was followed, or 0 for none", modes),
        }
        variables = {
            name: (("trial",), np.array(values), {"long_name": long_name})
            for name, (long_name, values) in columns.items()
        }
        mode_files.write(self._folder / mode_files.ONSET, variables, {"key": self._key, **result})


class OnsetResult(NamedTuple):
    """An onset, with the run at it and the side on which the flow is unstable."""

    onset: Onset
    critical: Path
    unstable_above: bool


def parse_range(argument: str) -> tuple[str, float, float]:
    """The key and the two ends that a `--vary KEY=LOW,HIGH` argument gives."""
    key, _, text = (part.strip() for part in argument.partition("="))
    try:
        low, high = map(float, text.replace("\N{MINUS SIGN}", "-").strip("[]() ").split(","))
    except ValueError:
        key = ""
    if not key:
        raise InputError(
            f"--vary {argument}: write KEY=LOW,HIGH with two numbers, as in "
            "--vary fluid.reynolds=40,60."
        )
    return key, low, high


def find_onset(
    source: Path | Case,
    key: str,
    ends: tuple[Any, Any],
    output: str | os.PathLike[str] | None,
    overrides: Mapping[str, Any],
    overwrite: bool,
) -> OnsetResult:
    """Check the arguments, search, and write onset.nc. See `nssim.onset`."""
    if not isinstance(key, str):
        raise InputError(f'key: is {key!r}, but must be a dotted key, such as "fluid.reynolds".')
    if not all(isinstance(end, Real) and math.isfinite(end) for end in ends) or ends[0] == ends[1]:
        raise InputError(
            f"{key}: cannot vary from {ends[0]!r} to {ends[1]!r}. Give two different numbers."
        )
    low, high = sorted(map(float, ends))
    stem = "case" if isinstance(source, Case) else source.stem
    folder = Path("outputs", f"{stem}_onset") if output is None else Path(output)
    trials = Trials(source, key, overrides, folder)
    trials.case_at(low)
    if RunDirectory(folder).holds_run() or any(map(os.path.isfile, (folder, *folder.parents))):
        raise InputError(f"{folder}: is a run or a file. Choose another directory with --output.")
    mode_files.refuse_to_replace(folder / mode_files.ONSET)
    with lock.locked(folder), recording_warnings() as warnings:
        trials.prepare_folder(overwrite)
        with writing(folder / mode_files.ONSET):
            (folder / mode_files.ONSET).unlink(missing_ok=True)
        search = _OnsetSearch(trials, key, low, high, folder)
        found, last = search.run()
        trials.write_mode_file(last)
        trials.repeat_warnings(last.value)
        critical = trials.directory(last.value).path
        search.write(
            onset_value=found.value,
            onset_angular_frequency=found.angular_frequency,
            critical_run=critical.relative_to(folder).as_posix(),
            warnings="\n".join(warnings),
        )
    return OnsetResult(found, critical, search.unstable_above)
