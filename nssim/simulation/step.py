"""The `Step` that a callback is given."""

from typing import TYPE_CHECKING, Any

from numpy.typing import ArrayLike

from nssim import diagnostics
from nssim.diagnostics.base import nan_outside
from nssim.mesh.regions import region_numbers
from nssim.physics.state import SWIRL
from nssim.simulation.runs import Run
from nssim.support.errors import InputError
from nssim.vem.sampling import Locator

if TYPE_CHECKING:
    import xarray


class Step:
    """A time step that has just been taken; in a steady run, an iteration.

    `nssim.run` and `nssim.resume` pass one to their `callback` after each step. You do not make
    one yourself. The initial state and the steps of pilot runs are not passed.

    Attributes:
        index: The number of the step, from 1. It goes on counting when a run is resumed.
        round: In an unsteady run with an accuracy or an automatic step, the number of the round,
            pilot runs included; otherwise 1. If a round misses the accuracy, the next begins the
            records again, and `index` and `time` go back.
        time: The time reached; 0 in a steady run.
        record: The values that history.nc gets for this step, by the names of its variables, such
            as `"kinetic_energy"`. In a steady run, count only on `"iterations"` and `"residual"`.
            It is a copy, so changing its entries does not change the run.

    Examples:
        Print `u` at a point after each step, and stop at t = 0.2:

        >>> import nssim
        >>> def watch(step):
        ...     print(step.time, step.sample(0.5, 0.5).u.item())
        ...     if step.time >= 0.2:
        ...         step.stop()
        >>> case = nssim.Case(
        ...     mesh={"cells": 50},
        ...     fluid={"viscosity": 0.1},
        ...     boundary={"top": {"velocity": [1, 0]}},
        ...     time={"end": 1, "step": 0.1},
        ... )
        >>> result = nssim.run(case, "outputs/watched", callback=watch)  # doctest: +SKIP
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
        """Stop the run once the callback has returned.

        The run saves a checkpoint, and `nssim.run` or `nssim.resume` returns the results so far.
        `nssim.resume` goes on from there. After the last step this has no effect.
        """
        self._stopped = True

    def sample(self, x: ArrayLike, y: ArrayLike) -> "xarray.Dataset":
        """Evaluate the flow after this step at points, at full order.

        Unlike `Result.sample`, it needs no snapshot at this time, and gives no `stream_function`.

        Args:
            x: The x coordinates, as a number or an array.
            y: The y coordinates, which must broadcast with `x`.

        Returns:
            A dataset of `u`, `v`, `p`, `vorticity` and each scalar, in the shape of the
            points. A mesh with regions adds `region`, a flow with a swirl `swirl`, and a
            viscosity that varies `viscosity`, which is kinematic, and `shear_rate`. `p` is over
            the density unless the case gives one. All are NaN outside the mesh. In a solid the
            velocity is 0, and the pressure and the scalars that do not enter it are NaN.

        Raises:
            InputError: If the run is steady, or if `x` and `y` are not numbers or arrays that
                broadcast together.
        """
        from nssim.post.flow import LONG_NAMES, PiecewiseFlow, sample
        from nssim.post.materials import StoredViscosity

        if self._snapshot is None:
            raise InputError("A steady run has no flow to sample until it ends. Use Result.sample.")
        flow = self._snapshot.flow
        space = flow.equations.space
        is_wet = flow.equations.boundary.is_wet
        pressure = (self._density or 1.0) * space.pressure_polynomials(flow.pressure)
        scalars = {"p": nan_outside(is_wet, pressure), "vorticity": flow.polynomials.vorticity}
        traces = {}
        for name, transport in flow.equations.scalars.items():
            polynomials = transport.space.polynomials(flow.state[name])
            scalars[name] = nan_outside(transport.boundary.is_present, polynomials)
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
