"""The error that the time steps have left so far."""

import math
from typing import NamedTuple

from nssim.physics.estimates.estimator import Estimate, ratio

_FADED = 1e-4
"""A field that has died away to this share of its greatest norm is judged against that share."""


class TimeError(NamedTuple):
    """A running estimate of the global error in time, for each field.

    Each step adds its local error, and diffusion and outflow remove what is there.

    Attributes:
        added: by field, the norm of the last step's local error.
        total: the norm of the error.
        sizes: the norm to judge it by. That is the field's own, but it falls no faster than an
            error decays, so that a field which passes through zero has no infinite error.
        floors: the least of `sizes`.
    """

    added: dict[str, float]
    total: dict[str, float]
    sizes: dict[str, float]
    floors: dict[str, float] = {}  # noqa: RUF012

    @classmethod
    def at_start(cls, estimate: Estimate) -> "TimeError":
        return cls({}, {}, {}).after(0.0, dict.fromkeys(estimate, 0.0), estimate)

    def after(self, step: float, added: dict[str, float], estimate: Estimate) -> "TimeError":
        total, sizes, floors = {}, {}, {}
        for name, field in estimate.items():
            survival = 1 / (1 + field.decay * step)
            total[name] = survival * (self.total.get(name, 0.0) + added.get(name, 0.0))
            floors[name] = max(self.floors.get(name, 0.0), _FADED * field.norm)
            sizes[name] = max(field.norm, survival * self.sizes.get(name, 0.0), floors[name])
        return TimeError(added, total, sizes, floors)

    @property
    def relative(self) -> float:
        """The largest relative error of any field."""
        return max(
            (ratio(error, self.sizes[name]) for name, error in self.total.items()), default=0.0
        )

    def e_foldings(self, name: str) -> float:
        """By how many factors e a field has fallen below its greatest norm."""
        floor = self.floors[name]
        return max(math.log(floor / (_FADED * self.sizes[name])), 0.0) if floor else 0.0

    def scales(self, estimate: Estimate) -> dict[str, float]:
        """The scales for an accuracy: `sizes`, reduced where a uniform stream inflates them."""
        return {
            name: self.sizes[name] * (field.scale / field.norm if field.norm else 1.0)
            for name, field in estimate.items()
        }
