"""The steady flow of a run directory, with its equations linearised."""

from dataclasses import replace

import numpy as np

from nssim.case.case_files import PYTHON_FUNCTION, parse_toml
from nssim.case.schema import Case
from nssim.post.modes import flow_digest
from nssim.post.result import Result
from nssim.simulation.model import Model
from nssim.simulation.start.amendments import amended
from nssim.solver.modes.pencil import Pencil
from nssim.store.checkpoints import Checkpoint
from nssim.store.directory import RunDirectory, shell_quoted
from nssim.support.errors import InputError, naming_file_in_errors
from nssim.support.messages import recording_warnings

UNSTEADY_ADVICE = (
    "Only a steady flow has modes. Run the case without its [time] table: the steady solver also "
    "finds flows that are unstable."
)


def refuse_unless_steady(directory: RunDirectory) -> None:
    """Raise unless the directory holds a finished steady run. Nothing is written."""
    case = directory.stored_case()
    if case is None:
        raise InputError(
            f"{directory.path}: holds no run with a checkpoint. Solve a steady case with "
            "`nssim run CASE`, and give its directory."
        )
    if "time" in parse_toml(case):
        raise InputError(f"{directory.path}: is an unsteady run. {UNSTEADY_ADVICE}")
    if not directory.complete():
        raise _unfinished(directory)


def _unfinished(directory: RunDirectory) -> InputError:
    fault = "lacks an output file" if directory.finished() else "is not finished"
    return InputError(
        f"{directory.path}: {fault}. Complete it with "
        f"`nssim resume {shell_quoted(directory.path)}`."
    )


def _keys_of_functions(value: object, key: str = "") -> list[str]:
    if isinstance(value, dict):
        keys = [_keys_of_functions(item, f"{key}.{name}") for name, item in value.items()]
    elif isinstance(value, list):
        keys = [_keys_of_functions(item, key) for item in value]
    else:
        return [key.lstrip(".")] if value == PYTHON_FUNCTION else []
    return list(dict.fromkeys(key for group in keys for key in group))


def _model(checkpoint: Checkpoint, given: Case | None) -> Model:
    if given is None and (keys := _keys_of_functions(parse_toml(checkpoint.case))):
        raise InputError(
            f"{', '.join(keys)}: had a Python function, which cannot be stored. From Python, call "
            "nssim.stability(directory, case=the_same_case)."
        )
    with recording_warnings(checkpoint.warnings):
        plan, _ = amended(checkpoint, {}, given, has_files=False)
        assert plan
        return Model(replace(plan, flow=replace(plan.flow, couples_reactions=True)))


class BaseFlow:
    """The steady flow of a finished run, about which the equations are linearised.

    Args:
        given: supplies the Python functions of the run's case.

    Attributes:
        pencil: the linearised equations, as an eigenvalue problem.
        digest: the `flow_digest`.
        error: the flow's estimated relative error.
    """

    def __init__(self, directory: RunDirectory, given: Case | None) -> None:
        self.directory = directory
        checkpoint = directory.latest_checkpoint()
        if not checkpoint.finished:
            raise _unfinished(directory)
        with Result(directory.path) as result:
            self.digest = flow_digest(result)
            self.error = float(np.max(result.history.get("estimated_error", 0.0)))
        self.run = checkpoint.run
        self.case = checkpoint.case
        with naming_file_in_errors(directory.path):
            self.model = _model(checkpoint, given)
            if not self.model.equations.boundary.is_wet.any():
                raise InputError("is all solid, so it has no flow whose stability could be found.")
            backend = self.model.plan.options.backend
            self.pencil = Pencil(self.model.equations, checkpoint.contents.levels[0], backend)
            if not self.pencil.has_modes:
                raise InputError("its mesh leaves the fluid no room to move. Use more cells.")
