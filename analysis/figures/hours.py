"""Figures over the hours of a replayed year."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from dcnep.analysis.figures import aggregates, labels, style
from dcnep.analysis.figures.style import Figure, Spec
from dcnep.model.case import Case
from dcnep.model.io.run.reader import Run

_NOTHING_MW = 1e-5
_HOUR_MS = 3_600_000
_GAP_PX = 38
_LABELS = {
    "microgrids": "Microgrids' own units",
    "feed_in": "Other generators and stores",
    "upstream": "Import",
    "other": "Other sources",
    "local_heat": "Customers' own boilers",
    "dlc": "Load control (DLC)",
    "cancelled": "Cancelled trades",
    "shed": "Load shed",
    "unserved_heat": "Heat not delivered",
}
_TAKING = {
    "upstream": "Export",
    "battery": "Batteries charging",
    "heat_store": "Heat stores charging",
    "microgrids": "Microgrids charging",
    "feed_in": "Others' stores charging",
    "other": "Other uses",
    "refused": "Heat not taken",
}
_HATCHED = {"fillpattern": {"shape": "/", "size": 5, "fgcolor": style.WINE, "bgcolor": "white"}}
_TIME_AXIS = {
    "type": "date",
    "hoverformat": "%a %-d %b, %H:%M",
    "tickformatstops": [
        {"dtickrange": [None, 23 * _HOUR_MS], "value": "%H:%M<br>%a %-d %b"},
        {"dtickrange": [23 * _HOUR_MS, 27 * 24 * _HOUR_MS], "value": "%a %-d %b"},
        {"dtickrange": [27 * 24 * _HOUR_MS, None], "value": "%-d %b"},
    ],
}


@dataclass
class _Panel:
    title: str
    unit: str
    height_px: int
    traces: list[Spec]
    limits: tuple[float, ...] = ()


def moment(case: Case, hour: float) -> dt.datetime:
    """An hour on the case's calendar, on a clock that keeps the time of 1 January all year."""
    return dt.datetime(case.settings.calendar.year, 1, 1) + dt.timedelta(hours=float(hour))


def dispatch(run: Run, year: int | None = None) -> Figure:
    """Draw power and heat by technology in every hour.

    Parameters
    ----------
    run : Run
        A run of `simulate` or `study`.
    year : int, optional
        The year, counted from 1. By default the first that was replayed.

    Returns
    -------
    plotly.graph_objects.Figure
        Panels on one time axis: power and heat [MW], price [EUR/MWh], store levels [MWh] and load
        switched off [MW]. Empty panels are left out.

    Raises
    ------
    InputError
        If the run did not replay that year.

    Examples
    --------
    >>> run = dcnep.simulate("bus9-small", hours=6, outages=["line:1,2,3"], out="runs/fault")
    >>> "Load shed" in [trace.name for trace in dcnep.figures.dispatch(run).data]
    True
    """
    year = aggregates.replayed_year(run, year)
    hours = run.hourly("system", year).set_index("hour")
    units = aggregates.sums(run, "units", year, ["kind", "hour"], ["p_mw", "heat_mw"])
    own = aggregates.sums(run, "microgrids", year, ["hour"], ["generation_mw"]).generation_mw
    price = _line("Wholesale price", hours.price_eur_per_mwh, style.INK)
    relief = {"dlc": hours.dlc_mw, "shed": hours.shed_mw}
    panels = [
        _Panel("Power", "MW", 240, _power(hours, _by_kind(units.p_mw, hours), own)),
        _Panel("Heat", "MW", 190, _heat(hours, _by_kind(units.heat_mw, hours))),
        _Panel("Price", "EUR/MWh", 80, [price]),
        _Panel("Energy in store", "MWh", 80, list(_levels(run, year))),
        _Panel(
            "Load switched off (highest hour)", "MW", 70,
            [_line(_LABELS[k], mw, style.colour(k), "max") for k, mw in relief.items() if _any(mw)],
        ),
    ]  # fmt: skip
    return _stacked_panels(run.case, hours.index, panels)


