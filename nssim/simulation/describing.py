"""What `nssim check` and `nssim mesh` print."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from nssim.case.reading import load_case
from nssim.mesh.formats import read_mesh
from nssim.mesh.polygons import Mesh
from nssim.simulation.budget import Size
from nssim.simulation.plan import Plan, case_mesh, make_plan
from nssim.solver.flow import Condition
from nssim.support.errors import naming
from nssim.support.messages import byte_size


def load_mesh(path: Path, overrides: Mapping[str, Any]) -> Mesh:
    """From a mesh file, or from a case file with the boundaries that it names."""
    if path.suffix.lower() != ".toml" and not overrides:
        return read_mesh(path)
    case = load_case(path, overrides)
    with naming(path):
        return case_mesh(case)[0]


def mesh_facts(mesh: Mesh) -> dict[str, Any]:
    return {
        "cells": mesh.cells,
        "nodes": len(mesh.points),
        "area": mesh.area,
        "h": mesh.h,
        "bounds": mesh.bounds,
        "holes": mesh.holes,
        "boundary_edges": len(mesh.boundary_edges),
        "boundaries": {name: len(edges) for name, edges in mesh.boundaries.items()},
        "tags": dict(mesh.aliases),
        "repairs": list(mesh.notes),
    }


def _table(rows: list[tuple[str, str]]) -> str:
    width = max(len(label) for label, _ in rows) + 2
    return "\n".join(f"{label:<{width}}{text}".rstrip() for label, text in rows)


def _mesh_rows(mesh: Mesh, conditions: Mapping[str, str]) -> list[tuple[str, str]]:
    sides = ", ".join(
        f"{count:,} of {n} sides" for n, count in enumerate(np.bincount(mesh.sides)) if count
    )
    rows = [
        ("Cells", f"{mesh.cells:,} ({sides})"),
        ("Domain", "x from {:.7g} to {:.7g}, y from {:.7g} to {:.7g}".format(*mesh.bounds)),
        ("Area", f"{mesh.area:.10g}"),
        ("Holes", str(mesh.holes)),
        (
            "h",
            f"{mesh.h:.4g} (cell widths from {np.sqrt(mesh.areas.min()):.3g} to {np.sqrt(mesh.areas.max()):.3g})",
        ),
        *(("Repair", note) for note in mesh.notes),
        ("Boundaries", f"{len(mesh.boundary_edges):,} edges"),
    ]
    tags = {name: f" (tag {tag})" for tag, name in mesh.aliases.items()}
    unnamed = np.setdiff1d(mesh.boundary_edges, np.concatenate([[], *mesh.boundaries.values()]))
    for name, edges in {**mesh.boundaries, "": unnamed}.items():
        if len(edges):
            condition = conditions.get(name, conditions.get("", ""))
            rows.append(
                (
                    f"  {name or '(unnamed)'}{tags.get(name, '')}",
                    f"{len(edges):,} edges  {condition}",
                )
            )
    return rows


def describe_mesh(mesh: Mesh) -> str:
    return _table(_mesh_rows(mesh, {}))


def _kind(condition: Condition) -> str:
    at_rest = condition.kind == "velocity" and all(part.zero for part in condition.velocity)
    return "wall" if at_rest else condition.kind


def _describe_plan(plan: Plan) -> str:
    flow, size, clock = plan.flow, Size.of(plan.mesh), plan.clock
    conditions = {
        name: _kind(condition)
        for name, condition in {**flow.conditions, "": flow.elsewhere}.items()
    }
    steps = (
        f"{clock.last:,} of {clock.step:.6g}, to t = {clock.end:g}"
        if clock
        else "none: a steady flow"
    )
    snapshots, unknowns = (
        clock.snapshots(plan.snapshot_every) if clock else 1,
        size.unknowns(plan.order),
    )
    columns = 11 + len(plan.mesh.boundaries) + 2 * len(plan.forces) + 3 * len(plan.probes)
    output = snapshots * size.snapshot_bytes(plan.order) + 8 * columns * (
        clock.last + 1 if clock else 1
    )
    output += 2 * 8 * (4 if clock else 2) * unknowns + 4 * 40 * size.edges + 40_000
    pressures = plan.mesh.cells * plan.order * (plan.order + 1) // 2
    return _table(
        [
            *([("Title", plan.case.title)] if plan.case.title else []),
            *_mesh_rows(plan.mesh, conditions),
            ("Fluid", f"viscosity {flow.viscosity:g}, {plan.case.fluid.equations}"),
            ("Unknowns", f"{unknowns:.0f} velocity, {pressures} pressure, at order {plan.order}"),
            ("Steps", steps + (f" ({plan.case.time.scheme})" if plan.case.time else "")),
            ("Memory", f"about {byte_size(size.memory(plan.order))}"),
            (
                "Output size",
                f"about {byte_size(output)}, with {snapshots:,} snapshot{'s' * (snapshots > 1)}",
            ),
        ]
    )


def check_case(path: Path, overrides: Mapping[str, Any]) -> str:
    case = load_case(path, overrides)
    with naming(path):
        plan = make_plan(case)
        if case.initial and case.initial.from_:
            from nssim.simulation.initial import source_flow

            source_flow(case.initial.from_, plan.mesh)
    return _describe_plan(plan)
