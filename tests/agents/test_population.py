import pickle

import numpy as np
import pandas as pd
import plain
import pytest
from helpers import GENERAL, SMALL

import rlnumba
from rlnumba.agents.kinds.catalogue import KINDS
from rlnumba.agents.running.cohort import ObservedCohort


def run(population, seed, periods=6):
    rng, history = np.random.default_rng(seed), []
    for _ in range(periods):
        history += [*population.choose(), population.learn(rng.integers(0, 2, len(population)))]
    return np.array(history)


def test_prices_taxes_and_traits_match_numpy():
    rng, network = np.random.default_rng(0), rlnumba.pretrain(GENERAL)
    levels, betas, rates = np.array(GENERAL.income.levels), [0.9, 0.95, 0.99], [0, 1e-3, 5e-3]
    assets, states = np.array([-0.5, 0.0, 3.0]), rng.integers(0, 3, (13, 3))
    prices = [
        (rng.uniform(0, 0.04), rng.uniform(0.9, 1.1), rng.uniform(-0.1, 0.2, 3)) for _ in states
    ]
    population = rlnumba.Population(
        network, assets, states[0], GENERAL, beta=betas, learning_rate=rates
    )
    twins = [plain.Learner(network, GENERAL) for _ in assets]

    def cash(t, held):
        return (1 + prices[t][0]) * held + prices[t][1] * levels[states[t]] + prices[t][2]

    for t in range(12):
        population.choose(0.5)  # A trial price leaves no trace.
        consumption, savings = population.choose(*prices[t])
        errors = population.learn(states[t + 1], *prices[t + 1])
        assert consumption + savings == pytest.approx(cash(t, assets))
        for i, twin in enumerate(twins):
            twin.beta, twin.rate = betas[i], rates[i]
            income, following = levels[states[t : t + 2, i]]
            assert savings[i] == twin.best(income, cash(t, assets)[i])[0]
            expected = twin.learn(income, savings[i], following, cash(t + 1, savings)[i])
            assert errors[i] == pytest.approx(expected, abs=1e-9)
        assets = savings
    np.testing.assert_allclose(population.network(2).w2, twins[2].p["w2"], atol=1e-9)


def test_lock_step_equals_the_panel(network):
    panel = rlnumba.simulate(SMALL, agents=5, periods=8, network=network)
    days = [day for _, day in panel.groupby("period")]
    population = rlnumba.Population(network, days[0]["assets"], days[0]["state"], SMALL)
    for t, day in enumerate(days[:-1]):
        assert population.mpc() == pytest.approx(day["mpc"].to_numpy())
        policy = population.policy(day["assets"])[range(5), day["state"], range(5)]
        assert policy.tolist() == population.choose()[0].tolist() == day["consumption"].tolist()
        assert population.learn(days[t + 1]["state"]).tolist() == day["td_error"].tolist()


def test_newborns_start_afresh_and_others_go_on(network):
    old, control = (rlnumba.Population(network, [1, 2, 3], 0, SMALL) for _ in range(2))
    run(old, 0), run(control, 0)
    old.replace(np.array([False, True, False]), assets=0.5, states=1, beta=0.9)
    assert old.age.tolist() == [6, 0, 6]
    after, young = run(old, 1), run(rlnumba.Population(network, [0.5] * 3, 1, SMALL, beta=0.9), 1)
    assert np.array_equal(after[:, 1], young[:, 1])
    assert np.array_equal(after[:, [0, 2]], run(control, 1)[:, [0, 2]])


@pytest.mark.parametrize("precision", ["float64", "float32"])
def test_saving_and_pickling_resume_bit_for_bit(network, tmp_path, precision):
    config = SMALL.replace({"network.precision": precision, "learning.adam_state": "carried"})
    population = rlnumba.Population(network, [0, 1, 2], 0, config, beta=[0.9, 0.95, 0.97])
    run(population, 0)
    population.choose()
    population.save(tmp_path / "p.npz")
    copies = [rlnumba.Population.load(tmp_path / "p.npz"), pickle.loads(pickle.dumps(population))]
    futures = []
    for one in (population, *copies):
        one.learn([1, 0, 1])
        one.replace([0])
        futures.append(run(one, 1))
    assert np.array_equal(futures[0], futures[1]) and np.array_equal(futures[0], futures[2])


