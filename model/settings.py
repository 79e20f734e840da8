"""The sections of `case.toml`."""

from collections.abc import Callable
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_serializer, model_validator

from dcnep.model import tables
from dcnep.model.io.timeseries.options import SeriesOptions
from dcnep.model.record import Record
from dcnep.model.series.by_year import YearPath
from dcnep.model.series.calendar import Calendar
from dcnep.model.series.sources import DEFAULTS, SeriesSource
from dcnep.model.technology import (
    Conductor,
    Damage,
    PipeSize,
    Share,
    SwitchType,
    Technology,
    TransformerSize,
    Years,
)

CASE_FORMAT = 1
Rate = Annotated[float, Field(ge=-0.5, le=0.5)]
Method = Literal["decomposition", "iaga", "exhaustive"]


class Economics(Record):
    """The planning horizon, discounting and growth. Rates are fractions a year."""

    years: Annotated[int, Field(ge=1, le=60)] = 5
    """Years planned."""
    first_year: Annotated[int, Field(ge=1900, le=2199)] | None = None
    """The calendar year of year 1, for values by year and `built_year`; by default
    `calendar.year`."""
    discount_rate: Annotated[float, Field(ge=0, le=0.5)] = 0.125
    """Year n's costs carry (1 + r)^-(n-1)."""
    price_growth: Rate = 0.02
    """Of the wholesale power price and the gas price."""
    load_growth: Rate = 0.03
    """Of electric demand that is not given by year."""
    heat_growth: Rate = 0.03
    """Of heat demand."""
    residual_value: Literal["annuity", "linear", "none"] = "annuity"
    """Credit at the horizon: the annuities not yet used, the share of life left, or nothing."""
    budget_eur_per_yr: NonNegativeFloat | None = None
    """Most new investment in any year."""
    co2_cap_t_per_yr: NonNegativeFloat | None = None
    """Most CO2 in any year, from the company's units, local boilers and imported power."""


class Prices(Record):
    """Fuel, emissions and tariffs in year 1. The defaults are assumptions."""

    gas_eur_per_mwh: NonNegativeFloat = 42.9
    """On the lower heating value."""
    co2_eur_per_t: NonNegativeFloat = 80.0
    """Paid on gas burnt. The wholesale price already holds that of imported power."""
    nox_eur_per_kg: NonNegativeFloat = 5.0
    """Paid on gas burnt."""
    so2_eur_per_kg: NonNegativeFloat = 5.0
    """Paid on gas burnt."""
    gas_co2_t_per_mwh: NonNegativeFloat = 0.198
    """Emission factor of gas."""
    import_co2_t_per_mwh: NonNegativeFloat = 0.414
    """Emission factor of imported power (Germany, 2022)."""
    network_eur_per_mwh: NonNegativeFloat = 20.0
    """Upstream charge on imports."""
    peak_eur_per_kw_yr: NonNegativeFloat = 120.0
    """Upstream charge on the year's highest hourly import."""
    export_fee_eur_per_mwh: NonNegativeFloat = 0.0
    """Exports earn the wholesale price less this."""
    retail_margin_eur_per_mwh: NonNegativeFloat = 60.0
    """Customers pay the wholesale price plus this. Surplus is bought at the wholesale price."""
    wheeling_eur_per_mwh: NonNegativeFloat = 45.0
    """Paid to the company on traded power."""
    feed_in_eur_per_mwh: float | None = None
    """Paid for what the grid file's generators and stores feed in, and by those stores for what
    they take. By default the hour's wholesale price."""
    curtailment_eur_per_mwh: NonNegativeFloat | None = None
    """Paid to them for curtailed energy. By default what it would have earned, if above 0."""


