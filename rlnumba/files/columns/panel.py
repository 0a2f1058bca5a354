"""Reading a user's panel of amounts, for the MPC experiment and the scarring regressions."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...model.checks import Floats
from ...model.config import Config
from ...model.errors import note
from ...runtime.memory import require_memory
from ..parsing.table import Table, release_text
from .inputs import HISTORY_ROLES
from .ordering import Runs, read_runs
from .plausible import check_mpcs, note_codes
from .roles import Columns, Source, TableReader
from .states import States, read_states, state_roles


@dataclass(frozen=True, eq=False)
class Panel:
    """A user's panel, cut down to each household's longest unbroken run of periods.

    `columns` has a flat array for each variable, sorted by household and then period. `runs` gives
    each household's first period and its number of rows.
    """

    columns: dict[str, Floats]
    runs: Runs

    def by_length(self) -> Iterator[dict[str, Floats]]:
        """Yield, for each length of run, its households' columns as ``(households, length)``
        arrays.

        `self.columns` are flat, sorted by household and then period, and ``self.runs.lengths`` has
        each household's number of rows. If all are equal, the arrays are views and nothing is
        copied.
        """
        lengths = self.runs.lengths
        length_by_row = np.repeat(lengths, lengths) if np.ptp(lengths) else None
        for length in np.unique(lengths):
            rows = slice(None) if length_by_row is None else length_by_row == length
            yield {name: column[rows].reshape(-1, length) for name, column in self.columns.items()}

    def by_date(self, periods: int) -> dict[str, Floats]:
        """Return each column as a ``(households, periods)`` array, NaN where a household is absent.

        The arrays cover the panel's first `periods` periods, or all if it has fewer. `self.columns`
        are flat, sorted by household and then period. Household h has ``runs.lengths[h]``
        consecutive rows, of which the first is in period ``runs.starts[h]``. The memory check
        allows 8 bytes a cell for each column and for two arrays of indices.
        """
        runs = self.runs
        shape = (len(runs.ids), min(periods, runs.periods))
        require_memory(8 * (len(self.columns) + 2) * shape[0] * shape[1], "this panel")
        periods_into_run = np.arange(shape[1]) - runs.starts[:, None]
        present = (periods_into_run >= 0) & (periods_into_run < runs.lengths[:, None])
        first_rows = np.cumsum(runs.lengths) - runs.lengths
        rows = (periods_into_run + first_rows[:, None])[present]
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
    """Read a user's panel, keeping each household's longest unbroken run of periods.

    The result has a column for each of `roles`, which are amounts such as "assets", and "jobless",
    which is 1 in unemployment and 0 otherwise. `columns` names the user's column for any role,
    `states` says what any label or code of a state means, and `spacing` is the distance between
    waves. A gap or a missing value is an error unless `unbalanced`; warnings then count the rows
    left out. ``runs.rows`` are the positions in the table of the rows kept, by household and then
    period. The table's text is freed before returning, since it can be larger than the numbers.
    """
    # A role is what a column means. `HISTORY_ROLES` cover the household, period and income state.
    all_roles = list(dict.fromkeys((*HISTORY_ROLES, *roles)))
    reader = TableReader(source, "panel", all_roles, columns, narrow=True)
    names = {role: reader.require(role) for role in roles}
    if unbalanced:
        reader.drop_incomplete((*roles, *state_roles(reader)))
    # `config` says which income states are unemployment. If `unbalanced`, this too can drop rows
    # from the reader's table: those whose code the user marked as missing.
    jobless = read_states(reader, config, states, unbalanced, indices=False).jobless
    runs = read_runs(reader, spacing, unbalanced, config.time)
    arrays = {
        role: checked_amounts(reader.table, role, name)[runs.rows] for role, name in names.items()
    }
    if incomplete := int((runs.lengths < runs.periods).sum()):
        note(
            f"{reader.source}: {incomplete:,} of {len(runs.ids):,} households lack a period. Each "
            f"one's longest unbroken run is used, which keeps {len(runs.rows):,} rows and drops "
            f"{len(jobless) - len(runs.rows):,}"
        )
    arrays["jobless"] = jobless[runs.rows].astype(np.float64)
    reader.summary.append(f"{arrays['jobless'].mean():.1%} unemployed")
    reader.log_summary(unweighted=True)
    del reader
    release_text()
    return Panel(arrays, runs)


def checked_amounts(table: Table, role: str, name: str) -> Floats:
    """Return the column `name` as floats, checked for values that are a survey's codes.

    If its `role` is "mpc", codes and percentages are errors. For other amounts, likely codes draw a
    warning.
    """
    values = table.amounts(name)
    (check_mpcs if role == "mpc" else note_codes)(table, name, values)
    return values
