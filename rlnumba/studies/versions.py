"""Two versions of the paper, as printed and corrected, and how near each comes to its numbers.

The corrected version is the preset "corrected". It reverses the unemployed's row of the transition
matrix, and changes two settings of pre-training that the paper's text leaves open.
"""

from typing import Any

import numpy as np
import pandas as pd

from ..agents.networks.pretraining import pretrain_many
from ..experiments.scarring import AS_PUBLISHED
from ..files.storing.export import Tables
from ..model.config import DEFAULTS, PAPER, Config
from ..model.presets import PRESETS
from ..model.published import HEADLINE
from .ensemble import ID_COLUMNS, bands, inside, run_replications
from .implied import PAPERS, implied_moments

PRINTED, CORRECTED, OTHER = "As printed", "Corrected", "This run"


def versions_of(config: Config) -> dict[str, Config]:
    """Return, by label, the configurations that a replication of `config` compares with the paper.

    The paper as printed and the paper corrected differ in the settings of the preset "corrected",
    which the first leaves at their defaults. If `config` has the paper's income levels, no anchor,
    and one of those two sets of values, both versions are returned, each with the rest of `config`.
    Otherwise `config` is returned alone.
    """
    if config.income.levels == PAPER.income.levels and not config.anchor.enabled:
        as_printed = {name: DEFAULTS[name] for name in PRESETS["corrected"]}
        versions = {
            PRINTED: config.replace(as_printed),
            CORRECTED: config.replace(PRESETS["corrected"]),
        }
        if config in versions.values():
            return versions
    return {OTHER: config}


def score_against_paper(draws: pd.DataFrame) -> dict[str, Any]:
    """Return two measures of how near one kind of household comes to the 25 `HEADLINE` numbers.

    `draws` has a row for each replication and a column for each statistic. "inside" counts the
    published numbers that lie between the 2.5th and 97.5th percentiles of their column. "rms_z" is

        √( mean_j z_j² ),    z_j = (published_j − mean_j) / s.d._j,

    with the mean and the standard deviation over replications. The paper reports one sample, so
    the model that produced it would score about 1.
    """
    headline_draws = draws[list(HEADLINE)]
    z = (pd.Series(HEADLINE) - headline_draws.mean()) / headline_draws.std()
    count = inside(bands(draws[[*ID_COLUMNS, *HEADLINE]])).sum()
    return {"inside": int(count), "rms_z": float(np.sqrt((z**2).mean()))}


def compare_versions(
    config: Config, seed: int, draws: pd.DataFrame, simulate_other: bool
) -> Tables:
    """Return two tables that compare each version of the paper with its published numbers.

    `draws` holds the statistics already simulated under `config`, a row for each kind of household
    (`agent`) and replication. If `config` is the paper as printed or corrected, `versions_of` also
    gives the other version. With `simulate_other`, that one is simulated with the same seed and as
    many networks and replications. Only learners and rational households are compared.

    "versions" has the mean, the 95% band and the published value of the 25 `HEADLINE` statistics,
    and of seven moments that the regression table implies (`PAPERS` has the paper's). "scores" has
    a row for each version and kind: how many of the 25 are `inside` their bands, their distance
    `rms_z` in standard deviations, and how many of the seven are inside (`implied_inside`).
    """
    tables, scores = [], []
    for label, version in versions_of(config).items():
        if version == config:
            version_draws = draws[draws["agent"] != "frozen"]
        elif simulate_other:
            networks = pretrain_many(version, seed, draws["network"].nunique())
            replications = draws["replication"].nunique()
            version_draws = run_replications(
                version, seed, replications, networks, ("learner", "rational"), AS_PUBLISHED
            )
        else:
            continue
        compared = version_draws[[*ID_COLUMNS, *HEADLINE]].assign(**implied_moments(version_draws))
        table = bands(compared).drop(columns="observed")
        table["paper"] = table["statistic"].map(HEADLINE | PAPERS)
        tables.append(table.assign(version=label))
        for agent, agent_draws in version_draws.groupby("agent", sort=False):
            implied_rows = table[(table["agent"] == agent) & table["statistic"].isin(PAPERS)]
            row = {"version": label, "agent": agent, **score_against_paper(agent_draws)}
            scores.append(row | {"implied_inside": int(inside(implied_rows).sum())})
    return {"versions": pd.concat(tables, ignore_index=True), "scores": pd.DataFrame(scores)}
