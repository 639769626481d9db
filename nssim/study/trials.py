"""The steady runs of a search for an onset, and the modes found on them. All are kept on disk."""

import io
import json
import math
from collections.abc import Callable, Mapping
from contextlib import redirect_stderr, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from nssim.case.case_files import load_case, tables_of, to_toml
from nssim.case.schema import Case
from nssim.post.modes import flow_digest
from nssim.post.result import Result
from nssim.simulation import driver
from nssim.simulation.stability.base_flow import UNSTEADY_ADVICE, BaseFlow
from nssim.simulation.stability.driver import search, write_modes
from nssim.simulation.stability.verdict import AssessedMode, assess, leading_mode, mode_warnings
from nssim.solver.modes.collection import ModeSet
from nssim.solver.modes.continued_mode import track_mode
from nssim.solver.modes.nearest import modes_near
from nssim.solver.modes.pencil import Mode
from nssim.solver.modes.quality import is_displacement
from nssim.store import modes as mode_files
from nssim.store.directory import RunDirectory
from nssim.store.files import publish, replace, writing
from nssim.store.netcdf import Variable
from nssim.store.products import Products
from nssim.study.inputs import InputHasher, changed_keys
from nssim.support.arrays import Floats
from nssim.support.errors import InputError, SolverError, naming_file_in_errors
from nssim.support.messages import recording_warnings, warn

_REQUEST = "request.json"
_TRIALS = "trials"
_MOST_DISPLACEMENTS = 2
_AT_REST = 1e-2
"""The Reynolds number below which a flow is no better a guess than rest."""
_CANDIDATES = 4
"""How many modes near a guess are compared when the mesh has changed."""


class Trial(NamedTuple):
    """One mode at one value of the key.

    Attributes:
        eigenvalue: NaN if none was found.
        unknowns: the mode's eigenvector.
        layout: identifies the numbering of those unknowns; see `_layout_of`.
        error: the steady flow's estimated relative error.
    """

    value: float
    eigenvalue: complex = complex(math.nan, math.nan)
    unknowns: Floats = np.empty(0)
    layout: str = ""
    warnings: tuple[str, ...] = ()
    error: float = 0.0

    @property
    def growth(self) -> float:
        return self.eigenvalue.real

    @property
    def is_known(self) -> bool:
        return not math.isnan(self.growth)


def _layout_of(base: BaseFlow) -> str:
    """A fingerprint of the unknowns, equal for meshes that differ only in where points lie."""
    unknowns = base.pencil.jacobian.layout.unknowns
    return f"{len(unknowns)}:{unknowns @ np.arange(len(unknowns))}"


def _is_moving(directory: RunDirectory) -> bool:
    """Whether a run's fluid moves. From a guess at rest, a heated layer would turn over."""
    with Result(directory.path) as result:
        speed = np.hypot(result.fields["u"], result.fields["v"]).max()
        return bool(speed * result._mesh.extent > _AT_REST * result.fields.attrs["viscosity"])


def _write_trial(path: Path, trial: Trial, flow: str) -> None:
    parts = np.stack([trial.unknowns.real, trial.unknowns.imag])
    variables: dict[str, Variable] = {}
    if trial.is_known:
        variables["unknowns"] = ("part", "unknown"), parts, {}
    attributes = {
        "flow": flow,
        "eigenvalue": [trial.eigenvalue.real, trial.eigenvalue.imag],
        "layout": trial.layout,
        "error": trial.error,
        "warnings": "\n".join(trial.warnings),
    }
    mode_files.write(path, variables, attributes)


def _read_trial(value: float, content: mode_files.Content) -> Trial:
    variables, attributes = content
    eigenvalue = complex(*attributes["eigenvalue"])
    real, imaginary = variables["unknowns"][1] if variables else np.empty((2, 0))
    unknowns = real + 1j * imaginary if eigenvalue.imag else real
    warnings = tuple(attributes["warnings"].splitlines())
    return Trial(
        value,
        eigenvalue,
        unknowns,
        attributes["layout"],
        warnings,
        float(attributes.get("error", 0.0)),
    )


