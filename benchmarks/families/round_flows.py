"""Steady cases about an axis, in SI units. Each is drawn about x, and some are turned to y."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np
from scipy import special
from scipy.integrate import cumulative_trapezoid

from benchmarks.families.chance import power, rounded
from benchmarks.families.steady import Known

_SLIP = {"type": "slip"}
_SIDES = {"left": "bottom", "right": "top", "bottom": "left", "top": "right"}
_PAIRS = ("velocity", "force", "buoyancy")
Family = Callable[[np.random.Generator], Known]


def _turned(value: Any, key: str = "") -> Any:
    """Swap x and y. Formulas name the coordinates {z} and {r}."""
    if isinstance(value, dict):
        return {_SIDES.get(name, name): _turned(part, name) for name, part in value.items()}
    if isinstance(value, str):
        return _SIDES.get(value) or value.format(z="{r}", r="{z}")
    if not isinstance(value, list):
        return value
    parts = [_turned(part) for part in value]
    return parts[2:] + parts[:2] if key == "rectangle" else parts[::-1] if key in _PAIRS else parts


def _named(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _named(part) for name, part in value.items()}
    if isinstance(value, list):
        return list(map(_named, value))
    return value.format(z="x", r="y") if isinstance(value, str) else value


def _about_either_axis(family: Family) -> Family:
    @wraps(family)
    def drawn(chance: np.random.Generator) -> Known:
        known = family(chance)
        axis = "xy"[chance.integers(2)]
        if axis == "y":
            fields = {n: 1j * np.conj(f) if n == "velocity" else f for n, f in known.fields.items()}
            known = known._replace(
                tables=_turned(known.tables), points=1j * np.conj(known.points), fields=fields
            )
        if axis == "y" and known.total:
            names = [name.replace("force_x", "force_y").rpartition("_") for name in known.total[0]]
            total = [f"{start}_{_SIDES[side]}" for start, _, side in names], known.total[1]
            known = known._replace(total=total)
        tables = _named(known.tables)
        return known._replace(tables=tables | {"mesh": tables["mesh"] | {"axis": axis}})

    return drawn


def _section(chance: np.random.Generator, inner: float = 0.0) -> tuple[float, float, float, dict]:
    """A length, two radii and a mesh. `inner` is the ratio of the radii."""
    radius = power(chance, -3, 0)
    rod = rounded(inner * radius)
    length = rounded((radius - rod) * chance.uniform(1, 4))
    cells = {"kind": "voronoi"} if chance.random() < 0.4 else {}
    return length, rod, radius, {"rectangle": [0, length, rod, radius]} | cells


def _known(tables: dict[str, Any], total: Any = None, **profiles: Callable[..., Any]) -> Known:
    """The profiles are functions of z and r."""
    _, length, rod, radius = tables["mesh"]["rectangle"]
    nodes, weights = np.polynomial.legendre.leggauss(40)
    z, r = np.meshgrid((nodes + 1) * length / 2, rod + (nodes + 1) * (radius - rod) / 2)
    z, r = z.ravel(), r.ravel()
    fields = {name: np.broadcast_to(profile(z, r), z.shape) for name, profile in profiles.items()}
    return Known(tables, z + 1j * r, np.outer(weights, weights).ravel() * r, fields, total)


def _drive(
    chance: np.random.Generator, tables: dict[str, Any], gradient: float, rate: float
) -> None:
    """Drive the flow by a force, a periodic flow rate or two pressures."""
    length = tables["mesh"]["rectangle"][1]
    boundary = tables.setdefault("boundary", {})
    way = chance.integers(3)
    if way == 2:
        boundary |= {"left": {"pressure": gradient * length}, "right": {"pressure": 0}}
        return
    tables["mesh"]["periodic"] = ["left", "right"]
    if way == 1:
        boundary["left"] = {"flow_rate": rate}
    else:
        tables["fluid"]["force"] = [gradient / tables["fluid"].get("density", 1.0), 0]


def annulus(chance: np.random.Generator) -> Known:
    """A developed flow enters between two walls, of which the inner may be as thin as a wire."""
    length, rod, radius, mesh = _section(chance, power(chance, -2.5, -0.03))
    nu = power(chance, -6, -3)
    logarithm = (radius**2 - rod**2) / np.log(radius / rod)
    bend = nu / (radius - rod) ** 3 * power(chance, -1, 2.5)
    area = np.pi * (radius**2 - rod**2)
    rate = bend * area * (radius**2 + rod**2 - logarithm) / 2
    tables = {
        "mesh": mesh,
        "fluid": {"viscosity": nu},
        "boundary": {"left": {"flow_rate": rate}, "right": {"type": "outflow"}},
        "output": {"forces": ["top", "bottom"]},
    }
    return _known(
        tables,
        (["force_x_top", "force_x_bottom"], 4 * nu * bend * length * area),
        velocity=lambda z, r: bend * (radius**2 - r**2 + logarithm * np.log(r / radius)),
    )


def pipe_of_paste(chance: np.random.Generator) -> Known:
    """A power law, with or without a yield stress."""
    _, _, radius, mesh = _section(chance)
    consistency, index = power(chance, -2, 2), rounded(chance.uniform(0.3, 1.6))
    stress = consistency * power(chance, -1, 3) ** index
    limit = rounded(stress * chance.uniform(0.1, 0.8)) * (chance.random() < 0.4)
    across = np.linspace(0, radius, 20_001)
    rates = (np.maximum(stress * across / radius - limit, 0) / consistency) ** (1 / index)
    speeds = cumulative_trapezoid(rates, across, initial=0)
    speeds = speeds[-1] - speeds
    law = {"law": "power", "consistency": consistency, "index": index, "yield_stress": limit}
    density = rounded(min(1000.0, 10 * stress / (rates[-1] * speeds[0] * radius)))
    tables = {"mesh": mesh, "fluid": {"dynamic_viscosity": law, "density": density}}
    _drive(chance, tables, 2 * stress / radius, np.trapezoid(2 * np.pi * across * speeds, across))
    return _known(tables, velocity=lambda z, r: np.interp(r, across, speeds))


def packed_tube(chance: np.random.Generator) -> Known:
    _, _, radius, mesh = _section(chance)
    nu, ratio = power(chance, -6, -3), power(chance, 0, 2)
    speed = nu / radius * power(chance, -1, 1)
    permeability = (radius / ratio) ** 2
    tables = {
        "mesh": mesh | {"region": [{"name": "bed", "rectangle": mesh["rectangle"]}]},
        "fluid": {"viscosity": nu},
        "region": {"bed": {"permeability": permeability}},
    }
    share = 1 - 2 * special.i1(ratio) / (ratio * special.i0(ratio))
    _drive(chance, tables, speed * nu / permeability, speed * np.pi * radius**2 * share)
    return _known(
        tables,
        velocity=lambda z, r: speed * (1 - special.i0(ratio * r / radius) / special.i0(ratio)),
    )


def viscometer(chance: np.random.Generator) -> Known:
    """A rod turns in a Newtonian or a power-law fluid, on which it may slip."""
    length, rod, radius, mesh = _section(chance, chance.uniform(0.05, 0.95))
    index = float(chance.choice([1, rounded(chance.uniform(0.3, 1.6))]))
    slip = rounded(rod * power(chance, -2, 0)) * (index == 1) * (chance.random() < 0.5)
    spin, consistency = power(chance, -1, 2), power(chance, -2, 1)
    factor = spin / (1 - (rod / radius) ** (2 / index) + 2 * slip / rod)
    stress = consistency * (2 * factor / index) ** index
    law: Any = {"law": "power", "consistency": consistency, "index": index}
    density = rounded(min(1000.0, 10 * stress / (spin * rod) ** 2))
    tables = {
        "mesh": mesh | {"periodic": ["left", "right"]},
        "fluid": {"dynamic_viscosity": consistency if index == 1 else law, "density": density},
        "boundary": {"bottom": {"swirl": f"{spin}*{{r}}", "slip_length": slip}},
        "output": {"forces": ["top"]},
    }
    return _known(
        tables,
        (["torque_top"], 2 * np.pi * rod**2 * length * stress),
        swirl=lambda z, r: factor * r * ((rod / r) ** (2 / index) - (rod / radius) ** (2 / index)),
    )


def stirred_cup(chance: np.random.Generator) -> Known:
    """A lid turns a creeping fluid, with a profile that vanishes at the rim."""
    length, _, radius, mesh = _section(chance)
    wave = special.jn_zeros(1, 3)[chance.integers(3)] / radius
    speed = power(chance, -3, 0)
    orders = np.arange(25)
    factors = (-1.0) ** orders / (special.factorial(orders) * special.factorial(orders + 1))
    series = " + ".join(f"({c})*({wave / 2}*{{r}})^{2 * n + 1}" for n, c in enumerate(factors))
    tables = {
        "mesh": mesh,
        "fluid": {"viscosity": power(chance, -4, 1), "equations": "stokes"},
        "boundary": {"right": {"swirl": f"{speed}*({series})"}},
    }
    return _known(
        tables,
        swirl=lambda z, r: (
            speed * special.j1(wave * r) * np.sinh(wave * z) / np.sinh(wave * length)
        ),
    )


def point_jet(chance: np.random.Generator) -> Known:
    """Landau and Squire's jet, from a point before the domain."""
    length, _, _, mesh = _section(chance)
    nu, width = power(chance, -6, -3), 1 + power(chance, -2.3, 0)
    behind = rounded(length * chance.uniform(0.1, 1))

    def parts(z: Any, r: Any, s: Any) -> tuple[Any, Any]:
        along = 2 * nu * (width * (z**2 + s**2) - 2 * z * s) / (s * (width * s - z) ** 2)
        return along, 2 * nu * r * (width * z - s) / (s * (width * s - z) ** 2)

    z = f"({{z}} + {behind})"
    s = f"sqrt({z}^2 + {{r}}^2)"
    below = f"({s}*({width}*{s} - {z})^2)"
    velocity = [
        f"{2 * nu}*({width}*({z}^2 + {s}^2) - 2*{z}*{s})/{below}",
        f"{2 * nu}*{{r}}*({width}*{z} - {s})/{below}",
    ]
    sides = {side: {"velocity": velocity} for side in ("left", "right", "top")}
    return _known(
        {"mesh": mesh, "fluid": {"viscosity": nu}, "boundary": sides},
        velocity=lambda z, r: np.dot([1, 1j], parts(z + behind, r, np.hypot(z + behind, r))),
    )


