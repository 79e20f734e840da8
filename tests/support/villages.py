"""A low-voltage grid with two streets and a tie, for the grid measures."""

import copy
import functools

import pandapower as pp
import pandas as pd

from dcnep.model.io.case.case_file import read_case
from dcnep.model.io.case.plan_file import plan_from_table
from support.commands import feeder

OLD_CABLE = "NAYY 4x50 SE"


@functools.cache
def _village():
    net = pp.create_empty_network()
    pp.create_ext_grid(net, pp.create_bus(net, 20))
    pp.create_buses(net, 6, 0.4)
    pp.create_transformer(net, 0, 1, "0.25 MVA 20/0.4 kV")
    ends = [1, 2, 3, 1, 5, 4], [2, 3, 4, 5, 6, 6]
    pp.create_lines(net, *ends, [0.1, 0.15, 0.05, 0.1, 0.08, 0.06], OLD_CABLE)
    pp.create_loads(net, [2, 3, 4, 5, 6], [0.02, 0.03, 0.025, 0.01, 0.005], 0.004)
    pp.create_switches(net, [1, 1], [0, 3], "l", type="CB")
    pp.create_switch(net, 6, 5, "l", closed=False)
    return net


def village():
    """Transformer 0 feeds bus 1. Lines 0-2 lead to buses 2-4, and 3-4 to 5-6. Line 5 is open."""
    return copy.deepcopy(_village())


def village_case(folder, net=None, **keys):
    return read_case(feeder(folder, village() if net is None else net, **keys))


def plan_of(case, *rows):
    """From rows of kind, type and location, then optionally year and last year."""
    return plan_from_table(plan_rows(*rows), case)


def plan_rows(*rows):
    names = ("kind", "type", "location", "year", "last_year")
    return pd.DataFrame([{"year": 1} | dict(zip(names, row, strict=False)) for row in rows])
