"""Channels drawn at random, whose exact flow is known: in any units, shape, mesh and drive."""

import math
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

import nssim
from benchmarks.measuring import scratch, show
from nssim.mesh.formats import write_mesh
from nssim.mesh.generate import structured
from nssim.mesh.polygons import Mesh

BOUND = 1e-5
"""An answer is wrong if its velocity, its flux or its pressure is off by more than this."""

SIDES = {"bottom": "side1", "right": "side2", "top": "side3", "left": "side4"}


@dataclass(frozen=True)
class Channel:
    """Poiseuille flow of mean `speed`, and Couette flow if the top wall moves.

    Attributes:
        aspect: its length over its `width`.
        stretch: the length of its thinnest cell over that cell's height.
        origin: its first corner, in widths.
        gravity: in units of speed^2 / width.
        steps: of a run in time that starts from the exact flow; 0 for a steady one.
    """

    width: float
    speed: float
    reynolds: float
    aspect: float
    stretch: float
    angle: float
    origin: complex
    gravity: complex
    sliding: float
    kind: str
    order: int
    drive: str
    steps: int

    @classmethod
    def drawn(cls, seed: int) -> "Channel":
        chance = np.random.default_rng(seed)

        def power(low: float, high: float) -> float:
            return float(10 ** chance.uniform(low, high))

        def sometimes(share: float, value: Any) -> Any:
            return value if chance.random() < share else 0 * value

        def direction() -> complex:
            return complex(np.exp(2j * np.pi * chance.random()))

        drive = str(chance.choice(["velocity", "flow rate", "pressure", "closed"]))
        return cls(
            width=power(-6, 3),
            speed=power(-6, 3),
            reynolds=power(-3, 3),
            aspect=power(0, 5),
            stretch=power(0, 4),
            angle=sometimes(0.5, chance.uniform(0, 2 * np.pi)),
            origin=sometimes(0.5, power(0, 4) * direction()),
            gravity=sometimes(0.5, power(-1, 6) * direction()),
            sliding=sometimes(0.3 * (drive != "flow rate"), chance.uniform(0, 1.5)),
            kind=str(chance.choice(["quad", "triangle", "voronoi"])),
            order=int(chance.integers(2, 6)),
            drive=drive,
            steps=sometimes(0.25, 4),
        )

    def place(self, along: Any, across: Any) -> Any:
        """x + i y, from shares of the length and of the width."""
        local = self.aspect * along + 1j * across
        return self.width * (self.origin + local * np.exp(1j * self.angle))

    def velocity(self, across: Any) -> Any:
        profile = 6 * across * (1 - across) + self.sliding * across
        return self.speed * profile * np.exp(1j * self.angle)

    @property
    def pressure_drop(self) -> float:
        return 12 * self.speed**2 * self.aspect / self.reynolds

    def _mesh(self, folder: Path) -> dict[str, Any]:
        columns = int(np.clip(self.aspect / self.stretch * 4, 3, 60))
        if self.kind == "voronoi":
            corners = self.place(np.array([0, 1, 1, 0]), np.array([0, 0, 1, 1]))
            return {"polygon": np.column_stack([corners.real, corners.imag]), "cells": 2 * columns}
        grid = structured((0, 1, 0, 1), (columns, 4), triangles=self.kind == "triangle")
        thinnest = min(0.25, self.aspect / columns / self.stretch)
        along, across = grid.points.T
        across = np.interp(across, np.linspace(0, 1, 5), [0, thinnest, 0.5, 0.75, 1])
        points = self.place(along, across)
        labels = {SIDES[name]: pairs for name, pairs in grid.labels.items()}
        mesh = Mesh(
            np.column_stack([points.real, points.imag]), grid.offsets, grid.vertices, labels
        )
        write_mesh(mesh, folder / "mesh.nc")
        return {"file": folder / "mesh.nc"}

    def case(self, folder: Path) -> nssim.Case:
        corner = self.place(0, 0)
        gravity = self.gravity * self.speed**2 / self.width
        parameters = {
            "a": self.angle,
            "X": f"x - {float(corner.real)!r}",
            "Y": f"y - {float(corner.imag)!r}",
            "s": f"(Y*cos(a) - X*sin(a))/{self.width!r}",
            "q": f"{self.speed!r}*(6*s*(1 - s) + {self.sliding!r}*s)",
            "head": f"{gravity.real!r}*X + {gravity.imag!r}*Y",
        }
        profile = {"velocity": ["q*cos(a)", "q*sin(a)"]}
        inlets = {
            "flow rate": {"flow_rate": self.speed * self.width},
            "pressure": {"pressure": f"head + {self.pressure_drop!r}"},
        }
        wall = self.velocity(1.0)
        boundary = {
            "side4": inlets.get(self.drive, profile),
            "side2": profile if self.drive == "closed" else {"pressure": "head"},
            "side3": {"velocity": [wall.real, wall.imag]},
        }
        step = self.width / self.speed
        return nssim.Case(
            parameters=parameters,
            mesh=self._mesh(folder),
            fluid={
                "viscosity": self.speed * self.width / self.reynolds,
                "force": [gravity.real, gravity.imag],
            },
            boundary=boundary,
            initial=profile if self.steps else None,
            time={"end": self.steps * step, "step": step, "scheme": "bdf2"} if self.steps else None,
            solver={"order": self.order},
        )

    def error(self, result: nssim.Result) -> float:
        """The worst of the velocity, the flux and the pressure, each relative to its size."""
        along, across = np.random.default_rng(0).uniform(0.02, 0.98, (2, 30))
        points = self.place(along, across)
        flow = result.sample(points.real, points.imag)
        velocity = np.abs(flow.u.values + 1j * flow.v.values - self.velocity(across)).max()
        flux = result.history.flux_side2[-1].item() / (self.speed * self.width)
        head = (
            (np.conj(self.gravity) * (points - self.place(0, 0))).real * self.speed**2 / self.width
        )
        excess = flow.p.values - head - self.pressure_drop * (1 - along)
        excess -= excess.mean() if self.drive == "closed" else 0.0
        size = self.pressure_drop + self.speed**2 + 1e-6 * np.abs(head).max()
        errors = [
            velocity / self.speed,
            abs(flux - 1 - self.sliding / 2),
            np.abs(excess).max() / size,
        ]
        return float(np.max(errors))


def error_of(seed: int, folder: Path) -> float:
    """The error of a channel's run, or NaN if nssim says that it cannot solve it."""
    channel = Channel.drawn(seed)
    try:
        result = nssim.run(channel.case(folder), folder / "run", overwrite=True, quiet=True)
    except nssim.NssimError:
        return math.nan
    with result:
        error = channel.error(result)
    return math.inf if math.isnan(error) else error


def thousand_channels() -> None:
    with scratch() as folder:
        errors = np.array([error_of(seed, folder) for seed in range(1000)])
    verdicts = Counter(
        "Failed" if np.isnan(error) else "Wrong" if error > BOUND else "Right" for error in errors
    )
    row = {name: verdicts[name] for name in ("Right", "Failed", "Wrong")}
    show("1,000 random channels", [row | {"Largest error": float(np.nanmax(errors))}])
    print("Seeds that are not right:", np.flatnonzero(~(errors <= BOUND)).tolist())
