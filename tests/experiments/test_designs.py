"""The outside studies' designs, on households whose answers are known."""

import functools
import itertools

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from sequence_jacobian import grids

import rlnumba
from rlnumba.agents.kinds.catalogue import kind
from rlnumba.agents.networks.curves import asset_points
from rlnumba.agents.running.lives import live
from rlnumba.agents.running.subjects import Subjects
from rlnumba.agents.sample import Sampler
from rlnumba.experiments import designs
from rlnumba.experiments.beliefs import implied_beliefs
from rlnumba.experiments.policies import CURVE_POINTS

PAPER = rlnumba.Config()
LOTTERY, WEALTH, UNEMPLOYMENT, PSID = designs.DESIGNS


def subjects(config, sample, agent):
    return Subjects(config, sample, functools.partial(kind(agent).households, config))


def measured(design, share, agents=80):
    """Return the design's statistics for households who spend a fixed `share` of cash on hand."""
    config = design.economy(PAPER)

    class Spenders(rlnumba.Households):
        def choose(self, states, cash):
            return (1 - share) * cash

        def learn(self, states, savings, next_states, next_cash):
            return 0 * savings

    sample = Sampler(config, 0).draw(0, agents, design.periods)
    return design.measure(subjects(config, sample, Spenders))


def test_a_prize_is_spent_by_calendar_year():
    results = measured(LOTTERY, 0.2, 800)
    carried_over = 0.8 * 1.00985
    path = 0.2 * carried_over ** np.arange(20)
    years = np.mean([np.r_[np.zeros(q), path][:20].reshape(5, 4).sum(1) for q in range(4)], axis=0)
    assert [results[f"lottery_year{k}"] for k in range(5)] == pytest.approx(years, rel=0.01)
    by_liquidity = [results[f"lottery_size4_liquidity{j}"] for j in (1, 2, 3, 4)]
    assert np.mean(by_liquidity) == pytest.approx(years[0]) and np.ptp(by_liquidity) < 0.06


def test_the_hand_to_mouth_follow_income_through_a_spell():
    results = measured(UNEMPLOYMENT, 1 - 1e-9)
    assert [results[f"jobless_month{m}"] for m in range(1, 11)] == pytest.approx(
        [0.83] * 7 + [0.54] * 3
    )
    chain = np.array(UNEMPLOYMENT.economy(PAPER).income.transition)
    assert (chain[0, 1], chain[1, 0], chain[7, 8], chain[8, 8]) == pytest.approx(
        (0.025, 0.193, 0.837, 0.837)
    )


def test_the_skill_chain_is_rouwenhorsts():
    levels, _, transition = grids.markov_rouwenhorst(0.966, 0.5, 7)
    skills, chain = designs.skill_chain()
    np.testing.assert_allclose(skills, levels, rtol=1e-6)
    np.testing.assert_allclose(chain, transition, atol=1e-12)


def test_balance_sheets_match_pandas_and_statsmodels():
    config = WEALTH.economy(PAPER)
    sample = Sampler(config, 0).draw(0, 60, WEALTH.periods)
    lives = live(config, "rational", sample, mpc=False)
    results = WEALTH.measure(subjects(config, sample, "rational"))
    panel = lives.frame()
    for name in ("income", "consumption"):
        panel[name] = panel.groupby("agent")[name].transform(lambda x: x.rolling(4).sum().shift())
    waves = panel.query("period >= 80 and period % 8 == 0").copy()
    waves["poor"] = (waves["assets"] < waves["income"] * 2 / 12) * 1.0
    ahead = waves.groupby("agent")[["poor", "consumption"]].shift(-1)
    waves["growth"] = np.log(ahead["consumption"] / waves["consumption"]) / 2
    expected = {
        "lorenz_60": waves["assets"].nsmallest(324).sum() / waves["assets"].sum(),
        "poor_share": waves["poor"].mean(),
        "poor_again_2y": ahead["poor"][waves["poor"] == 1].mean(),
        "poor_growth_pooled": smf.ols("growth ~ poor", waves).fit().params["poor"],
        "poor_growth_fixed_effects": smf.ols("growth ~ poor + C(agent)", waves)
        .fit()
        .params["poor"],
    }
    assert {name: results[name] for name in expected} == pytest.approx(expected)


def test_a_pessimists_belief_is_recovered_and_spending_everything_is_no_belief():
    points, policies = asset_points(PAPER, CURVE_POINTS), []
    for factor in (1.5, 0.4, 7):
        config = PAPER.replace({"rational.pessimism": factor})
        policies.append(rlnumba.solve(config, pessimistic=True).consumption(points))
    policies.append(np.tile(points * 1.00985, (2, 1)) + np.array([[1], [0.472]]))
    results = implied_beliefs(PAPER, np.array(policies))
    chances = [f * 0.0607 / (f * 0.0607 + 0.9393) for f in (1.5, 0.4, 7)]
    assert results["job_loss"][:3].tolist() == pytest.approx(chances, rel=0.02)
    unexplained = results["residual_distance"] / results["total_distance"]
    assert (unexplained[:3] < 1e-3).all() and unexplained[3] > 0.3
    assert results["at_edge"].tolist() == [False] * 3 + [True]


@pytest.mark.parametrize(("name", "first"), [("scarring_psid", 0), ("scarring_psid_recalled", -4)])
def test_the_psid_regression_is_the_studys_with_a_dummy_for_each_household(name, first):
    sample = Sampler(PAPER, 0).draw(0, 40, PSID.periods)
    lives, rows = live(PAPER, "experienced", sample), []
    for i, age in itertools.product(range(40), range(43, 58, 2)):
        now, past = 4 * (age - 25), dict.fromkeys(range(1, age - 1), lives.state.mean())
        for back, interview in ((2, 2), (3, 4), (4, 4), (5, 6), (6, 6)):
            past[age - back] = lives.state[i, now - 4 * interview]
        year = np.arange(now + first, now + first + 4)
        row = {"i": i, "age": age, "e": np.average(list(past.values()), weights=list(past))}
        row |= {"c": np.log(lives.consumption[i, year].sum()), "u": lives.state[i, now]}
        row |= {"y": np.log(lives.income[i, year].sum()), "a": lives.assets[i, now]}
        rows.append(row | {"lag": np.log(lives.income[i, year - 8].sum())})
    formula = "c ~ e + u + y + I(y**2) + lag + I(lag**2) + a + I(a**2) + C(i) + C(age)"
    expected = smf.ols(formula, pd.DataFrame(rows)).fit().params["e"]
    assert PSID.measure(subjects(PAPER, sample, "experienced"))[name] == pytest.approx(expected)
    assert expected < 0


def test_without_unemployment_there_is_no_coefficient():
    sample = Sampler(PAPER, 0).draw(0, 40, PSID.periods)
    sample.states[:] = 0
    results = PSID.measure(subjects(PAPER, sample, "rational"))
    assert np.isnan(list(results.values())).all()
