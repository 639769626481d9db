"""What a callback sees."""

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from nssim.simulation.runs import Run
from nssim.support.errors import InputError
from nssim.vem.sampling import Locator, PiecewiseVelocity

if TYPE_CHECKING:
    import xarray


class Step:
    """A step that has just been taken; in a steady run, an iteration.

    Attributes:
        index: its number, from 1.
        time: the time reached.
        record: the values that history.nc gets for it, by name. An iteration has `iterations` and `residual`.
    """

    def __init__(self, run: Run) -> None:
        self.index: int = run.step
        self.time: float = run.record.get("time", 0.0)
        self.record: dict[str, Any] = dict(run.record)
        self._view, self._stopped = run.view if run.plan.clock else None, False

    def stop(self) -> None:
        """Save a checkpoint and return; `nssim.resume` continues."""
        self._stopped = True

    def sample(self, x: ArrayLike, y: ArrayLike) -> "xarray.Dataset":
        """The flow after this step of an unsteady run, as from `Result.sample`."""
        from nssim.post.flow import PiecewiseFlow, sample

        if self._view is None:
            raise InputError(
                "A steady run has no flow to sample until it ends. Use Result.sample then."
            )
        view, space = self._view, self._view.equations.space
        velocity = PiecewiseVelocity(
            space.nodal(view.velocity)[space.edge_nodes], view.polynomials.velocity
        )
        scalars = {
            "p": space.pressure_polynomials(view.pressure),
            "vorticity": view.polynomials.vorticity,
        }
        flow = PiecewiseFlow(self.time, velocity, scalars, {})
        return sample(Locator(space.mesh, space.cells.frames), flow, x, y)
