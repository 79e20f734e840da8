"""Helpers shared by the tests."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]


def reference(name):
    """Path of outside reference data, or a skip where it is not at hand."""
    path = Path(os.environ.get("DCNEP_REFERENCE_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        pytest.skip(f"outside reference data {name!r} is absent; set DCNEP_REFERENCE_DATA")
    return path
