"""The command line: arguments in, messages out. A command imports only what it needs."""

import atexit
import gc
import json
import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from nssim._version import __version__
from nssim.cli import pictures, stability
from nssim.cli.options import Settings, Threads
from nssim.cli.ranks import on_first_rank
from nssim.support.errors import InputError, NssimError
from nssim.support.messages import quietly, say, tell, withholding_warnings
from nssim.support.system.signals import Interrupts
from nssim.support.text.durations import seconds

if TYPE_CHECKING:
    from nssim.simulation.driver import Controls

app = typer.Typer(
    help="2-D incompressible flow on polygonal meshes.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)

CaseFile = Annotated[Path, Argument(metavar="CASE", help="A case file.")]
MaxSteps = Annotated[
    int | None, Option(min=0, help="Stop after this many steps, or steady iterations.")
]
MaxTime = Annotated[
    str | None, Option(metavar="TIME", help="Stop after this long: 90s, 30m, 2h, 01:30:00.")
]
Quiet = Annotated[bool, Option("--quiet", "-q", help="Show only warnings and errors.")]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"nssim {__version__}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    pass


def _overrides(settings: list[str] | None) -> dict[str, Any]:
    from nssim.case.case_files import parse_settings

    return parse_settings(settings or [])


def _check_keys(case: Path, settings: list[str] | None) -> None:
    """Check the keys before the numerical libraries load, which takes most of a second."""
    from nssim.case.case_files import load_case

    if os.path.isfile(case):  # A pipe can be read only once.
        with withholding_warnings():
            load_case(case, _overrides(settings))


@contextmanager
def _run_controls(
    max_steps: int | None,
    max_time: str | None,
    threads: int | None,
    quiet: bool,
    precheck: Callable[[], None] = lambda: None,
) -> Iterator["Controls"]:
    """Yield the controls of a run, with signals caught. `precheck` runs before slow imports."""
    started = time.monotonic()
    with quietly(quiet), Interrupts(is_command=True) as interrupts:
        limit = seconds(max_time)
        precheck()
        from nssim.simulation.checks.rank_checks import run_or_resume_call
        from nssim.simulation.driver import Controls

        with run_or_resume_call(interrupts):
            yield Controls(interrupts, max_steps, limit, threads, started=started)
    if interrupts.received:
        raise typer.Exit(128 + interrupts.received)


@app.command()
def run(
    case: CaseFile,
    output: Annotated[
        Path | None, Option(metavar="DIR", help="Default: outputs/ and the case file's stem.")
    ] = None,
    settings: Settings = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace a run that the directory holds.")
    ] = False,
    max_steps: MaxSteps = None,
    max_time: MaxTime = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Solve a case."""
    checking = partial(_check_keys, case, settings)
    with _run_controls(max_steps, max_time, threads, quiet, checking) as controls:
        from nssim.simulation import driver

        driver.start(case, output, _overrides(settings), overwrite, controls)


@app.command()
def resume(
    directory: Annotated[
        Path | None,
        Argument(metavar="[DIR]", help="Default: the latest unfinished run under outputs/."),
    ] = None,
    settings: Settings = None,
    max_steps: MaxSteps = None,
    max_time: MaxTime = None,
    threads: Threads = None,
    quiet: Quiet = False,
) -> None:
    """Continue a run from its last checkpoint."""
    with _run_controls(max_steps, max_time, threads, quiet) as controls:
        from nssim.simulation import driver

        driver.resume(directory, _overrides(settings), None, controls)


@app.command()
def check(case: CaseFile, settings: Settings = None) -> None:
    """Validate a case, and show its boundaries, unknowns, steps, memory and output size."""
    _check_keys(case, settings)
    from nssim.simulation.reports.description import check_case

    print(check_case(case, _overrides(settings)))


@app.command()
def mesh(
    source: Annotated[
        Path, Argument(metavar="FILE_OR_CASE", help="A mesh file, or a case file (.toml).")
    ],
    as_json: Annotated[bool, Option("--json", help="Print the facts as JSON.")] = False,
    plot: Annotated[
        Path | None, Option(metavar="PNG", help="Draw the mesh and its boundaries.")
    ] = None,
    save: Annotated[
        Path | None, Option(metavar="FILE", help="Write the mesh in the format of this suffix.")
    ] = None,
    settings: Settings = None,
) -> None:
    """Describe a mesh."""
    from nssim.mesh.formats import write_mesh
    from nssim.simulation.reports.description import describe_mesh, load_mesh, mesh_facts

    loaded, axis = load_mesh(source, _overrides(settings))
    if save:
        write_mesh(loaded, save)
        say(f"Wrote {save}")
    if plot:
        from nssim.post.plots.canvas import plot_mesh

        plot_mesh(loaded, plot, axis)
        say(f"Wrote {plot}")
    print(
        json.dumps(mesh_facts(loaded, axis), indent=2) if as_json else describe_mesh(loaded, axis)
    )


@app.command()
def study(
    case: CaseFile,
    vary: Annotated[
        list[str], Option(metavar="KEY=V1,V2,...", help="A dotted key and its values. Repeatable.")
    ],
    output: Annotated[
        Path | None, Option(metavar="DIR", help="Default: outputs/STEM_study.")
    ] = None,
    settings: Settings = None,
    workers: Annotated[
        int | None, Option(min=1, help="Local worker processes. Default: the cores.")
    ] = None,
    scheduler: Annotated[
        str | None, Option(metavar="ADDRESS", help="A Dask scheduler, or its file.")
    ] = None,
    overwrite: Annotated[
        bool, Option("--overwrite", help="Replace members whose case has changed.")
    ] = False,
    threads: Annotated[int | None, Option(min=1, max=256, help="Threads for each member.")] = None,
    quiet: Quiet = False,
) -> None:
    """Run a case for every combination of some values, and gather the results in study.nc."""
    if scheduler is not None and not scheduler.strip():
        raise InputError(
            "--scheduler: is empty. Give an address or a scheduler file, or leave the option out "
            "to run on this machine."
        )
    if workers and scheduler:
        raise InputError(
            "--workers: does not go with --scheduler, whose cluster has its own. Remove either."
        )
    from nssim.study import report
    from nssim.study.driver import Resources, run_study
    from nssim.study.members import parse_axes

    signal.signal(signal.SIGTERM, signal.default_int_handler)
    folder, resources = (
        output or Path("outputs", f"{case.stem}_study"),
        Resources(workers, scheduler, threads),
    )
    with quietly(quiet):
        gathered, code = run_study(
            case, parse_axes(vary), _overrides(settings), folder, resources, overwrite
        )
        print(report.table(gathered))
        written = [folder / "study.nc", *report.plot_orders(gathered, folder)]
        say(f"Results: {', '.join(map(str, written))}")
    raise typer.Exit(code)


app.command()(stability.stability)
app.command()(stability.onset)
app.command()(pictures.plot)
app.command()(pictures.export)


@app.command()
def new(name: Annotated[str | None, Argument(help="A shipped case.")] = None) -> None:
    """List the shipped cases, or copy one here."""
    from nssim.case import shipped

    if name is None:
        print(shipped.listing())
    else:
        path = shipped.copy_here(name)
        say(f"Wrote {path}. Run it with: nssim run {path}")


@contextmanager
def _exiting_on_errors() -> Iterator[None]:
    """Turn the failures that nssim explains into a message and an exit code."""
    try:
        yield
    except NssimError as error:
        tell(f"Error: {error}")
        sys.exit(error.exit_code)
    except MemoryError:
        tell(
            "Error: out of memory. Use fewer cells or a lower solver.order; "
            "`nssim check` estimates the need."
        )
        sys.exit(1)
    except KeyboardInterrupt:
        sys.exit(128 + signal.SIGINT)


def main() -> None:
    # These save time at start-up and at exit: no pool of BLAS threads, no search for pydantic's
    # plugins, and few searches for cycles among the libraries' objects.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    os.environ.setdefault("PYDANTIC_DISABLE_PLUGINS", "true")
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    # Rank 0 gives its reason before the other ranks learn its exit code.
    with _exiting_on_errors(), on_first_rank(sys.argv[1:]), _exiting_on_errors():
        app(prog_name="nssim")
