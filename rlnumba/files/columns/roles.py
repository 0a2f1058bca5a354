"""Which column plays which role, and the account that every read gives of itself."""

import logging
import os
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
import pandas as pd

from ...model.checks import Ints
from ...model.errors import InputError, note, suggestion, unknown
from ..parsing.table import Table, counted, from_frame, plain_name
from ..storing.atomic import PathLike


class ArrowTable(Protocol):
    """A table of polars, Arrow or DuckDB."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> Any: ...


Source: TypeAlias = PathLike | pd.DataFrame | ArrowTable
Columns: TypeAlias = Mapping[str, str | None]  # role to name; None for "do not use one"

LOG = logging.getLogger("rlnumba")

# Besides its own, a role goes by these names. A later group counts only if no earlier one is there.
ALIASES: dict[str, list[tuple[str, ...]]] = {
    "agent": [("household", "id", "agent_id", "household_id", "hhid")],
    "period": [("quarter", "t", "time"), ("qtr", "qdate", "yq", "date"), ("wave",), ("year",)],
    "assets": [("initial_assets", "asset", "wealth")],
    "weight": [("weights", "wgt", "survey_weight")],
    "statistic": [("moment",), ("name",)],
    "value": [("target", "estimate")],
    "se": [("standard_error", "std_error", "std_err", "stderr", "s_e")],
}
# An unused column that matches draws a note.
_LOOKALIKES = {
    "weight": r"weight|wgt|wght|wt\d*$|^wt|^pw$",
    "se": r"(^|_)(se|s_e|sd|std|stdev|stderr|err|errors?)(_|$)",
    "assets": r"^((initial|liquid|total|net)_?)?(assets?|wealth|worth)$",
    "agent": r"^(household|id|agent_id|household_id|hhid)$",
    "value": r"^(target|estimate)$",
}
_LISTED = 12  # unused columns


def how_to_name(role: str, name: str = "NAME") -> str:
    assignment = f'"{role}={name}"' if " " in name else f"{role}={name}"
    return f"--column {assignment}, or columns= in Python"


def listing(items: Sequence[Any], most: int = 5) -> str:
    more = f" and {len(items) - most:,} more" if len(items) > most else ""
    return ", ".join(map(str, items[:most])) + more


def load(
    source: Source | Table,
    what: str,
    roles: Sequence[str],
    names: Iterable[str | None],
    narrow: bool,
) -> Table:
    """The table. If `narrow`, only the columns with these `names` or usual for `roles` load."""
    from ..parsing.formats import read_table

    if isinstance(source, Table):
        return source
    if not isinstance(source, str | os.PathLike):
        return _in_memory(source, f"the {what}")
    usual = [name for role in roles for group in _names(role) for name in group]
    return read_table(source, usual + [str(name) for name in names if name is not None], narrow)


class Reading:
    """A table being read for some roles, and `others` that have none. Columns go by plain names."""

    def __init__(
        self,
        source: Source | Table,
        what: str,
        roles: Sequence[str],
        columns: Columns | None = None,
        narrow: bool = False,
        others: Sequence[str] = (),
    ) -> None:
        if not isinstance(columns, Mapping | None):
            raise InputError(f"columns must map roles to names, as in {{{roles[0]!r}: 'NAME'}}")
        self.roles, self.named = roles, dict(columns or {})
        self.taken: dict[str, str] = {}
        self.facts: list[str] = []
        for role in self.named:
            if role not in roles:
                raise unknown(f"role in the {what}", role, roles)
        self.table = load(source, what, roles, [*self.named.values(), *others], narrow)
        self.source = self.table.source
        self._claimed = {plain_name(n): r for r, n in self.named.items() if n is not None}
        for role, name in self.named.items():
            if name is not None and plain_name(name) not in self.table.cells:
                raise self.absent(role, str(name))
        self.others = list(dict.fromkeys(map(plain_name, others)))
        for name in others:  # Signs count here, or "-age" would be taken for "age".
            plain = plain_name(name)
            if plain not in self.table.cells or _signs(name) != _signs(self.table.title(plain)):
                raise self.absent(name, name)

    def absent(self, role: str, name: str | None = None) -> InputError:
        titles = {plain_name(title): title for title in self.table.header if title}
        hint = suggestion(plain_name(name or role), titles, "")
        if hint.endswith("?"):
            hint = f"did you mean {titles[hint.split(chr(39))[1]]!r}?"
        else:
            hint = f"its columns are {listing(list(titles.values()), 30)}."
        advice = "" if name else f" Name it with {how_to_name(role)}"
        return InputError(f"{self.source} has no column {name or role!r}; {hint}{advice}")

    def candidates(self, role: str) -> list[str]:
        """The column named for the role, or else those with the likeliest of its usual names."""
        if role in self.named:
            return [] if self.named[role] is None else [plain_name(self.named[role])]
        for group in _names(role):
            if found := [n for n in group if n in self.table.cells and n not in self._claimed]:
                return found
        return []

    def find(self, role: str, read: Callable[[str], Any] | None = None) -> str | None:
        """Take the role's column, if it has one. Rivals must agree, when `read`."""
        names, read = self.candidates(role), read or self.table.numbers
        for rival in names[1:]:
            try:
                same = np.array_equal(read(names[0]), read(rival))
            except InputError:
                same = False
            if not same:
                first, second = self.table.title(names[0]), self.table.title(rival)
                raise InputError(
                    f"{self.source}: {first!r} and {second!r} could each be the {role}, and they "
                    f"disagree. Choose with {how_to_name(role, first)}"
                )
        if names:
            self.taken[role] = names[0]
        return names[0] if names else None

    def require(self, role: str, read: Callable[[str], Any] | None = None) -> str:
        if (name := self.find(role, read)) is None:
            raise self.absent(role)
        return name

    def drop_incomplete(self, roles: Iterable[str]) -> None:
        """Leave out, with a note, the rows that lack a value for any of `roles`."""
        names = [name for role in roles for name in self.candidates(role)]
        self.drop({name: self.table.missing(name) for name in names})

    def drop(self, gaps: Mapping[str, Any]) -> None:
        """Leave out, with a note, the rows that `gaps` marks as missing in any column."""
        table = self.table
        if lacking := [table.title(name) for name in gaps if gaps[name].any()]:
            keep = ~np.logical_or.reduce(list(gaps.values()))
            note(
                f"{self.source}: dropped {(~keep).sum():,} of {len(keep):,} rows, from row "
                f"{table.rows[keep.argmin()]}, in which {' or '.join(lacking)} is missing"
            )
            self.table = table.take(keep)

    def grouping(self, name: str) -> Ints:
        """Equal for two columns that group the rows alike."""
        return self.table.distinct(name)[0]

    def households(self, name: str) -> tuple[Ints, pd.Index]:
        """Each row's household as a rank among the sorted ids, and those ids."""
        codes, ids = self.table.distinct(name)
        if not pd.api.types.is_numeric_dtype(ids):
            ids = _as_numbers(ids, f"{self.source}: {self.table.title(name)}")
        if ids.dtype.kind == "f" and (ids % 1 == 0).all() and abs(ids).max() < 2**63:
            ids = ids.astype(np.int64)
        ranks, ids = pd.factorize(ids, sort=True)
        return ranks[codes], ids

    def report(self, unweighted: bool = False) -> None:
        """Log what was taken, and note each unused column that looks as if it should be used."""
        table, used = self.table, {*self.taken.values(), *self.others}
        unused = [name for name in table.data_columns() if name not in used]
        for role, pattern in _LOOKALIKES.items():
            alike = [table.title(name) for name in unused if re.search(pattern, name)]
            if role == "weight" and unweighted and alike:
                note(f"{self.source}: {alike[0]!r} is not used; households count equally")
            elif role in self.roles and role not in self.named and alike:
                instead = f" {table.title(self.taken[role])!r} is." if role in self.taken else ""
                note(
                    f"{self.source}: {listing(list(map(repr, alike)))} is not used as the {role}."
                    f"{instead} To use it, name it with {how_to_name(role, alike[0])}"
                )
        facts = [counted(len(table.rows), "row"), *table.remarks, *self.facts]
        roles = [f"{r} = {table.title(self.taken[r])}" for r in self.roles if r in self.taken]
        roles += [table.title(name) for name in self.others if name not in self.taken.values()]
        spare = listing([table.title(name) or "(unnamed)" for name in unused], _LISTED) or "none"
        message = "Read %s: %s.\n  Columns: %s. Unused: %s."
        LOG.info(message, self.source, "; ".join(facts), ", ".join(roles), spare)


