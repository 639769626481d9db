"""Steady cases in SI units with open ends or buoyancy, drawn at random, against their answers."""

import math
from typing import Any

import numpy as np

from benchmarks.families.chance import power, rounded
from benchmarks.families.steady import Known, on_rectangle

_FLUIDS = ((1e-6, 1.4e-7), (1.5e-5, 2.1e-5), (1e-4, 8e-8), (1.1e-7, 4.4e-6))
"""The viscosity and the diffusivity of water, air, an oil and mercury."""
_OPEN = {"type": "outflow"}
_SLIP = {"type": "slip"}
_STILL = 1e-3
"""A fluid at rest is judged against this share of the speed that its buoyancy could drive."""


def _duct(chance: np.random.Generator) -> tuple[float, float, float, float]:
    """A length, a width, a viscosity and a diffusivity."""
    width = power(chance, -3, 0)
    nu, kappa = _FLUIDS[chance.integers(len(_FLUIDS))]
    return rounded(width * chance.uniform(1, 6)), width, nu, kappa


def _temperatures(chance: np.random.Generator) -> tuple[float, float]:
    """The lowest temperature, and the rise above it."""
    return float(chance.choice([0, 20, 293])), power(chance, -1, 1.5)


def _backflow(chance: np.random.Generator) -> dict[str, str]:
    return {"backflow": str(chance.choice(["auto", "free"]))}


def layered_stream(chance: np.random.Generator) -> Known:
    """A stratified stream passes between walls or slip planes, slower or faster than its waves."""
    length, height, nu, kappa = _duct(chance)
    cold, rise = _temperatures(chance)
    speed = rounded(max(nu, kappa) / height * power(chance, 0, 2))
    buoyancy = rounded((speed / power(chance, -0.8, 0.7)) ** 2 / (rise * height))
    layers = f"{cold} + {rise}*y/{height}"
    values = {"left": layers, "bottom": cold, "top": cold + rise}
    if chance.random() < 0.4:
        values["right"] = layers
    slips = chance.random() < 0.5
    boundary: dict[str, Any] = {"left": {"flow_rate": speed * height}, "right": _OPEN}
    if slips:
        boundary |= {"left": {"velocity": [speed, 0]}, "bottom": _SLIP, "top": _SLIP}
    tables = {
        "mesh": {"rectangle": [0, length, 0, height]},
        "fluid": {"viscosity": nu},
        "boundary": boundary,
        "scalar": {"T": {"diffusivity": kappa, "buoyancy": [0, buoyancy], "boundary": values}},
    }
    return on_rectangle(
        tables,
        lambda x, y: speed if slips else 6 * speed * y / height * (1 - y / height),
        lambda x, y: cold + rise * y / height,
    )


def sheared_duct(chance: np.random.Generator) -> Known:
    """A wall slides against a rise in pressure, so fluid may enter at both ends."""
    length, height, nu, _ = _duct(chance)
    speed = rounded(nu / height * power(chance, -1, 1.3))
    against = rounded(speed * chance.uniform(-2, 5))
    backflow = _backflow(chance)
    tables = {
        "mesh": {"rectangle": [0, length, 0, height]},
        "fluid": {"viscosity": nu},
        "boundary": {
            "top": {"velocity": [speed, 0]},
            "left": {"pressure": 0} | backflow,
            "right": {"pressure": 2 * nu * against * length / height**2} | backflow,
        },
    }
    return on_rectangle(tables, lambda x, y: y / height * (speed - against * (1 - y / height)))


def open_slot(chance: np.random.Generator) -> Known:
    """Fluid rises along a warm plate and sinks along a cool one, through both open ends."""
    height, width, nu, kappa = _duct(chance)
    cold, rise = _temperatures(chance)
    speed = rounded(min(nu, kappa) / width * power(chance, 0, 2))
    across = f"{cold} + {rise}*(1 - x/{width})"
    values = {"left": cold + rise, "right": cold, "bottom": across, "top": across}
    buoyancy = 12 * nu * speed / (rise * width**2)
    tables = {
        "mesh": {"rectangle": [0, width, 0, height]},
        "fluid": {"viscosity": nu},
        "boundary": dict.fromkeys(("bottom", "top"), _OPEN | _backflow(chance)),
        "scalar": {"T": {"diffusivity": kappa, "buoyancy": [0, buoyancy], "boundary": values}},
    }
    return on_rectangle(
        tables,
        lambda x, y: 1j * speed * x / width * (1 - x / width) * (1 - 2 * x / width),
        lambda x, y: cold + rise * (1 - x / width),
    )


