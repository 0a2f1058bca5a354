"""The readers of users' tables: initial assets, income histories, moments and Jacobians."""

import numpy as np
import pandas as pd

from ...model.checks import Floats, Ints, number
from ...model.config import PAPER, Config
from ...model.errors import InputError, note
from ...runtime.scope import scoped
from ..parsing.table import Table, plain_name
from . import periods
from .ids import identified
from .ordering import read_runs
from .plausible import LARGEST_MPC
from .roles import ALIASES, TableReader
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
    """Read initial assets, and their survey weights, from your table.

    The assets carry the table's household ids, on which `simulate` joins them to a history from
    `read_income_history`. With no weights and one row for each id, they are sorted by id; otherwise
    they keep the table's order. If no column has a usual name for assets, and there is only one
    besides the ids and weights, that one is used. A row labelled as a total is an error, and a
    first or last row that equals the sum of the others draws a warning.

    Parameters
    ----------
    source
        A file or a DataFrame.
    unit
        The table's money in one model unit, such as 9042 dollars.
    column, weights
        The names of the columns of assets and of weights. They are short for entries of `columns`.
    columns
        The column for any of the roles "assets", "weight" and "agent"; None turns one off.
    skip_missing
        Whether to leave out, with a warning, rows with no assets or no weight. Otherwise they are
        an error.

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
    # `number` refuses anything but a finite number. `@scoped` shows the progress of reading.
    if number("the asset unit", unit) <= 0:
        raise InputError(f"the asset unit must be positive, not {unit}")
    named = {role: name for role, name in (("assets", column), ("weight", weights)) if name}
    for role, name in dict(columns or {}).items():
        if named.setdefault(role, name) != name:  # type: ignore[arg-type]
            raise InputError(f"the column of {role} is named as both {named[role]!r} and {name!r}")
    reader = TableReader(source, "initial assets", ASSET_ROLES, named)
    table = reader.table
    # `find` gives the name of the column that plays a role, or None. Two columns that could each
    # be the household id ("agent") must have the same `grouping` of the rows.
    weight = reader.find("weight")
    agent = reader.find("agent", reader.grouping)
    # A column with a usual name for ids or weights is not the assets, even if its role is off.
    # ``ALIASES[role][0]`` holds the likeliest other names for the role's column.
    not_assets = {weight, agent, "agent", "weight", *ALIASES["agent"][0], *ALIASES["weight"][0]}
    others = [name for name in table.data_columns() if not {name, plain_name(name)} & not_assets]
    if "assets" not in named and not reader.candidates("assets") and len(others) == 1:
        reader.column_of["assets"] = others[0]
    name = reader.column_of.get("assets") or reader.require("assets")
    _refuse_summaries(table, agent)
    missing_by_column = {
        needed: table.is_missing(needed) for needed in (name, weight) if needed is not None
    }
    for needed, missing in missing_by_column.items():
        if missing.any() and not skip_missing:
            raise table.row_error(
                missing.argmax(),
                f"{table.heading(needed)} is missing ({missing.sum():,} of {len(missing):,} "
                "rows). To leave such rows out, pass --skip-missing, or skip_missing=True in "
                "Python",
            )
    # This replaces the reader's table by one without those rows.
    reader.drop(missing_by_column)
    table = reader.table
    assets = table.amounts(name) / unit
    survey_weights = ids = None
    for end, rest in ((0, assets[1:]), (-1, assets[:-1])):
        # The tolerance is positive only if this row exceeds all others, so zeros are no total.
        if len(rest) > 3 and abs(assets[end] - rest.sum()) < 1e-6 * (assets[end] - rest.max()):
            note(
                f"{table.source}, row {table.row_numbers[end]} is the sum of the others. Is it a "
                "total?"
            )
    if weight is not None:
        survey_weights = table.amounts(weight)
        if survey_weights.min() < 0:
            raise table.row_error(survey_weights.argmin(), f"{table.heading(weight)} is negative")
    if agent is not None:
        ranks, ids = reader.households(agent)  # `ranks` indexes the sorted, distinct `ids`.
        if survey_weights is None and len(ids) == len(assets):
            assets = assets[np.argsort(ranks)]
        else:
            ids = ids[ranks]
    reader.log_summary()
    return identified(assets, table.source, ids), survey_weights


def _refuse_summaries(table: Table, agent: str | None) -> None:
    """Raise an `InputError` if a row of `table` looks like a summary, and not a household.

    `agent` is the column of ids, or None. In that column, or in a first column of unique labels,
    any cell such as "Total", "Mean" or "All" marks a summary. In other text columns such a word may
    be a category, so only a word for a total counts, and only if it occurs once or in the last row.
    A table with a `separator` came from a text file, so its cells are strings already.
    """
    for i, (name, column) in enumerate(table.cells.items()):
        if pd.api.types.is_numeric_dtype(column):
            continue
        text = column if table.separator else column.astype("string")
        holds_labels = name == agent or (i == 0 and column.is_unique)
        pattern = rf"(?i)^\s*(?:{_SUMMARIES if holds_labels else _TOTALS})[\s:]*$"
        matches = np.flatnonzero(text.str.contains(pattern).fillna(False).to_numpy(bool))
        if len(matches) and (holds_labels or len(matches) == 1 or matches[-1] == len(text) - 1):
            cell = table.cell_text(name, matches[0])
            problem = f"{cell!r} looks like a summary, not a household; remove the row"
            raise table.row_error(matches[0], problem)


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
    """Read each household's income states from a table with a row for each household and period.

    The result has a row for each household, in order of id, and carries those ids. Only households
    whose longest unbroken run of periods covers the whole panel are kept.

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
        Whether to leave out, with a warning, rows with a missing state and then households that
        lack a period. Otherwise either is an error.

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
    # `@scoped` takes `progress`. `config` supplies the income states, and `narrow` loads only the
    # columns that could be needed.
    reader = TableReader(source, "income history", HISTORY_ROLES, columns, narrow=True)
    if unbalanced:
        reader.drop_incomplete(state_roles(reader))
    # For each row of the table, this has its income state (`states`) and a mask of unemployment
    # (`jobless`). If `unbalanced`, it also drops from the reader rows whose code means missing.
    employment = read_states(reader, config, states, unbalanced, indices=True)
    # Each household's longest run has `lengths` periods, of the panel's `periods`. ``runs.rows``
    # lists the runs' positions in the table, by household and then period.
    runs = read_runs(reader, spacing, unbalanced, config.time)
    complete = runs.lengths == runs.periods
    rows = runs.rows[np.repeat(complete, runs.lengths)]
    if not complete.any():
        raise InputError(f"{reader.source}: no household has all {runs.periods:,} periods")
    if not complete.all():
        note(
            f"{reader.source}: left out {(~complete).sum():,} of {len(complete):,} households, and "
            f"their {len(employment.states) - len(rows):,} rows, since a history needs every period"
        )
    reader.summary.append(f"{employment.jobless[rows].mean():.1%} unemployed")
    reader.log_summary(unweighted=True)
    history = employment.states[rows].astype(np.int64).reshape(-1, runs.periods)
    return identified(history, reader.source, runs.ids[complete])