class GridSettings(Record):
    """The grid file and its limits."""

    file: str = "grid.json"
    """A pandapower grid, as JSON or Excel."""
    vm_min_pu: Annotated[float, Field(ge=0, le=1)] = 0.9
    """Lowest voltage allowed."""
    vm_max_pu: Annotated[float, Field(ge=1, le=2)] = 1.1
    """Highest voltage allowed."""
    max_loading_pu: Annotated[float, Field(gt=0, le=5)] = 1.0
    """Highest loading of lines and transformers, as a share of their rating."""
    import_limit_mw: NonNegativeFloat | None = None
    """Most power from upstream."""
    export_limit_mw: NonNegativeFloat | None = None
    """Most power to upstream."""
    load_shape: tables.Name = "constant"
    """Shape of loads that name none and have no profile."""
    reinforcement: Literal["listed", "auto"] = "listed"
    """Only the grid measures that the tables list, or also those that dcnep proposes where limits
    bind."""

    @property
    def limits_total(self) -> bool:
        """Whether import or export is limited, which ties all supply points together."""
        return self.import_limit_mw is not None or self.export_limit_mw is not None

    def widened(self) -> list[str]:
        """The limits that are looser than the defaults, which are EN 50160's and the ratings."""
        usual, found = GridSettings(), []
        if self.vm_min_pu < usual.vm_min_pu:
            found.append(f"voltage down to {self.vm_min_pu:g} pu (grid.vm_min_pu, usually 0.9)")
        if self.vm_max_pu > usual.vm_max_pu:
            found.append(f"voltage up to {self.vm_max_pu:g} pu (grid.vm_max_pu, usually 1.1)")
        if self.max_loading_pu > usual.max_loading_pu:
            found.append(
                f"loading up to {100 * self.max_loading_pu:.4g} % "
                f"(grid.max_loading_pu = {self.max_loading_pu:g}, usually 1)"
            )
        return found


class HeatSettings(Record):
    """How the heat network is run, and the local alternative to it."""

    routes: Literal["listed", "along_lines"] = "listed"
    """Only the routes of `heat_pipes`, or also candidates along the grid's lines. With those, a
    customer's `node` may be a bus, and a site or unit with no `heat_node` has that of its bus."""
    cold_air_degc: float = -10.0
    """At or below this air temperature the supply is at its hottest."""
    cold_supply_degc: Annotated[float, Field(le=150)] = 90.0
    """Supply temperature at `cold_air_degc`."""
    warm_air_degc: float = 15.0
    """At or above this air temperature the supply is at its coolest."""
    warm_supply_degc: Annotated[float, Field(le=150)] = 75.0
    """Supply temperature at `warm_air_degc`."""
    return_degc: PositiveFloat = 45.0
    """Consumers cool the water to this."""
    ground_degc: float = 10.0
    """Temperature of the ground around the pipes."""
    balancing: tuple[tables.Name, ...] = ()
    """Plants that follow the real demand, first choice first; by default the largest boilers."""
    reserve: Share = 0.05
    """Reserve that plans and schedules keep against forecast errors, as a share of the demand."""
    spare_mw: NonNegativeFloat = 0.0
    """Capacity planned on top, against outages, in each network that already has customers."""
    unserved_eur_per_mwh: NonNegativeFloat = 1000.0
    """Cost of heat that is not delivered."""
    connection_eur_per_kw: NonNegativeFloat = 265.0
    """A customer's substation, per kW of its peak at the horizon."""
    local_boiler_eur_per_kw: NonNegativeFloat = 300.0
    """A customer's own boiler, likewise; charged as an annuity while it is not connected."""
    local_boiler_efficiency: Annotated[float, Field(gt=0, le=1.11)] = 0.9
    """Efficiency of a customer's own boiler, and of a microgrid's."""
    local_gas_markup_eur_per_mwh: NonNegativeFloat = 15.0
    """What gas costs a local boiler above the company's price."""
    local_nox_kg_per_mwh: NonNegativeFloat = 0.0324
    """NOx per MWh of a local boiler's fuel."""
    customer_lifetime_yr: Years = 25
    """Of substations and local boilers."""

    @model_validator(mode="after")
    def _temperatures_agree(self) -> Self:
        if self.cold_air_degc >= self.warm_air_degc:
            raise ValueError("cold_air_degc is not below warm_air_degc. Swap or correct them.")
        if min(self.cold_supply_degc, self.warm_supply_degc) < self.return_degc + 5:
            raise ValueError("The supply is too cool. Keep it 5 K or more above return_degc.")
        if self.ground_degc >= self.return_degc:
            raise ValueError("The ground is as warm as the return. Lower ground_degc.")
        return self


