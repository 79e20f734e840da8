"""A tiny case, and ways to run commands on it as a user does."""

import contextlib
import io
import sys
import time
from types import SimpleNamespace
from unittest import mock

import pandas as pd

from dcnep.cli import main
from support.cases import FLAT, FREE_MARKET, chain, constant, write_case

DCNEP = [sys.executable, "-m", "dcnep"]


def feeder(folder, net=None, **keys):
    """Loads of 1 and 2 MW on a nearly lossless chain, bought at 50 EUR/MWh and nothing more."""
    weather = {"temperature": constant(10), "irradiance": constant(0), "wind_speed": constant(3)}
    defaults = {
        "economics": {"years": 1, **FLAT},
        "prices": FREE_MARKET,
        "series": {"price": constant(50), **weather},
        "planning": {"days": 1},
    }
    merged = {name: section | keys.pop(name, {}) for name, section in defaults.items()}
    return write_case(folder, chain(1.0, 2.0) if net is None else net, **merged, **keys)


def command(*words):
    """Run the command line in this process. A traceback fails the test."""
    out, err, status = io.StringIO(), io.StringIO(), 0
    with (
        mock.patch.object(sys, "argv", ["dcnep", *map(str, words)]),
        contextlib.redirect_stdout(out),
        contextlib.redirect_stderr(err),
    ):
        try:
            main()
        except SystemExit as end:
            status = end.code
    return SimpleNamespace(status=status, out=out.getvalue(), err=err.getvalue())


def assert_same_hours(first, second):
    names = sorted(path.stem for path in (first.folder / "hourly").iterdir())
    assert names
    for name in names:
        pd.testing.assert_frame_equal(first.hourly(name), second.hourly(name), check_exact=True)


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return found
