"""What a case may hold, but looks like a slip."""

from collections.abc import Iterator

import networkx as nx
import numpy as np

from dcnep.model.case import Case
from dcnep.model.case_checks import Finding
from dcnep.model.errors import nearest
from dcnep.model.settings import Settings


def doubts(case: Case) -> Iterator[Finding]:
    """Figures in another unit, and heat nodes that lead nowhere."""
    settings, net = case.settings, case.net
    # No conductor carries more than about 1.5 kA, nor a substation more than a few of them.
    most_mw = 3**0.5 * net.bus.vn_kv * 4
    remedy = "If that is in kW, divide it by 1000."
    for load in np.flatnonzero(case.loads.p_mw > most_mw[case.loads.bus].to_numpy()):
        message = f"Load {case.loads.index[load]} takes {case.loads.p_mw[load]:g} MW at "
        message += f"{net.bus.vn_kv[case.loads.bus[load]]:g} kV"
        yield Finding("grid", 0, "load.p_mw", message, remedy)
    for position in np.flatnonzero(case.heat_peak_mw > 50):
        message = f"A peak of {case.heat_peak_mw[position]:g} MW is that of a town"
        given = "peak_mw" if settings.heat_customers[position].peak_mw else "annual_mwh"
        yield Finding("heat_customers", int(position), given, message, remedy)
    yield from _doubtful_figures(settings)
    yield from _lone_heat_nodes(settings)


def _doubtful_figures(settings: Settings) -> Iterator[Finding]:
    for name, technology in settings.technology.items():
        if technology.size_mw > 50:
            key, remedy = f"technology.{name}.size_mw", "If that is in kW, divide it by 1000."
            yield Finding("", 0, key, f"{technology.size_mw:g} MW is very large", remedy)
    if 0 < settings.prices.gas_eur_per_mwh < 1:
        remedy = "If that is per kWh, multiply it by 1000."
        yield Finding("", 0, "prices.gas_eur_per_mwh", "Gas is nearly free", remedy)
    for table, column, low, high, unit in (
        ("heat_pipes", "length_m", 2, 50_000, "metres"),
        ("feeders", "length_km", 0, 100, "kilometres"),
        ("ties", "length_km", 0, 100, "kilometres"),
        ("microgrids", "heat_peak_mw", 0, 100, "MW"),
        ("microgrids", "dlc_mw", 0, 20, "MW"),
        ("contracts", "p_mw", 0, 50, "MW"),
    ):
        for position, row in enumerate(getattr(settings, table)):
            if not low <= (value := getattr(row, column)) <= high:
                remedy = f"Check that it is in {unit}."
                yield Finding(table, position, column, f"{value:g} is unusual", remedy)


def _lone_heat_nodes(settings: Settings) -> Iterator[Finding]:
    """A misspelt node makes a network of its own, with a plant or a customer but not both."""
    graph = nx.Graph((pipe.from_node, pipe.to_node) for pipe in settings.heat_pipes)
    plants = {row.heat_node for row in settings.units} | {row.heat_node for row in settings.sites}
    plants.discard(None)
    customers = {row.node for row in settings.heat_customers}
    graph.add_nodes_from(plants | customers)
    parts = {node: part for part in nx.connected_components(graph) for node in part}
    for table, column, others, lack in (
        ("heat_customers", "node", plants, "plant or site"),
        ("units", "heat_node", customers, "heat customer"),
        ("sites", "heat_node", customers, "heat customer"),
    ):
        for position, row in enumerate(getattr(settings, table)):
            node = getattr(row, column)
            if node and not parts[node] & others:
                remedy = f"Add a pipe, or check the name. {nearest(node, set(graph) - {node})}"
                yield Finding(table, position, column, f"{node!r} reaches no {lack}", remedy)
