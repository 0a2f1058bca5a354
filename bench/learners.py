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
FRESH_SEEDS = (101, 102, 103)  # The rates and the conversion between periods were chosen on seed 0.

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
    """Return the learning rate at which each learner comes nearest to the paper's two MPCs.

    `LEARNERS` maps each variant of the anchored learner to its settings. Each search starts from
    the anchored preset's rate, and not the variant's stored one, which this function is to check.
    """
    moments = pd.DataFrame(PAPER_MPCS.items(), columns=["statistic", "value"])
    rows = {}
    for name, settings in LEARNERS.items():
        start = ANCHORED.replace(settings | {"learning.rate": ANCHORED.learning.rate})
        rows[name] = rlnumba.estimate(start, 0, moments=moments, **SAMPLE)["estimates"].iloc[0]
    return pd.DataFrame(rows).T[["estimate", "status"]]


def mpcs() -> pd.DataFrame:
    """Return each learner's MPCs at low and high liquidity, at its stored learning rate.

    `matched_configs` gives each variant of the anchored learner. A simulation has a row of the two
    MPCs for each network. We pool those of `FRESH_SEEDS`, which played no part in choosing the
    rates, and report the means and their standard errors.
    """
    rows = {}
    for name, config in matched_configs(None).items():
        runs = (MomentSimulator(config, list(PAPER_MPCS), seed, **SAMPLE) for seed in FRESH_SEEDS)
        draws = pd.DataFrame(np.vstack([run.blocks({}) for run in runs]), columns=["low", "high"])
        rows[name] = pd.concat([draws.mean(), draws.sem().add_suffix(" s.e.")])
    return pd.DataFrame(rows).T.round(3)


def with_period(economy: Config, learner: Config, per_year: int) -> Config:
    """Return `learner`'s settings in the quarterly `economy`, converted to `per_year` periods.

    With q quarters in a period, β, the gross interest rate and the income transition matrix are
    raised to the power q. A fractional power of the matrix can have small negative or imaginary
    parts, which are dropped. Incomes are scaled so that a year's mean income is 1.
    """
    quarters = 4 / per_year
    income, household = economy.income, economy.household
    transition = fractional_matrix_power(np.array(income.transition), quarters).real.clip(min=0)
    converted = {
        "beta": household.beta**quarters,
        "interest_rate": household.gross_rate**quarters - 1,
        "risk_aversion": household.risk_aversion,
    }
    levels = np.array(income.levels) / income.mean() / per_year
    return learner.with_income((levels, transition)).replace({"household": converted})


def simulate_years(
    config: Config, per_year: int, years: int, agents: int, seed: int
) -> dict[str, Floats]:
    """Simulate anchored learners with `per_year` periods a year, and return annual outcomes.

    Each household has its own random network. Money is in years of mean income, so the paper's
    initial assets and transfer, which are in quarters, are divided by 4. "assets" is
    ``(years + 1, agents)``: at birth and after each year. The other three are ``(agents,)``, from
    copies of the households that live the eleventh year on the same income draws:

    - "past_income" is mean annual income over the first ten years.
    - "mpc" is the share of the transfer that is consumed within the year.
    - "equal_assets_consumption" is the year's consumption if a payment first brings everyone's
      assets to 0.25, so that households differ only in their income and in what they have learned.
    """
    rng, income = np.random.default_rng(seed), config.income
    assets = config.assets.quantile(rng.random(agents)).clip(max=config.grid.max_assets) / 4
    states = rng.choice(len(income.levels), agents, p=income.stationary())
    households = learning(config, rlnumba.pretrain(config))
    cohort = Cohort(households, assets, states)
    households.weights[:] = network_pool(config, seed, agents)
    thresholds = np.cumsum(income.transition, axis=1)[:, :-1]
    levels = np.array(income.levels)

    def live_year(cohort: Cohort, uniforms: Floats, payment: float | Floats = 0.0) -> Floats:
        """Advance `cohort` by a year, and return its total consumption and income, ``(2, agents)``.

        `payment` is added to cash on hand in the first period. `uniforms` is ``(periods, agents)``.
        A household's next income state is the number of `thresholds`, the cumulative transition
        chances from its current state, that its uniform draw exceeds.
        """
        totals = np.zeros((2, agents))
        for t, draws in enumerate(uniforms):
            consumption, _ = cohort.choose(transfer=payment if t == 0 else 0.0)
            totals += consumption, levels[cohort.states]
            cohort.learn((draws[:, None] > thresholds[cohort.states]).sum(axis=1))
        return totals

    transfer = config.experiment.transfer / 4
    assets_by_year, income_by_year, outcomes = [assets], [], {}
    for age in range(years):
        uniforms = rng.random((per_year, agents))
        if age == 10:
            payments = (0.0, transfer, config.household.gross_rate * (0.25 - cohort.assets))
            baseline, with_transfer, with_equal_assets = (
                live_year(copy.deepcopy(cohort), uniforms, payment)[0] for payment in payments
            )
            outcomes = {
                "mpc": (with_transfer - baseline) / transfer,
                "equal_assets_consumption": with_equal_assets,
                "past_income": np.mean(income_by_year, 0),
            }
        _, annual_income = live_year(cohort, uniforms)
        income_by_year.append(annual_income)
        assets_by_year.append(cohort.assets)
    return outcomes | {"assets": np.array(assets_by_year)}


