"""Finding the header and the separator in the first lines of a text file."""

import csv
import io
import re
from collections.abc import Collection
from typing import Any

from ...model.errors import InputError
from .numerals import are_numerals
from .table import MISSING, SPREADSHEET_ERROR, plain_name

SEARCHED = 50  # lines
NO_SEPARATOR = "\x1f"  # There is one column, and a comma belongs to the number.
_SEPARATORS = ("\t", ";", ",", "|")
# Spreadsheet errors (#N/A, #DIV/0!, ####) and labels such as #12 are data, not comments.
_COMMENT = re.compile(r"\s*#(?!\d|N/?[AVD]\b|\S+[!?]\s*$|#+\s*$)")


def split(text: str, separator: str) -> Any:
    return csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True)


def fields(line: str, separator: str) -> list[str]:
    return next(split(line.strip(" "), separator), [])


def is_comment(line: str) -> bool:
    return bool(_COMMENT.match(line))


def header_names(line: str, separator: str) -> list[str]:
    """The names in a header, which NumPy writes as a comment."""
    return [name.strip() for name in fields(re.sub(r"^\s*# +", "", line), separator)]


def find_header(source: str, lines: list[str], expected: Collection[str]) -> tuple[int | None, str]:
    """The index of the header line, if there is one, and the separator."""
    header, separator = _known_header(lines, set(expected))
    if header is None:
        header, separator = _guess_header(lines)
    elif any(_is_data_row(line, separator) for line in lines[:header]):
        raise InputError(f"{source}, row {header + 1}: this header comes after rows of numbers")
    following = "".join(lines[(header or 0) + 1 :][:1])
    if separator == NO_SEPARATOR and (labelled := re.match(r'"\d+"([ \t;])', following)):
        separator = labelled[1]  # One column, after R's row labels.
    return header, separator


def _known_header(lines: list[str], expected: set[str]) -> tuple[int | None, str]:
    """The line that holds most `expected` names."""
    best: tuple[int, bool, int] = (0, False, 0)
    found: tuple[int | None, str] = (None, NO_SEPARATOR)
    for index, line in enumerate(lines):
        for separator in (*_SEPARATORS, " "):
            names = [plain_name(name) for name in header_names(line, separator)]
            matches = len(expected.intersection(names))
            if separator == " " and (matches < 2 or any(mark in line for mark in _SEPARATORS)):
                continue  # These are the words of a title.
            score = (matches, not is_comment(line), len(names))
            # Of two equal lines with no data between them, the first is a title.
            if matches and score >= best and not (score == best and found[0] == index):
                if found[0] is not None and found[0] < index and _is_data_row(line, separator):
                    continue  # A column can be named 0, and then a value can look like its name.
                best, found = score, (index, separator if len(names) > 1 else NO_SEPARATOR)
        if found[0] is not None and found[0] < index and _holds_data(line, found[1]):
            break
    return found


def _guess_header(lines: list[str]) -> tuple[int | None, str]:
    """With no known name to go by: the last line of words before the numbers begin."""
    used = [i for i, line in enumerate(lines) if line.strip(' \t,;|"') and not is_comment(line)]
    shared = (s for s in _SEPARATORS if used and all(s in lines[i] for i in used[-3:]))
    separator, header = next(shared, NO_SEPARATOR), None
    for index in used:
        if header is None and fields(lines[index], separator) == ["", "0"]:
            return index, separator  # a pandas Series with its index
        if _holds_data(lines[index], separator) or _lacks_data(lines[index], separator):
            break
        header = index
    if separator == "," and header is not None and "," not in lines[header]:
        separator = NO_SEPARATOR  # One column, with decimal commas.
    return header, separator


def _holds_data(line: str, separator: str) -> bool:
    return bool(are_numerals(fields(line, separator)).any())


def _lacks_data(line: str, separator: str) -> bool:
    """Whether it is a row of missing values, which would otherwise pass for names."""
    cells = [cell.strip() for cell in fields(line, separator)]
    return all(c.lower() in MISSING or re.fullmatch(SPREADSHEET_ERROR, c) for c in cells)


def _is_data_row(line: str, separator: str) -> bool:
    cells = [cell for cell in fields(line, separator) if cell.strip()]
    return len(cells) > (separator != NO_SEPARATOR) and bool(are_numerals(cells).all())
