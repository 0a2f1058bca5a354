"""Users' own kinds of household, wherever an agent is named."""

import numpy as np
import pandas as pd
import pytest
from economies import ANCHORED
from helpers import SMALL

import rlnumba
from rlnumba.agents.kinds.catalogue import KINDS
from rlnumba.agents.kinds.stepping import Stepping
from rlnumba.agents.running.lives import steady_prices
from rlnumba.agents.sample import Sampler
from rlnumba.kernels import choose, learn

GROSS = 1.00985


class Savers(rlnumba.Households):
    share = 0.1
    free = {"share": (0.05, 0.8)}  # noqa: RUF012

    def choose(self, states, cash):
        cash *= 1 - self.share  # It is a copy.
        return cash

    def learn(self, states, savings, next_states, next_cash):
        next_cash[:] = savings[:] = 0
        return np.zeros(len(savings))


class OnTheKernels(rlnumba.Households):
    def __init__(self, config, network):
        self.network, self.pay = network, np.array(config.income.levels)

    def born(self, assets, first=0):
        self.state, self.age = rlnumba.allocate(self.network, len(assets), self.config), 0

    def choose(self, states, cash):
        (weights, _, settings), beta = self.state, self.config.household.beta
        return [
            [choose(w, y, x, beta, settings)[0] for y, x in zip(ys, xs, strict=True)]
            for w, ys, xs in zip(weights, self.pay[states], cash, strict=True)
        ]

    def learn(self, states, savings, next_states, next_cash):
        (weights, moments, settings), config, self.age = self.state, self.config, self.age + 1
        nights = zip(self.pay[states], savings, self.pay[next_states], next_cash, strict=True)
        rest = (config.household.beta, config.learning.rate, settings)
        return [
            learn(weights[i], moments[i], self.age - 1, *night, *rest)
            for i, night in enumerate(nights)
        ]


@pytest.mark.slow
def test_a_subclass_works_in_panels_economies_and_jacobians(tmp_path):
    panel = rlnumba.simulate(agent=Savers)
    assert panel["mpc"].to_numpy() == pytest.approx(0.1 * GROSS)
    assert panel["savings"].to_numpy() == pytest.approx(9 * panel["consumption"].to_numpy())
    results = rlnumba.equilibrium(agent=[Savers, "rational"], agents=50, periods=3)
    path = results["path"].query("agent == 'Savers'")
    assert path["mpc"].to_numpy() == pytest.approx(0.1 * (1 + path["interest_rate"].to_numpy()))
    results |= rlnumba.jacobian(agent=Savers, agents=10, horizon=3)
    impcs = results["impcs"].query("agent == 'Savers'")["response"]
    np.testing.assert_allclose(impcs, 0.1 * (0.9 * GROSS) ** np.arange(3))
    assert rlnumba.write_report(results, tmp_path).read_text("utf-8").count("Savers") == 2


def test_the_papers_learner_can_be_written_as_a_subclass():
    ours, theirs = (
        rlnumba.simulate(SMALL, agents=5, periods=12, agent=agent, seed=1)
        for agent in ("learner", OnTheKernels)
    )
    pd.testing.assert_frame_equal(ours, theirs, atol=1e-12)


def test_a_sweep_varies_its_parameter_and_keeps_no_stale_cell(tmp_path, monkeypatch):
    def mpcs(grid, agent=Savers):
        table = rlnumba.sweep(grid, agent=agent, replications=2, folder=tmp_path)
        return table["mpc_low_q0"].to_numpy() / GROSS

    assert mpcs({"share": [0.2, 0.3]}) == pytest.approx([0.2, 0.3])
    assert mpcs({}) == pytest.approx([0.1]) and len(list(tmp_path.iterdir())) == 3
    monkeypatch.setattr(Savers, "share", 0.5)
    assert mpcs({}) == pytest.approx([0.5])
    with pytest.warns(rlnumba.RlnumbaWarning, match="cells are not kept"):
        assert mpcs({}, type("Savers", (Savers,), {"share": 0.6})) == pytest.approx([0.6])


