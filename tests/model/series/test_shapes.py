import warnings

import numpy as np
import pandas as pd
import pytest
from demandlib import bdew

from dcnep.model.series.calendar import Calendar
from dcnep.model.series.shapes import STANDARD_SHAPES, standard_shape
from dcnep.model.series.standard_data import reference_year

STANDARD_TIME = Calendar(time_zone="UTC+1")
HOLIDAYS = [pd.Timestamp("2025-01-01").date(), pd.Timestamp("2025-12-25").date()]
TEMP_DEGC = reference_year("try04").temperature.to_numpy()


def test_power_shapes_agree_with_demandlib():
    with warnings.catch_warnings():
        theirs = bdew.ElecSlp(2025, holidays=HOLIDAYS).get_profiles().resample("h").mean()
    codes = {"commercial": "g0", "office": "g1", "continuous": "g3", "agriculture": "l0"}
    for name, code in (codes | {"residential": "h0_dyn"}).items():
        # demandlib changes a coefficient of H0's seasonal factor and counts its days from 0.
        tolerance = 0.01 if name == "residential" else 1e-12
        expected = theirs[code] / theirs[code].max()
        ours = standard_shape(name, STANDARD_TIME, TEMP_DEGC)
        np.testing.assert_allclose(ours, expected, rtol=tolerance)


@pytest.mark.parametrize(
    ("name", "profile", "building_class"),
    [("heat_residential", "MFH", 11), ("heat_commercial", "GHD", 0), ("heat_industrial", "GMK", 0)],
)
def test_heat_shapes_agree_with_demandlib(name, profile, building_class):
    theirs = bdew.HeatBuilding(
        pd.date_range("2025", periods=8760, freq="h"), temperature=pd.Series(TEMP_DEGC),
        shlp_type=profile, building_class=building_class, wind_class=0, holidays=HOLIDAYS,
    ).get_normalized_bdew_profile()  # fmt: skip
    expected = np.maximum(theirs / theirs.max(), 0.01)
    np.testing.assert_allclose(standard_shape(name, STANDARD_TIME, TEMP_DEGC), expected)


@pytest.mark.parametrize("temp_degc", [-60.0, 40.0, 55.0])
def test_every_shape_is_positive_at_any_temperature(temp_degc):
    filters = list(warnings.filters)
    for name in STANDARD_SHAPES:
        shape = standard_shape(name, Calendar(year=2024), np.full(8784, temp_degc))
        assert (len(shape), shape.max()) == (8784, 1)
        assert shape.min() > 0
    assert warnings.filters == filters


def test_shapes_follow_the_local_clock_and_holidays():
    calendar = Calendar()
    office = pd.Series(standard_shape("office", calendar, TEMP_DEGC), calendar.clock)
    assert list(office.loc["2025-03-25"]) == list(office.loc["2025-04-01"])
    assert list(office.loc["2025-04-21"]) == list(office.loc["2025-04-27"])  # Easter Monday
