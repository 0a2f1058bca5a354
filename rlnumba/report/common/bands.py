"""Reading a table of means and bands by statistic and agent."""

from typing import Any

import pandas as pd

from ...agents.kinds.catalogue import label
from ...studies.claims import CONTROLS
from .sheet import fixed, interval

EMPTY = "no obs."
BAND = "Bands hold 95% of paper-sized replications."


class Bands:
    """Look-ups in a table of statistics by agent. What is absent is NaN."""

    def __init__(self, table: pd.DataFrame) -> None:
        self.rows = table.set_index(["statistic", "agent"]).to_dict("index")
        present = list(table["agent"].unique())
        self.subject = present[0] if present else "learner"  # The others are its controls.
        self.kinds = [self.subject, *(present[1:] if present else CONTROLS)]
        labels = [label(kind) for kind in self.kinds]
        self.header = [labels[0], "95% band", *labels[1:]]

    def get(self, statistic: str, column: str = "estimate", agent: str | None = None) -> Any:
        return self.rows.get((statistic, agent or self.subject), {}).get(column, float("nan"))

    def band(self, statistic: str, digits: int = 3) -> str:
        return interval(self.get(statistic, "low"), self.get(statistic, "high"), digits)

    def ours(self, statistic: str) -> list[str]:
        """The cells under `header`: the subject, its band, and the controls."""
        means = [fixed(self.get(statistic, agent=kind), missing=EMPTY) for kind in self.kinds]
        return [means[0], self.band(statistic), *means[1:]]
