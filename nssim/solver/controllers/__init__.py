"""Controllers choose the time steps, and say when a run is finished."""

from typing import Any, Protocol

from nssim.solver.snapshot import Snapshot
from nssim.solver.stepping.stepper import Levels, Stepper


class Controller(Protocol):
    """Chooses the time steps of a run. It is immutable: each step gives a new controller.

    Attributes:
        index: the number of steps taken.
        time: the time reached.
        label: that time as it is recorded.
        step: the length of the next step, as far as it is known.
        total: the index of the last step, if that is known.
    """

    @property
    def index(self) -> int: ...
    @property
    def time(self) -> float: ...
    @property
    def label(self) -> float: ...
    @property
    def step(self) -> float: ...
    @property
    def end(self) -> float: ...
    @property
    def total(self) -> int | None: ...
    @property
    def finished(self) -> bool: ...

    def advance(self, stepper: Stepper, levels: Levels) -> tuple["Controller", Snapshot]:
        """Take one step."""

    def state(self) -> dict[str, Any]:
        """The controller's fields by name, and its `kind`."""
