"""Writing result tables as CSV."""

import re

import pandas as pd

from .atomic import PathLike, write_text

Tables = dict[str, pd.DataFrame]  # what an experiment returns

_FORMULA = re.compile(r"\s*[=+@-]|[\t\r]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def _inert(cell: object) -> object:
    """Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    if isinstance(cell, str) and _FORMULA.match(cell) and not _NUMBER.fullmatch(cell):
        return f"'{cell}"
    return cell


def write_csv(path: PathLike, table: pd.DataFrame) -> None:
    texts = [name for name in table if not pd.api.types.is_numeric_dtype(table[name])]
    table = table.assign(**{name: table[name].map(_inert) for name in texts})
    write_text(path, table.rename(columns=_inert).to_csv(index=False, lineterminator="\n"))
