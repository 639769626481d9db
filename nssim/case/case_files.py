"""Reads a `Case` from a case file and `--set` arguments, and writes it back as TOML."""

import os
import re
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import tomli_w

from nssim.case import mesh_schema
from nssim.case.input_files import locate_files
from nssim.case.schema import Case
from nssim.support import limits
from nssim.support.errors import InputError, naming_file_in_errors, suggest
from nssim.support.messages import warn
from nssim.support.text.text_files import decode, is_legacy

PYTHON_FUNCTION = "<Python function>"
"""Stands in stored TOML where the case had a callable."""

_EXCLUSIVE_KEYS: dict[str, Sequence[Sequence[str]]] = {
    "mesh": mesh_schema.EXCLUSIVE_KEYS,
    "fluid": [("viscosity", "reynolds", "dynamic_viscosity")],
    "region.*": [("viscosity", "dynamic_viscosity")],
    "initial": [("velocity", "from")],
}
"""For each table, the groups of keys that exclude each other."""
_QUOTED_PATH = re.compile(r'(\b(?:file|from|circles)\s*=\s*")([^"\n]*)(")')
_SEPARATORS = re.compile(r"\\\\|\\(?!u[0-9a-fA-F]{4}|U[0-9a-fA-F]{8})")


def parse_toml(text: str) -> dict[str, Any]:
    # In a path between double quotes, a backslash is a Windows separator, not an escape.
    text = _QUOTED_PATH.sub(
        lambda match: match[1] + _SEPARATORS.sub("/", match[2]) + match[3], text
    )
    try:
        return tomllib.loads(text.rstrip("\x1a\x00"))
    except (RecursionError, ValueError) as error:
        if "\xa0" in text:  # Text copied from a web page has no-break spaces.
            return parse_toml(text.replace("\xa0", " "))
        found = re.search(r"at line (\d+)", str(error))
        lines = text.rstrip().split("\n")
        row = min(int(found[1]), len(lines)) if found else len(lines)
        raise InputError(_explain_syntax(lines[:row], str(error).partition(" (at ")[0])) from None


def _explain_syntax(lines: list[str], reason: str) -> str:
    """The message for a TOML syntax error in the last of `lines`."""
    line = lines[-1].strip()
    tables = [
        found[1]
        for earlier in lines[:-1]
        if (found := re.match(r"\s*\[+([^\],]+)\]+\s*(#|$)", earlier))
    ]
    key, equals, value = (part.strip() for part in line.partition("="))
    place = f"line {len(lines)}" + (f", {'.'.join([*tables[-1:], key])}" if equals else "")
    if re.match(r"[-+]?\d+,\d", value):
        remedy = "Write numbers with a point, as in 0.01."
        return f"{place}: {value.split()[0]} has a decimal comma. {remedy}"
    if re.search("[\u201c\u201d\u2018\u2019\u201e]", line):
        remedy = 'Use straight quotes (") in place of the curly ones.'
    elif re.search(r"(?<![\w.])\.\d|\d\.(?!\d)", value):
        remedy = "Write a digit on both sides of a decimal point, as in 0.5."
    elif "twice" in reason or "overwrite" in reason:
        remedy = "Give each table and key once."
    else:
        remedy = (
            "Put text, expressions and names that have spaces or accents in quotes, "
            'as in step = "h^2".'
        )
    return f"{place}: {line[:80]!r} is not valid TOML ({reason[:100]}). {remedy}"


