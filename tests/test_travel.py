"""Public objects after copying, pickling, and a worker's read-only or memory-mapped arrays."""

import copy
import pickle
import uuid

import joblib
import numba
import numpy as np
import pandas as pd
import pytest
from distributed import protocol
from economies import ANCHORED
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType
from helpers import SMALL, random_network

import rlnumba
from rlnumba.kernels import learn


def read_only(thing, folder):
    buffers = []
    stream = pickle.dumps(thing, 5, buffer_callback=buffers.append)
    return pickle.loads(stream, buffers=[bytes(buffer) for buffer in buffers])


def mapped(thing, folder, mode="r"):
    (path,) = joblib.dump(thing, folder / uuid.uuid4().hex)
    return joblib.load(path, mmap_mode=mode)


WAYS = {
    "copy": lambda thing, _: copy.copy(thing),
    "deepcopy": lambda thing, _: copy.deepcopy(thing),
    "pickle": lambda thing, _: pickle.loads(pickle.dumps(thing)),
    "read-only": read_only,
    "mapped": mapped,
    "dask": lambda thing, _: protocol.deserialize_bytes(protocol.serialize_bytes(thing)),
}


@pytest.fixture(params=WAYS)
def send(request, tmp_path):
    return lambda thing: WAYS[request.param](thing, tmp_path)


def is_aligned(*arrays):
    return all(array.ctypes.data % 64 == 0 for array in arrays)


def tables():
    wealth = pd.DataFrame({"id": [30, 10, 20], "assets": [3.0, 1.0, 2.0], "weight": [1, 2, 1]})
    jobs = pd.DataFrame({"id": [10, 10, 20, 20, 30, 30], "period": [0, 1] * 3, "state": 0})
    return *rlnumba.read_initial_assets(wealth), rlnumba.read_income_history(jobs)


def start(assets, weights, history):
    given = {"initial_assets": assets, "asset_weights": weights, "income_history": history}
    return rlnumba.simulate(agent="rational", **given).query("period == 0")["assets"].tolist()


def test_households_keep_their_own_assets(send):
    assets, weights, history = map(send, tables())
    assert start(assets, None, history) == [1, 2, 3]
    with pytest.warns(rlnumba.RlnumbaWarning, match="weights are not used"):
        assert start(assets, weights, history) == [1, 2, 3]


def test_ids_follow_a_copy_but_not_a_new_order():
    assets, _, history = tables()
    assert start(assets.copy(), None, history.astype("i1")) == [1, 2, 3]
    assert not np.shares_memory(assets, copy.copy(assets))
    for reordered in (np.sort(assets), np.partition(assets, 1), np.roll(assets, 1)):
        with pytest.warns(rlnumba.RlnumbaWarning, match="go in turn"):
            assert start(reordered, None, history) == reordered.tolist()
    assert assets.ids.tolist() == [30, 10, 20]


def live(people):
    rng, history = np.random.default_rng(0), []
    for t in range(3):
        history += [people.learn(rng.integers(0, 2, len(people))), people.age]
        people.replace([t], beta=0.96, learning_rate=0.01)
        history += [*people.choose(), people.mpc()]
    return np.array(history)


@pytest.mark.parametrize("config", [SMALL, ANCHORED], ids=["fitted", "anchored"])
def test_a_population_becomes_an_independent_twin(send, config):
    people = rlnumba.Population(rlnumba.pretrain(config), np.arange(4), 0, config)
    people.choose()
    twins = [send(people), people.copy()]
    expected = live(people)
    for twin in twins:
        learners = twin._households
        assert is_aligned(learners.weights, learners.moments, learners.segments)
        assert np.array_equal(live(twin), expected)


def test_hark_learners_become_independent_twins(send):
    consumer = IndShockConsumerType(cycles=2)
    consumer.solve()
    people = rlnumba.from_hark(consumer, agents=20)
    people.simulate(1)
    twin = send(people)
    assert is_aligned(twin._weights, twin._moments)
    assert people.simulate(4).equals(twin.simulate(4))


def night(state):
    weights, moments, settings = state
    return learn(weights[1], moments[1], 0, 1.0, 1.0, 1.0, 2.0, 0.97, 0.01, settings)


def test_a_state_becomes_an_independent_twin(send, network):
    state = rlnumba.allocate(network, 2, SMALL)
    twin = send(state)
    assert type(twin) is rlnumba.State and is_aligned(*twin)
    assert night(state) == night(twin) and np.array_equal(state.weights, twin.weights)


def test_a_kernel_names_the_array_that_it_cannot_write(tmp_path):
    network = random_network(np.random.default_rng(0), 8)
    arrays = read_only(tuple(rlnumba.allocate(network, 2, SMALL)), tmp_path)
    with pytest.raises(numba.TypingError, match="weights must be writable"):
        night(arrays)


def test_a_state_that_is_mapped_for_writing_stays_shared(network, tmp_path):
    night(mapped(rlnumba.allocate(network, 2, SMALL), tmp_path, "r+"))
    assert joblib.load(next(tmp_path.iterdir())).moments[1].any()


@pytest.mark.parametrize("config", [SMALL, ANCHORED], ids=["fitted", "anchored"])
def test_settings_and_networks_give_the_same_lives(send, config, tmp_path):
    def results(config, network):
        network.save(tmp_path / "network.npz")
        return [
            rlnumba.simulate(config, agents=3, periods=4, network=network),
            network.expected_value(1.0, [0.5, 2.0]),
            rlnumba.Network.load(tmp_path / "network.npz").w2,
            *rlnumba.allocate(network, 1, config),
        ]

    network = rlnumba.pretrain(config)
    assert send(config) == config and hash(send(config)) == hash(config)
    assert all(map(np.array_equal, results(send(config), send(network)), results(config, network)))


def test_a_solution_and_its_anchor_give_the_same_answers(send):
    solution, points = rlnumba.solve(ANCHORED), np.linspace(0, 8, 400)
    twin = send(solution)
    assert twin.policy(points).equals(solution.policy(points))
    assert twin.mean_assets == solution.mean_assets
    anchor = rlnumba.anchor(ANCHORED, solution.consumption(points), points)
    networks = (rlnumba.pretrain(ANCHORED, anchor=version) for version in (anchor, send(anchor)))
    assert np.array_equal(*(network.expected_value(1.0, points) for network in networks))


def test_every_public_name_and_error_arrives(send):
    for thing in (getattr(rlnumba, name) for name in rlnumba.__all__):
        assert send(thing) is thing
        if isinstance(thing, type) and issubclass(thing, Exception):
            error = send(thing("the cause"))
            assert type(error) is thing and str(error) == "the cause"
