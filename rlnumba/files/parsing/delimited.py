"""Reading CSV and other delimited text, a block of lines at a time.

Arrow's fast parser splits a block in which every line is a full row. Any other block goes through
Python's csv module, which copes with comments, blank lines and short rows. Either way, the cells
are held as Arrow text, and become numbers only when a column is used.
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
from .headers import HEADER_SEARCH_LINES, NO_SEPARATOR, find_header, header_names, is_comment, split
from .numerals import are_numerals
from .rows import BLANK, RowFilter, default_names, is_blank
from .table import Table, columns_to_load, require_memory_for_rows
from .text import blocks, encoding_and_lines

_SAMPLE_ROWS = 1000  # rows at the top, from which we judge the layout and the decimal mark


@dataclass
class _BlockParser:
    """Splits the successive blocks of one text file into columns of text.

    - `row_filter` knows the header and which columns to load, and skips comments and blank rows.
    - `separator` is the character between fields.
    - `lines_read` counts the file's lines before the next block.
    """

    row_filter: RowFilter
    separator: str
    lines_read: int

    def columns(self, text: str) -> tuple[list[Any], Ints, Ints]:
        """Split `text`, the file's next block of whole lines, and advance `lines_read` past it.

        Returns an Arrow array of strings for each column that is loaded, the line number in the
        file (from 1) of each row of data, and the line numbers of the rows whose cells are all
        empty. Arrow's fast parser serves if every line is a full row; otherwise the csv module
        does, and `row_filter` takes out comments and blank rows.
        """
        line_count = text.count("\n") + (not text.endswith("\n"))
        lines_before = self.lines_read
        self.lines_read += line_count
        if (columns := self._parse_with_arrow(text, line_count)) is not None:
            return columns, lines_before + 1 + np.arange(line_count), np.empty(0, np.int64)
        rows = self._parse_with_csv(text, lines_before)
        columns, row_numbers, empty_rows = self.row_filter.select(rows)
        return [pa.array(column, pa.string()) for column in columns], row_numbers, empty_rows

    def _parse_with_csv(self, text: str, lines_before: int) -> Iterator[tuple[int, list[str]]]:
        """Yield the line number and the fields of each row of `text`, as the csv module splits it.

        `lines_before` counts the file's lines before `text`. A row with a quoted cell may span
        several lines: it takes the number of its last, and is checked for an unclosed quotation
        mark. In a table of one column, pandas writes a missing value as an empty pair of quotes,
        which is yielded as "NA" so that it is not skipped as a blank line.
        """
        reader = split(text, self.separator)
        lines = text.split("\n")
        one_column = len(self.row_filter.names) == 1
        line_number = lines_before
        for row in reader:
            first_line = line_number + 1
            line_number = lines_before + reader.line_num
            if line_number > first_line:
                self._check_quoted(row, first_line)
            quoted_empty = one_column and lines[reader.line_num - 1] == '""'
            yield line_number, ["NA"] if quoted_empty else row

    def _check_quoted(self, row: list[str], line_number: int) -> None:
        """Raise an `InputError` if a cell of `row` that spans several lines has swallowed data.

        A quoted cell may hold line breaks. But if one of its later lines has as many fields as the
        header, and a number among them, that line is a row of data and a closing quotation mark is
        missing. `line_number` is where `row` begins in the file.
        """
        for line in (line for cell in row for line in cell.split("\n")[1:]):
            cells = line.split(self.separator)
            if len(cells) == len(self.row_filter.names) and are_numerals(cells).any():
                raise InputError(
                    f"{self.row_filter.source}, row {line_number}: a quotation mark is not "
                    "closed, and takes in the rows after it"
                )

    def _parse_with_arrow(self, text: str, line_count: int) -> list[Any] | None:
        """Return the wanted columns of `text` as Arrow strings, or None if it needs the csv module.

        Arrow serves only if each of the `line_count` lines is one full row. It cannot merge runs of
        spaces, skip a space before an opening quote, or skip comments (``#``), and it fails on a
        row of the wrong length. A blank line or a quoted line break shows as too few rows, and a
        row that may be empty or a comment shows in its first loaded cell. Columns are named by
        position, and ``row_filter.wanted`` holds the positions to load.
        """
        if self.separator == " " or ' "' in text or text.lstrip().startswith("#") or "\n#" in text:
            return None
        names = [str(i) for i in range(len(self.row_filter.names))]
        wanted = [names[i] for i in self.row_filter.wanted]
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
        blank_or_comment = pc.match_substring_regex(table[0], rf"^[{BLANK}]*(#|$)")
        if len(table) != line_count or pc.any(blank_or_comment).as_py():
            return None
        # Arrow's buffers are sized for the whole block. Copies keep only what is used.
        return [pa.concat_arrays(column.chunks) for column in table.columns]


def read_delimited(
    path: Path, source: str, expected: Collection[str], only: Collection[str] | None
) -> Table:
    """Read the delimited text file `path` as a `Table` of text cells.

    `source` names the file in messages. The header and the separator are found in the first
    `HEADER_SEARCH_LINES` lines: the header is the line with most of the `expected` column names,
    and there may be none. If `only` is given, just the columns of those plain names are
    loaded.

    The first rows of data form a sample. Its size in memory (each cell's text, and Arrow's 4-byte
    offset) is scaled up to refuse a file that will not fit, and its cells later help to tell the
    decimal mark. Each block of lines is then parsed into a triple: its columns, the line numbers of
    its rows, and the line numbers of its empty rows.
    """
    encoding, line_count = encoding_and_lines(path, source)
    text_blocks = blocks(path, encoding, source)
    top = next(text_blocks, "").split("\n", HEADER_SEARCH_LINES)
    header, separator = find_header(source, top[:HEADER_SEARCH_LINES], expected)
    start = 0 if header is None else header + 1
    body = "\n".join(top[start:])
    nonblank = (row for row in split(body, separator) if not is_blank(row))
    sample = list(
        itertools.islice((row for row in nonblank if not is_comment(row[0])), _SAMPLE_ROWS)
    )
    names = _column_names(source, None if header is None else top[header], separator, sample)
    row_filter = RowFilter(source, names, columns_to_load(names, only))
    parser = _BlockParser(row_filter, separator, start)
    sample_bytes = sum(len(row[i]) + 4 for row in sample for i in row_filter.wanted if i < len(row))
    require_memory_for_rows(source, line_count, line_count * sample_bytes / max(len(sample), 1))

    parsed_blocks = []
    with task("Reading rows", line_count) as progress:
        for text in filter(None, itertools.chain([body], text_blocks)):
            block_columns, line_numbers, empty_lines = parser.columns(text)
            parsed_blocks.append((block_columns, line_numbers, empty_lines))
            progress.advance(len(line_numbers))
    if not any(len(line_numbers) for _, line_numbers, _ in parsed_blocks):
        raise InputError(f"{source} has no rows of data")
    columns, block_rows, block_empty_rows = zip(*parsed_blocks, strict=True)
    row_numbers, empty_rows = np.concatenate(block_rows), np.concatenate(block_empty_rows)
    cells = [
        pd.Series(pd.arrays.ArrowExtensionArray(pa.chunked_array(chunks)))
        for chunks in zip(*columns, strict=True)
    ]
    sample_cells = [cell for row in sample for cell in row]
    return row_filter.table(
        cells, row_numbers, empty_rows, header is not None, separator=separator, sample=sample_cells
    )


def _column_names(
    source: str, header: str | None, separator: str, rows: list[list[str]]
) -> list[str]:
    """Return the columns' names, from the `header` line or, if it is None, as column_1, column_2...

    `rows` are the first rows of data, split at `separator`, and `source` names the file in
    messages. Without a header, ``1,5`` is refused, since the comma could be a decimal mark. If each
    row starts with a row label that the header does not name, as R writes them, that column gets
    the name "". Empty names at the end come from trailing separators, and are dropped.
    """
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
        names = default_names(source, rows[0])
    if separator != NO_SEPARATOR and _has_row_labels(rows, len(names), separator):
        names = ["", *names]
        note(f"{source}: the first field of each row has no name; taken as a row label")
    while len(names) > 1 and not names[-1]:
        names.pop()
    return names


def _has_row_labels(rows: list[list[str]], columns: int, separator: str) -> bool:
    """Return whether `rows` each start with a row label, as R's ``write.table`` writes them.

    R gives that field no name, so every row has one more field than the header's `columns`, its
    first is a distinct whole number, and its last is not empty (as it would be after a trailing
    separator). With commas, the extra field could also come from a decimal comma, so there we
    require the labels 1, 2, 3, ... in at least three rows.
    """
    if not all(len(row) == columns + 1 and row[-1].strip() and row[0].isdigit() for row in rows):
        return False
    labels = [row[0] for row in rows]
    if separator == ",":  # The extra field could also come from a decimal comma.
        return len(rows) > 2 and labels == [str(i + 1) for i in range(len(rows))]
    return len(set(labels)) == len(rows) > 0
