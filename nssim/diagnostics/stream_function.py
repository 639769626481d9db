"""The stream function at the nodes, and its extremes."""

from typing import Any

from nssim.diagnostics.base import Diagnostic, Variable
from nssim.solver.snapshot import Snapshot
from nssim.vem.stream import StreamFunction, stream_polynomials


class StreamFunctionField(Diagnostic):
    """Records the stream function at the vertices, and its least and greatest values."""

    def declare(self) -> dict[str, Variable]:
        mesh = self.space.mesh
        self._stream = StreamFunction(mesh, self.space.cells.frames, self.space.axis)
        return {
            "stream_function": Variable("stream function", {"node": len(mesh.points)}),
            "stream_function_min": Variable("least stream function"),
            "stream_function_max": Variable("greatest stream function"),
        }

    def measure(self, snapshot: Snapshot) -> dict[str, Any]:
        space = self.space
        flow = snapshot.flow
        nodal = self._stream.at_vertices(space.edge_fluxes(flow.velocity))
        inside = stream_polynomials(
            space.mesh, space.cells.frames, flow.polynomials.velocity, nodal, space.axis
        )
        least, greatest = self._stream.extremes(nodal, inside)
        return {
            "stream_function": nodal,
            "stream_function_min": least,
            "stream_function_max": greatest,
        }
