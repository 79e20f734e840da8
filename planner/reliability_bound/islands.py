"""The most that units and DLC can carry in islands, as a function of the counts."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from dcnep.model.arrays import Floats
from dcnep.model.case import Case
from dcnep.model.plan import Key
from dcnep.model.system import System, planned_unit
from dcnep.operation.reliability.levels import FIRM_KINDS, FirmResources, LoadLevels
from dcnep.planner.reliability_bound.tree import ALWAYS, OptionTree, Sum


class Carrier(NamedTuple):
    """A unit, generator or DLC contract that covers load in an island."""

    section: int
    key: int | None
    """Its position among the keys; None for what stands in any plan."""
    mw: Floats
    """By load level, for each one that stands."""
    energy_mwh: float = np.inf
    until_h: float = np.inf
    forms: bool = False

    @property
    def stands(self) -> Sum:
        return ALWAYS if self.key is None else 1 << self.key

    def lasting_mw(self, start_h: float, end_h: float) -> Floats:
        """What it gives at the age `start_h` in an island that lasts at least until `end_h`."""
        most_mw = self.energy_mwh / (end_h - start_h) if start_h < self.until_h else 0.0
        return np.minimum(self.mw, most_mw)


def carriers(
    case: Case, year: int, keys: Sequence[Key], tree: OptionTree, levels: LoadLevels
) -> list[Carrier]:
    """Each is taken at its best: a CHP unit has all the heat demand that any plan could give it."""
    kinds = FIRM_KINDS | {"pipe", "connection"}
    system = System(case, year, {key: 1 for key in keys if key.kind in kinds})
    firm = FirmResources(system, levels, {bus: bus for bus in tree.bus_section})
    found = [*_units(case, keys, tree, levels, firm), *_contracts(case, keys, tree, levels, firm)]
    found += _own_power(case, tree, levels)
    # Loads that depend on the voltage draw less than they demand, where it is low.
    shares = tree.net.load.filter(like="const_"), tree.net.ward.pz_mw, tree.net.xward.pz_mw
    depends = any(table.to_numpy(float).any() for table in shares)
    gain = 1 / max(case.settings.grid.vm_min_pu, 0.5) ** 2 if depends else 1.0
    return [
        each._replace(mw=gain * each.mw, energy_mwh=gain * each.energy_mwh)
        for each in found
        if (each.mw.max() > 0 or each.forms) and each.section in tree.parent
    ]


def _units(
    case: Case, keys: Sequence[Key], tree: OptionTree, levels: LoadLevels, firm: FirmResources
) -> Iterator[Carrier]:
    planned = {
        planned_unit(case, key, 1).name: number
        for number, key in enumerate(keys)
        if key.kind in FIRM_KINDS
    }
    for n, unit in enumerate(firm.units):
        mw = firm.high_mw(np.arange(len(firm.units)) == n)[:, n]
        section, key = tree.bus_section[unit.bus], planned.get(unit.name)
        yield Carrier(section, key, mw, firm.energy_mwh[n], forms=unit.technology.grid_forming)


def _contracts(
    case: Case, keys: Sequence[Key], tree: OptionTree, levels: LoadLevels, firm: FirmResources
) -> Iterator[Carrier]:
    terms = case.settings.dlc
    block_mw = np.full(len(levels.share), terms.block_mw)
    for microgrid, mw in zip(case.settings.microgrids, firm.resources.dlc_most_mw.T, strict=True):
        section = tree.bus_section[microgrid.bus]
        yield Carrier(section, None, mw, until_h=terms.max_call_h)
        for number, key in enumerate(keys):
            if (key.kind, key.location) == ("dlc", microgrid.name):
                yield Carrier(section, number, block_mw, until_h=terms.max_call_h)


def _own_power(case: Case, tree: OptionTree, levels: LoadLevels) -> list[Carrier]:
    """The grid's own generators and stores, and loads that feed in."""
    buses = [*case.loads.bus, *case.net.bus.index[case.generators.bus]]
    most_mw = np.hstack([-levels.load_p_mw, levels.generator_p_mw]).clip(0)
    found = zip(buses, most_mw.T, strict=True)
    return [Carrier(tree.bus_section[bus], None, p_mw) for bus, p_mw in found]
