"""What each of the users' tables must hold: assets, income histories, panels and moments."""

import contextlib
from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..model.checks import Floats, Ints, number
from ..model.config import PAPER, Config
from ..model.errors import InputError, note
from .atomic import PathLike
from .tables import Table, from_frame, plain_name, read_table

Source: TypeAlias = PathLike | pd.DataFrame

AGENT = ("agent", "household", "id", "agent_id", "household_id", "hhid")
PERIOD = ("period", "quarter", "t", "time")
ASSETS = ("assets", "initial_assets", "asset", "wealth")
WEIGHT = ("weight", "weights", "wgt", "survey_weight")
SUMMARIES = ("total", "totals", "grand_total", "sum")
STATISTIC = ("statistic", "moment", "name")
VALUE = ("value", "target", "estimate")
ERROR = ("se", "standard_error", "std_error", "std_err", "stderr", "s_e")


def _table(source: Source, what: str, expected: Sequence[str]) -> Table:
    if isinstance(source, pd.DataFrame):
        return from_frame(source, f"the {what}")
    return read_table(source, expected)


def read_initial_assets(
    source: Source, unit: float = 1.0, column: str | None = None, weights: str | None = None
) -> tuple[Floats, Floats | None]:
    """Assets divided by `unit`, and their survey weights if the table has any."""
    if number("the asset unit", unit) <= 0:
        raise InputError(f"the asset unit must be positive, not {unit}")
    asset_names = (column,) if column else ASSETS
    weight_names = (weights,) if weights else WEIGHT
    table = _table(source, "initial assets", (*asset_names, *weight_names))
    weight = table.require(weights) if weights else table.find(*WEIGHT)
    others = [name for name in table.data_columns() if name != weight and name not in AGENT]
    if not column and not table.find(*ASSETS) and len(others) == 1:
        asset_names = (others[0],)
    for cell in table.cells.iloc[-1]:
        if plain_name(cell) in SUMMARIES:
            raise table.error(-1, f"{cell!r} looks like a summary, not a household; remove the row")
    values = table.numbers(table.require(*asset_names)) / unit
    if weight is None:
        if lookalike := [name for name in others if "weight" in name or "wgt" in name]:
            note(f"{table.source}: {lookalike[0]!r} is not used as a weight unless you name it")
        identity = table.find(*AGENT)
        if identity and table.cells[identity].is_unique:
            values = values[np.argsort(_households(table, identity)[0])]
        return values, None
    shares = table.numbers(weight)
    if shares.min() < 0:
        raise table.error(int(shares.argmin()), f"{weight} is negative")
    return values, shares


def _households(table: Table, name: str) -> tuple[Ints, pd.Index]:
    """Each row's household as a rank among the sorted labels, and those labels."""
    labels = table.labels(name)
    try:
        labels = pd.to_numeric(labels)
    except ValueError:
        if table.separator:
            with contextlib.suppress(InputError):  # If not numbers, they are names.
                labels = pd.Series(table.numbers(name))
    return pd.factorize(labels, sort=True)


def _periods(table: Table) -> Ints:
    name = table.require(*PERIOD)
    if pd.api.types.is_datetime64_any_dtype(table.cells[name]):  # Stata's %tq
        dates = table.labels(name).astype("datetime64[s]").dt
        values = (4 * dates.year + dates.quarter).to_numpy(np.float64)
    else:
        values = table.numbers(name)
    wrong = (values % 1 != 0) | (np.abs(values) > 1e12)
    if wrong.any():
        raise table.error(int(wrong.argmax()), f"{name} must be a whole number")
    return values.astype(np.int64)


def _balanced_order(table: Table) -> Ints:
    """Row positions as ``(households, periods)``. Gaps and duplicates are errors."""
    households, labels = _households(table, table.require(*AGENT))
    periods = _periods(table)
    order = np.lexsort((periods, households))
    households, periods = households[order], periods[order]
    repeated = (np.diff(households) == 0) & (np.diff(periods) == 0)
    if repeated.any():
        i = int(repeated.argmax())
        raise table.error(
            order[i + 1],
            f"duplicate of row {table.cells.index[order[i]]}: agent {labels[households[i]]} "
            f"appears twice in period {periods[i]}",
        )
    first, length = periods.min(), int(np.ptp(periods)) + 1
    short = np.flatnonzero(np.bincount(households) != length)
    if len(short):
        own = np.flatnonzero(households == short[0])
        gap = int((periods[own] == first + np.arange(len(own))).sum())
        raise table.error(
            order[own[min(gap, len(own) - 1)]],
            f"gap in the panel: agent {labels[short[0]]} is missing period {first + gap}. Every "
            f"agent needs every period from {first} to {first + length - 1}",
        )
    if first != 0:
        note(f"{table.source}: periods start at {first}, which is taken as period 0")
    return order.reshape(-1, length)


