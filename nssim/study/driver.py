"""Running a study: finished members are skipped, broken ones resumed, and the rest started."""

import shutil
import signal
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray

from nssim.case.case_files import tables_of
from nssim.case.schema import Case
from nssim.store.directory import RunDirectory
from nssim.study.inputs import Inputs, changed_keys, has_record, record, recorded
from nssim.study.local_workers import ClusterError
from nssim.study.members import Axes, Member, members
from nssim.study.study_dataset import gather, write_study
from nssim.study.worker import ATTEMPTS, Job, MemberOutcome, changes_for, is_complete
from nssim.support.errors import InputError
from nssim.support.messages import say, tell

INTERRUPTED = 128 + signal.SIGINT
"""The exit code after Ctrl-C."""


@dataclass(frozen=True)
class Resources:
    """Where members run.

    Attributes:
        workers: local processes; by default one for each core.
        scheduler: instead, the address or the scheduler file of a Dask cluster.
        threads: of each member; by default its share of the cores.
    """

    workers: int | None = None
    scheduler: str | None = None
    threads: int | None = None


def run_study(
    case: Path | Case,
    axes: Axes,
    overrides: Mapping[str, Any],
    folder: Path,
    resources: Resources,
    overwrite: bool = False,
) -> tuple[xarray.Dataset, int]:
    """What study.nc now holds, and the exit code: the worst member's, or INTERRUPTED."""
    listed = members(case, axes, overrides)
    RunDirectory(folder).refuse_to_begin(overwrite=True)
    with RunDirectory(folder).locked():
        known, pending = _sort_out(listed, folder, overwrite)
        say(f"{len(listed)} members, {len(pending)} to run.")

        def save(reason: str = "") -> xarray.Dataset:
            return write_study(gather(axes, listed, known, folder, reason), folder)

        stop = (
            _work_through(pending, known, folder, resources, save) if pending else MemberOutcome()
        )
        study = save(stop.message)
    for member in listed:
        if (outcome := known.get(folder / member.name)) and outcome.code:
            tell(f"{member.name} failed: {outcome.message}")
    if unfinished := len(listed) - len(known):
        tell(
            f"{stop.message} {unfinished} of {len(listed)} members are unfinished. "
            "Repeat the study to go on."
        )
        return study, stop.code
    return study, max(outcome.code for outcome in known.values())


def _sort_out(
    listed: list[Member], folder: Path, overwrite: bool
) -> tuple[dict[Path, MemberOutcome], dict[Path, Job]]:
    """The members whose outcome is known, and those that need a worker."""
    known = {}
    pending = {}
    inputs = Inputs()
    for _, name, case in listed:
        directory = RunDirectory(folder / name)
        if isinstance(case, InputError):
            known[directory.path] = MemberOutcome(case.exit_code, str(case))
            continue
        tables = tables_of(case)
        job = Job(tables, inputs.of_case(tables))
        conflict = _conflict(directory, case, job, inputs) if directory.holds_run() else ""
        if conflict and not overwrite:
            raise InputError(
                f"{directory.path}: holds a run {conflict}. Replace such members with "
                "--overwrite, or choose another directory with --output."
            )
        is_accounted_for = not job.digests or recorded(directory) is not None
        if not conflict and is_accounted_for and is_complete(directory):
            known[directory.path] = MemberOutcome()
        else:
            pending[directory.path] = job
    return known, pending


def _conflict(directory: RunDirectory, case: Case, job: Job, inputs: Inputs) -> str:
    """What keeps the run in `directory` from being the member, or "" if nothing does.

    A run that is the member, but has no digests of its inputs, is given them.
    """
    if changes_for(directory, case) is None:
        return "of another case"
    if has_record(directory):
        changed = changed_keys(recorded(directory) or job.digests, job.digests)
    else:
        changed = inputs.changed_since_start(directory, job.tables)
        if job.digests and not changed:
            record(directory, job.digests)
    return f"from before a change in {' and '.join(changed)}" if changed else ""


def _work_through(
    pending: dict[Path, Job],
    known: dict[Path, MemberOutcome],
    folder: Path,
    resources: Resources,
    on_idle: Callable[[], object],
) -> MemberOutcome:
    """Add the outcomes of `pending` to `known`. Returns what stopped that, if anything did."""
    total = len(known) + len(pending)
    shutil.rmtree(folder / ATTEMPTS, ignore_errors=True)
    try:
        from nssim.study.cluster import connected

        with connected(
            resources.scheduler, resources.workers, resources.threads, len(pending)
        ) as cluster:
            for path, outcome in cluster.outcomes(pending, on_idle):
                known[path] = outcome
                ending = "failed" if outcome.code else "finished"
                say(f"[{len(known)}/{total}] {path.name} {ending}")
    except KeyboardInterrupt:
        return MemberOutcome(INTERRUPTED, "Stopped.")
    except ClusterError as error:
        return MemberOutcome(error.exit_code, str(error))
    finally:
        shutil.rmtree(folder / ATTEMPTS, ignore_errors=True)
    return MemberOutcome()
