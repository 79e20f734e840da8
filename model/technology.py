"""Catalogue entries: the kinds of unit, and the parts that networks are built from.

Each kind of unit belongs to a family (`WeatherDriven`, `PowerToHeat`, `Burner` or `Store`), which
decides how it is scheduled and simulated. What else sets it apart is a trait of `Module`.
"""

from itertools import pairwise
from typing import Annotated, ClassVar, Literal, Self, get_args

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    NonNegativeFloat,
    PositiveFloat,
    model_validator,
)

from dcnep.model.record import Record

Share = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1)]
Years = Annotated[int, Field(ge=1, le=200)]


def _one_or_two(given: object) -> object:
    return (given, given) if isinstance(given, int | float) else given


def _rising(bounds: tuple[float, float]) -> tuple[float, float]:
    return min(bounds), max(bounds)


VoltageRange = Annotated[
    tuple[PositiveFloat, PositiveFloat], BeforeValidator(_one_or_two), AfterValidator(_rising)
]


def within(bounds_kv: tuple[float, float] | None, vn_kv: float) -> bool:
    """Whether equipment for these voltages suits a bus. With none stated it suits any."""
    return bounds_kv is None or bounds_kv[0] <= round(vn_kv, 6) <= bounds_kv[1]


class Entry(Record):
    """What every catalogue entry has."""

    lifetime_yr: Years = 40
    """Years until it must be replaced."""
    source: str = "given by the case"
    """Where the figures come from."""


class Module(Entry):
    """What every kind of unit has. Units are built in whole modules."""

    on_grid: ClassVar[bool] = True
    """Whether it is connected to a bus."""
    on_heat: ClassVar[bool] = False
    """Whether it is connected to a heat network."""
    rated_by_heat: ClassVar[bool] = False
    """Whether `size_mw` and variable upkeep refer to heat rather than power."""
    can_form_grid: ClassVar[bool] = False
    """Whether an entry may set `grid_forming`."""
    firm_power: ClassVar[bool] = False
    """Whether the enumeration of faults counts on its power."""
    carries_state: ClassVar[bool] = False
    """Whether one hour's operation limits the next, through its content or its run times."""
    in_baseline: ClassVar[bool] = False
    """Whether the baseline, which buys all power and heats with boilers, may build it."""
    balancing_rank: ClassVar[int] = 4
    """The plant with the lowest rank follows a heat network's demand, unless the case names one."""

    size_mw: PositiveFloat
    """Rating of one module: heat for boilers, heat pumps and heat stores, otherwise power."""
    capex_eur_per_kw: NonNegativeFloat = 0.0
    """Investment per kW of `size_mw`."""
    fixed_om_eur_per_kw_yr: NonNegativeFloat = 0.0
    """Upkeep per kW of `size_mw`."""
    variable_om_eur_per_mwh: NonNegativeFloat = 0.0
    """Upkeep per MWh of the rated output."""
    power_factor: Annotated[float, Field(ge=0.5, le=1)] = 1.0
    """Reactive power follows active power at this factor, with the same sign."""
    grid_forming: bool = False
    """Whether it can hold an island by itself (CHP units and batteries only)."""
    failure_rate_per_yr: NonNegativeFloat = 0.0
    """Forced outages of one module."""
    repair_h: PositiveFloat = 24.0
    """Mean length of a forced outage."""

    @property
    def capex_eur(self) -> float:
        return 1000 * self.size_mw * self.capex_eur_per_kw

    @property
    def fixed_om_eur_per_yr(self) -> float:
        return 1000 * self.size_mw * self.fixed_om_eur_per_kw_yr

    @property
    def outage_share(self) -> float:
        """The share of the time that a module is out of service."""
        return min(self.failure_rate_per_yr * self.repair_h / 8760, 1.0)

    @property
    def needs_heat_node(self) -> bool:
        return self.on_heat

    @property
    def q_per_p(self) -> float:
        return float((1 / self.power_factor**2 - 1) ** 0.5)

    @property
    def heat_max_mw(self) -> float:
        """Heat that one module can give for as long as needed."""
        return 0.0

    @property
    def min_running_mw(self) -> float:
        """The least power of one running module."""
        return 0.0

    @property
    def generates_on_demand(self) -> bool:
        """Whether it can give its rated power for as long as needed."""
        return self.firm_power and not isinstance(self, Store)

    @property
    def can_release_heat(self) -> bool:
        """Whether a cooler takes heat that nobody needs."""
        return False

    @property
    def heat_limits_power(self) -> bool:
        """Whether it can generate only as far as there is demand for its heat."""
        return False

    @property
    def modules_run_apart(self) -> bool:
        """Whether each module needs a set point of its own, and so is a unit of its own."""
        return False


