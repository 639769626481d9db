"""Anderson mixing."""

from typing import Any

import numpy as np

from nssim.physics.state import State, combine
from nssim.support.arrays import Floats

_RIDGE = 1e-12
"""Keeps the weights finite when corrections repeat each other."""


class Anderson:
    """Combines the latest results of a fixed-point map so that their corrections' sum is least."""

    def __init__(self, depth: int) -> None:
        self.depth = depth
        self.reset()

    def reset(self) -> None:
        self._latest: tuple[Floats, State] | None = None
        self._correction_changes: list[Floats] = []
        self._result_changes: list[State] = []
        self._gram = np.empty((0, 0))

    def mix(self, correction: Floats, result: State) -> State:
        """The next iterate, given the map's result and the correction that led to it."""
        previous = self._latest
        self._latest = correction, result
        if previous is None:
            return result
        self._remember(correction - previous[0], combine([1.0, -1.0], [result, previous[1]]))
        norms = np.sqrt(self._gram.diagonal())
        if not (np.isfinite(norms).all() and norms.all()):
            self.reset()
            return result
        right = np.array([change @ correction for change in self._correction_changes])
        matrix = self._gram / np.outer(norms, norms) + _RIDGE * np.eye(len(norms))
        weights = np.linalg.solve(matrix, right / norms) / norms
        return combine([1.0, *(-weights)], [result, *self._result_changes])

    def _remember(self, correction_change: Floats, result_change: State) -> None:
        self._correction_changes = [*self._correction_changes, correction_change][-self.depth :]
        self._result_changes = [*self._result_changes, result_change][-self.depth :]
        count = len(self._result_changes)
        dropped = len(self._gram) - (count - 1)
        gram = np.empty((count, count))
        gram[:-1, :-1] = self._gram[dropped:, dropped:]
        gram[-1] = gram[:, -1] = [change @ correction_change for change in self._correction_changes]
        self._gram = gram

    def state(self) -> dict[str, Any]:
        return {
            "latest": self._latest,
            "correction_changes": self._correction_changes,
            "result_changes": self._result_changes,
            "gram": self._gram,
        }

    def restore(self, state: dict[str, Any]) -> None:
        self._latest = state["latest"]
        self._correction_changes = state["correction_changes"]
        self._result_changes = state["result_changes"]
        self._gram = state["gram"]
