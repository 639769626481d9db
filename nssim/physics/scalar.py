"""A scalar that a flow carries, and its conditions, before any mesh size or order is chosen."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from nssim.support.functions import ZERO, Function, Vector


class GivenValue(NamedTuple):
    """A Dirichlet condition: the scalar has this value on the boundary."""

    value: Function


class Exchange(NamedTuple):
    """A Robin condition: the diffusive flux into the fluid is `flux + transfer (ambient - T)`."""

    flux: Function = ZERO
    transfer: Function = ZERO
    ambient: Function = ZERO


ScalarCondition = GivenValue | Exchange


class ExactScalar(NamedTuple):
    """A scalar's exact solution, with its gradient."""

    value: Function
    gradient: Vector


class Material(NamedTuple):
    """A scalar's coefficients in one region.

    There `storage T_t + carrying u . grad T = div(diffusivity grad T) + source`. Each is divided by
    `Scalar.capacity`. The diffusivity is 0 where a law supplies the conduction.
    """

    diffusivity: float
    source: Function = ZERO
    storage: float = 1.0
    carrying: float = 1.0


@dataclass(frozen=True)
class Scalar:
    """A transported scalar: `T_t + u . grad T = diffusivity Lap T + source`.

    Attributes:
        buoyancy: the force per unit of mass and of the scalar; None for a passive one.
        conditions: by the names of the mesh's boundaries, which must not overlap.
        elsewhere: the condition on the rest of the boundary, apart from periodic sides.
        initial: in a steady flow, the first guess.
        regions: the regions with another material. The scalar enters no other solid.
        capacity: the factor on T_t in the case, by which sources and fluxes were divided.
        given_source: what the case gave, if `source` was derived.
        is_carried: False for the swirl of a Stokes flow.
    """

    diffusivity: float
    buoyancy: Vector | None = None
    source: Function = ZERO
    conditions: Mapping[str, ScalarCondition] = field(default_factory=dict)
    elsewhere: ScalarCondition = field(default_factory=Exchange)
    initial: Function | None = None
    exact: ExactScalar | None = None
    regions: Mapping[str, Material] = field(default_factory=dict)
    capacity: float = 1.0
    given_source: Function | None = None
    is_carried: bool = True

    def material_in(self, region: str) -> Material:
        return self.regions.get(region, Material(self.diffusivity, self.source))

    def data_in_cells(self) -> list[Function]:
        sources = [material.source for material in self.regions.values()]
        return [self.source, *(self.buoyancy or ()), *sources]

    def data(self) -> list[Function]:
        """The functions that enter its equation."""
        conditions = [*self.conditions.values(), self.elsewhere]
        return [*self.data_in_cells(), *(part for condition in conditions for part in condition)]
