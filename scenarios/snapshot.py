"""One recorded hour as a pandapower grid."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from dcnep.model.errors import InputError, Problem
from dcnep.model.run import Run, stored_plan
from dcnep.model.run_writer import check_free, write_whole
from dcnep.model.system import System
from dcnep.physics.grid import Grid


def snapshot(run: Run, hour: int, year: int | None) -> Any:
    """The grid with that hour's loads, injections, switches and taps, ready for `runpp`.

    In an hour with switching it is the state that lasted longest. `year` is by default the run's
    first.
    """
    hours = run.hourly("system", columns=["year", "hour", "topology"])
    year = int(hours.year.iloc[0]) if year is None else year
    found = hours[(hours.year == year) & (hours.hour == hour)]
    if found.empty:
        years = ", ".join(map(str, hours.year.unique()))
        remedy = f"It has the hours {hours.hour.min()} to {hours.hour.max()} of year {years}."
        message = f"The run has no hour {hour} in year {year}"
        raise InputError(Problem(message, remedy, str(run.folder)))
    topology = found.topology.iloc[0]
    out, switched, formers = json.loads(topology) if pd.notna(topology) else ((), (), ())
    grid = Grid(System(run.case, year, stored_plan(run).standing(year)).net)
    loads, buses = (
        run.hourly(name, year).query(f"hour == {hour:d}") for name in ("loads", "buses")
    )
    return grid.snapshot(
        frozenset(out),
        frozenset(switched),
        tuple(grid.bus_position[bus] for bus in formers),
        *(table[column].to_numpy() for table in (loads, buses) for column in ("p_mw", "q_mvar")),
    )


def save(net: Any, path: Path, overwrite: bool) -> None:
    import pandapower

    check_free(path, overwrite)
    write_whole(path, pandapower.to_json(net).encode())
