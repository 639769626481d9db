"""The quantities that a run records. `Diagnostic` says how to write one.

`HISTORY` and `FIELDS` give their order in the output files.
"""

from nssim.diagnostics.averages import Averages
from nssim.diagnostics.base import Diagnostic, ForceScales, Monitor, Request, Variable
from nssim.diagnostics.cfl import Cfl
from nssim.diagnostics.divergence import Divergence
from nssim.diagnostics.drives import PressureGradients
from nssim.diagnostics.energy import Energy
from nssim.diagnostics.errors import ExactErrors
from nssim.diagnostics.estimates import ErrorEstimates, ErrorIndicator
from nssim.diagnostics.flow_fields import FlowFields
from nssim.diagnostics.fluxes import Fluxes
from nssim.diagnostics.forces import Forces
from nssim.diagnostics.materials import Rheology
from nssim.diagnostics.mean_pressures import MeanPressures
from nssim.diagnostics.probes import Probes
from nssim.diagnostics.scalars import (
    ScalarAverages,
    ScalarBalances,
    ScalarExactErrors,
    ScalarFields,
)
from nssim.diagnostics.stream_function import StreamFunctionField
from nssim.diagnostics.wall_stresses import WallAverages, WallStresses
from nssim.diagnostics.work import Work

__all__ = [
    "FIELDS",
    "HISTORY",
    "Diagnostic",
    "ErrorEstimates",
    "ForceScales",
    "Forces",
    "Monitor",
    "Request",
    "Rheology",
    "Variable",
    "Work",
]

HISTORY: list[type[Diagnostic]] = [
    Work,
    Divergence,
    Energy,
    Cfl,
    Fluxes,
    MeanPressures,
    PressureGradients,
    Forces,
    Probes,
    ExactErrors,
    ScalarBalances,
    ScalarExactErrors,
    ErrorEstimates,
]
"""Measured after every step."""

FIELDS: list[type[Diagnostic]] = [
    FlowFields,
    StreamFunctionField,
    WallStresses,
    ErrorIndicator,
    Averages,
    ScalarFields,
    ScalarAverages,
    Rheology,
    WallAverages,
]
"""Measured for each snapshot."""
