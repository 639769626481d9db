"""Published values of the standard flows, and a result's error. docs/validation.md cites them."""

import numpy as np

Y = np.array([
    0.0547, 0.0625, 0.0703, 0.1016, 0.1719, 0.2813, 0.4531, 0.5,
    0.6172, 0.7344, 0.8516, 0.9531, 0.9609, 0.9688, 0.9766,
])  # fmt: skip
X = np.array([
    0.0625, 0.0703, 0.0781, 0.0938, 0.1563, 0.2266, 0.2344, 0.5,
    0.8047, 0.8594, 0.9063, 0.9453, 0.9531, 0.9609, 0.9688,
])  # fmt: skip
CENTRE_LINES = np.array([np.append(0 * Y + 0.5, X), np.append(Y, 0 * X + 0.5)])
"""The cavity's u is given on x = 0.5 at `Y`, and its v on y = 0.5 at `X`."""

GHIA_U = np.array([
    -0.03717, -0.04192, -0.04775, -0.06434, -0.1015, -0.15662, -0.2109, -0.20581,
    -0.13641, 0.00332, 0.23151, 0.68717, 0.73722, 0.78871, 0.84123,
])  # fmt: skip
GHIA_V = np.array([
    0.09233, 0.10091, 0.1089, 0.12317, 0.16077, 0.17507, 0.17527, 0.05454,
    -0.24533, -0.22445, -0.16914, -0.10313, -0.08864, -0.07391, -0.05906,
])  # fmt: skip
BOTELLA_U = np.array([
    -0.1812881, -0.20233, -0.2228955, -0.3004561, -0.3885691, -0.2803696, -0.1081999, -0.0620561,
    0.0570178, 0.1886747, 0.3372212, 0.4723329, 0.5169277, 0.5808359, 0.6644227,
])  # fmt: skip
BOTELLA_V = np.array([
    0.2807056, 0.2962703, 0.3099097, 0.3330442, 0.3769189, 0.3339924, 0.3253592, 0.0257995,
    -0.3202137, -0.4264545, -0.5264392, -0.4103754, -0.3553213, -0.2936869, -0.2279225,
])  # fmt: skip
LEAST_STREAM_FUNCTION = {1000: -0.1189366, 10000: -0.12239}

STEADY = {"drag": 5.57953523384, "lift": 0.010618948146, "pressure difference": 0.11752016697}
SHEDDING = {"largest drag": 3.22739, "largest lift": 0.98657, "Strouhal number": 0.30184}
RAMP = {"largest drag": 2.950921575, "largest lift": 0.47795, "final pressure difference": -0.1116}
STEP = {"lower reattachment": 6.10, "upper separation": 4.85, "upper reattachment": 10.48}
DIPOLE_PEAK = 1899.3
"""Of the enstrophy at Re 1250. At order 7 NGSolve gives 1899.15, and nssim 1899.47."""
IMPULSIVE_DRAG = {0.5: 0.6062, 1.0: 1.0887, 1.5: 1.3155, 2.0: 1.2115}
"""By time, from NGSolve at order 7. nssim at an accuracy of 1e-3 is within 6e-4 of these."""
NACA_0012_DRAG = 0.119


def centre_line_error(u: np.ndarray, v: np.ndarray, reynolds: int = 1000) -> float:
    """The largest error, given the velocity at `CENTRE_LINES`."""
    known = (BOTELLA_U, BOTELLA_V) if reynolds == 1000 else (GHIA_U, GHIA_V)
    return float(np.abs(np.append(u[: len(Y)], v[len(Y) :]) - np.concatenate(known)).max())


_ALONG = np.arange(3.005, 12, 0.01)
STEP_WALLS = np.array([np.tile(_ALONG, 2), np.repeat([-0.5, 0.5], len(_ALONG))])


def step_error(vorticity: np.ndarray) -> float:
    """The largest relative error of the points in `STEP`, given the vorticity at `STEP_WALLS`."""
    lower, upper = (
        _ALONG[np.flatnonzero(np.diff(wall > 0))] + 0.005 for wall in vorticity.reshape(2, -1)
    )
    found = np.array([lower[-1], upper[0], upper[-1]])
    return float(np.abs(found / list(STEP.values()) - 1).max())
