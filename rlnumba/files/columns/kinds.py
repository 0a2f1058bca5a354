"""Whether a column holds amounts or categories, and so which words in it mean no value.

A text file has no types, so its columns are judged by their spelling. In every other table the
stored type decides.
"""

import re
from collections.abc import Collection

import pandas as pd

from ..parsing.missing import EMPTY, INFINITE, MISSING
from ..parsing.table import Table, as_text

MOST_DUMMIES = 100
_LOOKS_NUMERIC = re.compile(
    r"[\s(+\-−$€£¥₩₹.,]*\d[\d\s.,'\u2019%$€£¥₩₹)]*(e[+-]?\d+)?", re.IGNORECASE
)


def looks_numeric(text: str) -> bool:
    """Return whether `text` looks like a number, perhaps with a currency or percent sign."""
    return bool(_LOOKS_NUMERIC.fullmatch(text))


def is_typed_text(table: Table, name: str) -> bool:
    """Return whether the table stores the column `name` as text, or as categories that are text."""
    if table.separator:
        return False
    column = table.column(name)
    values = column.cat.categories if column.dtype == "category" else column.dropna()
    return pd.api.types.infer_dtype(values) == "string"


def _answers(column: pd.Series) -> list[str]:
    """Return a column's distinct values as text, less any that might mean no value or infinity."""
    texts = map(as_text, column.dropna().unique())
    return [text for text in texts if text.casefold() not in (*MISSING, *INFINITE)]


def holds_categories(table: Table, name: str) -> bool:
    """Return whether the column `name` holds categories, and not amounts.

    It does if it is typed as categories, or holds numbers that all have Stata labels. So does a
    column typed as text, unless it has more than `MOST_DUMMIES` values, all of them numbers with no
    leading zero: those are amounts that were stored as text. Any other column, such as a text
    file's, does if no value looks like a number.
    """
    column = table.column(name)
    if column.dtype == "category":
        return True
    if pd.api.types.is_numeric_dtype(column):
        return bool(column.dropna().isin(list(table.value_labels.get(name, {}))).all())
    if is_typed_text(table, name):
        texts = _answers(column)
        return len(texts) <= MOST_DUMMIES or not all(
            looks_numeric(text) and not re.match(r"0\d", text) for text in texts
        )
    # The first rows usually settle it, which saves listing millions of distinct amounts.
    return not any(any(map(looks_numeric, _answers(part))) for part in (column.iloc[:1000], column))


def missing_words(table: Table, name: str) -> Collection[str]:
    """Return the lower-case words that mean no value in the column `name`.

    Among amounts, all the usual ones do. Among categories "None" is an answer. So are "NA" and the
    like if the column is typed as categories, or as text that is not just numbers.
    """
    if not holds_categories(table, name):
        return MISSING
    column = table.column(name)
    if column.dtype == "category" or (
        is_typed_text(table, name) and not all(map(looks_numeric, _answers(column)))
    ):
        return EMPTY
    return [word for word in MISSING if word != "none"]
