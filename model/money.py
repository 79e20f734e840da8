"""Present worth, annuities, replacement costs and residual values.

All of a year's money is counted at the year's start, and year 1 is not discounted.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.settings import Economics, Prices


def present_worth(rate: float, year: int) -> float:
    """beta = (1 + r)^-(n - 1), the factor of Eq. 3-14 for year n."""
    return float((1 + rate) ** -(year - 1))


def present_worths(economics: Economics) -> Floats:
    """The factor for each year of the horizon."""
    years = range(1, economics.years + 1)
    return np.array([present_worth(economics.discount_rate, year) for year in years])


def annuity(rate: float, lifetime_yr: int) -> float:
    """The annuity-due factor: the yearly payment over a lifetime that has a present value of 1."""
    return 1 / sum(present_worth(rate, year) for year in range(1, lifetime_yr + 1))


def growth(rate: float, year: int) -> float:
    """(1 + g)^(n - 1), the factor from year 1 to year n at a yearly growth rate g."""
    return float((1 + rate) ** (year - 1))


@dataclass(frozen=True)
class Outlay:
    """What one purchase costs in each year of the horizon, per EUR of its price."""

    investment: Floats
    replacement: Floats
    residual_value: Floats

    @property
    def total(self) -> Floats:
        return self.investment + self.replacement + self.residual_value


def outlay(
    economics: Economics, year: int, lifetime_yr: int, last_year: int | None = None
) -> Outlay:
    """Investment in `year`, a replacement at each end of life, and the residual value.

    Without a residual value, a short horizon would penalise assets with long lives. It falls at the
    end of the horizon, and is booked as a negative cost in the last year, discounted by that year.
    What closes after `last_year` is no longer replaced, and is worth nothing at the horizon.
    """
    investment, replacement, residual = np.zeros((3, economics.years))
    investment[year - 1] = 1
    replacement[year - 1 + lifetime_yr : last_year : lifetime_yr] = 1
    if last_year is not None and last_year < economics.years:
        return Outlay(investment, replacement, residual)
    left_yr = -(economics.years - year + 1) % lifetime_yr
    residual[-1] = -_residual_share(economics, left_yr, lifetime_yr) / (1 + economics.discount_rate)
    return Outlay(investment, replacement, residual)


def _residual_share(economics: Economics, left_yr: int, lifetime_yr: int) -> float:
    """The share of its price that an asset is still worth with `left_yr` of its life left.

    The annuity method takes the present value of the remaining annuities, so that a year of use
    costs the same whenever the asset is bought.
    """
    if left_yr == 0 or economics.residual_value == "none":
        return 0.0
    if economics.residual_value == "linear":
        return left_yr / lifetime_yr
    return annuity(economics.discount_rate, lifetime_yr) / annuity(economics.discount_rate, left_yr)


def emission_eur_per_mwh(prices: Prices, nox_kg_per_mwh: float, so2_kg_per_mwh: float) -> float:
    """Sum of EM_x * EMC_x over CO2, NOx and SO2, per MWh of gas (Eq. 4 and 6)."""
    return (
        prices.gas_co2_t_per_mwh * prices.co2_eur_per_t
        + nox_kg_per_mwh * prices.nox_eur_per_kg
        + so2_kg_per_mwh * prices.so2_eur_per_kg
    )


def cvar(costs: Sequence[float], probabilities: Sequence[float], level: float) -> float:
    """Conditional value at risk: the mean of the costliest 1 - `level` of the outcomes.

    It is the minimum over t of t + E[max(cost - t, 0)] / (1 - level) (Rockafellar and Uryasev
    2000). That function is piecewise linear, so only the costs themselves need be tried as t.
    """
    cost = np.asarray(costs, dtype=float)
    excess = np.maximum(cost[None, :] - cost[:, None], 0) @ np.asarray(probabilities)
    return float((cost + excess / (1 - level)).min())
