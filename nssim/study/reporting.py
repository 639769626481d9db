"""A study as a printed table and as pictures of its convergence."""

import itertools
from pathlib import Path

import numpy as np
import xarray

from nssim.study.gathering import order_name, refinement
from nssim.support.messages import ERROR_LABELS

_FORMATS = {"h": ".4g", "step": ".4g", "iterations": ".0f", "seconds": ".2f"}


def table(study: xarray.Dataset) -> str:
    """A row a member. The first key that refines changes fastest, so that each order follows from the row above."""
    along = refinement(study)
    keys = sorted(map(str, study["status"].dims), key=lambda key: key in dict(along[:1]))
    columns = [(key, key, "") for key in keys] + [("status", "status", "")]
    columns += [(name, name, form) for name, form in _FORMATS.items() if name in study]
    for name in map(str, study):
        if name in ERROR_LABELS:
            columns.append((name, ERROR_LABELS[name], ".3e"))
            columns += [
                (order_name(study, name, key), f"order in {size}", ".2f") for key, size in along
            ]
        elif name.startswith("force_"):
            columns.append((name, name, ".7g"))
    cells = []
    for name, heading, form in columns:
        values = (
            study[name].broadcast_like(study["status"]).transpose(*keys).values.ravel().tolist()
        )
        texts = [heading, *(format(value, form) if value == value else "-" for value in values)]
        cells.append([text.rjust(max(map(len, texts))) for text in texts])
    return "\n".join("  ".join(row) for row in zip(*cells, strict=True))


def plot_orders(study: xarray.Dataset, folder: Path) -> list[Path]:
    """A picture for each key that refines, with a line for each combination of the other keys."""
    if not (along := refinement(study)):
        return []
    from matplotlib.ticker import NullLocator

    from nssim.post.plots.canvas import new_figure, plain, save

    errors, paths = [name for name in ERROR_LABELS if name in study], []
    for number, (key, size) in enumerate(along):
        figure = new_figure(4.4 * len(errors), 4.6, study.attrs.get("title", ""))
        others = [other for other in study["status"].dims if other != key]
        for axes, name in zip(
            figure.subplots(1, len(errors), squeeze=False).flat, errors, strict=True
        ):
            for place in itertools.product(*(range(study.sizes[other]) for other in others)):
                line = study.isel(dict(zip(others, place, strict=True)))
                shown = line[name].values > 0
                x, y = line[size].values[shown], line[name].values[shown]
                parts = [f"{other} = {line[other].item()}" for other in others]
                if len(set(x)) > 1:
                    parts.append(f"order {np.polyfit(np.log(x), np.log(y), 1)[0]:.2f}")
                    axes.loglog(np.sort(x), y[np.argsort(x)], "o-", label=plain(", ".join(parts)))
            ticks = np.unique(
                [float(f"{value:.2g}") for value in study[size].values.ravel() if value > 0]
            )
            axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            axes.xaxis.set_minor_locator(NullLocator())
            axes.set(xlabel=size, ylabel=f"{ERROR_LABELS[name]} error")
            axes.grid(alpha=0.3)
            if 0 < len(axes.lines) <= 12:
                axes.legend(fontsize="small")
        paths.append(save(figure, folder / f"orders{f'_{number + 1}' if number else ''}.png"))
    return paths
