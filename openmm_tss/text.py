"""Users' text: the one place where their files are decoded, and CSV files in which it stays text."""

import codecs
import csv
import gzip
import stat
import zlib
from collections.abc import Iterable
from pathlib import Path

from openmm_tss.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def read_text(path: Path, max_bytes: int) -> str:
    """The file's text with plain newlines, however an editor saved it."""
    try:
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: this is not a regular file.")
        if status.st_size > max_bytes:
            raise InputError(f"{path}: the file has {status.st_size:,} bytes; the limit is {max_bytes:,}.")
        return decode(path.read_bytes(), path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None


def read_unpacked(path: Path, max_bytes: int) -> str:
    """As `read_text`, for a file that may be compressed. The limit applies to what it unpacks to."""
    if not _is_gzip(path):
        return read_text(path, max_bytes)
    try:
        with gzip.open(path) as stream:
            data = stream.read(max_bytes + 1)
    except (OSError, EOFError, zlib.error) as error:
        raise InputError(f"{path}: cannot be unpacked; is it cut short? {error}.") from None
    if len(data) > max_bytes:
        raise InputError(f"{path}: unpacked, the file is over the limit of {max_bytes:,} bytes.")
    return decode(data, path)


def decode(data: bytes, path: Path) -> str:
    """Text from bytes; `path` is only for messages."""
    encoding = _encoding_of(data)
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{path}: byte {error.start} is not valid {encoding.upper()} text.") from None
        # Legacy code pages agree on ASCII, which holds every keyword and number we read.
        text = data.decode("cp1252", errors="replace")
    text = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\x1a")
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(f"{path}, line {line}: the file holds binary data where text was expected.")
    return text


def _encoding_of(data: bytes) -> str:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:64]
    if len(head) >= 4 and not any(head[1::2]) and all(head[::2]):
        return "utf-16-le"
    if len(head) >= 4 and not any(head[::2]) and all(head[1::2]):
        return "utf-16-be"
    return "utf-8"


def _is_gzip(path: Path) -> bool:
    """Some browsers unpack a download and keep its name."""
    try:
        if path.suffix.lower() != ".gz" or not path.is_file():
            return False
        with path.open("rb") as stream:
            return stream.read(2) == b"\x1f\x8b"
    except OSError:
        return False  # Reading it as text names the cause.


def write_table(path: Path, headings: Iterable[str], rows: Iterable[Iterable[object]]) -> Path:
    """A cell is empty where its value is None."""
    with path.open("w", encoding="utf-8", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(headings)
        writer.writerows(map(as_text, row) for row in rows)
    return path


def as_text(cell: object) -> object:
    """The apostrophe keeps a spreadsheet from taking a name for a formula."""
    return f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell
