"""Discounting, annuities, replacement, residual value and CVaR against hand calculations."""

import pytest
from pytest import approx

from dcnep.model.money import (
    annuity,
    cvar,
    emission_eur_per_mwh,
    outlay,
    present_worth,
    present_worths,
)
from dcnep.model.settings import Economics, Prices


@pytest.mark.parametrize(("rate", "expected"), [(0.05, 613.91), (0.08, 463.19), (0, 1000)])
def test_1000_spent_ten_years_from_now(rate, expected):
    assert 1000 * present_worth(rate, 11) == approx(expected, abs=0.005)


def test_one_unit_now_and_one_in_five_years():
    economics = Economics(years=10, discount_rate=0.05, residual_value="none")
    both = outlay(economics, 1, 40).total + outlay(economics, 6, 40).total
    assert 1000 * both @ present_worths(economics) == approx(1783.53, abs=0.005)


def test_an_annuity_is_the_capital_recovery_factor_paid_in_advance():
    assert annuity(0.05, 20) == approx(0.05 / (1 - 1.05**-20) / 1.05)
    assert annuity(0, 20) == approx(0.05)


def test_a_short_life_is_replaced_and_the_rest_credited():
    """Bought in the years 2 and 5 for three years each, with one year left after year 6."""
    spent = outlay(Economics(years=6, discount_rate=0.25, residual_value="linear"), 2, 3)
    assert spent.investment.tolist() == [0, 1, 0, 0, 0, 0]
    assert spent.replacement.tolist() == [0, 0, 0, 0, 1, 0]
    assert spent.residual_value.tolist() == approx([0] * 5 + [-1 / 3 / 1.25])


@pytest.mark.parametrize("lifetime_yr", [1, 2, 3, 5, 25])
@pytest.mark.parametrize("year", [1, 3, 5])
def test_a_purchase_costs_its_annuity_in_each_year_of_use(year, lifetime_yr):
    economics = Economics(years=5, discount_rate=0.125)
    payment = 0.125 / (1 - 1.125**-lifetime_yr) / 1.125
    expected = sum(payment / 1.125**n for n in range(year - 1, 5))
    assert outlay(economics, year, lifetime_yr).total @ present_worths(economics) == approx(
        expected
    )


def test_emissions_are_priced_by_gas_burnt():
    prices = Prices(gas_co2_t_per_mwh=0.2, co2_eur_per_t=80, nox_eur_per_kg=5, so2_eur_per_kg=7)
    assert emission_eur_per_mwh(prices, 0.2, 0.1) == approx(16 + 1 + 0.7)


@pytest.mark.parametrize(("level", "expected"), [(0, 190), (0.8, 550), (0.9, 1000)])
def test_cvar_is_the_mean_of_the_costliest_share(level, expected):
    assert cvar([100, 1000], [0.9, 0.1], level) == approx(expected)
    assert cvar([0, 0], [0.9, 0.1], level) == 0
