"""Families of unsteady cases in SI units, whose answers are known without nssim."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import linalg, special

from benchmarks.families.chance import power, rounded
from benchmarks.families.drives import Drive, drawn_drive

Fields = dict[str, np.ndarray]
"""By name, (times, points) values: u + i v as "velocity", and each scalar."""

_MODES = np.arange(1, 301)
_LIQUIDS = (1e-6, 3.3e-6, 1.5e-5, 1e-4, 1e-3)
_DIFFUSIVITIES = (1.4e-7, 2.1e-5, 1e-5, 1.1e-4)


@dataclass(frozen=True)
class Known:
    """A case and its answer.

    Attributes:
        tables: of the case, but for the accuracy, the end and the snapshots.
        points, areas: x + i y of a quadrature rule on the domain, and its weights.
        fields: gives the fields at those points, at rising times.
        force: likewise gives the x force on the boundary in `output.forces`.
    """

    tables: dict[str, Any]
    end: float
    drive: Drive | None
    points: np.ndarray
    areas: np.ndarray
    fields: Callable[[np.ndarray], Fields]
    force: Callable[[np.ndarray], np.ndarray] | None = None


def _rule(length: float, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Gauss's points, which crowd at the walls."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return length * (points + 1) / 2, length * weights / 2


def _grid(sizes: tuple[float, float], counts: tuple[int, int]) -> tuple[np.ndarray, np.ndarray]:
    (x, along), (y, across) = map(_rule, sizes, counts)
    return (x[:, None] + 1j * y).ravel(), np.outer(along, across).ravel()


def _series(drive: Drive, rates: np.ndarray, steady: Any, modes: np.ndarray) -> Callable:
    """g(t) times the steady answer, less its (modes, points) parts that have yet to arrive."""

    def values(times: np.ndarray) -> np.ndarray:
        now, remembered = drive.responses(rates, times)
        return np.multiply.outer(now, steady) - remembered @ modes

    return values


def _shear(drive: Drive, rate: float, moving_wall: bool) -> Callable:
    """The shear at the top wall. Omitted modes lag as the last one does, but ever less."""
    if moving_wall:
        n = np.arange(1, 1001)
        steady, slopes = 1.0, np.full(len(n), -2.0)
        slopes[-1] *= 1 + n[-1] ** 2 / (n[-1] + 0.5)
    else:
        n = np.arange(1, 4000, 2)
        steady, slopes = -4.0, -32 / (np.pi * n) ** 2
        slopes[-1] *= 1 + float(n[-1]) ** 4 / (6 * (n[-1] + 1) ** 3)
    return _series(drive, rate * (np.pi * n) ** 2, steady, slopes)


def _channel(chance: np.random.Generator, moving_wall: bool) -> Known:
    height, nu = power(chance, -3, -1), float(chance.choice(_LIQUIDS))
    length = rounded(height * chance.uniform(0.5, 3))
    end = rounded(height**2 / nu * power(chance, -1.7, 0.3))
    speed = rounded(nu / height * power(chance, -1, 2))
    forces = chance.random() < 0.4
    drive = drawn_drive(chance, end, 1e-2 if forces and moving_wall else 1e-4)
    points, areas = _grid((length, height), (5, 120))
    s, k = points.imag / height, np.pi * _MODES
    tables: dict[str, Any] = {
        "mesh": {"rectangle": [0, length, 0, height], "periodic": [["left", "right"]]},
        "fluid": {"viscosity": nu, "density": 1000},
        "output": {"forces": ["top"]} if forces else {},
    }
    if moving_wall:
        tables["boundary"] = {"top": {"velocity": [f"{speed}*{drive.text}", 0]}}
        steady, parts = s, -2 * np.cos(k) / k
    else:
        tables["fluid"]["force"] = [f"8*{nu}*{speed}/{height}^2*{drive.text}", 0]
        steady, parts = 4 * s * (1 - s), 16 * (1 - np.cos(k)) / k**3
    rates = nu * (k / height) ** 2
    u = _series(drive, rates, steady, parts[:, None] * np.sin(np.outer(k, s)))
    shear = _shear(drive, nu / height**2, moving_wall)
    drag = -1000 * nu * speed * length / height
    force = (lambda times: drag * shear(times)) if forces else None
    return Known(tables, end, drive, points, areas, lambda t: {"velocity": speed * u(t)}, force)


def pumped_channel(chance: np.random.Generator) -> Known:
    return _channel(chance, moving_wall=False)


def sliding_wall(chance: np.random.Generator) -> Known:
    return _channel(chance, moving_wall=True)


def turning_drum(chance: np.random.Generator) -> Known:
    radius, nu = power(chance, -2.5, -0.5), float(chance.choice(_LIQUIDS))
    end = rounded(radius**2 / nu * power(chance, -1.3, 0))
    spin = rounded(nu / radius**2 * power(chance, -1, 1.5))
    drive = drawn_drive(chance, end, 1e-3)
    (r, along), turns = _rule(0.9999, 80), np.exp(2j * np.pi * (np.arange(7) + 0.3) / 7)
    points = radius * np.outer(r, turns).ravel()
    areas = np.repeat(2 * np.pi * radius**2 * r * along / 7, 7)
    zeros = special.jn_zeros(1, len(_MODES))
    parts = 2 * special.j1(np.outer(zeros, r)) / (zeros * special.jv(2, zeros))[:, None]
    swirl = _series(drive, nu * (zeros / radius) ** 2, r, parts)
    rim = [f"-{spin}*y*{drive.text}", f"{spin}*x*{drive.text}"]
    tables = {
        "mesh": {"circle": [0, 0, radius]},
        "fluid": {"viscosity": nu},
        "boundary": {"rim": {"velocity": rim}},
    }

    def fields(times: np.ndarray) -> Fields:
        velocity = 1j * spin * radius * swirl(times)[..., None] * turns
        return {"velocity": velocity.reshape(len(times), -1)}

    return Known(tables, end, drive, points, areas, fields)


def heated_block(chance: np.random.Generator) -> Known:
    """A block heated by its left side's temperature or flux, or by a source between cold sides."""
    width, kappa = power(chance, -2.5, -0.5), float(chance.choice(_DIFFUSIVITIES))
    height = rounded(width * chance.uniform(0.3, 1.5))
    end = rounded(width**2 / kappa * power(chance, -1.7, 0.3))
    level, rise = float(chance.choice([0, 20, 293.15])), power(chance, -1, 2)
    drive = drawn_drive(chance, end)
    points, areas = _grid((width, height), (120, 5))
    s, k, stored = points.real / width, np.pi * _MODES, 0.0
    scalar: dict[str, Any] = {"diffusivity": kappa, "initial": level}
    way = chance.choice(["value", "flux", "source"])
    if way == "value":
        scalar["boundary"] = {"left": f"{level} + {rise}*{drive.text}"}
        k = k - np.pi / 2
        steady, modes = 1 + 0 * s, 2 / k[:, None] * np.sin(np.outer(k, s))
    elif way == "flux":
        scalar["boundary"] = {"left": {"flux": f"{kappa}*{rise}/{width}*{drive.text}"}}
        steady, modes = (1 - s) ** 2 / 2 - 1 / 6, 2 / k[:, None] ** 2 * np.cos(np.outer(k, s))
        stored = kappa / width**2
    else:
        scalar["source"] = f"8*{kappa}*{rise}/{width}^2*{drive.text}"
        scalar["boundary"] = {"left": level, "right": level}
        steady = 4 * s * (1 - s)
        modes = (16 * (1 - np.cos(k)) / k**3)[:, None] * np.sin(np.outer(k, s))
    warming = _series(drive, kappa * (k / width) ** 2, steady, modes)
    tables = {
        "mesh": {"rectangle": [0, width, 0, height]},
        "fluid": {"viscosity": 1e-6},
        "scalar": {"T": scalar},
    }

    def fields(times: np.ndarray) -> Fields:
        return {"T": level + rise * (warming(times) + stored * drive.integrals(times)[0][:, None])}

    return Known(tables, end, drive, points, areas, fields)