class WeatherDriven(Module):
    """Generates what the weather allows, or less if it is curtailed.

    Its equation is `physics.renewables.available_mw`.
    """


class Plant(Module):
    """Makes heat on demand. Its equation is `physics.plants.run_for_heat`."""

    on_heat: ClassVar[bool] = True
    rated_by_heat: ClassVar[bool] = True

    @property
    def heat_max_mw(self) -> float:
        return self.size_mw


class PowerToHeat(Plant):
    """Makes heat from power. Its efficiency or COP is `physics.plants.heat_per_power`."""

    balancing_rank: ClassVar[int] = 2


class Burner(Plant):
    """A plant that burns gas."""

    nox_kg_per_mwh: NonNegativeFloat = 0.0
    """NOx per MWh of fuel."""
    so2_kg_per_mwh: NonNegativeFloat = 0.0
    """SO2 per MWh of fuel."""


class Chp(Burner):
    """Combined heat and power."""

    rated_by_heat: ClassVar[bool] = False
    can_form_grid: ClassVar[bool] = True
    firm_power: ClassVar[bool] = True
    carries_state: ClassVar[bool] = True
    balancing_rank: ClassVar[int] = 3

    kind: Literal["chp"] = "chp"
    heat_to_power: NonNegativeFloat = 1.0
    """Heat per unit of power, where no `region` is given."""
    min_load: Share = 0.5
    """Least power when running, as a share of `size_mw`, where no `region` is given."""
    region: tuple[tuple[NonNegativeFloat, NonNegativeFloat], ...] = ()
    """Corners `[p_mw, heat_mw]` of one module's operating polygon, in order; may be non-convex."""
    efficiency: Efficiency = 0.4
    """Power per fuel at the highest power, not counting `fuel_per_heat`."""
    min_load_efficiency: Efficiency | None = None
    """The same at the lowest power; by default as `efficiency`."""
    fuel_per_heat: NonNegativeFloat = 0.0
    """Extra fuel per unit of heat, as in an extraction turbine."""
    start_eur: NonNegativeFloat = 0.0
    """Cost of starting one module."""
    min_up_h: Annotated[int, Field(ge=1, le=168)] = 1
    """Shortest run."""
    min_down_h: Annotated[int, Field(ge=1, le=168)] = 1
    """Shortest stop."""
    cooler: bool = False
    """Whether heat that nobody needs can be released."""

    @property
    def corners(self) -> tuple[tuple[float, float], ...]:
        """The operating region; a fixed heat-to-power ratio makes it a line."""
        powers_mw = dict.fromkeys((self.min_load * self.size_mw, self.size_mw))
        return self.region or tuple((p_mw, p_mw * self.heat_to_power) for p_mw in powers_mw)

    @property
    def heat_max_mw(self) -> float:
        return max(heat_mw for _, heat_mw in self.corners)

    @property
    def needs_heat_node(self) -> bool:
        """An engine that gives no heat needs no heat network."""
        return self.heat_max_mw > 0

    @property
    def min_running_mw(self) -> float:
        return min(p_mw for p_mw, _ in self.corners)

    @property
    def can_release_heat(self) -> bool:
        return self.cooler

    @property
    def heat_limits_power(self) -> bool:
        return not self.cooler and self.heat_max_mw > 0

    @property
    def modules_run_apart(self) -> bool:
        """A region of more than three corners may be non-convex, so modules cannot share alike."""
        return len(self.region) > 3

    @model_validator(mode="after")
    def _region_fits(self) -> Self:
        if not self.region:
            return self
        top_mw = max(p_mw for p_mw, _ in self.region)
        if abs(top_mw - self.size_mw) > 1e-9:
            raise ValueError(f"The region reaches {top_mw:g} MW. Give the same value as size_mw.")
        if len(set(self.region)) < len(self.region) or _crosses_itself(self.region):
            raise ValueError("The region's outline meets itself. List each corner once, in order.")
        return self


def _crosses_itself(corners: tuple[tuple[float, float], ...]) -> bool:
    def side(a: tuple[float, float], b: tuple[float, float], c: tuple[float, float]) -> float:
        return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])

    edges = list(pairwise((*corners, corners[0])))
    return any(
        side(a, b, c) * side(a, b, d) < 0 and side(c, d, a) * side(c, d, b) < 0
        for a, b in edges
        for c, d in edges
    )


class Boiler(Burner):
    """A gas boiler."""

    on_grid: ClassVar[bool] = False
    in_baseline: ClassVar[bool] = True
    balancing_rank: ClassVar[int] = 0

    kind: Literal["boiler"] = "boiler"
    efficiency: Annotated[float, Field(gt=0, le=1.11)] = 0.92
    """Heat per fuel, on the lower heating value: above 1 when condensing."""


