"""A HARK consumer is refused by name, or draws a warning, or gives HARK's own panel."""

import functools
import warnings

import numpy as np
import pytest
from HARK import AgentType, distributions
from HARK.ConsumptionSaving import ConsIndShockModel as hark
from HARK.ConsumptionSaving.ConsMarkovModel import MarkovConsumerType
from HARK.ConsumptionSaving.ConsNewKeynesianModel import NewKeynesianConsumerType
from HARK.interpolation import LinearInterp

import rlnumba

Consumer = hark.IndShockConsumerType
SMALL = {"AgentCount": 2000, "T_sim": 9, "PermShkCount": 3, "TranShkCount": 3, "tolerance": 1e-3}
FLAT = {"Rfree": 1.03, "LivPrb": 0.9, "PermGroFac": 1.01, "PermShkStd": 0.1, "TranShkStd": 0.1}
THREE = {name: [value] * 3 for name, value in FLAT.items()} | {"T_cycle": 3}
LIFE = THREE | {"cycles": 1, "T_age": 3, "Rfree": [1.0, 1.1, 1.2], "PermGroFac": [1.2, 1.0, 0.7]}
HORIZONS = {
    "for ever": {"cycles": 0, "LivPrb": [0.85]},
    "an age limit": {"cycles": 0, "T_age": 4},
    "PerfMITShk in one season": {"cycles": 0, "PerfMITShk": True, "LivPrb": [0.8]},
    "seasonal deaths": THREE | {"cycles": 0, "LivPrb": [0.95, 0.6, 0.8]},
    "a life cycle": LIFE | {"LivPrb": [0.95, 0.6, 0.8]},
    "PerfMITShk without early deaths": LIFE | {"PerfMITShk": True, "LivPrb": [1.0, 1.0, 0.8]},
    "a life that ends in certain death": LIFE | {"T_age": None, "LivPrb": [0.9, 0.9, 1e-9]},
    "the first of five cycles": THREE | {"cycles": 5, "T_age": 3},
}


def solved(kind=Consumer, **changes):
    consumer = kind(**SMALL | {"cycles": 0} | changes)
    consumer.solve()
    return consumer


def assert_harks_panel(consumer, periods=9):
    with warnings.catch_warnings():
        warnings.simplefilter("error", rlnumba.RlnumbaWarning)
        ours = rlnumba.from_hark(consumer, learning_rate=0).simulate(periods)
    consumer.track_vars = ["mNrm", "cNrm", "aNrm", "pLvl", "t_age"]
    consumer.initialize_sim()
    consumer.simulate(periods)
    ours["t_age"] = ours["age"] + 1
    for name in consumer.track_vars:
        mine = ours[name].to_numpy().reshape(-1, periods).T
        for power in (1, 2):
            a, b = mine**power, consumer.history[name][:periods] ** power
            error = np.sqrt((a.var(axis=1) + b.var(axis=1)) / a.shape[1])
            assert (abs(a.mean(axis=1) - b.mean(axis=1)) < 4.5 * error + 1e-3).all(), name


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (1, 2, 3))]
)
@pytest.mark.parametrize("horizon", HORIZONS)
def test_accepted_settings_give_harks_panel(horizon, seed):
    rng = np.random.default_rng([seed, list(HORIZONS).index(horizon)])
    options = {
        "NewbornTransShk": [False, True],
        "PermGroFacAgg": [1.0, 1.05],
        "kLogInitMean": [-12.0, 0.5],
        "kLogInitStd": [0.0, 0.4],
        "pLogInitStd": [0.0, 0.3],
        "BoroCnstArt": [0.0, -0.3, None],
        "CRRA": [1.0, 3.0],
        "CubicBool": [False, True],
    }
    drawn = {name: values[rng.integers(len(values))] for name, values in options.items()}
    assert_harks_panel(solved(**HORIZONS[horizon], **drawn, seed=seed))


@pytest.mark.parametrize("changes", [{"cycles": 5}, {"cycles": 1}, LIFE | {"T_age": 4}])
def test_a_life_beyond_harks_first_cycle_is_harks_until_a_warning(changes):
    consumer = solved(**changes)
    assert_harks_panel(consumer, consumer.T_cycle)
    with pytest.warns(rlnumba.RlnumbaWarning, match=f"from age {consumer.T_cycle} on"):
        rlnumba.from_hark(consumer, agents=50).simulate(consumer.T_cycle + 1)


