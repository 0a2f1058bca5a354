"""Putting a panel's rows in order, and finding each household's longest unbroken run."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...model.checks import Ints, integer
from ...model.errors import InputError, note
from ...model.periods import QUARTERLY, Time
from ..parsing.table import count_with_noun, plain_name
from .periods import Periods, read_periods
from .roles import TableReader, comma_list


@dataclass(frozen=True, eq=False)
class Runs:
    """Each household's longest run of consecutive periods.

    - `ids` are the households' ids, sorted.
    - `rows` are the positions in the table of the runs' rows, by household and then period.
    - `starts` has each run's first period, where the panel's first is 0.
    - `lengths` has each run's number of periods.
    - `periods` is the number of periods from the panel's first to its last.
    - `quarterly` is false if the table shows that its periods are not quarters.
    """

    ids: pd.Index
    rows: Ints
    starts: Ints
    lengths: Ints
    periods: int
    quarterly: bool


@dataclass(frozen=True, eq=False)
class Order:
    """All the rows of a panel, sorted by household and then period.

    - `ids` are the households' ids, sorted.
    - `rows` are the rows' positions in the table.
    - `households` has, for each of `rows`, its household's index into `ids`.
    - `counts` has, for each of `rows`, its period in waves since the panel's first.
    - `periods` are the periods as the table has them, in the table's order.
    """

    ids: pd.Index
    rows: Ints
    households: Ints
    counts: Ints
    periods: Periods


def read_order(
    reader: TableReader, spacing: int | None, unbalanced: bool, time: Time = QUARTERLY
) -> Order:
    """Sort the rows of the reader's table by household and period, and number the periods from 0.

    ``periods.counts`` has each row's date as an integer, in quarters if it is dated, and
    ``periods.label`` writes one as the user does. `spacing` is the distance between waves in those
    units, and must match the data; if it is None, their greatest common divisor is used. A row's
    period is (date - first date) / spacing. `time` is the model's period.

    Two rows for one household and period are an `InputError`, which says so if they are different
    dates in one quarter. Unless `unbalanced`, so is a household that lacks any period; the error
    names the first such household's first gap. The panel's size is added to the reader's summary
    for the log.

    The result holds the sorted, distinct household ids; three arrays in the sorted order, with each
    row's position in the table, its household's index into the ids, and its period; and the dates
    as they were read, in the table's order.
    """
    table = reader.table
    # This is the name of the column of household ids. `households` indexes the sorted `ids`.
    agent = reader.require("agent", reader.grouping)
    households, ids = reader.households(agent)
    periods = read_periods(reader)
    if time != QUARTERLY:
        _require_model_period(reader, periods, time)
    order = np.lexsort((periods.counts, households))
    households, counts = households[order], periods.counts[order]

    def household_label(i: int) -> str:
        return f"{table.heading(agent)} {table.cell_text(agent, order[i])}"

    same_household = households[1:] == households[:-1]
    if (repeated := same_household & (counts[1:] == counts[:-1])).any():
        i = int(repeated.argmax())
        name = (
            reader.column_of.get("period")
            or reader.column_of.get("quarter")
            or reader.column_of["year"]
        )
        dates = [table.cell_text(name, row) for row in order[i : i + 2]]
        when = f"{periods.heading} {periods.label(int(counts[i]))}"
        problem = (
            f"duplicate of row {table.row_numbers[order[i]]}: {household_label(i)} appears twice "
            f"in {when}"
        )
        if periods.unit == "quarters" and dates[0] != dates[1]:
            problem = (
                f"{_describe_frequency(repeated)}{household_label(i)} has both {dates[0]} and "
                f"{dates[1]}, which are in the same quarter. Keep or aggregate to one row in each "
                "quarter"
            )
        raise table.row_error(order[i + 1], problem)
    first, last = int(counts.min()), int(counts.max())
    if spacing is None:
        spacing = max(int(np.gcd.reduce(pd.unique(counts) - first)), 1)
    else:
        spacing = _checked_spacing(reader, periods, integer("spacing", spacing, 1, 10**12))
    counts = (counts - first) // spacing
    period_count = (last - first) // spacing + 1
    reader.summary.append(
        f"{count_with_noun(len(ids), 'household')}; {count_with_noun(period_count, 'period')}, "
        f"from {periods.label(first)} to {periods.label(last)}"
    )
    incomplete = np.flatnonzero(np.bincount(households) != period_count)
    if len(incomplete) and not unbalanced:
        household_rows = np.flatnonzero(households == incomplete[0])
        # Its periods run 0, 1, 2, ... up to the first gap, and exceed their index after it.
        gap = int((counts[household_rows] == np.arange(len(household_rows))).sum())
        raise table.row_error(
            order[household_rows[min(gap, len(household_rows) - 1)]],
            f"gap in the panel: {household_label(household_rows[0])} is missing {periods.heading} "
            f"{periods.label(first + gap * spacing)}. {len(incomplete):,} of {len(ids):,} "
            f"households lack a period between {periods.label(first)} and {periods.label(last)}. "
            "To go on with what there is, pass --unbalanced, or unbalanced=True in Python",
        )
    _name_by_role(reader, periods)
    return Order(ids, order, households, counts, periods)


def _require_model_period(reader: TableReader, periods: Periods, time: Time) -> None:
    """Raise `InputError` if the table's waves are known not to be `time` apart.

    ``periods.counts`` has each row's date in ``periods.unit``, which is "quarters", "years", or ""
    for a plain count. A plain count is taken to be in model periods, unless its heading names
    quarters or years. Dates are read only to the quarter, so they cannot give shorter periods.
    """
    unit = periods.unit or plain_name(periods.heading)
    quarters = {"quarters": 1, "quarter": 1, "qtr": 1, "years": 4, "year": 4}.get(unit)
    step = int(np.gcd.reduce(pd.unique(periods.counts) - periods.counts.min()))
    if quarters and step * quarters != time.quarters:
        raise InputError(
            f"{reader.source}: {periods.heading} is read in {unit.removesuffix('s')}s, and its "
            f"waves are not one {time.name} apart (periods_per_year = {time.periods_per_year:g}). "
            f"If each row is a {time.name}, number them 0, 1, 2, ... in a column named period"
        )


def _name_by_role(reader: TableReader, periods: Periods) -> None:
    """Add to the reader's table the columns "agent" and "period", if they are wanted and absent.

    A filter can then call the household and the period what a fixed effect calls them. Each is a
    second name for the user's column. If `periods` came from a year and a quarter, in two columns,
    it is text such as "2016Q1".
    """
    table, column_of = reader.table, reader.column_of
    for role in ("agent", "period"):
        if role in reader.extra_columns and role not in table.cells:
            name = column_of.get(role) or column_of.get("quarter") or column_of["year"]
            column, labels = table.cells[name], table.value_labels.get(name, {})
            if role == "period" and column_of.get("year", name) != name:
                codes, counts = pd.factorize(periods.counts)
                quarters = [periods.label(count) for count in counts]
                column, labels = pd.Series(pd.Categorical.from_codes(codes, quarters)), {}
            table = replace(
                table,
                cells={**table.cells, role: column},
                value_labels={**table.value_labels, role: labels},
            )
    reader.table = table


def read_runs(reader: TableReader, spacing: int, unbalanced: bool, time: Time) -> Runs:
    """Return each household's longest run of consecutive periods in the reader's table.

    `read_order` sorts the rows by household and period, and gives each one's position in the table
    (`rows`), its household's index and its period from 0 (`counts`). `spacing` is the distance
    between waves, and a gap is an error unless `unbalanced`. A run begins wherever the household
    changes or a period is skipped. The periods are taken as quarters unless they are spaced out,
    are years, or are plain counts in a column named "wave". `time` is the model's period.

    The result holds the sorted household ids; the positions in the table of the rows kept, by
    household and then period; each household's first period in its run, and the run's length; the
    number of periods that the panel spans; and whether they are quarters.
    """
    order = read_order(reader, integer("spacing", spacing, 1, 10**12), unbalanced, time)
    rows, households, counts = order.rows, order.households, order.counts
    begins = np.flatnonzero(np.r_[True, (np.diff(households) != 0) | (np.diff(counts) != 1)])
    lengths = np.diff(begins, append=len(rows))
    # The runs are ranked by household and then longest first. The sort is stable, so of equal
    # runs the earliest leads.
    ranked = np.lexsort((-lengths, households[begins]))
    longest = ranked[np.unique(households[begins][ranked], return_index=True)[1]]
    if len(longest) < len(begins):
        rows = rows[np.repeat(np.isin(np.arange(len(begins)), longest), lengths)]
    unit = order.periods.unit
    named_wave = not unit and plain_name(order.periods.heading) == "wave"
    quarterly = spacing == 1 and unit != "years" and not named_wave
    period_count = int(counts.max()) + 1
    return Runs(order.ids, rows, counts[begins[longest]], lengths[longest], period_count, quarterly)


def _describe_frequency(repeated: Any) -> str:
    """Return the start of a message that says how frequent the data are, or "" if it is unclear.

    `repeated` says, for each sorted row after the first, whether it has the household and the
    quarter of the row before. In monthly data two rows in three do, so under 40% suggests only a
    stray duplicate. Three in succession mean at least four dates in a quarter, which is more than
    monthly.
    """
    if repeated.mean() < 0.4:
        return ""
    if (repeated[:-2] & repeated[1:-1] & repeated[2:]).any():
        return "the data are more frequent than quarterly: "
    return "the data are monthly: "


def _checked_spacing(reader: TableReader, periods: Periods, spacing: int) -> int:
    """Return `spacing`, the user's distance between waves, after checking it against the data.

    ``periods.counts`` has each row's date as an integer, in ``periods.unit`` ("quarters", "years",
    or "" for a plain count). The true spacing, `step`, is the greatest common divisor of the gaps
    between distinct dates, and any other `spacing` is an `InputError`. So are plain counts that are
    always 28 or more apart with no common divisor, which look like dates stored as days. A warning
    says that waves are taken as successive model periods if `spacing` is above 1, or if the column
    of periods is named "year".
    """
    waves = np.sort(pd.unique(periods.counts))
    step = int(np.gcd.reduce(np.diff(waves))) if len(waves) > 1 else spacing
    if step == 1 and not periods.unit and len(waves) > 2 and np.diff(waves).min() >= 28:
        raise InputError(
            f"{reader.source}: {periods.heading} ({comma_list(waves.tolist(), 3)}) looks like a "
            "count of days, as Excel and Stata store dates. Save it as dates, such as 2016-03-31"
        )
    if step != spacing:
        unit = periods.unit.removesuffix("s") if step == 1 else periods.unit
        apart = f"{step} {unit}".strip()
        examples = comma_list([periods.label(int(wave)) for wave in waves], 3)
        contrast = f", not {spacing}" if spacing > 1 else ""
        raise InputError(
            f"{reader.source}: the waves in {periods.heading} are {apart} apart "
            f"({examples}){contrast}. To take each as one period, pass --spacing {step}, or "
            f"spacing={step} in Python"
        )
    if spacing > 1 or plain_name(reader.column_of.get("period")) == "year":
        apart = f"{spacing} {periods.unit}".strip() if spacing > 1 else "a year"
        note(f"{reader.source}: waves {apart} apart are taken as successive model periods")
    return spacing
