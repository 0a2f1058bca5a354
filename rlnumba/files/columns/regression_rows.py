"""The rows of a panel that enter a user's regression, with an account of those that do not."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from ...model.checks import Floats
from ...model.errors import InputError, note
from ..parsing.missing import MISSING
from ..parsing.table import Table, count_with_noun, normalised_name, release_text
from .filters import Filter, passing
from .inputs import HISTORY_ROLES
from .kinds import holds_categories, missing_words
from .roles import Columns, Source, load_table

AMOUNTS = ("consumption", "income", "assets")
ROLES = tuple(dict.fromkeys((*HISTORY_ROLES, *AMOUNTS)))


def load_panel(source: Source, columns: Columns | None, extra_columns: Sequence[str]) -> Table:
    """Load a panel's table once, so that several regressions can share it.

    Only these columns are loaded: those with a usual name for a role, those that `columns` names
    for a role, and `extra_columns`.
    """
    return load_table(
        source, "panel", ROLES, [*(columns or {}).values(), *extra_columns], narrow=True
    )


class Sample:
    """The rows that are still in a regression's sample.

    `table` has their cells, and `arrays` has named arrays with an entry for each row. Leaving rows
    out shrinks both together.
    """

    def __init__(self, table: Table, arrays: dict[str, Any]) -> None:
        self.table, self.arrays = table, arrays

    def keep(self, wanted: Any, why: str) -> None:
        """Keep only the rows in the mask `wanted`, in the table and the arrays, with no warning.

        It is an error if none is left. `why` describes the other rows for its message, as in "that
        fail age>=25".
        """
        self._require_any(wanted, why)
        if not wanted.all():
            self.table = self.table.take(wanted)
            self._keep_in_arrays(wanted)

    def drop(self, unwanted: Any, why: str) -> None:
        """Leave out the rows in the mask `unwanted`, from the table and the arrays, with a warning.

        It is an error if none is left. `why` describes those rows, as in "in which age is missing".
        """
        if unwanted.any():
            self._require_any(~unwanted, why)
            self.table = self.table.drop(unwanted, why)
            self._keep_in_arrays(~unwanted)

    def _require_any(self, wanted: Any, why: str) -> None:
        """Raise an `InputError` if the mask `wanted` keeps no row. `why` describes the others."""
        if not wanted.any():
            raise InputError(
                f"{self.table.source}: no row is left for the regression without the "
                f"{count_with_noun(len(wanted), 'row')} {why}"
            )

    def _keep_in_arrays(self, wanted: Any) -> None:
        self.arrays = {name: array[wanted] for name, array in self.arrays.items()}

    def release(self) -> None:
        """Give back the memory of the table's cells, once all have been read."""
        self.table = replace(self.table, cells={})
        release_text()

    def drop_incomplete(self, names: Sequence[str]) -> None:
        """Leave out the rows that lack a value in any of `names`, with a warning for each.

        An infinite amount, such as the log of zero, is no value either. Text such as "NA" that is
        kept as an answer draws a warning, since it may be left over from a text file.
        """
        for name in names:
            heading, words = self.table.heading(name), missing_words(self.table, name)
            self.drop(self.table.is_missing(name, words), f"in which {heading} is missing")
            if not holds_categories(self.table, name):
                self.drop(self.table.is_infinite(name), f"in which {heading} is infinite")
            elif self.table.cells[name].dtype != "category":
                doubtful = self.table.is_missing(name, set(MISSING) - {"none"})
                if doubtful.any():
                    note(
                        f"{self.table.source}: {heading} holds the text "
                        f"{self.table.cell_text(name, doubtful.argmax())!r}, which is taken as an "
                        "answer. If it means no answer, blank those cells"
                    )

    def filter(self, filters: Sequence[Filter]) -> None:
        """Keep the rows that pass all the `filters`, comparisons such as ``age>=25``.

        Rows with a missing value in a filter's column are first left out, with a warning. Those
        that then fail a filter draw none, since the user asked for that.
        """
        self.drop_incomplete([normalised_name(condition.column) for condition in filters])
        if filters:
            passed = passing(self.table, filters)
            self.keep(passed, f"that fail {' or '.join(condition.text for condition in filters)}")

    def weigh(self, name: str) -> None:
        """Store the column `name` as the survey weights, in ``self.arrays["weight"]``.

        A negative weight is an `InputError`. Rows of zero weight are left out, with a warning, so
        that they do not count as observations.
        """
        table, heading = self.table, self.table.heading(name)
        weights: Floats = table.amounts(name)
        if (negative := weights < 0).any():
            raise table.row_error(
                negative.argmax(),
                f"the weight {heading} is negative, in {count_with_noun(negative.sum(), 'row')} "
                "in all. "
                f'To leave such rows out, pass --where "{heading}>0", or where= in Python',
            )
        self.arrays["weight"] = weights
        self.drop(weights == 0, f"in which the weight {heading} is 0")
