"""The benchmark as a case, and a plan of that case as the benchmark's rows.

USD count as EUR. Every day has the three load levels, as nearly in their shares as a year's hours
allow. The source gives only the size of each impedance, so its angle is assumed to be the loads'.
"""

from collections.abc import Iterator
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import pandapower as pp
import pandas as pd
import tomlkit

from benchmarks.node24.pricing import STAGES, Benchmark, Step

YEARS = 6
"""The last stage runs for ever. Four years of it outweigh the two before."""
_LOSS_SHARE = 0.02
"""Assumed, of the peak. The benchmark's ratings bound flows without losses at 1.05 pu, and a case's
bound the current, so they are converted."""
_FIRST_YEAR, _HV_KV = 2025, 110.0
_CUT_IN_M_PER_S, _RATED_M_PER_S = 3.0, 13.0
_KINDS = {"conventional": "chp", "wind": "wind"}
"""The benchmark's generators, and their kinds in a case."""
_FREE = ("network_eur_per_mwh", "peak_eur_per_kw_yr", "gas_eur_per_mwh", "co2_eur_per_t")


class CaseWriter:
    def __init__(self, data: Benchmark) -> None:
        self._data, self._cos, self._kv = data, data.given.power_factor, data.given.base_kv
        self._sin = (1 - self._cos**2) ** 0.5
        self._rated_pu = (1 + _LOSS_SHARE) / data.given.v_substation_pu
        self._old_lines = data.branches[data.branches.kind != "candidate"]
        self._old_stations = data.substations.index[data.substations.existing == 1]

    def write(self, folder: Path) -> Path:
        folder.mkdir(parents=True, exist_ok=True)
        pp.to_json(self._grid(), str(folder / "grid.json"))
        for name, values in self._series().items():
            pd.DataFrame({name: values}).to_csv(folder / f"{name}.csv", index=False)
        keys = {"format": 1, **self._settings(), **self._network(), **self._units()}
        (folder / "case.toml").write_text(tomlkit.dumps(keys))
        return folder

    def _line(self, row: Any) -> dict[str, float]:
        return {
            "r_ohm_per_km": self._cos * row.z_ohm_per_km,
            "x_ohm_per_km": self._sin * row.z_ohm_per_km,
            "c_nf_per_km": 0.0,
            "max_i_ka": row.capacity_mva * self._rated_pu / 3**0.5 / self._kv,
        }

    def _transformer(self, row: Any) -> dict[str, float]:
        sn_mva = row.capacity_mva * self._rated_pu
        vk_percent = 100 * row.z_ohm * sn_mva / self._kv**2
        losses = {"vkr_percent": self._cos * vk_percent, "pfe_kw": 0.0, "i0_percent": 0.0}
        return {"sn_mva": sn_mva, "vk_percent": vk_percent, **losses}

    def _grid(self) -> Any:
        data, net = self._data, pp.create_empty_network()
        pp.create_buses(net, len(data.nodes), self._kv, index=data.nodes.index)
        for node in self._old_stations:
            pp.create_ext_grid(
                net, supply := pp.create_bus(net, _HV_KV), data.given.v_substation_pu
            )
            figures = self._transformer(data.transformers.loc["existing", 1])
            pp.create_transformer_from_parameters(
                net, supply, node, vn_hv_kv=_HV_KV, vn_lv_kv=self._kv, **figures
            )
        pp.create_loads(
            net, data.nodes.index.difference(data.substations.index), self._cos, self._sin
        )
        figures = self._line(data.conductors.loc["existing", 1])
        for row in self._old_lines.itertuples():
            pp.create_line_from_parameters(
                net, row.from_node, row.to_node, row.length_km, **figures
            )
        return net

    def _series(self) -> dict[str, Any]:
        """The wind is such that our straight power curve gives the large turbine's in zone A."""
        data, levels = self._data, self._data.levels
        hours = levels.duration_h_per_yr.to_numpy()
        by_day = np.repeat(np.arange(len(hours)), hours).reshape(24, -1).T.ravel()
        wind_pu = np.array([data.wind_mva(2, speed) for speed in levels.wind_a_m_per_s])
        wind_pu /= data.generators.capacity_mva["wind", 2]
        return {
            "load": levels.load_factor_pu.to_numpy()[by_day],
            "price": levels.energy_usd_per_mwh.to_numpy()[by_day],
            "wind_speed": (_CUT_IN_M_PER_S + wind_pu * (_RATED_M_PER_S - _CUT_IN_M_PER_S))[by_day],
        }

    def _settings(self) -> dict[str, Any]:
        given, nodes = self._data.given, self._data.nodes.drop(self._data.substations.index)
        hourly = {"start": f"{_FIRST_YEAR}-01-01 00:00"}
        return {
            "calendar": {"year": _FIRST_YEAR, "time_zone": "UTC"},
            "economics": {"years": YEARS, "discount_rate": self._data.rate, "price_growth": 0}
            | {"budget_eur_per_yr": given.budget_usd_per_stage},
            "prices": dict.fromkeys(_FREE, 0),
            "grid": {
                "vm_min_pu": given.v_min_pu,
                "vm_max_pu": given.v_max_pu,
                "load_shape": "levels",
            },
            "reliability": {"line_failure_rate_per_km_yr": 0, "trafo_failure_rate_per_yr": 0},
            "planning": {"days": 3, "gap": 0.001, "voltage_margin_pu": 0, "loading_margin_pu": 0},
            "shapes": {"levels": {"file": "load.csv", **hourly}},
            "series": {
                "price": {"file": "price.csv", "unit": "EUR/MWh", **hourly},
                "wind_speed": {"file": "wind_speed.csv", "unit": "m/s", **hourly},
            },
            "loads": [
                {"bus": node, "peak_mw": {str(_FIRST_YEAR + k): mw for k, mw in enumerate(row)}}
                for node, row in (self._cos * nodes.filter(like="peak")).iterrows()
            ],
        }

    def _network(self) -> dict[str, Any]:
        data, sizes = self._data, ["new_1", "new_2"]
        routes = data.branches[data.branches.kind == "candidate"]
        bay_eur = float(data.substations.investment_usd[self._old_stations].max())
        return {
            "conductor": {
                f"{use}_{n}": self._line(row)
                | {"capex_eur_per_km": row.investment_usd_per_km, "lifetime_yr": int(row.life_yr)}
                for (use, n), row in data.conductors.query("use != 'existing'").iterrows()
            },
            "transformer": {
                f"new_{n}": self._transformer(row)
                | {"capex_eur": row.investment_usd, "lifetime_yr": int(row.life_yr)}
                | {"bay_eur": bay_eur}
                for n, row in data.transformers.loc["new"].iterrows()
            },
            "switch": {"manual": {"capex_eur": 0}},
            "feeders": [
                {"name": row.Index, "from_bus": row.from_node, "to_bus": row.to_node}
                | {"length_km": row.length_km, "conductors": sizes}
                for row in routes.itertuples()
            ],
            "reconductoring": [
                {"line": line, "conductors": ["replacement_1", "replacement_2"]}
                for line, kind in enumerate(self._old_lines.kind)
                if kind == "existing_replaceable"
            ],
            "second_transformers": [
                {"trafo": trafo, "sizes": sizes} for trafo in range(len(self._old_stations))
            ],
            "substations": [
                {"name": f"s{row.Index}", "bus": row.Index, "sizes": sizes, "hv_kv": _HV_KV}
                | {"site_eur": row.investment_usd, "site_lifetime_yr": 200}
                | {"vm_pu": data.given.v_substation_pu}
                for row in data.substations.drop(self._old_stations).itertuples()
            ],
        }

    def _module(self, kind: str, alternative: int) -> dict[str, Any]:
        row = self._data.generators.loc[kind, alternative]
        size_mw = self._cos * row.capacity_mva
        own = {"kind": "chp", "heat_to_power": 0, "min_load": 0}
        if kind == "wind":
            own = {"kind": "wind", "hub_height_m": 10}
            own |= {"cut_in_m_per_s": _CUT_IN_M_PER_S, "rated_m_per_s": _RATED_M_PER_S}
        return own | {
            "size_mw": size_mw,
            "power_factor": self._cos,
            "capex_eur_per_kw": row.investment_usd_per_mva / 1000,
            "fixed_om_eur_per_kw_yr": row.maintenance_usd_per_yr / size_mw / 1000,
            "variable_om_eur_per_mwh": row.energy_usd_per_mwh,
            "lifetime_yr": int(row.life_yr),
        }

    def _units(self) -> dict[str, Any]:
        """A case has one wind. Only the large turbine in zone A earns its cost, so it is offered.

        `choices` count modules, so only the large engine is offered too.
        """
        places = {kind: self._sites(kind) for kind in _KINDS}
        return {
            "technology": {f"{kind}_2": self._module(kind, 2) for kind in places},
            "sites": [
                {"name": f"{kind}-{node}", "bus": node, "types": [f"{kind}_2"]}
                for kind, own in places.items()
                for node in own
            ],
            "choices": list(self._generation_cap()),
        }

    def _sites(self, kind: str) -> list[int]:
        """Those whose last peak takes a module's output: no power may flow towards a substation."""
        data, nodes = self._data, self._data.nodes
        offered, most_mva = (
            nodes[f"{kind}_dg_candidate"] == 1,
            data.generators.capacity_mva[kind, 2],
        )
        if kind == "wind":
            offered &= nodes.wind_zone == "A"
            most_mva = data.wind_mva(2, data.levels.wind_a_m_per_s.max())
        return list(nodes.index[offered & (nodes[f"peak_stage{STAGES[-1]}_mva"] >= most_mva)])

    def _generation_cap(self) -> Iterator[dict[str, Any]]:
        """As the numbers of engines and turbines that earn most under the cap, on one busbar."""
        before = np.zeros(len(_KINDS), dtype=int)
        capex_usd = np.array([self._capex_usd(kind) for kind in _KINDS])
        for stage in STAGES:
            counts = (
                range(n, len(self._sites(k)) + 1) for k, n in zip(_KINDS, before, strict=True)
            )
            budget_usd = self._data.given.budget_usd_per_stage + capex_usd @ before
            mixes = (mix for mix in product(*counts) if capex_usd @ mix <= budget_usd)
            before = np.array(max(mixes, key=lambda mix: self._gain_usd(stage, *mix)))
            years = {"from_year": stage, "to_year": YEARS if stage == STAGES[-1] else stage}
            for kind, most in zip(_KINDS.values(), before.tolist(), strict=True):
                yield {"kind": kind, "at_least": most, "at_most": most, **years}
        # Against flow towards a substation, a site waits for its node's load.
        for kind in _KINDS:
            for node in self._sites(kind):
                peaks_mva = self._data.nodes.filter(like="peak").loc[node]
                if empty := int((peaks_mva == 0).sum()):
                    yield {"location": f"{kind}-{node}", "at_most": 0, "to_year": empty}

    def _capex_usd(self, kind: str) -> float:
        own = self._data.generators.loc[kind, 2]
        return float(own.investment_usd_per_mva * self._cos * own.capacity_mva)

    def _gain_usd(self, stage: int, engines: int, turbines: int) -> float:
        data, gain_usd = self._data, 0.0
        engine = data.generators.loc["conventional", 2]
        for level in data.levels.itertuples():
            load_mva = level.load_factor_pu * data.nodes[f"peak_stage{stage}_mva"].sum()
            cap_mva, usd = data.given.dg_penetration_limit_pu * load_mva, level.energy_usd_per_mwh
            wind_mva = min(turbines * data.wind_mva(2, level.wind_a_m_per_s), cap_mva)
            burnt_mva = min(engines * engine.capacity_mva, cap_mva - wind_mva)
            hourly_usd = wind_mva * usd + burnt_mva * (usd - engine.energy_usd_per_mwh)
            gain_usd += self._cos * level.duration_h_per_yr * hourly_usd
        for kind, count in zip(_KINDS, (engines, turbines), strict=True):
            own = data.generators.loc[kind, 2]
            annuity_usd = self._capex_usd(kind) * data.annuity(own.life_yr)
            gain_usd -= count * (annuity_usd + own.maintenance_usd_per_yr)
        return gain_usd

    def steps(self, plan: pd.DataFrame) -> list[Step]:
        """Of a plan's table."""
        old = {f"line:{line}": name for line, name in enumerate(self._old_lines.index)}
        old |= {f"trafo:{trafo}": str(node) for trafo, node in enumerate(self._old_stations)}
        actions = {"feeder": "new_line", "conductor": "replacement", "chp": "conventional"}
        actions |= {"substation": "new_substation", "second_transformer": "transformer"}
        found = []
        for row in plan.to_dict("records"):
            place = row["location"].partition("/")[0]
            place = old.get(place, place.lstrip("abcdefghijklmnopqrstuvwxyz-"))
            if row["kind"] == "open_point":
                last = row.get("last_year")
                stages = range(row["year"], int(last if pd.notna(last) else STAGES[-1]) + 1)
                found += [Step(stage, "open_this_stage", place, 0) for stage in stages]
            else:
                action = actions.get(row["kind"], row["kind"])
                found.append(Step(row["year"], action, place, int(row["type"][-1])))
        return found
