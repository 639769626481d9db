"""The changes that a run may undergo when it is resumed."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from nssim.case.case_files import PYTHON_FUNCTION, parse_toml, tables_of, to_toml, with_overrides
from nssim.case.schema import AUTOMATIC, Case
from nssim.simulation.plan import Plan, make_plan
from nssim.simulation.setup import time_steps
from nssim.simulation.setup.time_steps import Timing
from nssim.solver.controllers.adaptive import AdaptiveSteps
from nssim.store.checkpoints import Checkpoint
from nssim.support.errors import InputError

CHANGEABLE = (
    "accuracy",
    "time.end",
    "time.step",
    "time.until",
    "output.every",
    "checkpoint.every",
    "solver.tolerance",
    "solver.max_iterations",
    "solver.backend",
)


def _flatten(tables: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in tables.items():
        flat |= (
            _flatten(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
        )
    return flat


def case_differences(stored: str, case: Case) -> dict[str, tuple[Any, Any]]:
    """Dotted key to the stored and the new value, where they differ."""
    old, new = _flatten(parse_toml(stored)), _flatten(parse_toml(to_toml(case)))
    return {
        key: (old.get(key), new.get(key))
        for key in sorted({*old, *new})
        if old.get(key) != new.get(key)
    }


def _refusal(key: str) -> InputError:
    return InputError(
        f"{key}: cannot change when a run resumes; only {', '.join(CHANGEABLE)} can. To go on from "
        "this flow with another mesh, order or fluid, run a new case with initial.from set to "
        "this directory."
    )


def _any_function(*_: object) -> None:
    """Stands in for the Python functions of a case that is only compared."""


def _with_functions(stored: Any, given: Any) -> Any:
    """The stored tables with each Python function from its place in `given`, or a stand-in."""
    fallback = _any_function if given is _any_function else None
    if isinstance(stored, dict):
        others = given if isinstance(given, dict) else {}
        return {
            key: _with_functions(value, others.get(key, fallback)) for key, value in stored.items()
        }
    if isinstance(stored, list):
        fits = isinstance(given, list) and len(given) == len(stored)
        items = given if fits else [fallback] * len(stored)
        return [_with_functions(*pair) for pair in zip(stored, items, strict=True)]
    if stored == PYTHON_FUNCTION and not callable(given):
        raise InputError(
            "its case has Python functions, which cannot be stored. Resume it from Python, with "
            "nssim.resume(directory, case=the_same_case)."
        )
    return given if stored == PYTHON_FUNCTION else stored


def _changes(checkpoint: Checkpoint, overrides: Mapping[str, Any]) -> dict[str, tuple[Any, Any]]:
    """The `case_differences` that the overrides make. It refuses those that are not allowed."""
    stored = parse_toml(checkpoint.case)
    for key, value in overrides.items():
        structural = key.startswith("mesh") or (key.startswith("time") and "time" not in stored)
        if structural and _flatten(stored).get(key) != value:
            raise _refusal(key)
    comparable = _with_functions(stored, _any_function)
    changed = case_differences(
        to_toml(Case(**comparable)), Case(**with_overrides(comparable, overrides))
    )
    if refused := [key for key in changed if key not in CHANGEABLE]:
        raise _refusal(refused[0])
    return changed


def _with_automatic_order(case: Case) -> Case:
    """A steady run that gets its first accuracy leaves the default order behind."""
    if case.accuracy is None:
        return case
    return Case(**with_overrides(tables_of(case), {"solver.order": AUTOMATIC}))


def _refuse_in_a_pilot(new: Timing, stored: Mapping[str, Any], origin: float) -> None:
    """Refuse changes that would leave a run that stands in a pilot no rounds to go on with."""
    if new.accuracy is None or new.end <= origin * (1 + 1e-9):
        key = "time.end" if new.accuracy else "accuracy" if "accuracy" in stored else "time.step"
        raise InputError(
            f"{key}: cannot get this value during a pilot run. Resume as it is, with "
            "--max-steps 1, and change it then."
        )


def amended(
    checkpoint: Checkpoint, overrides: Mapping[str, Any], given: Case | None, *, has_files: bool
) -> tuple[Plan | None, Checkpoint]:
    """The plan to go on with, or None if nothing is left to do, and the changed checkpoint.

    Args:
        given: supplies the Python functions.
        has_files: both output files are there.
    """
    stored = parse_toml(checkpoint.case)
    changed = _changes(checkpoint, overrides)
    further = {"time.end", "time.until"} if "time" in stored else {"solver.tolerance", "accuracy"}
    if checkpoint.finished and has_files and not further & set(changed):
        return None, checkpoint

    case = Case(**with_overrides(_with_functions(stored, given and tables_of(given)), overrides))
    if case.time is None and "accuracy" not in stored and stored["solver"]["order"] == 2:
        case = _with_automatic_order(case)
    plan = make_plan(case, checkpoint)
    contents = checkpoint.contents
    place = f"step {checkpoint.step}"
    if plan.timing and contents.controller:
        controller = time_steps.restored_controller(contents.controller)
        retimed = {key for key in changed if not key.startswith(("solver", "checkpoint"))}
        if (
            not contents.latest
        ):  # It is a pilot's checkpoint. The files stand where its round began.
            origin = contents.adaptation["rounds"]["origin"]["time"]
            _refuse_in_a_pilot(plan.timing, stored, origin)
            controller = AdaptiveSteps(controller.end, controller.step, origin)
        place += f", t = {controller.label:.12g}"
        if retimed:
            controller = plan.timing.retimed(controller, retimed)
            contents = replace(contents, controller=controller.state())
    lines = [
        f"{place}: {key} = {new!r}, was {'unset' if old is None else repr(old)}"
        for key, (old, new) in changed.items()
    ]
    changes = "\n".join([*checkpoint.changes.splitlines(), *lines])
    return plan, replace(checkpoint, case=to_toml(case), changes=changes, contents=contents)
