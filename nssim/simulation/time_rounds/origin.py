"""The state from which every round begins: that at the start, or where the run was changed."""

from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from nssim.mesh.polygons import Mesh
from nssim.mesh.refine.tree import RefinementTree
from nssim.physics.equations import Equations
from nssim.physics.state import State
from nssim.physics.transfer import StateTransfer
from nssim.simulation.model import Model, make_space
from nssim.store.meshes import pack_mesh, unpack_mesh
from nssim.support.arrays import Floats, Ints


@dataclass(frozen=True)
class Origin:
    """The state from which the rounds start. It has its own mesh and `order`.

    Attributes:
        mesh, cut: the mesh on which the last round began, and its cut of the refinement tree.
        places: the points at which the data are sampled, which must not change with the mesh.
        index, records, factorisations: the counts of steps, records and factorisations so far.
        fields: the fields that the case does not give by expressions.
        memory: the state of the diagnostics, such as time means.
        errors: by field, the norm of the error that the state has.
        totals: the integrals of the data's moving patches, which must not change with it either.
    """

    mesh: Mesh
    cut: Ints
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

    def on_mesh_of(self, model: Model) -> "Origin":
        """This origin on the model's mesh, which is nowhere coarser."""
        tree = model.plan.tree
        moved = replace(self, mesh=tree.mesh, cut=tree.cut)
        if not self.fields or len(tree.cut) == len(self.cut):
            return moved
        source, target = self._equations(model), moved._equations(model)
        transfer = StateTransfer.to_children(
            source, target, tree.containing_cells(tree.cut, self.cut)
        )
        memory = transferred_memory(self.memory, transfer)
        return replace(moved, fields=transfer(self.fields), memory=memory)

    def _equations(self, model: Model) -> Equations:
        plan = model.plan
        if (plan.mesh.cells, plan.order) == (self.mesh.cells, self.order):
            return model.equations
        plan = replace(plan, tree=RefinementTree.of(self.mesh), order=self.order)
        return Equations(make_space(plan), plan.flow)

    def first_fields(self, model: Model) -> State:
        """All fields at the origin, on a model whose mesh is nowhere coarser."""
        origin = self.on_mesh_of(model)
        fields = origin.fields
        if fields and model.space.order != self.order:
            # A space of order k can project a scalar of degree 2k - 1 at most, so fall by ones.
            orders = [self.order, *range(self.order - 1, model.space.order, -1), model.space.order]
            stages = (replace(origin, order=order)._equations(model) for order in orders)
            for source, target in pairwise(stages):
                fields = StateTransfer(source, target)(fields)
        return fields if self.index else model.initial_fields() | fields

    def state(self) -> dict[str, Any]:
        return vars(self) | {"mesh": pack_mesh(self.mesh)}

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "Origin":
        mesh, cut = unpack_mesh(state["mesh"]), state["cut"].astype(np.int64)
        return replace(cls(**state), mesh=mesh, cut=cut, records=tuple(state["records"]))


def transferred_memory(
    memory: dict[str, dict[str, State]], transfer: StateTransfer
) -> dict[str, dict[str, State]]:
    """The state of the diagnostics, moved to another mesh."""
    return {
        name: {key: transfer(state) for key, state in states.items()}
        for name, states in memory.items()
    }
