"""The designs on benefits and users' paths, against a plain backward induction and hand sums."""

import functools
import re

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT

import rlnumba
from rlnumba.agents.kinds.catalogue import kind
from rlnumba.agents.kinds.informed import informed_savings
from rlnumba.agents.kinds.rivals import type_betas
from rlnumba.agents.running.lives import Lives, live
from rlnumba.agents.running.paths import IncomePath, follow_paths
from rlnumba.agents.running.subjects import Subjects
from rlnumba.agents.sample import Sampler
from rlnumba.agents.solving.foresight import Forecast
from rlnumba.experiments import benefits
from rlnumba.experiments.designs import pandemic_economy
from rlnumba.experiments.income_paths import liquidity_buffer, lower_half

PAPER = rlnumba.Config().replace({"rational.points": 1500})
ANCHORED = rlnumba.Config.preset("anchored").replace({"rational.points": 1500})
FORECAST = Forecast((0.3, 0.2, 1.6, 0.9), 1, (0.2, 0.0), 1)
GRID = np.linspace(0, 6, 1500) ** 2


def measure(subjects, waiting_only=False):
    return benefits.statistics(benefits.spending(subjects, waiting_only=waiting_only))


def plain_rules(config, forecast, beta=None, fear=1.0, kept=1.0):
    """Consumption by period, as functions of cash, for incomes that are `kept` times the truth."""
    beta = beta or config.household.beta
    gross, gamma = config.household.gross_rate, config.household.risk_aversion
    pay = kept * np.array(config.income.levels)
    weights = np.array([1.0] + [fear] * (len(pay) - 1))
    chain = np.array(config.income.transition) * weights
    chain /= chain.sum(axis=1, keepdims=True)

    def rule(marginal):
        knots = GRID + (beta * gross * marginal) ** (-1 / gamma)
        return lambda cash: cash - np.interp(cash, knots, GRID)

    cash = gross * GRID + pay[:, None]
    usual = cash
    for _ in range(400):
        usual = np.array([rule(m)(x) for m, x in zip(chain @ usual**-gamma, cash, strict=True)])
    find = forecast.exits[0] / (forecast.exits[0] + fear * (1 - forecast.exits[0]))
    tomorrow, rules = usual[forecast.final_state], []
    for income in reversed(forecast.income):
        rules.insert(0, rule(find * usual[0] ** -gamma + (1 - find) * tomorrow**-gamma))
        tomorrow = rules[0](gross * GRID + kept * income)
    return rules


def maker(config, agent):
    network = rlnumba.pretrain(config) if kind(agent).has_network else None
    return functools.partial(kind(agent).households, config, network)


def follow(config, agent, *paths, count=14):
    sample = Sampler(config, 0).draw(0, count, 12)
    return follow_paths(maker(config, agent), sample, paths)


def assert_follows(rules, past, flows, rows=np.s_[:], splurge=0.0, tolerance=1e-3):
    assets = np.column_stack([past.savings[:, -1], flows.savings])[rows]
    for t, income in enumerate(FORECAST.income):
        cash = PAPER.household.gross_rate * assets[:, t] + (1 - splurge) * income
        expected = rules[t](cash) + splurge * income
        np.testing.assert_allclose(flows.consumption[rows, t], expected, rtol=tolerance)


@pytest.mark.parametrize(
    ("config", "agent", "changes", "tolerance"),
    [
        (PAPER, "rational", {}, 1e-3),
        (ANCHORED, "frozen", {}, 1e-3),
        (rlnumba.Config(), "frozen", {}, 0.05),  # A fitted network has its own error.
        (PAPER, "pessimistic", {"fear": 1.5}, 1e-3),
        (PAPER, "splurge", {"kept": 1 - 0.249}, 1e-3),
    ],
)
def test_households_follow_a_plain_backward_induction(config, agent, changes, tolerance):
    past, (flows,) = follow(config, agent, IncomePath({0: FORECAST}, 4))
    rules = plain_rules(config, FORECAST, **changes)
    assert_follows(rules, past, flows, splurge=1 - changes.get("kept", 1), tolerance=tolerance)


