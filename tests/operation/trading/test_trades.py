"""Requests, contracts, strategies and approval."""

import copy
from dataclasses import replace

import numpy as np
import pandapower as pp
import pytest
from pytest import approx

import dcnep
from dcnep.model.conditions import conditions
from dcnep.model.system import existing_units
from dcnep.operation.dispatch.horizon import Horizon, available_state
from dcnep.operation.limits import Limits
from dcnep.operation.trading.approval import approve, deliverable
from dcnep.operation.trading.book import Sales
from dcnep.operation.trading.decisions import Decisions
from dcnep.operation.trading.trader import Offer, Trader
from dcnep.physics.grid import Grid
from dcnep.scenarios.inputs import open_case
from support.cases import chain
from support.limits import broken_limits
from support.replays import BOILER, ENGINE, heat_line, replayed, tiny, with_hours

ONE_MVA_KA = 1 / (20 * 3**0.5)


def works_case(folder, net=None, works=(), **keys):
    """The works has 1 MW of load at bus 3, and 2 MW of generation at 100 EUR/MWh."""
    return tiny(
        folder,
        net or chain(4.0, 0.6, 1.0),
        technology={"e": ENGINE | {"size_mw": 2.0}},
        units=[{"name": "e", "type": "e", "owner": "works"}],
        microgrids=[{"name": "works", "bus": 3, "buyers": [2, 1], **dict(works)}],
        **keys,
    )


def ahead(case, hours, year=1):
    return Horizon.ahead(case, year, conditions(case, year, np.array(hours)))


def schedules(horizon):
    case = horizon.case
    units = list(existing_units(case, horizon.year))
    return {
        row.name: Trader(case, row).schedule(
            horizon, [available_state(horizon, unit) for unit in units if unit.owner == row.name]
        )
        for row in case.settings.microgrids
    }


def approved(horizon, offers=None):
    case = horizon.case
    offers = offers or {name: own.offer for name, own in schedules(horizon).items()}
    return approve(case, Limits(Grid(case.net), case.settings.grid), horizon.conditions, offers)


def terms(offer):
    """By hour: buyer, power, price and extra generation of each request."""
    by_hour = [[] for _ in offer.generation_mw]
    for step, bus, p_mw, price, extra_mw in offer.to_dict()["requests"]:
        by_hour[step].append((bus, p_mw, round(price, 6), extra_mw))
    return by_hour


def test_a_microgrid_trades_only_where_both_sides_gain(tmp_path):
    """Retail is wholesale + 60, and a trade is worth that less the fee of 45."""
    case = with_hours(works_case(tmp_path), "price", [30, 80, 95, 120])
    offer = schedules(ahead(case, range(4)))["works"].offer
    assert offer.generation_mw.tolist() == approx([0, 1, 1, 2])
    assert terms(offer) == [
        [],
        [],
        [(2, 0.3, 150, 0.3), (1, 0.7, 150, 0.7)],  # midway between 100 + 45 and 155
        [(2, 0.3, 172.5, 0), (1, 0.7, 172.5, 0)],  # midway between 120 + 45 and 180
    ]


def test_a_day_that_weighs_nothing_is_scheduled_as_any_other(tmp_path):
    horizon = ahead(with_hours(works_case(tmp_path), "price", [30, 120]), range(2))
    own = schedules(replace(horizon, weight=np.zeros(2)))["works"]
    assert own.offer.generation_mw.tolist() == approx([0, 2])
    assert own.cost_eur.tolist() == approx([0, 200])


def test_a_contract_is_served_first_and_in_its_hours_whatever_the_gain(tmp_path):
    contract = {"seller": "works", "buyer_bus": 1, "p_mw": 0.8, "price_eur_per_mwh": 70}
    case = works_case(tmp_path, contracts=[contract | {"from_hour": 1, "to_hour": 3}])
    offer = schedules(ahead(with_hours(case, "price", [80, 80, 95, 80]), range(4)))["works"].offer
    standing = (1, 0.8, 70, 0.8)
    assert terms(offer) == [[], [standing], [standing, (2, 0.2, 150, 0.2)], []]


def test_without_trading_nothing_is_asked_for(tmp_path):
    case = works_case(tmp_path, price=120, trading={"enabled": False})
    assert terms(schedules(ahead(case, range(2)))["works"].offer) == [[], []]


class Fixed(dcnep.Strategy):
    def __init__(self, bus):
        self.bus = bus

    def requests(self, outlook):
        yield dcnep.Request(
            self.bus, 0.255 if outlook.hour else 9.0, outlook.retail_eur_per_mwh - 1
        )


