"""What each of the users' tables must hold: assets, income histories, panels and moments."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...model.checks import Floats, Ints, number
from ...model.config import PAPER, Config
from ...model.errors import InputError, note
from ...runtime.memory import require_memory
from ...runtime.scope import scoped
from ..parsing.table import Table, release_text
from . import periods
from .ids import identified
from .ordering import Runs, read_runs
from .plausible import LARGEST_MPC, check_mpcs, note_codes
from .roles import ALIASES, Reading
from .roles import Columns as Columns
from .roles import Source as Source
from .states import ROLES as STATE_ROLES
from .states import States as States
from .states import read_states, state_roles

ASSET_ROLES = ("agent", "assets", "weight")
HISTORY_ROLES = ("agent", *periods.ROLES, *STATE_ROLES)
_TOTALS = r"(?:(?:grand|sub)[\W_]*)?totals?|sum"
_SUMMARIES = rf"(?:{_TOTALS}|mean|average|median|overall|all)(?:\W+(?:\D.*)?)?"


@scoped
def read_initial_assets(
    source: Source,
    unit: float = 1.0,
    column: str | None = None,
    weights: str | None = None,
    *,
    columns: Columns | None = None,
    skip_missing: bool = False,
) -> tuple[Floats, Floats | None]:
    """Initial assets, and their survey weights, from your table.

    The assets remember the table's ids, and `simulate` joins them on those to a history from
    `read_income_history`.

    Parameters
    ----------
    source
        A file or a DataFrame.
    unit
        The table's money in one model unit, such as 9042 dollars.
    column, weights
        Short for the first two of those.
    columns
        The column for any of the roles "assets", "weight" and "agent"; None turns one off.
    skip_missing
        Whether to leave out, with a note, rows with no assets or no weight. Otherwise they are an
        error.

    Returns
    -------
    assets, weights : (n,)
        Assets divided by `unit`. The weights are None if the table has none.

    Examples
    --------
    >>> assets, weights = rlnumba.read_initial_assets(pd.DataFrame({"wealth": [0, 4521]}), 9042)
    >>> assets.tolist()
    [0.0, 0.5]
    """
    if number("the asset unit", unit) <= 0:
        raise InputError(f"the asset unit must be positive, not {unit}")
    named = {role: name for role, name in (("assets", column), ("weight", weights)) if name}
    for role, name in dict(columns or {}).items():
        if named.setdefault(role, name) != name:  # type: ignore[arg-type]
            raise InputError(f"the column of {role} is named as both {named[role]!r} and {name!r}")
    reading = Reading(source, "initial assets", ASSET_ROLES, named)
    table, weight = reading.table, reading.find("weight")
    agent = reading.find("agent", reading.grouping)
    spoken_for = {weight, agent, "agent", "weight", *ALIASES["agent"][0], *ALIASES["weight"][0]}
    others = [name for name in table.data_columns() if name not in spoken_for]
    if "assets" not in named and not reading.candidates("assets") and len(others) == 1:
        reading.taken["assets"] = others[0]
    name = reading.taken.get("assets") or reading.require("assets")
    _refuse_summaries(table, agent)
    gaps = {each: table.missing(each) for each in (name, weight) if each is not None}
    for each, gap in gaps.items():
        if gap.any() and not skip_missing:
            raise table.error(
                gap.argmax(),
                f"{table.title(each)} is missing ({gap.sum():,} of {len(gap):,} rows). To leave "
                "such rows out, pass --skip-missing, or skip_missing=True in Python",
            )
    reading.drop(gaps)
    table = reading.table
    values, shares, ids = table.amounts(name) / unit, None, None
    for end, rest in ((0, values[1:]), (-1, values[:-1])):
        if len(rest) > 3 and abs(values[end] - rest.sum()) < 1e-6 * (values[end] - rest.max()):
            note(f"{table.source}, row {table.rows[end]} is the sum of the others. Is it a total?")
    if weight is not None:
        shares = table.amounts(weight)
        if shares.min() < 0:
            raise table.error(shares.argmin(), f"{table.title(weight)} is negative")
    if agent is not None:
        ranks, ids = reading.households(agent)
        if shares is None and len(ids) == len(values):
            values = values[np.argsort(ranks)]
        else:
            ids = ids[ranks]
    reading.report()
    return identified(values, table.source, ids), shares


def _refuse_summaries(table: Table, agent: str | None) -> None:
    """Stop at "Total" or "Mean" among the ids or row labels, or at a lone "Total" anywhere."""
    for i, (name, column) in enumerate(table.cells.items()):
        if pd.api.types.is_numeric_dtype(column):
            continue
        text = column if table.separator else column.astype("string")
        labels = name == agent or (i == 0 and column.is_unique)
        pattern = rf"(?i)^\s*(?:{_SUMMARIES if labels else _TOTALS})[\s:]*$"
        found = np.flatnonzero(text.str.contains(pattern).fillna(False).to_numpy(bool))
        if len(found) and (labels or len(found) == 1 or found[-1] == len(text) - 1):
            cell = table.cell(name, found[0])
            problem = f"{cell!r} looks like a summary, not a household; remove the row"
            raise table.error(found[0], problem)


@scoped
def read_income_history(
    source: Source,
    config: Config = PAPER,
    *,
    columns: Columns | None = None,
    states: States | None = None,
    spacing: int = 1,
    unbalanced: bool = False,
    progress: bool | None = None,
) -> Ints:
    """Income states as ``(agents, periods)`` in order of id, from rows of agent, period and state.

    Parameters
    ----------
    source
        A file or a DataFrame.
    columns
        The column for any role, as in ``{"agent": "pid", "unemployed": "u"}``.
    states
        The state for any label or code: "employed", "unemployed", "missing" or an index.
    spacing
        How far apart the waves are, in quarters if they are dated.
    unbalanced
        Whether to leave out, with a note, households that lack a period.

    Returns
    -------
    (agents, periods)
        Indices into ``config.income.levels``, for `simulate`.

    Examples
    --------
    >>> rows = pd.DataFrame({"id": [1, 1, 2, 2], "t": [0, 1, 0, 1], "state": list("EEEU")})
    >>> rlnumba.read_income_history(rows).tolist()
    [[0, 0], [0, 1]]
    """
    reading = Reading(source, "income history", HISTORY_ROLES, columns, narrow=True)
    if unbalanced:
        reading.drop_incomplete(state_roles(reading))
    found = read_states(reading, config, states, unbalanced, indices=True)
    runs = read_runs(reading, spacing, unbalanced)
    whole = runs.lengths == runs.periods
    rows = runs.rows[np.repeat(whole, runs.lengths)]
    if not whole.any():
        raise InputError(f"{reading.source}: no household has all {runs.periods:,} periods")
    if not whole.all():
        note(
            f"{reading.source}: left out {(~whole).sum():,} of {len(whole):,} households, and "
            f"their {len(found.states) - len(rows):,} rows, since a history needs every period"
        )
    reading.facts.append(f"{found.jobless[rows].mean():.1%} unemployed")
    reading.report(unweighted=True)
    history = found.states[rows].astype(np.int64).reshape(-1, runs.periods)
    return identified(history, reading.source, runs.ids[whole])


@dataclass(frozen=True, eq=False)
class Panel:
    """Columns by household and then period. Each household has one unbroken run."""

    columns: dict[str, Floats]
    runs: Runs

    def by_length(self) -> Iterator[dict[str, Floats]]:
        """For each length of run, its households as ``(households, periods)`` arrays."""
        lengths = self.runs.lengths
        each = np.repeat(lengths, lengths) if np.ptp(lengths) else None
        for length in np.unique(lengths):
            rows = slice(None) if each is None else each == length
            yield {name: column[rows].reshape(-1, length) for name, column in self.columns.items()}

    def by_date(self, periods: int) -> dict[str, Floats]:
        """Up to the first `periods` as ``(households, periods)`` arrays, NaN outside a run."""
        runs = self.runs
        shape = (len(runs.ids), min(periods, runs.periods))
        require_memory(8 * (len(self.columns) + 2) * shape[0] * shape[1], "this panel")
        since = np.arange(shape[1]) - runs.starts[:, None]
        present = (since >= 0) & (since < runs.lengths[:, None])
        rows = (since + (np.cumsum(runs.lengths) - runs.lengths)[:, None])[present]
        arrays = {name: np.full(shape, np.nan) for name in self.columns}
        for name, array in arrays.items():
            array[present] = self.columns[name][rows]
        return arrays


def read_panel(
    source: Source | Table,
    config: Config,
    roles: Sequence[str],
    columns: Columns | None = None,
    states: States | None = None,
    spacing: int = 1,
    unbalanced: bool = False,
) -> Panel:
    """The columns for `roles`, and "jobless"."""
    every = list(dict.fromkeys((*HISTORY_ROLES, *roles)))
    reading = Reading(source, "panel", every, columns, narrow=True)
    names = {role: reading.require(role) for role in roles}
    if unbalanced:
        reading.drop_incomplete((*roles, *state_roles(reading)))
    jobless = read_states(reading, config, states, unbalanced, indices=False).jobless
    runs = read_runs(reading, spacing, unbalanced)
    arrays = {role: measured(reading.table, role, name)[runs.rows] for role, name in names.items()}
    if short := int((runs.lengths < runs.periods).sum()):
        note(
            f"{reading.source}: {short:,} of {len(runs.ids):,} households lack a period. Each "
            f"one's longest unbroken run is used, which keeps {len(runs.rows):,} rows and drops "
            f"{len(jobless) - len(runs.rows):,}"
        )
    arrays["jobless"] = jobless[runs.rows].astype(np.float64)
    reading.facts.append(f"{arrays['jobless'].mean():.1%} unemployed")
    reading.report(unweighted=True)
    del reading
    release_text()
    return Panel(arrays, runs)


def measured(table: Table, role: str, name: str) -> Floats:
    """A column of amounts, checked for a survey's codes."""
    values = table.amounts(name)
    (check_mpcs if role == "mpc" else note_codes)(table, name, values)
    return values


