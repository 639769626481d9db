"""A flow problem, before any mesh size or order is chosen."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

from nssim.case.expressions import Expression
from nssim.case.graph import NOUGHT
from nssim.mesh.axis import PLANE, Axis
from nssim.mesh.polygons import Mesh
from nssim.physics.conditions import Condition, Velocity
from nssim.physics.laws import Law, Point
from nssim.physics.laws.base import symbols
from nssim.physics.laws.standard import Advection, Diffusion, Weight
from nssim.physics.laws.traced import TracedLaw
from nssim.physics.laws.viscous import Viscosity
from nssim.physics.scalar import Scalar
from nssim.physics.state import SWIRL, VELOCITY
from nssim.support.arrays import Bools
from nssim.support.functions import REST, Function, Vector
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
"""The factor of the convective damping. From 0.2 to 0.3 the errors of smooth flows are least at
every order. More is more robust."""

_DAMPING_OF_VERSION_2 = {2: 0.3, 3: 0.25, 4: 0.2, 5: 0.04}
"""By order. It only supplies what exceeds the viscosity, so thin layers can stall."""

_HIDDEN_MASS = 0.02
"""The weight of the mass form's stabilisation: about the true mass of u - Pi^0 u. The paper's 1
holds those modes back, which doubles a travelling vortex's error and hides it from the estimate."""


@dataclass(frozen=True)
class Flow:
    """A fluid, what drives it, and what it carries.

    Attributes:
        conditions: by the names of the mesh's boundaries, which must not overlap.
        elsewhere: the condition on the rest of the boundary.
        damping: the factor of the convective damping; None for the default.
        scalars: the scalars that the flow carries, by name.
        laws: the terms in cells beyond inertia, constant diffusion and buoyancy.
        viscosities: by region, with "" for the rest; none if all has the one `viscosity`, which is
            otherwise only a nominal value.
        solids: the regions without fluid. The mesh is `cut_along_regions` along them.
        couples_reactions: solve every scalar that has a law together with the flow.
        region_forces: by region, a force that is added to `force` there.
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
    viscosities: Mapping[str, Viscosity] = field(default_factory=dict)
    solids: tuple[str, ...] = ()
    couples_reactions: bool = False
    region_forces: Mapping[str, Vector] = field(default_factory=dict)
    axis: Axis = PLANE

    @property
    def has_swirl(self) -> bool:
        return bool(self.axis) and SWIRL in self.scalars

    @property
    def velocities(self) -> tuple[str, ...]:
        """The fields that make up the velocity in space."""
        return (VELOCITY, SWIRL) if self.has_swirl else (VELOCITY,)

    def viscosity_in(self, region: str) -> Viscosity | None:
        return self.viscosities.get(region) or self.viscosities.get("")

    def cells_of(self, name: str, mesh: Mesh) -> Bools:
        """(cells,) whether a field is solved for in each."""
        entered = self.scalars[name].regions if name in self.scalars else {}
        return ~mesh.in_regions(self.solids) | mesh.in_regions(entered)

    def regions_of(self, name: str) -> list[str]:
        """The regions in which a field's equation differs, after "" for the rest of the mesh."""
        with_data = self.region_forces if name == VELOCITY else self.scalars[name].regions
        with_laws = [law.region for law in self.laws if law.equation == name]
        return list(dict.fromkeys(["", *with_data, *with_laws]))

    def laws_of(self, name: str, region: str = "") -> list[Law]:
        """A field's whole equation as laws, apart from its time derivative, load and pressure."""
        laws = [law for law in self.laws if law.equation == name and law.acts_in(region)]
        if name != VELOCITY:
            material = self.scalars[name].material_in(region)
            is_carried = self.scalars[name].is_carried and region not in self.solids
            carrying = material.carrying if is_carried else 0.0
            diffusion = Diffusion(material.diffusivity, equation=name)
            return [Advection(carrying, equation=name), diffusion, *laws]
        laws += [
            Weight(n, scalar.buoyancy) for n, scalar in self.scalars.items() if scalar.buoyancy
        ]
        laws += [] if self.viscosities else [Diffusion(self.viscosity)]
        return laws if self.convection == "none" else [Advection(), *laws]

    def point(
        self, law: Law, fields: Callable[[str, int], Any] = symbols, *, is_start: bool = False
    ) -> Point:
        """The `Point` to call a law with, which has the viscosity of the law's region."""
        viscosity = self.viscosity_in(law.region) or (lambda _: self.viscosity)
        return Point(viscosity, fields, self.axis, has_swirl=self.has_swirl, is_start=is_start)

    def traced(self, law: Law, *, is_start: bool = False) -> TracedLaw:
        """A law as expression graphs. They are cached."""
        if (id(law), is_start) not in self._traces:
            at = self.point(law, is_start=is_start)
            self._traces[id(law), is_start] = law, TracedLaw(law.equation, law(at), at)
        return self._traces[id(law), is_start][1]

    @cached_property
    def _traces(self) -> dict[tuple[int, bool], tuple[Law, TracedLaw]]:
        return {}

    def coefficients(self, law: Law) -> list[Expression]:
        """The functions of place and time in a law."""
        return [Expression(part, law.key) for part in self.traced(law).data]

    def data_of_flow(self) -> list[Function]:
        """The forces, and the coefficients of all laws."""
        forces = [part for force in (self.force, *self.region_forces.values()) for part in force]
        return [*forces, *(part for law in self.laws for part in self.coefficients(law))]

    @property
    def is_singular(self) -> bool:
        """Whether a viscosity is singular at rest, and so is regularised."""
        return any(viscosity.rounding for viscosity in self.viscosities.values())

    @property
    def has_yield_stress(self) -> bool:
        return any(viscosity.yield_rate for viscosity in self.viscosities.values())

    @property
    def has_regions(self) -> bool:
        return bool(self.solids) or any(self.regions_of(n)[1:] for n in (VELOCITY, *self.scalars))

    @property
    def has_drag(self) -> bool:
        """Whether a law resists even a rigid motion."""
        laws = [law for law in self.laws if law.equation == VELOCITY]
        return any(self.traced(law).weights[1] is not NOUGHT for law in laws)

    @property
    def is_buoyant(self) -> bool:
        return any(scalar.buoyancy for scalar in self.scalars.values())

    @property
    def follows_rough_data(self) -> bool:
        """Whether quadrature adapts to data that jump or are narrow."""
        return self.discretisation > 2

    def form(self, order: int, mass: float = 0.0) -> Form:
        """The coefficients of the momentum form, with the stabilisation of this discretisation."""
        form = Form(self.viscosity, mass, self.convection)
        if self.discretisation == 1 or self.damping == 0:
            return form
        form = form._replace(hidden_mass=_HIDDEN_MASS)
        if self.damping is not None:
            return form._replace(damping=self.damping)
        if self.discretisation == 2:
            return form._replace(damping=_DAMPING_OF_VERSION_2[min(order, 5)], damping_offset=1.0)
        return form._replace(damping=_DAMPING, damping_onset=1.0)

    def mass_form(self, order: int, mass: float = 1.0) -> Form:
        return Form(0.0, mass, hidden_mass=self.form(order).hidden_mass)
