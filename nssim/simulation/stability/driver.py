"""Computing a run's modes, and writing them to modes.nc."""

import cmath
import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from numbers import Complex, Integral
from typing import Any

import numpy as np
import xarray
from tqdm import tqdm

from nssim.case.schema import Case
from nssim.post.modes import read_modes
from nssim.post.result import Result
from nssim.simulation.reports.progress import SafeStderr
from nssim.simulation.stability.base_flow import BaseFlow, refuse_unless_steady
from nssim.simulation.stability.fields import ModeFields, normalised
from nssim.simulation.stability.verdict import AssessedMode, assess, mode_warnings, verdict
from nssim.solver.modes.nearest import modes_near
from nssim.solver.modes.pencil import Mode
from nssim.solver.modes.search import ModeSearchResult, Report, least_stable
from nssim.store import modes as stored
from nssim.store import netcdf
from nssim.store.directory import RunDirectory
from nssim.store.modes import MOST_MODES
from nssim.support.errors import InputError, SolverError
from nssim.support.messages import is_quiet, recording_warnings, warn
from nssim.support.system.threads import using_threads

_USELESS_RESIDUAL = 0.1
_FURTHEST_SHIFT = 1e4
"""The largest shift, over the flow's fastest rate. From further off, all modes look alike."""


def checked_count(modes: Any, name: str) -> int:
    if isinstance(modes, bool) or not (
        isinstance(modes, Integral) and 1 <= int(modes) <= MOST_MODES
    ):
        raise InputError(
            f"{name}: is {modes!r}, but must be a whole number from 1 to {MOST_MODES}."
        )
    return int(modes)


def checked_shift(near: Any, name: str) -> complex | None:
    """A shift from a number, or from text such as `0.7j`, `0.7i` or `-0.1 + 0.7j`."""
    if near is None:
        return None
    try:
        if isinstance(near, Complex) or getattr(near, "shape", None) == ():
            shift = complex(near)
        else:
            text = "".join(str(near).lower().replace("\N{MINUS SIGN}", "-").split())
            shift = complex(text.replace("*", "").replace("i", "j"))
    except (OverflowError, TypeError, ValueError):
        shift = cmath.nan
    if not cmath.isfinite(shift):
        raise InputError(
            f"{name}: cannot use {near!r}. Give a growth rate, an angular frequency with a j, or "
            "both, as in 0.7j or -0.1+0.7j."
        )
    return shift


@contextmanager
def _progress() -> Iterator[Report]:
    shape = "Searching for modes: {n_fmt} shifts [{elapsed}{postfix}]"
    with closing(tqdm(file=SafeStderr(), disable=is_quiet(), bar_format=shape, leave=False)) as bar:

        def report(text: str) -> None:
            bar.set_postfix_str(text, refresh=False)
            bar.update()

        yield report


def search(base: BaseFlow, count: int, floor: float = -np.inf) -> ModeSearchResult:
    """`least_stable`, with a progress bar."""
    with _progress() as report:
        return least_stable(base.pencil, count, floor=floor, report=report)


def _spectrum(modes: list[AssessedMode]) -> dict[str, netcdf.Variable]:
    columns = {
        "mode": ("number of the mode, from the least stable", range(1, len(modes) + 1)),
        "growth_rate": ("growth rate", [entry.mode.value.real for entry in modes]),
        "angular_frequency": ("angular frequency", [entry.mode.value.imag for entry in modes]),
        "residual": ("relative residual", [entry.residual for entry in modes]),
        "hidden_share": (
            "share of the energy that the cells' polynomials miss",
            [entry.hidden_share for entry in modes],
        ),
        "stabilised_mass": (
            "1 if the mass matrix has its stabilisation, else 0",
            [entry.mode.stabilised for entry in modes],
        ),
    }
    return {
        name: (("mode",), np.array(values), {"long_name": long_name})
        for name, (long_name, values) in columns.items()
    }


def write_modes(
    base: BaseFlow, modes: list[Mode], search_or_shift: ModeSearchResult | complex
) -> list[str]:
    """Write modes.nc, and return its warnings."""
    pencil = (
        search_or_shift.pencil if isinstance(search_or_shift, ModeSearchResult) else base.pencil
    )
    modes = [normalised(pencil, mode) for mode in modes]
    assessed = [assess(pencil, mode) for mode in modes]
    if not (worst := max(entry.residual for entry in assessed)) < _USELESS_RESIDUAL:
        raise SolverError(
            f"{base.directory.path}: a mode has the residual {worst:.1g}, so the linearised "
            'equations were not solved. Solve the flow again with solver.backend = "superlu".'
        )
    findings = search_or_shift if isinstance(search_or_shift, ModeSearchResult) else None
    warnings = mode_warnings(pencil, assessed, findings)
    attributes: dict[str, Any] = {"Conventions": "CF-1.11 UGRID-1.0"}
    if isinstance(search_or_shift, ModeSearchResult):
        attributes["searched"] = (
            f"Searched the angular frequencies from 0 to {search_or_shift.top:.3g}."
        )
        attributes["highest_frequency"] = search_or_shift.top
    else:
        attributes["searched"] = f"Searched near {search_or_shift:g} only."
        attributes["near"] = [search_or_shift.real, search_or_shift.imag]
    attributes |= {
        "verdict": verdict(pencil, assessed, findings),
        "warnings": "\n".join(warnings),
        "run": base.run,
        "flow": base.digest,
        "case": base.case,
        "order": base.model.plan.order,
    }
    variables = _spectrum(assessed) | ModeFields(base).variables(modes)
    stored.write(base.directory.path / stored.MODES, variables, attributes)
    return warnings


def _analyse(base: BaseFlow, count: int, shift: complex | None) -> None:
    search_or_shift: ModeSearchResult | complex
    if shift is None:
        search_or_shift = search(base, count)
        modes = search_or_shift.modes
    elif abs(shift) > _FURTHEST_SHIFT * (fastest := base.pencil.rates.fastest):
        raise InputError(
            f"{base.directory.path}: the shift {shift:g} is far beyond the rates of this flow, "
            f"which reach about {fastest:.2g}. Choose a smaller one, or give none."
        )
    else:
        search_or_shift = shift
        modes = modes_near(base.pencil, shift, count)
    if not modes:
        raise SolverError(
            f"{base.directory.path}: its mesh resolves no mode{'' if shift is None else ' there'}. "
            "Solve the flow again with a higher solver.order or smaller cells."
        )
    for text in write_modes(base, modes, search_or_shift):
        warn(text)
    if len(modes) < count:
        warn(f"only {len(modes)} of the {count} modes could be resolved on this mesh.")


def analyse(
    path: str | os.PathLike[str],
    count: int,
    shift: complex | None,
    given: Case | None = None,
    threads: int | None = None,
) -> xarray.Dataset:
    """Write a run's modes.nc, and return what it holds."""
    directory = RunDirectory(path)
    refuse_unless_steady(directory)
    stored.refuse_to_replace(directory.path / stored.MODES)
    with using_threads(threads), directory.locked(), recording_warnings():
        _analyse(BaseFlow(directory, given), count, shift)
        with Result(directory.path) as result:
            return read_modes(result)
