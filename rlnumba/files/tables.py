"""The one reader of users' tables: CSV, Stata, Parquet and NumPy archives."""

import csv
import io
import re
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..model.checks import Floats
from ..model.errors import InputError, note, suggestion
from .archive import read_arrays
from .atomic import PathLike
from .numerals import MISSING, NumeralError, is_numeral, parse_numerals
from .text import read_bytes, read_text

_SEPARATORS = ("\t", ";", ",", "|")
_HEADER_SEARCH = 50  # lines
# Spreadsheet errors (#N/A, #DIV/0!, ####) and labels such as #12 are data, not comments.
_COMMENT = re.compile(r"\s*#(?!\d|N/?[AVD]\b|\S+[!?]\s*$|#+\s*$)")
_INDEX_NAMES = re.compile(r"|index|x|unnamed_\d+|level_0|index_level_0")


def plain_name(name: object) -> str:
    """``" Initial Assets"`` as ``"initial_assets"``."""
    return re.sub(r"[\W_]+", "_", str(name).casefold()).strip("_")


@dataclass(frozen=True, eq=False)
class Table:
    """Cells under plain column names. The index is the row number that the user sees."""

    source: str
    cells: pd.DataFrame
    separator: str = ""  # of a text file; it bears on what a comma means

    def find(self, *names: str) -> str | None:
        """The first of `names` that is a column."""
        return next((name for name in map(plain_name, names) if name in self.cells), None)

    def require(self, *names: str) -> str:
        name = self.find(*names)
        if name is None:
            hint = suggestion(names[0], self.cells.columns, "its columns are")
            raise InputError(f"{self.source} has no column {names[0]!r}; {hint}")
        return name

    def data_columns(self) -> list[str]:
        """The columns, less a leading one of row labels as R and pandas write it."""
        names = list(self.cells.columns)
        return names[1:] if len(names) > 1 and _INDEX_NAMES.fullmatch(names[0]) else names

    def error(self, position: int, problem: str) -> InputError:
        return InputError(f"{self.source}, row {self.cells.index[position]}: {problem}")

    def labels(self, name: str) -> pd.Series:
        """A column with no empty cell, its text trimmed."""
        column = self._column(name)
        if not pd.api.types.is_numeric_dtype(column):
            column = column.astype("string").str.strip()
            column = column.mask(column.str.casefold().isin(MISSING))
        if column.isna().any():
            raise self.error(int(column.isna().to_numpy().argmax()), f"{name} is missing")
        return column

    def numbers(self, name: str, optional: bool = False) -> Floats:
        """A column of finite numbers. If `optional`, missing ones are NaN."""
        column = self._column(name)
        if pd.api.types.is_numeric_dtype(column):
            values = column.to_numpy(dtype=np.float64, na_value=np.nan)
        else:
            try:
                values = parse_numerals(column, self.separator, self.cells)
            except NumeralError as error:
                raise self.error(error.position, f"{name} {error}") from None
        wrong = np.isinf(values) if optional else ~np.isfinite(values)
        if wrong.any():
            raise self.error(int(wrong.argmax()), f"{name} is missing, NaN or infinite")
        return values

    def _column(self, name: str) -> pd.Series:
        column = self.cells[name]
        if isinstance(column, pd.DataFrame):
            raise InputError(f"{self.source} has more than one column named {name!r}")
        return column


def from_frame(frame: pd.DataFrame, source: str) -> Table:
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(drop=any(name in frame for name in frame.index.names))
    cells = frame.set_axis([plain_name(name) for name in frame.columns], axis=1)
    cells = cells.set_axis(np.arange(1, len(cells) + 1))
    if cells.shape[1] > 1:  # In a lone column, an empty row is a missing value.
        cells = cells.dropna(how="all")
    if cells.empty:
        raise InputError(f"{source} has no rows of data")
    return Table(source, cells)


def read_table(path: PathLike, expected: Collection[str]) -> Table:
    """Read a file by its content. In text, the header is the row with most `expected` names."""
    start, suffix = read_bytes(path, 16), Path(path).suffix.lower()
    if suffix in (".xlsx", ".xls", ".ods", ".rds", ".rdata", ".sav"):
        raise InputError(f"{path} is not CSV, Stata or Parquet; save it as one of those")
    try:
        if start.startswith(b"PAR1") or suffix == ".parquet":
            return from_frame(pd.read_parquet(path), str(path))
        if start.startswith(b"<stata_dta>") or suffix == ".dta":
            return from_frame(pd.read_stata(path, convert_categoricals=False), str(path))
        if suffix == ".npz":
            arrays = read_arrays(path, "table")
            arrays.pop("format_version", None)
            return from_frame(pd.DataFrame(arrays), str(path))
    except InputError:
        raise
    except Exception as error:  # Each library has its own exceptions for damaged files.
        raise InputError(f"{path} is damaged or not a table: {error}") from error
    try:
        return _read_delimited(str(path), read_text(path), {plain_name(n) for n in expected})
    except csv.Error as error:
        raise InputError(f"{path} is not readable as CSV: {error}") from error


