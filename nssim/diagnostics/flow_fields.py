"""Velocity, pressure and vorticity: at nodes or as cell means, and as polynomials."""

from typing import Any

import numpy as np

from nssim.diagnostics.base import Diagnostic, Variable, nan_outside
from nssim.solver.snapshot import Snapshot
from nssim.support.numerics.interval import lobatto
from nssim.vem.polynomials import exponents


class FlowFields(Diagnostic):
    """Records the velocity, the pressure and the vorticity, with the data to evaluate them."""

    def declare(self) -> dict[str, Variable]:
        space = self.space
        mesh = space.mesh
        powers = exponents(space.order)
        node = {"node": len(mesh.points)}
        face = {"face": mesh.cells}
        term = {"velocity_term": len(powers)}
        pressure_terms = face | {"pressure_term": space.modes}
        point = {"edge_point": space.order - 1}
        edge_points = {"edge": len(mesh.edges)} | point
        return {
            "face_frame": Variable(
                "matrix from the position relative to the centroid to (xi, eta)",
                face | {"local_axis": 2, "axis": 2},
                values=space.cells.frames,
            ),
            "xi_power": Variable("power of xi in each term", term, values=powers[:, 0]),
            "eta_power": Variable("power of eta in each term", term, values=powers[:, 1]),
            "edge_point": Variable(
                "fraction of the edge", point, values=lobatto(space.order)[0][1:-1]
            ),
            "u": Variable("x velocity", node),
            "v": Variable("y velocity", node),
            "p": Variable("pressure", face, stress=True),
            "vorticity": Variable("vorticity", face),
            "u_coefficients": Variable("polynomial coefficients of the x velocity", face | term),
            "v_coefficients": Variable("polynomial coefficients of the y velocity", face | term),
            "p_coefficients": Variable(
                "polynomial coefficients of the pressure", pressure_terms, stress=True
            ),
            "vorticity_coefficients": Variable(
                "polynomial coefficients of the vorticity", pressure_terms
            ),
            "u_edge": Variable("x velocity inside the edges", edge_points),
            "v_edge": Variable("y velocity inside the edges", edge_points),
        }

    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        space = self.space
        mesh = space.mesh
        flow = snapshot.flow
        vorticity = flow.polynomials.vorticity
        is_wet = self.equations.boundary.is_wet
        record = {
            "p": nan_outside(is_wet, flow.pressure[: mesh.cells]),
            "p_coefficients": nan_outside(is_wet, space.pressure_polynomials(flow.pressure)),
            "vorticity": np.vecdot(vorticity, space.cells.moments[:, : space.modes]),
            "vorticity_coefficients": vorticity,
        }
        at_vertices, on_edges = np.split(space.nodal(flow.velocity), [len(mesh.points)])
        for component, name in enumerate("uv"):
            record[name] = at_vertices[:, component]
            record[f"{name}_edge"] = on_edges[:, component].reshape(len(mesh.edges), -1)
            record[f"{name}_coefficients"] = flow.polynomials.velocity[..., component]
        return record
