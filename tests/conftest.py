import json

import pytest

from dcnep.model.grid.lean_imports import keep_imports_lean
from dcnep.physics.heat import HeatNetwork, Pipes

keep_imports_lean()  # or each plain `runpp` in a test would compile for seconds


def pytest_sessionstart():
    """Compile the heat step before the parallel workers start, and outside any test's timeout."""
    HeatNetwork(Pipes(1, [], [], [], [], [], [])).step(None, [0], [0], [], [], 80, 50, 10)


@pytest.fixture
def record_property(record_property):
    """NumPy's numbers cannot be sent from a parallel worker, so they are recorded as Python's."""

    def record(name, value):
        record_property(name, json.loads(json.dumps(value, default=lambda x: x.tolist())))

    return record
