"""Figures of costs and emissions."""

import pandas as pd

from dcnep.analysis.figures import aggregates, labels, style
from dcnep.analysis.figures.style import Figure, Spec
from dcnep.model.io.run.reader import Run

_ASSET_ITEMS = ("investment", "replacement", "residual_value")
_NET_ASSETS = "Investment, less the value left"
_GROUPS = {
    labels.UPSTREAM: style.colour("upstream"),
    labels.GENERATORS: style.colour("feed_in"),
    labels.FUEL: style.ORANGE,
    labels.MICROGRIDS: style.colour("microgrids"),
    labels.UPKEEP: style.SKY,
    labels.OUTAGES: style.WINE,
    labels.ASSETS: style.GREEN,
    labels.RESIDUAL: style.MINT,
}


def money_scale(largest_eur: float) -> tuple[float, str]:
    """What to divide amounts by on an axis, and its unit."""
    if largest_eur >= 2e6:
        return 1e6, "million EUR"
    return (1e3, "thousand EUR") if largest_eur >= 2e3 else (1.0, "EUR")


def present_values(run: Run, ledger: str = "ledger") -> pd.Series:
    """A ledger's present value by item."""
    return run.table(ledger).groupby("item").present_value.sum().astype(float)


def costs(run: Run) -> Figure:
    """Draw each year's costs: of the plan beside the baseline, or as replayed.

    Parameters
    ----------
    run : Run
        A run of `plan`, `study` or `simulate`.

    Returns
    -------
    plotly.graph_objects.Figure
        Bars stacked by group of ledger items, not discounted. [EUR, in thousands or millions]

    Raises
    ------
    InputError
        If the run has no costs.

    Examples
    --------
    >>> run = dcnep.simulate("bus9-small", hours=6, outages=["line:1,2,3"], out="runs/fault")
    >>> "Total" in [trace.name for trace in dcnep.figures.costs(run).data]
    True
    """
    ledgers = {"Replayed": run.ledger}
    if "plan" in run.summary:
        ledgers = {"Plan": run.ledger, "Baseline": run.table("baseline_ledger")}
    elif run.ledger.empty:
        raise aggregates.lacking(run, "costs", "Only study, plan and simulate work them out.")
    years = sorted({*run.ledger.year}) or [1]
    scale, unit = money_scale(run.ledger.cost.abs().max())
    traces: list[Spec] = []
    layout: Spec = {"annotations": []}
    extents = style.side_by_side(len(ledgers), 0.03)
    for k, (title, ledger) in enumerate(ledgers.items()):
        on = {"xaxis": f"x{style.suffix(k)}"}
        groups = ledger.item.map(lambda name: labels.item(name).group)
        for group, colour in _GROUPS.items():
            if len(eur := ledger[groups == group].groupby("year").cost.sum()):
                first = all(trace["name"] != group for trace in traces)
                shown = {"legendgroup": group, "showlegend": first}
                traces.append(_bars(group, eur / scale, colour, unit) | on | shown)
        total = _bars("Total", ledger.groupby("year").cost.sum() / scale, style.INK, unit)
        total["marker"] |= {"symbol": "diamond", "size": 9, "line": {"color": "white", "width": 1}}
        traces.append(total | on | {"type": "scatter", "mode": "markers", "showlegend": not k})
        layout[f"xaxis{style.suffix(k)}"] = style.year_axis(years, domain=extents[k])
        layout["annotations"].append(style.heading(title, extents[k][0], 1))
    legend = {"traceorder": "reversed"}
    yaxis = style.axis(f"{unit}, not discounted")
    return style.figure(traces, 360, barmode="relative", yaxis=yaxis, legend=legend, **layout)