def _split(text: str, separator: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def _is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def _find_header(lines: list[str], expected: set[str]) -> tuple[int | None, str]:
    """The index of the header line, if a line holds an expected name, and the separator."""
    best: tuple[int, bool, int] = (0, False, 0)
    found: tuple[int | None, str] = (None, "")
    for index, line in enumerate(lines):
        for separator in (*_SEPARATORS, " "):
            names = [plain_name(cell) for cell in next(_split(line.strip(" "), separator), [])]
            matches = len(expected.intersection(names))
            if separator == " " and (matches < 2 or any(mark in line for mark in _SEPARATORS)):
                continue  # These are the words of a title.
            score = (matches, not _is_comment(line), len(names))
            # Of two equal lines with no data between them, the first is a title.
            if matches and score >= best and not (score == best and found[0] == index):
                best, found = score, (index, separator if len(names) > 1 else "")
        if found[0] is not None and found[0] < index and _holds_data(line, found[1]):
            break
    return found


def _holds_data(line: str, separator: str) -> bool:
    return any(map(is_numeral, next(_split(line, separator or "\x1f"), [])))


def _guess_header(lines: list[str]) -> tuple[int | None, str]:
    """With no known name to go by: the last line of words before the numbers begin."""
    used = [i for i, line in enumerate(lines) if line.strip(' \t,;|"') and not _is_comment(line)]
    separator = next((s for s in _SEPARATORS if used and all(s in lines[i] for i in used[-3:])), "")
    header = None
    for index in used:
        if _holds_data(lines[index], separator):
            break
        header = index
    if separator == "," and header is not None and "," not in lines[header]:
        separator = ""  # One column, with decimal commas.
    return header, separator


def _read_delimited(source: str, text: str, expected: set[str]) -> Table:
    lines = text.split("\n", _HEADER_SEARCH)
    header, separator = _find_header(lines[:_HEADER_SEARCH], expected)
    if header is None:
        header, separator = _guess_header(lines[:_HEADER_SEARCH])
    elif any(_is_data_row(line, separator) for line in lines[:header]):
        raise InputError(f"{source}, row {header + 1}: this header comes after rows of numbers")
    skipped = header or 0
    if not separator and (
        labelled := re.match(r'"\d+"([ \t;])', "".join(lines[skipped + 1 :][:1]))
    ):
        separator = labelled[1]  # One column, after R's row labels.
    # Without a separator there is one column, and a comma belongs to the number.
    reader = _split("\n".join(lines[skipped:]), separator or "\x1f")
    names = [] if header is None else [plain_name(cell) for cell in next(reader)]
    rows, numbers = [], []
    for row in reader:
        if row and _is_comment(row[0]) and not (len(row) == len(names) and is_numeral(row[-1])):
            continue
        if "".join(row).strip(" \t\xa0,;"):
            rows.append(row)
            numbers.append(skipped + reader.line_num)
    if not rows:
        raise InputError(f"{source} has no rows of data")
    if header is None:
        if separator == "," and len(rows[0]) == 2:
            raise InputError(
                f"{source}, row {numbers[0]}: without a header, {','.join(rows[0])!r} could be "
                "one number or two. Add a row of column names"
            )
        names = [f"column_{i + 1}" for i in range(len(rows[0]))]
    if _has_row_labels(rows, len(names), separator):
        names = ["", *names]
        note(f"{source}: the first field of each row has no name; taken as a row label")
    while names and not names[-1]:
        names.pop()
    for row, number in zip(rows, numbers, strict=True):
        if "".join(row[len(names) :]).strip():
            raise InputError(
                f"{source}, row {number}: {len(row)} fields, but the header has {len(names)}. "
                "A number with a comma needs quotes, or semicolons between the fields"
            )
        row[len(names) :] = []
        row += [""] * (len(names) - len(row))
    return Table(source, pd.DataFrame(rows, numbers, names, dtype=object), separator or "none")


def _has_row_labels(rows: list[list[str]], columns: int, separator: str) -> bool:
    """R's write.table starts each row with its number, and gives that field no name."""
    if not all(len(row) == columns + 1 and row[-1].strip() and row[0].isdigit() for row in rows):
        return False
    labels = [row[0] for row in rows]
    if separator == ",":  # The extra field could also come from a decimal comma.
        return len(rows) > 2 and labels == [str(i + 1) for i in range(len(rows))]
    return len(set(labels)) == len(rows)


def _is_data_row(line: str, separator: str) -> bool:
    cells = [cell for cell in next(_split(line, separator or "\x1f"), []) if cell.strip()]
    return len(cells) > bool(separator) and all(map(is_numeral, cells))
