"""Numbers as spreadsheets print them."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..model.checks import Floats

MISSING = {"", "na", "n/a", "#n/a", "nan", ".", "null", "none"}
_DECORATION = re.compile(r"[$€£]|(?<=\d)[\s'\u2019](?=\d{3}(?!\d))")


def _pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{group}]\d{{3}})+"
    return re.compile(rf"[+-]?(?:(?:{whole})(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][+-]?\d+)?")


_STYLES = {".": _pattern(".", ","), ",": _pattern(",", ".")}  # by decimal mark


class NumeralError(ValueError):
    def __init__(self, position: int, problem: str) -> None:
        super().__init__(problem)
        self.position = position


def _bare(cell: object) -> str:
    """The cell without currency signs and grouping spaces; empty if it is missing."""
    text = "" if pd.isna(cell) else str(cell).strip()
    if text.casefold() in MISSING:
        return ""
    text = _DECORATION.sub("", text).strip().replace("−", "-")
    return f"-{text[1:-1]}" if text.startswith("(") and text.endswith(")") else text


def _marks(text: str) -> list[str]:
    """The decimal marks under which `text` is a number."""
    return [mark for mark, pattern in _STYLES.items() if pattern.fullmatch(text)]


def is_numeral(cell: str) -> bool:
    return bool(_marks(_bare(cell)))


def _evidence(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some text can only be read with."""
    return {marks[0] for marks in map(_marks, texts) if len(marks) == 1}


def parse_numerals(column: pd.Series, separator: str, table: pd.DataFrame) -> Floats:
    """A column of text as numbers, NaN where missing.

    ``1.234`` and ``1,234`` mean different things in different countries. The rest of the column
    decides, then the rest of the table; failing both, only a point outside a semicolon file is
    taken as decimal, and anything else is an error.
    """
    if separator != ";" and "_" not in "".join(map(str, column)):
        try:
            return np.array(column.to_numpy(), dtype=np.float64)
        except (TypeError, ValueError):
            pass
    texts = [_bare(cell) for cell in column]
    marks = _evidence(set(texts))
    if not marks:
        marks = _evidence(map(_bare, table.head(1000).to_numpy().ravel()))
        marks = marks if len(marks) == 1 else set()
    mark = "." if len(marks) != 1 else next(iter(marks))
    values = np.full(len(texts), np.nan)
    for position, text in enumerate(texts):
        if not text:
            continue
        cell, readable = str(column.iloc[position]).strip(), _marks(text)
        if not readable:
            raise NumeralError(position, f"is {cell!r}, which is not a number")
        if mark not in readable:
            raise NumeralError(position, f"is {cell!r}, but other rows have a decimal point")
        if not marks and ("," in text or ("." in text and separator == ";")):
            raise NumeralError(
                position,
                f"is {cell!r}, and nothing in the file shows whether that mark is a decimal or "
                "groups thousands. Save the numbers with a decimal point and no grouping",
            )
        values[position] = float(text.replace("," if mark == "." else ".", "").replace(",", "."))
    return values
