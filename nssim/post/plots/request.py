"""Turns the options of `nssim plot` and `Result.plot` into pictures."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Colormap

from nssim.post.exact import exact_names
from nssim.post.materials import REGION, SHEAR_RATE, VISCOSITY
from nssim.post.plots.animation import animate
from nssim.post.plots.canvas import FORMATS, inches_of, save, wrap_title
from nssim.post.plots.colours import INDICATOR
from nssim.post.plots.fields import MESH, FieldPictures
from nssim.post.plots.histories import history_figure
from nssim.post.plots.mirror import mirrored
from nssim.post.plots.profiles import line_figure, wall_figure
from nssim.post.plots.quantities import field_words, heading
from nssim.post.plots.text import choose_fonts
from nssim.post.spreadsheets import file_stems
from nssim.post.stored import StoredRun
from nssim.post.walls import boundary_name
from nssim.support.errors import InputError, suggest

_HISTORY = "history"
_WHY_ABSENT = {
    REGION: " The mesh has no regions.",
    "swirl": " The case gives none.",
    **dict.fromkeys((VISCOSITY, SHEAR_RATE), " It is kept only where the viscosity varies."),
}

Numbers = str | Sequence[float]


@dataclass(frozen=True)
class PlotRequest:
    """The options of `nssim plot`, as they were typed."""

    fields: list[str] = field(default_factory=list)
    time: float | None = None
    mesh: bool = False
    line: str | None = None
    region: Numbers | None = None
    exact: bool = False
    animate: bool = False
    walls: list[str] = field(default_factory=list)
    limits: Numbers | None = None
    cmap: str | Colormap | None = None
    format: str | None = None
    half: bool = False


def parse_option_numbers(given: Numbers, option: str, shape: str, *, rising: bool = False) -> Any:
    """Parse an option's numbers, as many as `shape` names. With `rising`, each pair must rise."""
    count = shape.count(",") + 1
    parts = given.replace(",", " ").strip("[]() ").split() if isinstance(given, str) else given
    try:
        numbers = np.array(parts, dtype=float)
    except (TypeError, ValueError):
        numbers = np.empty(0)
    usable = numbers.shape == (count,) and np.isfinite(numbers).all()
    if not usable or (rising and (numbers[::2] >= numbers[1::2]).any()):
        wanted = f"{'two' if count == 2 else 'four'} numbers, {shape}{', rising' if rising else ''}"
        raise InputError(f"{option}: cannot use '{given}'. Give {wanted}.")
    return tuple(numbers.tolist())


def _colour_map(given: str | Colormap | None, option: str) -> Colormap | None:
    if given is None or isinstance(given, Colormap):
        return given
    by_folded = {name.casefold(): name for name in colormaps}
    name = str(given) if str(given) in colormaps else by_folded.get(str(given).casefold())
    if name is None:
        raise InputError(f"{option}: there is no '{given}'. {suggest(str(given), colormaps)}")
    return colormaps[name]


def make_painter(
    result: StoredRun, request: PlotRequest, index: int, dashes: str = "--"
) -> FieldPictures:
    """The `FieldPictures` of a request. `dashes` goes before the names of options in messages."""
    region = limits = None
    if isinstance(request.region, str) and request.region.lower() == "all":
        region = result._mesh.bounds
        region = region if request.half else mirrored(region, result._case.axis)
    elif request.region is not None:
        region = parse_option_numbers(request.region, f"{dashes}region", "X0,X1,Y0,Y1", rising=True)
    if request.limits is not None:
        limits = parse_option_numbers(request.limits, f"{dashes}limits", "LOW,HIGH", rising=True)
    cmap = _colour_map(request.cmap, f"{dashes}cmap")
    return FieldPictures(
        result, region, index=index, cells=request.mesh, limits=limits, cmap=cmap, half=request.half
    )


def _choices(result: StoredRun) -> dict[str, str]:
    return field_words(result) | {MESH: MESH, _HISTORY: _HISTORY}


def variable_for_word(result: StoredRun, word: str, index: int, option: str) -> str:
    """The variable that a word of `--field` means.

    The word may also be the variable's name, and in any letter case where that is unambiguous.
    """
    choices = _choices(result)
    known = {name: name for name in choices.values()} | choices
    folded = {key.casefold(): name for key, name in reversed(known.items())}
    if (name := known.get(word, folded.get(word.casefold()))) is None:
        hint = " Means need output.average_from." if word.startswith("mean_") else ""
        hint = _WHY_ABSENT.get(word, hint)
        raise InputError(f"{option}: there is no '{word}'.{hint} {suggest(word, choices)}")
    if name in result._node_or_face_fields and np.isnan(result.fields[name][index].values).all():
        time = result.fields["time"].values[index]
        raise InputError(f"{option}: '{word}' has no values at t = {time:g}. Choose a later time.")
    return name


