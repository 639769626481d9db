"""The [scalar.NAME] tables of a case."""

from typing import Annotated, Any

from pydantic import BeforeValidator, model_validator

from nssim.case.values import Name, Table, Value, Vector


class ScalarConditionTable(Table):
    """A scalar's condition on one boundary: a value, or a flux and a transfer to the ambient."""

    value: Value | None = None
    flux: Value | None = None
    transfer: Value | None = None
    ambient: Value | None = None

    @model_validator(mode="after")
    def _check(self) -> "ScalarConditionTable":
        if self.value is not None:
            self._forbid("a value", "flux", "transfer", "ambient")
        elif self.transfer is None and self.ambient is not None:
            raise ValueError("has 'ambient' but no 'transfer'. Add that")
        elif self.transfer is not None and self.ambient is None:
            raise ValueError("has 'transfer' but no 'ambient', the value outside. Add that")
        elif self.transfer is None and self.flux is None:
            raise ValueError("needs a value, a 'flux', or a 'transfer' and an 'ambient'")
        return self


def _condition(given: Any) -> Any:
    """A bare value stands for `{ value = ... }`."""
    return given if isinstance(given, dict | Table) else {"value": given}


class ScalarRegionTable(Table):
    """A scalar's coefficients and source in one region."""

    diffusivity: Value | None = None
    conductivity: Value | None = None
    capacity: Value | None = None
    source: Value | None = None


class ScalarTable(Table):
    """A [scalar.NAME] table: one transported scalar, such as a temperature."""

    diffusivity: Value | None = None
    conductivity: Value | None = None
    capacity: Value | None = None
    buoyancy: Vector | None = None
    source: Value | None = None
    initial: Value | None = None
    exact: Value | None = None
    boundary: dict[Name, Annotated[ScalarConditionTable, BeforeValidator(_condition)]] | None = None
    region: dict[Name, ScalarRegionTable] | None = None

    @model_validator(mode="after")
    def _check(self) -> "ScalarTable":
        self._allow_one_of("diffusivity", "conductivity", required=True)
        return self
