"""The commands of linear stability: `stability` and `onset`."""

import signal
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from nssim.cli.options import Settings, Threads
from nssim.support.messages import quietly, say, tell

Quiet = Annotated[bool, Option("--quiet", "-q", help="Show no progress.")]


def stability(
    directory: Annotated[Path, Argument(metavar="DIR", help="A finished steady run.")],
    modes: Annotated[int, Option(metavar="N", help="How many modes to compute.")] = 6,
    near: Annotated[
        str | None,
        Option(metavar="SHIFT", help="Take the modes nearest to this, such as 0.7j or -0.1+0.7j."),
    ] = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Tell whether a steady flow is stable, and write its least stable modes to modes.nc."""
    from nssim.simulation.stability.driver import analyse, checked_count, checked_shift
    from nssim.simulation.stability.verdict import mode_table

    count = checked_count(modes, "--modes")
    with quietly(quiet):
        found = analyse(directory, count, checked_shift(near, "--near"), threads=threads)
        print(
            mode_table(found), found.attrs["searched"], found.attrs["verdict"], sep="\n", flush=True
        )
        say(f"Wrote {directory / 'modes.nc'}")


def onset(
    case: Annotated[Path, Argument(metavar="CASE", help="A steady case file.")],
    vary: Annotated[
        str, Option(metavar="KEY=LOW,HIGH", help="A dotted key, and the range to search.")
    ],
    output: Annotated[
        Path | None, Option(metavar="DIR", help="Default: outputs/STEM_onset.")
    ] = None,
    settings: Settings = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace the trials that the directory holds.")
    ] = False,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Find the value of a key at which a steady flow turns unstable."""
    from nssim.case.case_files import parse_settings
    from nssim.post.result import Result
    from nssim.simulation.stability.verdict import ONLY_SYMMETRIC
    from nssim.study.onset import find_onset, parse_range
    from nssim.support.system.threads import using_threads

    key, low, high = parse_range(vary)
    overrides = parse_settings(settings or [])
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with quietly(quiet), using_threads(threads):
        try:
            outcome = find_onset(case, key, (low, high), output, overrides, overwrite)
        except KeyboardInterrupt:
            tell("Stopped. The trials are kept: repeat the command to go on.")
            raise
        value, frequency = outcome.onset
        side = "above" if outcome.unstable_above else "below"
        kind = f"has the angular frequency {frequency:.6g}" if frequency else "does not oscillate"
        print(f"The flow is unstable {side} {key} = {value:.6g}. The mode {kind}.", flush=True)
        with Result(outcome.critical) as critical:
            if critical._case.axis:
                print(ONLY_SYMMETRIC, flush=True)
        say(f"The flow there, with the mode, is in {outcome.critical}")
