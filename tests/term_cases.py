"""Cases with nearly every kind of term, and one with a solid."""

OPEN = {
    "mesh": {
        "rectangle": [0, 2, 0, 1],
        "size": 0.4,
        "hole": [{"name": "rod", "circle": [0.7, 0.5, 0.2]}],
    },
    "fluid": {"viscosity": 0.05},
    "boundary": {
        "left": {"velocity": ["4*y*(1 - y)", 0]},
        "right": {"type": "outflow"},
        "rod": {"type": "slip"},
    },
    "scalar": {
        "T": {
            "diffusivity": 0.003,
            "buoyancy": ["x", "1 + y"],
            "boundary": {"left": 0, "top": {"transfer": "3 + x", "ambient": 1}},
        },
        "salt": {"diffusivity": 5, "buoyancy": [0, -1], "boundary": {"left": 1, "right": "y"}},
    },
    "solver": {"order": 3, "convection": "skew"},
}


MATERIALS = OPEN | {
    "mesh": OPEN["mesh"] | {"region": [{"name": "foam", "rectangle": [1.2, 1.6, 0, 0.6]}]},
    "fluid": {"viscosity": "0.05*exp(T/9)*(1 + shear_rate^2)^-0.3"},
    "region": {"foam": {"permeability": [0.1, 0.3], "forchheimer": 0.5}},
    "boundary": OPEN["boundary"] | {"rod": {"slip_length": "0.1 + x"}},
    "scalar": {
        "T": {"diffusivity": "30 + T^2", "source": "-T*c^2", "boundary": {"left": 0}},
        "c": {"diffusivity": 0.1, "source": "T*c", "boundary": {"left": 1}},
        "dye": {"diffusivity": 0.1, "source": "-dye^3*T", "boundary": {"left": 1}},
    },
}


ROUND = OPEN | {
    "mesh": MATERIALS["mesh"] | {"axis": "x"},
    "region": MATERIALS["region"],
    "boundary": OPEN["boundary"] | {"top": {"slip_length": 0.1, "swirl": 1}},
    "scalar": {"T": OPEN["scalar"]["T"] | {"buoyancy": ["1 + y", 0]}},
}


def conducting_block(ratio, rayleigh, **changes):
    """The heated cavity with a solid square in its middle."""
    heat = {
        "diffusivity": 1,
        "buoyancy": [0, 0.71 * rayleigh],
        "boundary": {"left": 1, "right": 0},
        "region": {"block": {"diffusivity": ratio}},
    }
    return {
        "mesh": {"region": [{"name": "block", "rectangle": [0.25, 0.75, 0.25, 0.75]}]},
        "fluid": {"viscosity": 0.71},
        "region": {"block": {"type": "solid"}},
        "scalar": {"T": heat},
        **changes,
    }
