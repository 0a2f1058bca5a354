"""Finding which column of a user's table plays which role, and logging what was read.

A *role* is a quantity that rlnumba needs, such as "agent" or "assets", whatever the user calls its
column.
"""

import logging
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from ...model.checks import Ints
from ...model.errors import InputError, note, suggestion, unknown
from ..parsing.table import (
    Table,
    as_numbers,
    count_with_noun,
    from_frame,
    normalised_name,
    plain_name,
)
from ..storing.atomic import PathLike
from .kinds import is_typed_text, missing_words


class ArrowTable(Protocol):
    """A table of polars, Arrow or DuckDB."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Source: TypeAlias = PathLike | pd.DataFrame | ArrowTable
Columns: TypeAlias = Mapping[str, str | None]  # role to name; None for "do not use one"

LOG = logging.getLogger("rlnumba")

# Other usual names for a role's column. A later group counts only if no earlier one is there.
ALIASES: dict[str, list[tuple[str, ...]]] = {
    "agent": [("household", "id", "agent_id", "household_id", "hhid")],
    "period": [("quarter", "t", "time"), ("qtr", "qdate", "yq", "date"), ("wave",), ("year",)],
    "assets": [("initial_assets", "asset", "wealth")],
    "weight": [("weights", "wgt", "survey_weight")],
    "statistic": [("moment",), ("name",)],
    "value": [("target", "estimate")],
    "se": [("standard_error", "std_error", "std_err", "stderr", "s_e")],
}
# An unused column whose normalised name matches a role's pattern draws a warning.
_LOOKALIKES = {
    "weight": r"weight|wgt|wght|wt\d*$|^wt|^pw$",
    "se": r"(^|_)(se|s_e|sd|std|stdev|stderr|err|errors?)(_|$)",
    "assets": r"^((initial|liquid|total|net)_?)?(assets?|wealth|worth)$",
    "agent": r"^(household|id|agent_id|household_id|hhid)$",
    "value": r"^(target|estimate)$",
}
_MOST_UNUSED_LISTED = 12


def naming_advice(role: str, name: str = "NAME") -> str:
    """Return the words, for a message, that tell how to give `role` to the column `name`."""
    assignment = f'"{role}={name}"' if " " in name else f"{role}={name}"
    return f"--column {assignment}, or columns= in Python"


def comma_list(items: Sequence[Any], most: int = 5) -> str:
    """Return the first `most` items joined by commas, then "and N more" if there are more."""
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


def load_table(
    source: Source | Table,
    what: str,
    roles: Sequence[str],
    names: Iterable[str | None],
    narrow: bool,
) -> Table:
    """Return `source`, a file's path, a data frame or a `Table` already loaded, as a `Table`.

    `what` names a data frame in messages, as in "panel". A file's header is found by the usual
    column names for `roles` and by `names`, the columns that the user named (None is skipped). If
    `narrow`, only those columns are loaded. The file readers are imported here because Arrow is
    slow to load.
    """
    from ..parsing.formats import read_table

    if isinstance(source, Table):
        return source
    if not isinstance(source, str | os.PathLike):
        return _in_memory(source, f"the {what}")
    usual = [name for role in roles for group in _usual_names(role) for name in group]
    return read_table(source, usual + [str(name) for name in names if name is not None], narrow)


class TableReader:
    """A user's table, and the record of which column has been given each role.

    Columns go by their normalised names, except in `user_columns`.

    - `table` is the table, which shrinks as rows are left out, and `source` its name in messages.
    - `roles` are the roles that the caller may ask for.
    - `user_columns` maps a role to the column that the user named for it, or to None for no column.
    - `column_of` maps each role found so far to its column.
    - `extra_columns` are used, but have no role. A regression's controls are an example.
    - `summary` collects phrases about the data, for the log.
    """

    def __init__(
        self,
        source: Source | Table,
        what: str,
        roles: Sequence[str],
        columns: Columns | None = None,
        narrow: bool = False,
        extra_columns: Sequence[str] = (),
    ) -> None:
        """Load `source`, a path, a data frame or a `Table`, and check the columns that were named.

        `what` names the table in messages, as in "panel". `columns` maps some of the `roles` to the
        user's column for each, or to None for no column. `extra_columns` are needed too, but have
        no role. If `narrow`, only the columns that could be needed are loaded. An unknown role, or
        a named column that the table lacks, is an `InputError`. A column that the user named for
        one role is *claimed*, and cannot be found for another by its usual name.
        """
        if not isinstance(columns, Mapping | None):
            raise InputError(f"columns must map roles to names, as in {{{roles[0]!r}: 'NAME'}}")
        # A role is what a column means to the caller, such as "assets". `column_of` will map each
        # role to the column found for it, and `summary` will collect phrases for the log.
        self.roles = roles
        self.user_columns = dict(columns or {})
        self.column_of: dict[str, str] = {}
        self.summary: list[str] = []
        for role in self.user_columns:
            if role not in roles:
                raise unknown(f"role in the {what}", role, roles)
        self.table = load_table(
            source, what, roles, [*self.user_columns.values(), *extra_columns], narrow
        )
        self.source = self.table.source
        self._claimed: set[str] = set()
        for role, name in self.user_columns.items():
            if name is not None:
                if not self.table.matching(name):
                    raise self.no_column_error(role, str(name))
                self._claimed.update(self.table.matching(name))
        self.extra_columns = list(dict.fromkeys(map(normalised_name, extra_columns)))
        for name in extra_columns:  # `read_order` supplies "agent" and "period".
            if normalised_name(name) not in (*self.table.cells, "agent", "period"):
                raise self.no_column_error(name, name)

    def no_column_error(self, role: str, name: str | None = None) -> InputError:
        """Return the error for a missing column: `name` if the user named one, or else that for
        `role`.

        It suggests the nearest column, in the user's spelling, or else lists them all. `suggestion`
        returns "did you mean 'x'?" if some normalised name x is close, so x is the text between its
        quotes.
        """
        headings = {normalised_name(heading): heading for heading in self.table.header if heading}
        hint = suggestion(normalised_name(name or role), headings, "")
        if hint.endswith("?"):
            nearest = hint.split("'")[1]
            hint = f"did you mean {headings[nearest]!r}?"
        else:
            hint = f"its columns are {comma_list(list(headings.values()), 30)}."
        advice = "" if name else f" Name it with {naming_advice(role)}"
        return InputError(f"{self.source} has no column {name or role!r}; {hint}{advice}")

    def candidates(self, role: str) -> list[str]:
        """Return the normalised names of the columns that could play `role`. There may be none.

        If the user named a column for it, or None for no column, that decides. Otherwise the role's
        usual names are tried in groups, likeliest first, and the first group with any column in the
        table gives them. Columns that the user named for other roles (`_claimed`) are passed over.
        """
        if role in self.user_columns:
            named = self.user_columns[role]
            return [] if named is None else self.table.matching(named)
        for group in _usual_names(role):
            found = (name for usual in group for name in self.table.matching(usual))
            names = [name for name in found if name not in self._claimed]
            if names:
                return names
        return []

    def find(self, role: str, read: Callable[[str], Any] | None = None) -> str | None:
        """Return the normalised name of the column for `role`, or None, and record it in
        `column_of`.

        If several columns have an equal claim, such as "id" and "hhid", they must agree, and the
        first is used. They are compared by ``read(name)``, which gives the column's numbers by
        default. If they differ, or one cannot be read, an `InputError` asks the user to choose.
        """
        names = self.candidates(role)
        read = read or self.table.numbers
        for rival in names[1:]:
            try:
                same = np.array_equal(read(names[0]), read(rival))
            except InputError:
                same = False
            if not same:
                first, second = self.table.heading(names[0]), self.table.heading(rival)
                raise InputError(
                    f"{self.source}: {first!r} and {second!r} could each be the {role}, and they "
                    f"disagree. Choose with {naming_advice(role, first)}"
                )
        if names:
            self.column_of[role] = names[0]
        return names[0] if names else None

    def require(self, role: str, read: Callable[[str], Any] | None = None) -> str:
        """Return the name of the column for `role`, as `find` does, but raise if there is none."""
        if (name := self.find(role, read)) is None:
            raise self.no_column_error(role)
        return name

    def drop_incomplete(self, roles: Iterable[str]) -> None:
        """Leave out, with a warning, the rows that lack a value for any of `roles`."""
        names = [name for role in roles for name in self.candidates(role)]
        self.drop({name: self.table.is_missing(name) for name in names})

    def drop(self, missing: Mapping[str, Any]) -> None:
        """Leave out of `self.table`, with one warning, the rows that lack a value in any column.

        `missing` maps a column's normalised name to a mask of the rows that lack it.
        """
        headings = [self.table.heading(name) for name, rows in missing.items() if rows.any()]
        if headings:
            incomplete = np.logical_or.reduce(list(missing.values()))
            why = f"in which {' or '.join(headings)} is missing"
            self.table = self.table.drop(incomplete, why)

    def grouping(self, name: str) -> Ints:
        """Return a code for each row, such that two columns that group the rows alike give the
        same.
        """
        return self.table.factorize(name, missing_words(self.table, name))[0]

    def households(self, name: str) -> tuple[Ints, pd.Index]:
        """Return each row's household as an index into the sorted, distinct ids, and those ids.

        `name` is the column of ids. Ids in text become numbers where that is safe, so that 9 sorts
        before 10, and whole floats become integers. Converting can merge two spellings of one id,
        such as "1" and "1.0", so the distinct values are ranked again; `codes` gives each row's
        index into them.
        """
        codes, ids = self.table.factorize(name, missing_words(self.table, name))
        if not pd.api.types.is_numeric_dtype(ids):
            column = f"{self.source}: {self.table.heading(name)}"
            ids = _numeric_ids(ids, column, typed=is_typed_text(self.table, name))
        if ids.dtype.kind == "f" and (ids % 1 == 0).all() and abs(ids).max() < 2**63:
            ids = ids.astype(np.int64)
        ranks, ids = pd.factorize(ids, sort=True)
        return ranks[codes], ids

    def log_summary(self, unweighted: bool = False) -> None:
        """Log the table's size and the columns used, and warn of any that seem to be overlooked.

        An unused column draws a warning if its name matches the pattern in `_LOOKALIKES` for one of
        this table's roles, unless the user named that role's column. If `unweighted`, the caller
        takes no survey weights, and a column that looks like weights draws a warning that says so.
        `column_of` maps each role to its column, and `summary` holds phrases about the data.
        """
        table, used = self.table, {*self.column_of.values(), *self.extra_columns}
        unused = [name for name in table.data_columns() if name not in used]
        for role, pattern in _LOOKALIKES.items():
            alike = [table.heading(name) for name in unused if re.search(pattern, plain_name(name))]
            if role == "weight" and unweighted and alike:
                note(f"{self.source}: {alike[0]!r} is not used; households count equally")
            elif role in self.roles and role not in self.user_columns and alike:
                instead = (
                    f" {table.heading(self.column_of[role])!r} is."
                    if role in self.column_of
                    else ""
                )
                note(
                    f"{self.source}: {comma_list(list(map(repr, alike)))} is not used as the "
                    f"{role}.{instead} To use it, name it with {naming_advice(role, alike[0])}"
                )
        facts = [count_with_noun(len(table.row_numbers), "row"), *table.remarks, *self.summary]
        roles = [
            f"{role} = {table.heading(self.column_of[role])}"
            for role in self.roles
            if role in self.column_of
        ]
        roles += [
            table.heading(name)
            for name in self.extra_columns
            if name not in self.column_of.values()
        ]
        unused_list = (
            comma_list([table.heading(name) or "(unnamed)" for name in unused], _MOST_UNUSED_LISTED)
            or "none"
        )
        message = "Read %s: %s.\n  Columns: %s. Unused: %s."
        LOG.info(message, self.source, "; ".join(facts), ", ".join(roles), unused_list)


def _in_memory(source: Any, what: str) -> Table:
    """Return a pandas DataFrame, or any table that exports Arrow's stream interface, as a `Table`.

    The second kind includes polars and DuckDB. `what` names the table in messages. Integer columns
    with nulls are kept as Python integers, since floats would round long ids. A lazy frame, which
    has `collect`, is refused with that advice.
    """
    if not isinstance(source, pd.DataFrame):
        kind = type(source).__name__
        if not hasattr(source, "__arrow_c_stream__"):
            advice = "; call its collect() first" if hasattr(source, "collect") else ""
            raise InputError(f"{what} must be a path or a DataFrame, not a {kind}{advice}")
        import pyarrow as pa

        try:
            source = pa.table(source).to_pandas(integer_object_nulls=True, use_threads=False)
        except pa.ArrowException as error:
            raise InputError(f"{what}, a {kind}, cannot be read as a table: {error}") from error
    return from_frame(source, what)


def _usual_names(role: str) -> Iterable[Sequence[str]]:
    """Return the usual names for a role's column in groups, with the likeliest first."""
    return [(role,), *ALIASES.get(role, [])]