def read_tables(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(limits.CASE_BYTES + 1)
    except OSError as error:
        raise InputError(
            f"cannot be read: {error.strerror}. `nssim new` lists cases to start from."
        ) from None
    if len(data) > limits.CASE_BYTES:
        raise InputError(f"is larger than {limits.CASE_BYTES >> 20} MiB, so it is not a case file.")
    tables = parse_toml(decode(data))
    if is_legacy(data) and not str(tables).isascii():
        warn(
            f"{path} is not UTF-8, and was read as Windows-1252. "
            "If its names look wrong, save it as UTF-8."
        )
    return tables


def parse_value(text: str) -> Any:
    """The TOML value that `text` spells, or else the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (RecursionError, ValueError):
        return text.strip()


def parse_settings(settings: Iterable[str]) -> dict[str, Any]:
    """The overrides that `--set KEY=VALUE` arguments give, by dotted key."""
    overrides = {}
    for setting in settings:
        key, equals, value = (part.strip() for part in setting.partition("="))
        if not (key and equals and value):
            raise InputError(f"--set {setting}: write KEY=VALUE, as in --set fluid.viscosity=0.1.")
        overrides[key] = (
            value
            if key.endswith((".file", ".from")) and value[0] not in "\"'"
            else parse_value(value)
        )
    return overrides


def _split_key(key: str) -> list[str]:
    return [part.strip("\"'") for part in re.findall(r"\"[^\"]*\"|'[^']*'|[^.\[\]]+", key)] or [key]


def _deep_copy(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _deep_copy(item) for key, item in value.items()}
    return [_deep_copy(item) for item in value] if isinstance(value, list) else value


def with_overrides(tables: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """A copy of `tables` with dotted keys set. A key drops those it excludes; None removes it.

    Holes and regions are addressed by name or by number from 1: `mesh.hole.cylinder.size`,
    `mesh.hole[1].size`.
    """
    result: dict[str, Any] = _deep_copy(tables)
    for key, value in overrides.items():
        *path, last = _split_key(key)
        table: Any = result
        for part in path:
            if isinstance(table, list):
                items = [(i, item) for i, item in enumerate(table, 1) if isinstance(item, dict)]
                table = next(
                    (item for i, item in items if part in (str(i), item.get("name"))), None
                )
            elif isinstance(table, dict):
                table = table.setdefault(part, {})
        if not isinstance(table, dict):
            raise InputError(
                f"{key}: cannot be set, because the case has no table '{'.'.join(path)}'."
            )
        if (
            path == ["parameters"]
            and last not in table
            and not _mentions([tables, overrides], last)
        ):
            raise InputError(f"{key}: the case has no such parameter. {suggest(last, table)}")
        table[last] = _deep_copy(value)
        if value is None:
            del table[last]
            continue
        for other in _excluded_by(path, last):
            if ".".join([*path, other]) not in overrides:
                table.pop(other, None)
    return result


def _excluded_by(path: list[str], key: str) -> list[str]:
    """The keys of the table at `path` that cannot stand beside `key`."""
    kind = f"{path[0]}.*" if len(path) == 2 else ".".join(path)
    groups = _EXCLUSIVE_KEYS.get(kind, [])
    excluded = [other for group in groups if key in group for other in group if other != key]
    if path == ["mesh"] and key not in mesh_schema.SHARED_KEYS:
        from_file = key in mesh_schema.FILE_KEYS
        keys = [
            name
            for name in mesh_schema.MeshTable.model_fields
            if name not in mesh_schema.SHARED_KEYS
        ]
        if key == "file" or not from_file:
            excluded += [other for other in keys if (other in mesh_schema.FILE_KEYS) != from_file]
    return excluded


def _mentions(value: Any, name: str) -> bool:
    """Whether any string in nested tables has `name` as a word."""
    if isinstance(value, Mapping | list):
        return any(
            _mentions(item, name)
            for item in (value.values() if isinstance(value, Mapping) else value)
        )
    return isinstance(value, str) and name in re.findall(r"\w+", value)


def tables_of(case: Case, *, defaults: bool = True) -> dict[str, Any]:
    """The case as nested dicts, with or without the keys that only have their `defaults`."""
    tables = case.model_dump(by_alias=True, exclude_none=True, exclude_unset=not defaults)
    return {key: value for key, value in tables.items() if value != {}}


def load_case(
    source: str | os.PathLike[str] | Case, overrides: Mapping[str, Any] | None = None
) -> Case:
    """Read and validate a case, with the overrides applied and all paths made absolute."""
    if isinstance(source, Case):
        path, tables, folder = None, tables_of(source, defaults=False), Path()
    else:
        path = Path(source)
        with naming_file_in_errors(path):
            tables, folder = read_tables(path), path.parent
    with naming_file_in_errors(path):
        tables = with_overrides(tables, overrides or {})
        locate_files(tables, folder)
        # Rebuild it in the form that is stored, so that a resumed run sees the very same case.
        return Case(**tables_of(Case(**tables)))


def to_toml(case: Case) -> str:
    def storable(value: Any) -> Any:
        if isinstance(value, dict):
            return {key: storable(item) for key, item in value.items()}
        if isinstance(value, list):
            return [storable(item) for item in value]
        return PYTHON_FUNCTION if callable(value) else value

    return tomli_w.dumps(storable(tables_of(case)))