def test_estimate_finds_its_parameter():
    table = rlnumba.estimate(agent=Savers, agents=800)["estimates"]
    assert table["parameter"].tolist() == ["share"]
    assert table["estimate"][0] == pytest.approx((0.53 + 0.29) / 2 / GROSS, rel=1e-3)
    with pytest.raises(rlnumba.InputError, match=r"parameter of splurge 'rate'.*beta, splurge"):
        rlnumba.estimate(agent="splurge", parameters=["rate"])


def broken(**members):
    return type("Broken", (Savers,), members)


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        (broken(choose=lambda _, s, cash: cash[:, 0] / 2), r"choose .* \(50, 2\), not .* \(50,\)"),
        (broken(choose=lambda _, s, cash: None), "choose must return savings .* not None"),
        (broken(choose=lambda _, s, cash: cash > 1), "choose must return .* not bool"),
        (broken(choose=lambda _, s, cash: (cash / 2, cash / 2)), "choose must return savings"),
        (broken(choose=lambda _, s, cash: cash), "choose saves .* less than cash on hand"),
        (broken(choose=lambda _, s, cash: 0 * cash - 0.1), "choose saves -0.1 .* at least 0"),
        (broken(choose=lambda _, s, cash: cash * np.nan), "choose returned NaN .* household 0"),
        (
            broken(choose=lambda _, s, cash: cash * np.random.default_rng().random()),
            "choose gave two answers",
        ),
        (broken(learn=lambda *_: None), "learn must return TD errors"),
        (broken(learn=lambda *_: 0.0), r"learn must return .* \(50,\), not float64 of shape \(\)"),
        (broken(born=lambda _, assets: None), r"born must take \(self, assets, first\)"),
        (broken(__init__=lambda _, config, more: None), r"__init__ must take \(self, config\)"),
        (broken(free={"shar": (0, 1)}), "free names 'shar', which is not an attribute"),
        (broken(free={"share": (1, 0)}), "free must give share a low end under"),
        (broken(free="share"), "free must be like"),
        (type("Broken", (rlnumba.Households,), {}), " must define choose and learn"),
    ],
)
def test_a_faulty_class_is_named(agent, message):
    with pytest.raises(rlnumba.RlnumbaError, match=f"^Broken.?{message}"):
        rlnumba.simulate(agent=agent)


def test_other_mistakes():
    for agent, message in (
        (Savers(SMALL), "the class Savers itself"),
        (dict, "dict is neither"),
        ("os:getcwd", "never imported"),
        (type("rational", (Savers,), {}), "rename your class"),
    ):
        with pytest.raises(rlnumba.InputError, match=message):
            rlnumba.simulate(agent=agent)
    with pytest.raises(rlnumba.InputError, match="two kinds of household are called Broken"):
        rlnumba.equilibrium(agent=[broken(), broken()])
    stubborn = broken(__init__=lambda self, config: setattr(self, "share", 0.1))
    with pytest.raises(rlnumba.InputError, match="overwrites the free parameter share"):
        rlnumba.estimate(agent=stubborn, agents=80)


@pytest.mark.parametrize("config", [SMALL, ANCHORED])
def test_the_fast_path_gives_what_stepping_gives(config):
    households = KINDS["learner"].households(config, rlnumba.pretrain(config))
    sample, prices = Sampler(config, 0).draw(0, 7, 12), steady_prices(config, 12)
    prices[:2] *= np.random.default_rng(0).uniform(0.99, 1.01, (2, 13))
    fast, stepped = np.zeros((2, 3, 7, 12))
    households.live(sample, prices, 0.5, fast)
    Stepping.live(households, sample, prices, 0.5, stepped)
    assert np.array_equal(fast, stepped) and fast.any(axis=(1, 2)).all()