def envelopes(run: Run, year: int | None = None) -> Figure:
    """Draw the range of voltages and water temperatures, and the highest loading, in every hour.

    Parameters
    ----------
    run : Run
        A run of `simulate` or `study`.
    year : int, optional
        The year, counted from 1. By default the first that was replayed.

    Returns
    -------
    plotly.graph_objects.Figure
        Panels of voltage [pu] and loading [% of rating], with their limits, and of the water at
        heat customers [°C].

    Raises
    ------
    InputError
        If the run did not replay that year, or recorded none of these by the hour.

    Examples
    --------
    >>> run = dcnep.simulate("bus9-small", hours=6, outages=["line:1,2,3"], out="runs/fault")
    >>> "Lowest voltage" in [trace.name for trace in dcnep.figures.envelopes(run).data]
    True
    """
    year = aggregates.replayed_year(run, year)
    if not has_envelopes(run):
        remedy = "Repeat it without --tables and --extremes."
        raise aggregates.lacking(run, "voltages, loadings or temperatures by the hour", remedy)
    hours, limits = pd.Index(run.hourly("system", year, ["hour"]).hour), run.case.settings.grid
    customers = zip(
        run.case.settings.heat_customers, aggregates.system_of(run, year).connected, strict=True
    )
    served = tuple(row.node for row, connected in customers if connected)

    def ends(table: str, *what: Any) -> pd.DataFrame:
        return aggregates.extremes(run, table, year, *what)[0].reindex(hours)

    voltage = _band("voltage", ends("buses", "bus", "vm_pu"), style.BLUE)
    lines = 100 * ends("branches", "branch", "loading_pu")["max"]
    pipes = 100 * ends("pipes", "pipe", "loading_pu")["max"]
    loading = [
        _line("Lines and transformers", lines, style.BLUE, "max"),
        _line("Heat pipes", pipes, style.ORANGE, "max"),
    ]
    water = [
        *_band("supply", ends("heat_nodes", "node", "supply_degc", served), style.RED),
        *_band("return", ends("heat_nodes", "node", "return_degc", served), style.SKY),
    ]
    panels = [
        _Panel("Voltage over all buses", "pu", 170, voltage, (limits.vm_min_pu, limits.vm_max_pu)),
        _Panel(
            "Highest loading, with the grid's limit",
            "% of rating",
            140,
            loading,
            (100 * limits.max_loading_pu,),
        ),
        _Panel("Water at connected heat customers", "°C", 150, water),
    ]
    return _stacked_panels(run.case, hours, panels)


def has_envelopes(run: Run) -> bool:
    return not {"buses", "branches", "pipes", "heat_nodes"} <= {*run.summary.get("skipped", ())}


def _any(values: pd.Series) -> bool:
    return bool((values.abs() > _NOTHING_MW).any())


def _by_kind(values: pd.Series, hours: pd.DataFrame) -> dict[str, pd.Series]:
    kinds = sorted(values.index.unique("kind"), key=labels.kind_rank)
    return {kind: values[kind].reindex(hours.index) for kind in kinds}


def _power(hours: pd.DataFrame, units: dict[str, pd.Series], own_mw: pd.Series) -> list[Spec]:
    """The terms of the balance in `verdict.residuals_mw`, with unsupplied load on both sides."""
    fed_mw = hours.get("feed_in_mw", 0 * hours.fixed_mw)  # release 1 did not record it
    other_mw = hours.island_slack_mw + hours.fixed_mw + hours.external_mw - hours.spilled_mw
    flows = {
        "feed_in": fed_mw,
        "microgrids": own_mw.reindex(hours.index, fill_value=0.0),
        **units,
        "other": other_mw - fed_mw,
        "upstream": hours.import_mw,
        "dlc": hours.dlc_mw,
        "cancelled": (hours.unsupplied_mw - hours.dlc_mw - hours.shed_mw).clip(lower=0),
        "shed": hours.shed_mw,
    }
    wanted_mw = hours.consumed_mw + hours.unsupplied_mw + hours.loss_mw + hours.pumps_mw
    return _stack("power", flows, wanted_mw, hours.failed)


def _heat(hours: pd.DataFrame, units: dict[str, pd.Series]) -> list[Spec]:
    flows = {
        **units,
        "refused": -hours.heat_refused_mw,
        "unserved_heat": hours.unserved_heat_mw,
        "local_heat": hours.local_heat_mw,
    }
    wanted_mw = hours.heat_demand_mw + hours.local_heat_mw
    wanted_mw += hours.heat_loss_mw + hours.heat_stored_mw
    return _stack("heat", flows, wanted_mw, hours.failed) if _any(wanted_mw) else []


