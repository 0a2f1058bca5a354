"""The headline numbers under other readings of the paper."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from ...model.published import HEADLINE
from ...studies.sensitivity import SHOWN
from ..common.exhibit import Exhibit, Section
from ..common.labels import STATISTIC_LABELS
from ..common.sheet import Sheet, fixed
from ..common.style import BLUE, PAPER_LINE, panels, with_legend


def sensitivity(table: pd.DataFrame) -> Sheet:
    rows = [["The paper", *(fixed(HEADLINE[name]) for name in SHOWN), *[""] * 5]]
    for row in table.to_dict("records"):
        label = row["label"] + " †" * row["best_fit_only"] + " (failed)" * bool(row["error"])
        rest = [
            f"{fixed(row['inside'], 0)} ({fixed(row['rational_inside'], 0)})",
            f"{fixed(row['rms_z'], 1)} ({fixed(row['rational_rms_z'], 1)})",
            fixed(row["fit_error"], 4),
            fixed(100 * row["share_at_top"], 1),
            fixed(row["networks"], 0),
        ]
        rows.append([label, *(fixed(row[name]) for name in SHOWN), *rest])
    failures = "".join(f" {r.label}: {r.error}." for r in table.itertuples() if r.error)
    return Sheet(
        "Other readings of the paper",
        "Learners' means, with rational households in brackets. "
        "The defaults were chosen after seeing "
        "which readings match the paper. A noisier reading has wider bands, so a higher count "
        "need not be a better match; it also moves by two or three with the networks drawn, "
        "and with their number. "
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


def specification_curve(table: pd.DataFrame) -> Figure:
    ranked = table[table["error"] == ""].sort_values("mpc_low_q0")
    figure, axes = panels(1, 4, 1.6 + 0.26 * len(ranked), sharey=True)
    figure.set_figwidth(11)
    rows = np.arange(len(ranked))
    for axis, (name, label) in zip(axes, STATISTIC_LABELS.items(), strict=True):
        ends = (ranked[f"{name}_low"], ranked[f"{name}_high"])
        axis.hlines(rows, *ends, color=BLUE, alpha=0.45, linewidth=2.5, label="95% band")
        axis.plot(ranked[name], rows, "o", color=BLUE, linestyle="", label="Learners' mean")
        axis.axvline(HEADLINE[name], **PAPER_LINE)
        axis.set(title=label, xlabel="Share of the transfer" if "mpc" in name else "Coefficient")
    names = [
        f"{r.label}{' †' * r.best_fit_only}  ({r.inside:.0f}, {r.rational_inside:.0f})"
        for r in ranked.itertuples()
    ]
    axes[0].set_yticks(rows, names)
    axes[0].set_ylim(-0.6, len(ranked) - 0.4)
    for tick, reading in zip(axes[0].get_yticklabels(), ranked["reading"], strict=True):
        tick.set_fontweight("bold" if reading == "default" else "normal")
    return with_legend(figure)


SECTION = Section(
    "Other readings",
    "The paper leaves several choices open. The command rlnumba sensitivity runs them all.",
    [
        Exhibit("sensitivity", "sensitivity", sensitivity),
        Exhibit(
            "specification_curve",
            "sensitivity",
            specification_curve,
            "Headline numbers under each reading. In brackets, how many of the 25 published "
            "numbers fall inside learners' bands and rational households'; † marks a missed fit "
            "tolerance.",
        ),
    ],
)
