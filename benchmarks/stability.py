"""The cost of six modes against that of the steady flow, and the time to the cylinder's onset."""

from typing import Any

from benchmarks.measuring import OUTPUT, ROOT, in_process, peak_gigabytes, scratch, seconds, show

CASE = ROOT / "cases" / "cylinder_onset.toml"
SHIFT = 0.7j
FINER = {
    "mesh.size": "min(5, 0.25 + 0.02*max(x, 0) + 0.2*off_wake)",
    "mesh.hole.cylinder.size": 0.06,
}


def _warm_up() -> None:
    """Load every kernel, on a mesh too small to count."""
    import nssim

    coarse = {"mesh.size": 10, "solver.order": 2}
    result = nssim.run(CASE, OUTPUT / "warm_up", coarse, overwrite=True, quiet=True)
    nssim.stability(result, 1, SHIFT, quiet=True)


def steady_cost(directory: str, overrides: dict[str, Any]) -> tuple[float, float]:
    """The seconds and gigabytes that the steady flow takes."""
    import nssim

    _warm_up()
    return seconds(lambda: nssim.run(CASE, directory, overrides, quiet=True)), peak_gigabytes()


def modes_cost(directory: str, near: complex | None) -> tuple[float, float]:
    import nssim

    _warm_up()
    return seconds(lambda: nssim.stability(directory, 6, near, quiet=True)), peak_gigabytes()


def _row(directory: str, overrides: dict[str, Any]) -> dict[str, Any]:
    import nssim

    steady_time, steady_memory = in_process(steady_cost, directory, overrides)
    time, memory = in_process(modes_cost, directory, SHIFT)
    return {
        "Unknowns": int(nssim.open(directory).history.attrs["velocity_dofs"]),
        "Steady flow (s)": steady_time,
        "Six modes near a shift (s)": time,
        "Ratio of times": time / steady_time,
        "Memory (GB)": memory,
        "Ratio of memory": memory / steady_memory,
        "Six modes without a shift (s)": in_process(modes_cost, directory, None)[0],
    }


def modes_and_onset() -> None:
    import nssim

    with scratch() as folder:
        rows = [_row(str(folder / "shipped"), {}), _row(str(folder / "finer"), FINER)]
        show("The modes of the cylinder's wake at Re 50", rows)
        _warm_up()
        found: list[Any] = []
        arguments = CASE, "fluid.reynolds", 40, 60, folder / "onset"
        time = seconds(lambda: found.append(nssim.onset(*arguments, quiet=True)))
    row = {"Re": f"{found[0].value:.2f}", "Angular frequency": found[0][1], "Time (s)": time}
    show("Its onset, from the range 40 to 60", [row])
