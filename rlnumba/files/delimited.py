"""Text tables, a block of lines at a time.

Arrow splits a block whose every line is a full row. Any other goes through the csv module, which
copes with comments, blank lines and short rows. Either way, cells are held as Arrow text.
"""

import itertools
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from ..model.checks import Ints
from ..model.errors import InputError, note
from ..runtime.progress import bar
from .cells import Table, kept, plain_name, require_rows
from .headers import NO_SEPARATOR, SEARCHED, find_header, header_names, is_comment, split
from .numerals import are_numerals
from .text import blocks, survey

_BLANK = " \t\xa0,;"
_SAMPLE = 1000  # rows


@dataclass
class _Splitter:
    """Turns blocks into columns, and counts the lines that hold no row."""

    source: str
    separator: str
    width: int  # the named columns
    wanted: list[int]
    line: int  # the last one read
    skipped: int = 0

    def columns(self, text: str) -> tuple[list[Any], Ints, Ints]:
        """The wanted columns, their row numbers, and the numbers of rows whose cells are empty."""
        lines, first = text.count("\n") + (not text.endswith("\n")), self.line
        self.line += lines
        if (columns := self._regular(text, lines)) is not None:
            return columns, first + 1 + np.arange(lines), np.empty(0, np.int64)
        reader, rows, numbers, empty = split(text, self.separator), [], [], []
        written, number = text.split("\n"), first
        for row in reader:
            previous, number = number, first + reader.line_num
            if number > previous + 1:
                self._check_quoted(row, previous + 1)
            if self.is_comment(row):
                self.skipped += 1
            elif self.width == 1 and written[reader.line_num - 1] == '""':
                rows.append([""])  # This is how pandas writes a missing value.
                numbers.append(number)
            elif not "".join(row).strip(_BLANK):
                if self.width == 1 or len(row) > 1:
                    empty.append(number)
                else:
                    self.skipped += 1
            elif "".join(row[self.width :]).strip():
                raise InputError(
                    f"{self.source}, row {number}: {len(row)} fields, but the header has "
                    f"{self.width}. A number with a comma needs quotes, or semicolons between "
                    "the fields"
                )
            else:
                rows.append([row[i] if i < len(row) else "" for i in self.wanted])
                numbers.append(number)
        columns = [pa.array([r[i] for r in rows], pa.string()) for i in range(len(self.wanted))]
        return columns, np.array(numbers, np.int64), np.array(empty, np.int64)

    def _check_quoted(self, row: list[str], number: int) -> None:
        """A cell in quotes may run over several lines, if they are not rows of their own."""
        for line in (line for cell in row for line in cell.split("\n")[1:]):
            cells = line.split(self.separator)
            if len(cells) == self.width and are_numerals(cells).any():
                raise InputError(
                    f"{self.source}, row {number}: a quotation mark is not closed, and takes in "
                    "the rows after it"
                )

    def is_comment(self, row: list[str]) -> bool:
        if not row or not is_comment(row[0]):
            return False
        return not (len(row) == self.width and are_numerals(row[-1:])[0])

    def _regular(self, text: str, lines: int) -> list[Any] | None:
        if self.separator == " " or ' "' in text or text.lstrip().startswith("#") or "\n#" in text:
            return None
        names = [str(i) for i in range(self.width)]
        wanted = [names[i] for i in self.wanted]
        raw = text.encode()
        try:
            table = csv.read_csv(
                pa.BufferReader(raw),
                csv.ReadOptions(use_threads=False, column_names=names, block_size=len(raw) + 1),
                csv.ParseOptions(delimiter=self.separator, newlines_in_values=True),
                csv.ConvertOptions(
                    column_types=dict.fromkeys(wanted, pa.string()), include_columns=wanted
                ),
            )
        except pa.ArrowInvalid:
            return None
        odd = pc.match_substring_regex(table[0], rf"^[{_BLANK}]*(#|$)")
        if len(table) != lines or pc.any(odd).as_py():
            return None
        # Arrow's buffers are sized for the whole block. Copies keep only what is used.
        return [pa.concat_arrays(column.chunks) for column in table.columns]