class ElectricBoiler(PowerToHeat):
    """An electrode or resistance boiler."""

    balancing_rank: ClassVar[int] = 1

    kind: Literal["electric_boiler"] = "electric_boiler"
    efficiency: Efficiency = 0.99
    """Heat per power."""


class HeatPump(PowerToHeat):
    """A compression heat pump that feeds at the network's supply temperature."""

    kind: Literal["heat_pump"] = "heat_pump"
    lorenz_share: Efficiency = 0.45
    """COP as a share of the ideal (Lorenz) COP."""
    source_degc: float | None = None
    """Temperature of the heat source; by default the outside air."""


class Pv(WeatherDriven):
    """A photovoltaic array. `size_mw` is its inverter's rating."""

    kind: Literal["pv"] = "pv"
    dc_to_ac: PositiveFloat = 1.0
    """Module power at 1 kW/m2 and 25 degC (area times efficiency) per `size_mw`."""
    performance_ratio: Efficiency = 1.0
    """What is left after dirt, cables and inverter."""
    tilt_deg: Annotated[float, Field(ge=0, le=90)] = 30.0
    """Slope from the horizontal."""
    azimuth_deg: Annotated[float, Field(ge=0, le=360)] | None = None
    """Direction faced, clockwise from north; by default towards the equator."""


class Wind(WeatherDriven):
    """A small wind turbine."""

    kind: Literal["wind"] = "wind"
    cut_in_m_per_s: NonNegativeFloat = 3.0
    """Speed at which output starts."""
    rated_m_per_s: PositiveFloat = 11.0
    """Speed at which output reaches `size_mw`."""
    cut_out_m_per_s: PositiveFloat = 25.0
    """Speed at which it stops."""
    hub_height_m: PositiveFloat = 18.0
    """Wind at 10 m is scaled to this height."""
    rotor_radius_m: PositiveFloat = 1.5
    """For the noise limit."""
    rotor_rpm: PositiveFloat = 250.0
    """For the noise limit."""

    @model_validator(mode="after")
    def _speeds_rise(self) -> Self:
        if not self.cut_in_m_per_s < self.rated_m_per_s < self.cut_out_m_per_s:
            raise ValueError("The speeds are out of order. Give cut-in < rated < cut-out.")
        return self


class Store(Module):
    """What batteries and heat stores share. `size_mw` limits charge and discharge."""

    carries_state: ClassVar[bool] = True

    energy_mwh: PositiveFloat
    """Usable content of one module."""
    capex_eur_per_kwh: NonNegativeFloat = 0.0
    """Investment per kWh of content, on top of `capex_eur_per_kw`."""
    round_trip: Efficiency = 0.9
    """Energy out per energy in; charging and discharging each take its square root."""
    standing_loss_per_h: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """Share of the content lost in an hour."""

    @property
    def capex_eur(self) -> float:
        return super().capex_eur + 1000 * self.energy_mwh * self.capex_eur_per_kwh

    @property
    def one_way(self) -> float:
        """The efficiency of charging, and of discharging."""
        return float(self.round_trip**0.5)


class Battery(Store):
    """An electricity store."""

    can_form_grid: ClassVar[bool] = True
    firm_power: ClassVar[bool] = True

    kind: Literal["battery"] = "battery"
    cycle_life: PositiveFloat | None = None
    """Full cycles until the cells are spent; each MWh drawn is charged its share of them."""


class HeatStore(Store):
    """A hot-water tank."""

    on_grid: ClassVar[bool] = False
    on_heat: ClassVar[bool] = True
    rated_by_heat: ClassVar[bool] = True

    kind: Literal["heat_store"] = "heat_store"


Technology = Annotated[
    Chp | Boiler | ElectricBoiler | HeatPump | Pv | Wind | Battery | HeatStore,
    Field(discriminator="kind"),
]
KINDS: dict[str, type[Module]] = {
    each.model_fields["kind"].default: each for each in get_args(get_args(Technology)[0])
}
"""The class of each `kind`, for the traits of what a plan names."""


def missing_equation(technology: Module, function: str) -> NotImplementedError:
    """The error for a kind that has not been registered with a `singledispatch` function."""
    name = type(technology).__name__
    return NotImplementedError(f"{name} has no equation. Register one with {function}.")


class PipeSize(Entry):
    """A supply and return pair of one nominal diameter."""

    diameter_m: PositiveFloat
    """Inner diameter."""
    u_w_per_m_k: NonNegativeFloat
    """Heat loss of each of the two pipes, soil included."""
    max_velocity_m_per_s: PositiveFloat
    """Highest water speed, which sets the capacity."""
    roughness_mm: NonNegativeFloat = 0.05
    """Of the inner wall."""
    capex_eur_per_m: NonNegativeFloat = 0.0
    """Per metre of trench."""


