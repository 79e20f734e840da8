"""What an hour's energy costs. The optimiser and the replay's ledger both price it here."""

from dataclasses import dataclass

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.money import emission_eur_per_mwh, growth
from dcnep.model.settings import Settings
from dcnep.model.technology import Burner, Chp, Technology
from dcnep.physics.chp import fuel_mw
from dcnep.physics.storage import wear_eur_per_mwh

OPERATING_ITEMS = (
    "power_import",
    "network_charge",
    "peak_charge",
    "power_export",
    "feed_in",
    "curtailment",
    "surplus_purchase",
    "lost_sales",
    "wheeling_income",
    "fuel",
    "emissions",
    "variable_om",
    "dlc_energy",
)
"""The ledger items of stage 2. Income is a negative cost."""


@dataclass(frozen=True)
class Rates:
    """The prices of one year."""

    settings: Settings
    year: int

    @property
    def gas_eur_per_mwh(self) -> float:
        factor = growth(self.settings.economics.price_growth, self.year)
        return self.settings.prices.gas_eur_per_mwh * factor

    @property
    def peak_eur_per_mw(self) -> float:
        """On the highest import of a whole year."""
        return 1000 * self.settings.prices.peak_eur_per_kw_yr

    def fuel(self, technology: Technology) -> dict[str, float]:
        """EUR for each MWh of gas burnt in a unit, by item (Eq. 3-6)."""
        if not isinstance(technology, Burner):
            return {}
        factors = technology.nox_kg_per_mwh, technology.so2_kg_per_mwh
        emissions = emission_eur_per_mwh(self.settings.prices, *factors)
        return {"fuel": self.gas_eur_per_mwh, "emissions": emissions}

    def local_heat(self) -> dict[str, float]:
        """EUR for each MWh of heat from a customer's or microgrid's own boiler, by item."""
        return self._boiler_heat(self.settings.heat.local_gas_markup_eur_per_mwh)

    def unmade_heat(self) -> dict[str, float]:
        """EUR saved for each MWh of heat that a fault leaves unserved, by item.

        That is a boiler's gas, but never more than the damage: no outage earns money.
        """
        saved = self._boiler_heat(0.0)
        total_eur, most_eur = sum(saved.values()), self.settings.heat.unserved_eur_per_mwh
        share = most_eur / total_eur if total_eur > most_eur else 1.0
        return {item: share * eur for item, eur in saved.items()}

    def _boiler_heat(self, markup_eur_per_mwh: float) -> dict[str, float]:
        heat = self.settings.heat
        emissions = emission_eur_per_mwh(self.settings.prices, heat.local_nox_kg_per_mwh, 0.0)
        gas = self.gas_eur_per_mwh + markup_eur_per_mwh
        efficiency = heat.local_boiler_efficiency
        return {"fuel": gas / efficiency, "emissions": emissions / efficiency}

    def imports(self, price: Floats) -> dict[str, Floats | float]:
        """EUR for each MWh imported (Eq. 17)."""
        return {"power_import": price, "network_charge": self.settings.prices.network_eur_per_mwh}

    def exports(self, price: Floats) -> Floats:
        """EUR earned for each MWh exported."""
        return price - self.settings.prices.export_fee_eur_per_mwh

    def feed_in(self, price: Floats) -> Floats:
        """EUR for each MWh from the grid file's generators and stores."""
        tariff = self.settings.prices.feed_in_eur_per_mwh
        return price if tariff is None else np.full_like(price, tariff)

    def curtailment(self, price: Floats) -> Floats:
        """EUR for each MWh by which they are curtailed."""
        given = self.settings.prices.curtailment_eur_per_mwh
        return np.maximum(self.feed_in(price), 0) if given is None else np.full_like(price, given)

    def retail(self, price: Floats) -> Floats:
        return price + self.settings.prices.retail_margin_eur_per_mwh

    def trading(self, price: Floats, surplus_mw: Floats, traded_mw: Floats) -> dict[str, Floats]:
        """What microgrids cost the company: their surplus, and a trade's fee less its lost sale.

        Eq. 15 counts the fee alone, which would make traded power look like free supply.
        """
        return {
            "surplus_purchase": price * surplus_mw,
            "lost_sales": self.retail(price) * traded_mw,
            "wheeling_income": -self.settings.prices.wheeling_eur_per_mwh * traded_mw,
        }

    def dlc_eur_per_mwh(self, q_per_p: float) -> float:
        """The active and reactive energy fees of Eq. 1, per MWh switched off."""
        terms = self.settings.dlc
        return terms.energy_eur_per_mwh + terms.reactive_eur_per_mvarh * abs(q_per_p)

    def power_eur_per_mwh(self, technology: Technology) -> float:
        """What a MWh from a unit at full load costs, with no credit for its heat."""
        cost = upkeep_eur_per_mwh(technology)
        if isinstance(technology, Chp):
            full_mw = fuel_mw(technology, 1, technology.size_mw, technology.heat_max_mw)
            cost += full_mw / technology.size_mw * sum(self.fuel(technology).values())
        return cost


def upkeep_eur_per_mwh(technology: Technology) -> float:
    """Variable upkeep, with a battery's wear, per MWh of the rated output."""
    return technology.variable_om_eur_per_mwh + wear_eur_per_mwh(technology)
