"""Seeded tiny cases, and every plan that each allows.

All have one grid, at 20 kV, whose weak feeder is short of something:

    0 --line 0-- 1 --line 1-- 2 --line 2-- 3
    '---line 3-- 4 . . . . new feeder . . .'

The new feeder opens line 1 or 2, either of which may also get a cable. A cold store at bus 2 offers
DLC. Bus 3 has the solar farm, the trading mill, the site for engines and the heat plant, so every
option changes what the others are worth. Prices and shapes repeat every five days.

From seed 40 on, the measures that dcnep can propose take the new feeder's place: a parallel cable,
a split, an open point on a tie from bus 4 to 3, and a larger, second or regulated transformer.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import combinations_with_replacement, product
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandapower as pp
import pandas as pd
import tomlkit

YEAR_H, PERIOD_H = 8760, 120
FIRST_WITH_MEASURES = 40
_KV = 20.0
_KA_PER_MVA = 1 / _KV / math.sqrt(3)
_Q_PER_P, _X_OHM_PER_KM = 0.25, 0.3
_STRESSES = (
    *(("sag",), ("overload",), ("rise",), ("trade",)),
    *(("sag", "rise"), ("overload", "sag"), ("trade", "rise"), ("overload", "rise")),
)


class Offer(NamedTuple):
    """Something that may be built, with what one of it costs."""

    kind: str
    type: str
    location: str
    most: int
    capex_eur: float
    lifetime_yr: int
    fixed_eur_per_yr: float = 0.0
    fails: bool = False


Counts = tuple[int, ...]
"""The number standing of each offer."""
History = tuple[Counts, ...]
"""A plan: what stands in each year."""


@dataclass
class TinyCase:
    """A case as the judge knows it."""

    seed: int
    folder: Path
    years: int
    discount_rate: float
    features: list[str]
    offers: list[Offer] = field(default_factory=list)
    fails: bool = False
    """Whether anything fails that stands before a plan."""
    peak_charge: bool = True

    def plans(self) -> Iterator[History]:
        """Every way for each count to grow over the years."""
        paths = (combinations_with_replacement(range(o.most + 1), self.years) for o in self.offers)
        for chosen in product(*paths):
            yield tuple(zip(*chosen, strict=True))

    def table(self, counts: Counts) -> pd.DataFrame:
        """A plan for dcnep in which these stand from year 1."""
        rows = [(1, *offer[:3], n) for offer, n in zip(self.offers, counts, strict=True) if n]
        return pd.DataFrame(rows, columns=["year", "kind", "type", "location", "count"])

    def history(self, plan: pd.DataFrame) -> History:
        """The plan of a run. Raises ValueError if it builds what the judge has not listed."""
        keys, added = [offer[:3] for offer in self.offers], np.zeros((self.years, len(self.offers)))
        for row in plan.to_dict("records"):
            place = keys.index((row["kind"], row["type"], row["location"]))
            added[row["year"] - 1, place] += row["count"]
        return tuple(tuple(map(int, year)) for year in added.cumsum(axis=0))

    def describe(self, plan: History) -> str:
        added = np.diff(plan, axis=0, prepend=0)
        builds = (
            f"{n} {offer.type} at {offer.location}" + (f" in year {y}" if self.years > 1 else "")
            for y, counts in enumerate(added, 1)
            for offer, n in zip(self.offers, counts, strict=True)
            if n
        )
        return ", ".join(builds) or "nothing"


def tiny_case(seed: int, folder: Path) -> TinyCase:
    """Write the case of this seed into `folder`."""
    return _Maker(seed, folder).write()


class _Maker:
    """Of ten seeds, one has engines that fail under a peak charge, and three have other faults."""

    def __init__(self, seed: int, folder: Path) -> None:
        self._random = np.random.default_rng([seed, 2020])
        years = 2 if seed % 10 == 9 else 1
        rate = self._between(0.04, 0.12)
        self._case = TinyCase(seed, folder, years, rate, list(_STRESSES[seed % len(_STRESSES)]))
        self._series = self._draw_series()
        self._load_mw = np.array([self._between(0.8, 1.6) for _ in range(3)] + [3.0])
        self._shapes = ["homes", "shops", "homes", "shops"]
        self._km = np.array([self._between(2, 4) for _ in range(3)] + [1.0])
        self._r_ohm_per_km = np.array([self._between(0.5, 0.9) for _ in range(3)] + [0.1])
        self._net = self._grid()
        self._keys: dict[str, Any] = self._settings()

    def write(self) -> TinyCase:
        case = self._case
        for stress in list(case.features):
            getattr(self, f"_{stress}")()
        if case.seed < FIRST_WITH_MEASURES:
            self._listed_options()
        else:
            self._measures()
        case.folder.mkdir(parents=True, exist_ok=True)
        pp.to_json(self._net, str(case.folder / "grid.json"))
        hours = pd.date_range("2024-12-31 23:00", periods=YEAR_H, freq="h", tz="UTC", name="time")
        for name, values in self._series.items():
            year = pd.Series(np.tile(values, YEAR_H // PERIOD_H), hours, name=name)
            year.to_csv(case.folder / f"{name}.csv")
        (case.folder / "case.toml").write_text(tomlkit.dumps(self._keys), encoding="utf-8")
        return case

    def _listed_options(self) -> None:
        self._feeder()
        if self._case.seed % 10 == 0:
            self._engines(most=2, fail=True)
        elif self._case.seed % 10 in (1, 4, 7):
            self._faults()
        else:
            self._calm_options()

    def _between(self, low: float, high: float) -> float:
        """Uniform on a log scale, to four digits."""
        return float(f"{math.exp(self._random.uniform(math.log(low), math.log(high))):.4g}")

    def _draw_series(self) -> dict[str, np.ndarray]:
        """Nights are cheap and light, so that an engine with a start cost is off at midnight."""

        def hump(at_h: float, width_h: float, least: float) -> np.ndarray:
            day = np.exp(-(((np.arange(24) - at_h) / width_h) ** 2))
            return np.outer(self._random.uniform(least, 1, PERIOD_H // 24), day).ravel()

        shapes = {
            "homes": 0.35 + 0.25 * hump(8, 2, 0.7) + 0.65 * hump(18, 2, 0.6),
            "shops": 0.3 + 0.5 * hump(12, 4, 0.5) + 0.4 * hump(17, 2, 0.7),
            "warmth": 0.4 + 0.6 * hump(7, 3, 0.4) + 0.4 * hump(19, 3, 0.4),
            "sun": hump(12, 3, 0.3),
        }
        price = 35 + 70 * hump(9, 3, 0.3) + self._between(60, 140) * hump(18, 2.5, 0.3)
        return {"price": price.round(2)} | {n: (v / v.max()).round(4) for n, v in shapes.items()}

    def _grid(self) -> Any:
        net = pp.create_empty_network()
        pp.create_buses(net, 5, _KV)
        pp.create_ext_grid(net, 0)
        for line, start in enumerate((0, 1, 2, 0)):
            pp.create_line_from_parameters(
                net, start, line + 1, self._km[line], self._r_ohm_per_km[line], _X_OHM_PER_KM, 0,
                15 * _KA_PER_MVA,
            )  # fmt: skip
            pp.create_load(net, line + 1, self._load_mw[line], _Q_PER_P * self._load_mw[line])
            pp.create_switch(net, start, line, "l", type="LS" if start else "CB")
        net.load["shape"] = self._shapes
        return net

    def _settings(self) -> dict[str, Any]:
        weather = {"temperature": 10, "irradiance": 100, "wind_speed": 4}
        economics = {"years": self._case.years, "discount_rate": self._case.discount_rate}
        return {
            "format": 1,
            "economics": economics | {"load_growth": 0.06, "price_growth": 0.1, "heat_growth": 0},
            "prices": {
                "gas_eur_per_mwh": 40,
                "co2_eur_per_t": 0,
                "network_eur_per_mwh": self._between(20, 35),
                "peak_eur_per_kw_yr": self._between(40, 140),
            },
            "series": {"price": "price.csv"}
            | {name: {"source": "constant", "mean": mean} for name, mean in weather.items()},
            "shapes": {name: f"{name}.csv" for name in self._series if name != "price"},
            "reliability": {"line_failure_rate_per_km_yr": 0},
            "planning": {"gap": 0},
            **{name: {} for name in ("grid", "technology", "conductor")},
            **{name: [] for name in ("units", "sites", "microgrids", "reconductoring")},
        }

    def _flows_mw(self, fed_mw: float = 0.0) -> np.ndarray:
        """[line of the weak feeder, hour], without losses."""
        shapes = np.array([self._series[name] for name in self._shapes[:3]])
        load_mw = self._load_mw[:3, None] * shapes
        return np.asarray(load_mw[::-1].cumsum(axis=0)[::-1] - fed_mw * self._series["sun"])

    def _drop_pu(self, fed_mw: float = 0.0) -> np.ndarray:
        """By hour, at bus 3: the sum of (R P + X Q) / U²."""
        active = (self._km * self._r_ohm_per_km)[:3] @ self._flows_mw(fed_mw)
        reactive = self._km[:3] * _X_OHM_PER_KM * _Q_PER_P @ self._flows_mw()
        return np.asarray((active + reactive) / _KV**2)

    def _sag(self) -> None:
        allowed_pu = self._drop_pu().max() * self._between(0.75, 0.97)
        self._keys["grid"]["vm_min_pu"] = round(float(1 - allowed_pu), 4)

    def _overload(self) -> None:
        rating_mva = self._flows_mw()[1].max() * self._between(0.8, 1.0)
        self._net.line.loc[1, "max_i_ka"] = round(rating_mva * _KA_PER_MVA, 5)

    def _rise(self) -> None:
        size_mw = self._between(4.5, 7)
        pp.create_sgen(self._net, 3, size_mw)
        self._net.sgen["shape"] = "sun"
        allowed_pu = -self._drop_pu(size_mw).min() * self._between(0.5, 0.85)
        self._keys["grid"]["vm_max_pu"] = round(float(1 + allowed_pu), 4)

    def _trade(self) -> None:
        """The mill has power to spare for buses 1 and 4, but line 2 is sized for its load."""
        rating_mva = self._load_mw[2] * self._between(1.15, 1.35)
        self._net.line.loc[2, "max_i_ka"] = round(rating_mva * _KA_PER_MVA, 5)
        self._keys["prices"]["wheeling_eur_per_mwh"] = self._between(40, 55)
        self._keys["trading"] = {"buyer_share": 0.9, "block_mw": 0.05}
        own = {"kind": "chp", "size_mw": 4.5, "efficiency": 0.55, "heat_to_power": 0}
        self._keys["technology"]["turbine"] = own
        self._keys["units"].append({"name": "own", "type": "turbine", "owner": "mill"})
        mill = {"name": "mill", "bus": 3, "controllable_share": 0}
        self._keys["microgrids"].append(mill | {"export_limit_mw": 0, "buyers": [4, 1]})

    def _conductor(self, name: str, length_km: float, low_eur: float, high_eur: float) -> float:
        """Add a type of cable, and give the price of this length of it."""
        eur_per_km = self._between(low_eur, high_eur)
        self._keys["conductor"][name] = {
            "r_ohm_per_km": self._between(0.12, 0.25),
            "x_ohm_per_km": 0.12,
            "max_i_ka": 12 * _KA_PER_MVA,
            "capex_eur_per_km": eur_per_km,
            "lifetime_yr": 40,
        }
        return float(eur_per_km * length_km)

    def _feeder(self) -> None:
        length_km, opens = self._between(3, 6), int(self._random.integers(1, 3))
        route = {"name": "link", "from_bus": 4, "to_bus": 3, "length_km": length_km}
        self._keys["feeders"] = [route | {"conductors": ["new"], "opens": opens}]
        capex_eur = self._conductor("new", length_km, 60e3, 400e3)
        self._case.offers.append(Offer("feeder", "new", "link", 1, capex_eur, 40))

    def _cable(self, line: int) -> None:
        name = f"cable{line}"
        self._keys["reconductoring"].append({"line": line, "conductors": [name]})
        capex_eur = self._conductor(name, self._km[line], 25e3, 200e3)
        self._case.offers.append(Offer("conductor", name, f"line:{line}", 1, capex_eur, 40))

    def _dlc(self) -> None:
        """Two blocks fit into the cold store's controllable half, in any year."""
        block_mw, fee = round(0.24 * float(self._load_mw[1]), 3), self._between(10, 60)
        self._keys["microgrids"].append({"name": "store", "bus": 2, "controllable_share": 0.5})
        # A limit on calls that binds would make one period unlike the next.
        terms = {"block_mw": block_mw, "capacity_eur_per_kw_yr": fee, "max_calls_per_yr": YEAR_H}
        self._keys["dlc"] = terms | {"energy_eur_per_mwh": self._between(80, 250)}
        self._case.offers.append(Offer("dlc", "contract", "store", 2, 0, 1, 1000 * block_mw * fee))
        self._case.features.append("dlc")

    def _unit(self, name: str, most: int, **module: Any) -> None:
        upkeep = self._between(2, 10)
        self._keys["technology"][name] = module | {
            "fixed_om_eur_per_kw_yr": upkeep,
            "lifetime_yr": 20,
        }
        site = {"name": name, "types": [name], "bus": 3, "max_count": most}
        heats = module["kind"] != "chp" or module["heat_to_power"]
        self._keys["sites"].append(site | ({"heat_node": "plant"} if heats else {}))
        size_kw, fails = 1000 * module["size_mw"], bool(module.get("failure_rate_per_yr"))
        costs = size_kw * module["capex_eur_per_kw"], 20, size_kw * upkeep
        self._case.offers.append(Offer(module["kind"], name, name, most, *costs, fails))

    def _engines(self, most: int, fail: bool = False, heat: bool = False) -> None:
        """An engine that makes heat may run past midnight, and so has no start cost."""
        self._unit(
            "engine",
            most,
            kind="chp",
            size_mw=self._between(0.3, 0.6),
            capex_eur_per_kw=self._between(900, 2600) * (1.8 if heat else 1),
            efficiency=0.4,
            min_load=0.5,
            min_load_efficiency=0.35,
            heat_to_power=1.0 if heat else 0.0,
            start_eur=0.0 if heat else self._between(5, 25),
            failure_rate_per_yr=self._between(15, 30) if fail else 0.0,
            repair_h=self._between(12, 24),
        )
        self._case.features.append(("chp" if heat else "engines") + (" that fail" if fail else ""))

    def _heat(self, failure_rate_per_yr: float = 0.0) -> float:
        """One customer beside one boiler. Gives the peak in MW."""
        peak_mw = self._between(0.8, 1.5)
        boiler = {"kind": "boiler", "size_mw": round(1.3 * peak_mw, 3), "efficiency": 0.9}
        outages = {"failure_rate_per_yr": failure_rate_per_yr, "repair_h": 4}
        self._keys["technology"]["old"] = boiler | outages
        self._keys["units"].append({"name": "old", "type": "old", "heat_node": "plant"})
        flats = {"name": "flats", "node": "plant", "peak_mw": peak_mw, "shape": "warmth"}
        self._keys["heat_customers"] = [flats | {"supply": "connected"}]
        return peak_mw

    def _calm_options(self) -> None:
        """Nothing fails."""
        case = self._case
        first = 2 if "trade" in case.features else 1
        self._cable(first)
        if case.years == 1:
            self._cable(3 - first)
        extra = case.seed % 3
        if extra == 0:
            self._dlc()
            return
        if extra == 2:
            self._heat()
        self._engines(most=2 if case.years == 1 else 1, heat=extra == 2)

    def _faults(self) -> None:
        """The boiler fails, as may lines or an engine. Often, so that short spans meet faults."""
        case, keys = self._case, self._keys
        case.fails, case.peak_charge = True, False
        keys["prices"]["peak_eur_per_kw_yr"] = 0
        self._cable(2 if "trade" in case.features else 1)
        peak_mw = self._heat(self._between(30, 60))
        keys["heat"] = {"unserved_eur_per_mwh": self._between(150, 600)}
        self._unit(
            "backup",
            1,
            kind=str(self._random.choice(["boiler", "electric_boiler"])),
            size_mw=round(peak_mw * self._between(0.5, 1.1), 3),
            capex_eur_per_kw=self._between(100, 500),
            efficiency=0.85,
        )
        case.features.append("heat backup")
        if case.seed % 10 == 4:
            self._engines(most=1, fail=True)
        elif case.seed % 10 == 7:
            keys["reliability"] = {"line_failure_rate_per_km_yr": 3, "line_repair_h": 2}
            damage = {"duration_h": [1], "eur_per_kw": [self._between(0.3, 1.5)]}
            keys["damage"] = {"residential": damage}
            case.features.append("line faults")

    def _measures(self) -> None:
        """Three or four grid measures, and then DLC, engines, or faults of the grid."""
        case, line = self._case, 2 if "trade" in self._case.features else 1
        self._keys["reliability"]["trafo_failure_rate_per_yr"] = 0
        self._beside("parallel_line", "parallel_lines", line, self._km[line])
        if (layout := (case.seed + case.seed // 8) % 4) != 2:
            self._beside("split_feeder", "feeder_splits", 1, self._km[:2].sum())
        if layout == 0:
            self._cable(line)
        elif layout == 1:
            self._open_point()
        else:
            self._transformers(regulated=layout == 3)
        if case.seed % 3 == 0:
            self._dlc()
        elif case.seed % 3 == 1:
            self._engines(most=1)
        elif case.years == 1:
            self._grid_faults()

    def _beside(self, kind: str, table: str, line: int, length_km: float) -> None:
        self._keys[table] = [{"line": line, "conductors": [kind]}]
        capex_eur = self._conductor(kind, length_km, 25e3, 200e3)
        self._case.offers.append(Offer(kind, kind, f"line:{line}", 1, capex_eur, 40))

    def _open_point(self) -> None:
        """It costs nothing, as line 2 has a switch. The tie is long, so it may do harm."""
        length_km, rating_ka = self._between(4, 16), self._between(3, 9) * _KA_PER_MVA
        tie = pp.create_line_from_parameters(self._net, 4, 3, length_km, 0.7, 0.3, 0, rating_ka)
        pp.create_switch(self._net, 4, tie, "l", closed=False, type="LS")
        self._keys["open_points"] = [{"closes": f"line:{tie}", "opens": "line:2"}]
        self._case.offers.append(
            Offer("open_point", "manual", f"line:{tie}>line:2/bus:2", 1, 0, 30)
        )

    def _transformers(self, regulated: bool) -> None:
        """A regulated one for one that is large enough; or else a larger and a second one."""
        net, load_mw = self._net, self._flows_mw()[0] + self._load_mw[3] * self._series["shops"]
        sn_mva = round(load_mw.max() * (2 if regulated else self._between(0.95, 1.15)), 2)
        net.ext_grid["bus"] = supply = pp.create_bus(net, 110)
        pp.create_transformer_from_parameters(net, supply, 0, sn_mva, 110, _KV, 0.4, 3, 5, 0.1)
        kinds = [("transformer", "transformer_upgrades")]
        kinds += [] if regulated else [("second_transformer", "second_transformers")]
        self._keys["transformer"] = {}
        for kind, table in kinds:
            capex_eur = self._between(100e3, 900e3)
            size = {"sn_mva": sn_mva * self._between(1.1, 1.6), "capex_eur": capex_eur}
            taps = {"vm_set_pu": self._between(0.99, 1.02), "tap_step_percent": 1.0}
            self._keys["transformer"][kind] = (
                size | {"lifetime_yr": 40} | (taps if regulated else {})
            )
            self._keys[table] = [{"trafo": 0, "sizes": [kind]}]
            self._case.offers.append(Offer(kind, kind, "trafo:0", 1, capex_eur, 40))
        self._case.features.append("regulated transformer" if regulated else "transformers")

    def _grid_faults(self) -> None:
        case, keys = self._case, self._keys
        case.fails, case.peak_charge, keys["prices"]["peak_eur_per_kw_yr"] = True, False, 0
        keys["reliability"] = {"line_failure_rate_per_km_yr": 2, "line_repair_h": 2}
        keys["reliability"] |= {"trafo_failure_rate_per_yr": 8, "trafo_repair_h": 2}
        keys["damage"] = {
            "residential": {"duration_h": [1], "eur_per_kw": [self._between(0.3, 1.5)]}
        }
        case.features.append("grid faults")
