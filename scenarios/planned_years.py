"""The pricing of each year, kept with a planned run so that its replays need not redo it."""

from collections.abc import Iterable
from importlib.metadata import version
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from dcnep.model.io.run.files import RunFiles
from dcnep.model.io.run.names import PRICING
from dcnep.model.io.run.writer import fingerprint
from dcnep.model.system import System
from dcnep.planner.pricing.years import YearResult

_OF_NO_EFFECT = {
    "name": True,
    "description": True,
    "planning": {"method", "gap", "asset_gap", "time_limit_s", "rounds"},
    "operation": {"stepping"},
}
"""The settings on which the price of a given system does not depend."""


def pricing_file(years: Iterable[tuple[System, YearResult]]) -> dict[str, bytes]:
    """Its content, by its name."""
    by_key = {_key(system): priced for system, priced in years}
    return {PRICING: TypeAdapter(dict[str, YearResult]).dump_json(by_key)}


def stored_pricing(system: System, folders: Iterable[Path]) -> YearResult | None:
    """That of a run in one of the `folders`, if it priced this very system, with its outages."""
    for folder in folders:
        if (folder / PRICING).is_file() and RunFiles(folder).is_intact(PRICING):
            content = (folder / PRICING).read_bytes()
            try:
                by_key = TypeAdapter(dict[str, YearResult]).validate_json(content)
            except ValidationError:  # written by a release with other fields
                continue
            if priced := by_key.get(_key(system)):
                return priced
    return None


def _key(system: System) -> str:
    case, versions = system.case, [version(name) for name in ("dcnep", "highspy")]
    settings = case.settings.model_dump(mode="json", exclude=_OF_NO_EFFECT)  # type: ignore[arg-type]
    return fingerprint(
        settings, case.data_digest, system.year, [*system.standing.items()], versions
    )
