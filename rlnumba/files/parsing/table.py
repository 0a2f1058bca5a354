"""A user's table in memory, whatever its format, with errors that quote the user's spelling.

Columns are looked up by *normalised name* (see `normalised_name`). A *position* counts the table's
rows from 0, and a *row number* is the one that the user sees in the file.
"""

import re
import sys
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from ...model.checks import Floats, Ints
from ...model.errors import InputError, note
from ...runtime.memory import require_memory
from .missing import EMPTY, INFINITE, MISSING, SPREADSHEET_ERROR

_INDEX_NAMES = re.compile(r"|index|x|unnamed_\d+|level_0|index_level_0")
_WORK_BYTES = 110  # for each row: its number, its place in the order, and its values as floats


def plain_name(name: object) -> str:
    """Return a name in lower case, with each run of spaces and punctuation as one underscore.

    So ``" Initial Assets"`` becomes ``"initial_assets"``.
    """
    return re.sub(r"[\W_]+", "_", str(name).casefold()).strip("_")


def normalised_name(name: object) -> str:
    """Return the key of the column called `name`: its `plain_name`, and then its punctuation.

    So case and spacing do not matter, but "income %" is not "income", nor "-age" "age".
    """
    return plain_name(name) + re.sub(r"[\w\s]", "", str(name))


