"""Decoding text files as Windows, Excel and editors save them."""

import codecs
import contextlib
from collections.abc import Iterator
from pathlib import Path

from ...model.errors import InputError
from ..storing.atomic import PathLike

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
BLOCK = 1 << 21  # characters read at a time


def read_bytes(path: PathLike, size: int = -1) -> bytes:
    """Return the file's first `size` bytes, or all of them. A failure is an `InputError`."""
    try:
        with Path(path).open("rb") as file:
            return file.read(size)
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from error


def _detect_encoding(raw: bytes) -> str:
    """Return the name of the Unicode encoding that a file's first bytes, `raw`, indicate.

    A byte-order mark decides. Without one, mostly ASCII text in UTF-16 has a zero in every other
    byte: at even offsets if it is big-endian, and at odd ones if little-endian. So it is UTF-16 if
    more than half of either set is zero in the first 400 bytes, and otherwise UTF-8.
    """
    for mark, encoding in _BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[:400:2].count(0), raw[1:400:2].count(0)
    if max(even, odd) > len(raw[:400]) / 4:  # UTF-16 without a mark: every other byte is zero.
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def _encodings_to_try(start: bytes) -> tuple[str, ...]:
    """Return the encodings to try, in order, for a file whose first bytes are `start`.

    Bytes that are not UTF-8 are read as Windows-1252, or else Latin-1, which accepts any byte.
    Numbers and the names that rlnumba looks for are ASCII, so a wrong code page cannot change a
    result.
    """
    encoding = _detect_encoding(start)
    return (encoding, "cp1252", "latin-1") if encoding.startswith("utf-8") else (encoding,)


def _clean_text(text: str, source: PathLike) -> str:
    """Return decoded text with plain newlines, and without the marks that Windows puts at its ends.

    Those are a byte-order mark at the start (which looks like three letters if UTF-8's was decoded
    as Windows-1252), and DOS's end-of-file character, 1a. A NUL character means that the file
    `source` is binary, and is an `InputError`.
    """
    if "\0" in text:
        raise InputError(f"{source} is not a text file")
    if "\r" in text:  # Python's csv module doubles the \r on Windows.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.removeprefix("ï»¿").lstrip("\ufeff").rstrip("\x1a")


def read_text(path: PathLike) -> str:
    """Return the whole file's text, with plain newlines, in the first encoding that decodes it.

    The file's first bytes tell which Unicode encoding to try. If that is UTF-8, Windows-1252 and
    Latin-1 follow it. A file that is unreadable or binary is an `InputError`.
    """
    raw = read_bytes(path)
    for encoding in _encodings_to_try(raw):
        with contextlib.suppress(UnicodeDecodeError):
            return _clean_text(raw.decode(encoding), path)
    raise InputError(f"{path} is not readable as text")


def encoding_and_lines(path: Path, source: str) -> tuple[str, int]:
    """Return the file's encoding and its number of lines, without holding the file in memory.

    The encoding is the first likely one that decodes the whole file. Lines are counted by newlines,
    or by carriage returns in a chunk that has no newline, as in old Mac files. The count is only
    for the memory check and the progress bar, and may be one too many. `source` names the file in
    errors.
    """
    for encoding in _encodings_to_try(read_bytes(path, 400)):
        with contextlib.suppress(UnicodeError), path.open(encoding=encoding, newline="") as file:
            chunks = iter(lambda: file.read(BLOCK), "")
            return encoding, sum(chunk.count("\n") or chunk.count("\r") for chunk in chunks) + 1
    raise InputError(f"{source} is not readable as text")


def blocks(path: Path, encoding: str, source: str) -> Iterator[str]:
    """Yield the file's text, with plain newlines, in blocks of whole lines.

    A block is `BLOCK` characters and the rest of that line. If lines end in CR CR LF, as Python's
    csv module writes them on Windows, `readline` stops at the first CR and is called again. While
    the block has an odd number of quotation marks it ends inside a quoted cell, so it takes further
    lines, up to the end of the file or about 1,000 lines; beyond that the mark is a stray one.
    `source` names the file in errors.
    """
    with path.open(encoding=encoding, newline="") as file:
        while text := file.read(BLOCK):
            pieces = [text, file.readline()]
            if pieces[-1].endswith("\r") and "\r\r\n" in text:
                pieces.append(file.readline())
            quotes = sum(piece.count('"') for piece in pieces)
            while quotes % 2 and pieces[-1] and len(pieces) < 1000:
                pieces.append(file.readline())
                quotes += pieces[-1].count('"')
            yield _clean_text("".join(pieces), source)