def heated_cable(chance: np.random.Generator) -> Known:
    """A core, which is a solid or only a `where`, heats a fluid at rest in a cooled tube."""
    length, _, radius, mesh = _section(chance)
    core, outer = rounded(radius * power(chance, -1.5, -0.1)), power(chance, -1.6, 0)
    source, transfer = rounded(60 * outer / core**2), outer / radius * power(chance, -0.5, 2)
    heat: dict[str, Any] = {
        "conductivity": outer,
        "capacity": 1e6,
        "boundary": {"top": {"transfer": transfer, "ambient": 300}},
    }
    tables = {"mesh": mesh, "fluid": {"viscosity": 1e-6}, "scalar": {"T": heat}}
    inner = outer
    if chance.random() < 0.5:
        inner = rounded(outer * power(chance, -1, 5))
        mesh["region"] = [{"name": "core", "rectangle": [0, length, 0, core]}]
        tables["region"] = {"core": {"type": "solid"}}
        heat["region"] = {"core": {"conductivity": inner, "source": source}}
    else:
        heat["source"] = f"where({{r}} < {core}, {source}, 0)"

    def temperature(z: Any, r: Any) -> Any:
        outside = np.log(radius / np.maximum(r, core)) / outer + 1 / (transfer * radius)
        return 300 + source * (core**2 / 2 * outside + np.maximum(core**2 - r**2, 0) / (4 * inner))

    return _known(tables, (["T_flux_top"], source * np.pi * core**2 * length), T=temperature)