def as_text(value: object) -> str:
    """Return a cell as the user would write it: 3.0 as "3", and a date without "00:00:00"."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip().removesuffix(" 00:00:00")


def count_with_noun(count: Any, noun: str) -> str:
    """Return text such as ``"1 row"`` or ``"1,200 rows"``."""
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def as_numbers(texts: pd.Index) -> pd.Index | None:
    """Return the texts as numbers (integers, if all are), or None if any is not a plain number."""
    try:
        return pd.Index(pd.to_numeric(texts.astype(object)))
    except (ValueError, OverflowError):
        return None


def note_empty_rows(source: str, row_numbers: Ints) -> None:
    """Warn that the empty rows with these numbers were skipped, if there are any."""
    if len(row_numbers):
        note(f"{source}: skipped {len(row_numbers):,} empty row(s), from row {row_numbers[0]}")


def release_text() -> None:
    """Give back the memory of text that is no longer used, which Arrow would hold on to."""
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()


def _is_number(cell: object) -> bool:
    return isinstance(cell, int | float | np.number | Decimal) and not isinstance(cell, bool)


def _default_words(column: pd.Series) -> Collection[str]:
    return EMPTY if isinstance(column.dtype, pd.CategoricalDtype) else MISSING


def _spells(text: pd.Series, words: Collection[str]) -> Any:
    """Return a mask of the cells of `text` that are among the lower-case `words`.

    Case and surrounding spaces are ignored. It works in chunks, to bound the memory.
    """
    chunks = (text.iloc[start : start + 100_000] for start in range(0, len(text), 100_000))
    return np.concatenate(
        [chunk.str.strip().str.lower().isin(words).to_numpy(bool) for chunk in chunks]
    )


def columns_to_load(header: Sequence[object], only: Collection[str] | None) -> list[int]:
    """Return the positions in `header` of the columns whose plain names are in `only`.

    If `only` is None, all are returned. There is always at least one, so that rows can be counted.
    """
    return [i for i, name in enumerate(header) if only is None or plain_name(name) in only] or [0]


def require_memory_for_rows(source: str, rows: int, cell_bytes: float) -> None:
    """Raise an `InputError` if a table could not be read and analysed in the free memory.

    `cell_bytes` is the expected size of all its loaded cells. Each of the `rows` needs
    `_WORK_BYTES` more, and passing copies are allowed as much again, up to 200 MB. `source` names
    the file.
    """
    size = cell_bytes + _WORK_BYTES * rows
    advice = "Use fewer households, or a larger machine"
    require_memory(size + min(size, 2e8), f"reading the {rows:,} rows of {source}", advice)


class _Selection(Mapping[str, pd.Series]):
    """The rows in the mask `kept` of the columns `whole`.

    A column is copied only while it is in use, since a second copy of a large file's text would
    set the peak of memory.
    """

    def __init__(self, whole: Mapping[str, pd.Series], kept: Any) -> None:
        if isinstance(whole, _Selection):
            outer = whole.kept.copy()
            outer[whole.kept] = kept
            whole, kept = whole.whole, outer
        self.whole: Mapping[str, pd.Series] = whole
        self.kept: Any = kept

    def __getitem__(self, name: str) -> pd.Series:
        column = self.whole[name]
        return pd.Series(column.array[self.kept], dtype=column.dtype, copy=False)

    def __contains__(self, name: object) -> bool:
        return name in self.whole

    def __iter__(self) -> Iterator[str]:
        return iter(self.whole)

    def __len__(self) -> int:
        return len(self.whole)


@dataclass(frozen=True, eq=False)
class Table:
    """The loaded columns of a user's table, with their cells as the file stored them.

    - `source` names the table in messages.
    - `header` has every column's name, loaded or not, as the user spells it.
    - `cells` has the loaded columns, by normalised name.
    - `row_numbers` has the number that the user sees for each row.
    - `separator` is a text file's field separator, and "" for any other format.
    - `sample` has some cells of a text file. It and `separator` help to tell the decimal mark.
    - `value_labels` has Stata's labels, by column and then code.
    - `remarks` tell the log how the file was read.
    - `faults` has an error message for each column that cannot be used.
    """

    source: str
    header: list[str]
    cells: Mapping[str, pd.Series]
    row_numbers: Ints
    separator: str = ""
    sample: Sequence[str] = ()
    value_labels: Mapping[str, Mapping[int, str]] = field(default_factory=dict)
    remarks: Sequence[str] = ()
    faults: Mapping[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not len(self.row_numbers):
            raise InputError(f"{self.source} has no rows of data")

    def heading(self, name: str) -> str:
        """Return the user's spelling of the column with this normalised name."""
        return next((heading for heading in self.header if normalised_name(heading) == name), name)

    def matching(self, name: object) -> list[str]:
        """Return the loaded column called `name`, or else those that differ only in punctuation."""
        if normalised_name(name) in self.cells:
            return [normalised_name(name)]
        return [key for key in self.cells if plain_name(key) == plain_name(name)]

    def data_columns(self) -> list[str]:
        """Return every column's normalised name, less a leading column of R's or pandas' row
        labels.
        """
        names = [normalised_name(heading) for heading in self.header]
        return (
            names[1:] if len(names) > 1 and _INDEX_NAMES.fullmatch(plain_name(names[0])) else names
        )

    def take(self, rows: Any) -> "Table":
        """Return the table of the rows in the boolean mask `rows`."""
        return replace(self, cells=_Selection(self.cells, rows), row_numbers=self.row_numbers[rows])

    def drop(self, unwanted: Any, why: str) -> "Table":
        """Return the table without the rows in the mask `unwanted`, and warn if there are any.

        The warning counts them and gives the first one's row number. `why` ends its sentence, as
        in "in which age is missing".
        """
        if not unwanted.any():
            return self
        note(
            f"{self.source}: left out {unwanted.sum():,} of {len(unwanted):,} rows, from row "
            f"{self.row_numbers[unwanted.argmax()]}, {why}"
        )
        return self.take(~unwanted)

    def row_error(self, position: Any, problem: str) -> InputError:
        """Return an error that gives the file, the row number at `position`, and `problem`."""
        return InputError(f"{self.source}, row {self.row_numbers[position]}: {problem}")

    def cell_text(self, name: str, position: Any) -> str:
        return as_text(self.cells[name].iloc[position])

    def is_missing(self, name: str, words: Collection[str] | None = None) -> Any:
        """Return a mask of the rows in which the column is null, or is one of the `words`.

        They are in lower case. By default they are all the words for no value, such as "na", unless
        the column is typed as categories. A text file, which has a `separator`, holds only strings.
        """
        column = self.column(name)
        if pd.api.types.is_numeric_dtype(column):
            return column.isna().to_numpy()
        text = column if self.separator else column.astype("string").fillna("")
        return _spells(text, _default_words(column) if words is None else words)

    def is_infinite(self, name: str) -> Any:
        """Return a mask of the rows in which a column of amounts is infinite, as log(0) is."""
        column = self.column(name)
        if pd.api.types.is_numeric_dtype(column):
            return np.isinf(column.to_numpy(dtype=np.float64, na_value=np.nan))
        return _spells(column if self.separator else column.astype("string"), INFINITE)

    def factorize(self, name: str, words: Collection[str] | None = None) -> tuple[Ints, pd.Index]:
        """Return ``codes, values``: a column's distinct values, and each row's index into them.

        The values are in order of first appearance. Unless they are all numbers, they become text
        as the user would write it, and those that then coincide, such as "a" and "a ", are merged.
        A missing value (a null, or one of the `words`, as in `is_missing`) or a spreadsheet's
        error such as #REF! raises an `InputError` that names its row.
        """
        column = self.column(name)
        codes, values = pd.factorize(column)
        words = _default_words(column) if words is None else words
        # Going through a list lets pandas infer a plain type, whatever the column's storage.
        values = pd.Index(np.asarray(values.astype(object)).tolist())
        missing = codes < 0
        if len(values) and not pd.api.types.is_numeric_dtype(values):
            merged, values = pd.factorize(pd.Index([as_text(value) for value in values]))
            codes = merged[codes]
            missing |= values.str.casefold().isin(words)[codes]
            if (failed := values.str.fullmatch(SPREADSHEET_ERROR)[codes] & ~missing).any():
                i = failed.argmax()
                raise self.row_error(
                    i, f"{self.heading(name)} is the error {self.cell_text(name, i)}"
                )
        if missing.any():
            raise self.row_error(missing.argmax(), f"{self.heading(name)} is missing")
        return codes, values

    def numbers(self, name: str, optional: bool = False, accounting: bool = True) -> Floats:
        """Return the column of this normalised name as finite float64 numbers.

        Cells that are stored as numbers are taken as they are, and text is parsed; a workbook's
        column may mix the two. If `accounting`, the text ``(5)`` is -5, and otherwise 5. An
        infinite value raises an `InputError` that names its row. So does a missing one, unless
        `optional`, in which case it is NaN.
        """
        column, heading = self.column(name), self.heading(name)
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
            raise self.row_error(wrong.argmax(), f"{heading} is missing, NaN or infinite")
        return values

    def labelled_codes(self, name: str) -> dict[int, str]:
        """Return Stata's labels, by code, for those values of a column that cannot be amounts.

        An example is -9 for "Refused". Two labels are harmless: one that only repeats the number,
        and one on 0 that mentions no other digit, such as "No assets" (unlike "Under 500").
        """
        return {
            code: label
            for code, label in self.value_labels.get(name, {}).items()
            if label != str(code) and (code != 0 or re.search(r"[1-9]", label))
        }

    def amounts(self, name: str) -> Floats:
        """Return a column as finite floats. Any of its `labelled_codes` is an `InputError`."""
        values = self.numbers(name)
        for code, label in self.labelled_codes(name).items():
            if (values == code).any():
                raise self.row_error(
                    (values == code).argmax(),
                    f"{self.heading(name)} is {code}, labelled {label!r}, which is a code and not "
                    "an amount. Recode it, or drop the label",
                )
        return values

    def _parsed(self, name: str, column: pd.Series, accounting: bool) -> Floats:
        """Return the text `column`, whose normalised name is `name`, as floats, NaN where missing.

        `parse_numerals` tells the decimal mark from the column, the file's separator and other text
        in the table. A cell that is no number raises an `InputError` that names its row. If a value
        rests on an assumption about the mark, a warning shows how one such cell was read. If
        `accounting`, ``(5)`` is -5. The imports are here because Arrow is slow to load and
        `numerals` is needed only for text.
        """
        import pyarrow as pa

        from .numerals import NumeralError, parse_numerals

        text = pa.array(column if self.separator else column.astype("string"))
        try:
            values, assumed_position = parse_numerals(
                text, self.separator, self._text_sample, accounting
            )
        except NumeralError as error:
            raise self.row_error(error.position, f"{self.heading(name)} {error}") from None
        if assumed_position is not None:
            note(
                f"{self.source}, row {self.row_numbers[assumed_position]}: {self.heading(name)} is "
                f"{self.cell_text(name, assumed_position)!r}, and is read as "
                f"{as_text(values[assumed_position])}, going by the decimal mark in other cells"
            )
        return values

    def _text_sample(self) -> Sequence[str]:
        """Return a sample of the table's text cells, from which to tell the decimal mark.

        A text file has its `sample`. In other formats, the first 1,000 rows serve, without the
        cells that are stored as numbers: how Python prints those says nothing of how the user
        writes.
        """
        if self.separator:
            return self.sample
        cells = (cell for column in self.cells.values() for cell in column.iloc[:1000])
        return [cell for cell in cells if isinstance(cell, str)]

    def column(self, name: str) -> pd.Series:
        """Return the cells of the column with this normalised name, if it can be used.

        It is an `InputError` if two columns share the name, or if the reader recorded a fault in
        it.
        """
        if sum(normalised_name(heading) == name for heading in self.header) > 1:
            raise InputError(f"{self.source} has more than one column named {self.heading(name)!r}")
        if name in self.faults:
            raise InputError(self.faults[name])
        return self.cells[name]


