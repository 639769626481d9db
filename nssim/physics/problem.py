"""One system of equations to solve: a steady flow, a time step or a projection."""

from typing import NamedTuple

from nssim.physics.state import State
from nssim.support.arrays import Floats
from nssim.vem.forms import Form


class Problem(NamedTuple):
    """One system of equations: find u and p with `form(u) - (history, v)_h - B^T p = load`.

    Also `B u = 0`. The boundary values are those of the first guess.

    Attributes:
        load, history: by field. A time step has du/dt = form.mass u - history; a field without a
            time derivative has no history.
        nonlinear: whether anything is carried by the flow, or follows a `Law` that is not linear.
        usual_mass: the `form.mass` of the steps to come, where this step's differs; else 0.
        past: `(history, v)_h` of the velocity, where that is known already.
        true_mass: the mass in the scalars' matrices, where the velocity's has been raised.
        thickening: the factor by which continuation has raised the viscosity and every
            diffusivity. `form.viscosity` includes it already.
        is_projection: only the mass and the pressure act.
        is_start: this is the Stokes flow that a solve starts from; see `Point`.
        passive_mass: the passive scalars' mass, where they follow another time formula; else 0.
    """

    time: float
    form: Form
    load: State
    history: State
    nonlinear: bool
    usual_mass: float = 0.0
    past: Floats | None = None
    true_mass: float | None = None
    thickening: float = 1.0
    is_projection: bool = False
    is_start: bool = False
    passive_mass: float = 0.0

    @property
    def scalar_mass(self) -> float:
        return self.form.mass if self.true_mass is None else self.true_mass

    def of_passive_scalars(self) -> "Problem":
        """The problem with `passive_mass` in place of the flow's mass."""
        usual = self.usual_mass * self.passive_mass / self.form.mass
        form = self.form._replace(mass=self.passive_mass)
        return self._replace(form=form, usual_mass=usual, passive_mass=0.0)

    def with_flow_mass(self, passive: State) -> "Problem":
        """Rewrites the passive scalars' step with the flow's mass, so `passive` still solves it."""
        gained = self.form.mass - self.passive_mass
        history = {name: self.history[name] + gained * field for name, field in passive.items()}
        return self._replace(history=self.history | history, passive_mass=0.0)

    def with_velocity_mass(self, mass: float) -> "Problem":
        """The problem with this mass for the velocity alone. A scalar may diffuse far slower."""
        return self._replace(form=self.form._replace(mass=mass), true_mass=self.form.mass)

    def without_transport(self) -> "Problem":
        """The Stokes problem with the same data."""
        return self._replace(
            form=self.form._replace(convection="none"), nonlinear=False, is_start=True
        )

    def at_viscosity(self, viscosity: float) -> "Problem":
        thickening = self.thickening * viscosity / self.form.viscosity
        return self._replace(form=self.form._replace(viscosity=viscosity), thickening=thickening)

    def in_pseudo_time(self, step: float, start: State) -> "Problem":
        """One backward Euler step from `start` towards the solution."""
        history = {name: self.history.get(name, 0.0) + start[name] / step for name in self.load}
        form = self.form._replace(mass=self.form.mass + 1 / step)
        return self._replace(form=form, history=history, past=None)
