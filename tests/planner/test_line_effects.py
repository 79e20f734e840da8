"""The formula for a new conductor's effect, against an AC flow on the grid that has it."""

import numpy as np
import pandapower as pp
import pytest

from dcnep.model.plan import Key
from dcnep.operation.dispatch.linear_grid import linearise
from dcnep.operation.dispatch.margins import Margins
from dcnep.planner.networks.branches import line_with
from dcnep.planner.networks.grids import Grids
from dcnep.planner.networks.line_effects import LineEffects
from dcnep.planner.networks.tree import Tree
from support.cases import chain, make_case

CABLE = {"r_ohm_per_km": 0.4, "x_ohm_per_km": 0.3, "max_i_ka": 0.4, "capex_eur_per_km": 1}


def test_sums_on_a_tree_with_a_loop():
    """0 - 1 - 2, 1 - 3 - 4, and a chord from 4 to the root 0."""
    tree = Tree([0], {0: (0, 1), 1: (1, 2), 2: (3, 1), 3: (3, 4), 4: (4, 0)})
    assert tree.node.tolist() == [1, 2, 3, 4]
    assert tree.below(np.array([1, 10, 100, 1000])).tolist() == [1111, 10, 1100, 1000]
    assert tree.along(np.array([1, 10, 100, 1000])).tolist() == [1, 11, 101, 1101]
    assert tree.loops().T.tolist() == [[1, 0, 1, 1]]


@pytest.mark.parametrize(
    ("kind", "line"), [("conductor", 0), ("conductor", 3), ("parallel_line", 1)]
)
@pytest.mark.parametrize("level", [1.0, -1.0], ids=["load", "feed-in"])
def test_the_formula_is_close_to_the_ac_flow_and_errs_in_the_options_favour(
    tmp_path, kind, line, level
):
    net = chain(1.0, 2.0, 1.5, r_ohm=2.0, x_ohm=0.8, max_i_ka=0.15)
    pp.create_load(net, pp.create_bus(net, 20.0), 1.0)
    pp.create_line_from_parameters(net, 4, 1, 1.0, 2.0, 0.8, 0, 0.15)  # drawn against its flow
    case = make_case(tmp_path, net, conductor={"cable": CABLE})
    key, ports = Key(kind, "cable", f"line:{line}"), np.array([3, 4])
    p_mw, none = level * np.outer([1.0, 0.6], net.load.p_mw), np.zeros((2, 5))

    def solved(keys):
        limits = Grids(case).limits(keys)
        measured = limits.measure(limits.grid.state(), p_mw, 0.3 * p_mw, none, none)
        return limits, measured, linearise(limits, *measured, ports, Margins())

    (limits, measured, before), (*_, after) = solved([]), solved([key])
    # The limits on the side that this level approaches: five voltages and four ratings.
    loaded = 10 + np.arange(4) + 4 * (before.p_scale[0, 10:14] * measured[1].branch_p_mw[0] < 0)
    asked = np.r_[np.arange(5) + (5 if level < 0 else 0), loaded]
    effects = LineEffects(limits, measured, ports, [key.location], asked)
    old = effects.standing(key.location)
    found = effects.change(key.location, old, line_with(case, key, old))
    true = (after.excess - before.excess)[:, asked]
    assert found.excess[:, :5] == pytest.approx(true[:, :5], rel=0.1, abs=3e-5)
    assert (found.excess[:, :5] <= true[:, :5] + 1e-5).all()
    assert found.excess[:, 5:] == pytest.approx(true[:, 5:], rel=0.1, abs=0.01)
    true_mw = after.import_mw - before.import_mw
    assert found.import_mw == pytest.approx(true_mw, rel=0.1)
    assert (found.import_mw <= true_mw).all()
