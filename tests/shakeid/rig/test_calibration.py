"""Which errors of the masses and sensors a rig is taken to have."""

import pytest

from tests.shakeid.rig.simulator.rigs import changed


@pytest.mark.parametrize(
    ("name", "keys", "expected"),
    [
        ("frame", {}, (0.03, 0.02)),
        ("frame", {"model.process_noise": 0.01}, (0.03, 0.02)),
        ("duffing", {"model.process_noise": 0}, (0.03, 0.02)),
        ("duffing", {}, (0, 0)),
        ("duffing", {"calibration.masses": 0.05}, (0.05, 0)),
    ],
)
def test_only_a_rig_that_is_tuned_in_full_has_none_by_default(name, keys, expected):
    assert changed(name, keys).model.tolerances == expected
