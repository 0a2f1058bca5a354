"""Telling data from comments and blanks, in the rows of a text file or a sheet."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...model.checks import Ints
from ...model.errors import InputError, note
from .headers import is_comment
from .numerals import are_numerals
from .table import Table, normalised_name, note_empty_rows

BLANK = " \t\xa0,;"
_STARTS_WITH_NUMBER = re.compile(r"\W*q?\d", re.IGNORECASE)  # a number, a date or a quarter


def is_blank(row: Sequence[Any]) -> bool:
    """Return whether every cell is text made only of spaces and separators, or there is none."""
    return not any(not isinstance(cell, str) or cell.strip(BLANK) for cell in row)


@dataclass
class RowFilter:
    """Keeps the wanted cells of the rows that hold data, and counts the other rows.

    - `source` names the file in messages.
    - `names` are the names of all the columns, and `wanted` the positions of those to load.
    - `skipped` counts the comments and blank lines so far.
    - `warned_of_comment` is whether a comment that looked like a row has yet drawn a warning.
    """

    source: str
    names: list[str]
    wanted: list[int]
    skipped: int = 0
    warned_of_comment: bool = False

    def select(self, rows: Iterable[tuple[int, Sequence[Any]]]) -> tuple[list[Any], Ints, Ints]:
        """Sort `rows`, pairs of a row number and its cells, into data, empty rows and lines to
        skip.

        Returns a list of cells for each column in `self.wanted` (positions in the header,
        `self.names`), the numbers of the rows of data, and the numbers of the empty rows. An empty
        row has separators but no values, or is a blank line in a table of one column; it may stand
        for a missing observation, so the caller is told of it. Comments and other blank lines only
        add to `self.skipped`. A short row is padded with "", and a row with values beyond the
        header is an error.
        """
        columns: list[list[Any]] = [[] for _ in self.wanted]
        width, row_numbers, empty_rows = len(self.names), [], []
        for number, row in rows:
            if self._is_comment(number, row):
                self.skipped += 1
            elif is_blank(row):
                if width == 1 or len(row) > 1:
                    empty_rows.append(number)
                else:
                    self.skipped += 1
            elif not is_blank(row[width:]):
                raise InputError(
                    f"{self.source}, row {number}: {len(row)} fields, but the header has {width}. "
                    "Every column needs a name, and in CSV a number with a comma needs quotes, or "
                    "semicolons between the fields"
                )
            else:
                for column, i in zip(columns, self.wanted, strict=True):
                    column.append(row[i] if i < len(row) else "")
                row_numbers.append(number)
        return columns, np.array(row_numbers, np.int64), np.array(empty_rows, np.int64)

    def _is_comment(self, number: int, row: Sequence[Any]) -> bool:
        """Return whether `row`, the cells of row `number`, is a comment and not data.

        A comment begins with #, but so can an id, such as ``#A7``. The row is a comment if it does
        not fit the header, `self.names`: it is too long, or it is too short and a space follows the
        #. In a table of one column it is always a comment. Otherwise it is data if a later cell
        holds a number, a date or a quarter. A comment that fills every column might still be data,
        so the first such draws a warning.
        """
        if not row or not isinstance(row[0], str) or not is_comment(row[0]):
            return False
        width, later_cells = len(self.names), [str(cell) for cell in row[1:]]
        prose = len(row) < width and re.match(r"\s*#+(\s|$)", row[0])
        if prose or width == 1 or not is_blank(row[width:]):
            return True
        if any(map(_STARTS_WITH_NUMBER.match, later_cells)) or are_numerals(later_cells).any():
            return False
        if len(row) >= width and not self.warned_of_comment:
            self.warned_of_comment = True
            note(f"{self.source}, row {number} begins with {row[0]!r}, and is taken as a comment")
        return True

    def table(
        self,
        columns: Sequence[pd.Series],
        row_numbers: Ints,
        empty_rows: Ints,
        has_header: bool,
        **details: Any,
    ) -> Table:
        """Return the `Table` of the loaded `columns`, one for each header position in
        `self.wanted`.

        `row_numbers` are the file's numbers for the rows of data, and `empty_rows` those of the
        rows with no values. An empty row is *inside* the data if it is above the last row of data,
        and below the header or, with no header, below the first row of data. In a table of one
        column such a row is a missing value, and is put back as "". In a wider table it is skipped
        with a warning. The remarks go to the log, and `details` are further fields of the `Table`.
        """
        if not len(row_numbers):
            raise InputError(f"{self.source} has no rows of data")
        inside = empty_rows[
            (empty_rows < row_numbers[-1]) & (has_header | (empty_rows > row_numbers[0]))
        ]
        # `self.skipped` counts comments and blank lines. `self.names` is the whole header.
        skipped = self.skipped + len(empty_rows)
        if len(inside) and len(self.names) == 1:
            all_rows = np.union1d(row_numbers, inside)
            columns = [columns[0].set_axis(row_numbers).reindex(all_rows, fill_value="")]
            row_numbers = all_rows
            skipped -= len(inside)
        else:
            note_empty_rows(self.source, inside)
        remarks = [] if has_header else ["no header"]
        if skipped:
            remarks.append(f"{skipped:,} blank or comment line(s) skipped")
        names = [normalised_name(self.names[i]) for i in self.wanted]
        cells = dict(zip(names, columns, strict=True))
        return Table(self.source, self.names, cells, row_numbers, remarks=remarks, **details)


def default_names(source: str, first_row: Sequence[Any]) -> list[str]:
    """Return the names column_1, column_2, ... for a table that has no header.

    If `first_row` is 0, 1, 2, ..., it may be the header that pandas writes for unnamed columns, so
    a warning that names the file `source` says that it is taken as data.
    """
    cells = [str(cell).strip() for cell in first_row]
    if cells == [str(i) for i in range(len(cells))]:
        note(
            f"{source} has no column names, so its first row, {' '.join(cells)!r}, is taken "
            "as data. If that is the header that pandas writes, name the column 0"
        )
    return [f"column_{i + 1}" for i in range(len(cells))]