@pytest.mark.parametrize(
    "convert",
    [
        lambda x: x.astype(np.int32),
        lambda x: x.astype(np.float32),
        np.asfortranarray,
        lambda x: np.repeat(x, 2, axis=-1)[..., ::2],
        lambda x: x.astype(">f8"),
        lambda x: x.tolist(),
    ],
)
def test_any_dtype_and_layout_gives_the_float64_answer(network, convert):
    def answers(kind):
        assets, states = kind(np.array([0.0, 1, 3])), kind(np.array([0.0, 1, 0]))
        history = kind(np.array([[0.0, 1, 1], [1, 0, 0], [0, 0, 1]]))
        population = rlnumba.Population(network, assets, states, SMALL)
        fitted = rlnumba.pretrain(SMALL, expected_value=kind(np.array([[1.0, 2, 3], [0, 1, 2]])))
        panel = rlnumba.simulate(SMALL, initial_assets=assets, income_history=history)
        day = population.choose(0, 1, assets)
        return [*day, population.learn(states), population.policy(assets), fitted.w2, panel]

    for ours, exact in zip(answers(convert), answers(lambda x: x), strict=True):
        assert np.array_equal(ours, exact)


def test_refusals_change_nothing(network):
    population, control = (rlnumba.Population(network, [0, 1], 0, SMALL) for _ in range(2))
    with pytest.raises(rlnumba.InputError, match="choose"):
        population.learn(0)
    for selection in ([2], [-1], [True], [0.5]):
        with pytest.raises(rlnumba.InputError, match="mask"):
            population.replace(selection)
    population.choose()
    for call, message in [
        (lambda: population.learn([0, 2]), "from 0 to 1"),
        (lambda: population.learn([0, 0.5]), "whole number"),
        (lambda: population.learn([0, 1, 0]), "shape"),
        (lambda: population.learn(0, transfer=-9), "household 0 has no feasible"),
        (lambda: population.choose(wage=np.nan), "NaN"),
        (lambda: population.replace([0]), "after learn"),
        (lambda: rlnumba.Population(network, [[1.0]], 0), "dimension"),
        (lambda: rlnumba.Population(network, [1.0], 0, beta=2), "beta"),
        (lambda: rlnumba.allocate(network, 10**9), r"would need [\d,.]+ GB"),
    ]:
        with pytest.raises(rlnumba.InputError, match=message):
            call()
    assert np.array_equal(run(population, 0), run(control, 0))


def replaced(network, count, selection):
    population = rlnumba.Population(network, np.ones(count), 0, SMALL)
    population.replace(selection, assets=0.0)
    return np.flatnonzero(population.assets == 0).tolist()


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("dtype", [bool, int, "u1", float, object, "boolean", "Int64", "Float64"])
def test_a_draw_of_zeros_and_ones_is_a_mask(network, dtype):
    for draw in ([0, 0, 1, 0, 1], [0, 0, 0], [1, 1, 1], [0, 0], [1, 1], [1]):
        series = pd.Series(draw, index=range(7, 7 + len(draw)), dtype=dtype)
        for selection in (series, series.to_numpy(), series.tolist()):
            assert replaced(network, len(draw), selection) == np.flatnonzero(draw).tolist()


@pytest.mark.filterwarnings("error")
def test_indices_stay_indices_and_doubt_is_named(network):
    for selection in (
        [],
        [0],
        [0, 1],
        [1, 1],
        [4, 2, 2],
        [4, 3, 2, 1, 0],
        pd.Series([3, 1]),
        range(2),
    ):
        assert replaced(network, 5, selection) == sorted(set(selection))
    assert replaced(network, 1, 0) == [0] and replaced(network, 2, [1.0, 0.0]) == [0]
    for selection in ([0], [1, 0]):
        with pytest.warns(rlnumba.RlnumbaWarning, match="taken as indices"):
            assert replaced(network, len(selection), selection) == sorted(selection)
    for selection, message in [
        ([0, 1, 0, 0], "4 entries for 5 households"),
        ([0, 2, 0, 1, 0], "who > 0 for counts"),
        ([0, 1, np.nan, 0, 0], "mask"),
        (pd.Series([True, None, False, False, True], dtype="boolean"), "mask"),
        (np.ones((5, 1), int), "mask"),
        ([[0], [1, 2]], "one mask"),
    ]:
        with pytest.raises(rlnumba.InputError, match=message):
            replaced(network, 5, selection)


def test_divergence_is_reported(network):
    config = SMALL.replace({"learning.optimizer": "sgd"})
    population = rlnumba.Population(network, [1, 1], 0, config, learning_rate=[0, 1e6])
    with pytest.raises(rlnumba.DivergenceError, match="household 1 in period"):
        run(population, 0)


def test_a_day_with_its_mpcs_is_the_two_taken_apart(network):
    apart = rlnumba.Population(network, [0.1, 2.0], [0, 1], SMALL)
    together = ObservedCohort(KINDS["learner"].households(SMALL, network), [0.1, 2.0], [0, 1])
    expected = (*apart.choose(0.01, 1.1), apart.mpc(0.01, 1.1))
    np.testing.assert_array_equal(together.choose_with_mpc(0.01, 1.1), expected)
    np.testing.assert_array_equal(together.learn([1, 0]), apart.learn([1, 0]))
