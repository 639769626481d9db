"""A study as a printed table and as pictures of its convergence."""

import itertools
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import xarray

from nssim.study.study_dataset import error_names, order_name, refinement
from nssim.support.messages import ERROR_LABELS

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FORMATS = {
    "h": ".4g",
    "step": ".4g",
    "iterations": ".0f",
    "seconds": ".2f",
    "estimated_error": ".1e",
}
_LOADS = ("force_", "drag_", "lift_")
_LONGEST_LEGEND = 12
_PANELS_IN_A_ROW = 3


class _Column(NamedTuple):
    """A column of the printed table: the dataset's variable, its heading and its number format."""

    variable: str
    heading: str
    format: str = ""


def table(study: xarray.Dataset) -> str:
    """The study as text, with a row for each member.

    The first key that refines changes fastest, so that each order follows from the row above.
    """
    fastest = [key for key, _ in refinement(study)[:1]]
    keys = [key for key in map(str, study["status"].dims) if key not in fastest] + fastest
    padded = []
    for column in _columns(study, keys):
        values = study[column.variable].broadcast_like(study["status"]).transpose(*keys)
        texts = [column.heading]
        texts += [_text(value, column.format) for value in values.values.ravel().tolist()]
        width = max(map(len, texts))
        padded.append([text.rjust(width) for text in texts])
    return "\n".join("  ".join(row) for row in zip(*padded, strict=True))


def _columns(study: xarray.Dataset, keys: list[str]) -> list[_Column]:
    columns = [_Column(name, name) for name in (*keys, "status")]
    columns += [_Column(name, name, form) for name, form in _FORMATS.items() if name in study]
    columns += [_Column(name, name, ".7g") for name in map(str, study) if name.startswith(_LOADS)]
    for name in error_names(study):
        columns.append(_Column(name, _label(name), ".3e"))
        for key, size in refinement(study):
            columns.append(_Column(order_name(study, name, key), f"order in {size}", ".2f"))
    return columns


def _text(value: object, form: str) -> str:
    return "-" if isinstance(value, float) and np.isnan(value) else format(value, form)


def _label(error: str) -> str:
    """The heading of an error, such as "velocity H1", or "T L2" for error_T_l2."""
    field, _, norm = error.removeprefix("error_").rpartition("_")
    return ERROR_LABELS.get(error, f"{field} {norm.upper()}")


def plot_orders(study: xarray.Dataset, folder: Path) -> list[Path]:
    """A picture for each key that refines, with a line for each combination of the other keys."""
    if not (refining := refinement(study)):
        return []
    from nssim.post.plots.canvas import new_figure, save

    errors = error_names(study)
    columns = min(len(errors), _PANELS_IN_A_ROW)
    rows = -(-len(errors) // columns)
    paths = []
    for number, (key, size) in enumerate(refining, 1):
        figure = new_figure(4.4 * columns, 4.6 * rows, study.attrs.get("title", ""))
        for panel, name in enumerate(errors, 1):
            _draw_error(figure.add_subplot(rows, columns, panel), study, name, key, size)
        paths.append(save(figure, folder / f"orders{f'_{number}' if number > 1 else ''}.png"))
    return paths


def _draw_error(axes: "Axes", study: xarray.Dataset, error: str, key: str, size: str) -> None:
    from matplotlib.ticker import NullLocator

    from nssim.post.plots.canvas import escape_mathtext

    others = [other for other in study["status"].dims if other != key]
    for place in itertools.product(*(range(study.sizes[other]) for other in others)):
        line = study[[error, size]].isel(dict(zip(others, place, strict=True)))
        shown = line[error].values > 0
        sizes = line[size].values[shown]
        errors = line[error].values[shown]
        if len(set(sizes)) > 1:
            order = np.polyfit(np.log(sizes), np.log(errors), 1)[0]
            parts = [*(f"{other} = {line[other].item()}" for other in others), f"order {order:.2f}"]
            rising = np.argsort(sizes)
            axes.loglog(
                sizes[rising], errors[rising], "o-", label=escape_mathtext(", ".join(parts))
            )
    ticks = np.unique([float(f"{value:.2g}") for value in study[size].values.flat if value > 0])
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.xaxis.set_minor_locator(NullLocator())
    axes.set(xlabel=size, ylabel=escape_mathtext(f"{_label(error)} error"))
    axes.grid(alpha=0.3)
    if 0 < len(axes.lines) <= _LONGEST_LEGEND:
        axes.legend(fontsize="small")
