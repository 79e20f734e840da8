"""Writing a run folder so that a run cut short loses no finished part and never looks complete."""

import hashlib
import json
import logging
import platform
import shutil
import sys
from collections.abc import Callable, Collection, Mapping, Sequence
from contextlib import suppress
from functools import cache, lru_cache, partial
from importlib.metadata import version
from itertools import count
from pathlib import Path
from typing import IO, Any, Self

import pandas as pd
import pyarrow.parquet as pq

from dcnep.model.case import Case
from dcnep.model.errors import InputError, Problem
from dcnep.model.io.run.files import LOCK, RunFiles, check_replaceable
from dcnep.model.io.run.names import POINTS, coming_names, hourly_file, read_object
from dcnep.model.io.run.reader import CASE, PROFILES, REQUEST, RUN_FORMAT, SUMMARY, Draft, Run
from dcnep.model.io.storing import storing, user_path, whole_file, write_whole
from dcnep.model.io.tables.writing import write_csv

_PACKAGES = ("dcnep", "highspy", "mosaik", "numpy", "pandapower", "pandas", "scipy", "simpy")
_log = logging.getLogger("dcnep")


def fingerprint(*things: Any) -> str:
    """A short hash of JSON-able values."""
    return hashlib.sha256(json.dumps(things, sort_keys=True).encode()).hexdigest()[:20]


@cache
def _versions() -> dict[str, str]:
    return {name: version(name) for name in _PACKAGES} | {"python": platform.python_version()}


def _json(data: Any, indent: int | None = 2) -> bytes:
    return json.dumps(data, indent=indent, allow_nan=False).encode()


