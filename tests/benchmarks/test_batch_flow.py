"""The batch flow beside power-grid-model's, on the grid that the benchmark gives to both."""

import pytest

from benchmarks import batch_flow

pytest.importorskip("power_grid_model")


def test_both_find_the_same_voltages():
    ours = batch_flow._our_voltages("bus33", 48)
    assert ours.min() < 0.99
    assert ours == pytest.approx(
        batch_flow._their_voltages("bus33", 48, "newton_raphson"), abs=1e-8
    )
