"""Time and memory against the size of the mesh."""

from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measuring import ROOT, in_process, peak_gigabytes, scratch, seconds, show, solve
from benchmarks.steps import timing_the_tree
from nssim.mesh.formats import read_mesh, write_mesh
from nssim.mesh.generate import structured
from nssim.simulation.checks.budget import ProblemSize
from nssim.simulation.reports.description import load_mesh


def solve_on(mesh: str) -> dict[str, Any]:
    solve("steady")
    results = []
    with timing_the_tree() as spent:
        whole = seconds(lambda: results.append(solve("steady", {"mesh.file": mesh})))
    history, library = results[0].history, spent["analyse"] + spent["factorise"]
    return {
        "Unknowns": int(history.attrs["velocity_dofs"]),
        "Iterations": history.iterations.item(),
        "Solving (s)": whole,
        "Analysis and factorisation (s)": library,
        "Ratio": whole / library,
        "Memory (GB)": peak_gigabytes(),
    }


def solving() -> None:
    rows, case = [], ROOT / "cases" / "steady.toml"
    load_mesh(case, {})
    with scratch() as folder:
        for cells in (1_000, 10_000, 100_000):
            made: list[Any] = []
            meshing = seconds(lambda: made.append(load_mesh(case, {"mesh.cells": cells})[0]))  # noqa: B023
            write_mesh(made[0], folder / "mesh.nc")
            figures = in_process(solve_on, str(folder / "mesh.nc"))
            estimate = ProblemSize.of(made[0]).memory(2) / 1e9
            rows.append(
                {"Cells": cells, "Meshing (s)": meshing, **figures, "`nssim check` (GB)": estimate}
            )
    show("The first example on a given Voronoi mesh", rows)


def read_once(small: str, path: str) -> str:
    read_mesh(Path(small))
    return f"{seconds(lambda: read_mesh(Path(path))):.2f} s, {peak_gigabytes():.2f} GB"


def _write_soup(mesh: Any, path: Path) -> None:
    """Every cell clockwise and with nodes of its own, so that the repair has all its work to do."""
    corners = mesh.vertices.reshape(-1, 4)[:, ::-1].ravel()
    write_mesh(type(mesh)(mesh.points[corners], mesh.offsets, np.arange(len(corners))), path)


def _write_gmsh(mesh: Any, path: Path) -> None:
    with path.open("w") as file:
        file.write(f"$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{len(mesh.points)}\n")
        file.writelines(f"{i} {x!r} {y!r} 0\n" for i, (x, y) in enumerate(mesh.points.tolist(), 1))
        file.write(f"$EndNodes\n$Elements\n{mesh.cells}\n")
        rows = enumerate((mesh.vertices.reshape(-1, 4) + 1).tolist(), 1)
        file.writelines("{} 3 2 1 1 {} {} {} {}\n".format(i, *row) for i, row in rows)
        file.write("$EndElements\n")


def reading() -> None:
    writers = {
        "a.msh": _write_gmsh,
        "a.vtu": write_mesh,
        "a.obj": write_mesh,
        "unshared.vtk": _write_soup,
    }
    rows = []
    with scratch() as folder:
        for name, write in writers.items():
            write(structured((0, 1, 0, 1), (3, 3), triangles=False), folder / f"small_{name}")
            rows.append({"File": name})
            for side in (250, 500, 1000):
                write(
                    structured((0, 1, 0, 1), (side, side), triangles=False, stretch=0.5),
                    folder / name,
                )
                rows[-1][f"{side**2:,} cells"] = in_process(
                    read_once, str(folder / f"small_{name}"), str(folder / name)
                )
    show("Reading and repairing a mesh of quadrangles", rows)