class Dlc(Record):
    """Terms of direct load control, the same for every microgrid."""

    capacity_eur_per_kw_yr: NonNegativeFloat = 30.0
    """Fee on the contracted capacity."""
    energy_eur_per_mwh: NonNegativeFloat = 250.0
    """Fee on energy switched off; also paid to the buyer of a cancelled trade."""
    reactive_eur_per_mvarh: NonNegativeFloat = 25.0
    """Fee on reactive energy switched off."""
    block_mw: PositiveFloat = 0.01
    """Capacity is contracted in blocks of this size."""
    max_call_h: Annotated[int, Field(ge=1, le=8784)] = 4
    """Longest call. An hour's pause follows it."""
    max_calls_per_yr: Annotated[int, Field(ge=0)] = 40
    """Most calls on one contract in a year."""


class Trading(Record):
    """Bilateral trades over the company's grid."""

    enabled: bool = True
    """Without it, microgrids only sell their surplus to the company."""
    block_mw: PositiveFloat = 0.01
    """Trades are whole blocks of this size."""
    buyer_share: Share = 0.5
    """Share of its demand that a buyer will take as interruptible traded power."""
    seller_gain_share: Share = 0.5
    """The seller's share of what a trade gains."""


class ReliabilitySettings(Record):
    """Defaults for what the grid's tables leave empty, and the reliability target."""

    line_failure_rate_per_km_yr: NonNegativeFloat = 0.065
    """For `line.failure_rate_per_km_yr`."""
    line_repair_h: PositiveFloat = 5.0
    """For `line.repair_h`."""
    trafo_failure_rate_per_yr: NonNegativeFloat = 0.015
    """For `trafo.failure_rate_per_yr`."""
    trafo_repair_h: PositiveFloat = 10.0
    """For `trafo.repair_h`."""
    ext_grid_failure_rate_per_yr: NonNegativeFloat = 0.0
    """For `ext_grid.failure_rate_per_yr`."""
    ext_grid_repair_h: PositiveFloat = 2.0
    """For `ext_grid.repair_h`."""
    switching_h: NonNegativeFloat = 1.0
    """For `switch.switching_h`."""
    customers: NonNegativeFloat = 1.0
    """For `load.customers`."""
    sector: tables.Name = "residential"
    """For `load.sector`."""
    pipe_failure_rate_per_km_yr: NonNegativeFloat = 0.02
    """Failure rate of heat pipes."""
    pipe_repair_h: PositiveFloat = 12.0
    """Repair time of heat pipes."""
    island_start_h: NonNegativeFloat = 5 / 60
    """Least time from a fault until an island runs."""
    load_levels: Annotated[int, Field(ge=1, le=50)] = 4
    """Load levels over which single faults are enumerated."""
    saidi_weight: NonNegativeFloat = 1.0
    """Weight in the reliability index MWRI, per hour of SAIDI averaged over zones."""
    saifi_weight: NonNegativeFloat = 1.0
    """Weight in MWRI, per interruption of SAIFI averaged over zones."""
    ensc_weight: NonNegativeFloat = 1e-5
    """Weight in MWRI, per EUR a year of interruption cost."""
    mwri_limit: PositiveFloat | None = None
    """Highest MWRI that a plan may have in any year."""


class Operation(Record):
    """How the operator schedules the replay."""

    mode: Literal["fast", "exact", "heat_led"] = "fast"
    """LP with integrality added where needed, one exact MILP, or CHP following the heat."""
    horizon_h: Annotated[int, Field(ge=24, le=168)] = 36
    """Hours scheduled at each midnight."""
    forecast_error: Annotated[float, Field(ge=0, le=0.5)] = 0.0
    """Relative standard deviation of demand forecasts; sun and wind have three times this."""
    shedding: bool = True
    """Whether load is shed, and the grid file's generators curtailed, to keep limits. Without it
    the broken limit is recorded."""
    stepping: Literal["blocks", "hourly"] = "blocks"
    """Whether a mosaik step carries the hours up to the operator's next decision, or one hour.
    The results are the same. `World` always steps hourly."""

    @model_serializer(mode="wrap")
    def _without_default_stepping(self, dump: Callable[[Self], Any]) -> Any:
        """So a stored case, and its digest, are those of a release without this key."""
        return {k: v for k, v in dump(self).items() if (k, v) != ("stepping", "blocks")}


