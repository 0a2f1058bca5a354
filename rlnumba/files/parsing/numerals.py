"""Numbers as spreadsheets print them, a column at a time."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ...model.checks import Floats
from .table import MISSING

_GAP = "[ \xa0\u2009\u202f'\u2019]"  # between groups of thousands
_STEP = 100_000  # cells converted at a time


def _pattern(decimal: str, group: str) -> str:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+"
    return rf"^[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?$"


_STYLES = {".": _pattern(".", ","), ",": _pattern(",", ".")}  # by decimal mark


class NumeralError(ValueError):
    def __init__(self, position: int, problem: str) -> None:
        super().__init__(problem)
        self.position = position


def _bare(cells: Any, bracketed: str = "-") -> Any:
    """The cells without currency signs and grouping spaces; empty where missing."""
    text = pc.utf8_trim_whitespace(cells.cast(pa.string()).fill_null(""))
    text = pc.if_else(pc.is_in(pc.utf8_lower(text), pa.array(MISSING)), "", text)
    if not pc.any(pc.match_substring_regex(text, r"[^\d.,eE+-]")).as_py():
        return text
    text = pc.replace_substring_regex(text, r"\s*[$€£¥₩₹]\s*", "")
    text = pc.replace_substring(pc.utf8_trim_whitespace(text), "−", "-")
    grouped = pc.match_substring_regex(text, rf"^\D*\d+(?:{_GAP}\d{{3}})+(?:[.,]\d*)?\)?$")
    text = pc.if_else(grouped, pc.replace_substring_regex(text, _GAP, ""), text)
    brackets = r"^\((.*)\)$" if bracketed else r"^[(\[](.*)[)\]]$"
    return pc.replace_substring_regex(text, brackets, rf"{bracketed}\1")


def _readable(text: Any) -> dict[str, Any]:
    """For each decimal mark, which cells are numbers under it."""
    return {mark: np.asarray(pc.match_substring_regex(text, p)) for mark, p in _STYLES.items()}


def are_numerals(cells: Sequence[str]) -> Any:
    readable = _readable(_bare(pa.array(cells, pa.string())))
    return readable["."] | readable[","]


def _pieces(cells: Any, bracketed: str = "-") -> Iterator[tuple[int, Any]]:
    for start in range(0, len(cells), _STEP):
        yield start, _bare(cells[start : start + _STEP], bracketed)


def _evidence(cells: Any, bracketed: str = "-") -> set[str]:
    """The decimal marks that some cell can only be read with."""
    marks = set()
    for _, text in _pieces(cells, bracketed):
        point, comma = _readable(text).values()
        marks |= {m for m, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}
    return marks


def _first(cells: Any, pattern: str) -> int | None:
    found = pc.index(pc.match_substring_regex(cells, pattern), True).as_py()
    return None if found < 0 else int(found)


def _marks_elsewhere(cells: Any, separator: str, others: Callable[[], Sequence[str]]) -> set[str]:
    """The one decimal mark that the rest of the table shows, for a column that shows none."""
    marks = _evidence(pa.array(others(), pa.string()))
    bare = _first(cells, r"^\s*[+-]?\d+\.\d+\s*$")
    if marks == {","} and separator != ";" and bare is not None:
        raise NumeralError(
            bare,
            f"is {cells[bare].as_py().strip()!r}, but other columns have decimal commas, so that "
            "point may group thousands. Save every column with a decimal point and no grouping",
        )
    return marks if len(marks) == 1 else set()


def _plain(cells: Any) -> Floats | None:
    """The column as a program writes it, if its first cells show that any point is a decimal."""
    if _evidence(cells[:1000]) or not pc.any(pc.match_substring(cells, ".")).as_py():
        with contextlib.suppress(pa.ArrowInvalid):
            values = np.empty(len(cells))
            for start in range(0, len(cells), _STEP):
                values[start : start + _STEP] = cells[start : start + _STEP].cast(pa.float64())
            return values
    return None


def parse_numerals(
    cells: Any, separator: str, others: Callable[[], Sequence[str]], accounting: bool = True
) -> tuple[Floats, int | None]:
    """An Arrow column of text as numbers, NaN where missing, and a cell whose reading is assumed.

    ``1.234`` and ``1,234`` mean different things in different countries. The rest of the column
    decides, then the `others` in the table; failing both, only a point outside a semicolon file is
    taken as decimal, and anything else is an error. A reading is assumed if the `others` overrule
    the separator's usual mark, or if a mark groups thousands and no cell proves it, as ``1.234,5``
    would. In `accounting`, ``(5)`` is negative.
    """
    if (values := _plain(cells)) is not None:
        return values, None
    values, bracketed = np.empty(len(cells)), "-" * accounting
    own = _evidence(cells, bracketed)
    marks = own or _marks_elsewhere(cells, separator, others)
    mark = "." if len(marks) != 1 else next(iter(marks))
    group = "," if mark == "." else "."
    for start, text in _pieces(cells, bracketed):
        readable, empty = _readable(text), np.asarray(pc.equal(text, ""))
        wrong = ~readable[mark] & ~empty
        if not marks:
            wrong |= np.asarray(pc.match_substring_regex(text, "[.,]" if separator == ";" else ","))
        if wrong.any():
            i = int(wrong.argmax())
            if readable[mark][i]:
                problem = (
                    "and nothing in the file shows whether that mark is a decimal or groups "
                    "thousands. Save the numbers with a decimal point and no grouping"
                )
            elif readable["."][i] or readable[","][i]:
                problem = "but other rows have a decimal point"
            else:
                problem = "which is not a number"
            raise NumeralError(start + i, f"is {cells[start + i].as_py().strip()!r}, {problem}")
        text = pc.replace_substring(text, group, "")
        text = pc.replace_substring(pc.utf8_ltrim(text, "+"), ",", ".")
        values[start : start + _STEP] = pc.if_else(empty, "nan", text).cast(pa.float64())
    if not own and (mark == ",") != (separator == ";"):
        return values, _first(cells, r"\d[.,]\d")
    proven = _first(cells, rf"[{group}]\d{{3}}[.,]") is not None
    return values, None if proven else _first(cells, rf"\d[{group}]\d")
