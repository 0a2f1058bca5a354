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
from ..common.exhibit import Exhibit, Section
from ..common.labels import readable
from ..common.sheet import Sheet, fixed, interval, plus_minus

_HEADLINES = {
    "mpc_low_q0": "MPC, low past liquidity",
    "mpc_high_q0": "MPC, high past liquidity",
    "scarring2_experience": "Scarring, as in the paper",
    "scarring_flexible_experience": "Scarring, with splines",
    "scarring2_assets": "Coefficient on assets",
}
_LEADS = {
    PRINTED: "As printed",
    CORRECTED: "With two network settings chosen after looking, and the unemployment row corrected",
}
_NAMED = 6  # misses, at most, in the summary


def claims(table: pd.DataFrame) -> Sheet:
    rows = [
        [
            row.claim,
            fixed(row.paper),
            fixed(row.estimate, 3, EMPTY),
            interval(row.low, row.high),
            fixed(row.rational),
            fixed(row.frozen),
            row.verdict,
        ]
        for row in table.itertuples()
    ]
    return Sheet(
        "The paper's claims",
        f"{BAND} A claim matches if the paper's number is in the band. Learning raises or lowers "
        "a number if learners differ that way from both controls at the 95% level. Scarring rows "
        "give the coefficient on unemployment experience. Claims in words give the mean change and "
        "its 95% interval over networks: in EV around the chosen savings, or in policies at usual "
        "assets. The last gives the share of the bias's peak that is left.",
        ["Claim", "Paper", "Learners", "95% band", "Rational", "Frozen", "Verdict"],
        rows,
        table,
    )


def learning_effects(table: pd.DataFrame) -> Sheet:
    rows = []
    for claim, pair in table.groupby("claim", sort=False):
        rows.append([claim])
        for row in pair.itertuples():
            rows[-1] += [plus_minus(row.difference, row.margin), interval(row.low, row.high)]
    return Sheet(
        "How much is learning: learners minus controls",
        "Differences on the same initial assets and income histories. ± is the 95% interval of "
        "the mean, with networks as clusters; bands hold 95% of single replications.",
        ["", *(name for control in CONTROLS for name in (f"Minus {control}", "95% band"))],
        rows,
        table,
    )


def opening(results: Mapping[str, pd.DataFrame]) -> list[str]:
    """A few sentences of verdict, from the run."""
    if not {"claims", "scores"} <= set(results):
        return []
    table, sentences = results["claims"].set_index("statistic"), []
    low, high, scar = (
        table.loc[n] for n in ("mpc_low_q0", "mpc_high_q0", "scarring_flexible_experience")
    )
    if not np.isnan([low["estimate"], high["estimate"], scar["estimate"]]).any():
        sentences += [
            f"Jobless learners spend {low['estimate']:.2f} of a transfer if their past liquidity "
            f"was low and {high['estimate']:.2f} if it was high. The paper has {low['paper']:.2f} "
            f"and {high['paper']:.2f}, and rational households {low['rational']:.2f} and "
            f"{high['rational']:.2f}.",
            "With flexible controls for assets, the coefficient on past unemployment is "
            f"{fixed(scar['estimate'])} for learners and {fixed(scar['rational'])} for rational "
            "households.",
        ]
    return [*sentences, *_verdict(results)]


def summary(results: Mapping[str, pd.DataFrame]) -> str:
    """The headline numbers and the verdict, for a terminal of 80 by 24."""
    bands = Bands(pd.concat([results["mpc_bands"], results["scarring_bands"]]))
    rows = [
        [label, fixed(bands.get(name, "paper")), *bands.ours(name)[:2], fixed(control, 3, EMPTY)]
        for name, label in _HEADLINES.items()
        for control in [bands.get(name, agent="rational")]
    ]
    header = ["", "Paper", "Learners", "95% band", "Rational"]
    table = Sheet("The paper beside this run", "", header, rows, pd.DataFrame()).text()
    own = results["comparison"].query("agent == 'learner'")
    missed = [readable(name) for name in own["statistic"][~inside(own)]]
    missed[_NAMED:] = [f"and {len(missed) - _NAMED} more"] * (len(missed) > _NAMED)
    sentences = _verdict(results) + [f"Outside this run's bands: {'; '.join(missed)}."] * bool(
        missed
    )
    return "\n".join([table, *(textwrap.fill(sentence, 79) for sentence in sentences)])


def _verdict(results: Mapping[str, pd.DataFrame]) -> list[str]:
    table, sentences = results["claims"], []
    for version, pair in results["scores"].groupby("version", sort=False):
        ours, control = (pair.set_index("agent").loc[agent] for agent in ("learner", "rational"))
        sentences.append(
            f"{_LEADS.get(version, 'In this run')}, {ours['inside']} of the paper's "
            f"{len(HEADLINE)} numbers fall inside learners' bands, and {control['inside']} inside "
            "rational households'."
        )
    failed = table["claim"][table["paper"].isna() & table["verdict"].str.startswith("Misses")]
    if len(failed):
        sentences.append(f"Not borne out: {'; '.join(c[0].lower() + c[1:] for c in failed)}.")
    return sentences


SECTION = Section(
    "Claims",
    "",
    [
        Exhibit("claims", "claims", claims, paper="Tables 2 to 5, section 5.2 and Figure A8"),
        Exhibit("learning_effects", "learning_effects", learning_effects),
    ],
)
