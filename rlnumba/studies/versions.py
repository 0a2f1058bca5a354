"""The paper as printed beside the paper corrected, and how near each comes to its numbers."""

from typing import Any

import numpy as np
import pandas as pd

from ..agents.networks.pretraining import pretrain_many
from ..experiments.scarring import AS_PUBLISHED
from ..files.storing.export import Tables
from ..model.config import DEFAULTS, PAPER, Config
from ..model.presets import PRESETS
from ..model.published import HEADLINE
from .ensemble import LABELS, bands, inside, replications_of
from .implied import PAPERS, implied

PRINTED, CORRECTED, OTHER = "As printed", "Corrected", "This run"


def versions_of(config: Config) -> dict[str, Config]:
    """`config` by name and, if it is one of the two versions, the other."""
    printed = {name: DEFAULTS[name] for name in PRESETS["corrected"]}
    if config.income.levels == PAPER.income.levels and not config.anchor.enabled:
        both = {PRINTED: config.replace(printed), CORRECTED: config.replace(PRESETS["corrected"])}
        if config in both.values():
            return both
    return {OTHER: config}


def score(draws: pd.DataFrame) -> dict[str, Any]:
    """For one kind of household: how many of the 25 numbers are inside its bands, and how far off.

    The distance is the root mean square of z, in standard deviations of one replication. A true
    model would give about 1.
    """
    own = draws[list(HEADLINE)]
    z = (pd.Series(HEADLINE) - own.mean()) / own.std()
    count = inside(bands(draws[[*LABELS, *HEADLINE]])).sum()
    return {"inside": int(count), "rms_z": float(np.sqrt((z**2).mean()))}


def side_by_side(config: Config, seed: int, draws: pd.DataFrame, both: bool) -> Tables:
    """The tables "versions" and "scores", from `config`'s `draws` and, if `both`, the other's."""
    tables, scores = [], []
    for name, version in versions_of(config).items():
        own = draws[draws["agent"] != "frozen"]
        if version != config:
            if not both:
                continue
            networks = pretrain_many(version, seed, draws["network"].nunique())
            count, agents = draws["replication"].nunique(), ("learner", "rational")
            own = replications_of(version, seed, count, networks, agents, AS_PUBLISHED)
        table = bands(own[[*LABELS, *HEADLINE]].assign(**implied(own))).drop(columns="observed")
        table["paper"] = table["statistic"].map(HEADLINE | PAPERS)
        tables.append(table.assign(version=name))
        for agent, part in own.groupby("agent", sort=False):
            moments = table[(table["agent"] == agent) & table["statistic"].isin(PAPERS)]
            row = {"version": name, "agent": agent, **score(part)}
            scores.append(row | {"implied_inside": int(inside(moments).sum())})
    return {"versions": pd.concat(tables, ignore_index=True), "scores": pd.DataFrame(scores)}
