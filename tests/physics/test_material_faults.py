"""Thin layers under the faces of regions, and sources that are not meant for negative values."""

import pytest

SLIP = {"type": "slip"}
BED = {"rectangle": [0, 2, 0, 1], "region": [{"name": "bed", "rectangle": [0, 2, 0, 0.4]}]}
DEPTH = 3e-4


def test_a_stream_slips_over_a_bed_whose_layer_is_far_thinner_than_the_first_cells(solve):
    result = solve(
        {
            "accuracy": 1e-4,
            "mesh": BED | {"periodic": ["left", "right"]},
            "fluid": {"viscosity": 1},
            "region": {"bed": {"permeability": DEPTH**2}},
            "boundary": {"top": {"velocity": [1, 0]}},
            "output": {"forces": ["top"]},
        }
    )
    stress = 1 / (0.6 + DEPTH)
    assert result.sample(1.0, 0.7).u == pytest.approx(1 - 0.3 * stress, rel=1e-4)
    assert result.history.force_x_top[-1] == pytest.approx(-2 * stress, rel=1e-4)


def test_a_species_reaches_into_a_catalyst_that_consumes_it_at_once(solve):
    scalar = {
        "diffusivity": 1,
        "boundary": {"top": 1},
        "region": {"bed": {"source": f"-c/{DEPTH**2}"}},
    }
    tables = {"mesh": BED, "fluid": {"viscosity": 1}, "region": {"bed": {"type": "solid"}}}
    result = solve({"accuracy": 1e-4, "scalar": {"c": scalar}} | tables)
    assert result.sample(1.0, 0.7).c == pytest.approx(1 - 0.3 / (0.6 + DEPTH), rel=1e-4)
