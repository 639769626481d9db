"""Steady cases in SI units with solids, pores, varying viscosities, slip or reactions."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid, solve_bvp

from benchmarks.families.chance import power, rounded
from benchmarks.families.steady import Known, on_rectangle

_SLIP = {"type": "slip"}
_ACROSS = np.linspace(0, 1, 20_001)


def _box(chance: np.random.Generator) -> tuple[float, float, dict[str, Any]]:
    """A length, a height and a mesh."""
    height = power(chance, -3, 0)
    length = rounded(height * chance.uniform(1, 4))
    cells = {"kind": "voronoi"} if chance.random() < 0.4 else {}
    return length, height, {"rectangle": [0, length, 0, height]} | cells


def _driven(
    chance: np.random.Generator, tables: dict[str, Any], gradient: float, rate: float
) -> tuple[list[str], float] | None:
    """Drive a channel by a force, a flow rate or two pressures, and give a total to check."""
    length = tables["mesh"]["rectangle"][1]
    density = tables["fluid"].get("density", 1.0)
    boundary = tables.setdefault("boundary", {})
    way = chance.integers(3)
    if way == 2:
        boundary |= {"left": {"pressure": gradient * length}, "right": {"pressure": 0}}
        return None
    tables["mesh"]["periodic"] = ["left", "right"]
    if way == 1:
        boundary["left"] = {"flow_rate": rate}
        return None
    tables["fluid"]["force"] = [gradient / density, 0]
    tables["output"] = {"forces": ["top", "bottom"]}
    return ["force_x_top", "force_x_bottom"], gradient * length * tables["mesh"]["rectangle"][3]


def _sheared(
    chance: np.random.Generator, law: dict[str, Any], stress: float, rate_at: Callable[[Any], Any]
) -> Known:
    """A channel with this stress on its walls, at a Reynolds number of at most 20."""
    _, height, mesh = _box(chance)
    speeds = cumulative_trapezoid(rate_at(stress * _ACROSS), _ACROSS, initial=0) * height / 2
    speeds = speeds[-1] - speeds
    density = rounded(min(1000.0, 20 * stress / (rate_at(stress) * speeds[0] * height)))
    tables = {"mesh": mesh, "fluid": {"dynamic_viscosity": law, "density": density}}
    total = _driven(chance, tables, 2 * stress / height, height * np.trapezoid(speeds, _ACROSS))
    return on_rectangle(
        tables, lambda x, y: np.interp(np.abs(2 * y / height - 1), _ACROSS, speeds), total=total
    )


def power_law(chance: np.random.Generator) -> Known:
    consistency, index = power(chance, -2, 3), rounded(chance.uniform(0.2, 1.8))
    law = {"law": "power", "consistency": consistency, "index": index}
    stress = consistency * power(chance, -2, 4) ** index
    return _sheared(chance, law, stress, lambda stress: (stress / consistency) ** (1 / index))


def paste(chance: np.random.Generator) -> Known:
    """Bingham's law, or Herschel and Bulkley's."""
    limit, consistency = power(chance, 0, 3), power(chance, -1, 2)
    index = float(chance.choice([1, rounded(chance.uniform(0.4, 1.2))]))
    law = {"law": "power", "consistency": consistency, "index": index, "yield_stress": limit}

    def rate_at(stress: Any) -> Any:
        return (np.maximum(stress - limit, 0) / consistency) ** (1 / index)

    return _sheared(chance, law, limit / chance.uniform(0.1, 0.85), rate_at)


def polymer(chance: np.random.Generator) -> Known:
    """Carreau's law, as a named one or typed out."""
    zero, time = power(chance, -2, 3), power(chance, -2, 1)
    infinite, index = rounded(zero * power(chance, -3, -1)), rounded(chance.uniform(0.2, 0.8))
    law: Any = {"law": "carreau", "zero": zero, "infinite": infinite, "time": time, "index": index}
    if chance.random() < 0.3:
        law = f"{infinite} + ({zero} - {infinite})*(1 + ({time}*shear_rate)^2)^(({index} - 1)/2)"
    rates = _ACROSS**3 * power(chance, -0.5, 3) / time
    stresses = rates * (
        infinite + (zero - infinite) * (1 + (time * rates) ** 2) ** (index / 2 - 0.5)
    )
    return _sheared(chance, law, stresses[-1], lambda stress: np.interp(stress, stresses, rates))


def two_layers(chance: np.random.Generator) -> Known:
    """A lid drags one fluid over another."""
    length, height, mesh = _box(chance)
    depth = rounded(height * chance.uniform(0.15, 0.85))
    upper = power(chance, -6, -2)
    lower = rounded(upper * power(chance, -3, 5))
    speed = rounded(min(upper, lower) / height * power(chance, -1, 1.5))
    mesh |= {"periodic": ["left", "right"]}
    mesh["region"] = [{"name": "below", "rectangle": [0, length, 0, depth]}]
    tables = {
        "mesh": mesh,
        "fluid": {"viscosity": upper},
        "region": {"below": {"viscosity": lower}},
        "boundary": {"top": {"velocity": [speed, 0]}},
        "output": {"forces": ["bottom"]},
    }
    stress = speed / (depth / lower + (height - depth) / upper)
    return on_rectangle(
        tables,
        lambda x, y: np.interp(y, [0, depth, height], [0, stress * depth / lower, speed]),
        total=(["force_x_bottom"], stress * length),
    )