def _numeric_ids(ids: pd.Index, column: str, typed: bool) -> pd.Index:
    """Return distinct text `ids` as numbers, so that 9 sorts before 10, or unchanged if that is
    unsafe.

    A spreadsheet's formatting is removed first: marks between thousands ("1,234") and a zero
    fraction ("12.0"). The ids stay text if any is not a number, if they need floats and reach 2**53
    (where floats skip integers), or if two that still differ, such as "01" and "1", would become
    one number. The last draws a warning, which begins with `column`. If the ids are `typed` as
    text, no two are ever merged, and only whole numbers are converted.
    """
    grouped = r"\d{1,3}(?:[, \xa0\u202f'\u2019]\d{3})+"
    digits = ids.where(~ids.str.fullmatch(grouped), ids.str.replace(r"\D", "", regex=True))
    digits = digits.str.replace(r"^(\d+)[.,]0{1,2}$", r"\1", regex=True)
    numbers = as_numbers(digits)
    if numbers is None:
        return ids
    if numbers.dtype.kind not in "iu" and not abs(numbers).max() < 2**53:
        return ids
    if (alike := numbers.duplicated() & (typed | ~digits.duplicated())).any():
        i = alike.argmax()
        first = ids[(numbers == numbers[i]).argmax()]
        note(f"{column} has both {first!r} and {ids[i]!r}, which are taken as two households")
        return ids
    return ids if typed and numbers.dtype.kind == "f" else numbers
