"""The keys of a viscosity, and the [region.NAME] tables of a case."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, model_validator

from nssim.case.values import Choice, Table, Value, Vector, as_value, one_or_two
from nssim.support.errors import suggest

LAW_KEYS: dict[str, dict[str, float | None]] = {
    "carreau": {
        "zero": None,
        "infinite": 0,
        "time": None,
        "index": None,
        "a": 2,
        "yield_stress": 0,
    },
    "power": {"consistency": None, "index": None, "yield_stress": 0},
}
"""For each named law of a viscosity, its keys with their defaults."""


def _viscosity(given: Any) -> Any:
    """Validate a viscosity: a value, or the table of a named law."""
    if not isinstance(given, dict):
        return as_value(given)
    law = Choice.func(given.get("law"))  # type: ignore[call-arg]
    if not isinstance(law, str) or law not in LAW_KEYS:
        raise ValueError('needs law = "carreau" or law = "power"')
    keys = LAW_KEYS[law]
    for key in given.keys() - {"law", *keys}:
        raise ValueError(f"'{key}' is no key of the {law} law. {suggest(key, keys).rstrip('.')}")
    table = {"law": law}
    for key, default in keys.items():
        if key not in given and default is None:
            raise ValueError(f"lacks '{key}', which the {law} law needs. Add it")
        try:
            table |= {key: as_value(given[key])} if key in given else {}
        except ValueError as error:
            raise ValueError(f"'{key}' {error}") from None
    return table


ViscosityValue = Annotated[Any, BeforeValidator(_viscosity)]


class RegionTable(Table):
    """A [region.NAME] table: the material of one region of the mesh."""

    type: Annotated[Literal["fluid", "solid"], Choice] | None = None
    permeability: Annotated[Any, one_or_two("[along x, along y]")] | None = None
    forchheimer: Value | None = None
    force: Vector | None = None
    viscosity: ViscosityValue | None = None
    dynamic_viscosity: ViscosityValue | None = None

    @model_validator(mode="after")
    def _check(self) -> "RegionTable":
        self._allow_one_of("viscosity", "dynamic_viscosity")
        if self.type == "solid":
            self._forbid(
                'type = "solid"', *(key for key in type(self).model_fields if key != "type")
            )
        if self.forchheimer is not None and self.permeability is None:
            raise ValueError("has 'forchheimer' but no 'permeability'. Add that")
        return self
