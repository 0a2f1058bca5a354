"""The verdict that opens the page, and the paper's claims one by one."""

import textwrap
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...model.published import HEADLINE
from ...studies.claims import CONTROLS
from ...studies.ensemble import inside
from ...studies.versions import CORRECTED, PRINTED
from ..common.bands import BAND, EMPTY, Bands
from ..common.display_table import DisplayTable, interval, plus_minus, rounded
from ..common.exhibit import Exhibit, Section
from ..common.labels import readable

_HEADLINES = {
    "mpc_low_q0": "MPC, low past liquidity",
    "mpc_high_q0": "MPC, high past liquidity",
    "scarring2_experience": "Scarring, as in the paper",
    "scarring_flexible_experience": "Scarring, with splines",
    "scarring2_assets": "Coefficient on assets",
}
_VERSION_PHRASES = {
    PRINTED: "As printed",
    CORRECTED: "With two network settings picked to match, and the unemployment row corrected",
}
_MOST_MISSES_NAMED = 6  # in the terminal's summary


def claims_table(table: pd.DataFrame) -> DisplayTable:
    """Return the table of the paper's claims, with one row of `table` for each.

    A row gives the published number, learners' mean over replications (`estimate`) with its 95%
    band (`low`, `high`), the means of rational and of frozen households, and the verdict in words.
    Frozen households keep the network that learners are born with. Numbers have three decimals. A
    missing one is a dash, except that learners' mean then reads "no obs." (`EMPTY`).
    """
    rows = [
        [
            row.claim,
            rounded(row.paper),
            rounded(row.estimate, 3, EMPTY),
            interval(row.low, row.high),
            rounded(row.rational),
            rounded(row.frozen),
            row.verdict,
        ]
        for row in table.itertuples()
    ]
    return DisplayTable(
        "The paper's claims",
        f"{BAND} A claim matches if the paper's number is in the band. Learning raises or lowers "
        "a number if learners differ in that direction from both rational and frozen households "
        "at the 95% level. Scarring rows give the coefficient on unemployment experience. Where "
        "the paper makes a claim without a number, the row gives a mean change and its 95% "
        "interval over networks. That is the change in EV around the chosen savings, or in the "
        "policy averaged over the rational stationary distribution. The last row gives the share "
        "of the peak bias in consumption that remains.",
        ["Claim", "Paper", "Learners", "95% band", "Rational", "Frozen", "Verdict"],
        rows,
        table,
    )


def learning_effects_table(table: pd.DataFrame) -> DisplayTable:
    """Return the table of how far learners differ from each control, with a row for each claim.

    `table` has a row for each `claim` and control, in the order of `CONTROLS` (rational, frozen).
    Each gives two cells: the mean `difference` ± its 95% `margin`, and the band from `low` to
    `high` that covers 95% of single replications. Frozen households keep the network that learners
    are born with, so neither control learns.
    """
    rows = []
    for claim, pair in table.groupby("claim", sort=False):
        rows.append([claim])
        for row in pair.itertuples():
            rows[-1] += [plus_minus(row.difference, row.margin), interval(row.low, row.high)]
    return DisplayTable(
        "The effect of learning: learners minus each control",
        "Differences on the same initial assets and income histories. ± is the 95% interval of "
        "the mean, with networks as clusters; bands cover 95% of single replications.",
        ["", *(name for control in CONTROLS for name in (f"Minus {control}", "95% band"))],
        rows,
        table,
    )