def test_each_type_foresees_with_its_own_discount_factor():
    past, (flows,) = follow(PAPER, "types", IncomePath({0: FORECAST}, 4))
    for k in (0, 3):
        rules = plain_rules(PAPER, FORECAST, beta=type_betas(PAPER)[k])
        assert_follows(rules, past, flows, np.s_[k::7])


def test_the_present_biased_discount_the_rational_future_once_more():
    past, (flows,) = follow(PAPER, "present-biased", IncomePath({0: FORECAST}, 4))
    # At given savings, bias b multiplies the rational consumption by b^(-1/γ).
    cash = np.linspace(0.01, 20, 20_000)
    ratio = 0.9 ** (-1 / PAPER.household.risk_aversion)
    rules = [
        functools.partial(np.interp, xp=cash + (ratio - 1) * rule(cash), fp=ratio * rule(cash))
        for rule in plain_rules(PAPER, FORECAST)
    ]
    assert_follows(rules, past, flows)


def test_the_experienced_apply_their_fear_to_the_path():
    households = maker(PAPER, "experienced")()
    households.born(np.zeros(3))
    households.factors = np.full(3, 2.0)
    households.foresee(FORECAST)
    cash = np.array([0.4, 1.0, 3.0])
    expected = plain_rules(PAPER, FORECAST, fear=2.0)[2](cash)
    np.testing.assert_allclose(cash - households.choose_on_path(2, cash), expected, rtol=5e-3)


class Remembering(rlnumba.Households):
    """Saves more after it has had more cash, and keeps that memory in place."""

    def born(self, assets, first=0):
        self.memory = np.zeros(len(assets))

    def choose(self, states, cash):
        return cash * (0.2 + 0.3 * np.tanh(self.memory[:, None]))

    def learn(self, states, savings, next_states, next_cash):
        self.memory += 0.01 * next_cash
        return np.zeros(len(savings))


@pytest.mark.parametrize(
    ("config", "agent"),
    [
        (rlnumba.Config(), "learner"),
        (ANCHORED, "learner"),
        *((PAPER, name) for name in ("types", "splurge", "experienced", Remembering)),
    ],
)
def test_a_path_with_no_news_is_an_ordinary_spell(config, agent):
    """It runs twice, so the first run must also leave the shared past untouched."""
    spell = Forecast((0.472,) * 5, 1, (config.income.transition[1][0], 0.0), 1)
    path = IncomePath({0: spell, 2: spell._replace(income=(0.472,) * 3)}, 5)
    past, flows = follow(config, agent, path, path)
    sample = Sampler(config, 0).draw(0, 14, 17)
    sample.states[:, 12:] = 1
    network = rlnumba.pretrain(config) if kind(agent).has_network else None
    ordinary = live(config, agent, sample, network, mpc=False).consumption
    for run in flows:
        both = np.hstack([past.consumption, run.consumption])
        np.testing.assert_allclose(both, ordinary, atol=1e-4 if agent == "learner" else 1e-9)


@pytest.mark.parametrize("config", [rlnumba.Config(), ANCHORED])
def test_learners_count_news_once(config):
    """Whether the news comes at the start or later, the night before it must teach nothing."""
    usual = Forecast((0.472,) * 3, 1, (0.392, 0.0), 1)
    good = usual._replace(income=(2.0, 2.0, 2.0))

    def weights_after(news, periods):
        learners = maker(config, "learner")()
        learners.copyable = False  # So these very households follow the path.
        follow_paths(
            lambda: learners, Sampler(config, 0).draw(0, 5, 6), [IncomePath(news, periods)]
        )
        return learners.weights

    np.testing.assert_array_equal(weights_after({0: good}, 1), weights_after({0: usual}, 1))
    surprised, unsurprised = weights_after({0: usual, 2: good}, 3), weights_after({0: usual}, 3)
    np.testing.assert_array_equal(surprised, unsurprised)
    assert (unsurprised != weights_after({0: usual}, 1)).any()


