"""Steady flows whose modes are known."""

import numpy as np

STOKES_EIGENVALUES = np.array(
    [
        *(52.344691168416545, 92.124393972, 92.124393972, 128.2095843136),
        *(154.125463071, 167.029175273, 189.571868112, 189.571868112),
    ]
)
"""The Stokes eigenvalues of the unit square. The first is the clamped plate's buckling load."""

CRITICAL_RAYLEIGH = 1707.762
"""Chandrasekhar 1961, Table III, at the wavenumber 3.117."""


def still_square(cells, order, **solver):
    return {
        "mesh": {"kind": "quad", "cells": [cells, cells], "stretch": 0.5},
        "fluid": {"viscosity": 1},
        "solver": {"order": order, **solver},
    }


def poiseuille(cells, wavenumber=1.0, reynolds=1e4):
    return {
        "mesh": {
            "kind": "quad",
            "rectangle": [0, 2 * np.pi / wavenumber, -1, 1],
            "cells": cells,
            "stretch": [0, 0.8],
            "periodic": ["left", "right"],
        },
        "fluid": {"reynolds": reynolds, "force": ["2*nu", 0]},
        "solver": {"order": 5},
    }


def heated_layer(rayleigh=2000, cells=(4, 3), order=3, **scalar):
    return {
        "parameters": {"Ra": rayleigh, "k": 3.117},
        "mesh": {
            "kind": "quad",
            "rectangle": [0, "2*pi/k", 0, 1],
            "cells": list(cells),
            "periodic": ["left", "right"],
        },
        "fluid": {"viscosity": 1},
        "scalar": {
            "T": {
                "diffusivity": 1,
                "buoyancy": [0, "Ra"],
                "boundary": {"bottom": 1, "top": 0},
                **scalar,
            }
        },
        "solver": {"order": order},
    }


def kolmogorov(viscosity=0.3, drift=0.0):
    """u = sin y in a box twice as long as it is high, with `drift` added."""
    return {
        "mesh": {
            "kind": "quad",
            "rectangle": [0, "4*pi", 0, "2*pi"],
            "cells": [4, 4],
            "periodic": [["left", "right"], ["bottom", "top"]],
        },
        "fluid": {"viscosity": viscosity, "force": ["nu*sin(y)", 0]},
        "initial": {"velocity": [f"{drift} + sin(y)", 0]},
        "solver": {"order": 4},
    }


def kolmogorov_growth(viscosity, wavenumber=0.5):
    """The largest growth rate, from the vorticity equation in Fourier modes of y."""
    squares = wavenumber**2 + np.arange(-20, 21) ** 2
    coupling = wavenumber / 2 * (1 - 1 / squares)
    matrix = np.diag(-viscosity * squares) + np.diag(coupling[1:], 1) - np.diag(coupling[:-1], -1)
    return np.linalg.eigvals(matrix).real.max()


def eigenvalues(modes):
    return modes.growth_rate.values + 1j * modes.angular_frequency.values
