"""The state of a flow: a vector of unknowns for each field, by name.

Nothing writes into a state's arrays once it is made, so states may be kept and shared freely.
"""

from collections.abc import Sequence

from nssim.support.arrays import Floats
from nssim.support.numerics.sums import weighted_sum

State = dict[str, Floats]

VELOCITY = "velocity"
PRESSURE = "pressure"
SWIRL = "swirl"
"""The velocity round an axis. It is held like a scalar."""
"""Each cell's mean, and in the classic setting its other modes too, less the `Hydrostatics`."""


def combine(weights: Sequence[float], states: Sequence[State]) -> State:
    """A weighted sum of the first states, in the fields of the very first."""
    states = states[: len(weights)]
    return {name: weighted_sum(weights, [own[name] for own in states]) for name in states[0]}


def corrected(state: State, correction: State) -> State:
    """The sum. Fields that `correction` lacks stay as they are."""
    return state | {name: state[name] + values for name, values in correction.items()}


def only(state: State, names: Sequence[str]) -> State:
    return {name: state[name] for name in names}
