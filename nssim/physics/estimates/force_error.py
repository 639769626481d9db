"""What each cell adds to the error of a steady force."""

import numpy as np

from nssim.physics.estimates.thin_layers import ThinLayers, may_have_layers
from nssim.physics.observation import Observation
from nssim.physics.state import VELOCITY, State
from nssim.support.arrays import Floats

_CARRIED = 0.1
"""About the force with which a stream holds a hidden mode, over its speed and the cell's width."""


def _squares(flow: Observation, name: str, field: Floats) -> Floats:
    """(2, cells) the mean squares of what the polynomials of a field miss, and of themselves."""
    equations = flow.equations
    if name == VELOCITY:
        seen = equations.momentum.polynomials(field)
        return np.abs([seen.hidden_squared, seen.speed_squared])
    space = equations.scalars[name].space
    hidden = equations.space.by_cell(flow.with_scalars({name: field}).action(name).hidden)
    return np.abs([hidden / space.perimeters, (space.inner(field) ** 2).sum(axis=1)])


def force_indicator(flow: Observation, adjoints: list[State]) -> Floats:
    """(cells,) in the units of a force or a torque, from the adjoint fields of its components.

    The forms are exact on polynomials. So a cell errs by its stiffness times what it hides of a
    field and of the adjoint. Transport also loses the product of the hidden velocity and the hidden
    field, which the whole adjoint weighs.
    """
    equations = flow.equations
    mesh = equations.space.mesh
    form = flow.problem.form
    seen = flow.polynomials
    total = np.zeros(mesh.cells)
    for name in (name for name in equations.evolving if name in adjoints[0]):
        hidden = np.sqrt(_squares(flow, name, flow.state[name])[0])
        missed, whole = np.sqrt(sum(_squares(flow, name, fields[name]) for fields in adjoints))
        diffusivity, drag, _ = flow.resistance(name)
        stiffness = (diffusivity / mesh.thicknesses**2 + form.hidden_mass * drag) * mesh.areas
        total += stiffness * hidden * missed
        if name != VELOCITY or form.convection != "none":
            speed, stirring = np.sqrt(np.abs([seen.speed_squared, seen.hidden_squared]))
            total += _CARRIED * np.sqrt(mesh.areas) * hidden * (speed * missed + stirring * whole)
    total *= equations.space.order * mesh.sides * equations.space.girths
    if may_have_layers(flow, VELOCITY):
        layers = ThinLayers(flow, VELOCITY)
        total += np.linalg.norm([layers.work(flow.state, one) for one in adjoints], axis=0)
    return total
