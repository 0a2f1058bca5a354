"""Stata files, with their value labels and date formats."""

import re
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from ...progress.tasks import task
from .table import Table, from_frame, kept, plain_name, require_rows

_CHUNK_BYTES = 2e7
_IN_A_YEAR = {"q": 4, "m": 12, "h": 2}


def _dated(column: pd.Series, style: str) -> pd.Series:
    """A count of periods since 1960, as Stata shows it or as a date."""
    found = re.match(r"%-?(?:t([qmhwdcC])|(d))", style)
    if not found or not pd.api.types.is_numeric_dtype(column):
        return column
    unit = found[1] or found[2]

    def shown(count: int) -> str:
        if unit in _IN_A_YEAR:
            year, part = divmod(count, _IN_A_YEAR[unit])
            return f"{1960 + year}{unit}{part + 1}"
        year, days = 1960, count // 86_400_000 if unit in "cC" else count
        if unit == "w":
            year, days = 1960 + count // 52, count % 52 * 7
        return str(pd.Period(f"{year}-01-01", "D") + days)

    return column.map({count: shown(int(count)) for count in column.dropna().unique()})


def read_stata(path: Path, source: str, only: Collection[str] | None) -> Table:
    options = {"convert_categoricals": False, "convert_dates": False}
    with pd.read_stata(path, iterator=True, **options) as reader:
        header = list(reader.variable_labels())
        # pandas has no public way to tell a variable's format, or which labels are its own.
        styles = dict(zip(header, reader._fmtlist, strict=True))
        label_sets = dict(zip(header, reader._lbllist, strict=True))
        rows, names = int(reader._nobs), [header[i] for i in kept(header, only)]
        require_rows(source, rows, 16 * rows * len(names))
        step, chunks = max(int(_CHUNK_BYTES * rows / path.stat().st_size), 1), []
        with task("Reading rows", rows) as shown:
            for _ in range(0, rows, step):
                chunks.append(reader.read(step, columns=names))
                shown.advance(len(chunks[-1]))
        labels = reader.value_labels()
    frame = pd.concat(chunks) if chunks else pd.DataFrame(columns=names)
    for name in names:
        if styles[name].lstrip("%-").startswith(("t", "d")):
            frame[name] = _dated(frame[name], styles[name])
    own = {
        plain_name(name): {int(code): text for code, text in labels[label_sets[name]].items()}
        for name in names
        if label_sets[name] in labels
    }
    return from_frame(frame, source, header, value_labels=own)
