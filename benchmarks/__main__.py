"""Run the benchmarks, print their ratios, and fail if two answers disagree."""

import argparse
import os
import platform
import sys
from importlib.metadata import PackageNotFoundError, version
from pathlib import Path

from benchmarks import batch_flow, commands, flows, growth, heat_networks, planning, replays, sizing
from benchmarks.measuring import Bench

ROWS = {
    "year": replays.bus33_year,
    "bus123": replays.bus123_year,
    "year-command": commands.whole_years,
    "week": commands.first_week,
    "next-week": commands.next_week,
    "low-voltage": commands.low_voltage,
    "grid": batch_flow.beside_power_grid_model,
    "planning": planning.beside_one_milp,
    "sizing": sizing.beside_pypsa,
    "linopy": sizing.beside_linopy,
    "trades": flows.trade_limits,
    "contingencies": flows.contingencies,
    "cores": growth.two_cores,
    "buses": growth.more_buses,
    "years": growth.more_years,
    "memory": growth.more_hours,
    "large-plan": planning.larger_cases,
    "oberrhein": heat_networks.oberrhein,
    "towns": heat_networks.towns,
    "help": growth.help_page,
}
_PACKAGES = (
    *("mosaik", "highspy", "pandapower", "numba"),
    *("mosaik-pandapower-2", "pandapipes", "power-grid-model", "pypsa", "linopy"),
)


def _version(package: str) -> str:
    try:
        return f"{package} {version(package)}"
    except PackageNotFoundError:
        return f"no {package}"


def main() -> int:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("--only", action="append", choices=ROWS, help="run this row; may be repeated")
    add("--hours", type=int, default=8760, help="of each year that dcnep works through")
    add("--peer-hours", type=int, default=168, help="on which slow peers are timed, then scaled")
    add("--multiple", type=float, default=10, help="of our time, at which the one MILP is stopped")
    add("--limit", type=float, default=3600, help="seconds for planning each larger case")
    add("--release", type=Path, help="a checkout of release 1; by default it is taken from git")
    add("--quick", action="store_true", help="two days of each year: a trial, not a measurement")
    given = parser.parse_args()
    if not (24 <= given.hours <= 8760 and given.peer_hours >= 24):
        parser.error("Give --hours from 24 to 8760, and --peer-hours from 24.")
    hours = 48 if given.quick else given.hours
    bench = Bench(hours, min(given.peer_hours, hours), given.multiple, given.limit, given.release)
    for name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "POLARS_MAX_THREADS"):
        os.environ[name] = "1"
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}")
    print(", ".join(map(_version, _PACKAGES)))
    for name in given.only or ROWS:
        print(f"\n{name}: {ROWS[name].__doc__}", flush=True)
        ROWS[name](bench)
    return 0 if bench.agreed else 1


if __name__ == "__main__":
    sys.exit(main())