def opening(results: Mapping[str, pd.DataFrame]) -> list[str]:
    """Return the sentences that open a replication's page, or none if `results` lack the tables.

    The first two sentences give the MPCs of the unemployed with low and high past liquidity, and
    the coefficient on past unemployment with flexible controls. They come from the table "claims",
    whose `estimate` is learners' mean, and are left out if any of the three has no observations.
    `_verdict` adds how many published numbers were matched, and which claims failed.
    """
    if not {"claims", "scores"} <= set(results):
        return []
    table = results["claims"].set_index("statistic")
    low, high = table.loc["mpc_low_q0"], table.loc["mpc_high_q0"]
    scarring = table.loc["scarring_flexible_experience"]
    sentences = []
    if not np.isnan([low["estimate"], high["estimate"], scarring["estimate"]]).any():
        sentences += [
            f"Jobless learners spend {low['estimate']:.2f} of a transfer if their past liquidity "
            f"was low and {high['estimate']:.2f} if it was high. The paper has {low['paper']:.2f} "
            f"and {high['paper']:.2f}, and rational households {low['rational']:.2f} and "
            f"{high['rational']:.2f}.",
            "With flexible controls for assets, the coefficient on past unemployment is "
            f"{rounded(scarring['estimate'])} for learners and {rounded(scarring['rational'])} for "
            "rational households.",
        ]
    return [*sentences, *_verdict(results)]


def summary(results: Mapping[str, pd.DataFrame]) -> str:
    """Return what ``rlnumba replicate`` prints, which fits a terminal of 80 columns by 24 lines.

    A table gives the five statistics of `_HEADLINES`: the paper's number, learners' mean and 95%
    band, and rational households' mean. `_verdict`'s sentences follow, on how many published
    numbers were matched. The last sentence names the published numbers that are not `inside`
    learners' bands, up to `_MOST_MISSES_NAMED` of them.
    """
    bands = Bands(pd.concat([results["mpc_bands"], results["scarring_bands"]]))
    rows = []
    for name, label in _HEADLINES.items():
        # `cells` gives text: learners' mean, their band, and then the means of other households.
        mean, band, *_ = bands.cells(name)
        rational = rounded(bands.get(name, agent="rational"), 3, EMPTY)
        rows.append([label, rounded(bands.get(name, "paper")), mean, band, rational])
    header = ["", "Paper", "Learners", "95% band", "Rational"]
    table = DisplayTable("The paper beside this run", "", header, rows, pd.DataFrame()).text()

    learners = results["comparison"].query("agent == 'learner'")
    missed = [readable(name) for name in learners["statistic"][~inside(learners)]]
    if len(missed) > _MOST_MISSES_NAMED:
        missed = [*missed[:_MOST_MISSES_NAMED], f"and {len(missed) - _MOST_MISSES_NAMED} more"]
    sentences = _verdict(results)
    if missed:
        sentences.append(f"Outside this run's bands: {'; '.join(missed)}.")
    return "\n".join([table, *(textwrap.fill(sentence, 79) for sentence in sentences)])


def _verdict(results: Mapping[str, pd.DataFrame]) -> list[str]:
    """Return sentences on how well a replication's `results` match the paper.

    The table "scores" has a row for each `version` of the model (as printed, or corrected) and
    `agent`. Its column `inside` counts the paper's numbers (`HEADLINE`) that fall in that agent's
    95% bands. Each version gets a sentence. A last one lists the claims that the paper makes
    without a number, and that the table "claims" marks as missed.
    """
    sentences = []
    for version, scores in results["scores"].groupby("version", sort=False):
        counts = scores.set_index("agent")["inside"]
        sentences.append(
            f"{_VERSION_PHRASES.get(version, 'In this run')}, {counts['learner']} of the paper's "
            f"{len(HEADLINE)} numbers fall inside learners' bands, and {counts['rational']} inside "
            "rational households'."
        )
    table = results["claims"]
    failed = table["claim"][table["paper"].isna() & table["verdict"].str.startswith("Misses")]
    if len(failed):
        clauses = [claim[0].lower() + claim[1:] for claim in failed]
        sentences.append(f"Not borne out: {'; '.join(clauses)}.")
    return sentences


SECTION = Section(
    "Claims",
    "",
    [
        Exhibit("claims", "claims", claims_table, paper="Tables 2 to 5, section 5.2 and Figure A8"),
        Exhibit("learning_effects", "learning_effects", learning_effects_table),
    ],
)
