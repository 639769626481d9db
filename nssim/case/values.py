"""The kinds of value that a case's keys take, and what all its tables share."""

import numbers
import os
import unicodedata
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict

from nssim.support.errors import InputError


def plain(value: Any) -> Any:
    """NumPy's arrays and numbers as Python's."""
    return value.tolist() if hasattr(value, "tolist") else value


def as_value(value: Any) -> Any:
    value = plain(value)
    if isinstance(value, bool) or not (isinstance(value, numbers.Real | str) or callable(value)):
        raise ValueError("must be a number, or an expression in quotes")
    return value


def _values(value: Any, count: int, shape: str) -> list[Any]:
    value = plain(value)
    if not isinstance(value, list | tuple):
        raise ValueError(f"must be a list: {shape}")
    if len(value) != count:
        hint = ". Write numbers with a decimal point, not a comma" if len(value) > count else ""
        raise ValueError(f"has {len(value)} values, but must be {shape}{hint}")
    return [as_value(item) for item in value]


def list_of(count: int, shape: str) -> BeforeValidator:
    """Requires `count` numbers or expressions. `shape` shows them in messages, as "[x, y]"."""
    return BeforeValidator(lambda value: _values(value, count, shape))


def _vector(value: Any) -> Any:
    return value if callable(value) else _values(value, 2, "[x component, y component]")


def one_or_two(shape: str) -> BeforeValidator:
    """One number or expression, or a pair that `shape` shows in messages."""

    def checked(value: Any) -> Any:
        many = isinstance(plain(value), list | tuple)
        return _values(value, 2, shape) if many else as_value(value)

    return BeforeValidator(checked)


def _name(value: Any) -> Any:
    return (
        unicodedata.normalize("NFC", str(value)).strip() if isinstance(value, str | int) else value
    )


def _choice(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return unicodedata.normalize("NFKC", value).strip().lower().replace("_", "-").replace(" ", "-")


def listed(value: Any) -> Any:
    """A single item as a list of one."""
    value = plain(value)
    return [value] if isinstance(value, str | int | dict) else value


Value = Annotated[Any, BeforeValidator(as_value)]
Vector = Annotated[Any, BeforeValidator(_vector)]
Points = Annotated[list[Annotated[Any, list_of(2, "[x, y]")]], BeforeValidator(plain)]
Name = Annotated[str, BeforeValidator(_name)]
Path = Annotated[
    str, BeforeValidator(lambda path: os.fspath(path) if isinstance(path, os.PathLike) else path)
]
Choice = BeforeValidator(_choice)


class Table(BaseModel):
    """A table of a case. It refuses unknown keys, and cannot be changed."""

    model_config = ConfigDict(extra="forbid", frozen=True, populate_by_name=True, defer_build=True)

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise _unchangeable(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise _unchangeable(name)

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


def _unchangeable(name: str) -> InputError:
    return InputError(
        f"{name}: a Case cannot be changed once it is made. Make another, or give the change "
        'when you run it, as in nssim.run(case, overrides={"fluid.viscosity": 0.1}).'
    )
