"""The figures of docs/learners.md: ``python -m bench.learners [rates] [mpcs] [periods]``."""

import copy
import sys

import numpy as np
import pandas as pd
from scipy.linalg import fractional_matrix_power
from sequence_jacobian.grids import markov_rouwenhorst

import rlnumba
from rlnumba.agents.kinds.anchored_learners import learning
from rlnumba.agents.networks.initial import network_pool
from rlnumba.agents.running.cohort import Cohort
from rlnumba.bridges.options import LEARNERS, learner_config, matched_configs
from rlnumba.model.checks import Floats
from rlnumba.model.config import Config
from rlnumba.studies.moments import MomentSimulator

PAPER_MPCS = {"mpc_low_q0": 0.501, "mpc_high_q0": 0.343}
SAMPLE = {"agents": 12_800, "networks": 128}
FRESH_SEEDS = (101, 102, 103)  # The rates and the rule were chosen on seed 0.

ANCHORED = Config.preset("anchored")
ECONOMIES = {
    "paper": ANCHORED,
    "Krusell-Smith": ANCHORED.with_income(markov_rouwenhorst(0.966, 0.5, 7)).replace(
        {"household": {"beta": 0.982, "interest_rate": 0.01}}
    ),
    "wide": ANCHORED.with_income(markov_rouwenhorst(0.975, 0.9, 11)).replace(
        {"household": {"beta": 0.975, "interest_rate": 0.005, "risk_aversion": 2}}
    ),
}


def rates() -> pd.DataFrame:
    """The rate at which each learner comes nearest to the paper's two MPCs."""
    moments, rows = pd.DataFrame(PAPER_MPCS.items(), columns=["statistic", "value"]), {}
    for name, settings in LEARNERS.items():
        start = ANCHORED.replace(settings | {"learning.rate": ANCHORED.learning.rate})
        rows[name] = rlnumba.estimate(start, 0, moments=moments, **SAMPLE)["estimates"].iloc[0]
    return pd.DataFrame(rows).T[["estimate", "status"]]


def mpcs() -> pd.DataFrame:
    """Each learner's two MPCs at its stored rate, with standard errors over networks."""
    rows = {}
    for name, config in matched_configs(None).items():
        runs = (MomentSimulator(config, list(PAPER_MPCS), seed, **SAMPLE) for seed in FRESH_SEEDS)
        draws = pd.DataFrame(np.vstack([run.blocks({}) for run in runs]), columns=["low", "high"])
        rows[name] = pd.concat([draws.mean(), draws.sem().add_suffix(" s.e.")])
    return pd.DataFrame(rows).T.round(3)


def in_periods(economy: Config, learner: Config, per_year: int) -> Config:
    """`learner` in a quarterly `economy` with another period. Money is in years of mean income."""
    quarters, income, household = 4 / per_year, economy.income, economy.household
    chain = fractional_matrix_power(np.array(income.transition), quarters).real.clip(min=0)
    own = {
        "beta": household.beta**quarters,
        "interest_rate": household.gross_rate**quarters - 1,
        "risk_aversion": household.risk_aversion,
    }
    levels = np.array(income.levels) / income.mean() / per_year
    return learner.with_income((levels, chain)).replace({"household": own})


def lives(config: Config, per_year: int, years: int, agents: int, seed: int) -> dict[str, Floats]:
    """Each household has its own network, and starts with the paper's assets.

    Returns `assets` after each year. After ten: `past` mean income, the annual `mpc`, and the
    year's consumption if assets were `levelled` to a quarter's income.
    """
    rng, income = np.random.default_rng(seed), config.income
    assets = config.assets.quantile(rng.random(agents)).clip(max=config.grid.max_assets) / 4
    states = rng.choice(len(income.levels), agents, p=income.stationary())
    households = learning(config, rlnumba.pretrain(config))
    people = Cohort(households, assets, states)
    households.weights[:] = network_pool(config, seed, agents)
    ladder, levels = np.cumsum(income.transition, axis=1)[:, :-1], np.array(income.levels)

    def year(people: Cohort, luck: Floats, gift: float | Floats = 0.0) -> Floats:
        """Its consumption and its income."""
        totals = np.zeros((2, agents))
        for t, draws in enumerate(luck):
            totals += people.choose(transfer=0.0 if t else gift)[0], levels[people.states]
            people.learn((draws[:, None] > ladder[people.states]).sum(axis=1))
        return totals

    held, earned, found, gift = [assets], [], {}, config.experiment.transfer / 4
    for age in range(years):
        luck = rng.random((per_year, agents))
        if age == 10:
            gifts = (0.0, gift, config.household.gross_rate * (0.25 - people.assets))
            usual, richer, levelled = (year(copy.deepcopy(people), luck, x)[0] for x in gifts)
            found = {
                "mpc": (richer - usual) / gift,
                "levelled": levelled,
                "past": np.mean(earned, 0),
            }
        earned.append(year(people, luck)[1])
        held.append(people.assets)
    return found | {"assets": np.array(held)}


def effects(learners: dict[str, Floats], twins: dict[str, Floats]) -> dict[str, float]:
    """What learning does, against rational twins who have the same luck."""
    gap = learners["assets"] - twins["assets"]
    years = [year for year in (2, 10, 40) if year < len(gap)]
    return {
        "rational 10": twins["assets"][10].mean(),
        **{f"gap {year}": gap[year].mean() for year in years},
        **{f"s.d. {year}": gap[year].std() for year in years},
        "MPC gap": (learners["mpc"] - twins["mpc"]).mean(),
        "scarring": np.polyfit(learners["past"], learners["levelled"] - twins["levelled"], 1)[0],
    }


def periods() -> pd.DataFrame:
    """The annual effects of learning in quarters, years and months, with the rule and without."""
    rows, size = {}, (40, 4000, FRESH_SEEDS[0])
    for name, economy in ECONOMIES.items():
        for n in (4, 1, 12):
            twins = lives(in_periods(economy, learner_config(0, None), n), n, *size)
            for rule, told in {"rule": n, "none": 4}.items() if n != 4 else [("", 4)]:
                learners = {
                    "default": learner_config(None, None, told),
                    "no decay": matched_configs(None, told)["no decay"],
                }
                for kind, learner in learners.items():
                    own = lives(in_periods(economy, learner, n), n, *size)
                    rows[name, kind, n, rule] = effects(own, twins)
    table = pd.DataFrame(rows).T.rename_axis(["economy", "learner", "per year", "conversion"])
    return table.sort_index(level=[0, 1], sort_remaining=False).round(3)


if __name__ == "__main__":
    parts = {"rates": rates, "mpcs": mpcs, "periods": periods}
    if unknown := set(sys.argv[1:]) - set(parts):
        sys.exit(f"unknown part {unknown.pop()!r}; choose from {', '.join(parts)}")
    for part in sys.argv[1:] or parts:
        print(parts[part]().to_string(), end="\n\n", flush=True)
