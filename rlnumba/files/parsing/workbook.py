"""Excel workbooks. Each cell keeps the type that it was saved with."""

import contextlib
import csv
import functools
import io
import itertools
import re
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Collection, Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from ...model.errors import InputError
from ...progress.tasks import track
from ...runtime.memory import require_memory
from .compressed import choose, within_limit
from .delimited import read_delimited
from .headers import NO_SEPARATOR, SEARCHED, find_header, header_names
from .rows import Sieve, unnamed
from .table import Table, kept, plain_name, require_rows

_CELL_BYTES = 40  # a Python object, and the pointer to it
_CHECKED = 10_000  # rows between checks of memory
_UNSAVED = object()  # a formula that no spreadsheet has calculated


def read_workbook(
    path: Path, source: str, part: str | None, expected: Collection[str], only: set[str] | None
) -> Table:
    """The one sheet with `expected` names, or the `part` named."""
    import openpyxl

    with zipfile.ZipFile(path) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
        within_limit(source, sum(sizes.values()))
        held = sum(size for name, size in sizes.items() if "worksheets/" not in name)
        require_memory(20 * held, f"the workbook {source}", "Save the sheet as CSV")
        doubtful = _unsaved_values(archive)
    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions

        @functools.cache
        def book(values: bool) -> Any:
            file = stack.enter_context(path.open("rb"))
            return openpyxl.load_workbook(file, read_only=True, data_only=values)

        def rows(title: str) -> Iterator[list[Any]]:
            return _rows(source, lambda values: book(values)[title], doubtful)

        titles = [sheet.title for sheet in book(True).worksheets]
        tops = {title: list(itertools.islice(rows(title), SEARCHED)) for title in titles}
        words = {t: {plain_name(cell) for row in top for cell in row} for t, top in tops.items()}
        likely = [title for title in titles if words[title].intersection(expected)]
        title = choose(source, "sheet", [title for title in titles if words[title]], likely, part)
        return _table(f"{source}/{title}", tops[title], rows(title), expected, only)


def _unsaved_values(archive: zipfile.ZipFile) -> tuple[int | None, ...]:
    """What a formula that was never calculated could hold, if the workbook has any formulas."""
    # Libraries that cannot calculate ask Excel to, and some save each formula's value as 0.
    stale = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
    for name in (name for name in archive.namelist() if "worksheets/" in name):
        with archive.open(name) as stream:
            text = b""
            while piece := stream.read(1 << 20):
                if re.search(rb"[<:]f[\s/>]", text := text[-2:] + piece):
                    return (None, 0) if stale else (None,)
    return ()


def _cells(sheet: Callable[[bool], Any], values: bool) -> Iterator[tuple[Any, ...]]:
    opened = sheet(values)
    opened.reset_dimensions()  # Some programs record too few rows.
    yield from opened.iter_rows(min_row=1, min_col=1)


def _rows(
    source: str, sheet: Callable[[bool], Any], doubtful: tuple[int | None, ...]
) -> Iterator[list[Any]]:
    """Each row's values up to its last, with "" for an empty cell."""
    from openpyxl.cell.read_only import EMPTY_CELL

    # openpyxl gives either values or formulas. The second pass goes only as far as there is doubt.
    formulas, size = enumerate(_cells(sheet, values=False)), 0
    for number, cells in enumerate(_cells(sheet, values=True)):
        row: list[Any] = []
        written = None
        for i, cell in enumerate(cells):
            if cell is EMPTY_CELL:
                continue
            value = cell.value
            if value in doubtful and cell.data_type != "str":  # That is a formula's saved "".
                written = written or next(found for n, found in formulas if n == number)
                value = _UNSAVED if written[i].data_type == "f" else value
            if value is not None and value != "":
                row += [""] * (i - len(row)) + [value]
                size += len(value) if isinstance(value, str) else 8
        # Shared text and empty cells take no room in the file.
        within_limit(source, size := size + len(cells) + 1)
        yield row


def _line(row: list[Any]) -> str:
    """A row as text, to find the header by. No value is read from it."""
    shown = (0 if cell is _UNSAVED else " ".join(str(cell).splitlines()) for cell in row)
    csv.writer(line := io.StringIO(), "excel-tab", lineterminator="").writerow(shown)
    return line.getvalue()


def _table(
    source: str,
    top: list[list[Any]],
    rows: Iterator[list[Any]],
    expected: Collection[str],
    only: set[str] | None,
) -> Table:
    lines = [_line(row) for row in top]
    header, separator = find_header(source, lines, expected)
    if header is None:
        names = unnamed(source, max(top, key=len))
    else:
        names = header_names(lines[header], "\t")
    below = [] if header is None else [row for row in top[header + 1 :] if row]
    if len(names) == 1 and separator != NO_SEPARATOR and below and separator in str(below[0][0]):
        return _unsplit(source, rows, expected, only)
    sieve = Sieve(source, names, kept(names, only))
    unsaved: dict[str, str] = {}

    def body() -> Iterator[tuple[int, list[Any]]]:
        numbered = enumerate(track(rows, "Reading cells"), 1)
        for number, row in itertools.islice(numbered, 0 if header is None else header + 1, None):
            if number % _CHECKED == 0:
                require_rows(source, number, _CELL_BYTES * number * len(sieve.wanted))
            for name, cell in zip(names, row, strict=False):
                if cell is _UNSAVED and plain_name(name) not in unsaved:
                    unsaved[plain_name(name)] = (
                        f"{source}, row {number}: {name} is missing, since its formula has no "
                        "saved value. Open the workbook in a spreadsheet, recalculate and save it"
                    )
            yield number, row + [""] * (len(names) - len(row))

    columns, numbers, empty = sieve.sift(body())
    cells = [pd.Series(column, dtype=object).infer_objects() for column in columns]
    return sieve.table(cells, numbers, empty, header is not None, faults=unsaved)


def _unsplit(
    source: str, rows: Iterator[list[Any]], expected: Collection[str], only: set[str] | None
) -> Table:
    """A text table that Excel opened with the wrong separator, so that each line is one cell."""
    with tempfile.TemporaryDirectory(prefix="rlnumba-") as folder:
        path = Path(folder, "sheet.txt")
        with path.open("w", encoding="utf-8") as file:
            for number, row in enumerate(rows, 1):
                if len(row) > 1 or not all(isinstance(cell, str) for cell in row):
                    raise InputError(
                        f"{source}, row {number}: Excel has split or converted this row, but the "
                        "header is all in one cell. Pass the text file that it came from"
                    )
                file.write("".join(row) + "\n")
        return read_delimited(path, source, expected, only)
