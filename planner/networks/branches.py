"""Lines and transformers as a series impedance, a shunt and a rating, on a base of 1 MVA."""

from math import pi, sqrt
from typing import NamedTuple

from dcnep.model.case import Case
from dcnep.model.plan import Key
from dcnep.physics.grid.circuit import Circuit

LINE_KINDS = frozenset({"conductor", "parallel_line"})
"""The options that change one line, and leave every path of power as it is."""


class PiSection(NamedTuple):
    """An ideal ratio at its first end, and then a pi section."""

    z_pu: complex
    y_pu: complex
    """Of both ends together."""
    rating_mva: float
    """At 1 pu."""
    ratio: float = 1.0
    """The first end's voltage over the second's, at no load."""

    def beside(self, other: "PiSection") -> "PiSection":
        """Both in parallel. The one that fills first sets the rating."""
        z_pu = 1 / (1 / self.z_pu + 1 / other.z_pu)
        rating_mva = min(each.rating_mva * abs(each.z_pu / z_pu) for each in (self, other))
        return PiSection(z_pu, self.y_pu + other.y_pu, rating_mva, self.ratio)


def standing_branch(circuit: Circuit, edge: int) -> PiSection:
    """From its two-port: Y₁₁ t² = Y₂₂ = 1/z + y/2, and Y₁₂ Y₂₁ t² = 1/z². A phase shift is lost."""
    (first, forward), (back, second) = circuit.admittance[:, :, edge].tolist()
    ratio = sqrt(abs(second / first))
    series = (forward * back) ** 0.5 * ratio
    series = min(series, -series, key=lambda root: abs(second - root))
    named = edge < len(circuit.branches)
    ends_mva = circuit.rated_mva[:, edge] * [ratio, 1.0] if named else [float("inf")]
    return PiSection(1 / series, 2 * (second - series), float(min(ends_mva)), ratio)


def cable(case: Case, name: str, length_km: float, vn_kv: float) -> PiSection:
    """One circuit of a conductor from the catalogue."""
    own, base_ohm = case.settings.conductor[name], vn_kv**2
    z_ohm = complex(own.r_ohm_per_km, own.x_ohm_per_km) * length_km
    b_s = 2 * pi * case.net.f_hz * own.c_nf_per_km * 1e-9 * length_km
    return PiSection(z_ohm / base_ohm, 1j * b_s * base_ohm, sqrt(3) * vn_kv * own.max_i_ka)


def line_with(case: Case, key: Key, standing: PiSection) -> PiSection:
    """A line of the case's grid with one of the `LINE_KINDS` built."""
    lines, line = case.net.line, int(key.location.partition(":")[2])
    vn_kv = case.net.bus.vn_kv.at[lines.from_bus.at[line]]
    new, circuits = cable(case, key.type, lines.length_km.at[line], vn_kv), lines.parallel.at[line]
    new = new._replace(rating_mva=new.rating_mva * lines.df.at[line])
    if key.kind == "parallel_line":
        return standing.beside(new)
    return PiSection(new.z_pu / circuits, new.y_pu * circuits, new.rating_mva * circuits)
