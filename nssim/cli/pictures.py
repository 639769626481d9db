"""The commands that make files from a run: `plot` and `export`."""

from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from nssim.support.messages import say

RunFolder = Annotated[Path, Argument(metavar="DIR", help="A run directory.")]


def _produce(directory: Path, paths: Iterator[Path]) -> None:
    """Make files from a run, and note them so that `--overwrite` removes them with it."""
    from nssim.store.directory import RunDirectory

    made: list[Path] = []
    try:
        for path in paths:
            made.append(path)
            if path.suffix != ".vtu":
                say(f"Wrote {path}")
    finally:
        RunDirectory(directory).note_products(made)


def plot(
    directory: RunFolder,
    field: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="speed, pressure, vorticity, u, v, stream or history. Repeatable."
        ),
    ] = None,
    time: Annotated[
        float | None, Option(metavar="T", help="The snapshot to draw. Default: the last.")
    ] = None,
    mesh: Annotated[bool, Option("--mesh", help="Draw the cells over the field.")] = False,
    region: Annotated[
        str | None, Option(metavar="X0,X1,Y0,Y1", help="Draw this part of the domain.")
    ] = None,
    line: Annotated[
        str | None, Option(metavar="X0,Y0,X1,Y1", help="Draw profiles along this line.")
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
    from nssim.post.plots.request import Request, pictures
    from nssim.post.result import Result

    request = Request(field or [], time, mesh, line, region, exact, animate)
    with Result(directory) as result:
        _produce(directory, pictures(result, request, output or directory / "plots"))


def export(
    directory: RunFolder,
    subdivide: Annotated[
        int | None,
        Option(
            min=1, max=16, metavar="N", help="Cut cells into N x N pieces, to show the full order."
        ),
    ] = None,
    output: Annotated[
        Path | None, Option(metavar="DIR", help="Default: export/ in the run directory.")
    ] = None,
) -> None:
    """Write a run's fields as VTU and PVD files for ParaView, and its history as CSV."""
    from nssim.post.export import export_run
    from nssim.post.result import Result

    with Result(directory) as result:
        _produce(directory, export_run(result, output or directory / "export", subdivide))