def test_a_certain_path_holds_no_surprise_for_a_rational_anchor():
    households = maker(ANCHORED, "frozen")()
    savings = np.array([0.0, 0.7, 3.0])
    households.born(savings)
    households.foresee(FORECAST._replace(exits=(0.0, 0.0)))
    for t in range(4):
        np.testing.assert_allclose(households.learn_on_path(t, savings, savings), 0, atol=1e-4)


@pytest.mark.parametrize("extra", [-0.5, 0.0, 3.0])
def test_informed_savings_solve_the_first_order_condition(extra):
    """With log utility and a constant marginal value m, consumption is min(cash, 1 / m)."""
    cash = np.array([0.1, 0.5, 1.5, 4.0])
    savings = informed_savings(lambda x: (x - 1).clip(min=0), lambda _: extra, cash, 0.0, 1.0)
    np.testing.assert_allclose(cash - savings, np.minimum(cash, 1 / (1 + extra)), atol=2e-5)


def test_the_estimator_by_hand():
    rows = {  # (consumption, income) in the two months of each design
        "treated": [(1.0, 1.0), (1.1, 1.3), (1.2, 1.3), (1.0, 0.9), (0.9, 0.9), (1.0, 1.2)],
        "waiting": [(0.9, 1.0), (0.7, 0.7), *[(0.0, 0.0)] * 4],
        "employed": [*[(0.0, 0.0)] * 2, (1.0, 1.0), (0.9, 1.0), (1.0, 1.0), (1.05, 1.1)],
    }
    months = ["2020-03", "2020-05", "2020-07", "2020-08", "2020-12", "2021-01"]
    table = pd.DataFrame(
        (group, half, month, scale * spent, income, 0.25 * (group == "waiting"))
        for group, pairs in rows.items()
        for half, scale in (("all", 1), ("low", 2), ("high", 0.5))
        for month, (spent, income) in zip(months, pairs, strict=True)
    ).set_axis(["group", "liquidity", "month", "consumption", "income", "at_limit"], axis=1)
    expected = {"waiting_at_limit": 0.25}
    for design, mpc in {"waiting": 0.3 / 0.6, "expiry": 0.1 / 0.4, "onset": 0.05 / 0.2}.items():
        name = f"mpc_{design}"
        expected |= {name: mpc, f"{name}_low": 2 * mpc, f"{name}_high": mpc / 2}
    assert benefits.statistics(table) == pytest.approx(expected)


def test_liquidity_is_the_median_over_2018_and_ties_are_split():
    assets = np.full((1, 40), 100.0)
    assets[0, 40 - 27 : 40 - 15] = np.arange(12) ** 2  # The middle two are 25 and 36.
    lives = Lives(0, assets, assets, assets, np.full((1, 40), 2.0), assets, None, None)
    assert liquidity_buffer(PAPER.with_period(12), lives) == pytest.approx((30.5 - 1) / 2)
    is_low = lower_half(np.r_[np.zeros(8), 1.0, -1.0])
    assert (is_low.sum(), is_low[-2], is_low[-1]) == (5, False, True)


@pytest.fixture(scope="module")
def subjects():
    economy = pandemic_economy(PAPER.replace({"household.beta": 0.975}))
    sample = Sampler(economy, 0).draw(0, 40, benefits.PERIODS)
    return Subjects(economy, sample, maker(economy, "rational"))


def test_the_waiting_design_against_a_plain_simulation(subjects):
    economy = subjects.config
    past = subjects.usual(benefits.PERIODS)
    march_savings = past.savings[(past.state[:, -3:] == 0).all(axis=1), -1]
    may = []
    for income in ([1.255] * 12, [0.833, 0.7, 2.00425] + [1.255] * 9):
        assets = march_savings
        for t, rule in enumerate(plain_rules(economy, Forecast(income, 1, (0.14,), 7))[:2]):
            cash = np.exp(0.04 / 12) * assets + income[t]
            assets = cash - rule(cash)
        may.append((cash - assets).mean())
    results = measure(subjects)
    assert results["mpc_waiting"] == pytest.approx((may[0] - may[1]) / 0.555, abs=3e-3)
    alone = measure(subjects, waiting_only=True)
    assert (len(results), len(alone)) == (10, 4)
    assert alone == {name: results[name] for name in alone}


