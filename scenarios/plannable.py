"""Whether a case can be planned. It needs no solver, so that `check` loads none."""

from dcnep.model.case import Case
from dcnep.operation.dispatch.margins import Margins
from dcnep.planner.networks.grids import Grids
from dcnep.planner.rules import Rules
from dcnep.planner.space import DecisionSpace


def check_plannable(case: Case) -> DecisionSpace:
    """Raise for input problems that show only once the planner's options and rules are built."""
    space = DecisionSpace(case, Grids(case))
    Rules(space, Margins())
    if case.settings.planning.method == "exhaustive":
        from dcnep.planner.searches.exhaustive import check_size

        check_size(space)
    return space
