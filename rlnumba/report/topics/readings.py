"""The headline numbers under other readings of the paper: other settings that its text allows."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...model.published import HEADLINE
from ...studies.sensitivity import SHOWN
from ..common.display_table import DisplayTable, rounded
from ..common.exhibit import Exhibit, Section
from ..common.labels import STATISTIC_LABELS
from ..common.style import BLUE, PAPER_LINE, panels, with_legend


def sensitivity_table(table: pd.DataFrame) -> DisplayTable:
    """Return the table of learners' headline numbers under each reading of the paper.

    A reading is a choice of settings that the paper's text allows, and has a row of `table`. The
    first row shown is the paper's own values of the four statistics `SHOWN`. After those statistics
    come five diagnostics: how many published numbers are `inside` the 95% bands, and their root
    mean square distance in standard deviations (each with rational households' in brackets); the
    worst pre-training error; the percentage of choices at the top of the savings grid; and the
    number of networks. A reading that failed has its `error` added to the note.
    """
    rows = [["The paper", *(rounded(HEADLINE[name]) for name in SHOWN), *[""] * 5]]
    for row in table.to_dict("records"):
        label = row["label"]
        if row["best_fit_only"]:
            label += " †"
        if row["error"]:
            label += " (failed)"
        diagnostics = [
            f"{rounded(row['inside'], 0)} ({rounded(row['rational_inside'], 0)})",
            f"{rounded(row['rms_z'], 1)} ({rounded(row['rational_rms_z'], 1)})",
            rounded(row["fit_error"], 4),
            rounded(100 * row["share_at_top"], 1),
            rounded(row["networks"], 0),
        ]
        rows.append([label, *(rounded(row[name]) for name in SHOWN), *diagnostics])
    failures = "".join(
        f" {entry.label}: {entry.error}." for entry in table.itertuples() if entry.error
    )
    return DisplayTable(
        "Other readings of the paper",
        "Learners' means, with rational households in brackets. We picked the defaults after "
        "seeing which readings match the paper. Inside counts the published numbers that fall in "
        "the 95% bands. A noisier reading has wider bands, so a higher count need not be a better "
        "match; it also moves by two or three with the networks drawn, and with their number. "
        "† Pre-training missed the tolerance for at least one network and its best fit was used; "
        f"the fit error is the worst network's.{failures}",
        [
            "Reading",
            *STATISTIC_LABELS.values(),
            f"Inside, of {len(HEADLINE)}",
            "RMS z",
            "Fit error",
            "% at top",
            "Networks",
        ],
        rows,
        table,
    )


def draw_specification_curve(table: pd.DataFrame) -> Figure:
    """Return a figure of four headline statistics, a panel each, under every reading of the paper.

    A reading is a choice of settings that the paper's text allows, and has a row of `table`. Those
    that ran without an `error` are sorted by the low-liquidity MPC. Each shows learners' mean and
    95% band, against a vertical line at the paper's number. Its label has a dagger if pre-training
    missed its tolerance, and then the counts of published numbers inside learners' and rational
    households' bands. The default reading is bold.
    """
    ranked = table[table["error"] == ""].sort_values("mpc_low_q0")
    figure, axes = panels(1, 4, 1.6 + 0.26 * len(ranked), sharey=True)
    figure.set_figwidth(11)
    positions = np.arange(len(ranked))
    for axis, (name, label) in zip(axes, STATISTIC_LABELS.items(), strict=True):
        ends = (ranked[f"{name}_low"], ranked[f"{name}_high"])
        axis.hlines(positions, *ends, color=BLUE, alpha=0.45, linewidth=2.5, label="95% band")
        axis.plot(ranked[name], positions, "o", color=BLUE, linestyle="", label="Learners' mean")
        axis.axvline(HEADLINE[name], **PAPER_LINE)
        axis.set(title=label, xlabel="Share of the transfer" if "mpc" in name else "Coefficient")
    names = [
        f"{entry.label}{' †' if entry.best_fit_only else ''}  "
        f"({entry.inside:.0f}, {entry.rational_inside:.0f})"
        for entry in ranked.itertuples()
    ]
    axes[0].set_yticks(positions, names)
    axes[0].set_ylim(-0.6, len(ranked) - 0.4)
    for tick, reading in zip(axes[0].get_yticklabels(), ranked["reading"], strict=True):
        tick.set_fontweight("bold" if reading == "default" else "normal")
    return with_legend(figure)


SECTION = Section(
    "Other readings",
    "The paper leaves several choices open. The command rlnumba sensitivity runs them all.",
    [
        Exhibit("sensitivity", "sensitivity", sensitivity_table),
        Exhibit(
            "specification_curve",
            "sensitivity",
            draw_specification_curve,
            "Headline numbers under each reading. In brackets, how many of the 25 published "
            "numbers fall inside learners' bands and rational households'; † marks a missed fit "
            "tolerance.",
        ),
    ],
)
