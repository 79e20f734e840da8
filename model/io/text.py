"""Reading files as text, whatever encoding they were saved in."""

import codecs
import hashlib
import re
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from dcnep.model.errors import InputError, Problem, nearest

MOST_BYTES = 200_000_000

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WESTERN_PAGES = ("cp1252", "cp850", "mac_roman")
# What text looks like through the wrong code page: a sign that nobody types, a sign inside a
# word, an accented capital after a small letter, or a whole word of accented letters.
_GARBLED = re.compile(
    r"[^\x00-\x7fÀ-ÖØ-öø-ÿŒœ€£§°²³µ·×±©®ªº«»´\xa0–—‘’“”„…•]"
    r"|[A-Za-z][£§°²³©®“”„…•±][a-z]|[a-z][À-ÖØ-ÞŒ]|[À-ÿ]{4}"
)
_CONTROLS = [chr(code) for code in (*range(0x09), *range(0x0E, 0x1A), 0x1B)]


@dataclass(frozen=True)
class FilesRead:
    """Files, each with a hash of what it held when it was read."""

    digests: list[tuple[Path, bytes]] = field(default_factory=list)

    def are_unchanged(self) -> bool:
        """By their content: an edit may keep a file's size and time."""
        try:
            return all(hashlib.sha256(read_bytes(p)).digest() == own for p, own in self.digests)
        except InputError:
            return False


_noted: ContextVar[FilesRead | None] = ContextVar("files_read", default=None)


@contextmanager
def noting_files() -> Iterator[FilesRead]:
    """Note what goes through `read_bytes`, as every file of a user's must."""
    token = _noted.set(files := FilesRead())
    try:
        yield files
    finally:
        _noted.reset(token)


def refusal(
    file: Path | str, message: str, remedy: str, row: int | None = None, field: str = ""
) -> InputError:
    """The error for a single problem in a file."""
    return InputError(Problem(message, remedy, str(file), row, field))


def read_bytes(path: Path, most_bytes: int = MOST_BYTES) -> bytes:
    """The content of a regular file of at most `most_bytes`."""
    try:
        if path.is_dir():
            raise refusal(path, "This is a folder", "Name a file inside it.")
        if not path.exists():
            beside = [other.name for other in path.parent.glob("*") if other.is_file()]
            remedy = nearest(path.name, beside[:1000]) if beside else "Check the path."
            raise refusal(path, "There is no such file", remedy)
        if not path.is_file():
            raise refusal(path, "This is a device or a pipe", "Save the data as a file.")
        if (size := path.stat().st_size) > most_bytes:
            message = f"The file has {size / 1e6:.0f} MB and the limit is {most_bytes / 1e6:g} MB"
            raise refusal(path, message, "Remove what the case does not need.")
        data = path.read_bytes()
        if (noted := _noted.get()) is not None:
            noted.digests.append((path.absolute(), hashlib.sha256(data).digest()))
        return data
    except OSError as error:
        remedy = "Check its name and permissions, and close any program that locks it."
        raise refusal(path, f"The file cannot be opened: {error.strerror}", remedy) from error


def read_text(path: Path, encoding: str | None = None, most_bytes: int = MOST_BYTES) -> str:
    """The text of a file, with plain line ends and no byte-order mark."""
    return decode(read_bytes(path, most_bytes), path, encoding)[0]


def decode(data: bytes, path: Path, encoding: str | None = None) -> tuple[str, tuple[str, ...]]:
    """The text in `data`, and a note if its code page had to be inferred."""
    notes: tuple[str, ...] = ()
    chosen = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    chosen = chosen or _unmarked_unicode(data)
    if chosen is None:
        _refuse_binary(data[:4096].decode("latin-1"), path)
        chosen = _code_page(data, path)
        notes = (f"The file is not UTF-8 and was read as {chosen}; `encoding` names another.",)
    try:
        text = data.decode(chosen)
    except LookupError as error:
        remedy = "Set `encoding` to a name such as 'utf-8' or 'cp1252'."
        raise refusal(path, f"The encoding {chosen!r} is unknown", remedy) from error
    except UnicodeError as error:
        remedy = "Save the file as UTF-8, or correct `encoding`."
        raise refusal(path, f"The file is not valid {chosen} text", remedy) from error
    text = text.rstrip("\x1a\x00").replace("\ufeff", "")
    _refuse_binary(text, path)
    if "\r" in text and "\r\r" not in text:  # the usual case, many times faster
        text = text.replace("\r\n", "\n")
    return (re.sub(r"\r+\n?", _line_ends, text) if "\r" in text else text), notes


def _line_ends(match: re.Match[str]) -> str:
    """One line end for CR LF and for the CR CR LF of careless scripts; one for each lone CR."""
    return "\n" if match[0].endswith("\n") else "\n" * len(match[0])


def _unmarked_unicode(data: bytes) -> str | None:
    start = data[:2000]
    if start[1::2].count(0) > len(start) / 3:
        return "utf-16-le"
    if start[0::2].count(0) > len(start) / 3:
        return "utf-16-be"
    try:
        data.decode("utf-8")
    except UnicodeDecodeError:
        return None
    return "utf-8"


def _code_page(data: bytes, path: Path) -> str:
    non_ascii = b"\n".join(line for line in data.split(b"\n") if not line.isascii())
    for page in _WESTERN_PAGES:
        if not _GARBLED.search(non_ascii.decode(page, errors="replace")):
            return page
    row = len(re.split(rb"[\x80-\xff]", data, maxsplit=1)[0].split(b"\n"))
    remedy = "Save it as UTF-8, or set `encoding` (such as 'cp1250' or 'cp1251')."
    raise refusal(path, "The file is not UTF-8, and its code page is unclear", remedy, row)


def _refuse_binary(text: str, path: Path) -> None:
    if any(control in text for control in _CONTROLS):
        raise refusal(path, "This is not a text file", "Unpack it, or save it as UTF-8 text.")
