"""SciPy's BLAS and LAPACK, without the third of a second that `scipy.linalg` takes to import."""

import sys
from contextlib import suppress
from functools import cache
from importlib import import_module
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
from pathlib import Path
from types import ModuleType

from threadpoolctl import ThreadpoolController


@cache
def scipy_library(kind: str) -> ModuleType:
    """`scipy.linalg.cython_blas` or `cython_lapack`."""
    name = f"scipy.linalg.cython_{kind}"
    if "scipy.linalg" not in sys.modules:
        folder = Path(import_module("scipy").__path__[0], "linalg")
        spec = PathFinder.find_spec(name, [str(folder)])
        with suppress(ImportError):
            if spec and spec.loader:
                spec.loader.exec_module(module := module_from_spec(spec))
                sys.modules.pop(name, None)  # Or its package, once imported, would lack it.
                return module
    return import_module(name)


@cache
def thread_pools() -> ThreadpoolController:
    """The thread pools of NumPy's and SciPy's BLAS. A controller sees only loaded libraries."""
    scipy_library("blas")
    return ThreadpoolController()
