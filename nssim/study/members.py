"""From `--vary` arguments to the members of a study."""

import hashlib
import itertools
import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from nssim.case.reading import load_case, parse_settings
from nssim.case.schema import Case
from nssim.support import limits
from nssim.support.errors import InputError

Axes = dict[str, list[Any]]
"""Each varied key, to its values."""


class Member(NamedTuple):
    """`place` indexes the value of each key. `case` is the reason instead, if those values make no valid case."""

    place: tuple[int, ...]
    name: str
    case: Case | InputError


def _split(text: str) -> list[str]:
    """At the commas that are outside brackets and quotes."""
    parts, depth = [""], 0
    for token in re.findall(r"\"[^\"]*\"|'[^']*'|.", text):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == "," and not depth:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def parse_axes(arguments: Iterable[str]) -> Axes:
    axes: Axes = {}
    for argument in arguments:
        key, _, text = (part.strip() for part in argument.partition("="))
        if not (key and all(words := _split(text))):
            raise InputError(
                f"--vary {argument}: write KEY=V1,V2,..., as in --vary mesh.cells=32,128,512."
            )
        values = [parse_settings([f"{key}={word}"])[key] for word in words]
        if key in axes or any(value in values[:index] for index, value in enumerate(values)):
            raise InputError(
                f"--vary {argument}: repeats a {'key' if key in axes else 'value'}. Give each once."
            )
        axes[key] = values
    if (count := math.prod(map(len, axes.values()))) > limits.MEMBERS:
        raise InputError(
            f"--vary: makes {count:,} members, but the limit is {limits.MEMBERS:,}. Vary fewer values."
        )
    return axes


def written(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(written, value))}]"
    return str(value).lower() if isinstance(value, bool) else str(value)


def _name(settings: Mapping[str, Any]) -> str:
    """A directory name that is safe everywhere, and that does not depend on the order of the keys."""
    text = ",".join(
        f"{key}={'x'.join(map(str, value)) if key == 'mesh.cells' and isinstance(value, list) else written(value)}"
        for key, value in sorted(settings.items())
    )
    safe = re.sub(r"[^\w.,=+-]+", "_", text, flags=re.ASCII)
    if safe == text and len(text) < 120 and not text.endswith("."):
        return text
    return f"{safe[:100]}-{hashlib.sha256(text.encode(errors='replace')).hexdigest()[:8]}"


def members(path: Path, axes: Axes, overrides: Mapping[str, Any]) -> list[Member]:
    """Raises if no member is a valid case, as when a key is misspelt."""
    found = []
    for place in itertools.product(*(range(len(values)) for values in axes.values())):
        settings = {
            key: values[index] for (key, values), index in zip(axes.items(), place, strict=True)
        }
        try:
            found.append(Member(place, _name(settings), load_case(path, {**overrides, **settings})))
        except InputError as error:
            found.append(Member(place, _name(settings), error))
    if isinstance(first := found[0].case, InputError) and all(
        isinstance(own.case, InputError) for own in found
    ):
        raise first
    return found
