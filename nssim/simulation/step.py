"""What a callback sees."""

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from nssim import diagnostics
from nssim.diagnostics.base import only_in
from nssim.mesh.regions import region_numbers
from nssim.physics.state import SWIRL
from nssim.simulation.runs import Run
from nssim.support.errors import InputError
from nssim.vem.sampling import Locator

if TYPE_CHECKING:
    import xarray


class Step:
    """A step that has just been taken; in a steady run, an iteration.

    Attributes:
        index: its number, from 1.
        round: with an accuracy in time, the round that it belongs to. If a round falls short, the
            next begins the records again, and `index` and `time` go back.
        time: the time reached.
        record: the values that history.nc gets for it, by name. An iteration has only
            `iterations` and `residual`.
    """

    def __init__(self, run: Run) -> None:
        self.index: int = run.step
        self.round: int = run.round_number
        self.time: float = run.record.get("time", 0.0)
        self.record: dict[str, Any] = dict(run.record)
        self._snapshot = run.snapshot if run.plan.timing else None
        self._density = run.plan.request.density
        self._stopped = False

    def stop(self) -> None:
        """Save a checkpoint and return; `nssim.resume` continues."""
        self._stopped = True

    def sample(self, x: ArrayLike, y: ArrayLike) -> "xarray.Dataset":
        """The flow after this step of an unsteady run, as from `Result.sample`."""
        from nssim.post.flow import LONG_NAMES, PiecewiseFlow, sample
        from nssim.post.materials import StoredViscosity

        if self._snapshot is None:
            raise InputError("A steady run has no flow to sample until it ends. Use Result.sample.")
        flow = self._snapshot.flow
        space = flow.equations.space
        is_wet = flow.equations.boundary.is_wet
        pressure = (self._density or 1.0) * space.pressure_polynomials(flow.pressure)
        scalars = {"p": only_in(is_wet, pressure), "vorticity": flow.polynomials.vorticity}
        traces = {}
        for name, transport in flow.equations.scalars.items():
            polynomials = transport.space.polynomials(flow.state[name])
            scalars[name] = only_in(transport.boundary.is_present, polynomials)
            traces[name] = transport.space.traces(flow.state[name])
        long_names = LONG_NAMES | ({} if self._density else {"p": "pressure, over the density"})
        has_swirl = flow.equations.flow.has_swirl
        rheology = None
        if flow.equations.viscous:
            stored = diagnostics.Rheology(flow.equations, diagnostics.Request()).measure(
                self._snapshot
            )
            logarithm = stored["log_viscosity_coefficients"]
            swirl = scalars[SWIRL] if has_swirl else None
            velocity, frames = flow.polynomials.velocity, space.cells.frames
            rheology = StoredViscosity(logarithm, velocity, frames, space.mesh, space.axis, swirl)
        piecewise = PiecewiseFlow(
            self.time,
            flow.piecewise_velocity,
            scalars,
            traces,
            long_names,
            is_solid=None if is_wet.all() else ~is_wet,
            regions=region_numbers(space.mesh) if space.mesh.regions else None,
            rheology=rheology,
            has_swirl=has_swirl,
        )
        return sample(Locator(space.mesh, space.cells.frames), piecewise, x, y)
