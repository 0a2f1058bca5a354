"""Writing a panel that arrives in chunks."""

import shutil
from collections.abc import Iterable
from pathlib import Path

import pandas as pd

from ...model.errors import InputError
from ...runtime.memory import require_memory
from .archive import write_archive
from .atomic import replacing

FORMAT_VERSION = 1
ROW_BYTES = 72  # nine columns of eight bytes
_COPIES = {"dta": 6, "npz": 3}  # how many times over each format holds the panel at its peak
_LEAST_ROW_BYTES = {"csv": 50, "parquet": 10, "dta": 48, "npz": 64}  # on disk


def require_room(path: Path, rows: int) -> None:
    """Raise an `InputError` if a panel of so many `rows` cannot be written to `path`.

    It is called before any simulation. The suffix of `path` gives the format. Stata and NumPy files
    are built in memory, which takes `_COPIES` times the panel's size; CSV and Parquet are streamed,
    and need none. The disk must have room for a lower bound on the file's size. It is measured at
    the nearest folder above `path` that already exists.
    """
    file_format = path.suffix[1:]
    what = f"a panel of {rows:,} rows as {file_format}"
    advice = "Use --format parquet or csv, which stream"
    require_memory(rows * ROW_BYTES * _COPIES.get(file_format, 0), what, advice)
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    need, free = rows * _LEAST_ROW_BYTES[file_format], shutil.disk_usage(folder).free
    if need > free:
        raise InputError(
            f"{what} would need at least {need / 1e9:,.2f} GB of disk, "
            f"and {free / 1e9:,.2f} GB is free"
        )


def write_panel(path: Path, chunks: Iterable[pd.DataFrame]) -> None:
    """Write the rows of `chunks` to one file, in the format of its suffix: npz, dta, csv or
    parquet.

    The file appears atomically. CSV and Parquet hold one chunk in memory at a time, and the others
    hold all. Stata's format 118 is that of Stata 14 and later. We write the CSV header ourselves,
    because Arrow would quote the names. In Parquet, only the columns with few distinct values are
    dictionary-encoded.
    """
    if path.suffix == ".npz":
        panel = pd.concat(chunks)
        write_archive(path, FORMAT_VERSION, {name: panel[name].to_numpy() for name in panel})
        return
    with replacing(path) as temporary, temporary.open("wb") as file:
        if path.suffix == ".dta":
            pd.concat(chunks).to_stata(file, write_index=False, version=118)
            return
        import pyarrow as pa
        from pyarrow import csv, parquet

        tables = (pa.Table.from_pandas(chunk, preserve_index=False, nthreads=1) for chunk in chunks)
        first = next(tables)
        if path.suffix == ".csv":
            file.write((",".join(first.column_names) + "\n").encode())
            options = csv.WriteOptions(include_header=False)
            writer = csv.CSVWriter(file, first.schema, write_options=options)
        else:
            repetitive = ["agent", "period", "state", "income", "assets", "savings"]
            writer = parquet.ParquetWriter(file, first.schema, use_dictionary=repetitive)
        with writer:
            writer.write_table(first)
            for table in tables:
                writer.write_table(table)
