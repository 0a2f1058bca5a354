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
from .table import Table, plain_name

BLANK = " \t\xa0,;"
_COUNTED = re.compile(r"\W*q?\d", re.IGNORECASE)  # a number, a date or a quarter


def is_blank(row: Sequence[Any]) -> bool:
    return not any(not isinstance(cell, str) or cell.strip(BLANK) for cell in row)


@dataclass
class Sieve:
    """Keeps the wanted cells of the rows that hold data, and accounts for the other rows."""

    source: str
    names: list[str]
    wanted: list[int]
    skipped: int = 0
    doubted: bool = False  # whether a comment has looked like a row

    def sift(self, rows: Iterable[tuple[int, Sequence[Any]]]) -> tuple[list[Any], Ints, Ints]:
        """The wanted columns, their row numbers, and the numbers of rows whose cells are empty."""
        columns: list[list[Any]] = [[] for _ in self.wanted]
        width, numbers, empty = len(self.names), [], []
        for number, row in rows:
            if self._is_comment(number, row):
                self.skipped += 1
            elif is_blank(row):
                if width == 1 or len(row) > 1:
                    empty.append(number)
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
                numbers.append(number)
        return columns, np.array(numbers, np.int64), np.array(empty, np.int64)

    def _is_comment(self, number: int, row: Sequence[Any]) -> bool:
        """An id can begin with # too. Its row fits the header, and holds a number or a period."""
        if not row or not isinstance(row[0], str) or not is_comment(row[0]):
            return False
        width, others = len(self.names), [str(cell) for cell in row[1:]]
        prose = len(row) < width and re.match(r"\s*#+(\s|$)", row[0])
        if prose or width == 1 or not is_blank(row[width:]):
            return True
        if any(map(_COUNTED.match, others)) or are_numerals(others).any():
            return False
        if len(row) >= width and not self.doubted:
            self.doubted = True
            note(f"{self.source}, row {number} begins with {row[0]!r}, and is taken as a comment")
        return True

    def table(
        self, columns: Sequence[pd.Series], rows: Ints, empty: Ints, headed: bool, **details: Any
    ) -> Table:
        """The table of all that was sifted. In a lone column, an empty row is a missing value."""
        if not len(rows):
            raise InputError(f"{self.source} has no rows of data")
        inside = empty[(empty < rows[-1]) & (headed | (empty > rows[0]))]
        skipped = self.skipped + len(empty)
        if len(inside) and len(self.names) == 1:
            filled, rows, skipped = rows, np.union1d(rows, inside), skipped - len(inside)
            columns = [columns[0].set_axis(filled).reindex(rows, fill_value="")]
        elif len(inside):
            note(f"{self.source}: skipped {len(inside):,} empty row(s), from row {inside[0]}")
        remarks = ["no header"] * (not headed)
        if skipped:
            remarks.append(f"{skipped:,} blank or comment line(s) skipped")
        cells = {plain_name(self.names[i]): c for i, c in zip(self.wanted, columns, strict=True)}
        return Table(self.source, self.names, cells, rows, remarks=remarks, **details)


def unnamed(source: str, first: Sequence[Any]) -> list[str]:
    """Names for the columns of a table that has no header."""
    cells = [str(cell).strip() for cell in first]
    if cells == [str(i) for i in range(len(cells))]:
        note(
            f"{source} has no column names, so its first row, {' '.join(cells)!r}, is taken "
            "as data. If that is the header that pandas writes, name the column 0"
        )
    return [f"column_{i + 1}" for i in range(len(cells))]
