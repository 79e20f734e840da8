"""Where machine code is kept between runs."""

import hashlib
import os
import sys
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from uuid import uuid4

_CHECK_BYTES = hashlib.sha256().digest_size


def kept(package: Path, name: str, make: Callable[[], bytes]) -> bytes:
    """The code of this name; if there is none, `make` it and keep it in the first folder possible.

    A file appears whole or not at all, so processes that start together need no lock: each
    compiles the same code. If no folder can be written, every process compiles.
    """
    paths = [folder / f"{name}.kernel" for folder in _folders(package)]
    for path in paths:
        if code := _read(path):
            return code
    code = make()
    for path in paths:
        with suppress(OSError):
            _write(path, code)
            break
    return code


def _folders(package: Path) -> list[Path]:
    """The folder that the user chose; else beside the bytecode, then in the user's cache."""
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen, "dcnep")]
    folders = [package / "__pycache__"]
    own = os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME")
    with suppress(RuntimeError):  # a user without a home
        folders.append(Path(own or Path.home() / ".cache", "dcnep"))
    return folders


def _read(path: Path) -> bytes | None:
    """None for a file that is missing or damaged: damaged code would crash the process."""
    try:
        content = path.read_bytes()
    except OSError:
        return None
    check, code = content[:_CHECK_BYTES], content[_CHECK_BYTES:]
    return code if hashlib.sha256(code).digest() == check else None


def _write(path: Path, code: bytes) -> None:
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_suffix(f".{uuid4().hex}")
    try:
        draft.write_bytes(hashlib.sha256(code).digest() + code)
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
