"""The one way in for users' tables. It tells the format from the content."""

import contextlib
import csv
import tempfile
import zipfile
from collections.abc import Collection
from pathlib import Path

import pandas as pd
from pyarrow import parquet

from ...model.errors import InputError
from ..storing.archive import read_arrays
from ..storing.atomic import PathLike
from . import compressed
from .delimited import read_delimited
from .stata import read_stata
from .table import Table, from_frame, kept, plain_name, require_rows
from .text import read_bytes
from .workbook import read_workbook

_FOREIGN = (".xls", ".xlsb", ".ods", ".rds", ".rdata", ".sav", ".sas7bdat", ".7z", ".xz", ".bz2")
_LAYERS = 3  # of archives within archives


def read_table(path: PathLike, expected: Collection[str], narrow: bool = False) -> Table:
    """In text, the header is the row with most `expected` names. If `narrow`, only those load."""
    names, source = {plain_name(name) for name in expected}, str(path)
    try:
        with contextlib.ExitStack() as stack:
            file, source, part = _unpacked(Path(path), source, stack)
            return _read(file, source, part, names, names if narrow else None)
    except InputError:
        raise
    except MemoryError as error:
        raise InputError(f"there is not enough memory to read {source}") from error
    except csv.Error as error:
        raise InputError(f"{source} is not readable as CSV: {error}") from error
    except Exception as error:  # Each library has its own exceptions for damaged files.
        raise InputError(f"{source} is damaged or not a table: {error}") from error


def _unpacked(path: Path, source: str, stack: contextlib.ExitStack) -> tuple[Path, str, str | None]:
    """A plain file that can be read more than once, what to call it, and any part named in it."""

    def folder() -> Path:
        return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="rlnumba-")))

    path, part = compressed.split_part(path)
    source = str(path) if part else source
    if path.is_fifo():
        with path.open("rb") as stream:
            path = compressed.copy(stream, folder() / path.name, source)
    for _ in range(_LAYERS):
        if read_bytes(path, 2) == b"\x1f\x8b":
            path = compressed.gunzip(path, source, folder())
        elif _is_zip(path) and not compressed.is_workbook(path):
            path, name, part = compressed.unzip(path, source, folder(), part)
            source = f"{source}/{name}"
    return path, source, part


def _is_zip(path: Path) -> bool:
    return read_bytes(path, 4) == b"PK\x03\x04" and path.suffix.lower() not in (".npz", *_FOREIGN)


def _read(
    path: Path, source: str, part: str | None, expected: set[str], only: set[str] | None
) -> Table:
    start, suffix = read_bytes(path, 16), path.suffix.lower()
    if suffix in _FOREIGN:
        raise InputError(f"{source} is not CSV, Stata, Parquet or .xlsx; save it as one of those")
    if _is_zip(path) or suffix == ".xlsx":
        return read_workbook(path, source, part, expected, only)
    if part:
        raise InputError(f"{source} is not a folder, an archive or a workbook, so it has no {part}")
    if start.startswith(b"PAR1") or suffix == ".parquet":
        with parquet.ParquetFile(path) as file:
            header, rows = file.schema_arrow.names, file.metadata.num_rows
        names = [header[i] for i in kept(header, only)]
        require_rows(source, rows, 20 * rows * len(names))
        frame = pd.read_parquet(path, columns=names, use_threads=False)
        return from_frame(frame, source, [n.strip() for n in header if not n.startswith("__index")])
    if start.startswith(b"<stata_dta>") or suffix == ".dta":
        return read_stata(path, source, only)
    if suffix == ".npz":
        with zipfile.ZipFile(path) as archive:
            sizes = [member.file_size for member in archive.infolist()]
        require_rows(source, max(sizes) // 8, sum(sizes))
        arrays = read_arrays(path, "table")
        arrays.pop("format_version", None)
        return from_frame(pd.DataFrame(arrays, copy=False), source)
    return read_delimited(path, source, expected, only)
