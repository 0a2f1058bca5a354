"""Finding the header and the separator in the first lines of a text file."""

import csv
import io
import re
from collections.abc import Collection
from typing import Any

from ...model.errors import InputError
from .missing import MISSING, SPREADSHEET_ERROR
from .numerals import are_numerals
from .table import plain_name

HEADER_SEARCH_LINES = 50  # lines at the top of a file, among which the header must be
NO_SEPARATOR = "\x1f"  # There is one column, and a comma belongs to the number.
_SEPARATORS = ("\t", ";", ",", "|")
# Spreadsheet errors (#N/A, #DIV/0!, ####) and labels such as #12 are data, not comments.
_COMMENT = re.compile(r"\s*#(?!\d|N/?[AVD]\b|\S+[!?]\s*$|#+\s*$)")


def split(text: str, separator: str) -> Any:
    """Return a csv reader of the rows of `text`. Spaces after a separator are skipped."""
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def fields(line: str, separator: str) -> list[str]:
    return next(split(line.strip(" "), separator), [])


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def header_names(line: str, separator: str) -> list[str]:
    """Return the names in a header line, without the "# " that NumPy writes before them."""
    return [name.strip() for name in fields(re.sub(r"^\s*# +", "", line), separator)]


def find_header(source: str, lines: list[str], expected: Collection[str]) -> tuple[int | None, str]:
    """Return the index of the header among a file's first `lines`, or None, and the separator.

    The header is the line with most of the `expected` (plain) column names. If no line has
    any, it is guessed from where the numbers begin. A header below rows of numbers is an error,
    which names `source`, because those rows would be lost. The separator is `NO_SEPARATOR` for a
    table of one column. R writes such a table with a quoted row number before each value, as in
    ``"1" 0.5``; the separator is then the character after that number.
    """
    header, separator = _known_header(lines, set(expected))
    if header is None:
        header, separator = _guess_header(lines)
    elif any(_is_data_row(line, separator) for line in lines[:header]):
        raise InputError(f"{source}, row {header + 1}: this header comes after rows of numbers")
    next_line = "".join(lines[(header or 0) + 1 :][:1])
    if separator == NO_SEPARATOR and (labelled := re.match(r'"\d+"([ \t;])', next_line)):
        separator = labelled[1]  # One column, after R's row labels.
    return header, separator


def _known_header(lines: list[str], expected: set[str]) -> tuple[int | None, str]:
    """Return the index of the line that holds most `expected` column names, and its separator.

    The index is None if no line holds any. The separator is `NO_SEPARATOR` if there is one column.
    Each line is split at each possible separator, and scored by its number of expected names, then
    by not being a comment, then by its number of fields. Of two lines that tie, the later wins,
    since the earlier is a title; within a line, the first separator tried wins. The search ends at
    the first line with a number below the best header so far.
    """
    best_score: tuple[int, bool, int] = (0, False, 0)
    header: int | None = None
    header_separator = NO_SEPARATOR
    for index, line in enumerate(lines):
        for separator in (*_SEPARATORS, " "):
            names = [plain_name(name) for name in header_names(line, separator)]
            matches = len(expected.intersection(names))
            if separator == " " and (matches < 2 or any(mark in line for mark in _SEPARATORS)):
                continue  # These are the words of a title.
            score = (matches, not is_comment(line), len(names))
            if matches and score >= best_score and not (score == best_score and header == index):
                if header is not None and header < index and _is_data_row(line, separator):
                    continue  # A column can be named 0, and then a value can look like its name.
                best_score = score
                header = index
                header_separator = separator if len(names) > 1 else NO_SEPARATOR
        if header is not None and header < index and _has_number(line, header_separator):
            break
    return header, header_separator


def _guess_header(lines: list[str]) -> tuple[int | None, str]:
    """Return the header's index in `lines`, or None, and the separator, knowing no column name.

    Blank lines and comments are ignored. The separator is the first of `_SEPARATORS` that each of
    the last three lines holds, since those are the likeliest to be data; it is `NO_SEPARATOR` if
    there is none, which means one column. The header is the last line before the first that holds a
    number or only missing values. The exception is a first line of an empty name and "0", which is
    the header that pandas writes for an unnamed Series.
    """
    content = [i for i, line in enumerate(lines) if line.strip(' \t,;|"') and not is_comment(line)]
    common = (
        mark for mark in _SEPARATORS if content and all(mark in lines[i] for i in content[-3:])
    )
    separator, header = next(common, NO_SEPARATOR), None
    for index in content:
        if header is None and fields(lines[index], separator) == ["", "0"]:
            return index, separator  # a pandas Series with its index
        if _has_number(lines[index], separator) or _is_all_missing(lines[index], separator):
            break
        header = index
    # The data have commas but the header has none, so those commas do not separate fields.
    if separator == "," and header is not None and "," not in lines[header]:
        separator = NO_SEPARATOR  # One column, with decimal commas.
    return header, separator


def _has_number(line: str, separator: str) -> bool:
    """Return whether any field of the line is a number."""
    return bool(are_numerals(fields(line, separator)).any())


def _is_all_missing(line: str, separator: str) -> bool:
    """Return whether every field is a missing value or a spreadsheet's error, such as #REF!.

    Such a row has no numbers, and would otherwise pass for a header.
    """
    cells = [cell.strip() for cell in fields(line, separator)]
    return all(cell.lower() in MISSING or re.fullmatch(SPREADSHEET_ERROR, cell) for cell in cells)


def _is_data_row(line: str, separator: str) -> bool:
    """Return whether the line's non-empty fields are all numbers.

    If the table has several columns there must be at least two, since a lone number may be a title,
    such as a year.
    """
    cells = [cell for cell in fields(line, separator) if cell.strip()]
    return len(cells) > (separator != NO_SEPARATOR) and bool(are_numerals(cells).all())