def layered_fluid(chance: np.random.Generator) -> Known:
    """A small disturbance between slip walls, which grows into rolls or swings as a wave."""
    height, nu, kappa = power(chance, -2, -1), 1.5e-5, 2.1e-5
    width = rounded(height * chance.uniform(0.8, 2.5))
    a, b = np.pi / width, np.pi / height
    k2 = a**2 + b**2
    critical = nu * kappa * k2**3 / (0.033 * a**2)
    unstable = chance.random() < 0.5
    gradient = rounded(critical * (-chance.uniform(1.5, 8) if unstable else power(chance, 1.5, 3)))
    matrix = np.array([[-nu * k2, 0.033 * a**2 / k2], [-gradient, -kappa * k2]])
    rate = np.linalg.eigvals(matrix)
    end = (
        chance.uniform(2, 7) / rate.real.max() if unstable else chance.uniform(5, 25) / abs(rate[0])
    )
    drop = abs(gradient) * height
    size = rounded(drop * power(chance, -6, -4.5) * (0.1 if unstable else 10))
    points, areas = _grid((width, height), (20, 20))
    x, y = a * points.real, b * points.imag
    scalar = {
        "diffusivity": kappa,
        "buoyancy": [0, 0.033],
        "initial": f"{gradient}*y + {size}*cos(pi*x/{width})*sin(pi*y/{height})",
        "boundary": {"bottom": 0, "top": f"{gradient}*{height}"},
    }
    tables = {
        "mesh": {"rectangle": [0, width, 0, height]},
        "fluid": {"viscosity": nu},
        "boundary": _SLIP,
        "scalar": {"T": scalar},
    }

    def fields(times: np.ndarray) -> Fields:
        rising = np.array([linalg.expm(matrix * time)[0, 1] for time in times]) * size
        shape = -b / a * np.sin(x) * np.cos(y) + 1j * np.cos(x) * np.sin(y)
        return {"velocity": np.outer(rising, shape)}

    return Known(tables, rounded(end), None, points, areas, fields)


