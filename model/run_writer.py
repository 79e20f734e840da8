"""Writing a run folder so that a run cut short loses no finished part and never looks complete."""

import hashlib
import json
import platform
import shutil
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow.parquet as pq

from dcnep.model.case import Case
from dcnep.model.errors import InputError, Problem, StorageError
from dcnep.model.reading.tables import write_csv
from dcnep.model.run import CASE, REQUEST, RUN_FORMAT, SUMMARY, Run

_PARTS = "parts"
_PACKAGES = ("dcnep", "highspy", "mosaik", "numpy", "pandapower", "pandas", "scipy", "simpy")


def fingerprint(*things: Any) -> str:
    """A short name that is equal for equal JSON-able things."""
    return hashlib.sha256(json.dumps(things, sort_keys=True).encode()).hexdigest()[:20]


@contextmanager
def storing(place: Path) -> Iterator[None]:
    """Turn a failure to write into a message that says what is kept and what to do."""
    try:
        yield
    except OSError as error:
        cause = error.strerror or str(error)
        raise StorageError(
            f"Cannot write to {place}: {cause}. Free some space or choose another place, then "
            "repeat the command: finished parts are kept."
        ) from error


def write_whole(path: Path, content: bytes) -> None:
    """The file is either complete or absent."""
    with storing(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        draft = path.with_name(f"{path.name}.draft")
        draft.write_bytes(content)
        draft.replace(path)


def write_json(path: Path, data: Any, indent: int | None = 2) -> None:
    write_whole(path, json.dumps(data, indent=indent, allow_nan=False).encode())


class RunWriter:
    """Opens a new folder, or resumes one that was begun with the same inputs."""

    def __init__(
        self,
        case: Case,
        command: str,
        options: Mapping[str, Any],
        out: str | Path | None,
        overwrite: bool = False,
    ) -> None:
        """With no `out` the folder is `runs/CASE-COMMAND`, numbered if that is taken."""
        versions = {name: version(name) for name in _PACKAGES}
        versions["python"] = platform.python_version()
        self._name = fingerprint(case.digest, command, options, versions["dcnep"])
        self._head = {"format": RUN_FORMAT, "command": command, "case": case.settings.name}
        self.folder = Path(out) if out is not None else self._free_folder(case, command)
        self._make_room(overwrite)
        if not self.finished:
            inputs = {"fingerprint": self._name, "seed": case.settings.seed, "versions": versions}
            write_json(self.folder / REQUEST, self._head | inputs | {"options": options})
            write_json(self.folder / CASE, case.to_dict(), indent=None)

    @property
    def finished(self) -> bool:
        """Whether the folder already holds this very run."""
        return (self.folder / SUMMARY).is_file()

    def _is_ours(self, folder: Path) -> bool:
        try:
            request = json.loads((folder / REQUEST).read_text(encoding="utf-8"))
            return bool(request["fingerprint"] == self._name)
        except (OSError, ValueError, KeyError, TypeError):
            return False

    def _free_folder(self, case: Case, command: str) -> Path:
        name = "".join(c if c.isalnum() or c in "-_" else "-" for c in case.settings.name)
        folders = (Path("runs", f"{name}-{command}{f'-{n}' * (n > 1)}") for n in count(1))
        resumable = (f for f in folders if not f.exists() or not (f / SUMMARY).exists())
        return next(f for f in resumable if not f.exists() or self._is_ours(f))

    def _make_room(self, overwrite: bool) -> None:
        folder = self.folder
        if folder.exists() and not folder.is_dir():
            raise InputError(Problem("This is a file", "Name a folder with --out.", str(folder)))
        if not any(p.is_file() and p.suffix != ".draft" for p in folder.rglob("*")):
            return
        if not (folder / REQUEST).is_file():
            remedy = "Name a new or empty folder with --out."
            raise InputError(Problem("This folder holds other files", remedy, str(folder)))
        if overwrite:
            self._clear()
        elif not self._is_ours(folder):
            remedy = "Name another folder with --out, or add --overwrite."
            raise InputError(
                Problem("This folder holds a run with other inputs", remedy, str(folder))
            )

    def _clear(self) -> None:
        """Remove what a run writes, the summary first. Users' own files in the folder stay."""
        with storing(self.folder):
            listed = Run(self.folder).summary.get("files", []) if self.finished else []
            for name in (SUMMARY, *listed):
                (self.folder / Path(name).name).unlink(missing_ok=True)
            for name in (_PARTS, "hourly"):
                shutil.rmtree(self.folder / name, ignore_errors=True)

    def part(self, name: str) -> Path:
        """Where a finished piece of work is kept until the run ends."""
        return self.folder / _PARTS / name

    def write_hourly(self, name: str, pieces: Sequence[Path]) -> None:
        """Join Parquet files, one row group at a time."""
        path = self.folder / "hourly" / f"{name}.parquet"
        with storing(path):
            path.parent.mkdir(exist_ok=True)
            with pq.ParquetWriter(path, pq.read_schema(pieces[0]), compression="zstd") as writer:
                for piece in pieces:
                    with pq.ParquetFile(piece) as source:
                        for group in range(source.num_row_groups):
                            writer.write_table(source.read_row_group(group))

    def write_tables(self, tables: Mapping[str, pd.DataFrame]) -> list[str]:
        """Write CSV files and return their names."""
        with storing(self.folder):
            for name, frame in tables.items():
                write_csv(frame, self.folder / f"{name}.csv")
        return [f"{name}.csv" for name in tables]

    def draft(self, summary: Mapping[str, Any]) -> Run:
        """The run as it will be, for making its report before it is marked as finished."""
        run = Run.__new__(Run)
        run.folder, run.summary = self.folder, {**self._head, **summary}
        return run

    def finish(self, summary: Mapping[str, Any]) -> Run:
        write_json(self.folder / SUMMARY, {**self._head, **summary})
        shutil.rmtree(self.folder / _PARTS, ignore_errors=True)
        return Run(self.folder)
