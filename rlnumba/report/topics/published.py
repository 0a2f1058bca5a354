"""The paper's numbers beside ours, as printed and corrected."""

from collections.abc import Mapping

import pandas as pd

from ...agents.kinds.catalogue import label
from ...model.published import HEADLINE
from ...studies import implied
from ...studies.ensemble import inside
from ..common.bands import BAND, EMPTY, Bands
from ..common.exhibit import Exhibit, Section
from ..common.labels import readable
from ..common.sheet import Sheet, fixed, interval


def comparison(table: pd.DataFrame) -> Sheet:
    bands, own = Bands(table), table[table["agent"] == "learner"]
    rows = [
        [readable(name), fixed(paper, 4), *bands.ours(name), "yes" if hit else "MISS"]
        for name, paper, hit in zip(own["statistic"], own["paper"], inside(own), strict=True)
    ]
    control = inside(table[table["agent"] == "rational"]).sum()
    title = f"{inside(own).sum()} of the paper's {len(own)} numbers fall inside our bands"
    title += f" (rational: {control})"
    return Sheet(title, BAND, ["Statistic", "Paper", *bands.header, "Inside"], rows, table)


def scores(table: pd.DataFrame) -> Sheet:
    rows = [
        [
            row.version,
            label(row.agent),
            str(row.inside),
            fixed(row.rms_z, 2),
            str(row.implied_inside),
        ]
        for row in table.itertuples()
    ]
    return Sheet(
        "How near the paper",
        "RMS z is the root mean square distance of the paper's numbers from our means, in standard "
        "deviations of one replication. A true model would give about 1.",
        [
            "Version",
            "Households",
            f"Inside, of {len(HEADLINE)}",
            "RMS z",
            f"Implied moments inside, of {len(implied.PAPERS)}",
        ],
        rows,
        table,
    )


def _by_version(table: pd.DataFrame, names: Mapping[str, float], title: str, note: str) -> Sheet:
    own = table[table["statistic"].isin(names) & (table["agent"] == "learner")]
    rows = {name: [readable(name), fixed(paper)] for name, paper in names.items()}
    for row, hit in zip(own.itertuples(), inside(own), strict=True):
        rows[row.statistic] += [
            fixed(row.estimate, 3, EMPTY),
            interval(row.low, row.high),
            "yes" if hit else "MISS",
        ]
    header = [
        cell for version in own["version"].unique() for cell in (version, "95% band", "Inside")
    ]
    return Sheet(title, f"Learners. {BAND}{note}", ["", "Paper", *header], list(rows.values()), own)


def versions(table: pd.DataFrame) -> Sheet:
    return _by_version(table, HEADLINE, "The paper's numbers, by version", "")


def implied_moments(table: pd.DataFrame) -> Sheet:
    note = (
        " Each moment is worked out from the two regressions' printed statistics. The spread of "
        "experience depends on the income process alone, so no choice about learning can move it."
    )
    return _by_version(table, implied.PAPERS, "Moments that the regression table implies", note)


SECTION = Section(
    "Published numbers",
    "The paper gives the jobless a 28% chance of work each month, which makes 61% in a quarter, "
    "but prints the quarterly row as 39% and 61% the other way round. The preset corrected turns "
    "that row, maps the network's inputs to [−1, 1] and pre-trains from a rate of 0.01. The text "
    "allows the last two, but they were chosen after looking at the match on seed 0. Corrected "
    "figures show the three changes together, and not the row alone.",
    [
        Exhibit("scores", "scores", scores),
        Exhibit("implied", "versions", implied_moments, paper="Table 4"),
        Exhibit("versions", "versions", versions, paper="Tables 3 and 4"),
        Exhibit("comparison", "comparison", comparison, paper="Tables 3 and 4"),
    ],
)