def test_a_users_strategy_is_followed_as_far_as_seller_and_buyer_can(tmp_path):
    case = works_case(tmp_path, price=80)
    run = replayed(case, 2, strategies={"works": Fixed(2)})
    columns = ["requested_mw", "approved_mw", "price_eur_per_mwh", "reason"]
    assert run.trades[columns].to_numpy().tolist() == [
        [1.0, 0.6, 139, "buyer's demand"],
        [0.25, 0.25, 139, ""],
    ]
    assert run.microgrids.generation_mw.tolist() == approx([1.6, 1.25])
    with pytest.raises(dcnep.InputError, match="strategy of 'works'"):
        replayed(case, 1, strategies={"works": Fixed(99)})


def test_requests_are_cut_to_a_rating_the_last_one_first(tmp_path):
    net = chain(4.0, 0.6, 1.0)
    net.line.loc[2, "max_i_ka"] = 0.455 * ONE_MVA_KA
    (hour,) = approved(ahead(works_case(tmp_path, net, price=95), [0])).decisions
    assert [(v.requested_mw, v.trade.p_mw, v.reason) for v in hour] == [
        (0.3, 0.3, ""),
        (0.7, 0.15, "line:2 loading"),
    ]


def test_a_voltage_limit_takes_no_more_blocks_than_it_must(tmp_path):
    """With a resistance R alone, P = U (U - U0) / R = 21 kV * 1 kV / 200 ohm = 0.105 MW."""
    net = chain(4.0, 0.6, 1.0)
    net.line.loc[2, "r_ohm_per_km"] = 200.0
    case = works_case(tmp_path, net, price=95, grid={"vm_max_pu": 1.05})
    (hour,) = approved(ahead(case, [0])).decisions
    assert [(v.trade.p_mw, v.reason) for v in hour] == [
        (0.1, "bus:3 high voltage"),
        (0.0, "bus:3 high voltage"),
    ]


def test_a_limit_that_a_trade_does_not_worsen_is_not_held_against_it(tmp_path):
    net = chain(4.0, 0.6, 1.0)
    net.line.max_i_ka = np.array([1, 9, 0.455]) * ONE_MVA_KA
    (hour,) = approved(ahead(works_case(tmp_path, net, price=95), [0])).decisions
    assert [(v.trade.p_mw, v.reason) for v in hour] == [(0.3, ""), (0.15, "line:2 loading")]


def test_an_offer_survives_json_and_a_seller_delivers_only_what_it_has(tmp_path):
    offer = Offer(np.array([1.5]), Sales.listed([[(1, 0.5, 150.0)]]))
    assert terms(Offer.from_dict(offer.to_dict())) == [[(1, 0.5, 150, 0)]]
    case, loads_mw = works_case(tmp_path), np.array([[4.0, 0.6, 1.234]])
    granted = Decisions.granted(1, ["works"], [offer.sales])
    (decision,) = deliverable(case, loads_mw, np.array([[1.5]]), granted)[0].of_hour(0)
    assert (decision.trade.p_mw, decision.reason) == (0.26, "seller's supply")


def test_on_bus33_trades_happen_and_refusals_are_just_what_runpp_demands():
    case = open_case("bus33")
    horizon, refused = ahead(case, range(4000, 4168)), []
    approval, now = approved(horizon), horizon.conditions
    for step, hour in enumerate(approval.decisions):
        refused += [(step, decision) for decision in hour if ":" in decision.reason]
    assert approval.traded_mw().sum() > 10 and len(refused) > 5

    def broken(step, more=None):
        net = copy.deepcopy(case.net)
        net.load.p_mw, net.load.q_mvar = now.load_p_mw[step], now.load_q_mvar[step]
        for row, p_mw in zip(case.settings.microgrids, approval.generation_mw[step], strict=True):
            pp.create_sgen(net, row.bus, p_mw + (0.01 if row.name == more else 0.0))
        return broken_limits(net, case.settings.grid)

    for step, decision in refused[:: len(refused) // 5]:
        assert not broken(step)
        assert decision.reason in broken(step, decision.trade.seller)


@pytest.mark.parametrize(("heated", "approved_mw"), [(False, 0.5), (True, 0.49)])
def test_trades_leave_room_for_the_pumps_of_a_heat_network(tmp_path, heated, approved_mw):
    """The works' line carries 0.5001 MW, which is less than 0.5 MW and 0.05 % of it."""
    net = chain(4.0, 0.6, 1.0)
    net.line.loc[2, "max_i_ka"] = 0.5001 * ONE_MVA_KA
    case = tiny(
        tmp_path,
        net,
        price=95,
        technology={"e": ENGINE | {"size_mw": 2.0}, "boiler": BOILER},
        units=[
            {"name": "e", "type": "e", "owner": "works"},
            *([{"name": "boiler", "type": "boiler", "heat_node": "n0"}] if heated else []),
        ],
        microgrids=[{"name": "works", "bus": 3, "buyers": [1]}],
        **(heat_line(0, 0.5) if heated else {}),
    )
    assert replayed(case, 1).trades.approved_mw.tolist() == approx([approved_mw])
