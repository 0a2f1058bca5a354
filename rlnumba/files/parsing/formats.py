"""The entry point for reading a user's table. It tells the format from the file's content."""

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
from .damage import decoding
from .delimited import read_delimited
from .stata import read_stata
from .table import Table, columns_to_load, from_frame, plain_name, require_memory_for_rows
from .text import read_bytes
from .workbook import read_workbook

_UNSUPPORTED = (
    ".xls",
    ".xlsb",
    ".ods",
    ".rds",
    ".rdata",
    ".sav",
    ".sas7bdat",
    ".7z",
    ".xz",
    ".bz2",
)
_MOST_NESTED_ARCHIVES = 3


def read_table(path: PathLike, expected: Collection[str], narrow: bool = False) -> Table:
    """Read the table at `path`, in any supported format, unpacking any gzip or zip around it.

    `path` may go on to name a member or a sheet, as in ``all.zip/survey.xlsx/Panel``. `expected`
    are the column names that the caller looks for; in text and workbooks, the header is the row
    that holds most of them. If `narrow`, only those columns are loaded. A fault in the file is an
    `InputError` that names it. Unpacked copies are deleted on return.
    """
    names = {plain_name(name) for name in expected}
    source = str(path)
    try:
        with contextlib.ExitStack() as stack:
            file, source, sheet = _unpack(Path(path), source, stack)
            return _read_by_format(file, source, sheet, names, names if narrow else None)
    except MemoryError as error:
        raise InputError(f"there is not enough memory to read {source}") from error
    except csv.Error as error:
        raise InputError(f"{source} is not readable as CSV: {error}") from error
    except OSError as error:
        raise InputError(f"cannot read {source}: {error.strerror or error}") from error


def _unpack(path: Path, source: str, stack: contextlib.ExitStack) -> tuple[Path, str, str | None]:
    """Unpack `path` until it is an ordinary file that can be read more than once.

    Returns that file, what to call it in messages (`source`, followed by the name of any zip
    member), and the sheet that the user named after the file's name, or None. A named pipe is
    copied, since it can be read only once. Gzip (whose first bytes are 1f 8b) and zip may be
    nested; an Excel workbook is a zip too, but stays packed. The copies are in temporary folders
    that last until `stack` closes.
    """

    def temporary_folder() -> Path:
        return Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="rlnumba-")))

    path, member = compressed.split_member(path)
    source = str(path) if member else source
    if path.is_fifo():
        with path.open("rb") as stream:
            path = compressed.copy_within_limit(stream, temporary_folder() / path.name, source)
    for _ in range(_MOST_NESTED_ARCHIVES):
        with decoding(source):
            if read_bytes(path, 2) == b"\x1f\x8b":
                path = compressed.gunzip(path, source, temporary_folder())
            elif _is_zip(path) and not compressed.is_workbook(path):
                path, name, member = compressed.unzip(path, source, temporary_folder(), member)
                source = f"{source}/{name}"
    return path, source, member


def _is_zip(path: Path) -> bool:
    """Return whether the file begins as a zip does, and is not a format built on zip, as .npz is.

    Excel's .xlsx does count as a zip here, since a workbook may come under any name.
    """
    return read_bytes(path, 4) == b"PK\x03\x04" and path.suffix.lower() not in (
        ".npz",
        *_UNSUPPORTED,
    )


def _read_parquet(path: Path, source: str, only: set[str] | None) -> Table:
    """Read a Parquet file, or `only` its columns of those plain names, as the `Table` `source`.

    A cell takes about 20 bytes. pandas makes floats of integers that have nulls, which would round
    long ids, so those are read again. Columns named ``__index...`` are pandas' row index.
    """
    with decoding(source), parquet.ParquetFile(path) as file:
        schema, rows = file.schema_arrow, file.metadata.num_rows
    fields = [schema.field(i) for i in columns_to_load(schema.names, only)]
    require_memory_for_rows(source, rows, 20 * rows * len(fields))
    with decoding(source):
        frame = pd.read_parquet(path, columns=[field.name for field in fields], use_threads=False)
        for name in (field.name for field in fields if field.type in ("int64", "uint64")):
            if name in frame and frame[name].dtype.kind == "f":
                exact = parquet.read_table(path, columns=[name], use_threads=False)[name]
                frame[name] = pd.arrays.ArrowExtensionArray(exact)
    header = [name.strip() for name in schema.names if not name.startswith("__index")]
    return from_frame(frame, source, header)


def _read_by_format(
    path: Path, source: str, sheet: str | None, expected: set[str], only: set[str] | None
) -> Table:
    """Read the unpacked file `path` with the reader that its first bytes or its suffix call for.

    `source` names the file in messages, and `sheet` is the sheet that the user named, which only a
    workbook can have. `expected` are plain column names by which to find the header in text
    and workbooks. If `only` is given, just those columns are loaded. Anything that is not a
    workbook, Parquet, Stata or NumPy's .npz is read as delimited text.

    `require_memory_for_rows` refuses a table that will not fit in memory, given its rows and the
    bytes of its cells: 8 for an .npz entry. "format_version" marks a panel that rlnumba wrote, and
    is no column of data.
    """
    first_bytes, suffix = read_bytes(path, 16), path.suffix.lower()
    if suffix in _UNSUPPORTED:
        raise InputError(f"{source} is not CSV, Stata, Parquet or .xlsx; save it as one of those")
    if _is_zip(path) or suffix == ".xlsx":
        return read_workbook(path, source, sheet, expected, only)
    if sheet:
        raise InputError(
            f"{source} is not a folder, an archive or a workbook, so it has no {sheet}"
        )
    if first_bytes.startswith(b"PAR1") or suffix == ".parquet":
        return _read_parquet(path, source, only)
    if first_bytes.startswith(b"<stata_dta>") or suffix == ".dta":
        return read_stata(path, source, only)
    if suffix == ".npz":
        with decoding(source), zipfile.ZipFile(path) as archive:
            sizes = [member.file_size for member in archive.infolist()]
        require_memory_for_rows(source, max(sizes) // 8, sum(sizes))
        arrays = read_arrays(path, "table")
        arrays.pop("format_version", None)
        with decoding(source):
            frame = pd.DataFrame(arrays, copy=False)
        return from_frame(frame, source)
    return read_delimited(path, source, expected, only)
