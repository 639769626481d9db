"""2-D incompressible flow on polygonal meshes.

The names in `__all__` are the public interface. They are imported on first use, so that the
command line starts without the numerical libraries.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from nssim._version import __version__
from nssim.support.errors import InputError, NssimError, SolverError, StorageError

if TYPE_CHECKING:
    from nssim.api import onset, open, resume, run, stability
    from nssim.case.schema import Case
    from nssim.post.periodic import oscillation
    from nssim.post.result import Result
    from nssim.simulation.step import Step
    from nssim.study.sweep import sweep

__all__ = [
    "Case",
    "InputError",
    "NssimError",
    "Result",
    "SolverError",
    "Step",
    "StorageError",
    "__version__",
    "onset",
    "open",
    "oscillation",
    "resume",
    "run",
    "stability",
    "sweep",
]

_MODULES = {
    "Case": "case.schema",
    "Result": "post.result",
    "Step": "simulation.step",
    "oscillation": "post.periodic",
    "onset": "api",
    "open": "api",
    "resume": "api",
    "run": "api",
    "stability": "api",
    "sweep": "study.sweep",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module 'nssim' has no attribute '{name}'")
    return getattr(import_module(f"nssim.{_MODULES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