def _stack(
    group: str, flows: dict[str, pd.Series], wanted_mw: pd.Series, failed: pd.Series
) -> list[Spec]:
    """Stacked areas: supply above zero and consumption below. Their sum is the demand line."""
    traces = [_line("Demand and losses", wanted_mw.mask(failed), style.INK, width=0.8)]
    for sign in (1, -1):
        for kind, flow_mw in flows.items():
            part_mw = flow_mw.where(sign * flow_mw > 0, 0.0).mask(failed)
            if _any(part_mw):
                label = _LABELS.get(kind) or labels.kind_label(kind)
                label = label if sign > 0 else _TAKING.get(kind, label)
                area: Spec = {"stackgroup": f"{group}{sign:+d}", "fillcolor": style.colour(kind)}
                area |= _HATCHED if kind == "cancelled" else {}
                # The legend lists the layers from the top down, as they lie.
                rank = {"legendrank": 2000 - sign * len(traces)}
                traces.append(_line(label, part_mw, style.colour(kind), width=0) | area | rank)
    return [*traces[1:], traces[0]]


def _levels(run: Run, year: int) -> Iterator[Spec]:
    levels = aggregates.sums(run, "storage", year, ["unit", "hour"], ["level_mwh"]).level_mwh
    kinds = {u.name: u.technology.kind for u in aggregates.system_of(run, year).company_units}
    for kind, own in levels.groupby(levels.index.get_level_values("unit").map(kinds)):
        yield _line(labels.kind_label(kind), own.groupby("hour").sum(), style.colour(kind))


def _line(name: str, values: pd.Series, colour: str, over: str = "mean", width: float = 1) -> Spec:
    """A step line. `over` (mean, min or max) is how the report aggregates it to days."""
    # Each value lasts an hour, so the last one needs a point at its end to be drawn.
    y = values.to_numpy(np.float32)
    return {
        "type": "scatter",
        "mode": "lines",
        "name": name,
        "y": np.append(y, y[-1:]),
        "line": {"color": colour, "width": width, "shape": "hv"},
        "meta": over,
    }


def _band(what: str, ends: pd.DataFrame, colour: str) -> list[Spec]:
    red, green, blue = bytes.fromhex(colour[1:])
    fill = {"fill": "tonexty", "fillcolor": f"rgba({red},{green},{blue},0.2)"}
    return [
        _line(f"Lowest {what}", ends["min"], colour, "min"),
        _line(f"Highest {what}", ends["max"], colour, "max") | fill,
    ]


def _stacked_panels(case: Case, hours: pd.Index, panels: list[_Panel]) -> Figure:
    """Panels with something to show, one above the other on one time axis."""
    for panel in panels:
        panel.traces = [trace for trace in panel.traces if np.isfinite(trace["y"]).any()]
        panel.height_px = max(panel.height_px, 20 * len(panel.traces))  # room for the legend
    panels = [panel for panel in panels if panel.traces]
    total_px = sum(panel.height_px + _GAP_PX for panel in panels) - _GAP_PX
    start, end = (moment(case, hour).isoformat() for hour in (hours[0], hours[-1] + 1))
    traces: list[Spec] = []
    layout: Spec = {"annotations": [], "shapes": []}
    top = 1.0
    for k, panel in enumerate(panels):
        n, bottom = style.suffix(k), max(top - panel.height_px / total_px, 0.0)
        digits = ".4f" if panel.unit == "pu" else ",.3~f" if "MW" in panel.unit[:2] else ",.1f"
        shared = {"x0": start, "dx": _HOUR_MS, "yaxis": f"y{n}", "legend": f"legend{n}"}
        shared["hovertemplate"] = f"%{{y:{digits}}} {panel.unit}"
        traces += [trace | shared for trace in panel.traces]
        layout[f"yaxis{n}"] = style.axis(panel.unit, domain=[bottom, top], fixedrange=True)
        if panel.limits:  # Plotly would end the axis on a limit, and hide half its line.
            room = 0.05 * (np.ptp(panel.limits) or panel.limits[0])
            ends = [min(panel.limits) - room, max(panel.limits) + room]
            layout[f"yaxis{n}"]["autorangeoptions"] = {"include": ends}
        layout[f"legend{n}"] = {"x": 1.01, "y": top, "yanchor": "top", "traceorder": "normal"}
        layout["annotations"].append(style.heading(panel.title, 0, top))
        layout["shapes"] += [style.limit_line(value, k) for value in panel.limits]
        top = bottom - _GAP_PX / total_px
    last = f"y{style.suffix(max(len(panels) - 1, 0))}"
    return style.figure(
        traces,
        max(total_px, 100) + 80,
        xaxis=_TIME_AXIS | {"anchor": last, "range": [start, end]},
        margin={"l": 64, "r": 200, "t": 30, "b": 50},
        hovermode="x unified",
        showlegend=True,
        **layout,
    )
