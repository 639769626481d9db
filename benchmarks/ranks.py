"""Time and peak memory of each rank, with MUMPS on one and two ranks beside the tree."""

import json
import os
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

from benchmarks.measuring import ROOT, peak_gigabytes, scratch, show
from nssim.support.system.launcher import current_launch


def mpirun(ranks: int) -> list[str]:
    """Open MPI's launcher, held to this machine's shared memory and loopback interface."""
    settings = {"plm": "isolated", "pml": "ob1", "btl": "self,vader", "oob_tcp_if_include": "lo"}
    command = ["mpirun", "-n", str(ranks), "--host", f"localhost:{ranks}", "--oversubscribe"]
    command += ["--bind-to", "none"]
    for setting in settings.items():
        command += ["--mca", *setting]
    return command + (["--allow-run-as-root"] if os.geteuid() == 0 else [])


def _be_a_rank(folder: str, *arguments: str) -> None:
    """Run the command line, and leave this process's figures in `folder`."""
    from nssim.cli import main

    sys.argv = ["nssim", *arguments]
    try:
        main()
    finally:
        launch = current_launch()
        path = Path(folder, f"rank{launch.rank if launch else 0}.json")
        path.write_text(json.dumps(peak_gigabytes()))


def _measure(mesh: Path | None, backend: str, ranks: int) -> dict[str, Any]:
    with scratch() as folder:
        command = [sys.executable, "-m", "benchmarks.ranks", str(folder), "run", "--quiet"]
        command += [str(ROOT / "cases" / "steady.toml"), "--output", str(folder / "run")]
        command += ["--threads", "1", "--set", f"solver.backend={backend}"]
        command += ["--set", f"mesh.file={mesh}"] if mesh else []
        start = time.perf_counter()
        subprocess.run([*(mpirun(ranks) if ranks > 1 else []), *command], cwd=ROOT, check=True)
        spent = time.perf_counter() - start
        peaks = [json.loads(path.read_text()) for path in sorted(folder.glob("rank*.json"))]
    return {
        "Back end": backend,
        "Ranks": ranks,
        "Whole process (s)": spent,
        "Peak memory by rank (GB)": ", ".join(f"{peak:.2f}" for peak in peaks),
    }


def one_and_two_ranks(cells: int = 10_000) -> None:
    from nssim.mesh.formats import write_mesh
    from nssim.simulation.reports.description import load_mesh

    rows = []
    with scratch() as folder:
        mesh = folder / "mesh.nc"
        write_mesh(load_mesh(ROOT / "cases" / "steady.toml", {"mesh.cells": cells})[0], mesh)
        for backend, ranks in (("tree", 1), ("mumps", 1), ("mumps", 2)):
            _measure(None, backend, ranks)  # This compiles the kernels.
            rows.append(_measure(mesh, backend, ranks))
    show(f"The first example on {cells:,} Voronoi cells, with one thread a rank", rows)


if __name__ == "__main__":
    if len(sys.argv) > 2:
        _be_a_rank(*sys.argv[1:])
    else:
        one_and_two_ranks(*map(int, sys.argv[1:]))
