"""The commands that make files from a run: `plot` and `export`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from nssim.support.messages import recording_warnings, say

RunFolder = Annotated[Path, Argument(metavar="DIR", help="A run directory.")]


def _write_products(directory: Path, paths: Iterator[Path]) -> None:
    """Make files from a run, and note them so that `--overwrite` removes them with it."""
    from nssim.store.directory import RunDirectory

    made: list[Path] = []
    try:
        with recording_warnings():  # Each warning is then given once, not for every picture.
            for path in paths:
                made.append(path)
                if path.name == "boundaries.csv":
                    say(f"Wrote {path}, and the wall_NAME.csv files that it lists")
                elif path.suffix != ".vtu" and not path.match("wall_*.csv"):
                    say(f"Wrote {path}")
    finally:
        RunDirectory(directory).record_products(made)


def plot(
    directory: RunFolder,
    field: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="speed, pressure, vorticity, u, v, stream, swirl, a scalar, mean_u, mean_v, "
            "mean_p, viscosity, shear_rate, region, mesh, indicator or history. Repeatable.",
        ),
    ] = None,
    time: Annotated[
        float | None, Option(metavar="T", help="The snapshot to draw. Default: the last.")
    ] = None,
    mesh: Annotated[bool, Option("--mesh", help="Draw the cells over the field.")] = False,
    half: Annotated[
        bool, Option("--half", help="Draw a round flow without its mirror image.")
    ] = False,
    region: Annotated[
        str | None, Option(metavar="X0,X1,Y0,Y1", help="Draw this part of the domain, or `all`.")
    ] = None,
    line: Annotated[
        str | None, Option(metavar="X0,Y0,X1,Y1", help="Draw profiles along this line.")
    ] = None,
    wall: Annotated[
        list[str] | None,
        Option(metavar="NAME", help="Draw the pressure and shear along a boundary. Repeatable."),
    ] = None,
    limits: Annotated[
        str | None, Option(metavar="LOW,HIGH", help="The ends of the colour scale.")
    ] = None,
    cmap: Annotated[str | None, Option(metavar="NAME", help="A Matplotlib colour map.")] = None,
    file_format: Annotated[
        str | None, Option("--format", metavar="KIND", help="png, the default; pdf, svg or jpg.")
    ] = None,
    mode: Annotated[
        int | None, Option(metavar="N", help="Draw this mode of modes.nc; 1 is the least stable.")
    ] = None,
    exact: Annotated[
        bool, Option("--exact", help="Draw the exact solution beside the computed one.")
    ] = False,
    animate: Annotated[
        bool, Option("--animate", "--gif", help="Make a GIF of all snapshots.")
    ] = False,
    output: Annotated[
        Path | None, Option(metavar="DIR", help="Default: plots/ in the run directory.")
    ] = None,
) -> None:
    """Draw a run's speed and streamlines, pressure, vorticity and history."""
    from nssim.post.plots.modes import all_pictures
    from nssim.post.plots.request import PlotRequest

    request = PlotRequest(
        fields=field or [],
        time=time,
        mesh=mesh,
        line=line,
        region=region,
        exact=exact,
        animate=animate,
        walls=wall or [],
        limits=limits,
        cmap=cmap,
        format=file_format,
        half=half,
    )
    _write_products(
        directory, all_pictures(directory, request, mode, output or directory / "plots")
    )


def export(
    directory: RunFolder,
    subdivide: Annotated[
        int | None,
        Option(
            min=1, max=16, metavar="N", help="Cut cells into N x N pieces, to show the full order."
        ),
    ] = None,
    revolve: Annotated[
        int | None,
        Option(min=3, max=360, metavar="N", help="Turn a round flow into a 3-D body of N sectors."),
    ] = None,
    output: Annotated[
        Path | None, Option(metavar="DIR", help="Default: export/ in the run directory.")
    ] = None,
) -> None:
    """Write a run's fields as VTU and PVD files for ParaView, and its history and walls as CSV."""
    from nssim.post.export import export_run
    from nssim.post.export_modes import export_modes
    from nssim.post.result import Result

    folder = output or directory / "export"
    with Result(directory) as result:
        _write_products(directory, export_run(result, folder, subdivide, revolve))
        _write_products(directory, export_modes(result, folder, subdivide, revolve))