def warm_oil(chance: np.random.Generator) -> Known:
    """A lid drags oil whose viscosity falls with its temperature."""
    _, height, mesh = _box(chance)
    nu, rise, fall = power(chance, -5, -2), power(chance, 0.5, 2), chance.uniform(0.3, 8)
    speed = rounded(nu * np.exp(-fall) / height * power(chance, -1, 1))
    tables = {
        "mesh": mesh | {"periodic": ["left", "right"]},
        "fluid": {"viscosity": f"{nu}*exp(-{fall / rise}*(T - 293))"},
        "boundary": {"top": {"velocity": [speed, 0]}},
        "scalar": {
            "T": {
                "conductivity": 0.15,
                "capacity": 1.7e6,
                "boundary": {"bottom": 293, "top": 293 + rise},
            }
        },
    }
    return on_rectangle(
        tables,
        lambda x, y: speed * np.expm1(fall * y / height) / np.expm1(fall),
        lambda x, y: 293 + rise * y / height,
    )


def brinkman_channel(chance: np.random.Generator) -> Known:
    length, height, mesh = _box(chance)
    nu, ratio = power(chance, -6, -3), power(chance, 0, 2)
    permeability = (height / 2 / ratio) ** 2
    speed = nu / height * power(chance, -1, 1)
    mesh["region"] = [{"name": "foam", "rectangle": [0, length, 0, height]}]
    tables = {
        "mesh": mesh,
        "fluid": {"viscosity": nu},
        "region": {"foam": {"permeability": permeability}},
    }
    rate = speed * height * (1 - np.tanh(ratio) / ratio)
    _driven(chance, tables, speed * nu / permeability, rate)
    tables.pop("output", None)
    return on_rectangle(
        tables, lambda x, y: speed * (1 - np.cosh(ratio * (2 * y / height - 1)) / np.cosh(ratio))
    )


def filter_and_fan(chance: np.random.Generator) -> Known:
    """A pressure, or a force in a region, drives a stream through a plug between slip walls."""
    length, height, mesh = _box(chance)
    nu, permeability = power(chance, -6, -4), rounded(height**2 * power(chance, -9, -2))
    forchheimer = float(chance.choice([0, 0.55]))
    speed = min(nu / permeability**0.5 * power(chance, -3, 1), 300 * nu / height)
    start, end = (
        rounded(length * share)
        for share in np.sort(chance.uniform(0.3, 0.9, 2)) + np.array([0, 0.05])
    )
    loss = (nu / permeability + forchheimer * speed / permeability**0.5) * speed * (end - start)
    fan = rounded(0.2 * length)
    mesh["region"] = [
        {"name": "filter", "rectangle": [start, end, 0, height]},
        {"name": "fan", "rectangle": [0, fan, 0, height]},
    ]
    share = float(chance.choice([0, 1]))
    tables = {
        "mesh": mesh,
        "fluid": {"viscosity": nu},
        "region": {
            "filter": {"permeability": permeability, "forchheimer": forchheimer},
            "fan": {"force": [share * loss / fan, 0]},
        },
        "boundary": {
            "left": {"pressure": (1 - share) * loss},
            "right": {"pressure": 0},
            "top": _SLIP,
            "bottom": _SLIP,
        },
    }
    return on_rectangle(tables, lambda x, y: speed)


