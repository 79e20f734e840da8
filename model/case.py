"""A case: everything that a study needs, resolved and frozen."""

import base64
import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.grid.generators import Generators, read_generators
from dcnep.model.grid.loads import Loads, read_loads
from dcnep.model.grid.profiles import Profiles
from dcnep.model.io.networks.grid_extension import extended
from dcnep.model.io.networks.grid_file import grid_from_json
from dcnep.model.record import Record
from dcnep.model.settings import Settings
from dcnep.model.tables import Substation


class Origin(Record):
    """Where a series comes from."""

    text: str
    synthetic: bool


@dataclass(frozen=True, eq=False)
class Case:
    """A checked case. It refers to no file, so it can travel to any process or machine."""

    settings: Settings
    grid_json: str
    series: Mapping[str, Floats]
    """`price`, `temperature`, `irradiance` and `wind_speed` for each hour of year 1."""
    shapes: Mapping[str, Floats]
    """The shapes in use, each with a peak of 1."""
    origins: Mapping[str, Origin]
    warnings: tuple[str, ...] = ()
    profiles: Profiles = field(default_factory=Profiles)

    def __post_init__(self) -> None:
        for values in (*self.series.values(), *self.shapes.values()):
            values.flags.writeable = False

    def __repr__(self) -> str:
        return f"Case({self.settings.name!r}, {self.years} years)"

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self.__dataclass_fields__}

    @property
    def years(self) -> int:
        return self.settings.economics.years

    @property
    def hours(self) -> int:
        return len(self.series["price"])

    @cached_property
    def net(self) -> Any:
        """The pandapower grid before any plan. Copy it before changing it."""
        return extended(self.grid_file(), self.settings)

    def grid_file(self) -> Any:
        """A new copy of the grid as it was read, without what the case's tables add to it."""
        return grid_from_json(self.grid_json)

    def substation_hv_bus(self, substation: Substation) -> int:
        """The bus that feeds it: the one that it names, or its own."""
        if substation.hv_bus is not None:
            return substation.hv_bus
        own = [row for row in self.settings.substations if row.hv_bus is None]
        return int(self.net.bus.index[own.index(substation) - len(own)])

    @cached_property
    def loads(self) -> Loads:
        return read_loads(self.net, self.settings, self.shapes, self.profiles)

    @cached_property
    def generators(self) -> Generators:
        return read_generators(self.net, self.settings, self.profiles)

    @cached_property
    def heat_peak_mw(self) -> Floats:
        """Each heat customer's peak in year 1."""
        return np.array(
            [
                row.peak_mw or (row.annual_mwh or 0.0) / self.shapes[row.shape].sum()
                for row in self.settings.heat_customers
            ]
        )

    @cached_property
    def heat_nodes(self) -> tuple[str, ...]:
        """The names of all heat nodes that a pipe, customer, unit or site refers to."""
        settings = self.settings
        names = [
            *(node for pipe in settings.heat_pipes for node in (pipe.from_node, pipe.to_node)),
            *(customer.node for customer in settings.heat_customers),
            *(unit.heat_node for unit in settings.units),
            *(site.heat_node for site in settings.sites),
        ]
        return tuple(dict.fromkeys(name for name in names if name))

    @cached_property
    def digest(self) -> str:
        """A hash that is equal for cases that give equal results."""
        told = {name: origin.model_dump() for name, origin in self.origins.items()}, self.warnings
        text = json.dumps([self.settings.model_dump(mode="json"), told, self.data_digest])
        return hashlib.sha256(text.encode()).hexdigest()

    @cached_property
    def data_digest(self) -> str:
        """Of the grid and all hourly values."""
        names = [self.grid_json, [*self.series], [*self.shapes], self.profiles.digest]
        total = hashlib.sha256(json.dumps(names).encode())
        for values in (*self.series.values(), *self.shapes.values()):
            total.update(values.astype("<f8").tobytes())
        return total.hexdigest()

    def with_same_grid(self, **changes: Any) -> "Case":
        """After changes that leave grid, loads and generators as they are, which it keeps."""
        case = replace(self, **changes)
        known = vars(self).keys() & {"net", "loads", "generators"}
        vars(case).update({name: vars(self)[name] for name in known})
        return case

    def to_dict(self) -> dict[str, Any]:
        """The case as JSON-able data. Its profiles, if any, are a Parquet file in Base64."""
        data = self.without_profiles()
        if self.profiles:
            data["profiles"] = base64.b64encode(self.profiles.to_parquet()).decode()
        return data

    def without_profiles(self) -> dict[str, Any]:
        """`to_dict` without the profiles, for a run folder, which stores them in their own file."""
        return {
            "settings": self.settings.model_dump(mode="json"),
            "grid_json": self.grid_json,
            "series": {name: values.tolist() for name, values in self.series.items()},
            "shapes": {name: values.tolist() for name, values in self.shapes.items()},
            "origins": {name: origin.model_dump() for name, origin in self.origins.items()},
            "warnings": list(self.warnings),
        }

    @classmethod
    def from_dict(cls, data: Mapping[str, Any]) -> "Case":
        """The inverse of `to_dict`."""
        profiles = base64.b64decode(data.get("profiles", ""))
        return cls(
            Settings.model_validate(data["settings"]),
            data["grid_json"],
            {name: np.array(values) for name, values in data["series"].items()},
            {name: np.array(values) for name, values in data["shapes"].items()},
            {name: Origin(**origin) for name, origin in data["origins"].items()},
            tuple(data["warnings"]),
            Profiles.from_parquet(profiles) if profiles else Profiles(),
        )
