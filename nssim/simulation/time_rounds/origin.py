"""Where every round begins: the start of the run, or the state at which it was changed."""

from dataclasses import dataclass, field, replace
from typing import Any

from nssim.physics.state import State
from nssim.physics.transfer import StateTransfer
from nssim.support.arrays import Floats


@dataclass(frozen=True)
class Origin:
    """The state from which the rounds start. It lies on the present mesh, at its own `order`.

    Attributes:
        places: where the data are watched, which must not change with the mesh.
        index, records, factorisations: what the run had reached.
        fields: those that the case does not give by expressions.
        memory: of the diagnostics.
        errors: by field, the norm of the error that the state has.
        totals: of the data's moving patches, which must not change with the mesh either.
    """

    order: int
    places: list[Floats]
    time: float = 0.0
    index: int = 0
    records: tuple[int, int] = (0, 0)
    factorisations: int = 0
    fields: State = field(default_factory=dict)
    memory: dict[str, dict[str, State]] = field(default_factory=dict)
    errors: dict[str, float] = field(default_factory=dict)
    totals: list[Floats] = field(default_factory=list)

    def carried(self, transfer: StateTransfer) -> "Origin":
        memory = carried_memory(self.memory, transfer)
        return replace(self, fields=transfer(self.fields), memory=memory)

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Origin":
        return replace(cls(**state), records=tuple(state["records"]))


def carried_memory(
    memory: dict[str, dict[str, State]], transfer: StateTransfer
) -> dict[str, dict[str, State]]:
    """What the diagnostics remember, on another mesh."""
    return {
        name: {key: transfer(state) for key, state in states.items()}
        for name, states in memory.items()
    }
