"""Converting a column of text to numbers, as spreadsheets in any country print them.

The *decimal mark* is the point or the comma. Whichever is not the decimal mark may group thousands.
"""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...model.checks import Floats
from .missing import MISSING

_THOUSANDS_GAP = "[ \xa0\u2009\u202f'\u2019]"  # between groups of thousands
_CHUNK = 100_000  # cells converted at a time


def _number_pattern(decimal: str, group: str) -> str:
    """Return a regular expression for a number with this `decimal` mark and thousands `group` mark.

    Grouping is optional, but if present it must be in threes, with no leading zero.
    """
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+"
    return rf"^[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?$"


_PATTERN_BY_MARK = {
    ".": _number_pattern(".", ","),
    ",": _number_pattern(",", "."),
}  # by decimal mark


class NumeralError(ValueError):
    """A cell is not a number, or is ambiguous. `position` is its index in the column.

    The message goes on from the column's name, as in "is 'x', which is not a number".
    """

    def __init__(self, position: int, problem: str) -> None:
        super().__init__(problem)
        self.position = position


def _strip_formatting(cells: Any, bracket_sign: str = "-") -> Any:
    """Return an Arrow array of text `cells` with only signs, digits and marks left in its numbers.

    Missing values (nulls, and words such as "NA") become "". Currency signs are removed, and so are
    spaces and apostrophes that stand between groups of three digits; the Unicode minus becomes "-".
    If `bracket_sign` is "-", ``(5)`` becomes ``-5``, as in accounts. If it is "", ``(5)`` and
    ``[5]`` become ``5``, as for a standard error. Text that is no number is not refused here. The
    early return only saves time, when there is nothing to remove.
    """
    text = pc.utf8_trim_whitespace(cells.cast(pa.string()).fill_null(""))
    text = pc.if_else(pc.is_in(pc.utf8_lower(text), pa.array(MISSING)), "", text)
    if not pc.any(pc.match_substring_regex(text, r"[^\d.,eE+-]")).as_py():
        return text
    text = pc.replace_substring_regex(text, r"\s*[$€£¥₩₹]\s*", "")
    text = pc.replace_substring(pc.utf8_trim_whitespace(text), "−", "-")
    grouped = pc.match_substring_regex(
        text, rf"^\D*\d+(?:{_THOUSANDS_GAP}\d{{3}})+(?:[.,]\d*)?\)?$"
    )
    text = pc.if_else(grouped, pc.replace_substring_regex(text, _THOUSANDS_GAP, ""), text)
    brackets = r"^\((.*)\)$" if bracket_sign else r"^[(\[](.*)[)\]]$"
    return pc.replace_substring_regex(text, brackets, rf"{bracket_sign}\1")


def _valid_by_mark(text: Any) -> dict[str, Any]:
    """Return, for each decimal mark, "." and ",", a mask of the cells valid under that mark."""
    return {
        mark: np.asarray(pc.match_substring_regex(text, pattern))
        for mark, pattern in _PATTERN_BY_MARK.items()
    }


def are_numerals(cells: Sequence[str]) -> Any:
    """Return a boolean array that says which cells are numbers, under either decimal mark."""
    readable = _valid_by_mark(_strip_formatting(pa.array(cells, pa.string())))
    return readable["."] | readable[","]


def _stripped_chunks(cells: Any, bracket_sign: str = "-") -> Iterator[tuple[int, Any]]:
    """Yield each chunk's first index, and its cells without formatting. Chunks bound the memory."""
    for start in range(0, len(cells), _CHUNK):
        yield start, _strip_formatting(cells[start : start + _CHUNK], bracket_sign)


def _proven_marks(cells: Any, bracket_sign: str = "-") -> set[str]:
    """Return the decimal marks, of "." and ",", that some cell of this Arrow text column proves.

    A cell proves a mark if it is a valid number under that mark and not under the other: ``1.5``
    proves the point, while ``1.500`` and ``15`` prove nothing. Currency signs and brackets are
    stripped first, and `bracket_sign` is the sign that brackets stand for.
    """
    marks = set()
    for _, text in _stripped_chunks(cells, bracket_sign):
        valid = _valid_by_mark(text)
        if (valid["."] & ~valid[","]).any():
            marks.add(".")
        if (valid[","] & ~valid["."]).any():
            marks.add(",")
    return marks


def _first_match(cells: Any, pattern: str) -> int | None:
    """Return the index of the first cell in which the regular expression is found, or None."""
    position = pc.index(pc.match_substring_regex(cells, pattern), True).as_py()
    return None if position < 0 else int(position)