class Trials:
    """Solves the steady flow and finds its modes, at the values that a search asks for.

    Each result is kept on disk, so that a repeated search goes on where it stopped.
    """

    def __init__(
        self, source: Path | Case, key: str, overrides: Mapping[str, Any], folder: Path
    ) -> None:
        self._source = source
        self._key = key
        self._overrides = overrides
        self._folder = folder
        self._solved: list[float] = []
        self._latest: tuple[float, BaseFlow] | None = None

    def directory(self, value: float) -> RunDirectory:
        return RunDirectory(self._folder / _TRIALS / repr(value))

    def case_at(self, value: float) -> Case:
        case = load_case(self._source, {**self._overrides, self._key: value})
        if case.time:
            with naming_file_in_errors(None if isinstance(self._source, Case) else self._source):
                raise InputError(f"time: the case is unsteady. {UNSTEADY_ADVICE}")
        return case

    def prepare_folder(self, overwrite: bool) -> None:
        """Keep the folder's trials if they are of this case. Else refuse, or replace them."""
        case = self.case_at(1.0)
        request = {"key": self._key, "case": to_toml(case)}
        digests = InputHasher().of_case(tables_of(case))
        path = self._folder / _REQUEST
        trials = self._folder / _TRIALS
        try:
            earlier = json.loads(path.read_bytes())
            same = earlier["request"] == request and not changed_keys(earlier["inputs"], digests)
        except (LookupError, OSError, TypeError, ValueError):
            if path.exists() or trials.exists():
                raise InputError(
                    f"{self._folder}: holds something else than a search for an onset. Choose "
                    "another directory with --output."
                ) from None
            same = True
        if not (same or overwrite):
            raise InputError(
                f"{self._folder}: holds the trials of another case or key. Replace them with "
                "--overwrite, or choose another directory with --output."
            )
        record = json.dumps({"request": request, "inputs": digests}, indent=1).encode()
        if overwrite:
            products = Products(self._folder)
            earlier = [trials, self._folder / mode_files.ONSET, products.index]
            with writing(self._folder), products.removing(spared=()):
                replace(path, [record], outdated=earlier)
        elif not path.exists():
            publish(path, [record])

    def _start(self, value: float, case: Case) -> None:
        """Run a trial from the nearest flow so far; from scratch if that is at rest or fails."""
        output = self.directory(value).path
        if self._solved:
            closest = self.directory(min(self._solved, key=lambda other: abs(other - value)))
            start = {"initial": {"from": closest.path}}
            with suppress(InputError, SolverError):
                if _is_moving(closest):
                    driver.start(case, output, start, False, driver.Controls())
                    return
        driver.start(case, output, {}, True, driver.Controls())

    def solve(self, value: float) -> None:
        directory = self.directory(value)
        if not directory.complete():
            self._latest = None  # The old equations go before the new ones come.
            case = self.case_at(value)
            place = f"{self._key} = {value:.9g}"
            try:
                # The run records its warnings, which most trials would only repeat.
                with (
                    recording_warnings(),
                    redirect_stderr(io.StringIO()),
                    naming_file_in_errors(place),
                ):
                    if directory.resumable():
                        driver.resume(directory.path, {}, case, driver.Controls())
                    else:
                        self._start(value, case)
            except SolverError as error:
                raise SolverError(f"{place}: {error}") from None
        if not self._solved:
            self.repeat_warnings(value)
        self._solved.append(value)

    def repeat_warnings(self, value: float) -> None:
        """Give the warnings of a trial's run, except any that suggests `nssim stability`."""
        with Result(self.directory(value).path) as result:
            warnings = result.history.attrs.get("warnings", "").splitlines()
        for text in warnings:
            if "nssim stability" not in text:
                warn(text)

    def _base_flow(self, value: float) -> BaseFlow:
        if self._latest is None or self._latest[0] != value:
            self._latest = None
            self._latest = value, BaseFlow(self.directory(value), self.case_at(value))
        return self._latest[1]

    def _cached(self, value: float, name: str, compute: Callable[[BaseFlow], Trial]) -> Trial:
        """Read the trial from the run's file `name`, or compute it and write that file."""
        self.solve(value)
        directory = self.directory(value)
        path = directory.path / f"{name}.nc"
        with Result(directory.path) as result:
            flow = flow_digest(result)
        content = mode_files.read(path)
        if content and content[1].get("flow") == flow:
            return _read_trial(value, content)
        trial = compute(self._base_flow(value))
        _write_trial(path, trial, flow)
        return trial

    def least_stable(self, value: float, *, only_growing: bool) -> Trial:
        """The leading mode, which also goes to the run's modes.nc."""

        def compute(base: BaseFlow) -> Trial:
            for count in range(1, _MOST_DISPLACEMENTS + 2):
                findings = search(base, count, 0.0 if only_growing else -math.inf)
                first = leading_mode([assess(base.pencil, mode) for mode in findings.modes])
                if first or len(findings.modes) < count:
                    break
            if first is None:
                unsure = f"at {self._key} = {value:g}, a growing mode could not be ruled out."
                return Trial(value, warnings=(unsure,) if findings.level > 0 else ())
            warnings = write_modes(base, findings.modes, findings)
            return _trial(value, base, first.mode, warnings)

        return self._cached(value, "growing" if only_growing else "leading", compute)

    def follow_mode(self, value: float, origin: Trial, last: Trial, guess: complex) -> Trial:
        """Follow the mode that was first found in `origin` from the trial `last` to `value`."""

        def compute(base: BaseFlow) -> Trial:
            assessed = _track_mode(base, last, guess)
            if assessed is None:
                return Trial(value)
            return _trial(value, base, assessed.mode, mode_warnings(base.pencil, [assessed], None))

        return self._cached(value, f"followed_from_{origin.value!r}", compute)

    def write_mode_file(self, trial: Trial) -> None:
        """Write the trial's mode to its run's modes.nc, unless that exists."""
        directory = self.directory(trial.value)
        if not (directory.path / mode_files.MODES).exists():
            mode = Mode(trial.eigenvalue, trial.unknowns, True)
            write_modes(self._base_flow(trial.value), [mode], trial.eigenvalue)


def _trial(value: float, base: BaseFlow, mode: Mode, warnings: list[str]) -> Trial:
    return Trial(value, mode.value, mode.unknowns, _layout_of(base), tuple(warnings), base.error)


def _track_mode(base: BaseFlow, last: Trial, guess: complex) -> AssessedMode | None:
    """The mode of `base` that continues that of `last`, or None if it is lost."""
    pencil = base.pencil
    if last.layout == _layout_of(base):
        match = track_mode(pencil, guess, last.unknowns)
        modes = [match.mode] if match and match.is_good else []
    else:
        modes = modes_near(pencil, guess, _CANDIDATES)
    mode = next((candidate for candidate in modes if not is_displacement(pencil, candidate)), None)
    if mode is None:
        return None
    found = ModeSet(pencil)
    found.add(mode)
    return assess(pencil, found.modes[0])