def _default_variables(result: StoredRun, request: PlotRequest) -> list[str]:
    has_fluid = not result._is_solid.all()
    if request.animate:
        return ["vorticity"] if has_fluid else result._scalars
    if request.walls and not request.line:
        return []
    names = ["u", "v", "p"] if request.line else ["speed", "p", "vorticity"]
    names = (names if has_fluid else []) + result._scalars
    names += [VISCOSITY] if result._viscosity_varies else []
    if request.exact:
        return [name for name in names if name in exact_names(result)]
    if request.line:
        return names
    if "accuracy" in result._case.tables and request.limits is None:
        names += [MESH, INDICATOR] if INDICATOR in result._node_or_face_fields else [MESH]
    if request.time is None and request.region is None and request.limits is None:
        names.append(_HISTORY)
    return names


def file_suffix(request: PlotRequest) -> str:
    kind = (request.format or "png").lower().removeprefix(".")
    if request.animate and request.format and kind != "gif":
        raise InputError("--format: does not go with --animate, which writes a GIF. Leave it out.")
    if request.animate:
        return ".png"
    if kind not in FORMATS:
        raise InputError(f"--format: cannot be '{request.format}'. {suggest(kind, FORMATS)}")
    return f".{kind}"


def _refuse_conflicts(result: StoredRun, request: PlotRequest, names: list[str]) -> None:
    if request.exact and request.animate:
        raise InputError("--exact: does not go with --animate. Leave it out.")
    if request.exact and not exact_names(result):
        raise InputError(f"--exact: the case of {result.path} has no [exact] table. Leave it out.")
    if MESH in names and (request.line or request.exact or request.animate):
        raise InputError(
            "--field mesh: does not go with --line, --exact or --animate. Draw it by itself."
        )


def pictures(result: StoredRun, request: PlotRequest, folder: Path) -> Iterator[Path]:
    """Draws each picture into `folder`, and yields its path."""
    index = result._snapshot_index(request.time)
    words = [word.strip() for entry in request.fields for word in entry.split(",")]
    names = list(dict.fromkeys(variable_for_word(result, word, index, "--field") for word in words))
    names = names or _default_variables(result, request)
    _refuse_conflicts(result, request, names)
    walls = [boundary_name(result._mesh, name, "--wall") for name in request.walls]
    suffix = file_suffix(request)
    moment = "" if request.time is None else f"_t{result.fields['time'].values[index]:.10g}"
    painter = make_painter(result, request, index)

    fields = [name for name in names if name != _HISTORY]
    if request.line and fields:
        line = parse_option_numbers(request.line, "--line", "X0,Y0,X1,Y1")
        figure = line_figure(result, fields, index, line, exact=request.exact)
        yield save(figure, folder / f"profile{moment}{suffix}")
        fields = []
    word_of = {name: word for word, name in _choices(result).items()}
    stems = file_stems(word_of.values())
    for name in fields:
        stem = stems[word_of[name]]
        if request.animate:
            yield animate(painter, name, folder / f"{stem}.gif")
        elif request.exact:
            yield save(painter.beside_exact(name, index), folder / f"{stem}_exact{moment}{suffix}")
        else:
            yield save(painter.draw(name, index), folder / f"{stem}{moment}{suffix}")
    stems = file_stems(result._mesh.boundaries)
    for name in dict.fromkeys(walls):
        yield save(wall_figure(result, name, index), folder / f"wall_{stems[name]}{moment}{suffix}")
    if _HISTORY in names:
        yield save(history_figure(result), folder / f"{_HISTORY}{suffix}")


def draw_on_axes(result: StoredRun, word: str, axes: Axes | None, request: PlotRequest) -> Axes:
    """Draw for `Result.plot`. A new figure is made by pyplot, so that a notebook shows it."""
    index = result._snapshot_index(request.time)
    name = variable_for_word(result, str(word), index, "field")
    painter = make_painter(result, request, index, dashes="")
    if axes is None:
        from matplotlib import pyplot

        if name == _HISTORY:
            figure = history_figure(result, pyplot.figure)
            choose_fonts(figure)
            return figure.axes[0]
        return painter.draw(name, index, make=pyplot.figure).axes[0]
    if not isinstance(axes, Axes):
        raise InputError(f"ax: is {type(axes).__name__}, but must be one Matplotlib Axes.")
    if name == _HISTORY:
        raise InputError("ax: the history needs a whole figure. Leave it out.")
    painter.draw_on(axes, name, index)
    axes.set_title(wrap_title(heading(result, index), inches_of(axes)[0]))
    choose_fonts(axes.figure)
    return axes
