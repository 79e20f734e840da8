import numpy as np
import pandas as pd
import pytest

from dcnep.model.series.calendar import Calendar
from dcnep.model.series.prices import synthetic_prices
from dcnep.model.series.standard_data import reference_year
from support import reference


def statistics(price, calendar):
    price = pd.Series(price / price.mean(), calendar.clock)
    weekend, days = price.index.dayofweek >= 5, price.resample("D")
    return {
        "deviation": price.std(),
        "after an hour": price.autocorr(1),
        "after a day": price.autocorr(24),
        "after a week": price.autocorr(168),
        "weekend": price[weekend].mean() / price[~weekend].mean(),
        "daily range": (days.max() - days.min()).mean(),
        "highest": price.max(),
    }


@pytest.mark.parametrize("seed", range(3))
def test_the_model_resembles_two_real_years(seed):
    calendar = Calendar()
    model = synthetic_prices(calendar, seed)
    real = {
        Calendar(year=year): pd.read_csv(reference(f"germany_{year}/price.csv"))
        .iloc[:, 1]
        .to_numpy()
        for year in (2016, 2022)
    }
    known = pd.DataFrame([statistics(price, year) for year, price in real.items()])
    for name, value in statistics(model, calendar).items():
        assert 0.8 * known[name].min() < value < 1.2 * known[name].max(), name
    for year, price in real.items():
        by_hour = pd.Series(price).groupby(year.clock.hour).mean()
        assert by_hour.corr(pd.Series(model).groupby(calendar.clock.hour).mean()) > 0.8


def test_seeds_negative_hours_and_weather():
    calendar, weather = Calendar(), reference_year("try04")
    price = synthetic_prices(calendar, 0)
    assert np.array_equal(price, synthetic_prices(calendar, 0))
    assert not np.array_equal(price, synthetic_prices(calendar, 1))
    assert 0.01 < (price < 0).mean() < 0.03
    assert np.corrcoef(price, weather.wind_speed)[0, 1] < -0.3
    noon = calendar.clock.hour == 13
    assert np.corrcoef(price[noon], weather.irradiance[noon])[0, 1] < -0.3