_SLIP = {side: {"type": "slip"} for side in ("left", "right", "top", "bottom")}


def drifting_vortices(chance: np.random.Generator) -> Known:
    """A lattice of vortices in a periodic box, in a stream that a uniform force speeds up."""
    side, nu = power(chance, -2, 0), float(chance.choice(_LIQUIDS))
    speed = rounded(nu / side * power(chance, 1.5, 2.7))
    swirl = rounded(speed * power(chance, -2, -0.3))
    end = rounded(side / speed * chance.uniform(0.3, 1.5))
    drive = drawn_drive(chance, end)
    push = rounded(speed / np.abs(drive.integrals(np.linspace(0, end, 200))[0]).max() / 2)
    points, areas = _grid((side, side), (20, 20))
    k, wave = 2 * np.pi / side, f"2*pi/{side}"
    lattice = [f"{swirl}*{f}({wave}*x)*{f}({wave}*y)" for f in ("sin", "cos")]
    tables = {
        "mesh": {
            "rectangle": [0, side, 0, side],
            "periodic": [["left", "right"], ["bottom", "top"]],
        },
        "fluid": {"viscosity": nu, "force": [0, f"{push}*{drive.text}"]},
        "initial": {"velocity": [f"{speed} + {lattice[0]}", lattice[1]]},
    }

    def fields(times: np.ndarray) -> Fields:
        gained, moved = (push * part[:, None] for part in drive.integrals(times))
        x, y = k * (points.real - speed * times[:, None]), k * (points.imag - moved)
        vortices = np.sin(x) * np.sin(y) + 1j * np.cos(x) * np.cos(y)
        fading = swirl * np.exp(-2 * nu * k**2 * times[:, None])
        return {"velocity": speed + 1j * gained + fading * vortices}

    return Known(tables, end, drive, points, areas, fields)


