"""Each example script runs as it stands, and shows what it says."""

import runpy
from importlib.resources import files

import pytest

pytestmark = pytest.mark.slow


@pytest.fixture
def example(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: runpy.run_path(str(files("dcnep.scenarios") / "examples" / f"{name}.py"))


def test_cold_week(example):
    found = example("cold_week")
    assert found["failed"].hourly("system").temp_degc.mean() < 0
    normal, failed = (found[run].hourly("units").set_index("unit") for run in ("normal", "failed"))
    assert normal.p_mw[found["largest"]].max() > 0 == failed.p_mw[found["largest"]].max()


def test_upstream_loss(example):
    hours = example("upstream_loss")["hours"]
    assert hours.index[hours.fault].tolist() == [344, 345, 346, 347]
    assert not hours.import_mw[hours.fault].any()


def test_prices_2022(example):
    found = example("prices_2022")
    assert found["dear"].case.series["price"].mean() == pytest.approx(235)
    usual, dear = (found[run].summary["replay"]["operating_cost"] for run in ("usual", "dear"))
    assert dear > usual


def test_no_trading(example):
    traded_mwh = example("no_trading")["done"].results.groupby("variant").traded_mwh.sum()
    assert traded_mwh["base"] > 0 == traded_mwh["no_trading"]


def test_own_strategy(example):
    trades = example("own_strategy")["trades"]
    assert len(trades)
    assert set(trades.hour % 24) <= set(range(8, 18))


def test_edited_plan(example):
    planned, edited = example("edited_plan")["runs"]
    assert "bus:17" in edited.plan.location.tolist()
    assert edited.summary["reliability"]["saidi_h"] > planned.summary["reliability"]["saidi_h"]