def savings(run: Run) -> Figure:
    """Draw what the plan saves against the baseline on each ledger item.

    Parameters
    ----------
    run : Run
        A run of `plan` or `study`.

    Returns
    -------
    plotly.graph_objects.Figure
        A bar for each item and for their sum, in present value. [EUR, in thousands or millions]

    Raises
    ------
    InputError
        If the run has no baseline.

    Examples
    --------
    >>> run = dcnep.plan("bus9-small", set={"economics.years": 1}, gap=0.05, out="runs/plan")
    >>> dcnep.figures.savings(run).layout.yaxis.ticktext[-1].strip()
    'Net saving'
    """
    if "plan" not in run.summary:
        raise aggregates.lacking(run, "baseline", "Only study and plan work one out.")
    saved = present_values(run, "baseline_ledger").sub(present_values(run), fill_value=0)
    # On its own, the value left at the end would pass for the largest saving.
    saved = saved.groupby(
        lambda n: _NET_ASSETS if n in _ASSET_ITEMS else labels.item(n).label
    ).sum()
    net_eur, (scale, unit) = saved.sum(), money_scale(saved.abs().max())
    saved = saved[saved.abs() >= 0.005 * scale].sort_values(ascending=False)  # others read as 0.00
    names = [*saved.index, "Net saving"]
    eur = [*saved, net_eur]
    bars = {
        "type": "bar",
        "orientation": "h",
        "x": [each / scale for each in eur],
        "marker": {"color": [*(style.BLUE if e > 0 else style.ORANGE for e in saved), style.INK]},
        "text": [f"{each / scale:+,.2f}" for each in eur],
        "textposition": "outside",
        "cliponaxis": False,
        "hovertext": [f"{name}: {each:+,.0f} EUR" for name, each in zip(names, eur, strict=True)],
        "hoverinfo": "text",
    }
    low, high = min(*eur, 0) / scale, max(*eur, 1) / scale
    room = 0.12 * (high - low)
    title = f"← the plan costs more  |  {unit}, present value  |  the plan saves →"
    xaxis = style.axis(title, range=[low - room, high + room])
    return style.figure([bars], 90 + 22 * len(names), xaxis=xaxis, yaxis=style.named_rows(names))


def emissions(run: Run) -> Figure:
    """Draw each year's CO2: of the plan beside the baseline, and as planned beside as replayed.

    Parameters
    ----------
    run : Run
        A run of `plan`, `study` or `simulate`.

    Returns
    -------
    plotly.graph_objects.Figure
        Bars by year. [t]

    Raises
    ------
    InputError
        If the run has no emissions.

    Examples
    --------
    >>> run = dcnep.simulate("bus9-small", hours=6, outages=["line:1,2,3"], out="runs/fault")
    >>> "Replayed" in [trace.name for trace in dcnep.figures.emissions(run).data]
    True
    """
    panels = {}
    if "plan" in run.summary:
        panels["Expected over the demand scenarios"] = (
            run.table("planned_emissions"),
            [("Baseline", "baseline_co2_t", style.GREY), ("Plan", "plan_co2_t", style.BLUE)],
        )
    if "replay" in run.summary:
        panels["At the forecast demand"] = (
            run.table("replay_years"),
            [
                ("Planner's estimate", "planned_co2_t", style.SKY),
                ("Replayed", "co2_t", style.INDIGO),
            ],
        )
    if not panels:
        raise aggregates.lacking(run, "emissions", "Only study, plan and simulate work them out.")
    traces: list[Spec] = []
    layout: Spec = {"annotations": []}
    extents = style.side_by_side(len(panels), 0.03)
    for k, (title, (table, columns)) in enumerate(panels.items()):
        tonnes, on = table.set_index("year"), {"xaxis": f"x{style.suffix(k)}"}
        known = (each for each in columns if tonnes[each[1]].notna().any())
        traces += [_bars(name, tonnes[c], colour, "t") | on for name, c, colour in known]
        layout[f"xaxis{style.suffix(k)}"] = style.year_axis([*table.year], domain=extents[k])
        layout["annotations"].append(style.heading(title, extents[k][0], 1))
    return style.figure(traces, 280, yaxis=style.axis("t of CO₂", tickformat=",~r"), **layout)


def _bars(name: str, by_year: pd.Series, colour: str, unit: str) -> Spec:
    return {
        "type": "bar",
        "name": name,
        "x": by_year.index.tolist(),
        "y": by_year.tolist(),
        "marker": {"color": colour},
        "hovertemplate": f"Year %{{x}}: %{{y:,.5~r}} {unit}",
    }