def _texts(table: Table, name: str) -> pd.Index:
    codes, values = table.distinct(name)
    return values.astype(str)[codes]


def read_moments(source: Source, *, columns: Columns | None = None) -> pd.DataFrame:
    """Rows of `statistic`, `value` and `se`, which is NaN where the table gives none."""
    reading = Reading(source, "moments", ("statistic", "value", "se"), columns)
    table = reading.table
    written = _texts(table, reading.require("statistic", lambda name: _texts(table, name)))
    names, value, column = written.str.casefold(), reading.require("value"), reading.find("se")
    if (twice := names.duplicated()).any():
        raise table.error(twice.argmax(), f"duplicate statistic {written[twice][0]!r}")
    values, errors = table.numbers(value), np.full(len(names), np.nan)
    if column:
        errors = table.numbers(column, optional=True, accounting=False)
        if (errors <= 0).any():
            raise table.error((errors <= 0).argmax(), f"{table.title(column)} must be positive")
    large = names.str.startswith("mpc_") & (np.abs(values) > LARGEST_MPC)
    if (large := large | (names.str.endswith("_r2") & (values > 1))).any():
        i = large.argmax()
        raise table.error(
            i,
            f"{written[i]} is {table.cell(value, i)}. Are these percentages? Give them, and "
            f"their standard errors, as fractions: {values[i] / 100:g}",
        )
    reading.report()
    moments = pd.DataFrame({"statistic": names.to_numpy(), "value": values, "se": errors})
    return moments.sort_values("statistic", ignore_index=True)


def read_jacobian(source: Source, column: str) -> dict[str, dict[str, Floats]]:
    """Matrices ``[period, shock_period]`` by output and input."""
    keys, numeric = ("output", "input"), ("period", "shock_period", "response")
    named = {role: role for role in keys + numeric} | {"response": column}
    reading = Reading(source, "Jacobian", keys + numeric, named)
    table = reading.table
    names = {key: _texts(table, reading.require(key)).to_numpy() for key in keys}
    cells = {key: table.numbers(reading.require(key)) for key in numeric}
    horizon = len(np.unique(cells["period"]))
    matrices: dict[str, dict[str, Floats]] = {}
    for (output, shocked), block in pd.DataFrame(names | cells).groupby(list(names), sort=False):
        ordered = block.sort_values(["period", "shock_period"])[list(cells)].to_numpy().T
        if not np.array_equal(ordered[:2], np.indices((horizon, horizon)).reshape(2, -1)):
            raise InputError(f"{table.source} has gaps or duplicates for {output} and {shocked}")
        matrices.setdefault(output, {})[shocked] = ordered[2].reshape(horizon, horizon)
    reading.report()
    return matrices
