"""Starting from a steady flow plus a multiple of one of its modes."""

from functools import partial
from pathlib import Path
from typing import Any

from nssim.physics.estimates.scales import FlowScales
from nssim.physics.state import VELOCITY, State
from nssim.post.modes import ModeResult, read_modes
from nssim.post.result import Result
from nssim.simulation.model import Model
from nssim.store.modes import MOST_MODES
from nssim.support.arrays import Floats
from nssim.support.errors import naming_file_in_errors
from nssim.vem.data import interpolate

_SMALL = 1e-3
"""The default amplitude, as a share of the flow's speed."""


def _real_part(mode: ModeResult, model: Model) -> State:
    """The real part of a mode on the model's space, in the fields that both have."""
    flow = mode._snapshot_flow(0)
    locate = partial(mode._locator.locate, anywhere=True)

    def scalar(name: str, x: Floats, y: Floats) -> Floats:
        return locate(x, y).scalar(flow.scalars[name], flow.traces[name])

    fields = {VELOCITY: interpolate(model.space, lambda x, y: locate(x, y).velocity(flow.velocity))}
    for name, transport in model.equations.scalars.items():
        if name in mode._scalars:
            fields[name] = transport.space.interpolate(partial(scalar, name))
    return fields


def disturbed(fields: State, model: Model, path: str, mode: Any, amplitude: Any) -> State:
    """The `fields` of the run in `path`, plus `initial.amplitude` times any `initial.mode`."""
    if mode is None:
        return fields
    scope = model.plan.scope
    number = scope.whole_number(mode, "initial.mode", 1, MOST_MODES)
    if amplitude is None:
        diffusion = model.plan.flow.viscosity / FlowScales(model.equations).width
        size = _SMALL * max(
            model.equations.top_speed(model.equations.at_rest() | fields), diffusion
        )
    else:
        size = scope.number(amplitude, "initial.amplitude")
    source = Path(path)
    with (
        naming_file_in_errors("initial.mode"),
        Result(source.parent if source.is_file() else source) as result,
    ):
        change = _real_part(ModeResult(result, read_modes(result), number), model)
    return fields | {name: fields[name] + size * change[name] for name in change if name in fields}
