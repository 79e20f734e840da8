"""Whether a case can be planned. It needs no solver, so that `check` loads none."""

from collections.abc import Iterator

import networkx as nx

from dcnep.model.case import Case
from dcnep.model.errors import InputError, Problem, listed
from dcnep.model.grid.feeding import SUPPLIED, feeding
from dcnep.operation.dispatch.margins import Margins
from dcnep.planner.networks.grids import Grids
from dcnep.planner.rules import Rules
from dcnep.planner.space import DecisionSpace

_BY_HAND = "Write the plan yourself, and give it to check, simulate or reliability with --plan."


def check_plannable(case: Case) -> DecisionSpace:
    """Raise for input problems that show only once the planner's options and rules are built."""
    if problems := list(beyond_the_planner(case)):
        raise InputError(*problems)
    space = DecisionSpace(case, Grids(case))
    Rules(space, Margins())
    if case.settings.planning.method == "exhaustive":
        from dcnep.planner.searches.exhaustive import check_size

        check_size(space)
    return space


def beyond_the_planner(case: Case) -> Iterator[Problem]:
    """The options that a given plan may use, but among which no search can choose."""
    if case.settings.substations:
        yield Problem("The planner cannot choose new substations", _BY_HAND, field="substations")
    if names := _feeders_fed_either_way(case):
        message = (
            "The planner cannot choose among feeders between new buses that could be fed from "
            f"their to_bus, as in a mesh: {listed(names)}"
        )
        yield Problem(message, _BY_HAND, field="feeders")


def _feeders_fed_either_way(case: Case) -> list[str]:
    """The planner takes a feeder between two new buses to supply its `to_bus`."""
    feeders = [row for row in case.settings.feeders if row.opens is None]
    if not feeders:
        return []
    grid = feeding(case)
    ends = {row.name: (grid.part_of(row.from_bus), grid.part_of(row.to_bus)) for row in feeders}
    graph = nx.Graph(list(ends.values()))
    graph.add_node(SUPPLIED)
    graph.add_edges_from((SUPPLIED, grid.part_of(row.bus)) for row in case.settings.substations)
    return [
        name
        for name, (start, end) in ends.items()
        if SUPPLIED not in (start, end)
        and (start == end or nx.has_path(nx.restricted_view(graph, [start], []), SUPPLIED, end))
    ]
