"""From a case to the laws of its flow, and to the data that an exact solution derives from them."""

from collections.abc import Callable, Iterable
from dataclasses import replace

from nssim.case.expressions import Expression
from nssim.case.graph import ONE
from nssim.case.schema import Case
from nssim.case.scope import Scope
from nssim.mesh.polygons import Mesh
from nssim.physics.flow import Flow
from nssim.physics.laws import Law
from nssim.physics.manufactured import Calculus, Manufactured, exact_fields
from nssim.simulation.scalars import is_undriven

LAWS: list[Callable[[Case, Scope], Iterable[Law]]] = []
"""Each gives the laws of one kind that a case asks for."""


def with_laws(flow: Flow, case: Case, scope: Scope) -> Flow:
    return replace(flow, laws=tuple(law for kind in LAWS for law in kind(case, scope)))


def with_derived_data(
    flow: Flow, case: Case, mesh: Mesh, made: Manufactured | None, duration: float | None
) -> Flow:
    """With the force and the sources that the case leaves to its exact solution."""
    scalars = dict(flow.scalars)
    exact = exact_fields(flow, made.solution if made else None)
    for name, table in (case.scalar or {}).items():
        if name in exact and table.source is None and (made or is_undriven(case, flow)):
            key = f"scalar.{name}.exact"
            lack = Calculus(key, mesh.extent, duration).lack(name, flow, exact, lambda _: ONE)
            source = Expression(lack, f"{key} (the source derived from it)")
            scalars[name] = replace(scalars[name], source=source)
    force = made.force(flow, lambda _: ONE) if made and case.fluid.force is None else flow.force
    return replace(flow, force=force, scalars=scalars)
