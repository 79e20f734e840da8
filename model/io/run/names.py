"""The names in a run folder: those that a command will write, and those that a run has left."""

import json
import re
from pathlib import Path
from typing import Any

from dcnep.model.hourly import HOURLY
from dcnep.model.io.run.reader import (
    CASE,
    PROFILES,
    REPORT,
    REQUEST,
    SUMMARY,
    TRADES_HOURLY,
    hourly_names,
)

PARTS = "parts"
"""The folder of the finished pieces of an unfinished run."""
POINTS = "points"
"""The folder of a sweep's runs."""
PRICING = "inputs/pricing.json"
"""The planner's price of each year of its plan, for later replays."""
TRADES_GRID = "inputs/grid.json"
_COMMON = ("plan", "ledger", "events")
_PLANNING = ("baseline_plan", "baseline_ledger", "planned_emissions")
_REPLAY = ("replay_years", "replay_ledger", "accounts", "violations")
_PROOF = (
    *("study_ledger", "baseline_study_ledger"),
    *("baseline_replay_years", "baseline_replay_ledger", "baseline_violations"),
    *("scenario_replay_years", "scenario_violations"),
)
"""What a study of dcnep 1.0 did not write. In its folder, files of these names are the user's."""
RELIABILITY_TABLES = ("reliability", "load_points", "zones", "components")
_TABLES = {
    "study": (*_COMMON, *_PLANNING, *_REPLAY, *RELIABILITY_TABLES),
    "plan": (*_COMMON, *_PLANNING, *RELIABILITY_TABLES),
    "simulate": (*_COMMON, *_REPLAY, *RELIABILITY_TABLES),
    "reliability": (*_COMMON, *RELIABILITY_TABLES),
    "trades": (*_COMMON, "transfer_peak"),
    "sweep": ("results", "statistics"),
}
_PART = re.compile(r"plan(-\d+)?\.json|(year-\d+-[0-9a-f]{20}|transfers-\d+)/\w+\.(parquet|json)")


def hourly_file(name: str) -> str:
    return f"hourly/{name}.parquet"


def coming_names(command: str) -> list[str]:
    """What a command will write, so that a file in the way is found before hours of work."""
    hourly = {"study": HOURLY, "simulate": HOURLY, "trades": TRADES_HOURLY}.get(command, ())
    proof = [f"{name}.csv" for name in _PROOF] if command == "study" else []
    inputs = [PROFILES, *([PRICING] if command in ("plan", "study") else [])]
    return [*_tables(command), *proof, *map(hourly_file, hourly), *_others(command), *inputs]


def _tables(command: str) -> list[str]:
    return [f"{name}.csv" for name in _TABLES.get(command, ())]


def _others(command: str) -> list[str]:
    return [SUMMARY, REPORT, REQUEST, CASE, *([TRADES_GRID] if command == "trades" else [])]


def read_object(path: Path) -> dict[str, Any]:
    """A JSON object; empty if the file is missing or damaged."""
    try:
        found = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return found if isinstance(found, dict) else {}


def inferred_names(folder: Path) -> tuple[list[str], list[str]]:
    """The files and sweep points of a run that has no record of them, as in dcnep 1.0."""
    request, summary = read_object(folder / REQUEST), read_object(folder / SUMMARY)
    command = str(summary.get("command", request.get("command")))
    if command not in _TABLES or not (folder / REQUEST).is_file():
        return [], []
    hourly = map(hourly_file, hourly_names({**summary, "command": command}))
    names = [*summary.get("files", _tables(command)), *hourly, *_others(command)]
    return names, [row["run"] for row in request.get("options", {}).get("runs", ())]


def part_names(folder: Path) -> list[str]:
    """The files under `parts` whose names match those that a run gives its parts."""
    names = (path.relative_to(folder / PARTS).as_posix() for path in (folder / PARTS).rglob("*"))
    return [f"{PARTS}/{name}" for name in names if _PART.fullmatch(name)]
