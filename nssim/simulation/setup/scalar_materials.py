"""From a scalar's table, and those of its regions, to its materials and its laws."""

from typing import NamedTuple

from nssim.case.expressions import Expression
from nssim.case.graph import NOUGHT, Node, has_variables
from nssim.case.schema import Case
from nssim.case.scope import Scope
from nssim.case.values import Table
from nssim.mesh.polygons import Mesh
from nssim.physics.laws import Law
from nssim.physics.laws.reaction import Conduction, Reaction
from nssim.physics.scalar import Material
from nssim.simulation.setup.regions import by_region, solids_of
from nssim.support.errors import InputError
from nssim.support.functions import ZERO


class Materials(NamedTuple):
    """The materials that carry and conduct a scalar, and the laws of those that vary.

    Attributes:
        capacity: that of the scalar's table, by which its equation is divided.
        by_region: the material of each region, with "" for the rest of the domain.
    """

    capacity: float
    by_region: dict[str, Material]
    laws: list[Law]


def _split(source: Node) -> tuple[Node, Node]:
    """The terms of a sum that depend on no scalar, and the others."""
    if not has_variables(source):
        return source, NOUGHT
    if source.operation not in ("+", "-"):
        return NOUGHT, source
    (a, b), (c, d) = map(_split, source.arguments)
    return (a + c, b + d) if source.operation == "+" else (a - c, b - d)


def _stated(word: str, tables: list[tuple[str, Table]]) -> tuple[object, str]:
    """The value of a key in the first table that has it, and its full key."""
    found = [(getattr(table, word), f"{key}.{word}") for key, table in tables]
    return next((pair for pair in found if pair[0] is not None), found[-1])


def materials_of(case: Case, scope: Scope, mesh: Mesh, name: str) -> Materials:
    assert case.scalar
    table, key = case.scalar[name], f"scalar.{name}"
    word, other = "diffusivity", "conductivity"
    if table.conductivity is not None:
        word, other = other, word
    capacity = 1.0 if table.capacity is None else scope.positive(table.capacity, f"{key}.capacity")
    is_still = not case.time and mesh.in_regions(solids_of(mesh, case)).all()
    if word == "conductivity" and table.capacity is None and not is_still:
        raise InputError(
            f"{key}.capacity: is missing. With a conductivity, add the density times the specific "
            "heat, such as 4.18e6 for water."
        )
    regions = by_region(mesh, table.region, f"{key}.region")
    kinds = {region: one for region, (_, one) in by_region(mesh, case.region, "region").items()}
    materials = Materials(capacity, {}, [])
    for region in ("", *regions):
        tables = [*([regions[region]] if region else []), (key, table)]
        for wrong in (other, "capacity") if word == "diffusivity" else (other,):
            if (stated := _stated(wrong, tables))[0] is not None:
                raise InputError(
                    f"{stated[1]}: does not go with {key}.{word}. Give the scalar and its regions "
                    "either a diffusivity, or a conductivity and a capacity."
                )
        place = {"equation": name, "region": region, "outside": () if region else tuple(regions)}
        value, at = _stated(word, tables)
        conductivity = scope.coefficient(value, at, scalars=True)
        if conductivity.depends:
            materials.laws.append(Conduction(conductivity, capacity, key=at, **place))  # type: ignore[arg-type]
        value, at = _stated("source", tables)
        load, reaction = _split(NOUGHT if value is None else scope.graph(value, at, scalars=True))
        if reaction is not NOUGHT:
            materials.laws.append(Reaction(reaction / capacity, key=at, **place))  # type: ignore[arg-type]
        value, where = _stated("capacity", tables)
        storage = 1.0 if value is None else scope.positive(value, where) / capacity
        kind = kinds.get(region)
        is_other_fluid = not (kind and (kind.type == "solid" or kind.permeability is not None))
        materials.by_region[region] = Material(
            diffusivity=0.0 if conductivity.depends else conductivity.value / capacity,
            source=ZERO if load is NOUGHT else Expression(load / capacity, at),
            storage=storage,
            carrying=storage if is_other_fluid else 1.0,
        )
    return materials
