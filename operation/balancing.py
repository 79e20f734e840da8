"""Which units follow the real heat demand, as the slack of each network."""

from dcnep.model.system import Fleet, System
from dcnep.operation.dispatch.heat_layout import HeatLayout, PipeChoice, heat_layout

_PREFERENCE = ("boiler", "electric_boiler", "heat_pump", "chp")


def system_layout(system: System, closed: frozenset[str] = frozenset()) -> HeatLayout:
    """The heat network as laid, without the pipes named in `closed`."""
    pipes = [PipeChoice.of(pipe) for pipe in system.pipes if pipe.route.name not in closed]
    plants = {fleet.heat_node for fleet in system.company_fleets if fleet.heat_node}
    return heat_layout(system.case.heat_nodes, pipes, plants)


def balancing_fleets(system: System) -> list[list[Fleet]]:
    """For each network with a plant, its balancing units in the order in which they are loaded.

    The leader is the first one named in `heat.balancing`, or else the largest unit of the most
    suitable kind. The other gas boilers at its node follow it.
    """
    named = system.case.settings.heat.balancing
    able = [f for f in system.company_fleets if f.heat_node and f.technology.heat_max_mw]

    def rank(fleet: Fleet) -> tuple[int, int, float]:
        kind = fleet.technology.kind
        peers = (f for f in able if f.heat_node == fleet.heat_node and f.technology.kind == kind)
        return (
            named.index(fleet.name) if fleet.name in named else len(named),
            _PREFERENCE.index(kind) if kind in _PREFERENCE else len(_PREFERENCE),
            -sum(peer.count * peer.technology.heat_max_mw for peer in peers),
        )

    stacks = []
    for part in system_layout(system).parts:
        if here := sorted((fleet for fleet in able if fleet.heat_node in part), key=rank):
            beside = (fleet for fleet in here[1:] if fleet.heat_node == here[0].heat_node)
            stacks.append([here[0], *(f for f in beside if f.technology.kind == "boiler")])
    return stacks


def balancing_names(system: System) -> frozenset[str]:
    return frozenset(fleet.name for stack in balancing_fleets(system) for fleet in stack)