def _text_column(table: Table, name: str) -> pd.Index:
    """Return the column of this normalised name as text. A missing value is an error."""
    codes, values = table.factorize(name)
    return values.astype(str)[codes]


def read_moments(source: Source, *, columns: Columns | None = None) -> pd.DataFrame:
    """Read the moments that an estimation should match, from a file or a DataFrame.

    Returns the columns `statistic` (in lower case, and sorted), `value` and its standard error
    `se`, which is NaN where the table gives none. `columns` names the user's column for any of
    those three roles. A standard error may be in brackets, as papers print it, and must be
    positive. A repeated statistic is an error. So is an MPC beyond ±1.5 or an R² above 1, which is
    probably a percentage.
    """
    reader = TableReader(source, "moments", ("statistic", "value", "se"), columns)
    table = reader.table
    # `require` gives the name of a role's column. If two could play it, the lambda reads both
    # to check that they agree.
    as_written = _text_column(
        table, reader.require("statistic", lambda name: _text_column(table, name))
    )
    names = as_written.str.casefold()
    value_column = reader.require("value")
    se_column = reader.find("se")
    if (repeated := names.duplicated()).any():
        raise table.row_error(repeated.argmax(), f"duplicate statistic {as_written[repeated][0]!r}")
    values = table.numbers(value_column)
    standard_errors = np.full(len(names), np.nan)
    # `optional` makes a missing value NaN, and without `accounting` (0.1) is 0.1 and not -0.1.
    if se_column:
        standard_errors = table.numbers(se_column, optional=True, accounting=False)
        if (standard_errors <= 0).any():
            raise table.row_error(
                (standard_errors <= 0).argmax(), f"{table.heading(se_column)} must be positive"
            )
    large = names.str.startswith("mpc_") & (np.abs(values) > LARGEST_MPC)
    large = large | (names.str.endswith("_r2") & (values > 1))
    if large.any():
        i = large.argmax()
        raise table.row_error(
            i,
            f"{as_written[i]} is {table.cell_text(value_column, i)}. Are these percentages? Give "
            f"them, and their standard errors, as fractions: {values[i] / 100:g}",
        )
    reader.log_summary()
    moments = pd.DataFrame({"statistic": names.to_numpy(), "value": values, "se": standard_errors})
    return moments.sort_values("statistic", ignore_index=True)


def read_jacobian(source: Source, column: str) -> dict[str, dict[str, Floats]]:
    """Read Jacobians from a long table, as ``matrices[output][input][period, shock_period]``.

    The table has the columns output, input, period and shock_period, and the response in the one
    named `column`. With T distinct periods, each pair of an output and an input must have exactly
    one row for each period and shock period from 0 to T - 1, in any order; anything else is an
    `InputError`.
    """
    keys, numeric = ("output", "input"), ("period", "shock_period", "response")
    named = {role: role for role in keys + numeric} | {"response": column}
    reader = TableReader(source, "Jacobian", keys + numeric, named)
    table = reader.table
    names = {key: _text_column(table, reader.require(key)).to_numpy() for key in keys}
    cells = {key: table.numbers(reader.require(key)) for key in numeric}
    horizon = len(np.unique(cells["period"]))
    matrices: dict[str, dict[str, Floats]] = {}
    for (output, shocked), block in pd.DataFrame(names | cells).groupby(list(names), sort=False):
        ordered = block.sort_values(["period", "shock_period"])
        dates = ordered[["period", "shock_period"]].to_numpy().T
        if not np.array_equal(dates, np.indices((horizon, horizon)).reshape(2, -1)):
            raise InputError(f"{table.source} has gaps or duplicates for {output} and {shocked}")
        responses = ordered["response"].to_numpy(copy=True)
        matrices.setdefault(output, {})[shocked] = responses.reshape(horizon, horizon)
    reader.log_summary()
    return matrices