def learning_effects(learners: dict[str, Floats], twins: dict[str, Floats]) -> dict[str, float]:
    """Return the effects of learning, against rational twins who have the same income draws.

    In each argument, "assets" is ``(years + 1, households)`` and the rest are by household, for the
    eleventh year. We report the twins' mean assets after 10 years; the mean and s.d. of learners'
    gap in assets after 2, 10 and 40; and their mean gap in the annual MPC. "scarring" is the
    least-squares slope, on past mean income, of their gap in consumption from equal assets.
    """
    asset_gap = learners["assets"] - twins["assets"]
    consumption_gap = learners["equal_assets_consumption"] - twins["equal_assets_consumption"]
    years = [year for year in (2, 10, 40) if year < len(asset_gap)]
    return {
        "rational 10": twins["assets"][10].mean(),
        **{f"gap {year}": asset_gap[year].mean() for year in years},
        **{f"s.d. {year}": asset_gap[year].std() for year in years},
        "MPC gap": (learners["mpc"] - twins["mpc"]).mean(),
        "scarring": np.polyfit(learners["past_income"], consumption_gap, 1)[0],
    }


def periods() -> pd.DataFrame:
    """Return the annual effects of learning when a period is a quarter, a year or a month.

    There is a row for each of the `ECONOMIES`, two learners, and each period. Learners are compared
    with rational twins, who are learners with a rate of 0. For years and months there are two rows.
    With the conversion "rule", the learner's quarterly settings are converted to the period, and
    with "none" they are used as they are. A good rule gives the quarterly row's effects.
    """
    sample = {"years": 40, "agents": 4000, "seed": FRESH_SEEDS[0]}
    rows = {}
    for economy_name, economy in ECONOMIES.items():
        for per_year in (4, 1, 12):
            rational = with_period(economy, learner_config(0, None), per_year)
            twins = simulate_years(rational, per_year, **sample)
            # The periods a year for which each conversion sets the learner up.
            conversions = {"": 4} if per_year == 4 else {"rule": per_year, "none": 4}
            for conversion, assumed_per_year in conversions.items():
                learners = {
                    "default": learner_config(None, None, assumed_per_year),
                    "no decay": matched_configs(None, assumed_per_year)["no decay"],
                }
                for learner_name, learner in learners.items():
                    config = with_period(economy, learner, per_year)
                    effects = learning_effects(simulate_years(config, per_year, **sample), twins)
                    rows[economy_name, learner_name, per_year, conversion] = effects
    table = pd.DataFrame(rows).T.rename_axis(["economy", "learner", "per year", "conversion"])
    return table.sort_index(level=[0, 1], sort_remaining=False).round(3)


if __name__ == "__main__":
    tables = {"rates": rates, "mpcs": mpcs, "periods": periods}
    if unknown := set(sys.argv[1:]) - set(tables):
        sys.exit(f"unknown table {unknown.pop()!r}; choose from {', '.join(tables)}")
    for name in sys.argv[1:] or tables:
        print(tables[name]().to_string(), end="\n\n", flush=True)
