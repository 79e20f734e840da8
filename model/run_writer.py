"""Writing a run folder so that a run cut short loses no finished part and never looks complete."""

import hashlib
import json
import platform
import shutil
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import IO, Any, Self

import pandas as pd
import pyarrow.parquet as pq

from dcnep.model.case import Case
from dcnep.model.errors import InputError, Problem, StorageError
from dcnep.model.run import CASE, REPORT, REQUEST, RUN_FORMAT, SUMMARY, Draft, Run
from dcnep.model.written_tables import write_csv

POINTS = "points"
"""The folder of a sweep's runs."""
_PARTS = "parts"
_LOCK = "running.lock"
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
        try:
            draft.write_bytes(content)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def check_free(path: Path, overwrite: bool) -> None:
    """Refuse to replace a file unasked."""
    if path.is_dir():
        raise InputError(Problem("This is a folder", "Name a file.", str(path)))
    if path.exists() and not overwrite:
        raise InputError(Problem("This exists", "Name another, or add --overwrite.", str(path)))


def write_json(path: Path, data: Any, indent: int | None = 2) -> None:
    write_whole(path, json.dumps(data, indent=indent, allow_nan=False).encode())


def _is_taken(lock: IO[bytes]) -> bool:
    """Take the lock unless another run has it. The system frees it however a process ends."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(lock.fileno(), msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:  # any other is from a file system that has no locks
        return isinstance(error, BlockingIOError | PermissionError)
    return False


class RunWriter:
    """Opens a new folder, or resumes one that was begun with the same inputs.

    It holds the folder against other runs from `with` to the end of the block.
    """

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
        inputs = {"fingerprint": self._name, "seed": case.settings.seed, "versions": versions}
        self._request = self._head | inputs | {"options": options}
        self._case, self._out, self._overwrite = case, out, overwrite
        self._lock: IO[bytes] | None = None

    def __enter__(self) -> Self:
        try:
            if self._out is None:
                self._claim_free_folder()
            else:
                self._claim(Path(self._out).expanduser(), self._overwrite)
            if not self.finished:
                write_json(self.folder / REQUEST, self._request)
                write_json(self.folder / CASE, self._case.to_dict(), indent=None)
        except BaseException:
            self._release()
            raise
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._release()
        if self.finished:
            with suppress(OSError):
                (self.folder / _LOCK).unlink()
        elif isinstance(error, KeyboardInterrupt):
            error.add_note(self.how_to_resume)

    @property
    def how_to_resume(self) -> str:
        return f"Finished parts are kept in {self.folder}: repeat the command to resume."

    @property
    def finished(self) -> bool:
        """Whether the folder already holds this very run."""
        return (self.folder / SUMMARY).is_file()

    def _is_ours(self) -> bool:
        try:
            request = json.loads((self.folder / REQUEST).read_text(encoding="utf-8"))
            return bool(request["fingerprint"] == self._name)
        except (OSError, ValueError, KeyError, TypeError):
            return False

    def _claim_free_folder(self) -> None:
        name = "".join(c if c.isalnum() or c in "-_" else "-" for c in self._case.settings.name)
        for n in count(1):
            folder = Path("runs", f"{name[:80]}-{self._head['command']}{f'-{n}' * (n > 1)}")
            if not (folder / SUMMARY).exists():
                with suppress(InputError):
                    return self._claim(folder, overwrite=False)

    def _claim(self, folder: Path, overwrite: bool) -> None:
        self.folder = folder
        with storing(folder):
            self._check_room(overwrite)
            if self.finished and not overwrite:
                return
            self._release()
            folder.mkdir(parents=True, exist_ok=True)
            self._lock = (folder / _LOCK).open("ab")
            if _is_taken(self._lock):
                remedy = "Wait for it to end, or name another folder with --out."
                raise InputError(Problem("Another run is writing here", remedy, str(folder)))
            self._check_room(overwrite)  # another run may have come and gone since
        # Repeating an interrupted command resumes it, even if that command said to overwrite.
        if overwrite and (self.finished or not self._is_ours()):
            self._clear()

    def _release(self) -> None:
        if self._lock is not None:
            self._lock.close()

    def _check_room(self, overwrite: bool) -> None:
        folder = self.folder
        if folder.exists() and not folder.is_dir():
            raise InputError(Problem("This is a file", "Name a folder with --out.", str(folder)))
        others = (p for p in folder.rglob("*") if p.suffix != ".draft" and p.name != _LOCK)
        if not any(path.is_file() for path in others):
            return
        if not (folder / REQUEST).is_file():
            remedy = "Name a new or empty folder with --out."
            raise InputError(Problem("This folder holds other files", remedy, str(folder)))
        if not (overwrite or self._is_ours()):
            remedy = "Name another folder with --out, or add --overwrite."
            raise InputError(
                Problem("This folder holds a run with other inputs", remedy, str(folder))
            )

    def _clear(self) -> None:
        """Remove what a run writes, the summary first. Users' own files in the folder stay."""
        with storing(self.folder):
            listed = ["plan.csv", REPORT]
            with suppress(InputError):
                listed = Run(self.folder).summary.get("files", [])
            for name in (SUMMARY, *listed):
                (self.folder / Path(name).name).unlink(missing_ok=True)
            for name in (_PARTS, POINTS, "hourly"):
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
        return Draft(self.folder, {**self._head, **summary})

    def finish(self, summary: Mapping[str, Any]) -> Run:
        write_json(self.folder / SUMMARY, {**self._head, **summary})
        shutil.rmtree(self.folder / _PARTS, ignore_errors=True)
        return Run(self.folder)
