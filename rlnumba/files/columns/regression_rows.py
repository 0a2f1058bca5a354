"""The rows of a panel that enter a user's regression, with an account of those that do not."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...model.checks import Floats
from ...model.errors import InputError, note
from ..parsing.table import Table, counted, plain_name, release_text
from .filters import Filter
from .inputs import HISTORY_ROLES
from .roles import Columns, Source, load

AMOUNTS = ("consumption", "income", "assets")
ROLES = tuple(dict.fromkeys((*HISTORY_ROLES, *AMOUNTS)))


def load_panel(source: Source, columns: Columns | None, others: Sequence[str]) -> Table:
    """The columns for every role and `others`, so that several regressions share one read."""
    return load(source, "panel", ROLES, [*(columns or {}).values(), *others], narrow=True)


class Sample:
    """Rows of a table, and `arrays` with an entry for each, which shrink together."""

    def __init__(self, table: Table, arrays: dict[str, Any]) -> None:
        self.table, self.arrays = table, arrays

    def keep(self, rows: Any, why: str) -> None:
        """Keep these rows. `why` is what the others are: "in which age is missing"."""
        if not rows.any():
            raise InputError(
                f"{self.table.source}: no row is left for the regression without the "
                f"{counted(len(rows), 'row')} {why}"
            )
        if not rows.all():
            self.table = self.table.take(rows)
            self.arrays = {name: array[rows] for name, array in self.arrays.items()}

    def drop(self, rows: Any, why: str) -> None:
        """Leave these rows out, with a note."""
        table = self.table
        self.keep(~rows, why)
        if rows.any():
            note(
                f"{table.source}: left out {rows.sum():,} of {len(rows):,} rows, from row "
                f"{table.rows[rows].min()}, {why}"
            )

    def release(self) -> None:
        """Give back the memory of the table's cells, once all have been read."""
        self.table = replace(self.table, cells={})
        release_text()

    def complete(self, names: Sequence[str]) -> None:
        """Leave out the rows that lack a value in any of these columns."""
        for name in names:
            self.drop(self.table.missing(name), f"in which {self.table.title(name)} is missing")

    def filter(self, tests: Sequence[Filter]) -> None:
        """Keep the rows that pass every test. A missing value passes none."""
        self.complete([plain_name(test.column) for test in tests])
        if tests:
            passed = np.logical_and.reduce([test.passes(self.table) for test in tests])
            self.keep(passed, f"that fail {' or '.join(test.text for test in tests)}")

    def weigh(self, name: str) -> None:
        """Take survey weights from a column. Rows of zero weight are left out."""
        table, title = self.table, self.table.title(name)
        weights: Floats = table.amounts(name)
        if (negative := weights < 0).any():
            raise table.error(
                negative.argmax(),
                f"the weight {title} is negative, in {counted(negative.sum(), 'row')} in all. "
                f'To leave such rows out, pass --where "{title}>0", or where= in Python',
            )
        self.arrays["weight"] = weights
        self.drop(weights == 0, f"in which the weight {title} is 0")