@lru_cache(1)
def _case_files(case: Case) -> dict[str, bytes]:
    """The case's files. Profiles go to Parquet: a thousand would be 170 MB of JSON a year."""
    data = case.without_profiles() | {"has_profiles": bool(case.profiles)}
    profiles = {PROFILES: case.profiles.to_parquet()} if case.profiles else {}
    return {CASE: _json(data, indent=None), **profiles}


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

    It holds the folder against other runs from `with` to the end of the block. What is not written
    by one of its methods must be reserved in `files` first.
    """

    folder: Path
    files: RunFiles

    def __init__(
        self,
        case: Case,
        command: str,
        options: Mapping[str, Any],
        out: str | Path | None,
        overwrite: bool = False,
        inputs: Collection[Path] = (),
        points: Mapping[str, str] | None = None,
    ) -> None:
        """With no `out` the folder is `runs/CASE-COMMAND`, numbered if that is taken.

        `inputs` are the files that the command has read. `points` has the command of each run of a
        sweep, by its name.
        """
        versions = _versions()
        self._name = fingerprint(case.digest, command, options, versions["dcnep"])
        self._head = {"format": RUN_FORMAT, "command": command, "case": case.settings.name}
        asked = {"fingerprint": self._name, "seed": case.settings.seed, "versions": versions}
        self._request = self._head | asked | {"options": options}
        self._case, self._command, self._out, self._overwrite = case, command, out, overwrite
        self._inputs, self._points = inputs, points or {}
        self._hourly: list[str] = []
        self._lock: IO[bytes] | None = None
        self.finished = False
        """Whether the folder already holds this run, complete and undamaged."""

    def __enter__(self) -> Self:
        try:
            if self._out is None:
                self._claim_free_folder()
            else:
                self._claim(user_path(self._out), self._overwrite)
            if not self.finished:
                self.write({REQUEST: _json(self._request), **_case_files(self._case)})
                if self._points:
                    self.files.reserve((), self._points)
        except BaseException:
            self._release()
            raise
        return self

    def __exit__(self, kind: object, error: BaseException | None, trace: object) -> None:
        self._release()
        if isinstance(error, KeyboardInterrupt) and not self.finished:
            error.add_note(self.how_to_resume)

    @property
    def how_to_resume(self) -> str:
        return f"Finished parts are kept in {self.folder}: repeat the command to resume."

    def _claim_free_folder(self) -> None:
        name = "".join(c if c.isalnum() or c in "-_" else "-" for c in self._case.settings.name)
        for n in count(1):
            suffix = f"-{n}" if n > 1 else ""
            folder = Path("runs", f"{name[:80]}-{self._command}{suffix}")
            if not (folder / SUMMARY).exists():
                with suppress(InputError):
                    return self._claim(folder, overwrite=False)

    def _claim(self, folder: Path, overwrite: bool) -> None:
        self._release()
        self.folder = folder
        with storing(folder):
            self._inspect(overwrite)
            if self.finished:
                return
            self._take_lock()
            replace = self._inspect(overwrite)  # another run may have come and gone since
            if replace:
                self.files.clear()
            elif not self.finished and (folder / SUMMARY).exists():
                _log.warning("%s holds this run with files damaged; it is computed again.", folder)
                (folder / SUMMARY).unlink()

    def _inspect(self, overwrite: bool) -> bool:
        """Raise if the run cannot use the folder; return whether an old run must be cleared."""
        folder = self.folder
        if folder.exists() and not folder.is_dir():
            raise InputError(Problem("This is a file", "Name a folder with --out.", str(folder)))
        self.files = files = RunFiles(folder)
        if files.is_foreign:
            remedy = "Name a new or empty folder with --out."
            raise InputError(Problem("This folder holds other files", remedy, str(folder)))
        same = read_object(folder / REQUEST).get("fingerprint") == self._name
        if not (same or overwrite) and files.paths():
            remedy = "Name another folder with --out, or add --overwrite."
            message = "This folder holds a run with other inputs"
            raise InputError(Problem(message, remedy, str(folder)))
        self.finished = same and not overwrite and files.is_whole()
        if self.finished:
            return False
        # Repeating an interrupted command resumes it, even if that command said to overwrite.
        replace = not same or (overwrite and (folder / SUMMARY).exists())
        check_replaceable(files.paths(points=replace), self._inputs)
        files.check_room(coming_names(self._command), self._points)
        for name, command in self._points.items():
            RunFiles(folder / POINTS / name).check_room(coming_names(command))
        return replace

    def _take_lock(self) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        lock = (self.folder / LOCK).open("ab")
        if _is_taken(lock):
            lock.close()
            remedy = "Wait for it to end, or name another folder with --out."
            raise InputError(Problem("Another run is writing here", remedy, str(self.folder)))
        self._lock = lock

    def _release(self) -> None:
        if self._lock is None:
            return
        self._lock.close()
        self._lock = None
        if (self.folder / SUMMARY).is_file():
            with suppress(OSError):
                (self.folder / LOCK).unlink()

    def write(self, contents: Mapping[str, bytes]) -> None:
        """Write files, by their names within the folder."""
        self._write_each({n: partial(write_whole, content=each) for n, each in contents.items()})

    def write_hourly(self, pieces: Mapping[str, Sequence[Path]]) -> None:
        """Write each hourly table from the Parquet files of its pieces."""
        self._write_each({hourly_file(n): partial(_join, paths) for n, paths in pieces.items()})
        self._hourly += pieces

    def write_tables(self, tables: Mapping[str, pd.DataFrame]) -> list[str]:
        """Write CSV files and return their names."""
        writers = {f"{name}.csv": partial(write_csv, frame) for name, frame in tables.items()}
        self._write_each(writers)
        return list(writers)

    def _write_each(self, writers: Mapping[str, Callable[[Path], None]]) -> None:
        self.files.reserve(writers)
        written = []
        try:
            for name, write in writers.items():
                with storing(self.folder / name):
                    write(self.folder / name)
                written.append(name)
        finally:  # a table left unsealed would later pass for an edited one
            self.files.seal(written)

    def _with_header(self, summary: Mapping[str, Any]) -> dict[str, Any]:
        return {**self._head, **summary, "hourly": self._hourly}

    def draft(self, summary: Mapping[str, Any]) -> Run:
        """The run as it will be, for making its report before it is marked as finished."""
        return Draft(self.folder, self._with_header(summary))

    def finish(self, summary: Mapping[str, Any]) -> Run:
        self.files.reserve([SUMMARY])
        write_whole(self.folder / SUMMARY, _json(self._with_header(summary)))
        self.finished = True
        self.files.remove_parts()
        return Run(self.folder)


def _join(pieces: Sequence[Path], path: Path) -> None:
    """Concatenate Parquet files by row groups, so that memory does not grow with the hours."""
    if len(pieces) == 1:
        with whole_file(path) as target, pieces[0].open("rb") as only:
            shutil.copyfileobj(only, target)
        return
    with pieces[0].open("rb") as first:
        schema = pq.read_schema(first)
    with whole_file(path) as target, pq.ParquetWriter(target, schema, compression="zstd") as writer:
        for piece in pieces:
            with piece.open("rb") as file, pq.ParquetFile(file) as source:
                for group in range(source.num_row_groups):
                    writer.write_table(source.read_row_group(group))
