"""Reading text files in whatever encoding people save them, and writing ours whole or not at all."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import TextIO

from cellgauge.errors import CellgaugeError

# UTF-32 comes first, since its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WINDOWS_1252_FALLBACK = "cellgauge.windows-1252"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    if not isinstance(error, UnicodeDecodeError):
        raise error
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_WINDOWS_1252_FALLBACK, _as_windows_1252)


def detect_encoding(start: bytes) -> tuple[str, str]:
    """Return the `encoding` and `errors` with which to decode a file that begins with these bytes.

    Without a byte-order mark or the zero bytes of UTF-16, text is UTF-8, and any byte that is not
    valid there is read as Windows-1252. Digits and ASCII names are the same in every legacy code page.
    """
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding, "replace"
    even_zeros, odd_zeros = start[0::2].count(0), start[1::2].count(0)
    if abs(even_zeros - odd_zeros) > len(start) / 4:
        return ("utf-16-le" if odd_zeros > even_zeros else "utf-16-be"), "replace"
    return "utf-8", _WINDOWS_1252_FALLBACK


def decode_text(content: bytes) -> str:
    """Return a file's text, with no byte-order mark and with every line ending as a newline."""
    text = content.decode(*detect_encoding(content[:4096]))
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: str | PathLike[str]) -> str:
    """Read a small text file in UTF-8, UTF-16, UTF-32 or a legacy code page."""
    try:
        return decode_text(Path(path).read_bytes())
    except OSError as error:
        raise CellgaugeError(f"cannot read {path}: {error.strerror}") from error


@contextmanager
def replacing(path: str | PathLike[str]) -> Iterator[TextIO]:
    """Open a UTF-8 file that takes the place of `path` only once it is complete."""
    is_device = Path(path).exists() and not Path(path).is_file()
    target = Path(path) if is_device else Path(path).resolve()
    partial = target if is_device else target.with_name(f".{target.name}.{os.getpid()}.partial")
    try:
        with partial.open("w", encoding="utf-8", newline="\n") as file:
            yield file
        if not is_device:
            partial.replace(target)
    except OSError as error:
        raise CellgaugeError(f"cannot write {path}: {error.strerror}") from error
    finally:
        if not is_device and partial.exists():
            partial.unlink()
