"""Learners from HARK's consumers, against HARK itself."""

import pickle

import numpy as np
import pandas as pd
import pytest
from HARK import distributions
from HARK.ConsumptionSaving import ConsIndShockModel as hark
from HARK.interpolation import LinearInterp, MargValueFuncCRRA

import rlnumba
from rlnumba.bridges.options import LEARNERS, learner_config

# Several tests follow a life to its terminal period. test_hark_accepted.py tests the warning.
pytestmark = pytest.mark.filterwarnings("ignore:from age .* this panel will differ")

CONSUMERS = {
    "for ever": {"cycles": 0},
    "log utility and debt": {"cycles": 0, "CRRA": 1.0, "BoroCnstArt": None},
    "zero income": {"cycles": 0, "CRRA": 4.0, "IncUnemp": 0.0},
    "life cycle": hark.init_lifecycle,
}


def solved(changes):
    consumer = hark.IndShockConsumerType(**changes | {"AgentCount": 3000, "T_sim": 70})
    consumer.solve()
    return consumer


@pytest.mark.parametrize("name", CONSUMERS)
def test_frozen_households_are_harks_own(name):
    consumer = solved(CONSUMERS[name])
    ours = rlnumba.from_hark(consumer, learning_rate=0).simulate(70)
    for age, rows in ours.groupby("age"):
        policy = consumer.solution[age if consumer.cycles else 0].cFunc
        np.testing.assert_allclose(rows["cNrm"], policy(rows["mNrm"].to_numpy()), 2e-3, 2e-5)
    assert abs(ours["td_error"].mean()) < 3 * ours["td_error"].sem()

    consumer.track_vars = ["aNrm", "pLvl", "t_age"]
    consumer.initialize_sim()
    consumer.simulate()
    harks = pd.DataFrame({key: path.ravel() for key, path in consumer.history.items()})
    harks["age"] = harks["t_age"].astype(int) - 1  # HARK records it after the birthday.
    our_ages, hark_ages = (
        panel.assign(aLvl=panel["aNrm"] * panel["pLvl"]).groupby("age") for panel in (ours, harks)
    )
    for column in ("aNrm", "aLvl"):
        error = np.hypot(our_ages[column].sem(), hark_ages[column].sem())
        assert ((our_ages[column].mean() - hark_ages[column].mean()).abs() < 4 * error + 1e-5).all()
    assert ((our_ages.size() - hark_ages.size()).abs() < 4 * np.sqrt(2 * hark_ages.size())).all()


def test_a_short_life_with_its_own_discounting_has_harks_td_errors():
    varying = {
        "PermGroFac": [1.05, 1.0, 0.7],
        "LivPrb": [1.0, 0.9, 0.8],
        "Rfree": [1.03, 1.0, 1.05],
    }
    risks = {"PermShkStd": [0.1] * 3, "TranShkStd": [0.1] * 3, "kLogInitMean": 0.5}
    sizes = {"cycles": 1, "T_cycle": 3, "vFuncBool": True, "aXtraCount": 400, "AgentCount": 500}
    consumer = hark.IndShockConsumerType(**varying, **risks, **sizes)
    consumer.check_restrictions = lambda: None  # It expects one discount factor.
    consumer.DiscFac = [0.99, 0.8, 0.95]
    consumer.del_from_time_inv("DiscFac")
    consumer.add_to_time_vary("DiscFac")
    consumer.solve()
    panel = rlnumba.from_hark(consumer, learning_rate=0).simulate(5)
    assert panel["age"].max() == 3 and (panel.query("age == 3")["aNrm"] == 0).all()
    for t in (0, 1):
        today, tomorrow = (panel.query(f"period == {k}").reset_index() for k in (t, t + 1))
        shocks, value = consumer.IncShkDstn[t], consumer.solution[t + 1].vFunc
        growth = consumer.PermGroFac[t] * shocks.atoms[0]
        cash = consumer.Rfree[t] * today[["aNrm"]].to_numpy() / growth + shocks.atoms[1]
        realised = value(tomorrow["mNrm"].to_numpy()) * today["pLvl"] / tomorrow["pLvl"]
        surprise = realised - (value(cash) / growth) @ shocks.pmv
        lived = (today["age"] == t) & (tomorrow["age"] == t + 1)
        expected = consumer.DiscFac[t] * consumer.LivPrb[t] * surprise[lived]
        np.testing.assert_allclose(today["td_error"][lived], expected, atol=2e-3)


def frozen(consumer, periods, **options):
    return rlnumba.from_hark(consumer, learning_rate=0, **options).simulate(periods)


def assert_harks_policy(consumer, panel):
    for age, rows in panel.groupby("age"):
        policy = consumer.solution[age % len(consumer.solution)].cFunc
        np.testing.assert_allclose(rows["cNrm"], policy(rows["mNrm"].to_numpy()), 2e-3, 2e-5)


