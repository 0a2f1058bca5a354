"""Decoding text files as Windows, Excel and editors save them."""

import codecs
import contextlib
from collections.abc import Iterator
from pathlib import Path

from ...model.errors import InputError
from ..storing.atomic import PathLike

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
BLOCK = 1 << 21  # characters read at a time


def read_bytes(path: PathLike, size: int = -1) -> bytes:
    try:
        with Path(path).open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def _encoding(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[:400:2].count(0), raw[1:400:2].count(0)
    if max(even, odd) > len(raw[:400]) / 4:  # UTF-16 without a mark: every other byte is zero.
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _choices(start: bytes) -> tuple[str, ...]:
    """The encodings to try, in order.

    Bytes that are not UTF-8 are read as Windows-1252. Numbers and the names that rlnumba looks
    for are ASCII, so a wrong code page cannot change a result.
    """
    encoding = _encoding(start)
    return (encoding, "cp1252", "latin-1") if encoding.startswith("utf-8") else (encoding,)


def _tidy(text: str, source: PathLike) -> str:
    if "\0" in text:
        raise InputError(f"{source} is not a text file")
    if "\r" in text:  # Python's csv module doubles the \r on Windows.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.removeprefix("ï»¿").lstrip("\ufeff").rstrip("\x1a")


def read_text(path: PathLike) -> str:
    """The file's text, with ``\\n`` line ends."""
    raw = read_bytes(path)
    for encoding in _choices(raw):
        with contextlib.suppress(UnicodeDecodeError):
            return _tidy(raw.decode(encoding), path)
    raise InputError(f"{path} is not readable as text")


def survey(path: Path, source: str) -> tuple[str, int]:
    """The file's encoding and its number of lines, found without holding it in memory."""
    for encoding in _choices(read_bytes(path, 400)):
        with contextlib.suppress(UnicodeError), path.open(encoding=encoding, newline="") as file:
            pieces = iter(lambda: file.read(BLOCK), "")
            return encoding, sum(piece.count("\n") or piece.count("\r") for piece in pieces) + 1
    raise InputError(f"{source} is not readable as text")


def blocks(path: Path, encoding: str, source: str) -> Iterator[str]:
    """The text in pieces of whole lines. A line break inside quotes does not end a piece."""
    with path.open(encoding=encoding, newline="") as file:
        while text := file.read(BLOCK):
            parts = [text, file.readline()]
            if parts[-1].endswith("\r") and "\r\r\n" in text:
                parts.append(file.readline())
            quotes = sum(part.count('"') for part in parts)
            while quotes % 2 and parts[-1] and len(parts) < 1000:  # or else it is a stray quote
                parts.append(file.readline())
                quotes += parts[-1].count('"')
            yield _tidy("".join(parts), source)
