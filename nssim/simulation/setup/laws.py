"""From a case to the laws of its flow, and to the data that an exact solution derives from them."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace

from nssim.case.expressions import Expression, graph_of
from nssim.case.graph import number
from nssim.case.schema import Case
from nssim.case.scope import Scope
from nssim.mesh.polygons import Mesh
from nssim.physics.data.manufactured import Calculus, Manufactured, exact_fields
from nssim.physics.flow import Flow
from nssim.physics.laws import Law
from nssim.physics.laws.porous import PorousDrag
from nssim.physics.laws.reaction import Reaction
from nssim.physics.laws.swirl_inertia import INERTIA_OF_SWIRL
from nssim.physics.laws.viscous import Viscosity, ViscousStress
from nssim.physics.scalar import Scalar
from nssim.physics.state import SWIRL, VELOCITY
from nssim.simulation.setup.regions import by_region
from nssim.simulation.setup.scalars import is_undriven
from nssim.support.errors import InputError

LAWS: list[Callable[[Case, Scope], Iterable[Law]]] = []
"""Functions that give the further laws that a case asks for."""


def _porous_drags(flow: Flow, case: Case, scope: Scope, mesh: Mesh) -> Iterator[Law]:
    for name, (key, table) in by_region(mesh, case.region, "region").items():
        if table.permeability is None:
            continue
        if (viscosity := flow.viscosity_in(name)) and viscosity.rounding:
            raise InputError(
                f"{key}.permeability: the drag needs a viscosity at rest, and {viscosity.key} has "
                f"none. Give {key}.viscosity, as the one that the fluid shows in the pores."
            )
        pair = table.permeability if isinstance(table.permeability, list) else [table.permeability]
        x, y = (scope.coefficient(value, f"{key}.permeability") for value in (pair * 2)[:2])
        forchheimer = scope.number(table.forchheimer or 0, f"{key}.forchheimer")
        if forchheimer < 0:
            raise InputError(f"{key}.forchheimer: is {forchheimer:g}, but cannot be negative.")
        yield PorousDrag((x, y), number(forchheimer), key=f"{key}.permeability", region=name)


def _swirl_laws(flow: Flow, resisting: list[Law]) -> list[Law]:
    """The swirl's laws: its inertia, and the stresses and drags of the rest of the velocity."""
    if not flow.has_swirl:
        return []
    constant = ViscousStress(Viscosity(number(flow.viscosity), "fluid"), key="fluid")
    laws = resisting if flow.viscosities else [constant, *resisting]
    inertia = () if flow.convection == "none" else INERTIA_OF_SWIRL
    return [*(replace(law, equation=SWIRL) for law in laws), *inertia]


def with_laws(flow: Flow, case: Case, scope: Scope, mesh: Mesh) -> Flow:
    others = tuple(name for name in flow.viscosities if name)
    stresses = [
        ViscousStress(viscosity, key=viscosity.key, region=name, outside=() if name else others)
        for name, viscosity in flow.viscosities.items()
    ]
    resisting = [*stresses, *_porous_drags(flow, case, scope, mesh)]
    further = [law for kind in LAWS for law in kind(case, scope)]
    return replace(flow, laws=(*resisting, *_swirl_laws(flow, resisting), *flow.laws, *further))


def _with_derived_sources(
    name: str, flow: Flow, given: set[str], calculus: Calculus, exact: dict
) -> Scalar:
    """The scalar with the sources that its exact solution needs.

    A source that depends on scalars is completed. Others stay, in the regions that are `given` one.
    """
    scalar = flow.scalars[name]
    materials = {}
    for region in flow.regions_of(name):
        materials[region] = scalar.material_in(region)
        if region not in given or any(
            isinstance(law, Reaction) for law in flow.laws_of(name, region)
        ):
            lack = calculus.required_source(name, flow, exact, region)
            source = Expression(lack, f"{calculus.key} (the source derived from it)")
            materials[region] = materials[region]._replace(source=source)
    rest = materials.pop("")
    return replace(scalar, source=rest.source, given_source=scalar.source, regions=materials)


def with_derived_data(
    flow: Flow, case: Case, mesh: Mesh, manufactured: Manufactured | None, duration: float | None
) -> Flow:
    """The flow with the force and the sources that the case leaves to its exact solution."""
    scalars = dict(flow.scalars)
    exact = exact_fields(flow, manufactured.solution if manufactured else None)
    for name, table in (case.scalar or {}).items():
        if name in exact and (manufactured or is_undriven(case, flow)):
            tables = by_region(mesh, table.region, f"scalar.{name}.region")
            given = {region for region, (_, one) in tables.items() if one.source is not None}
            given |= set() if table.source is None else set(flow.regions_of(name))
            calculus = Calculus(f"scalar.{name}.exact", mesh.extent, duration)
            scalars[name] = _with_derived_sources(name, flow, given, calculus, exact)
    if not (manufactured and case.fluid.force is None):
        return replace(flow, scalars=scalars)
    if flow.has_swirl:
        calculus = Calculus("exact.swirl", mesh.extent, duration)
        scalars[SWIRL] = _with_derived_sources(SWIRL, flow, set(), calculus, exact)
    forces = {region: manufactured.force(flow, region) for region in flow.regions_of(VELOCITY)}
    force = forces.pop("")
    for region, whole in forces.items():
        pairs = zip(whole, force, strict=True)
        x, y = (Expression(graph_of(a) - graph_of(b), f"exact (in {region})") for a, b in pairs)
        forces[region] = x, y
    return replace(flow, force=force, region_forces=forces, scalars=scalars)
