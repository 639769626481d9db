"""Cases with scalars that several test files use."""

import numpy as np

import nssim
from nssim.physics.jacobian import Jacobian
from nssim.physics.state import combine
from nssim.simulation.model import Model
from nssim.simulation.plan import make_plan
from nssim.solver.options import Options
from nssim.solver.stepping.stepper import Stepper


def last(result, name):
    return result.history[name].values[-1].item()


def heated_cavity(rayleigh, cells=4, order=3, cold=0, **changes):
    scalar = {
        "diffusivity": 1,
        "buoyancy": [0, 0.71 * rayleigh],
        "boundary": {"left": cold + 1, "right": cold},
    }
    return {
        "mesh": {"kind": "quad", "cells": [cells, cells], "stretch": 0.8},
        "fluid": {"viscosity": 0.71},
        "scalar": {"T": scalar},
        "solver": {"order": order},
        **changes,
    }


PERIOD = 2 * np.pi / 3.117


def benard(rayleigh, prandtl, disturbance=0.1, cells=(6, 4), order=3):
    """A layer heated from below, one critical wavelength long."""
    return {
        "mesh": {
            "kind": "quad",
            "rectangle": [0, PERIOD, 0, 1],
            "cells": list(cells),
            "stretch": [0, 0.5],
            "periodic": [["left", "right"]],
        },
        "fluid": {"viscosity": prandtl},
        "scalar": {
            "T": {
                "diffusivity": 1,
                "buoyancy": [0, rayleigh * prandtl],
                "initial": f"1 - y + {disturbance}*sin(pi*y)*cos(3.117*x)",
                "boundary": {"bottom": 1, "top": 0},
            }
        },
        "solver": {"order": order},
        "output": {"probes": [[0, 0.5]]},
    }


def manufactured(order, cells, kind="voronoi", **scalar):
    """A smooth steady flow and scalar that cross every side."""
    return {
        "mesh": {"kind": kind, "cells": cells},
        "fluid": {"viscosity": 0.1},
        "exact": {
            "velocity": ["sin(2*x)*cos(2*y) + 1", "-cos(2*x)*sin(2*y) + 0.5"],
            "pressure": "sin(x + 2*y)",
        },
        "scalar": {"T": {"diffusivity": 0.1, "exact": "sin(3*x + 1)*cos(2*y)", **scalar}},
        "solver": {"order": order},
    }


def rotating_hill(cells, order, steps):
    """A Gaussian hill that goes once round a disc that turns as a whole."""
    turning = {"velocity": ["-y", "x"]}
    hill = "exp(-((x - 0.5*cos(t))^2 + (y - 0.5*sin(t))^2)/0.04)"
    closed = {"rim": {"flux": 0}}
    return {
        "mesh": {"circle": [0, 0, 1], "cells": cells},
        "fluid": {"viscosity": 1, "equations": "stokes"},
        "boundary": {"rim": turning},
        "initial": turning,
        "scalar": {"c": {"diffusivity": 1e-9, "source": 0, "exact": hill, "boundary": closed}},
        "time": {"end": "2*pi", "step": f"2*pi/{steps}", "scheme": "bdf2"},
        "solver": {"order": order},
        "output": {"probes": [[0.5, 0]]},
    }


def stirred_at_random(case):
    """The Jacobian, a random state without divergence, and random unknowns."""
    equations = Model(make_plan(nssim.Case(**case))).equations
    jacobian = Jacobian(equations)
    place, direction = np.random.default_rng(0).normal(size=(2, jacobian.layout.size))
    state = equations.admissible(jacobian.scatter(place), 0.0)
    stepper = Stepper(equations, Options(), "euler")
    state = stepper.project(equations.times_mass(combine([30.0], [state])), state)
    return jacobian, state, direction