def drifting_puff(chance: np.random.Generator) -> Known:
    """A puff of dye between slip walls, in a stream whose flow rate is driven."""
    height, speed = power(chance, -2, 0), power(chance, -3, 0)
    radius = rounded(height * chance.uniform(0.15, 0.3))
    end = rounded(height / speed * chance.uniform(0.2, 0.6))
    kappa = rounded(radius**2 / end * power(chance, -2.5, -1))
    drive = drawn_drive(chance, end)
    points, areas = _grid((4 * height, height), (100, 24))
    images = " + ".join(f"exp(-(y - {n + 0.5}*{height})^2/{radius}^2)" for n in (-1, 0, 1))
    initial = f"exp(-(x - 1.4*{height})^2/{radius}^2)*({images})"
    rate = f"{speed}*{height}*(1 + {drive.text}/2)"
    tables = {
        "mesh": {"rectangle": [0, 4 * height, 0, height]},
        "fluid": {"viscosity": rounded(speed * height / 50)},
        "initial": {"velocity": [speed, 0]},
        "boundary": _SLIP | {"left": {"flow_rate": rate}, "right": {"type": "outflow"}},
        "scalar": {"c": {"diffusivity": kappa, "initial": initial, "boundary": {"left": 0}}},
    }

    def fields(times: np.ndarray) -> Fields:
        centre = 1.4 * height + speed * (times + drive.integrals(times)[0] / 2)
        spread = (radius**2 + 4 * kappa * times)[:, None]
        offsets = (points - centre[:, None] - 1j * (n + 0.5) * height for n in (-1, 0, 1))
        return {"c": radius**2 / spread * sum(np.exp(-(np.abs(z) ** 2) / spread) for z in offsets)}

    return Known(tables, end, drive, points, areas, fields)


FAMILIES = (
    *(pumped_channel, heated_block, sliding_wall, layered_fluid, heated_block),
    *(pumped_channel, drifting_vortices, turning_drum, heated_block, drifting_puff),
)
"""Seeds go through them in turn."""


def _tube(chance: np.random.Generator, order: int) -> Known:
    """The Bessel functions of order 0 give a tube's axial flow, and those of order 1 its swirl."""
    radius, nu = power(chance, -3, -1), float(chance.choice(_LIQUIDS))
    length = rounded(radius * chance.uniform(0.5, 3))
    end = rounded(radius**2 / nu * power(chance, -1.7, 0))
    drive = drawn_drive(chance, end, 1e-3)
    points, areas = _grid((length, radius), (5, 120))
    s, zeros = points.imag / radius, special.jn_zeros(order, len(_MODES))[:, None]
    factors = 2 / zeros if order else 8 / zeros**3
    parts = factors * special.jv(order, zeros * s) / special.jv(order + 1, zeros)
    series = _series(drive, nu * (zeros[:, 0] / radius) ** 2, s if order else 1 - s**2, parts)
    speed = rounded(nu / radius * power(chance, -1, 1.3))
    tables: dict[str, Any] = {
        "mesh": {"rectangle": [0, length, 0, radius], "periodic": ["left", "right"], "axis": "x"},
        "fluid": {"viscosity": nu},
    }
    if order:
        tables["boundary"] = {"top": {"swirl": f"{speed}*{drive.text}"}}
    else:
        tables["fluid"]["force"] = [f"4*{nu}*{speed}/{radius}^2*{drive.text}", 0]
    name = "swirl" if order else "velocity"
    return Known(tables, end, drive, points, areas * s, lambda t: {name: speed * series(t)})


def pumped_pipe(chance: np.random.Generator) -> Known:
    return _tube(chance, 0)


def turning_tube(chance: np.random.Generator) -> Known:
    return _tube(chance, 1)


ROUND_FAMILIES = (pumped_pipe, turning_tube)