def read_delimited(
    path: Path, source: str, expected: Collection[str], only: Collection[str] | None
) -> Table:
    """The header is the line with most `expected` names. If given, `only` these are loaded."""
    encoding, lines = survey(path, source)
    pieces = blocks(path, encoding, source)
    top = next(pieces, "").split("\n", SEARCHED)
    header, separator = find_header(source, top[:SEARCHED], expected)
    start = 0 if header is None else header + 1
    body = "\n".join(top[start:])
    filled = (row for row in split(body, separator) if "".join(row).strip(_BLANK))
    sample = list(itertools.islice((row for row in filled if not is_comment(row[0])), _SAMPLE))
    names = _names(source, None if header is None else top[header], separator, sample)
    splitter = _Splitter(source, separator, len(names), kept(names, only), start)
    loaded = sum(len(row[i]) + 4 for row in sample for i in splitter.wanted if i < len(row))
    require_rows(source, lines, lines * loaded / max(len(sample), 1))

    parts = []
    with bar("Reading rows", lines) as shown:
        for text in filter(None, itertools.chain([body], pieces)):
            parts.append(splitter.columns(text))
            shown.update(len(parts[-1][1]))
    if not any(len(part[1]) for part in parts):
        raise InputError(f"{source} has no rows of data")
    columns, numbers, blanks = zip(*parts, strict=True)
    rows, empty = np.concatenate(numbers), np.concatenate(blanks)
    inside = empty[(empty < rows[-1]) & ((header is not None) | (empty > rows[0]))]
    if len(inside) and len(names) == 1:
        raise InputError(
            f"{source}, row {inside[0]}: {names[0]} is missing. In a lone column an empty row is "
            "a missing value; fill it in or delete it"
        )
    if len(inside):
        note(f"{source}: skipped {len(inside):,} empty row(s), from row {inside[0]}")
    remarks = ["no header"] * (header is None)
    if skipped := splitter.skipped + len(empty):
        remarks.append(f"{skipped:,} blank or comment line(s) skipped")
    cells = {
        plain_name(names[i]): pd.Series(pd.arrays.ArrowExtensionArray(pa.chunked_array(chunks)))
        for i, chunks in zip(splitter.wanted, zip(*columns, strict=True), strict=True)
    }
    some = [cell for row in sample for cell in row]
    return Table(source, names, cells, rows, separator, some, remarks=remarks)


def _names(source: str, header: str | None, separator: str, rows: list[list[str]]) -> list[str]:
    """The columns' names, given the first rows of data."""
    if header is not None:
        names = header_names(header, separator)
    elif not rows:
        raise InputError(f"{source} has no rows of data")
    elif separator == "," and len(rows[0]) == 2:
        raise InputError(
            f"{source}: without a header, {','.join(rows[0])!r} could be one number or two. Add a "
            "row of column names"
        )
    else:
        names = [f"column_{i + 1}" for i in range(len(rows[0]))]
        if [cell.strip() for cell in rows[0]] == [str(i) for i in range(len(names))]:
            note(
                f"{source} has no column names, so its first row, {' '.join(rows[0])!r}, is taken "
                "as data. If that is the header that pandas writes, name the column 0"
            )
    if separator != NO_SEPARATOR and _has_row_labels(rows, len(names), separator):
        names = ["", *names]
        note(f"{source}: the first field of each row has no name; taken as a row label")
    while len(names) > 1 and not names[-1]:
        names.pop()
    return names


def _has_row_labels(rows: list[list[str]], columns: int, separator: str) -> bool:
    """R's write.table starts each row with its number, and gives that field no name."""
    if not all(len(row) == columns + 1 and row[-1].strip() and row[0].isdigit() for row in rows):
        return False
    labels = [row[0] for row in rows]
    if separator == ",":  # The extra field could also come from a decimal comma.
        return len(rows) > 2 and labels == [str(i + 1) for i in range(len(rows))]
    return len(set(labels)) == len(rows) > 0
