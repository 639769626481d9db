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
from nssim.study.inputs import InputHasher, changed_keys, has_digests, read_digests, write_digests
from nssim.study.local_workers import ClusterError
from nssim.study.members import Axes, Member, members
from nssim.study.study_dataset import gather, write_study
from nssim.study.worker import ATTEMPTS, Job, MemberOutcome, changes_for
from nssim.support.errors import InputError
from nssim.support.messages import say, tell

INTERRUPTED = 128 + signal.SIGINT
"""The exit code after Ctrl-C."""


@dataclass(frozen=True)
class Resources:
    """The workers and threads on which the members of a study run.

    Attributes:
        workers: local processes; by default one for each core.
        scheduler: instead, the address or the scheduler file of a Dask cluster.
        threads: for each member; by default its share of the local cores, or 1 on a cluster.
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
    """Run a study. Returns study.nc, and the exit code: the worst member's, or INTERRUPTED."""
    all_members = members(case, axes, overrides)
    RunDirectory(folder).check_can_begin(overwrite=True)
    with RunDirectory(folder).locked():
        outcomes, pending = _split_members(all_members, folder, overwrite)
        say(f"{len(all_members)} members, {len(pending)} to run.")

        def save(reason: str = "") -> xarray.Dataset:
            return write_study(gather(axes, all_members, outcomes, folder, reason), folder)

        stop = (
            _run_pending(pending, outcomes, folder, resources, save) if pending else MemberOutcome()
        )
        study = save(stop.message)
    for member in all_members:
        if (outcome := outcomes.get(folder / member.name)) and outcome.code:
            tell(f"{member.name} failed: {outcome.message}")
    if unfinished := len(all_members) - len(outcomes):
        tell(
            f"{stop.message} {unfinished} of {len(all_members)} members are unfinished. "
            "Repeat the study to go on."
        )
        return study, stop.code
    return study, max(outcome.code for outcome in outcomes.values())


def _split_members(
    all_members: list[Member], folder: Path, overwrite: bool
) -> tuple[dict[Path, MemberOutcome], dict[Path, Job]]:
    """Split the members into those whose outcome is known, and those that need a worker."""
    outcomes = {}
    pending = {}
    inputs = InputHasher()
    for _, name, case in all_members:
        directory = RunDirectory(folder / name)
        if isinstance(case, InputError):
            outcomes[directory.path] = MemberOutcome(case.exit_code, str(case))
            continue
        tables = tables_of(case)
        job = Job(tables, inputs.of_case(tables))
        conflict = _conflict(directory, case, job, inputs) if directory.holds_run() else ""
        if conflict and not overwrite:
            raise InputError(
                f"{directory.path}: holds a run {conflict}. Replace such members with "
                "--overwrite, or choose another directory with --output."
            )
        inputs_are_known = not job.digests or read_digests(directory) is not None
        if not conflict and inputs_are_known and directory.complete():
            outcomes[directory.path] = MemberOutcome()
        else:
            pending[directory.path] = job
    return outcomes, pending


def _conflict(directory: RunDirectory, case: Case, job: Job, inputs: InputHasher) -> str:
    """The reason why the run in `directory` is not this member's, or "" if it is.

    If it is, but has no digests of its inputs, they are written.
    """
    if changes_for(directory, case) is None:
        return "of another case"
    if has_digests(directory):
        changed = changed_keys(read_digests(directory) or job.digests, job.digests)
    else:
        changed = inputs.changed_since_start(directory, job.tables)
        if job.digests and not changed:
            write_digests(directory, job.digests)
    return f"from before a change in {' and '.join(changed)}" if changed else ""


def _run_pending(
    pending: dict[Path, Job],
    outcomes: dict[Path, MemberOutcome],
    folder: Path,
    resources: Resources,
    on_idle: Callable[[], object],
) -> MemberOutcome:
    """Run `pending`, adding to `outcomes`. Returns the code and reason of any early stop."""
    total = len(outcomes) + len(pending)
    shutil.rmtree(folder / ATTEMPTS, ignore_errors=True)
    try:
        from nssim.study.cluster import connected

        with connected(
            resources.scheduler, resources.workers, resources.threads, len(pending)
        ) as cluster:
            for path, outcome in cluster.outcomes(pending, on_idle):
                outcomes[path] = outcome
                ending = "failed" if outcome.code else "finished"
                say(f"[{len(outcomes)}/{total}] {path.name} {ending}")
    except KeyboardInterrupt:
        return MemberOutcome(INTERRUPTED, "Stopped.")
    except ClusterError as error:
        return MemberOutcome(error.exit_code, str(error))
    finally:
        shutil.rmtree(folder / ATTEMPTS, ignore_errors=True)
    return MemberOutcome()