def chimney(chance: np.random.Generator) -> Known:
    """A fluid that heats itself rises along a cold tube."""
    _, _, radius, mesh = _section(chance)
    nu, diffusivity = power(chance, -6, -4), power(chance, -7, -4)
    rise = power(chance, -1, 1.5)
    speed = min(nu, diffusivity) / radius * power(chance, -1, 1.5)
    heat = {
        "diffusivity": diffusivity,
        "source": 4 * diffusivity * rise / radius**2,
        "buoyancy": [16 * nu * speed / (rise * radius**2), 0],
        "boundary": {"top": 0},
    }
    tables = {
        "mesh": mesh | {"periodic": ["left", "right"]},
        "fluid": {"viscosity": nu},
        "scalar": {"T": heat},
    }
    return _known(
        tables,
        velocity=lambda z, r: speed * (3 - 4 * (r / radius) ** 2 + (r / radius) ** 4),
        T=lambda z, r: rise * (1 - (r / radius) ** 2),
    )


def spreading_disc(chance: np.random.Generator) -> Known:
    """Fluid leaves a porous rod between two slip plates, and turns as a free vortex."""
    length, _, radius, mesh = _section(chance, chance.uniform(0.1, 0.7))
    nu = power(chance, -6, -3)
    strength, turning = nu * power(chance, -1, 2), nu * power(chance, -1, 1.5)
    ends = {"swirl": f"{turning}/{{r}}"}
    tables = {
        "mesh": mesh,
        "fluid": {"viscosity": nu},
        "boundary": {
            "bottom": {"flow_rate": 2 * np.pi * strength * length, **ends},
            "top": {"velocity": [0, strength / radius], **ends},
            "left": _SLIP,
            "right": _SLIP,
        },
    }
    return _known(tables, velocity=lambda z, r: 1j * strength / r, swirl=lambda z, r: turning / r)


FAMILIES = tuple(
    map(
        _about_either_axis,
        (
            annulus,
            pipe_of_paste,
            packed_tube,
            viscometer,
            stirred_cup,
            point_jet,
            heated_cable,
            chimney,
            spreading_disc,
        ),
    )
)
