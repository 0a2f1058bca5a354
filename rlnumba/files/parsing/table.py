"""A user's table in memory, whatever its format, with errors in the user's own spelling."""

import re
import sys
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ...model.checks import Floats, Ints
from ...model.errors import InputError, note
from ...runtime.memory import require_memory

MISSING = ("", "na", "n/a", "#n/a", "nan", ".", "null", "none", "<na>", "nat")
SPREADSHEET_ERROR = r"#(?:DIV/0!|NAME\?|NULL!|NUM!|REF!|SPILL!|VALUE!|#{2,})"

_INDEX_NAMES = re.compile(r"|index|x|unnamed_\d+|level_0|index_level_0")
_WORK_BYTES = 110  # for each row: its number, its place in the order, and its values as floats


def plain_name(name: object) -> str:
    """``" Initial Assets"`` as ``"initial_assets"``."""
    return re.sub(r"[\W_]+", "_", str(name).casefold()).strip("_")


def spelled(value: object) -> str:
    """A cell as the user would write it."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip().removesuffix(" 00:00:00")


def counted(count: Any, noun: str) -> str:
    """``"1 row"`` or ``"1,200 rows"``."""
    return f"{count:,} {noun}" + "s" * int(count != 1)


def release_text() -> None:
    """Give back the memory of text that is no longer used, which Arrow would hold on to."""
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()


def _is_number(cell: object) -> bool:
    return isinstance(cell, int | float | np.number | Decimal) and not isinstance(cell, bool)


def kept(header: Sequence[object], only: Collection[str] | None) -> list[int]:
    """The positions of the columns to load. There is at least one, so that rows can be counted."""
    return [i for i, name in enumerate(header) if only is None or plain_name(name) in only] or [0]


def require_rows(source: str, rows: int, cell_bytes: float) -> None:
    """Refuse, before reading it, a table that could not be read and analysed."""
    size = cell_bytes + _WORK_BYTES * rows
    advice = "Use fewer households, or a larger machine"
    require_memory(size + min(size, 2e8), f"reading the {rows:,} rows of {source}", advice)


@dataclass(frozen=True, eq=False)
class Table:
    source: str
    header: list[str]  # every column, as the user spells it
    cells: dict[str, pd.Series]  # those that were loaded, by plain name
    rows: Ints  # the numbers that the user sees
    separator: str = ""  # of a text file; it bears on what a comma means
    sample: Sequence[str] = ()  # some cells of a text file, which do too
    value_labels: Mapping[str, Mapping[int, str]] = field(default_factory=dict)  # Stata's
    remarks: Sequence[str] = ()  # on how it was read
    faults: Mapping[str, str] = field(default_factory=dict)  # why a column cannot be used

    def __post_init__(self) -> None:
        if not len(self.rows):
            raise InputError(f"{self.source} has no rows of data")

    def title(self, name: str) -> str:
        """The user's spelling of a plain column name."""
        return next((title for title in self.header if plain_name(title) == name), name)

    def data_columns(self) -> list[str]:
        """Plain names, less a leading column of row labels as R and pandas write it."""
        names = [plain_name(title) for title in self.header]
        return names[1:] if len(names) > 1 and _INDEX_NAMES.fullmatch(names[0]) else names

    def take(self, rows: Any) -> "Table":
        """The rows at some positions, or under a mask."""
        cells = {name: column.iloc[rows] for name, column in self.cells.items()}
        return replace(self, cells=cells, rows=self.rows[rows])

    def error(self, position: Any, problem: str) -> InputError:
        return InputError(f"{self.source}, row {self.rows[position]}: {problem}")

    def cell(self, name: str, position: Any) -> str:
        return spelled(self.cells[name].iloc[position])

    def missing(self, name: str) -> Any:
        column = self._column(name)
        if pd.api.types.is_numeric_dtype(column):
            return column.isna().to_numpy()
        text = column if self.separator else column.astype("string").fillna("")
        return text.str.strip().str.lower().isin(MISSING).to_numpy(bool)

    def distinct(self, name: str) -> tuple[Ints, pd.Index]:
        """Each row's place among the column's distinct values, and those. None may be missing."""
        codes, values = pd.factorize(self._column(name))
        values = pd.Index(np.asarray(values.astype(object)).tolist())
        missing = codes < 0
        if len(values) and not pd.api.types.is_numeric_dtype(values):
            merged, values = pd.factorize(pd.Index([spelled(value) for value in values]))
            codes = merged[codes]
            missing |= values.str.casefold().isin(MISSING)[codes]
            if (failed := values.str.fullmatch(SPREADSHEET_ERROR)[codes] & ~missing).any():
                i = failed.argmax()
                raise self.error(i, f"{self.title(name)} is the error {self.cell(name, i)}")
        if missing.any():
            raise self.error(missing.argmax(), f"{self.title(name)} is missing")
        return codes, values

    def numbers(self, name: str, optional: bool = False, accounting: bool = True) -> Floats:
        """A column of finite numbers. If `optional`, missing ones are NaN."""
        column, title = self._column(name), self.title(name)
        if pd.api.types.is_numeric_dtype(column):
            values = column.to_numpy(dtype=np.float64, na_value=np.nan)
        elif pd.api.types.is_string_dtype(column):
            values = self._parsed(name, column, accounting)
        else:  # A cell that is a number already has no spelling to interpret.
            cells = column.to_numpy(object)
            typed = np.fromiter(map(_is_number, cells), bool, len(cells))
            values = self._parsed(name, pd.Series(np.where(typed, None, cells)), accounting)
            values[typed] = cells[typed].astype(np.float64)
        wrong = np.isinf(values) if optional else ~np.isfinite(values)
        if wrong.any():
            raise self.error(wrong.argmax(), f"{title} is missing, NaN or infinite")
        return values

    def amounts(self, name: str) -> Floats:
        """`numbers`, none of which may be a survey's code, such as -9 for "Refused"."""
        values = self.numbers(name)
        for code, label in self.value_labels.get(name, {}).items():
            true_zero = code == 0 and not re.search(r"[1-9]", label)
            if not true_zero and label != str(code) and (values == code).any():
                raise self.error(
                    (values == code).argmax(),
                    f"{self.title(name)} is {code}, labelled {label!r}, which is a code and not "
                    "an amount. Recode it, or drop the label",
                )
        return values

    def _parsed(self, name: str, column: pd.Series, accounting: bool) -> Floats:
        import pyarrow as pa

        from .numerals import NumeralError, parse_numerals

        text = pa.array(column if self.separator else column.astype("string"))
        try:
            values, assumed = parse_numerals(text, self.separator, self._others, accounting)
        except NumeralError as error:
            raise self.error(error.position, f"{self.title(name)} {error}") from None
        if assumed is not None:
            note(
                f"{self.source}, row {self.rows[assumed]}: {self.title(name)} is "
                f"{self.cell(name, assumed)!r}, and is read as {spelled(values[assumed])}, going "
                "by the decimal mark in other cells"
            )
        return values

    def _others(self) -> Sequence[str]:
        """Some cells of text. How Python prints a number says nothing of how the user writes."""
        if self.separator:
            return self.sample
        cells = (cell for column in self.cells.values() for cell in column.iloc[:1000])
        return [cell for cell in cells if isinstance(cell, str)]

    def _column(self, name: str) -> pd.Series:
        if sum(plain_name(title) == name for title in self.header) > 1:
            raise InputError(f"{self.source} has more than one column named {self.title(name)!r}")
        if name in self.faults:
            raise InputError(self.faults[name])
        return self.cells[name]


def from_frame(
    frame: pd.DataFrame, source: str, header: Sequence[str] = (), **details: Any
) -> Table:
    """`header` names the file's columns, if `frame` holds only some of them."""
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(drop=any(name in frame for name in frame.index.names))
    titles = [str(name).strip() for name in frame.columns]
    titles = [*(title for title in titles if title not in header), *header]
    rows = np.arange(1, len(frame) + 1)
    if frame.shape[1] > 1:  # In a lone column, an empty row is a missing value.
        empty = frame.isna().all(axis=1).to_numpy()
        if empty.any():
            note(f"{source}: skipped {empty.sum():,} empty row(s), from row {rows[empty][0]}")
            frame, rows = frame[~empty], rows[~empty]
    cells = {plain_name(name): column for name, column in frame.items()}
    return Table(source, titles, cells, rows, **details)
