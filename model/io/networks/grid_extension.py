"""The grid file with what the case's tables add to it before any plan."""

from typing import Any

from dcnep.model.grid.elements import filled
from dcnep.model.settings import Settings


def extended(net: Any, settings: Settings) -> Any:
    """Add the generators of `generation`, and a bus for each substation's own supply point.

    They come last in their tables. Plans never change a grid's buses or generators.
    """
    import pandapower

    for row in (row for row in settings.substations if row.hv_bus is None):
        pandapower.create_bus(net, row.hv_kv, name=f"{row.name} supply")
    if added := [row for row in settings.generation if row.shape is not None]:
        years = range(1, settings.economics.years + 1)
        most_mw = [max(settings.in_year(row.installed_mw, year) for year in years) for row in added]
        labels = pandapower.create_sgens(net, [row.bus for row in added], most_mw)
        net.sgen["shape"] = filled(net.sgen, "shape", None)
        net.sgen.loc[labels, "shape"] = [row.shape for row in added]
    return net
