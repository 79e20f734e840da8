"""Money and emissions of a replayed year, from its recorded flows alone."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from dcnep.model.arrays import Floats
from dcnep.model.system import System
from dcnep.model.technology import Burner, Chp, Store
from dcnep.operation.dispatch.load_control import q_per_p
from dcnep.operation.rates import OPERATING_ITEMS, Rates, upkeep_eur_per_mwh

COMPANY, CUSTOMERS = "company", "other customers"
MARKET, SUPPLIERS, GENERATORS = "upstream market", "outside suppliers", "other generators"
_ROLES = ("seller", "buyer")


class Payment(NamedTuple):
    payer: str
    payee: str
    item: str
    eur: float


class Income(NamedTuple):
    """A party's total under one item; negative for an expense."""

    party: str
    item: str
    eur: float


class Accounts:
    """The accounts of one year, to which its recorded hours are added in order."""

    def __init__(self, system: System) -> None:
        self._system, self._settings = system, system.case.settings
        self._paid: dict[tuple[str, str, str], float] = defaultdict(float)
        self._emitted: dict[str, float] = defaultdict(float)
        self._rates = Rates(self._settings, system.year)
        self._running: dict[str, float] = {}
        self._hours, self._peak_mw = 0, 0.0
        self._possible_sales_eur = self._local_heat_mwh = self._unserved_heat_mwh = 0.0

    def add(self, tables: Mapping[str, pd.DataFrame]) -> None:
        """`tables` holds the next hours of `system`, `units`, `microgrids` and `trades`."""
        stretch, hours = _Stretch(self._system, tables, self._running), tables["system"]
        for payer, payee, item, eur in stretch.payments():
            self._paid[payer, payee, item] += eur
        for name, amount in stretch.emissions().items():
            self._emitted[name] += amount
        self._running = stretch.running_at_end()
        self._hours += len(hours)
        self._peak_mw = max(self._peak_mw, float(hours.import_mw.fillna(0).max()))
        self._possible_sales_eur += stretch.possible_sales_eur()
        self._local_heat_mwh += float(hours.local_heat_mw.sum())
        self._unserved_heat_mwh += float(hours.unserved_heat_mw.sum())

    def operating_costs(self) -> dict[str, float]:
        """The company's costs under the planner's items.

        Retail income is not among them. What it loses of that income, to trades, DLC and
        interruptions, is: so every plan is charged for serving the same demand.
        """
        costs: dict[str, float] = defaultdict(float, dict.fromkeys(OPERATING_ITEMS, 0.0))
        for payer, payee, item, eur in self.payments():
            if COMPANY in (payer, payee):
                costs[item] += eur if payer == COMPANY else -eur
        costs["lost_sales"] = self._possible_sales_eur + costs.pop("retail_sales", 0.0)
        for item, eur_per_mwh in self._rates.local_heat().items():
            costs[item] += eur_per_mwh * self._local_heat_mwh
        return dict(costs)

    def payments(self) -> list[Payment]:
        """Who paid whom for power and fuel. The sale of heat is not modelled."""
        peak_eur = self._rates.peak_eur_per_mw * self._year_share * self._peak_mw
        paid = (Payment(*names, eur) for names, eur in self._paid.items())
        return [*paid, Payment(COMPANY, MARKET, "peak_charge", peak_eur)]

    def capacity_fees(self) -> list[Payment]:
        """What DLC contracts earn whether or not they are called."""
        eur_per_mw = 1000 * self._settings.dlc.capacity_eur_per_kw_yr * self._year_share
        contracts = zip(self._settings.microgrids, self._system.dlc_mw.tolist(), strict=True)
        return [
            Payment(COMPANY, row.name, "dlc_capacity", eur_per_mw * mw) for row, mw in contracts
        ]

    def emissions(self) -> dict[str, float]:
        return dict(self._emitted)

    def figures(self) -> dict[str, float]:
        """Its part of the summary's `replay` section: the damage of lost heat, and emissions."""
        heat_eur = self._unserved_heat_mwh * self._settings.heat.unserved_eur_per_mwh
        return {"unserved_heat_cost": heat_eur, **self.emissions()}

    @property
    def _year_share(self) -> float:
        return self._hours / self._system.case.hours