class DemandScenario(Record):
    """One demand scenario."""

    factor: PositiveFloat = 1.0
    """Multiplies electric and heat demand."""
    probability: Annotated[float, Field(gt=0, le=1)] = 1.0
    """Its probability; those of all scenarios add up to 1."""


class Uncertainty(Record):
    """The scenarios of demand and weather over which a plan is priced."""

    demand: tuple[DemandScenario, ...] = Field(default=(DemandScenario(),), max_length=100)
    """Demand scenarios given one by one."""
    demand_samples: Annotated[int, Field(ge=0, le=10_000)] = 0
    """If above 0, this many are drawn around those instead."""
    demand_kept: Annotated[int, Field(ge=1, le=100)] = 10
    """The number of demand scenarios left after scenario reduction."""
    demand_spread: Annotated[float, Field(ge=0, le=0.5)] = 0.05
    """Relative standard deviation of the drawn demand."""
    trade_spread: Share = 0.2
    """Relative standard deviation of the buyers' interest in trades, drawn with the demand."""
    weather_samples: Annotated[int, Field(ge=0, le=10_000)] = 0
    """If above 0, this many days of weather are drawn and stand in for the year's own."""
    weather_kept: Annotated[int, Field(ge=1, le=366)] = 40
    """The number of drawn days left after scenario reduction."""
    cvar_weight: Share = 0.0
    """Weight of CVaR against the mean of the operating cost."""
    cvar_level: Annotated[float, Field(ge=0, lt=1)] = 0.9
    """CVaR is the mean of the costliest 1 - level of the scenarios."""

    @model_validator(mode="after")
    def _adds_up(self) -> Self:
        total = sum(scenario.probability for scenario in self.demand)
        if abs(total - 1) > 1e-6:
            raise ValueError(f"The probabilities of demand add up to {total:g}. Make them 1.")
        return self


class Planning(Record):
    """How the plan is searched for."""

    method: Method = "decomposition"
    """The search method."""
    gap: Share = 0.01
    """Decomposition stops at this relative gap between the plan's cost and the lower bound."""
    asset_gap: NonNegativeFloat = 0.05
    """It also goes on, with bounded effort, while the gap is above this share of the assets'
    present cost. Bought power is often nine tenths of the total, and would hide a poor plan."""
    time_limit_s: PositiveFloat | None = None
    """Stops the search with the best plan so far."""
    periods: Literal["days", "duration_curves"] = "days"
    """Representative days, or the paper's quarterly duration curves (which leave stores idle)."""
    days: Annotated[int, Field(ge=1, le=366)] = 10
    """Representative days, not counting the days of extremes that are added to them."""
    voltage_margin_pu: Annotated[float, Field(ge=0, le=0.05)] = 0.002
    """Margin to the voltage limits, for the error of the linear grid model."""
    loading_margin_pu: Annotated[float, Field(ge=0, le=0.5)] = 0.01
    """Margin to the ratings of lines and transformers, for the same error."""
    rounds: Annotated[int, Field(ge=1, le=20)] = 4
    """Most times that `study` plans and replays."""


class SeriesSettings(Record):
    """Prices and weather: each a file, a table with file and options, or a built-in source."""

    price: SeriesSource = DEFAULTS["price"]
    """Wholesale power price, EUR/MWh."""
    temperature: SeriesSource = DEFAULTS["temperature"]
    """Outside air, degC."""
    irradiance: SeriesSource = DEFAULTS["irradiance"]
    """Global horizontal, W/m2."""
    wind_speed: SeriesSource = DEFAULTS["wind_speed"]
    """At 10 m, m/s."""


