import json

import pytest

from dcnep.model.grid.without_numba import hide_numba_from_pandapower

hide_numba_from_pandapower()  # or each plain `runpp` in a test would compile for seconds


@pytest.fixture
def record_property(record_property):
    """NumPy's numbers cannot be sent from a parallel worker, so they are recorded as Python's."""

    def record(name, value):
        record_property(name, json.loads(json.dumps(value, default=lambda x: x.tolist())))

    return record