def _with_pandas_categories(column: pd.Series) -> pd.Series:
    """Return an Arrow dictionary column as a Categorical, and any other column as it is."""
    if hasattr(getattr(column.dtype, "pyarrow_dtype", None), "index_type"):
        return column.array.__arrow_array__().to_pandas()
    return column


def from_frame(
    frame: pd.DataFrame, source: str, header: Sequence[str] = (), **details: Any
) -> Table:
    """Return a DataFrame as a `Table`, with rows numbered from 1, which `source` names in messages.

    A named index becomes columns, unless a column already has one of its names. `header` lists all
    the file's columns, if `frame` holds only some of them. Rows with no value at all are skipped
    with a warning, except in a table of one column, where they are missing values. `details` are
    further fields of the `Table`.
    """
    if any(name is not None for name in frame.index.names):
        frame = frame.reset_index(drop=any(name in frame for name in frame.index.names))
    headings = [str(name).strip() for name in frame.columns]
    headings = [*(heading for heading in headings if heading not in header), *header]
    row_numbers = np.arange(1, len(frame) + 1)
    if frame.shape[1] > 1:  # In a lone column, an empty row is a missing value.
        empty = frame.isna().all(axis=1).to_numpy()
        if empty.any():
            note_empty_rows(source, row_numbers[empty])
            frame, row_numbers = frame[~empty], row_numbers[~empty]
    cells = {
        normalised_name(name): _with_pandas_categories(column) for name, column in frame.items()
    }
    return Table(source, headings, cells, row_numbers, **details)
