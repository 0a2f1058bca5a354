"""Reading Stata files, with their value labels and date formats."""

import re
from collections.abc import Collection
from pathlib import Path

import pandas as pd

from ...progress.tasks import task
from .damage import decoding
from .table import Table, columns_to_load, from_frame, normalised_name, require_memory_for_rows

_CHUNK_BYTES = 2e7
_PERIODS_PER_YEAR = {"q": 4, "m": 12, "h": 2}
# pandas reads files from before Stata 14 as Latin-1, whose control characters 80 to 9f are quotes,
# dashes and the euro in Windows-1252, the code page that Stata used.
_WINDOWS = {i: bytes([i]).decode("cp1252", "ignore") or chr(i) for i in range(0x80, 0xA0)}


def _dates_as_text(column: pd.Series, display_format: str) -> pd.Series:
    """Return a Stata column as the text of its dates, or unchanged if it does not hold dates.

    Stata stores a date as a count of periods since the start of 1960, and the variable's
    `display_format` gives the period: %tq quarters, %tm months, %th half-years, %tw weeks, %td (or
    the older %d) days, and %tc or %tC milliseconds. The first three become text such as "2016q1",
    and the rest the day, as "2016-03-31". Missing values stay missing.
    """
    match = re.match(r"%-?(?:t([qmhwdcC])|(d))", display_format)
    if not match or not pd.api.types.is_numeric_dtype(column):
        return column
    frequency = match[1] or match[2]

    def date_text(count: int) -> str:
        """Return the date that is `count` periods after the start of 1960, as text.

        `frequency` is the letter of Stata's format. Quarters, months and half-years (q, m, h) give
        text such as "2016q1". Milliseconds (c, C), weeks (w) and days give "2016-03-31". Stata's
        year has exactly 52 weeks, the first of which starts on 1 January.
        """
        if frequency in _PERIODS_PER_YEAR:
            year, within_year = divmod(count, _PERIODS_PER_YEAR[frequency])
            return f"{1960 + year}{frequency}{within_year + 1}"
        year, days = 1960, count // 86_400_000 if frequency in "cC" else count
        if frequency == "w":
            year, days = 1960 + count // 52, count % 52 * 7
        return str(pd.Period(f"{year}-01-01", "D") + days)

    return column.map({count: date_text(int(count)) for count in column.dropna().unique()})


def read_stata(path: Path, source: str, only: Collection[str] | None) -> Table:
    """Read the Stata file `path` as a `Table`, which `source` names in messages.

    If `only` is given, just the columns of those plain names are loaded. A table that will not
    fit in memory, at 16 bytes a cell (the chunks, and their concatenation), is refused first. The
    rows are read in chunks of about `_CHUNK_BYTES` of the file, so that unwanted columns are never
    all held. Dates become text. Labelled codes stay numbers, and each column's labels are kept as a
    mapping from code to text. Stata keeps labels in named sets, which `label_sets` assigns to the
    columns.
    """
    options = {"convert_categoricals": False, "convert_dates": False}
    with decoding(source), pd.read_stata(path, iterator=True, **options) as reader:
        header = list(reader.variable_labels())
        # pandas has no public way to tell a variable's format, or its set of labels.
        formats = dict(zip(header, reader._fmtlist, strict=True))
        label_sets = dict(zip(header, reader._lbllist, strict=True))
        rows = int(reader._nobs)
        names = [header[i] for i in columns_to_load(header, only)]
        require_memory_for_rows(source, rows, 16 * rows * len(names))
        chunk_rows = max(int(_CHUNK_BYTES * rows / path.stat().st_size), 1)
        chunks = []
        with task("Reading rows", rows) as progress:
            for _ in range(0, rows, chunk_rows):
                chunks.append(reader.read(chunk_rows, columns=names))
                progress.advance(len(chunks[-1]))
        labels = reader.value_labels()
    frame = pd.concat(chunks) if chunks else pd.DataFrame(columns=names)
    for name in names:
        if not pd.api.types.is_numeric_dtype(frame[name]):
            texts = frame[name].unique()
            frame[name] = frame[name].map({text: text.translate(_WINDOWS) for text in texts})
        if formats[name].lstrip("%-").startswith(("t", "d")):
            frame[name] = _dates_as_text(frame[name], formats[name])
    value_labels = {
        normalised_name(name): {
            int(code): text.translate(_WINDOWS) for code, text in labels[label_sets[name]].items()
        }
        for name in names
        if label_sets[name] in labels
    }
    return from_frame(frame, source, header, value_labels=value_labels)
