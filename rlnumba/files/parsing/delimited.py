"""Text tables, a block of lines at a time.

Arrow splits a block whose every line is a full row. Any other goes through the csv module, which
copes with comments, blank lines and short rows. Either way, cells are held as Arrow text.
"""

import itertools
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from ...model.checks import Ints
from ...model.errors import InputError, note
from ...progress.tasks import task
from .headers import NO_SEPARATOR, SEARCHED, find_header, header_names, is_comment, split
from .numerals import are_numerals
from .rows import BLANK, Sieve, is_blank, unnamed
from .table import Table, kept, require_rows
from .text import blocks, survey

_SAMPLE = 1000  # rows


@dataclass
class _Splitter:
    """Turns blocks into columns."""

    sieve: Sieve
    separator: str
    line: int  # the last one read

    def columns(self, text: str) -> tuple[list[Any], Ints, Ints]:
        """As `Sieve.sift` gives them."""
        lines, first = text.count("\n") + (not text.endswith("\n")), self.line
        self.line += lines
        if (columns := self._regular(text, lines)) is not None:
            return columns, first + 1 + np.arange(lines), np.empty(0, np.int64)
        columns, numbers, empty = self.sieve.sift(self._rows(text, first))
        return [pa.array(column, pa.string()) for column in columns], numbers, empty

    def _rows(self, text: str, first: int) -> Iterator[tuple[int, list[str]]]:
        reader, written, number = split(text, self.separator), text.split("\n"), first
        for row in reader:
            previous, number = number, first + reader.line_num
            if number > previous + 1:
                self._check_quoted(row, previous + 1)
            # This is how pandas writes a missing value in a lone column.
            lone = len(self.sieve.names) == 1 and written[reader.line_num - 1] == '""'
            yield number, ["NA"] if lone else row

    def _check_quoted(self, row: list[str], number: int) -> None:
        """A cell in quotes may run over several lines, if they are not rows of their own."""
        for line in (line for cell in row for line in cell.split("\n")[1:]):
            cells = line.split(self.separator)
            if len(cells) == len(self.sieve.names) and are_numerals(cells).any():
                raise InputError(
                    f"{self.sieve.source}, row {number}: a quotation mark is not closed, and "
                    "takes in the rows after it"
                )

    def _regular(self, text: str, lines: int) -> list[Any] | None:
        if self.separator == " " or ' "' in text or text.lstrip().startswith("#") or "\n#" in text:
            return None
        names = [str(i) for i in range(len(self.sieve.names))]
        wanted = [names[i] for i in self.sieve.wanted]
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
        odd = pc.match_substring_regex(table[0], rf"^[{BLANK}]*(#|$)")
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
    filled = (row for row in split(body, separator) if not is_blank(row))
    sample = list(itertools.islice((row for row in filled if not is_comment(row[0])), _SAMPLE))
    names = _names(source, None if header is None else top[header], separator, sample)
    sieve = Sieve(source, names, kept(names, only))
    splitter = _Splitter(sieve, separator, start)
    loaded = sum(len(row[i]) + 4 for row in sample for i in sieve.wanted if i < len(row))
    require_rows(source, lines, lines * loaded / max(len(sample), 1))

    parts = []
    with task("Reading rows", lines) as shown:
        for text in filter(None, itertools.chain([body], pieces)):
            parts.append(splitter.columns(text))
            shown.advance(len(parts[-1][1]))
    if not any(len(part[1]) for part in parts):
        raise InputError(f"{source} has no rows of data")
    columns, numbers, blanks = zip(*parts, strict=True)
    rows, empty = np.concatenate(numbers), np.concatenate(blanks)
    cells = [
        pd.Series(pd.arrays.ArrowExtensionArray(pa.chunked_array(chunks)))
        for chunks in zip(*columns, strict=True)
    ]
    some = [cell for row in sample for cell in row]
    return sieve.table(cells, rows, empty, header is not None, separator=separator, sample=some)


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
        names = unnamed(source, rows[0])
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
