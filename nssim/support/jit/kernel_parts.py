"""Wrappers for the functions that kernels call.

They do not import Numba, which finds their types through `_numba_type_`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import update_wrapper
from importlib import import_module
from typing import Any

Kind = Any
"""The type of a kernel's argument: `bool`, `int` or `float`; an array's dtype, dimensions and
contiguity; or a tuple's class and the kinds of its items."""

TYPINGS: dict[type, Callable[[Any], Any]] = {}
"""The function that gives the Numba type, for each class below. `compiler` fills it."""


class Subroutine:
    """A Python function that compiled code may call."""

    def __init__(self, function: Callable[..., Any], *, inline: bool = False) -> None:
        update_wrapper(self, function)
        self.function = function
        self.inline = inline

    def __call__(self, *arguments: Any) -> Any:
        return self.function(*arguments)

    @property
    def _numba_type_(self) -> Any:
        return TYPINGS[Subroutine](self)


@dataclass(frozen=True)
class Intrinsic:
    """A function that `module` defines in LLVM's instructions."""

    module: str
    name: str

    @property
    def _numba_type_(self) -> Any:
        return TYPINGS[Intrinsic](getattr(import_module(self.module), self.name))
