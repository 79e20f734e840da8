"""Writing conductors and switches into the tables of a pandapower grid."""

from collections.abc import Sequence
from typing import Any, NamedTuple

from dcnep.model.settings import ReliabilitySettings
from dcnep.model.technology import Conductor

UNRATED_KA = 99999.0
"""What converted MATPOWER cases write for "no rating"."""
_FIGURES = {"r_ohm_per_km", "x_ohm_per_km", "c_nf_per_km", "max_i_ka"}
FAILURE_COLUMNS = ("failure_rate_per_km_yr", "repair_h")


class BranchEnd(NamedTuple):
    """A place for a switch."""

    element: int
    bus: int
    et: str = "l"
    """As in pandapower's switch table: `l` for a line, and `t` for a transformer."""


def string(net: Any, line: int, conductor: Conductor) -> None:
    """Give a line this conductor. It keeps the failure data that the conductor lacks."""
    figures = conductor.model_dump(include={*_FIGURES, *FAILURE_COLUMNS}, exclude_none=True)
    for column, value in figures.items():
        if column in net.line and net.line[column].dtype.kind == "i":
            net.line[column] = net.line[column].astype(float)
        net.line.loc[line, column] = value


def lay_beside(net: Any, line: int, conductor: Conductor, defaults: ReliabilitySettings) -> None:
    """Make a line the equivalent of itself (1) and a new cable (2) between the same switches.

    z = z₁ z₂ / (z₁ + z₂). Of the current, the line takes the share |z / z₁| and the cable
    |z / z₂|, so the pair is full once either is. A fault of either is one of the pair.
    """
    old = net.line.loc[line]
    circuits = float(old.parallel)  # pandapower's figures are those of one of them
    z_old = complex(old.r_ohm_per_km, old.x_ohm_per_km) / circuits
    z_new = complex(conductor.r_ohm_per_km, conductor.x_ohm_per_km)
    z_pair = z_old * z_new / (z_old + z_new)
    full_ka = [conductor.max_i_ka * abs(z_new / z_pair)]
    if 0 < old.max_i_ka < UNRATED_KA:
        full_ka.append(old.max_i_ka * circuits * abs(z_old / z_pair))
    new_rate = conductor.failure_rate_per_km_yr
    new_rate = defaults.line_failure_rate_per_km_yr if new_rate is None else new_rate
    rate = old.failure_rate_per_km_yr + new_rate
    out_h = old.failure_rate_per_km_yr * old.repair_h
    out_h += new_rate * (conductor.repair_h or defaults.line_repair_h)
    for column, value in {
        "r_ohm_per_km": z_pair.real * circuits,
        "x_ohm_per_km": z_pair.imag * circuits,
        "c_nf_per_km": old.c_nf_per_km + conductor.c_nf_per_km / circuits,
        "max_i_ka": min(full_ka) / circuits,
        "failure_rate_per_km_yr": rate,
        "repair_h": out_h / rate if rate else old.repair_h,
    }.items():
        net.line.at[line, column] = value


def switches_at(net: Any, end: BranchEnd) -> Any:
    """Their indices."""
    et, element, bus = (net.switch[name].to_numpy() for name in ("et", "element", "bus"))
    return net.switch.index[(et == end.et) & (element == end.element) & (bus == end.bus)]


def switch_at(net: Any, end: BranchEnd) -> int:
    """The first switch there."""
    return int(switches_at(net, end)[0])


def line_switches(net: Any, line: int) -> Any:
    """The indices of the switches at both ends."""
    switch = net.switch
    return switch.index[(switch.et.to_numpy() == "l") & (switch.element.to_numpy() == line)]


def end_to_open(net: Any, line: int, preferred_bus: int) -> BranchEnd:
    """The preferred end of a line, unless only the other has a switch."""
    switched = net.switch.bus[line_switches(net, line)].tolist()
    return BranchEnd(
        line, int(preferred_bus if preferred_bus in switched or not switched else switched[0])
    )


def add_switches(net: Any, ends: Sequence[BranchEnd]) -> None:
    """A closed switch wherever there is none. One call for all, as each takes milliseconds."""
    import pandapower

    new = [end for end in dict.fromkeys(ends) if not len(switches_at(net, end))]
    for et in dict.fromkeys(end.et for end in new):
        elements, buses, _ = zip(*(end for end in new if end.et == et), strict=True)
        pandapower.create_switches(net, list(buses), list(elements), et, type="LS")