class ProfileFile(SeriesOptions):
    """A table with one column for each element, and the options to read it. Text names the file."""

    file: str
    """Path of the file, from the case's folder."""
    year: int | None = Field(default=None, ge=1900, le=2200)
    """Which year to take from a file that holds several."""

    @model_validator(mode="after")
    def _every_column(self) -> Self:
        if self.column is not None:
            raise ValueError("Every column of this table is read. Remove `column`.")
        return self


class ProfileFiles(Record):
    """Measured power of the elements of one pandapower table, with pandapower's signs."""

    p_mw: ProfileFile | None = None
    """Active power. It replaces `p_mw` times `scaling`."""
    q_mvar: ProfileFile | None = None
    """Reactive power. Without it, an element keeps the power factor that it has in the grid."""


class Settings(Record):
    """All of `case.toml`, with its tables read in."""

    format: Literal[1]
    """Version of the case format."""
    name: str = ""
    """By default the folder's name."""
    description: str = ""
    """Shown in the report."""
    seed: Annotated[int, Field(ge=0)] = 0
    """Seeds faults, forecast errors, drawn scenarios and the genetic search."""

    calendar: Calendar = Calendar()
    economics: Economics = Economics()
    prices: Prices = Prices()
    grid: GridSettings = GridSettings()
    heat: HeatSettings = HeatSettings()
    dlc: Dlc = Dlc()
    trading: Trading = Trading()
    reliability: ReliabilitySettings = ReliabilitySettings()
    operation: Operation = Operation()
    uncertainty: Uncertainty = Uncertainty()
    planning: Planning = Planning()
    series: SeriesSettings = SeriesSettings()

    shapes: dict[str, SeriesSource] = Field(default_factory=dict)
    profiles: dict[str, ProfileFiles] = Field(default_factory=dict)
    technology: dict[str, Technology] = Field(default_factory=dict)
    pipe: dict[str, PipeSize] = Field(default_factory=dict)
    conductor: dict[str, Conductor] = Field(default_factory=dict)
    transformer: dict[str, TransformerSize] = Field(default_factory=dict)
    switch: dict[str, SwitchType] = Field(default_factory=dict)
    damage: dict[str, Damage] = Field(default_factory=dict)

    loads: tuple[tables.Load, ...] = ()
    generation: tuple[tables.Generation, ...] = ()
    units: tuple[tables.ExistingUnit, ...] = ()
    sites: tuple[tables.Site, ...] = ()
    microgrids: tuple[tables.Microgrid, ...] = ()
    contracts: tuple[tables.Contract, ...] = ()
    heat_nodes: tuple[tables.HeatNode, ...] = ()
    heat_pipes: tuple[tables.HeatPipe, ...] = ()
    heat_customers: tuple[tables.HeatCustomer, ...] = ()
    feeders: tuple[tables.Feeder, ...] = ()
    ties: tuple[tables.Tie, ...] = ()
    reconductoring: tuple[tables.Reconductoring, ...] = ()
    transformer_upgrades: tuple[tables.TransformerUpgrade, ...] = ()
    parallel_lines: tuple[tables.ParallelLine, ...] = ()
    feeder_splits: tuple[tables.FeederSplit, ...] = ()
    second_transformers: tuple[tables.SecondTransformer, ...] = ()
    open_points: tuple[tables.OpenPoint, ...] = ()
    substations: tuple[tables.Substation, ...] = ()
    switch_sites: tuple[tables.SwitchSite, ...] = ()
    outages: tuple[tables.Outage, ...] = ()
    choices: tuple[tables.Choice, ...] = ()

    def calendar_year(self, year: int) -> int:
        """Of a year of the plan, which counts from 1."""
        return (self.economics.first_year or self.calendar.year) + year - 1

    def in_year(self, value: float | YearPath, year: int, rate: float = 0.0) -> float:
        """A value in a year of the plan. A single number is year 1's, and grows at `rate`."""
        if isinstance(value, YearPath):
            return value.at(self.calendar_year(year))
        return float(value * (1 + rate) ** (year - 1))


TABLES: dict[str, type[Record]] = {
    name: field.annotation.__args__[0]  # type: ignore[union-attr]
    for name, field in Settings.model_fields.items()
    if field.default == ()
}