SEASONS = {  # The first two are alike, since newborns draw from the first however it is turned.
    "PermGroFac": [1.0, 1.0, 1.4, 0.7],
    "TranShkStd": [0.1, 0.1, 0.3, 0.05],
    "Rfree": [1.03, 1.0, 1.06, 1.01],
}


@pytest.mark.parametrize("cycles", [0, 2])
def test_seasons_are_those_that_hark_solved_for(cycles):
    shared = hark.init_cyclical | {"cycles": cycles, "LivPrb": [0.99, 0.9, 0.97, 0.85]}
    consumer = solved(shared | SEASONS)
    with pytest.warns(rlnumba.RlnumbaWarning, match="will differ from HARK's own"):
        ours = frozen(consumer, 9)
    assert_harks_policy(consumer, ours)
    assert abs(ours["td_error"].mean()) < 3 * ours["td_error"].sem()

    # HARK simulates the world that it solved once incomes and returns are moved on by a season.
    world = solved(shared | {name: [*path[1:], path[0]] for name, path in SEASONS.items()})
    world.solution, world.track_vars = consumer.solution, ["aNrm", "pLvl", "t_age"]
    world.initialize_sim()
    world.simulate(9)
    harks = pd.DataFrame({key: path[:9].ravel() for key, path in world.history.items()})
    harks["age"] = harks["t_age"].astype(int) - 1
    ages = 4 if cycles else 9  # HARK's simulation repeats the first cycle's policies.
    our_ages, hark_ages = (panel[panel["age"] < ages].groupby("age") for panel in (ours, harks))
    for column in ("aNrm", "pLvl"):
        error = np.hypot(our_ages[column].sem(), hark_ages[column].sem())
        assert ((our_ages[column].mean() - hark_ages[column].mean()).abs() < 4 * error + 1e-4).all()
    for panel in (ours, harks):
        first = panel.assign(t=ours["period"] if panel is ours else np.repeat(range(9), 3000))
        alive = first.query("age == t").groupby("age").size().to_numpy()
        np.testing.assert_allclose(alive[1:5] / alive[:4], [0.9, 0.97, 0.85, 0.99], atol=0.025)


def test_harks_own_seasonal_example():
    consumer = solved(hark.init_cyclical | {"cycles": 0})
    with pytest.warns(rlnumba.RlnumbaWarning, match="index t \\+ 1"):
        panel = frozen(consumer, 8, agents=300)
    assert_harks_policy(consumer, panel)


def ending_with(cash, consumption, floor=0.0, marginal=None):
    policy = LinearInterp(cash, consumption)
    slope = MargValueFuncCRRA(marginal or policy, 2.0)
    limits = {"mNrmMin": floor, "hNrm": 0.0, "MPCmin": 1.0, "MPCmax": 1.0}
    consumer = hark.IndShockConsumerType(cycles=2, AgentCount=200)
    consumer.solve(from_solution=hark.ConsumerSolution(policy, vPfunc=slope, **limits))
    return consumer


@pytest.mark.parametrize(
    "terminal",
    [([0, 1], [0, 0.4]), ([0, 0.8, 2], [0, 0.8, 1.1]), ([-0.5, 0.5], [0, 1], -0.5)],
    ids=["a bequest", "a bequest of the rich", "dying in debt"],
)
def test_a_terminal_policy_of_ones_own_is_followed(terminal):
    consumer = ending_with(*terminal)
    panel = frozen(consumer, 4)
    assert panel["age"].max() == 2
    assert_harks_policy(consumer, panel)


@pytest.mark.parametrize("gamma", [1.0, 2.0])
def test_ending_on_the_infinite_horizons_policy_changes_no_td_error(gamma):
    same = {"CRRA": gamma, "AgentCount": 300, "aXtraMax": 2000, "aXtraCount": 200}
    endless, ending = (hark.IndShockConsumerType(cycles=n, **same) for n in (0, 3))
    endless.solve()
    ending.solve(from_solution=endless.solution[0])
    ours, exact = frozen(ending, 4), frozen(endless, 4)
    np.testing.assert_allclose(ours["cNrm"], exact["cNrm"], 1e-3)
    gaps = (ours["td_error"] - exact["td_error"])[ours["age"] < 3]
    assert gaps.std() < 0.05 * exact["td_error"].std()


def test_newborns_may_come_from_continuous_distributions():
    consumer = solved({"cycles": 0})
    consumer.kNrmInitDstn = distributions.Uniform(1, 3)
    consumer.pLvlInitDstn = distributions.Lognormal(0.5, 0.3)
    ours = frozen(consumer, 1)
    consumer.track_vars = ["mNrm", "pLvl"]
    consumer.initialize_sim()
    consumer.simulate(1)
    for name, harks in consumer.history.items():
        quantiles = (np.quantile(x, [0.1, 0.5, 0.9]) for x in (ours[name], harks[0]))
        np.testing.assert_allclose(*quantiles, rtol=0.04)


