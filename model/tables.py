"""The rows of a case's tables. Buses, lines and transformers are pandapower indices."""

from typing import Annotated, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from dcnep.model.record import Record
from dcnep.model.series.by_year import NonNegativeByYear
from dcnep.model.technology import Share, Years

Name = Annotated[str, Field(min_length=1, max_length=120)]
Count = Annotated[int, Field(ge=0, le=100_000)]
Year = Annotated[int, Field(ge=1)]
Names = Annotated[tuple[Name, ...], Field(min_length=1)]


class Load(Record):
    """Data on the loads at a bus, in addition to the grid file."""

    bus: int
    """Applies to every load, motor and ward at this bus."""
    shape: Name | None = None
    """A standard shape or one under `[shapes]`. The grid's `p_mw` is its peak. It replaces
    a profile."""
    peak_mw: NonNegativeByYear | None = None
    """The sum of the peaks at this bus: in year 1, or by year in place of `load_growth`. The loads
    keep their proportions and power factors."""
    annual_mwh: NonNegativeByYear | None = None
    """The same as a year's energy. Give only one of the two."""
    sector: Name | None = None
    """Selects the damage function."""
    customers: NonNegativeFloat | None = None
    """Number of customers at this bus."""
    zone: Name | None = None
    """Reliability zone; by default each bus is its own."""
    critical: bool | None = None
    """Critical load is shed last. A microgrid's load is critical unless said otherwise."""
    from_year: Year | None = None
    """First year with this demand."""

    @model_validator(mode="after")
    def _one_size(self) -> Self:
        if self.peak_mw is not None and self.annual_mwh is not None:
            raise ValueError("The demand is given twice. Give either peak_mw or annual_mwh.")
        return self


class Generation(Record):
    """Other people's generation at a bus. It is not dispatched, but may be curtailed."""

    bus: int
    """Without a `shape`, the grid file's generators here are scaled in proportion."""
    installed_mw: NonNegativeByYear
    """The sum of their `p_mw` times `scaling`."""
    shape: Name | None = None
    """Adds a generator of this shape, such as `pv`, and leaves those of the grid file alone."""


class ExistingUnit(Record):
    """A unit that exists before any plan."""

    name: Name
    """Also names it in an outage."""
    type: Name
    """A technology."""
    bus: int | None = None
    """Where it meets the grid. A microgrid's unit stands at the microgrid's bus."""
    heat_node: Name | None = None
    """Where it meets the heat network."""
    count: Count = 1
    """Number of modules."""
    owner: Name | None = None
    """A microgrid; by default the company."""
    built_year: int | None = None
    """Calendar year of building. It closes at the end of its lifetime; by default it stays."""


class Site(Record):
    """A place where units may be built."""

    name: Name
    """The plan's `location`. A site may have several rows."""
    types: Names
    """Technologies that may be built."""
    bus: int | None = None
    """Where it meets the grid."""
    heat_node: Name | None = None
    """Where it meets the heat network."""
    max_count: Count = 1
    """Most modules of each of these types."""
    noise_limit_dba: PositiveFloat | None = None
    """Sound pressure allowed at the nearest neighbour; caps the wind turbines."""
    neighbour_m: PositiveFloat = 60.0
    """Distance to that neighbour."""


class Microgrid(Record):
    """An industrial microgrid. Its electric demand is the load at its bus."""

    name: Name
    """Also names its account."""
    bus: int
    """The bus at which it is connected."""
    controllable_share: Share = 0.3
    """Share of its load that a DLC contract may switch off."""
    dlc_mw: NonNegativeFloat = 0.0
    """DLC capacity already under contract."""
    heat_peak_mw: NonNegativeFloat = 0.0
    """Heat or steam that it makes on site, with its own units and a gas boiler."""
    heat_shape: Name = "heat_process"
    """Shape of that heat."""
    export_limit_mw: NonNegativeFloat | None = None
    """Firm right to feed in. More may flow only as an approved trade."""
    buyers: tuple[int, ...] = ()
    """Buses that it offers power to, in order; by default those of the other microgrids."""


class Contract(Record):
    """A standing trade. It is requested whenever the seller can deliver, whatever the gain."""

    seller: Name
    """A microgrid."""
    buyer_bus: int
    """Where the power is taken."""
    p_mw: PositiveFloat
    """Most power in an hour."""
    price_eur_per_mwh: float
    """Paid by the buyer to the seller, who pays the wheeling fee."""
    from_hour: Annotated[int, Field(ge=0)] = 0
    """First hour of each year."""
    to_hour: Annotated[int, Field(ge=0)] | None = None
    """First hour after it; by default the end of the year."""


class HeatNode(Record):
    """A junction of the heat network. Listed only to place it on the map."""

    name: Name
    """As used by pipes, units and customers."""
    x: float
    """In the coordinates of the grid's buses."""
    y: float
    """In the coordinates of the grid's buses."""


