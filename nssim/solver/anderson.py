"""Anderson mixing."""

from typing import Any

import numpy as np

from nssim.support.arrays import Floats


class Anderson:
    """Combines the latest results of a fixed-point map so that the same combination of corrections is least."""

    def __init__(self, depth: int) -> None:
        self.depth = depth
        self.reset()

    def reset(self) -> None:
        self._latest: list[Floats] = []
        self._differences: list[list[Floats]] = []
        self._gram = np.empty((0, 0))

    def mix(self, correction: Floats, *results: Floats) -> list[Floats]:
        """The next iterate, given the parts of the map's result and the correction that led to it."""
        previous, self._latest = self._latest, [correction, *results]
        if not previous or not self.depth:
            return list(results)
        newest = [now - before for now, before in zip(self._latest, previous, strict=True)]
        self._differences = [*self._differences, newest][-self.depth :]
        count = len(self._differences)
        gram = np.empty((count, count))
        gram[:-1, :-1] = self._gram[len(self._gram) - count + 1 :, len(self._gram) - count + 1 :]
        gram[-1] = gram[:, -1] = [own[0] @ newest[0] for own in self._differences]
        self._gram = gram
        norms = np.sqrt(gram.diagonal())
        if not (np.isfinite(norms).all() and norms.all()):
            self.reset()
            return list(results)
        right = np.array([own[0] @ correction for own in self._differences])
        weights = (
            np.linalg.solve(gram / np.outer(norms, norms) + 1e-12 * np.eye(count), right / norms)
            / norms
        )
        mixed = [part.copy() for part in results]
        for weight, own in zip(weights, self._differences, strict=True):
            for part, difference in zip(mixed, own[1:], strict=True):
                part -= weight * difference
        return mixed

    def state(self) -> dict[str, Any]:
        return {"latest": self._latest, "differences": self._differences, "gram": self._gram}

    def restore(self, state: dict[str, Any]) -> None:
        self._latest, self._differences, self._gram = (
            state["latest"],
            state["differences"],
            state["gram"],
        )