class Conductor(Entry):
    """A cable or overhead line type."""

    r_ohm_per_km: NonNegativeFloat
    """Resistance."""
    x_ohm_per_km: PositiveFloat
    """Reactance."""
    c_nf_per_km: NonNegativeFloat = 0.0
    """Capacitance."""
    max_i_ka: PositiveFloat
    """Thermal rating."""
    capex_eur_per_km: NonNegativeFloat
    """Installed."""
    failure_rate_per_km_yr: NonNegativeFloat | None = None
    """By default that of the line it replaces, or the case's default."""
    repair_h: PositiveFloat | None = None
    """By default that of the line it replaces, or the case's default."""
    voltage_kv: VoltageRange | None = None
    """Lowest and highest nominal voltage that it is for, or the one voltage. Without this it may
    be listed anywhere, and is never proposed."""
    bay_eur: NonNegativeFloat = 0.0
    """Added for a split feeder: its breaker at the busbar, and the switch that parts the old."""


class TransformerSize(Entry):
    """A transformer. What it does not state, it takes from the one it replaces or stands beside."""

    sn_mva: PositiveFloat
    """Rating."""
    capex_eur: NonNegativeFloat
    """Installed."""
    bay_eur: NonNegativeFloat = 0.0
    """Added for a second transformer: its place, and the breakers of both."""
    hv_kv: VoltageRange | None = None
    """Lowest and highest nominal voltage of the high side, or the one voltage."""
    lv_kv: VoltageRange | None = None
    """The same of the low side. Without this it may be listed anywhere, and is never proposed."""
    vk_percent: Annotated[float, Field(gt=0, le=50)] | None = None
    """Short-circuit voltage. A new substation needs it."""
    vkr_percent: NonNegativeFloat | None = None
    """Its real part, which is the copper loss at the rating. Give both or neither."""
    pfe_kw: NonNegativeFloat | None = None
    """Iron loss."""
    i0_percent: NonNegativeFloat | None = None
    """No-load current."""
    vm_set_pu: Annotated[float, Field(ge=0.8, le=1.2)] | None = None
    """Makes it a regulated transformer: on-load taps hold the low side at this voltage, or at the
    set point that the grid already has there."""
    tap_steps: Annotated[int, Field(ge=1, le=100)] = 4
    """Of a regulated one: taps on either side of the neutral."""
    tap_step_percent: Annotated[float, Field(gt=0, le=10)] = 2.5
    """Of a regulated one: the change of ratio with each tap."""

    @property
    def is_regulated(self) -> bool:
        return self.vm_set_pu is not None

    def suits(self, hv_kv: float, lv_kv: float) -> bool:
        """Whether it can stand between buses of these voltages."""
        return within(self.hv_kv, hv_kv) and within(self.lv_kv, lv_kv)

    @model_validator(mode="after")
    def _impedance_is_whole(self) -> Self:
        if (self.vk_percent is None) != (self.vkr_percent is None):
            raise ValueError("Half of the impedance is given. Give vk_percent and vkr_percent.")
        if (self.vkr_percent or 0) > (self.vk_percent or 0):
            raise ValueError("vkr_percent is above vk_percent. Swap or correct them.")
        return self


class SwitchType(Entry):
    """A switching device."""

    capex_eur: NonNegativeFloat
    """Installed."""
    switching_h: NonNegativeFloat
    """From the fault until it has been moved."""
    clears_faults: bool = False
    """Whether it trips by itself, as a breaker or recloser does."""
    voltage_kv: VoltageRange | None = None
    """Lowest and highest nominal voltage that it is for, or the one voltage. By default any."""


class Damage(Record):
    """A sector's damage function: the cost of one interruption by its length."""

    duration_h: tuple[PositiveFloat, ...] = Field(min_length=1)
    """Rising lengths. Between them the cost is linear; past the last it keeps its slope."""
    eur_per_kw: tuple[NonNegativeFloat, ...] = Field(min_length=1)
    """Cost per kW interrupted, for each length."""
    source: str = "given by the case"
    """Where the figures come from."""

    @model_validator(mode="after")
    def _rises(self) -> Self:
        if len(self.duration_h) != len(self.eur_per_kw):
            raise ValueError("The two lists differ in length. Give one cost for each duration.")
        if any(a >= b for a, b in pairwise(self.duration_h)) or any(
            a > b for a, b in pairwise(self.eur_per_kw)
        ):
            raise ValueError("The function falls. List durations and costs in rising order.")
        return self
