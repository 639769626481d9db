"""The error of a wake's statistics, on signals whose mean, amplitude and frequency are known."""

from types import SimpleNamespace

import numpy as np
import pytest

from nssim.simulation.time_rounds.statistics import statistical_error

TIMES = np.linspace(0, 40, 8001)
SAME_MESH = SimpleNamespace(accuracy=1e-2, has_forces=True, refines=False)


def finished_round(mean=1.0, amplitude=0.5, frequency=1.0, phase=0.0, indicator=0.0, swing=None):
    """One whose field and whose force have the size 1."""
    if swing is None:
        swing = np.sin(2 * np.pi * frequency * TIMES + phase)
    ones = np.ones((len(TIMES), 1))
    track = {
        "time": TIMES,
        "magnitude": ones,
        "indicator": indicator * ones,
        "forces": np.column_stack([mean * ones, amplitude * swing]),
        "near_bodies": np.column_stack([ones, swing]),
    }
    return SimpleNamespace(
        track=track,
        end=TIMES[-1],
        index=TIMES.searchsorted,
        all_sizes=SimpleNamespace(space=ones),
        force_sizes=np.ones(1),
    )


@pytest.mark.parametrize(
    ("change", "error"),
    [({}, 0), ({"mean": 1.03}, 3), ({"amplitude": 0.52}, 2), ({"frequency": 1.015}, 1.5)],
)
def test_the_mean_the_amplitude_and_the_frequency_count_but_not_the_phase(change, error):
    coarse = finished_round(phase=2.0, **change)
    assert statistical_error(coarse, finished_round(), 0.0, SAME_MESH) == pytest.approx(
        error, abs=0.03
    )


def test_the_finer_round_gets_the_share_of_the_difference_that_its_indicator_shows():
    """Errors of 4 and 1 % differ by 3 %, and the indicators are in proportion to them."""
    goal = SimpleNamespace(**vars(SAME_MESH) | {"refines": True})
    coarse = finished_round(mean=1.04, indicator=4e-4)
    fine = finished_round(mean=1.01, indicator=1e-4)
    assert statistical_error(coarse, fine, 0.0, goal) == pytest.approx(1.0)


def test_irregular_signals_differ_only_by_what_chance_does_not_explain():
    first, second = np.random.default_rng(0).standard_normal((2, len(TIMES)))
    fine = finished_round(swing=first)
    assert statistical_error(finished_round(swing=second), fine, 0.0, SAME_MESH) < 1
    assert statistical_error(finished_round(swing=second + 0.4), fine, 0.0, SAME_MESH) > 15
