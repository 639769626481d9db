"""The types of the values in a case, and the base class of its tables."""

import numbers
import os
import unicodedata
from typing import Annotated, Any

from pydantic import BaseModel, BeforeValidator, ConfigDict

from nssim.support.errors import InputError


def as_builtin(value: Any) -> Any:
    """Convert NumPy's arrays and numbers to Python's lists and numbers."""
    return value.tolist() if hasattr(value, "tolist") else value


def as_value(value: Any) -> Any:
    """Check that a value is a number, an expression or a Python function."""
    value = as_builtin(value)
    if isinstance(value, bool) or not (isinstance(value, numbers.Real | str) or callable(value)):
        raise ValueError("must be a number, or an expression in quotes")
    return value


def _value_list(value: Any, count: int, shape: str) -> list[Any]:
    value = as_builtin(value)
    if not isinstance(value, list | tuple):
        raise ValueError(f"must be a list: {shape}")
    if len(value) != count:
        hint = ". Write numbers with a decimal point, not a comma" if len(value) > count else ""
        raise ValueError(f"has {len(value)} values, but must be {shape}{hint}")
    return [as_value(item) for item in value]


def list_of(count: int, shape: str) -> BeforeValidator:
    """A validator of `count` numbers or expressions. Messages show them as `shape`: "[x, y]"."""
    return BeforeValidator(lambda value: _value_list(value, count, shape))


def _vector(value: Any) -> Any:
    return value if callable(value) else _value_list(value, 2, "[x component, y component]")


def one_or_two(shape: str) -> BeforeValidator:
    """A validator of one number or expression, or of a pair that messages show as `shape`."""

    def checked(value: Any) -> Any:
        many = isinstance(as_builtin(value), list | tuple)
        return _value_list(value, 2, shape) if many else as_value(value)

    return BeforeValidator(checked)


def _name(value: Any) -> Any:
    return (
        unicodedata.normalize("NFC", str(value)).strip() if isinstance(value, str | int) else value
    )


def _choice(value: Any) -> Any:
    if not isinstance(value, str):
        return value
    return unicodedata.normalize("NFKC", value).strip().lower().replace("_", "-").replace(" ", "-")


def as_list(value: Any) -> Any:
    """Wrap a single item in a list."""
    value = as_builtin(value)
    return [value] if isinstance(value, str | int | dict) else value


Value = Annotated[Any, BeforeValidator(as_value)]
Vector = Annotated[Any, BeforeValidator(_vector)]
Points = Annotated[list[Annotated[Any, list_of(2, "[x, y]")]], BeforeValidator(as_builtin)]
Name = Annotated[str, BeforeValidator(_name)]
Path = Annotated[
    str, BeforeValidator(lambda path: os.fspath(path) if isinstance(path, os.PathLike) else path)
]
Choice = BeforeValidator(_choice)


class Table(BaseModel):
    """The base class of the TOML tables of a case. It refuses unknown keys, and is immutable."""

    model_config = ConfigDict(extra="forbid", frozen=True, populate_by_name=True, defer_build=True)

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            raise _frozen_error(name)
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        raise _frozen_error(name)

    def _allow_one_of(self, *keys: str, required: bool = False) -> None:
        """Raise if more than one of the keys is given, or none when one is `required`."""
        given = [key.rstrip("_") for key in keys if getattr(self, key) is not None]
        if len(given) > 1:
            raise ValueError(f"has both '{given[0]}' and '{given[1]}'. Keep one of them")
        if required and not given:
            raise ValueError("needs " + " or ".join(f"'{key}'" for key in keys))

    def _forbid(self, reason: str, *keys: str) -> None:
        """Raise if any of the keys is given. `reason` names what they do not go with."""
        for key in keys:
            if getattr(self, key) not in (None, []):
                raise ValueError(f"'{key}' does not go with {reason}. Remove one of them")


def _frozen_error(name: str) -> InputError:
    return InputError(
        f"{name}: a Case cannot be changed once it is made. Make another, or give the change "
        'when you run it, as in nssim.run(case, overrides={"fluid.viscosity": 0.1}).'
    )