def cooled_slab(chance: np.random.Generator) -> Known:
    """A heated solid lies under a sheared fluid or under another solid, with a cold lid."""
    length, height, mesh = _box(chance)
    depth = rounded(height * chance.uniform(0.15, 0.85))
    upper = power(chance, -1.6, 0)
    lower = rounded(upper * power(chance, -2, 6))
    source = rounded(30 / (depth * ((height - depth) / upper + depth / lower)))
    mesh["region"] = [{"name": "chip", "rectangle": [0, length, 0, depth]}]
    scalar: dict[str, Any] = {
        "conductivity": upper,
        "capacity": 1e6,
        "boundary": {"top": 300},
        "region": {"chip": {"conductivity": lower, "capacity": 2e6, "source": source}},
    }
    tables = {"mesh": mesh, "region": {"chip": {"type": "solid"}}, "scalar": {"T": scalar}}
    speed = rounded(1e-6 / height * power(chance, 0, 2)) * (chance.random() < 0.7)
    if speed:
        mesh["periodic"] = ["left", "right"]
        tables |= {"fluid": {"viscosity": 1e-6}, "boundary": {"top": {"velocity": [speed, 0]}}}
    else:
        mesh["region"].append({"name": "cover", "rectangle": [0, length, depth, height]})
        tables["region"]["cover"] = {"type": "solid"}
        scalar["region"]["cover"] = {}

    def temperature(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        above = depth * (height - np.maximum(y, depth)) / upper
        return 300 + source * (above + np.maximum(depth**2 - y**2, 0) / (2 * lower))

    def velocity(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return speed * np.maximum(y - depth, 0) / (height - depth)

    total = ["T_flux_top"], source * depth * length
    return on_rectangle(tables, velocity if speed else None, temperature, total=total)


def slipping_channel(chance: np.random.Generator) -> Known:
    """A force drives the fluid over a wall with a slip length, under a wind."""
    length, height, mesh = _box(chance)
    mu, slip = power(chance, -3, 0), rounded(height * power(chance, -4, 1))
    stress = rounded(mu**2 / (1000 * height * (height + slip)) * power(chance, -1, 1.5))
    wind = rounded(stress * chance.uniform(-0.3, 2))
    tables = {
        "mesh": mesh | {"periodic": ["left", "right"]},
        "fluid": {"dynamic_viscosity": mu, "density": 1000, "force": [stress / height / 1000, 0]},
        "boundary": {"bottom": {"slip_length": slip}, "top": {"traction": [wind, 0]}},
        "output": {"forces": ["bottom"]},
    }
    return on_rectangle(
        tables,
        lambda x, y: ((stress + wind) * (y + slip) - stress * y**2 / (2 * height)) / mu,
        total=(["force_x_bottom"], (stress + wind) * length),
    )


def decaying_stream(chance: np.random.Generator) -> Known:
    """A species is made and decays in a plug flow, with or without a value at the inlet."""
    length, _, mesh = _box(chance)
    diffusivity = power(chance, -9, -5)
    speed = diffusivity / length * power(chance, -1, 2)
    rate = (speed / length + diffusivity / length**2) * power(chance, -1, 2)
    scalar = {"diffusivity": diffusivity, "source": f"{rate}*(0.2 - T)", "boundary": {"left": 1}}
    tables = {
        "mesh": mesh,
        "fluid": {"viscosity": 1e-6},
        "boundary": {
            "left": {"velocity": [speed, 0]},
            "right": {"type": "outflow"},
            "top": _SLIP,
            "bottom": _SLIP,
        },
        "scalar": {"T": scalar},
    }
    fast, slow = np.sort(np.roots([diffusivity, -speed, -rate]))[::-1]

    def profile(x: Any) -> Any:
        return np.exp(slow * x) - slow / fast * np.exp(slow * length + fast * (x - length))

    return on_rectangle(tables, None, lambda x, y: 0.2 + 0.8 * profile(x) / profile(0.0))


def reaction_front(chance: np.random.Generator) -> Known:
    """Two species diffuse into a gap from its sides, and consume each other where they meet."""
    _, height, mesh = _box(chance)
    diffusivity, speed, other = power(chance, -9, -5), power(chance, 0, 6), power(chance, -0.5, 0.5)
    source = f"-{speed * diffusivity / height**2}*T*d"
    tables = {
        "mesh": mesh,
        "fluid": {"viscosity": 1e-6},
        "scalar": {
            "T": {
                "diffusivity": diffusivity,
                "source": source,
                "boundary": {"bottom": 1, "top": 0},
            },
            "d": {
                "diffusivity": diffusivity,
                "source": source,
                "boundary": {"bottom": 0, "top": other},
            },
        },
    }
    s = _ACROSS[::20]
    guess = np.maximum(1 - (1 + other) * s, 0) + s * (1 - s) * speed ** (-1 / 3)
    found = solve_bvp(
        lambda s, c: [c[1], speed * c[0] * (c[0] - 1 + (1 + other) * s)],
        lambda first, last: [first[0] - 1, last[0]],
        *(s, [guess, np.gradient(guess, s)]),
        tol=1e-6,
        max_nodes=100_000,
    )
    assert found.success
    return on_rectangle(tables, None, lambda x, y: found.sol(y / height)[0])


def swelling_membrane(chance: np.random.Generator) -> Known:
    """The diffusivity grows with the concentration."""
    length, height, mesh = _box(chance)
    diffusivity, growth = power(chance, -12, -8), rounded(chance.uniform(0.2, 4))
    scalar = {"diffusivity": f"{diffusivity}*exp({growth}*T)", "boundary": {"bottom": 0, "top": 1}}
    tables = {"mesh": mesh, "fluid": {"viscosity": 1e-6}, "scalar": {"T": scalar}}
    return on_rectangle(
        tables,
        None,
        lambda x, y: np.log1p(np.expm1(growth) * y / height) / growth,
        total=(["T_flux_bottom"], diffusivity * np.expm1(growth) / growth * length / height),
    )


FAMILIES = (
    power_law,
    paste,
    polymer,
    two_layers,
    warm_oil,
    brinkman_channel,
    filter_and_fan,
    cooled_slab,
    slipping_channel,
    decaying_stream,
    reaction_front,
    swelling_membrane,
)
