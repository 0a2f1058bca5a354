"""Look up means and 95% bands over replications, by statistic and kind of household."""

from typing import Any

import pandas as pd

from ...agents.kinds.catalogue import label
from ...studies.claims import CONTROLS
from .display_table import interval, rounded

EMPTY = "no obs."
BAND = "A band covers the central 95% of replications, each the size of the paper's sample."


class Bands:
    """A table with a row for each `statistic` and `agent`, the kind of household.

    Its columns are `estimate` (the mean over replications), `low` and `high` (the 95% band), and
    `paper` (the published number).

    Attributes
    ----------
    rows
        Each row as a dict of its columns, keyed by (statistic, agent).
    subject
        The kind of household under study, which is the table's first.
    kinds
        The subject, and then the kinds that it is compared with.
    header
        Column titles for `cells`.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        """Index `table` by its columns `statistic` and `agent`, the kind of household.

        The first kind in the table is the subject, and the rest are its controls. An empty table
        gets learners and the usual `CONTROLS`, so that its columns can still be titled. `header`
        holds those titles: the subject's `label`, its band, and each control's label.
        """
        self.rows = table.set_index(["statistic", "agent"]).to_dict("index")
        present = list(table["agent"].unique())
        self.subject = present[0] if present else "learner"
        self.kinds = [self.subject, *(present[1:] if present else CONTROLS)]
        labels = [label(kind) for kind in self.kinds]
        self.header = [labels[0], "95% band", *labels[1:]]

    def get(self, statistic: str, column: str = "estimate", agent: str | None = None) -> Any:
        """Return one number, by default the subject's mean, or NaN if the table lacks it."""
        return self.rows.get((statistic, agent or self.subject), {}).get(column, float("nan"))

    def band(self, statistic: str, digits: int = 3) -> str:
        """Return the subject's 95% band for `statistic` as the text "[low, high]"."""
        return interval(self.get(statistic, "low"), self.get(statistic, "high"), digits)

    def cells(self, statistic: str) -> list[str]:
        """Return the text under `header`: the subject's mean, its band, and each control's mean."""
        means = [rounded(self.get(statistic, agent=kind), missing=EMPTY) for kind in self.kinds]
        return [means[0], self.band(statistic), *means[1:]]
