"""Which pictures `nssim plot` draws for its options."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from nssim.post.exact import has_exact
from nssim.post.plots.canvas import Box, save
from nssim.post.plots.fields import FIELDS, FieldPictures, plot_profile
from nssim.post.plots.histories import plot_history
from nssim.post.result import Result
from nssim.support.errors import InputError, suggest


@dataclass(frozen=True)
class Request:
    fields: list[str] = field(default_factory=list)
    time: float | None = None
    mesh: bool = False
    line: str | None = None
    region: str | None = None
    exact: bool = False
    animate: bool = False


def _four(text: str, option: str, shape: str) -> Box:
    try:
        a, b, c, d = map(float, text.replace(",", " ").strip("[]() ").split())
    except ValueError:
        a = b = c = d = math.nan
    if not math.isfinite(a + b + c + d) or (option == "--region" and not (a < b and c < d)):
        raise InputError(f"{option}: cannot use '{text}'. Give four numbers, {shape}.")
    return a, b, c, d


def _words(request: Request) -> list[str]:
    words = {
        **{variable: word for word, variable in FIELDS.items()},
        **{word: word for word in (*FIELDS, "history")},
    }
    given = [word.strip().lower() for entry in request.fields for word in entry.split(",")]
    for word in given:
        if word not in words:
            raise InputError(
                f"--field: there is no '{word}'. {suggest(word, [*FIELDS, 'history'])}"
            )
    return list(dict.fromkeys(words[word] for word in given))


def pictures(result: Result, request: Request, folder: Path) -> Iterator[Path]:
    """Draws each picture into `folder`, and yields its path."""
    words, index = _words(request), result._index(request.time)
    region = _four(request.region, "--region", "X0,X1,Y0,Y1, rising") if request.region else None
    ending = "" if request.time is None else f"_t{result.fields['time'].values[index]:.10g}"
    if request.exact and (request.animate or not has_exact(result)):
        reason = (
            "does not go with --animate"
            if request.animate
            else f"the case of {result.path} has no [exact] table"
        )
        raise InputError(f"--exact: {reason}. Leave it out.")
    if not words:
        words = ["u", "v", "pressure"] if request.line else ["speed", "pressure", "vorticity"]
        words = (
            ["vorticity"]
            if request.animate
            else words + ["history"] * (request == Request(mesh=request.mesh))
        )
        words = [
            word
            for word in words
            if word != "pressure" or not request.exact or has_exact(result, "pressure")
        ]
    fields = [word for word in words if word != "history"]
    if request.line and fields:
        line, names = (
            _four(request.line, "--line", "X0,Y0,X1,Y1"),
            [FIELDS[word] for word in fields],
        )
        yield plot_profile(
            result, names, index, line, folder / f"profile{ending}.png", exact=request.exact
        )
    elif fields:
        painter = FieldPictures(result, region, cells=request.mesh)
        for word in fields:
            if request.animate:
                yield painter.animate(FIELDS[word], folder / f"{word}.gif")
            elif request.exact:
                yield save(
                    painter.beside_exact(FIELDS[word], index), folder / f"{word}_exact{ending}.png"
                )
            else:
                yield save(painter.draw(FIELDS[word], index), folder / f"{word}{ending}.png")
    if "history" in words:
        yield plot_history(result, folder / "history.png")
