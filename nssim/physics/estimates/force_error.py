"""Each cell's contribution to the error of a steady force, from adjoint solutions."""

import numpy as np

from nssim.physics.estimates.thin_layers import ThinLayers, may_have_layers
from nssim.physics.observation import Observation
from nssim.physics.state import VELOCITY, State
from nssim.support.arrays import Floats

_CARRIED = 0.1
"""About the force with which a stream holds a hidden mode, over its speed and the cell's width."""


def _mean_squares(observation: Observation, name: str, field: Floats) -> Floats:
    """(2, cells) the mean squares of a field's hidden part, and of its polynomials."""
    equations = observation.equations
    if name == VELOCITY:
        polynomials = equations.momentum.polynomials(field)
        return np.abs([polynomials.hidden_squared, polynomials.speed_squared])
    space = equations.scalars[name].space
    hidden = equations.space.by_cell(observation.with_scalars({name: field}).action(name).hidden)
    return np.abs([hidden / space.perimeters, (space.cell_coefficients(field) ** 2).sum(axis=1)])


def force_indicator(observation: Observation, adjoints: list[State]) -> Floats:
    """(cells,) the error of a force or a torque, from the adjoint fields of its components.

    The forms are exact on polynomials. So a cell errs by its stiffness times what it hides of a
    field and of the adjoint. Transport also loses the product of the hidden velocity and the hidden
    field, which the whole adjoint weighs.
    """
    equations = observation.equations
    mesh = equations.space.mesh
    form = observation.problem.form
    polynomials = observation.polynomials
    total = np.zeros(mesh.cells)
    for name in (name for name in equations.evolving if name in adjoints[0]):
        hidden = np.sqrt(_mean_squares(observation, name, observation.state[name])[0])
        adjoint_hidden, adjoint_size = np.sqrt(
            sum(_mean_squares(observation, name, fields[name]) for fields in adjoints)
        )
        diffusivity, drag, _ = observation.resistance(name)
        stiffness = (diffusivity / mesh.thicknesses**2 + form.hidden_mass * drag) * mesh.areas
        total += stiffness * hidden * adjoint_hidden
        if name != VELOCITY or form.convection != "none":
            speed, hidden_speed = np.sqrt(
                np.abs([polynomials.speed_squared, polynomials.hidden_squared])
            )
            total += (
                _CARRIED
                * np.sqrt(mesh.areas)
                * hidden
                * (speed * adjoint_hidden + hidden_speed * adjoint_size)
            )
    total *= equations.space.order * mesh.sides * equations.space.girths
    if may_have_layers(observation, VELOCITY):
        layers = ThinLayers(observation, VELOCITY)
        total += np.linalg.norm(
            [layers.work(observation.state, adjoint) for adjoint in adjoints], axis=0
        )
    return total
