"""The pictures of a run's modes and of a search for an onset, and the entry of `nssim plot`."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from nssim.post.modes import MODE_PARTS, ModeResult, describe_mode, modes_if_any, read_modes
from nssim.post.plots import canvas
from nssim.post.plots.animation import animate
from nssim.post.plots.fields import FieldPictures
from nssim.post.plots.mirror import mirrored
from nssim.post.plots.profiles import line_figure
from nssim.post.plots.quantities import field_words, heading
from nssim.post.plots.request import (
    PlotRequest,
    file_suffix,
    make_painter,
    parse_option_numbers,
    pictures,
    variable_for_word,
)
from nssim.post.plots.spectra import onset_figure, spectrum_figure
from nssim.post.plots.viewport import Box, box_around_body_and_wake
from nssim.post.result import Result
from nssim.post.spreadsheets import file_stems
from nssim.store.modes import ONSET
from nssim.support.errors import InputError, naming_file_in_errors

_FRAMES = 24
_STRONG_SHARE = 0.3
"""The view of a small body takes in the cells with this share of a mode's greatest speed."""


def _has_options(request: PlotRequest) -> bool:
    """Whether the request has any option that chooses what to draw."""
    return request != PlotRequest(
        mesh=request.mesh, cmap=request.cmap, format=request.format, half=request.half
    )


def _spectrum_pictures(result: Result, request: PlotRequest, folder: Path) -> Iterator[Path]:
    """The spectrum, which is among the default pictures of a run that has modes."""
    if not _has_options(request) and (modes := modes_if_any(result)) is not None:
        figure = spectrum_figure(modes, heading(result))
        yield canvas.save(figure, folder / f"spectrum{file_suffix(request)}")


def _onset_pictures(
    directory: Path, request: PlotRequest, number: int | None, folder: Path
) -> Iterator[Path]:
    if _has_options(request) or number is not None:
        raise InputError(
            f"{directory}: is a search for an onset, which has no fields of its own. Give one of "
            f"the runs in {directory / 'trials'}."
        )
    yield canvas.save(onset_figure(directory / ONSET), folder / f"onset{file_suffix(request)}")


def _default_region(result: Result, mode: ModeResult) -> Box:
    """The whole domain, or a small body with the strong part of the mode."""
    mesh = result._mesh
    focus = box_around_body_and_wake(
        mesh, result._snapshot_flow(0), result.fields["vorticity"][0].values, result._case.axis
    )
    if focus is None:
        return mesh.bounds
    speeds = np.sqrt((mode.fields["u"].values ** 2 + mode.fields["v"].values ** 2).sum(axis=0))
    strong = mesh.points[speeds >= _STRONG_SHARE * speeds.max()]
    points = np.concatenate([np.reshape(focus, (2, 2)).T, strong])
    left, bottom = points.min(axis=0).tolist()
    right, top = points.max(axis=0).tolist()
    return left, right, bottom, top


def _mode_figure(painter: FieldPictures, name: str, title: str, *, has_user_limits: bool) -> Figure:
    """A panel for each part, on one colour scale."""
    parts = list(MODE_PARTS.values())[: painter.result.fields.sizes["time"]]
    ends = np.array([painter.limits(name, index) for index in range(len(parts))])
    low, high = ends.min(), ends.max()
    if name != "speed" and not has_user_limits:
        high = np.abs(ends).max()
        low = -high
    figure, panels = canvas.flow_figure(painter._box, title, len(parts))
    for index, (axes, part) in enumerate(zip(list(panels), parts, strict=True)):
        painter.draw_on(axes, name, index, (low, high), fixed_layout=True)
        if len(parts) > 1:
            axes.set_title(part, fontsize="small", loc="left", pad=3)
    return canvas.fit_margins(figure)


def _mode_variables(mode: ModeResult, request: PlotRequest) -> list[str]:
    words = [word.strip() for entry in request.fields for word in entry.split(",")]
    names = list(dict.fromkeys(variable_for_word(mode, word, 0, "--field") for word in words))
    conflicts = {
        "--time": request.time is not None,
        "--exact": request.exact,
        "--wall": request.walls,
    }
    conflicts |= {f"--field {name}": name in names for name in ("history", "mesh")}
    if option := next((option for option, given in conflicts.items() if given), None):
        raise InputError(f"{option}: does not go with --mode. Leave it out.")
    of_flow = ["u", "v"] if request.line else ["vorticity"]
    return names or [*([] if mode._is_solid.all() else of_flow), *mode._scalars]


def _mode_pictures(
    result: Result, request: PlotRequest, number: int, folder: Path
) -> Iterator[Path]:
    """Draws each picture of a mode into `folder`, and yields its path."""
    modes = read_modes(result)
    with naming_file_in_errors("--mode"):
        mode = ModeResult(result, modes, number, _FRAMES if request.animate else 0)
    if request.animate and mode.fields.sizes["time"] == 1:
        raise InputError(f"--animate: mode {number} does not oscillate. Leave it out.")
    names = _mode_variables(mode, request)
    suffix = file_suffix(request)
    title = f"{heading(result)}\nMode {number}: {describe_mode(modes, number)}"
    mode.fields.attrs = mode.fields.attrs | {"title": f"{heading(result)}, mode {number}"}
    if request.line:
        line = parse_option_numbers(request.line, "--line", "X0,Y0,X1,Y1")
        figure = line_figure(mode, names, 0, line, exact=False)
        yield canvas.save(figure, folder / f"mode_{number}_profile{suffix}")
        return
    if not request.region:
        region = _default_region(result, mode)
        request = replace(
            request, region=region if request.half else mirrored(region, result._case.axis)
        )
    word_of = {name: word for word, name in field_words(mode).items()}
    stems = file_stems(word_of.values())
    for name in names:
        cmap = request.cmap or (None if name == "speed" else "RdBu_r")
        painter = make_painter(mode, replace(request, cmap=cmap), 0)
        stem = f"mode_{number}_{stems[word_of[name]]}"
        if request.animate:
            yield animate(painter, name, folder / f"{stem}.gif")
        else:
            figure = _mode_figure(painter, name, title, has_user_limits=request.limits is not None)
            yield canvas.save(figure, folder / f"{stem}{suffix}")


def all_pictures(
    directory: Path, request: PlotRequest, mode: int | None, folder: Path
) -> Iterator[Path]:
    """Draw a search for an onset, one mode, or a run and its spectrum, and yield the paths."""
    if (directory / ONSET).is_file() and not (directory / "fields.nc").exists():
        yield from _onset_pictures(directory, request, mode, folder)
        return
    with Result(directory) as result:
        if mode is None:
            yield from pictures(result, request, folder)
            yield from _spectrum_pictures(result, request, folder)
        else:
            yield from _mode_pictures(result, request, mode, folder)
