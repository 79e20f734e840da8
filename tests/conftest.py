import numpy as np
import pytest


@pytest.fixture
def record_property(record_property):
    """NumPy's numbers cannot be sent from a parallel worker, so they are recorded as Python's."""

    def record(name, value):
        record_property(name, np.asarray(value).tolist())

    return record