def test_the_groups_get_the_studys_incomes(subjects):
    table = benefits.spending(subjects).query("liquidity == 'low'")
    income = table.pivot(index="month", columns="group", values="income")
    assert (income.index[0], income.index[-1]) == ("2020-01", "2021-02")
    treated = [1, 1, 1, *[1.255] * 4, 0.91, 1.0761, 0.91, 0.91, 0.91, 1.1592, 1.0825]
    np.testing.assert_allclose(income["treated"], treated)
    np.testing.assert_allclose(income["waiting"], [1, 1, 1, 0.833, 0.7, 2.00425, *treated[6:]])
    np.testing.assert_allclose(income["employed"], [1] * 12 + [1.0383, 1])


def test_the_studys_economy_needs_no_monthly_root_of_the_configured_chain():
    flipping = PAPER.replace({"income.transition": [[0.1, 0.9], [0.9, 0.1]]})
    assert pandemic_economy(flipping) == pandemic_economy(PAPER)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:expected_value misses")
def test_fitted_learners_are_born_nearly_rational_in_the_studys_economy(subjects):
    economy = subjects.config
    (network,) = benefits.newborn_networks(economy, 0, 1)
    make = functools.partial(kind("frozen").households, economy, network)
    frozen = measure(Subjects(economy, subjects.sample, make), waiting_only=True)["mpc_waiting"]
    assert frozen == pytest.approx(measure(subjects, waiting_only=True)["mpc_waiting"], abs=0.1)


def test_users_paths_across_chunks_against_the_plain_rule():
    paths = {"known": FORECAST.income, "surprise": {0: [0.3, 0.2, 0.2], 2: [1.6, 0.9]}}
    options = {"agent": "rational", "exit_chance": 0.2, "agents": 600, "burn_in": 10}
    table = rlnumba.income_paths(PAPER, paths, **options).set_index(
        ["liquidity", "group", "period"]
    )
    past = live(PAPER, "rational", Sampler(PAPER, 0).draw(0, 600, 10))
    worked = (past.state[:, -3:] == 0).all(axis=1)
    cash = PAPER.household.gross_rate * past.savings[worked, -1] + 0.3
    for group, expected in (("known", FORECAST.income), ("surprise", (0.3, 0.2, 0.2))):
        spent = plain_rules(PAPER, FORECAST._replace(income=expected))[0](cash)
        rows = table.xs(("all", group), level=(0, 1))
        assert rows.loc[0, "consumption"] == pytest.approx(spent.mean(), rel=1e-3)
        assert rows["income"].tolist() == pytest.approx([1, 1, 1, *FORECAST.income])
        assert (rows["households"] == worked.sum()).all()
    assert table.loc[("low", "known", -1), "savings"] < table.loc[("high", "known", -1), "savings"]


@pytest.mark.parametrize(
    ("paths", "options", "message"),
    [
        ([1.0], {}, "paths by name"),
        ({"a": []}, {}, "length"),
        ({"a": {}}, {}, "no income for period 0"),
        ({"a": {1: [1.0]}}, {}, "no income for period 0"),
        ({"a": {0: [1.0], 3: [1.0]}}, {}, "no income for period 1"),
        ({"a": [1.0, 0.0]}, {}, "must be above 0"),
        ({"a": [np.nan]}, {}, "path 'a'"),
        ({"a": [1.0]}, {"state": 2}, "state"),
        ({"a": [1.0]}, {"exit_chance": 1.5}, "exit_chance"),
        ({"a": [1.0]}, {"burn_in": 4}, "burn_in"),
    ],
)
def test_bad_paths_are_refused(paths, options, message):
    with pytest.raises(rlnumba.InputError, match=message):
        rlnumba.income_paths(PAPER, paths, agent="rational", **options)


def test_the_manuals_example():
    page = (ROOT / "docs" / "benefit-designs.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    assert 0 < names["mpc"]["high"] < names["mpc"]["all"] < names["mpc"]["low"] < 1
    spent = names["first"]["consumption"]
    assert spent["surprised", "all"] < spent["late", "all"] < spent["prompt", "all"]