class _Stretch:
    """Some hours. Those whose flow failed have no import or loss to price; they count as zero.

    `running` gives each CHP unit's modules in the hour before.
    """

    def __init__(
        self, system: System, tables: Mapping[str, pd.DataFrame], running: Mapping[str, float]
    ) -> None:
        self._system, self._settings, self._running = system, system.case.settings, running
        self._rates = Rates(self._settings, system.year)
        self._hours = hours = tables["system"].set_index("hour")
        self._price = hours.price_eur_per_mwh.to_numpy()
        self._retail = self._rates.retail(self._price)
        self._import_mw = hours.import_mw.fillna(0).to_numpy()
        self._units = dict(list(tables["units"].groupby("unit")))
        self._microgrids = dict(list(tables["microgrids"].groupby("microgrid")))
        trades = tables["trades"]
        homes = {row.bus: row.name for row in self._settings.microgrids}
        self._trades = trades.assign(
            buyer=trades.buyer_bus.map(homes)
            .astype(object)
            .where(trades.buyer_bus.isin(homes), CUSTOMERS),
            p_mw=trades.approved_mw - trades.cancelled_mw,
        )
        self._by_role = {role: dict(list(self._trades.groupby(role))) for role in _ROLES}

    def payments(self) -> list[Payment]:
        parts = (self._upstream, self._feed_in, self._plants, self._customers, self._traded)
        return [payment for part in parts for payment in part()]

    def running_at_end(self) -> dict[str, float]:
        return {name: _modules_running(own)[-1] for name, own in self._units.items()}

    def emissions(self) -> dict[str, float]:
        """Of the company's units and local boilers; CO2 also of imported power."""
        prices, heat = self._settings.prices, self._settings.heat
        fuel_mwh = float(self._hours.local_heat_mw.sum()) / heat.local_boiler_efficiency
        nox_kg, so2_kg = fuel_mwh * heat.local_nox_kg_per_mwh, 0.0
        for unit in self._system.company_units:
            if isinstance(burner := unit.technology, Burner):
                own_mwh = float(self._units[unit.name].fuel_mw.sum())
                fuel_mwh += own_mwh
                nox_kg += own_mwh * burner.nox_kg_per_mwh
                so2_kg += own_mwh * burner.so2_kg_per_mwh
        imported_t = prices.import_co2_t_per_mwh * float(self._import_mw.clip(0).sum())
        co2_t = prices.gas_co2_t_per_mwh * fuel_mwh + imported_t
        return {"co2_t": co2_t, "nox_kg": nox_kg, "so2_kg": so2_kg}

    def _upstream(self) -> Iterator[Payment]:
        bought_mw, sold_mw = self._import_mw.clip(0), (-self._import_mw).clip(0)
        for item, eur_per_mwh in self._rates.imports(self._price).items():
            yield Payment(COMPANY, MARKET, item, float((bought_mw * eur_per_mwh).sum()))
        yield Payment(
            MARKET, COMPANY, "power_export", float(sold_mw @ self._rates.exports(self._price))
        )

    def _feed_in(self) -> Iterator[Payment]:
        fed_eur = self._hours.feed_in_mw @ self._rates.feed_in(self._price)
        curtailed_eur = self._hours.curtailed_feed_in_mw @ self._rates.curtailment(self._price)
        yield Payment(COMPANY, GENERATORS, "feed_in", float(fed_eur))
        yield Payment(COMPANY, GENERATORS, "curtailment", float(curtailed_eur))

    def _plants(self) -> Iterator[Payment]:
        for unit in self._system.company_units:
            technology, own = unit.technology, self._units[unit.name]
            for item, eur_per_mwh in self._rates.fuel(technology).items():
                yield Payment(COMPANY, SUPPLIERS, item, eur_per_mwh * float(own.fuel_mw.sum()))
            rated_mw = own.heat_mw if technology.rated_by_heat else own.p_mw
            rated_mw = rated_mw.clip(lower=0) if isinstance(technology, Store) else rated_mw
            eur = upkeep_eur_per_mwh(technology) * float(rated_mw.sum())
            if isinstance(technology, Chp):
                steps = np.diff(_modules_running(own), prepend=self._running.get(unit.name, 0))
                eur += technology.start_eur * float(steps.clip(0).sum())
            yield Payment(COMPANY, SUPPLIERS, "variable_om", eur)

    def _by_hour(self, party: str, role: str) -> Floats:
        traded = self._by_role[role].get(party, self._trades[:0]).groupby("hour").p_mw.sum()
        return np.asarray(traded.reindex(self._hours.index, fill_value=0.0), dtype=float)

    def _customers(self) -> Iterator[Payment]:
        others_mw = (self._hours.demand_mw - self._hours.unsupplied_mw).to_numpy()
        for row in self._settings.microgrids:
            name, own = row.name, self._microgrids[row.name]
            others_mw = others_mw - own.load_mw.to_numpy()
            net_mw = (own.generation_mw - own.load_mw).to_numpy()
            bought_mw = (-net_mw).clip(0) - self._by_hour(name, "buyer")
            surplus_mw = net_mw.clip(0) - self._by_hour(name, "seller")
            fee = self._rates.dlc_eur_per_mwh(q_per_p(self._system.case, row))
            yield Payment(name, COMPANY, "retail_sales", float(bought_mw @ self._retail))
            yield Payment(COMPANY, name, "surplus_purchase", float(surplus_mw @ self._price))
            yield Payment(COMPANY, name, "dlc_energy", fee * float(own.dlc_mw.sum()))
            yield Payment(name, SUPPLIERS, "own_generation", float(own.own_cost_eur.sum()))
        bought_mw = others_mw - self._by_hour(CUSTOMERS, "buyer")
        yield Payment(CUSTOMERS, COMPANY, "retail_sales", float(bought_mw @ self._retail))

    def _traded(self) -> Iterator[Payment]:
        wheeling, relief = self._settings.prices.wheeling_eur_per_mwh, self._settings.dlc
        for (seller, buyer), own in self._trades.groupby(["seller", "buyer"]):
            yield Payment(buyer, seller, "traded_power", float(own.p_mw @ own.price_eur_per_mwh))
            yield Payment(seller, COMPANY, "wheeling_income", wheeling * float(own.p_mw.sum()))
            cut_mwh = float(own.get("cut_mw", own.cancelled_mw).sum())
            yield Payment(COMPANY, buyer, "dlc_energy", relief.energy_eur_per_mwh * cut_mwh)

    def possible_sales_eur(self) -> float:
        """The retail income if the company served all that microgrids would not serve themselves.

        Generation that a fault or relief has stopped counts: the company would not have sold that.
        """
        demand_mw = self._hours.demand_mw.to_numpy()
        for own in self._microgrids.values():
            own_mw = np.maximum(own.generation_mw, own.get("scheduled_mw", own.generation_mw))
            demand_mw = demand_mw - np.minimum(own.demand_mw, own_mw).to_numpy()
        return float(demand_mw @ self._retail)


def _modules_running(unit: pd.DataFrame) -> Floats:
    return np.asarray(np.ceil(unit.modules_on.to_numpy() - 1e-6))


def account_rows(payments: list[Payment]) -> list[Income]:
    """Each payment is one party's income and another's expense."""
    income: dict[tuple[str, str], float] = defaultdict(float)
    for payer, payee, item, eur in payments:
        income[payer, item] -= eur
        income[payee, item] += eur
    return [Income(party, item, eur) for (party, item), eur in sorted(income.items()) if eur]
