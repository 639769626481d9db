"""The state of a flow: a vector of unknowns for each field, by name.

Nothing writes into a state's arrays once it is made, so states may be kept and shared freely.
"""

from collections.abc import Sequence

from nssim.support.arrays import Floats
from nssim.support.numerics.sums import weighted_sum

State = dict[str, Floats]

VELOCITY = "velocity"
PRESSURE = "pressure"
"""Each cell's mean, and in the classic setting its other modes too, less the `Hydrostatics`."""
SWIRL = "swirl"
"""The velocity round an axis. It is stored like a scalar."""


def combine(weights: Sequence[float], states: Sequence[State]) -> State:
    """A weighted sum of the first `len(weights)` states, over the fields of `states[0]`."""
    states = states[: len(weights)]
    return {name: weighted_sum(weights, [state[name] for state in states]) for name in states[0]}


def add_correction(state: State, correction: State) -> State:
    """`state + correction`. Fields that `correction` lacks stay as they are."""
    return state | {name: state[name] + values for name, values in correction.items()}


def select_fields(state: State, names: Sequence[str]) -> State:
    return {name: state[name] for name in names}
