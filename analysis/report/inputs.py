"""The section on a run's assumptions."""

from collections.abc import Iterator
from typing import Any

from dcnep.analysis.figures import aggregates, labels
from dcnep.analysis.report import page
from dcnep.analysis.report.page import Section, Table, counted, percent
from dcnep.model.grid.held_constant import HeldConstant
from dcnep.model.io.case.overrides import flatten
from dcnep.model.io.run.reader import Run
from dcnep.model.settings import Settings

_CATALOGUE = ("technology", "pipe", "conductor", "transformer", "switch")


def assumptions(run: Run) -> Section:
    case, request = run.case, run.request
    main = dict(_main(run))
    origins = {
        "Series": [labels.series_label(name) for name in case.origins],
        "Kind": ["⚠ synthetic" if o.synthetic else "data" for o in case.origins.values()],
        "Origin": [origin.text for origin in case.origins.values()],
    }
    versions = ", ".join(f"{name} {version}" for name, version in request["versions"].items())
    blocks: list[str | Table] = [
        page.table("", {"Subject": main, "Assumed": main.values()}),
        page.table("Hourly inputs", origins),
        *_catalogue(run),
        _every_setting(case.settings),
        f"Made by “dcnep {run.summary['command']}” with seed {request['seed']}. {versions}.",
    ]
    return Section("assumptions", "Assumptions", blocks)


def _main(run: Run) -> Iterator[tuple[str, str]]:
    case, settings = run.case, run.case.settings
    money, prices, grid = settings.economics, settings.prices, settings.grid
    parts = (
        counted(len(case.net.bus), "bus", "buses"),
        counted(len(settings.microgrids), "microgrid"),
        counted(len(settings.heat_customers), "heat customer"),
    )
    yield "System", ", ".join(parts)
    yield "Horizon", f"{counted(case.years, 'year')} from {settings.calendar_year(1)}"
    yield "Discount rate", f"{percent(money.discount_rate)} a year; year 1 is not discounted"
    growth = {"power demand": money.load_growth, "heat demand": money.heat_growth}
    growth["power and gas prices"] = money.price_growth
    yield "Growth a year", ", ".join(f"{name} {percent(rate)}" for name, rate in growth.items())
    for label, own in (("Demand", case.loads), ("Generation", case.generators)):
        if buses := len(set(own.bus[own.levels.has_path])):
            yield f"{label} given by year", f"at {counted(buses, 'bus', 'buses')}"
    if "plan" in run.summary:
        yield "Demand scenarios", _scenarios(settings)
    yield (
        "Prices in year 1",
        f"wholesale power {case.series['price'].mean():.1f} EUR/MWh on average, gas "
        f"{prices.gas_eur_per_mwh:g} EUR/MWh, CO₂ {prices.co2_eur_per_t:g} EUR/t",
    )
    yield (
        "Tariffs",
        f"upstream {prices.network_eur_per_mwh:g} EUR/MWh and {prices.peak_eur_per_kw_yr:g} EUR/kW "
        f"a year, retail margin {prices.retail_margin_eur_per_mwh:g} EUR/MWh, wheeling "
        f"{prices.wheeling_eur_per_mwh:g} EUR/MWh",
    )
    yield (
        "Grid limits",
        f"{grid.vm_min_pu:g} to {grid.vm_max_pu:g} pu, loading up to "
        f"{percent(grid.max_loading_pu, 0)}",
    )
    if run.summary.get("held_constant"):
        held = (str(HeldConstant(**each)) for each in run.summary["held_constant"])
        yield "Held constant", "; ".join(held)
    if "replay" in run.summary:
        options = run.request["options"]
        scripted = [
            *(outage.model_dump() for outage in settings.outages),
            *options.get("outages", ()),
        ]
        faults = ["drawn at random" if options.get("faults", True) else "none drawn at random"]
        faults += (
            f"{o['element']} at hour {o['hour']:g} for {o['duration_h']:g} h" for o in scripted
        )
        yield "Faults in the replay", "; ".join(faults)


def _scenarios(settings: Settings) -> str:
    given = settings.uncertainty
    text = "; ".join(
        f"{percent(each.factor, 0)} of the forecast with probability {each.probability:.3g}"
        for each in given.demand
    )
    drawn = f"{given.demand_samples:,} drawn and {given.demand_kept} kept, around: "
    return drawn + text if given.demand_samples else text


def _catalogue(run: Run) -> Iterator[Table]:
    settings = run.case.settings
    used = {b.type for b in aggregates.plan_of(run).builds} | {unit.type for unit in settings.units}
    entries = [
        (name, entry)
        for part in _CATALOGUE
        for name, entry in getattr(settings, part).items()
        if name in used
    ]
    if entries:
        columns = {
            "Type": [name for name, _ in entries],
            "Investment": [_price(entry) for _, entry in entries],
            "Life, years": [entry.lifetime_yr for _, entry in entries],
            "Source": [entry.source for _, entry in entries],
        }
        yield page.table("Equipment, its price and its source", columns, folded=True)


def _price(entry: Any) -> str:
    for name, unit in (("capex_eur_per_km", "EUR/km"), ("capex_eur_per_m", "EUR/m")):
        if hasattr(entry, name):
            return f"{getattr(entry, name):,.0f} {unit}"
    return f"{entry.capex_eur:,.0f} EUR each"


def setting_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return "; ".join(map(setting_text, value)) or "none"
    if isinstance(value, dict):
        return ", ".join(f"{k} = {setting_text(v)}" for k, v in value.items() if v is not None)
    return str(value).lower() if value is None or isinstance(value, bool) else str(value)


def _every_setting(settings: Settings) -> Table:
    defaults = Settings(format=1).model_dump()
    sections = {k for k, v in defaults.items() if isinstance(v, dict) and v and k != "series"}
    values, usual = dict(flatten(settings.model_dump(include=sections))), dict(flatten(defaults))
    columns = {
        "Key": values,
        "Value": map(setting_text, values.values()),
        "Default, if other": [
            "" if value == usual[key] else setting_text(usual[key]) for key, value in values.items()
        ],
    }
    return page.table("Every setting", columns, folded=True)
