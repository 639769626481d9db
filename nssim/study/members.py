"""Expands the varied values of a study into its members, one run for each combination."""

import hashlib
import itertools
import math
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from nssim.case.case_files import load_case, parse_settings
from nssim.case.schema import Case
from nssim.case.values import as_builtin
from nssim.support import limits
from nssim.support.errors import InputError

Axes = dict[str, list[Any]]
"""Each varied key, to its values."""

_LONGEST_NAME = 120
"""Characters in a member's directory name. A longer one is cut, and ends in a digest."""


class Member(NamedTuple):
    """One run of a study, for one combination of the varied values.

    Attributes:
        indices: for each varied key, the index of its value.
        name: the name of its directory.
        case: its case, or the reason why its values make none.
    """

    indices: tuple[int, ...]
    name: str
    case: Case | InputError


def parse_axes(arguments: Iterable[str]) -> Axes:
    """The axes that `--vary KEY=V1,V2,...` arguments give."""
    axes: Axes = {}
    for argument in arguments:
        key, _, text = (part.strip() for part in argument.partition("="))
        if not (key and all(words := _split_values(text))):
            raise InputError(
                f"--vary {argument}: write KEY=V1,V2,..., as in --vary mesh.cells=32,128,512."
            )
        values = [parse_settings([f"{key}={word}"])[key] for word in words]
        if key in axes or _has_repeats(values):
            raise InputError(
                f"--vary {argument}: repeats a {'key' if key in axes else 'value'}. Give each once."
            )
        axes[key] = values
    _refuse_too_many(axes, "--vary")
    return axes


def axes_of(values: Mapping[str, Iterable[Any]]) -> Axes:
    """The axes that a mapping of keys to lists, ranges or arrays gives."""
    example = '{"mesh.cells": [32, 128, 512]}'
    if not (isinstance(values, Mapping) and values and all(isinstance(k, str) for k in values)):
        raise InputError(f"values: must give each dotted key its values, as in {example}.")
    axes = {}
    for key, given in values.items():
        items = as_builtin(given)
        if isinstance(items, str | bytes | Mapping) or not isinstance(items, Iterable):
            raise InputError(f"{key}: needs a list of values, as in {example}.")
        axes[key] = [_as_in_toml(item) for item in itertools.islice(items, limits.MEMBERS + 1)]
        if not axes[key]:
            raise InputError(f"{key}: has no values. Give at least one.")
        if _has_repeats(axes[key]):
            raise InputError(
                f"{key}: repeats a value. Give each once, and each Python function its own name."
            )
    _refuse_too_many(axes, "values")
    return axes


def members(source: Path | Case, axes: Axes, overrides: Mapping[str, Any]) -> list[Member]:
    """A member for every combination. Raises if none is valid, as when a key is misspelt."""
    found = []
    for indices in itertools.product(*(range(len(values)) for values in axes.values())):
        settings = {key: axes[key][index] for key, index in zip(axes, indices, strict=True)}
        case: Case | InputError
        try:
            case = load_case(source, {**overrides, **settings})
        except InputError as error:
            case = error
        found.append(Member(indices, _directory_name(settings), case))
    errors = [member.case for member in found if isinstance(member.case, InputError)]
    if len(errors) == len(found):
        raise errors[0]
    return found


def is_number(value: Any) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def format_value(value: Any) -> str:
    """A value as it stands in names and tables."""
    if isinstance(value, list):
        return f"[{','.join(map(format_value, value))}]"
    if callable(value):
        return getattr(value, "__name__", type(value).__name__)
    return str(value).lower() if isinstance(value, bool) else str(value)


def _split_values(text: str) -> list[str]:
    """Split at the commas that are outside brackets and quotes."""
    parts = [""]
    depth = 0
    for token in re.findall(r"\"[^\"]*\"|'[^']*'|.", text):
        if token in ("(", "[", "{"):
            depth += 1
        elif token in (")", "]", "}"):
            depth -= 1
        if token == "," and not depth:
            parts.append("")
        else:
            parts[-1] += token
    return [part.strip() for part in parts]


def _as_in_toml(value: Any) -> Any:
    """Convert to the types of TOML, so that Python and the command line name a member alike."""
    value = as_builtin(value)
    if isinstance(value, list | tuple):
        return [_as_in_toml(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _has_repeats(values: list[Any]) -> bool:
    """Whether two values are equal numbers, such as 1 and 1.0, or would share a directory."""
    numbers = [value for value in values if is_number(value)]
    return len(set(numbers)) < len(numbers) or len(set(map(format_value, values))) < len(values)


def _refuse_too_many(axes: Axes, argument: str) -> None:
    if math.prod(map(len, axes.values())) > limits.MEMBERS:
        raise InputError(
            f"{argument}: makes more members than the limit of {limits.MEMBERS:,}. "
            "Vary fewer values."
        )


def _directory_name(settings: Mapping[str, Any]) -> str:
    """A directory name that is safe everywhere, whatever the order of the keys."""
    parts = []
    for key, value in sorted(settings.items()):
        is_grid = key == "mesh.cells" and isinstance(value, list)
        parts.append(f"{key}={'x'.join(map(str, value)) if is_grid else format_value(value)}")
    text = ",".join(parts)
    safe = re.sub(r"[^\w.,=+-]+", "_", text, flags=re.ASCII)
    if safe == text and len(text) < _LONGEST_NAME and not text.endswith("."):
        return text
    digest = hashlib.sha256(text.encode(errors="replace")).hexdigest()
    return f"{safe[:100]}-{digest[:8]}"
