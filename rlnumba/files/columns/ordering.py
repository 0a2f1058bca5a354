"""Putting a panel's rows in order, and finding each household's longest unbroken run."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...model.checks import Ints, integer
from ...model.errors import InputError, note
from ..parsing.table import counted, plain_name
from .periods import Periods, read_periods
from .roles import Reading, listing


@dataclass(frozen=True, eq=False)
class Runs:
    ids: pd.Index  # of the households, sorted
    rows: Ints  # positions in the table, by household and then period
    starts: Ints  # each household's first period, counted from the panel's
    lengths: Ints
    periods: int  # from the panel's first to its last
    quarterly: bool  # as far as the table shows


@dataclass(frozen=True, eq=False)
class Order:
    ids: pd.Index  # of the households, sorted
    rows: Ints  # positions in the table, by household and then period
    households: Ints  # for each of `rows`, as a place in `ids`
    counts: Ints  # for each of `rows`, its period, counted from the panel's first
    periods: Periods  # as the table has them


def read_order(reading: Reading, spacing: int | None, unbalanced: bool) -> Order:
    """A duplicate is an error, and so is a gap unless `unbalanced`. Any `spacing` fits None."""
    table, agent = reading.table, reading.require("agent", reading.grouping)
    households, ids = reading.households(agent)
    periods = read_periods(reading)
    order = np.lexsort((periods.counts, households))
    households, counts = households[order], periods.counts[order]

    def who(i: int) -> str:
        return f"{table.title(agent)} {table.cell(agent, order[i])}"

    same = households[1:] == households[:-1]
    if (repeated := same & (counts[1:] == counts[:-1])).any():
        i = int(repeated.argmax())
        name = reading.taken.get("period") or reading.taken.get("quarter") or reading.taken["year"]
        dates = [table.cell(name, row) for row in order[i : i + 2]]
        when = f"{periods.title} {periods.spell(int(counts[i]))}"
        problem = f"duplicate of row {table.rows[order[i]]}: {who(i)} appears twice in {when}"
        if periods.unit == "quarters" and dates[0] != dates[1]:
            problem = (
                f"{_frequency(repeated)}{who(i)} has both {dates[0]} and {dates[1]}, which are in "
                "the same quarter. Keep or aggregate to one row in each quarter"
            )
        raise table.error(order[i + 1], problem)
    first, last = int(counts.min()), int(counts.max())
    if spacing is None:
        spacing = max(int(np.gcd.reduce(pd.unique(counts) - first)), 1)
    else:
        spacing = _checked_spacing(reading, periods, integer("spacing", spacing, 1, 10**12))
    counts = (counts - first) // spacing
    length = (last - first) // spacing + 1
    reading.facts.append(
        f"{counted(len(ids), 'household')}; {counted(length, 'period')}, from "
        f"{periods.spell(first)} to {periods.spell(last)}"
    )
    short = np.flatnonzero(np.bincount(households) != length)
    if len(short) and not unbalanced:
        own = np.flatnonzero(households == short[0])
        gap = int((counts[own] == np.arange(len(own))).sum())
        raise table.error(
            order[own[min(gap, len(own) - 1)]],
            f"gap in the panel: {who(own[0])} is missing {periods.title} "
            f"{periods.spell(first + gap * spacing)}. {len(short):,} of {len(ids):,} households "
            f"lack a period between {periods.spell(first)} and {periods.spell(last)}. To go on "
            "with what there is, pass --unbalanced, or unbalanced=True in Python",
        )
    return Order(ids, order, households, counts, periods)


def read_runs(reading: Reading, spacing: int, unbalanced: bool) -> Runs:
    """As `read_order`, keeping only each household's longest run."""
    found = read_order(reading, integer("spacing", spacing, 1, 10**12), unbalanced)
    order, households, counts, periods = found.rows, found.households, found.counts, found.periods
    begins = np.flatnonzero(np.r_[True, (np.diff(households) != 0) | (np.diff(counts) != 1)])
    lengths = np.diff(begins, append=len(order))
    ranked = np.lexsort((-lengths, households[begins]))  # Of equal runs, the earliest is first.
    best = ranked[np.unique(households[begins][ranked], return_index=True)[1]]
    if len(best) < len(begins):
        order = order[np.repeat(np.isin(np.arange(len(begins)), best), lengths)]
    waves = periods.unit == "years" or (not periods.unit and plain_name(periods.title) == "wave")
    length, quarterly = int(counts.max()) + 1, spacing == 1 and not waves
    return Runs(found.ids, order, counts[begins[best]], lengths[best], length, quarterly)


def _frequency(repeated: Any) -> str:
    """What to say of the data, given which rows are in the quarter of the row before."""
    if repeated.mean() < 0.4:
        return ""
    if (repeated[:-2] & repeated[1:-1] & repeated[2:]).any():
        return "the data are more frequent than quarterly: "
    return "the data are monthly: "


def _checked_spacing(reading: Reading, periods: Periods, spacing: int) -> int:
    waves = np.sort(pd.unique(periods.counts))
    step = int(np.gcd.reduce(np.diff(waves))) if len(waves) > 1 else spacing
    if step == 1 and not periods.unit and len(waves) > 2 and np.diff(waves).min() >= 28:
        raise InputError(
            f"{reading.source}: {periods.title} ({listing(waves.tolist(), 3)}) looks like a count "
            "of days, as Excel and Stata store dates. Save it as dates, such as 2016-03-31"
        )
    if step != spacing:
        unit = periods.unit.removesuffix("s") if step == 1 else periods.unit
        apart = f"{step} {unit}".strip()
        shown = listing([periods.spell(int(wave)) for wave in waves], 3)
        raise InputError(
            f"{reading.source}: the waves in {periods.title} are {apart} apart ({shown})"
            + f", not {spacing}" * (spacing > 1)
            + f". To take each as one period, pass --spacing {step}, or spacing={step} in Python"
        )
    if spacing > 1 or reading.taken.get("period") == "year":
        apart = f"{spacing} {periods.unit}".strip() if spacing > 1 else "a year"
        note(f"{reading.source}: waves {apart} apart are taken as successive model periods")
    return spacing