def test_newborns_who_cannot_live_are_refused():
    consumer = solved({"cycles": 0})
    for name, given, message in [
        ("kNrmInitDstn", distributions.DiscreteDistribution([0.99, 0.01], [1, -2]), "low as -2"),
        ("kNrmInitDstn", distributions.Normal(0, 1), "below the limit of 0"),
        ("kNrmInitDstn", 1.0, "kNrmInitDstn must be a HARK distribution"),
        ("pLvlInitDstn", distributions.Normal(1, 1), "pLvlInitDstn must be above 0"),
    ]:
        consumer.kNrmInitDstn = distributions.Uniform(-0.5, 0)  # Their first pay covers this.
        assert frozen(consumer, 1, agents=20)["cNrm"].min() > 0
        setattr(consumer, name, given)
        with pytest.raises(rlnumba.InputError, match=message):
            rlnumba.from_hark(consumer)


def test_a_pickle_of_learners_holds_none_of_harks_objects():
    assert b"HARK" not in pickle.dumps(rlnumba.from_hark(solved({"cycles": 0}), agents=2))


def test_learners_have_the_same_income_draws_and_resume_where_they_stopped():
    consumer = solved({"cycles": 0})
    people, again = (rlnumba.from_hark(consumer, agents=200) for _ in range(2))
    whole = people.simulate(20, threads=1)
    parts = pd.concat([again.simulate(8), again.simulate(12)]).sort_values(["agent", "period"])
    pd.testing.assert_frame_equal(whole, parts.reset_index(drop=True), check_exact=True)
    rational = frozen(consumer, 20, agents=200)
    assert rational["pLvl"].equals(whole["pLvl"])
    gaps = (rational["aNrm"] - whole["aNrm"]).abs().groupby(whole["age"]).mean()
    assert gaps[0] == 0 and gaps[10] > 0.01


def life(people):
    return people.simulate(6)


def test_an_annual_consumer_gets_the_annual_learner():
    consumer, annual = solved({"cycles": 0}), learner_config(None, None, 1)
    settings = {"anchor": {"centre": annual.anchor.centre, "scale": annual.anchor.scale}}
    by_hand = {"learning_rate": annual.learning.rate, "settings": settings}
    converted, given, quarterly = (
        life(rlnumba.from_hark(consumer, agents=50, **options))
        for options in ({"periods_per_year": 1}, by_hand, {})
    )
    assert converted.equals(given) and not converted.equals(quarterly)
    with pytest.raises(rlnumba.InputError, match="periods_per_year must be above 0"):
        rlnumba.from_hark(consumer, periods_per_year=0)


def test_across_learners_gives_newborns_of_each_and_leaves_the_population_alone():
    consumer, same = solved({"cycles": 0}), {"agents": 50, "seed": 3}
    people, twins = (rlnumba.from_hark(consumer, **same, learning_rate=0.1) for _ in range(2))
    annual = rlnumba.from_hark(consumer, **same, periods_per_year=1)
    expected = life(rlnumba.from_hark(consumer, **same, settings=LEARNERS["8 units"]))
    life(people), life(twins)
    consumer.DiscFac = 0.5  # It was read once.
    panels = people.across_learners(life)
    assert list(panels) == list(LEARNERS) and panels["8 units"].equals(expected)
    assert len({panel["aNrm"].sum() for panel in panels.values()}) == len(LEARNERS)
    assert all(panel["pLvl"].equals(expected["pLvl"]) for panel in panels.values())
    assert life(people).equals(life(twins))
    assert not annual.across_learners(life)["8 units"].equals(expected)
    with pytest.raises(rlnumba.InputError, match="compute must be a function"):
        people.across_learners(expected)


def test_refusals_give_their_reason():
    changed = solved({"cycles": 0})
    changed.DiscFac = 0.9
    cut_short = hark.IndShockConsumerType(cycles=2)
    cut_short.pseudo_terminal = True
    cut_short.solve()
    for consumer, message in [
        (hark.IndShockConsumerType(), r"solve\(\) first"),
        (hark.KinkedRconsumerType(), "not a KinkedRconsumerType"),
        ("consumer", "not a str"),
        (changed, "misses its Euler equation"),
        (cut_short, "pseudo_terminal = False"),
        (ending_with([0, 1, 2], [0, 0.5, 1.5]), "both spend and save more"),
        (ending_with([0, 1], [0, 1], marginal=LinearInterp([0, 1], [0, 2])), "marginal utility"),
    ]:
        with pytest.raises(rlnumba.InputError, match=message):
            rlnumba.from_hark(consumer)
