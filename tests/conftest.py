import json

import pytest


@pytest.fixture
def record_property(record_property):
    """NumPy's numbers cannot be sent from a parallel worker, so they are recorded as Python's."""

    def record(name, value):
        record_property(name, json.loads(json.dumps(value, default=lambda x: x.tolist())))

    return record
