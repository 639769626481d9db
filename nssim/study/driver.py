"""Running a study: finished members are skipped, broken ones resumed, and the rest started."""

from collections.abc import Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import xarray

from nssim.case.schema import Case
from nssim.store.directory import RunDirectory
from nssim.store.files import publish
from nssim.study.gathering import gather
from nssim.study.members import Axes, Member, members
from nssim.study.worker import Outcome, changes_for
from nssim.support.errors import InputError
from nssim.support.messages import say, tell


@dataclass(frozen=True)
class Resources:
    """`threads` are those of each member; by default its share of the cores."""

    workers: int | None = None
    scheduler: str | None = None
    threads: int | None = None


def _sort_out(
    listed: list[Member], folder: Path, overwrite: bool
) -> tuple[dict[Path, Outcome], dict[Path, Case]]:
    """The members whose outcome is known, and those that need a worker."""
    known, pending = {}, {}
    for _, name, case in listed:
        directory = RunDirectory(folder / name)
        if isinstance(case, InputError):
            known[directory.path] = Outcome(case.exit_code, str(case))
        elif (same := changes_for(directory, case) is not None) and directory.finished():
            known[directory.path] = Outcome()
        elif same or overwrite or not directory.holds_run():
            pending[directory.path] = case
        else:
            raise InputError(
                f"{directory.path}: holds a run of another case. Replace such members with --overwrite, or choose "
                "another directory with --output."
            )
    return known, pending


def _work_through(
    pending: dict[Path, Case], known: dict[Path, Outcome], resources: Resources
) -> None:
    from nssim.study.cluster import connected, outcomes

    total = len(known) + len(pending)
    with (
        connected(resources.scheduler, resources.workers, len(pending)) as (client, threads),
        closing(outcomes(client, pending, resources.threads or threads)) as results,  # type: ignore[type-var]
    ):
        for path, outcome in results:
            known[path] = outcome
            say(f"[{len(known)}/{total}] {path.name} {'failed' if outcome.code else 'finished'}")


def run_study(
    case: Path,
    axes: Axes,
    overrides: Mapping[str, Any],
    folder: Path,
    resources: Resources,
    overwrite: bool = False,
) -> tuple[xarray.Dataset, int]:
    """What study.nc now holds, and the exit code: that of the worst member, or 130 after Ctrl-C."""
    listed = members(case, axes, overrides)
    RunDirectory(folder).refuse_to_begin(overwrite=True)
    with RunDirectory(folder).locked():
        known, pending = _sort_out(listed, folder, overwrite)
        say(f"{len(listed)} members, {len(pending)} to run.")
        with suppress(KeyboardInterrupt):
            if pending:
                _work_through(pending, known, resources)
        study = gather(axes, listed, known, folder)
        valid = next(member.case for member in listed if isinstance(member.case, Case))
        study.attrs |= {"title": valid.title} if valid.title else {}
        publish(folder / "study.nc", [bytes(study.to_netcdf(engine="scipy"))])
    for member in listed:
        if (outcome := known.get(folder / member.name)) and outcome.code:
            tell(f"{member.name} failed: {outcome.message}")
    if len(known) < len(listed):
        tell("Stopped. Repeat the command to go on.")
        return study, 130
    return study, max(outcome.code for outcome in known.values())