def heated_stream(chance: np.random.Generator) -> Known:
    """A source warms a rising stream, which leaves into cold surroundings without feeling them."""
    height, width, nu, kappa = _duct(chance)
    cold, rise = _temperatures(chance)
    peclet = power(chance, 0.3, 3)
    speed = peclet * kappa / height
    scalar = {
        "diffusivity": kappa,
        "buoyancy": [0, rounded(speed**2 / (rise * height) * power(chance, -2, 0.5))],
        "source": rise * speed / height,
        "boundary": {"bottom": cold, "top": cold},
    }
    tables = {
        "mesh": {"rectangle": [0, width, 0, height]},
        "fluid": {"viscosity": nu},
        "boundary": {
            "bottom": {"velocity": [0, speed]},
            "top": _OPEN,
            "left": _SLIP,
            "right": _SLIP,
        },
        "scalar": {"T": scalar},
    }

    def temperature(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        layer = np.exp(peclet * (y / height - 1)) - math.exp(-peclet)
        return cold + rise * (y / height - layer / peclet)

    return on_rectangle(tables, lambda x, y: 1j * speed, temperature)


def warm_suction(chance: np.random.Generator) -> Known:
    """A warm porous ceiling draws cool fluid up through an open floor, past an open side."""
    length, height, nu, kappa = _duct(chance)
    cold, rise = _temperatures(chance)
    peclet = power(chance, -1, 1.3)
    speed = peclet * kappa / height
    scalar = {
        "diffusivity": kappa,
        "buoyancy": [0, rounded(nu * speed / (rise * height**2) * power(chance, -1, 2))],
        "boundary": {"bottom": cold, "top": cold + rise},
    }
    sides = {"left": _SLIP, "right": _OPEN if chance.random() < 0.6 else _SLIP}
    tables = {
        "mesh": {"rectangle": [0, length, 0, height]},
        "fluid": {"viscosity": nu},
        "boundary": {"bottom": _OPEN, "top": {"velocity": [0, speed]}} | sides,
        "scalar": {"T": scalar},
    }
    return on_rectangle(
        tables,
        lambda x, y: 1j * speed,
        lambda x, y: cold + rise * np.expm1(peclet * y / height) / math.expm1(peclet),
    )


def still_layers(chance: np.random.Generator) -> Known:
    """Tilted stable layers rest in a box, with some of its sides open to the same layers."""
    length, height, nu, kappa = _duct(chance)
    cold, rise = _temperatures(chance)
    angle = chance.uniform(-0.5, 0.5)
    up = math.sin(angle), math.cos(angle)
    buoyancy = power(chance, 1, 4.5) * nu * kappa / (rise * height**3)
    layers = f"{cold} + {rise}*({up[0]}*x + {up[1]}*y)/{height}"
    sides = ("left", "right", "bottom", "top")
    scalar = {
        "diffusivity": kappa,
        "buoyancy": [buoyancy * part for part in up],
        "boundary": dict.fromkeys(sides, layers),
    }
    tables = {
        "mesh": {"rectangle": [0, length, 0, height]},
        "fluid": {"viscosity": nu},
        "boundary": {
            str(side): _OPEN for side in chance.permutation(sides)[: chance.integers(1, 4)]
        },
        "scalar": {"T": scalar},
    }
    falling = min(math.sqrt(buoyancy * rise * height), buoyancy * rise * height**2 / nu)
    return on_rectangle(
        tables,
        lambda x, y: 0.0,
        lambda x, y: cold + rise * (up[0] * x + up[1] * y) / height,
        _STILL * falling,
    )


def creeping_layer(chance: np.random.Generator) -> Known:
    """Rock or ice between slip planes, heated from within and lighter above, only conducts."""
    depth, nu = power(chance, 2, 6.5), power(chance, 9, 19)
    cold, rise = _temperatures(chance)
    buoyancy = power(chance, 1, 5) * nu * 1e-6 / (rise * depth**3)
    scalar = {
        "diffusivity": 1e-6,
        "buoyancy": [0, buoyancy],
        "source": 2e-6 * rise / depth**2,
        "boundary": {"bottom": cold},
    }
    length = rounded(depth * chance.uniform(1, 4))
    tables = {
        "mesh": {"rectangle": [0, length, 0, depth], "periodic": [["left", "right"]]},
        "fluid": {"viscosity": nu},
        "boundary": {"bottom": _SLIP, "top": _SLIP},
        "scalar": {"T": scalar},
    }
    return on_rectangle(
        tables,
        lambda x, y: 0.0,
        lambda x, y: cold + rise * y / depth * (2 - y / depth),
        _STILL * buoyancy * rise * depth**2 / nu,
    )


FAMILIES = (
    layered_stream,
    sheared_duct,
    open_slot,
    heated_stream,
    warm_suction,
    still_layers,
    creeping_layer,
)