def _in_memory(source: Any, what: str) -> Table:
    if not isinstance(source, pd.DataFrame):
        kind = type(source).__name__
        if not hasattr(source, "__arrow_c_stream__"):
            advice = "; call its collect() first" * hasattr(source, "collect")
            raise InputError(f"{what} must be a path or a DataFrame, not a {kind}{advice}")
        import pyarrow as pa

        try:
            source = pa.table(source).to_pandas(integer_object_nulls=True, use_threads=False)
        except pa.ArrowException as error:
            raise InputError(f"{what}, a {kind}, cannot be read as a table: {error}") from error
    return from_frame(source, what)


def _signs(name: str) -> str:
    return re.sub(r"[\w\s]", "", name)


def _names(role: str) -> Iterable[Sequence[str]]:
    return [(role,), *ALIASES.get(role, [])]


def _as_numbers(ids: pd.Index, column: str) -> pd.Index:
    """Ids in text as numbers, so that 9 comes before 10, unless that could merge two of them."""
    grouped = r"\d{1,3}(?:[, \xa0\u202f'\u2019]\d{3})+"
    bare = ids.where(~ids.str.fullmatch(grouped), ids.str.replace(r"\D", "", regex=True))
    bare = bare.str.replace(r"^(\d+)[.,]0{1,2}$", r"\1", regex=True)
    try:
        numbers = pd.Index(pd.to_numeric(bare.astype(object)))
    except (ValueError, OverflowError):
        return ids
    if numbers.dtype.kind not in "iu" and not abs(numbers).max() < 2**53:
        return ids
    if (alike := numbers.duplicated() & ~bare.duplicated()).any():
        i = alike.argmax()
        first = ids[(numbers == numbers[i]).argmax()]
        note(f"{column} has both {first!r} and {ids[i]!r}, which are taken as two households")
        return ids
    return numbers
