"""The grid file with what the case's tables add to it before any plan."""

from typing import Any

from dcnep.model.settings import Settings


def extended(net: Any, settings: Settings) -> Any:
    """Add a last bus for each new substation's own supply point. Plans never change the buses."""
    own_supply = [row for row in settings.substations if row.hv_bus is None]
    if not own_supply:
        return net
    import pandapower

    for row in own_supply:
        pandapower.create_bus(net, row.hv_kv, name=f"{row.name} supply")
    return net
