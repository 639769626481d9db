"""A flow problem, before any mesh size or order is chosen."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from nssim.physics.conditions import Condition, Velocity
from nssim.physics.laws import Law, Point
from nssim.physics.laws.standard import Advection, Diffusion, Weight
from nssim.physics.laws.traced import TracedLaw
from nssim.physics.scalar import Scalar
from nssim.physics.state import VELOCITY
from nssim.support.functions import REST, Vector
from nssim.vem.forms import Convection, Form

DISCRETISATION = 3
"""The version of the discrete equations that a new run gets. A run keeps the one it began with.

Version 1 has no damping and the paper's mass, damps all backflow, lets slip mean d(u.t)/dn = 0, and
integrates the flux of rough boundary data with 16 points an edge. It stabilises slender cells like
any other.

Version 2 has less damping.

Up to version 2 a scalar's value holds on an outflow even where fluid leaves, and the surroundings
of a buoyant flow are uniform, at the scalars' levels. Sources, forces, fluxes and initial fields
are sampled at fixed points, however rough. Backflow is damped in a parallel flow too.
"""

_DAMPING = 0.3
"""From 0.2 to 0.3 the errors of smooth flows are least at every order. More is more robust."""

_DAMPING_OF_VERSION_2 = {2: 0.3, 3: 0.25, 4: 0.2, 5: 0.04}
"""By order. It only made up what the viscosity lacked, which let thin layers stall."""

_HIDDEN_MASS = 0.02
"""About the true mass of what polynomials cannot see. The paper's 1 holds those modes back, which
doubles the error of a travelling vortex and hides it from the estimate."""


@dataclass(frozen=True)
class Flow:
    """A fluid, what drives it, and what it carries.

    Attributes:
        conditions: by the names of the mesh's boundaries, which must not overlap.
        elsewhere: the condition on the rest of the boundary.
        damping: the factor of the convective damping; None for the default.
        scalars: those that the flow carries, by name.
        laws: the terms in cells that no kernel fuses.
    """

    viscosity: float
    convection: Convection = "convective"
    force: Vector = REST
    conditions: Mapping[str, Condition] = field(default_factory=dict)
    elsewhere: Condition = field(default_factory=Velocity)
    damping: float | None = None
    discretisation: int = DISCRETISATION
    scalars: Mapping[str, Scalar] = field(default_factory=dict)
    laws: tuple[Law, ...] = ()

    def viscosity_at(self, at: Point) -> Any:
        return self.viscosity

    def laws_of(self, name: str) -> list[Law]:
        """The whole equation of a field in the cells, but for its rate, load and pressure."""
        laws: list[Law] = [law for law in self.laws if law.equation == name]
        if name != VELOCITY:
            diffusion = Diffusion(self.scalars[name].diffusivity, equation=name)
            return [Advection(equation=name), diffusion, *laws]
        laws += [Weight(n, one.buoyancy) for n, one in self.scalars.items() if one.buoyancy]
        return [Advection()] * (self.convection != "none") + [Diffusion(self.viscosity), *laws]

    def traced(self, law: Law, *, is_start: bool = False) -> TracedLaw:
        if (id(law), is_start) not in self._traces:
            at = Point(self.viscosity_at, is_start=is_start)
            self._traces[id(law), is_start] = TracedLaw(law.equation, law(at), at)
        return self._traces[id(law), is_start]

    @cached_property
    def _traces(self) -> dict[tuple[int, bool], TracedLaw]:
        return {}

    @property
    def is_buoyant(self) -> bool:
        return any(scalar.buoyancy for scalar in self.scalars.values())

    @property
    def follows_rough_data(self) -> bool:
        """Whether quadrature adapts to data that jump or are narrow."""
        return self.discretisation > 2

    def form(self, order: int, mass: float = 0.0) -> Form:
        form = Form(self.viscosity, mass, self.convection)
        if self.discretisation == 1 or self.damping == 0:
            return form
        form = form._replace(hidden_mass=_HIDDEN_MASS)
        if self.damping is not None:
            return form._replace(damping=self.damping)
        if self.discretisation == 2:
            return form._replace(damping=_DAMPING_OF_VERSION_2[min(order, 5)], relief=1.0)
        return form._replace(damping=_DAMPING, onset=1.0)

    def mass_form(self, order: int, mass: float = 1.0) -> Form:
        return Form(0.0, mass, hidden_mass=self.form(order).hidden_mass)
