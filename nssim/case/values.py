"""The kinds of value that a case's keys take, and what all its tables share."""

import numbers
import os
import unicodedata
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict


def plain(value: Any) -> Any:
    """NumPy's arrays and numbers as Python's."""
    return value.tolist() if hasattr(value, "tolist") else value


def _value(value: Any) -> Any:
    value = plain(value)
    if isinstance(value, bool) or not (isinstance(value, numbers.Real | str) or callable(value)):
        raise ValueError("must be a number, or an expression in quotes")
    return value


def list_of(count: int, shape: str) -> BeforeValidator:
    def check(value: Any) -> Any:
        value = plain(value)
        if not isinstance(value, list | tuple):
            raise ValueError(f"must be a list: {shape}")
        if len(value) != count:
            hint = ". Write numbers with a decimal point, not a comma" if len(value) > count else ""
            raise ValueError(f"has {len(value)} values, but must be {shape}{hint}")
        return [_value(item) for item in value]

    return BeforeValidator(check)


def _vector(value: Any) -> Any:
    return value if callable(value) else list_of(2, "[x component, y component]").func(value)  # type: ignore[call-arg]


def one_or_pair(value: Any) -> Any:
    many = isinstance(plain(value), list | tuple)
    return list_of(2, "[nx, ny]").func(value) if many else _value(value)  # type: ignore[call-arg]


def _name(value: Any) -> Any:
    return (
        unicodedata.normalize("NFC", str(value)).strip() if isinstance(value, str | int) else value
    )


def _choice(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return unicodedata.normalize("NFKC", value).strip().lower().replace("_", "-").replace(" ", "-")


def listed(value: Any) -> Any:
    value = plain(value)
    return [value] if isinstance(value, str | int | dict) else value


Value = Annotated[Any, BeforeValidator(_value)]
Vector = Annotated[Any, BeforeValidator(_vector)]
Points = Annotated[list[Annotated[Any, list_of(2, "[x, y]")]], BeforeValidator(plain)]
Name = Annotated[str, BeforeValidator(_name)]
Path = Annotated[
    str, BeforeValidator(lambda path: os.fspath(path) if isinstance(path, os.PathLike) else path)
]
Choice = BeforeValidator(_choice)


class Table(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, populate_by_name=True, defer_build=True)

    def _one_of(self, *keys: str, required: bool = False) -> None:
        given = [key.rstrip("_") for key in keys if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"has both '{given[0]}' and '{given[1]}'. Keep one of them")
        if required and not given:
            raise ValueError("needs " + " or ".join(f"'{key}'" for key in keys))

    def _without(self, reason: str, *keys: str) -> None:
        for key in keys:
            if getattr(self, key) not in (None, []):
                raise ValueError(f"'{key}' does not go with {reason}. Remove one of them")