class HeatPipe(Record):
    """A route for a supply and return pair: laid, possible, or laid and open to replacement."""

    name: Name
    """The plan's `location`; `pipe:NAME` in an outage."""
    from_node: Name
    """One end."""
    to_node: Name
    """The other end."""
    length_m: PositiveFloat
    """Length of the trench."""
    existing: Name | None = None
    """Size of the pipe that is already laid, such as `DN80`."""
    options: tuple[Name, ...] = ()
    """Sizes that may be laid. On an empty route, by default all that are worth considering."""


class HeatCustomer(Record):
    """A building or works that needs heat."""

    name: Name
    """The plan's `location` for its connection."""
    node: Name
    """Its place on the heat network."""
    peak_mw: NonNegativeFloat | None = None
    """Year 1's peak. Give this or `annual_mwh`."""
    annual_mwh: NonNegativeFloat | None = None
    """Year 1's energy."""
    shape: Name = "heat_residential"
    """A standard shape or one under `[shapes]`."""
    supply: Literal["connected", "optional", "required"] = "optional"
    """Already connected; free to keep a local boiler; or to be connected in year 1."""


class Route(Record):
    """The columns that new feeders and ties share."""

    name: Name
    """The plan's `location`."""
    from_bus: int
    """One end."""
    to_bus: int
    """The other end."""
    length_km: PositiveFloat
    """Length of the route."""


class Feeder(Route):
    """A line that may be built and run closed. A breaker sits at its `from_bus`."""

    conductors: Names
    """Types to choose from."""
    opens: int | None = None
    """The line that is opened to stay radial; not needed where the feeder reaches a new bus."""


class Tie(Route):
    """A line that may be built and kept open, to back-feed after a fault."""

    conductor: Name
    """Its type."""
    switches: Names = ("manual", "remote")
    """Switch types to choose from."""


class Reconductoring(Record):
    """A line that may get a new conductor."""

    line: int
    """The plan's `location` is `line:N`."""
    conductors: Names
    """Types to choose from."""


class TransformerUpgrade(Record):
    """A transformer that may be replaced."""

    trafo: int
    """The plan's `location` is `trafo:N`."""
    sizes: Names
    """Entries under `[transformer]` to choose from."""


class ParallelLine(Record):
    """A line that may get a second cable beside it."""

    line: int
    """The plan's `location` is `line:N`."""
    conductors: Names
    """Types to choose from."""


class FeederSplit(Record):
    """A line at which a feeder may be split, by a new cable from its busbar."""

    line: int
    """It is opened, and what lies behind it goes to the new cable. The `location` is `line:N`."""
    conductors: Names
    """Types to choose from."""


class SecondTransformer(Record):
    """A transformer that may get a second one beside it."""

    trafo: int
    """The plan's `location` is `trafo:N`."""
    sizes: Names
    """Entries under `[transformer]` to choose from."""


class OpenPoint(Record):
    """A place that may be opened, while another is closed."""

    opens: Name
    """A line's index, or `line:7/bus:6`, `switch:3` or a feeder's name."""
    closes: Name | None = None
    """The place that is open now, written likewise."""
    switches: Names = ("manual",)
    """Types to choose from, if the line that is opened has no switch."""


class Substation(Record):
    """A site for a new substation."""

    name: Name
    """The plan's `location`."""
    bus: int
    """Its busbar: a bus of the grid, from which lines or `feeders` lead on."""
    sizes: Names
    """Entries under `[transformer]` to choose from."""
    second_sizes: tuple[Name, ...] = ()
    """Those that may stand beside the first."""
    site_eur: NonNegativeFloat = 0.0
    """Land, building, switchgear and connection, without the transformer."""
    site_lifetime_yr: Years = 60
    """Of those."""
    hv_bus: int | None = None
    """The bus that feeds it. By default it gets a bus and a supply point of its own."""
    hv_kv: PositiveFloat = 110.0
    """Nominal voltage of its own supply point."""
    vm_pu: Annotated[float, Field(ge=0.8, le=1.2)] = 1.0
    """Voltage that its own supply point holds."""


class SwitchSite(Record):
    """A line end that may get a switch, or a better one than it has."""

    line: int
    """The plan's `location` is `line:N/bus:M`."""
    bus: int | None = None
    """Which end; by default the line's `from_bus`."""
    types: Names = ("manual", "remote", "recloser")
    """Types to choose from."""


class Outage(Record):
    """A scripted fault."""

    element: Name
    """`line:7`, `trafo:0`, `ext_grid:0`, `pipe:NAME` or a unit's name."""
    hour: NonNegativeFloat
    """Its start, counted from the year's first hour; may have a fraction."""
    duration_h: PositiveFloat
    """Time until it is repaired."""
    year: Year | None = None
    """By default in every year."""


class Choice(Record):
    """Bounds on the number installed, summed over all matching options. Empty fields match any."""

    kind: Name | None = None
    """As in the plan, such as `chp` or `switch`."""
    type: Name | None = None
    """As in the plan."""
    location: Name | None = None
    """As in the plan."""
    from_year: Year = 1
    """First year in which the bounds hold."""
    to_year: Year | None = None
    """Last such year; by default the horizon."""
    at_least: Count = 0
    """Forces this many."""
    at_most: Count | None = None
    """Allows no more; 0 forbids."""
