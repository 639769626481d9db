"""Small cases with solids, porous regions, varying viscosities and reactions."""


def strip(*regions, **mesh):
    """A periodic channel of height 1, with layers that are given as (name, bottom, top)."""
    layers = [{"name": name, "rectangle": [0, 1, low, high]} for name, low, high in regions]
    return {"kind": "quad", "cells": [2, 4], "periodic": ["left", "right"], **mesh} | (
        {"region": layers} if layers else {}
    )


def coated_wall(**changes):
    """Shear over a solid below y = 0.5, on which the fluid slips: u = y, and T has a kink.

    The dye does not enter the solid.
    """
    heat = {"diffusivity": 1, "region": {"coat": {"diffusivity": 3}}}
    return {
        "mesh": strip(("coat", 0, 0.5)),
        "fluid": {"viscosity": 2},
        "region": {"coat": {"type": "solid"}},
        "boundary": {"top": {"velocity": [1, 0]}, "coat": {"slip_length": 0.5}},
        "scalar": {
            "T": heat | {"boundary": {"bottom": 0, "top": 4}},
            "dye": {"diffusivity": 1, "boundary": {"coat": 1, "top": 2}},
        },
        **changes,
    }


def layered_shear(**changes):
    """A stress of 3 (e - 1) Pa under a viscosity of exp(-y): u = exp(y) - 1, with T = y."""
    return {
        "mesh": strip(),
        "fluid": {"viscosity": "exp(-T)", "density": 3},
        "boundary": {"top": {"velocity": ["e - 1", 0]}},
        "scalar": {"T": {"diffusivity": 1, "boundary": {"bottom": 0, "top": 1}}},
        "solver": {"order": 5},
        **changes,
    }


def slab(**changes):
    """A solid without any fluid, heated evenly: T = y (1 - y)."""
    heat = {"conductivity": 2, "source": 4, "region": {"slab": {}}}
    return {
        "mesh": {"cells": 12, "region": [{"name": "slab", "rectangle": [0, 1, 0, 1]}]},
        "region": {"slab": {"type": "solid"}},
        "scalar": {"T": heat | {"boundary": {"bottom": 0, "top": 0}}},
        **changes,
    }


def brinkman(**changes):
    """A porous channel, whose flux is K (1 - 2 sqrt(K) tanh(1 / (2 sqrt(K))))."""
    return {
        "mesh": strip(("filter", 0, 1)),
        "fluid": {"viscosity": 1, "force": [1, 0]},
        "region": {"filter": {"permeability": 0.04}},
        "solver": {"order": 5},
        **changes,
    }


def oscillating_channel(**changes):
    """u = (1 + 2 sin(2 pi t)) y (1 - y), so the shear on a wall is 1 + 2 sin(2 pi t)."""
    return {
        "mesh": strip(),
        "fluid": {"viscosity": 1},
        "exact": {"velocity": ["(1 + 2*sin(2*pi*t))*y*(1 - y)", 0]},
        "time": {"end": 1.25, "step": 0.0125, "scheme": "bdf3"},
        "output": {"average_from": 0.25},
        **changes,
    }
