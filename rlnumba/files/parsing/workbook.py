"""Reading Excel workbooks. Each cell keeps the type that it was saved with."""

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
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ...model.errors import InputError
from ...progress.tasks import track
from ...runtime.memory import require_memory
from .compressed import choose_member, require_within_limit
from .damage import decoding
from .delimited import read_delimited
from .headers import HEADER_SEARCH_LINES, NO_SEPARATOR, find_header, header_names
from .rows import RowFilter, default_names
from .table import Table, columns_to_load, normalised_name, plain_name, require_memory_for_rows

_CELL_BYTES = 40  # a Python object, and the pointer to it
_ROWS_PER_MEMORY_CHECK = 10_000
_UNSAVED = object()  # a formula that no spreadsheet has calculated


def read_workbook(
    path: Path,
    source: str,
    sheet_name: str | None,
    expected: Collection[str],
    only: set[str] | None,
) -> Table:
    """Read one sheet of the .xlsx file `path` as a `Table`, which `source` names in messages.

    The sheet is `sheet_name` if given. Otherwise it is the only one whose first
    `HEADER_SEARCH_LINES` rows hold any of the `expected` (plain) column names or, if none
    does, the only one that is not empty. If `only` is given, just those columns are loaded.

    openpyxl streams the sheets but holds the rest of the file, such as the shared strings, at up to
    about 20 times its size, so that is checked against the free memory first. It opens a workbook
    either for its saved values or for its formulas; the second is opened only if a cell holds one
    of the `placeholders` that an uncalculated formula leaves.
    """
    import openpyxl

    with decoding(source), zipfile.ZipFile(path) as archive:
        sizes = {member.filename: member.file_size for member in archive.infolist()}
        require_within_limit(source, sum(sizes.values()))
        shared_bytes = sum(size for name, size in sizes.items() if "worksheets/" not in name)
        require_memory(20 * shared_bytes, f"the workbook {source}", "Save the sheet as CSV")
        placeholders = _formula_placeholders(archive)
    with contextlib.ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions

        @functools.cache
        def book(values: bool) -> Any:
            file = stack.enter_context(path.open("rb"))
            with decoding(source):
                return openpyxl.load_workbook(file, read_only=True, data_only=values)

        def rows(title: str) -> Iterator[list[Any]]:
            return _row_values(source, lambda values: book(values)[title], placeholders)

        titles = [sheet.title for sheet in book(True).worksheets]
        top_rows = {
            title: list(itertools.islice(rows(title), HEADER_SEARCH_LINES)) for title in titles
        }
        words = {
            title: {plain_name(cell) for row in top for cell in row}
            for title, top in top_rows.items()
        }
        likely = [title for title in titles if words[title].intersection(expected)]
        title = choose_member(
            source, "sheet", [title for title in titles if words[title]], likely, sheet_name
        )
        table = _sheet_table(f"{source}/{title}", top_rows[title], rows(title), expected, only)
        # openpyxl has no public way to stream a sheet's merged cells.
        with book(True)[title]._get_source() as xml:
            return replace(table, faults={**_merged_columns(table, xml), **table.faults})


def _merged_columns(table: Table, xml: Any) -> dict[str, str]:
    """Return an error message for each column of `table` in which a cell spans rows of data.

    `xml` is a binary stream of the sheet, which lists such ranges as ``<mergeCell ref="A2:A9"/>``.
    Only the first row holds the value, so the others would pass for missing. The stream is searched
    a megabyte at a time, with some bytes carried over in case a tag straddles two chunks.
    """
    from openpyxl.utils import range_boundaries

    faults: dict[str, str] = {}
    text, rows = b"", set(table.row_numbers.tolist())
    while chunk := xml.read(1 << 20):
        text = text[-100:] + chunk
        for cells in re.findall(rb'mergeCell ref="([A-Z]+\d+:[A-Z]+\d+)"', text):
            column, top, _, bottom = range_boundaries(cells.decode())
            if top < bottom and {top, top + 1} <= rows and column <= len(table.header):
                heading = table.header[column - 1]
                faults.setdefault(
                    normalised_name(heading),
                    f"{table.source}: {heading} has merged cells, such as {cells.decode()}. "
                    "Unmerge them and fill every row; in pandas, write with merge_cells=False",
                )
    return faults


def _formula_placeholders(archive: zipfile.ZipFile) -> tuple[int | None, ...]:
    """Return the values that a formula which was never calculated could show in this workbook.

    They are none if no sheet has a formula, which is an XML element ``<f>``. Otherwise such a
    formula shows None, or also 0 if the workbook asks Excel to recalculate on loading. Each sheet
    is searched a megabyte at a time, with two bytes carried over in case a tag straddles two
    chunks.
    """
    # Libraries that cannot calculate ask Excel to, and some save each formula's value as 0.
    stale = re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
    for name in (name for name in archive.namelist() if "worksheets/" in name):
        with archive.open(name) as stream:
            text = b""
            while chunk := stream.read(1 << 20):
                text = text[-2:] + chunk
                if re.search(rb"[<:]f[\s/>]", text):
                    return (None, 0) if stale else (None,)
    return ()


def _cells(source: str, sheet: Callable[[bool], Any], values: bool) -> Iterator[tuple[Any, ...]]:
    """Yield every row of cells from ``sheet(values)``: saved values if `values`, else formulas."""
    opened = sheet(values)
    opened.reset_dimensions()  # Some programs record too few rows.
    with decoding(source):
        yield from opened.iter_rows(min_row=1, min_col=1)