def _states(table: Table, config: Config) -> Ints:
    """From the column `state`, or else from an `income` that holds the configured levels."""
    levels = np.array(config.income.levels)
    name = table.require("state", "income")
    values = table.numbers(name)
    if name == "income" and len(np.unique(levels)) < len(levels):
        raise InputError(
            f"{table.source} needs the column state: some states have the same income.levels"
        )
    known = levels if name == "income" else np.arange(len(levels))
    states = np.zeros(len(values), np.int64)
    for state, value in enumerate(known):
        states[np.abs(values - value) < np.abs(values - known[states])] = state
    wrong = ~np.isclose(values, known[states], rtol=1e-6, atol=0)
    if wrong.any():
        meaning = "an entry" if name == "income" else f"an index, 0 to {len(levels) - 1},"
        problem = f"{name} is {values[wrong][0]:g}, which is not {meaning} of income.levels"
        raise table.error(int(wrong.argmax()), problem)
    if name == "state" and table.find("income"):
        income = table.numbers("income", optional=True)
        means = pd.Series(income).groupby(states).mean().dropna()
        pairs = means.to_numpy()[np.argsort(levels[means.index], kind="stable")]
        if len(np.unique(levels[means.index])) > 1 and pairs[0] > pairs[-1]:
            raise InputError(
                f"{table.source}: income is higher in the state that income.levels makes the "
                "lowest. state must index income.levels; pass the settings that go with the file"
            )
    return states


def read_income_history(source: Source, config: Config = PAPER) -> Ints:
    """Income states as ``(agents, periods)``, from rows of agent, period and state."""
    table = _table(source, "income history", (*AGENT, *PERIOD, "state", "income"))
    return _states(table, config)[_balanced_order(table)]


def read_panel(source: Source, config: Config, columns: Sequence[str]) -> dict[str, Floats]:
    """`columns` and "jobless" as ``(agents, periods)`` arrays."""
    table = _table(source, "panel", (*AGENT, *PERIOD, "state", "unemployed", *columns))
    arrays = {name: table.numbers(table.require(name)) for name in columns}
    if table.find("state", "unemployed") == "unemployed":
        jobless = table.numbers("unemployed")
        if (wrong := ~np.isin(jobless, (0, 1))).any():
            raise table.error(int(wrong.argmax()), "unemployed must be 0 or 1")
    else:
        jobless = np.isin(_states(table, config), config.income.jobless_states).astype(np.float64)
    order = _balanced_order(table)
    return {name: values[order] for name, values in (arrays | {"jobless": jobless}).items()}


def read_moments(source: Source) -> pd.DataFrame:
    """Rows of `statistic`, `value` and `se`, which is NaN where the table gives none."""
    table = _table(source, "moments", (*STATISTIC, *VALUE, *ERROR))
    names = table.labels(table.require(*STATISTIC)).astype(str).str.casefold()
    if names.duplicated().any():
        position = int(names.duplicated().to_numpy().argmax())
        raise table.error(position, f"duplicate statistic {names.iloc[position]!r}")
    values, column = table.numbers(table.require(*VALUE)), table.find(*ERROR)
    errors = table.numbers(column, optional=True) if column else np.full(len(values), np.nan)
    if (errors <= 0).any():
        raise table.error(int((errors <= 0).argmax()), f"{column} must be positive")
    moments = pd.DataFrame({"statistic": names.to_numpy(), "value": values, "se": errors})
    return moments.sort_values("statistic", ignore_index=True)


def read_jacobian(source: Source, column: str) -> dict[str, dict[str, Floats]]:
    """Matrices ``[period, shock_period]`` by output and input."""
    table = _table(source, "Jacobian", ("output", "input", "period", "shock_period", column))
    names = {key: table.labels(table.require(key)).to_numpy() for key in ("output", "input")}
    cells = {key: table.numbers(table.require(key)) for key in ("period", "shock_period", column)}
    horizon = len(np.unique(cells["period"]))
    matrices: dict[str, dict[str, Floats]] = {}
    for (output, shocked), block in pd.DataFrame(names | cells).groupby(list(names), sort=False):
        ordered = block.sort_values(["period", "shock_period"])[list(cells)].to_numpy().T
        if not np.array_equal(ordered[:2], np.indices((horizon, horizon)).reshape(2, -1)):
            raise InputError(f"{table.source} has gaps or duplicates for {output} and {shocked}")
        matrices.setdefault(output, {})[shocked] = ordered[2].reshape(horizon, horizon)
    return matrices