def _marks_elsewhere(
    cells: Any, separator: str, other_cells: Callable[[], Sequence[str]]
) -> set[str]:
    """Return, as a set, the one decimal mark that the rest of the table proves; else an empty set.

    It serves for `cells`, an Arrow text column whose numbers fit either mark, such as ``1.250``.
    `other_cells` returns a sample of the whole table's text, and `separator` is the file's field
    separator. If the rest has decimal commas and this column has a number with a point, the point
    might group thousands or might be a decimal written by another program. That is a
    `NumeralError`, except in a semicolon file, where decimal commas are the convention.
    """
    marks = _proven_marks(pa.array(other_cells(), pa.string()))
    with_point = _first_match(cells, r"^\s*[+-]?\d+\.\d+\s*$")
    if marks == {","} and separator != ";" and with_point is not None:
        raise NumeralError(
            with_point,
            f"is {cells[with_point].as_py().strip()!r}, but other columns have decimal commas, so "
            "that point may group thousands. Save every column with a decimal point and no "
            "grouping",
        )
    return marks if len(marks) == 1 else set()


def _parse_unformatted(cells: Any) -> Floats | None:
    """Return an Arrow text column as floats by Arrow's fast cast, or None if that is not safe.

    The cast takes a point as the decimal mark. That is safe if the column has no point, or if its
    first 1,000 cells prove a mark: were it the comma, the cast would fail. It also fails, and None
    is returned, on any grouping, currency sign or empty cell. It goes by chunks to bound the
    memory.
    """
    if _proven_marks(cells[:1000]) or not pc.any(pc.match_substring(cells, ".")).as_py():
        with contextlib.suppress(pa.ArrowInvalid):
            values = np.empty(len(cells))
            for start in range(0, len(cells), _CHUNK):
                values[start : start + _CHUNK] = cells[start : start + _CHUNK].cast(pa.float64())
            return values
    return None


def parse_numerals(
    cells: Any, separator: str, other_cells: Callable[[], Sequence[str]], accounting: bool = True
) -> tuple[Floats, int | None]:
    """Convert `cells`, an Arrow column of text, to floats, with NaN where a value is missing.

    Returns the floats, and the index of a cell whose value rests on an assumption that the caller
    should warn of, or None. A cell that is no number, or is ambiguous, raises `NumeralError`.

    ``1.234`` and ``1,234`` mean different things in different countries. The decimal mark is the
    one that some cell of the column proves (the point, if both are), or else the one proved by
    `other_cells`, which returns a sample of the table's text. Failing both, a point is decimal
    unless the file's `separator` is a semicolon, and any other mark is an error.

    A value rests on an assumption in two cases: the column proves no mark and the one chosen is not
    the usual one for the separator (a comma for semicolons, else a point); or a mark groups
    thousands and no cell such as ``1.234,5`` proves that it does. If `accounting`, ``(5)`` is -5,
    and otherwise 5.
    """
    # Plain numbers, with no formatting and no doubt about the mark, take a faster way.
    if (values := _parse_unformatted(cells)) is not None:
        return values, None
    values = np.empty(len(cells))
    bracket_sign = "-" if accounting else ""
    # A cell proves a mark if it is valid only with that decimal mark: 1.5 does, but not 1.500.
    column_marks = _proven_marks(cells, bracket_sign)
    marks = column_marks or _marks_elsewhere(cells, separator, other_cells)
    mark = "." if len(marks) != 1 else next(iter(marks))
    group = "," if mark == "." else "."
    for start, text in _stripped_chunks(cells, bracket_sign):
        valid = _valid_by_mark(text)
        # `text` is the cells from `start` on, without currency signs, and "" where missing.
        # ``valid[mark]`` is a mask of those that are numbers if `mark` is the decimal mark.
        empty = np.asarray(pc.equal(text, ""))
        wrong = ~valid[mark] & ~empty
        if not marks:
            wrong |= np.asarray(pc.match_substring_regex(text, "[.,]" if separator == ";" else ","))
        if wrong.any():
            i = int(wrong.argmax())
            if valid[mark][i]:
                problem = (
                    "and nothing in the file shows whether that mark is a decimal or groups "
                    "thousands. Save the numbers with a decimal point and no grouping"
                )
            elif valid["."][i] or valid[","][i]:
                problem = "but other rows have a decimal point"
            else:
                problem = "which is not a number"
            raise NumeralError(start + i, f"is {cells[start + i].as_py().strip()!r}, {problem}")
        text = pc.replace_substring(text, group, "")
        text = pc.replace_substring(pc.utf8_ltrim(text, "+"), ",", ".")
        values[start : start + _CHUNK] = pc.if_else(empty, "nan", text).cast(pa.float64())
    if not column_marks and (mark == ",") != (separator == ";"):
        return values, _first_match(cells, r"\d[.,]\d")
    proven = _first_match(cells, rf"[{group}]\d{{3}}[.,]") is not None
    return values, None if proven else _first_match(cells, rf"\d[{group}]\d")