def _row_values(
    source: str, sheet: Callable[[bool], Any], placeholders: tuple[int | None, ...]
) -> Iterator[list[Any]]:
    """Yield each row of a sheet as a list of values up to its last, with "" for an empty cell.

    ``sheet(True)`` opens the sheet for its saved values, and ``sheet(False)`` for its formulas. A
    cell whose value is among `placeholders` (None, and perhaps 0) may be a formula that was never
    calculated. The same row of formulas is then looked up, and if the cell is one (type "f"), its
    value becomes the marker `_UNSAVED`.

    `size` estimates the sheet's bytes if written as text, at 8 for a number and 1 for each
    separator. A sheet beyond the limit on unpacked size raises an `InputError` that names `source`.
    """
    from openpyxl.cell.read_only import EMPTY_CELL

    # openpyxl gives either values or formulas. The second pass goes only as far as there is doubt.
    formulas = enumerate(_cells(source, sheet, values=False))
    size = 0
    for number, cells in enumerate(_cells(source, sheet, values=True)):
        row: list[Any] = []
        formula_row = None
        for i, cell in enumerate(cells):
            if cell is EMPTY_CELL:
                continue
            value = cell.value
            if value in placeholders and cell.data_type != "str":  # That is a formula's saved "".
                formula_row = formula_row or next(
                    candidate for n, candidate in formulas if n == number
                )
                value = _UNSAVED if formula_row[i].data_type == "f" else value
            if value is not None and value != "":
                row += [""] * (i - len(row)) + [value]
                size += len(value) if isinstance(value, str) else 8
        # Shared text and empty cells take no room in the file.
        size += len(cells) + 1
        require_within_limit(source, size)
        yield row


def _as_tab_separated(row: list[Any]) -> str:
    """Return a sheet's row as one line of tab-separated text, in which to look for the header.

    No value is read from it. An uncalculated formula is written as 0, so that it counts as data.
    """
    texts = (0 if cell is _UNSAVED else " ".join(str(cell).splitlines()) for cell in row)
    line = io.StringIO()
    csv.writer(line, "excel-tab", lineterminator="").writerow(texts)
    return line.getvalue()


def _sheet_table(
    source: str,
    top_rows: list[list[Any]],
    rows: Iterator[list[Any]],
    expected: Collection[str],
    only: set[str] | None,
) -> Table:
    """Return a sheet as a `Table`, which `source` names in messages.

    `rows` yields every row's values, and `top_rows` repeats the first few. The header is found
    among those as in a text file, by the `expected` (plain) column names. If `only` is given,
    just those columns are loaded. If the header is one cell that holds a separator, and so is the
    row below, Excel has opened a text file without splitting it, and the sheet is read as that
    text. A column with an uncalculated formula (`_UNSAVED`) is recorded as a fault, which is an
    error only if the column is used.
    """
    lines = [_as_tab_separated(row) for row in top_rows]
    header, separator = find_header(source, lines, expected)
    if header is None:
        names = default_names(source, max(top_rows, key=len))
    else:
        names = header_names(lines[header], "\t")
    below = [] if header is None else [row for row in top_rows[header + 1 :] if row]
    if len(names) == 1 and separator != NO_SEPARATOR and below and separator in str(below[0][0]):
        return _read_as_text(source, rows, expected, only)
    row_filter = RowFilter(source, names, columns_to_load(names, only))
    unsaved: dict[str, str] = {}

    def data_rows() -> Iterator[tuple[int, list[Any]]]:
        """Yield the number (from 1) and the cells of each row below the header, padded to its
        width.

        `header` is the header's index among `rows`, or None, and `names` are its column names.
        Every so often the cells loaded so far are checked against the free memory, since a sheet's
        length is not known in advance. For each column, the first formula with no saved value
        (`_UNSAVED`) puts an error message in `unsaved`.
        """
        numbered = enumerate(track(rows, "Reading cells"), 1)
        for number, row in itertools.islice(numbered, 0 if header is None else header + 1, None):
            if number % _ROWS_PER_MEMORY_CHECK == 0:
                require_memory_for_rows(
                    source, number, _CELL_BYTES * number * len(row_filter.wanted)
                )
            for name, cell in zip(names, row, strict=False):
                if cell is _UNSAVED and normalised_name(name) not in unsaved:
                    unsaved[normalised_name(name)] = (
                        f"{source}, row {number}: {name} is missing, since its formula has no "
                        "saved value. Open the workbook in a spreadsheet, recalculate and save it"
                    )
            yield number, row + [""] * (len(names) - len(row))

    # `select` leaves out comments and blank rows, and gives the loaded columns with the numbers
    # of the rows of data and of the empty rows. Running `data_rows` also fills in `unsaved`.
    columns, row_numbers, empty_rows = row_filter.select(data_rows())
    cells = [pd.Series(column, dtype=object).infer_objects() for column in columns]
    return row_filter.table(cells, row_numbers, empty_rows, header is not None, faults=unsaved)


def _read_as_text(
    source: str, rows: Iterator[list[Any]], expected: Collection[str], only: set[str] | None
) -> Table:
    """Read a sheet in which each row is one cell that holds a whole line of a text table.

    Excel makes such a sheet when it opens a text file with the wrong separator. The lines are
    written to a temporary file and read as delimited text, with the `expected` column names,
    loading `only` some if given. A row that Excel did split, or turned into a number, cannot be
    restored, and raises an `InputError` that names `source`.
    """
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