class Unreached:
    def get_shocks(self):
        raise AssertionError


class Patient(Consumer, Unreached):
    default_ = Consumer.default_ | {"params": Consumer.default_["params"] | {"CRRA": 3.0}}
    state_vars = [*Consumer.state_vars, "extra"]  # noqa: RUF012

    def __init__(self, **changes):
        super().__init__(**changes, DiscFac=0.97, label="mine")

    def post_solve(self):
        self.unpack("cFunc")

    @property
    def patience(self):
        return self.DiscFac


def two_fortunes():
    return distributions.DiscreteDistribution([0.3, 0.7], [0.0, 4.0], seed=5)


def test_harmless_subclasses_and_constructors_give_harks_panel():
    assert_harks_panel(solved(Patient, constructors={"kNrmInitDstn": two_fortunes}))
    assert_harks_panel(solved(NewKeynesianConsumerType))


@pytest.mark.parametrize(
    "method", ["get_shocks", "sim_birth", "sim_death", "transition", "get_Rport", "initialize_sim"]
)
def test_an_override_is_refused_wherever_it_is(method, monkeypatch):
    original = getattr(Consumer, method)
    body = {method: functools.wraps(original)(lambda *args: original(*args))}
    for bases, attributes in [
        ((Consumer,), body),
        ((type("Mixin", (), body), Consumer), {}),
        ((Consumer, type("Mixin", (AgentType,), body)), {}),
    ]:
        with pytest.raises(rlnumba.InputError, match=rf"overrides {method} \(in "):
            rlnumba.from_hark(type("Mine", bases, attributes)())
    consumer = Consumer()
    setattr(consumer, method, lambda: None)
    with pytest.raises(rlnumba.InputError, match=rf"{method} \(on the instance"):
        rlnumba.from_hark(consumer)
    monkeypatch.setattr(Consumer, method, body[method])
    with pytest.raises(rlnumba.InputError, match=rf"{method} \(in IndShockConsumerType"):
        rlnumba.from_hark(Consumer())


def test_other_types_and_settings_are_refused_by_name(monkeypatch):
    replayed, drawing, leaky, edited, longer = (solved(cycles=2) for _ in range(5))
    replayed.make_shock_history()
    drawing.IncShkDstn[0].draw = lambda count: np.ones((2, count))
    leaky.kNrmInitDstn = distributions.DiscreteDistribution([0.5, 0.7], [0.0, 1.0])
    edited.solution[0].cFunc = LinearInterp([0, 4, 5, 9], [0, 2, 4, 5])
    longer.Rfree = [1.03, 1.1]
    moving = {"PermGroFacAgg": property(lambda self: 1.0, lambda self, value: None)}
    reordered = {"state_vars": Consumer.state_vars[::-1]}
    for consumer, message in [
        (solved(**LIFE, PerfMITShk=True), "PerfMITShk"),
        (replayed, "read_shocks"),
        (drawing, "IncShkDstn overrides draw"),
        (leaky, "kNrmInitDstn must be at least 0 and sum to 1"),
        (edited, "cFunc in period 0"),
        (longer, "Rfree has more entries"),
        (solved(cycles=1, PermGroFacAgg=[1.0]), "PermGroFacAgg must be one number"),
        (type("Mine", (Consumer,), moving)(), "overrides PermGroFacAgg"),
        (solved(type("Mine", (Consumer,), reordered), cycles=1), "state_vars"),
        (type("Mine", (hark.KinkedRconsumerType,), {})(), "not a KinkedRconsumerType"),
        (MarkovConsumerType(), "not a MarkovConsumerType"),
    ]:
        with pytest.raises(rlnumba.InputError, match=message):
            rlnumba.from_hark(consumer)
    monkeypatch.setitem(Consumer.default_["params"], "later_option", False)
    rlnumba.from_hark(solved(cycles=1), agents=2)
    with pytest.raises(rlnumba.InputError, match="later_option; leave it at False"):
        rlnumba.from_hark(solved(cycles=1, later_option=True))
