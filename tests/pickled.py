"""Write pickles of one release's public objects, or check that this release still reads them.

``python tests/pickled.py write FILE`` stores objects from whichever rlnumba is importable, each
with the answers that it then gave. ``python tests/pickled.py check FILE NAME...`` loads the named
objects and compares their answers. Nothing here imports rlnumba before the first object is loaded.
"""

import importlib.metadata
import lzma
import pickle
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

# Pickles of these libraries' own classes need not load in another version of them.
LIBRARIES = {
    "pandas": "pandas",
    "matplotlib": "matplotlib",
    "statsmodels": "statsmodels",
    "HARK": "econ-ark",
}
ERRORS = ("RlnumbaError", "InputError", "ConvergenceError", "DivergenceError", "RlnumbaWarning")
POINTS = np.array([0.0, 0.7, 3.0])


def read(path):
    """Return a file's library `versions`, and its `pickles` and `answers` by object's name."""
    return pickle.loads(lzma.decompress(Path(path).read_bytes()))


def learner_objects(rlnumba, network, config, **traits):
    """Yield the names and objects of one kind of learner: fitted or anchored."""
    yield "Config", config
    yield "Network", network
    yield "State", rlnumba.allocate(network, 2, config)
    population = rlnumba.Population(network, [0.2, 1.0, 3.0], [0, 1, 0], config, **traits)
    for period in range(3):
        population.choose()
        population.learn([period % 2, 0, 1])
    population.replace([1], assets=0.5)
    yield "Population", population
    population.choose(wage=1.1)
    yield "Population before its night", population


def public_objects():
    """Yield the name of, and an object from, each public class that this release has."""
    import rlnumba

    folder = Path(__file__).parent / "data" / "format1"
    config = rlnumba.load_config(folder / "run.json").replace({"rational.points": 100})
    network = rlnumba.Network.load(folder / "network.npz")
    traits = {"beta": [0.96, 0.97, 0.96], "learning_rate": [0.01, 0.002, 0.005]}
    yield from learner_objects(rlnumba, network, config, **traits)
    solution = rlnumba.solve(config)
    yield "RationalSolution", solution
    solution.policy(), solution.mean_assets  # These leave cached attributes in the object.
    yield "RationalSolution after use", solution
    for name in ERRORS:
        yield f"error {name}", getattr(rlnumba, name)("the cause")
    if not hasattr(rlnumba, "anchor"):  # Release 0.1.0 ends here: its readers gave plain arrays.
        return

    anchored = rlnumba.Config.preset("anchored").replace({"rational.points": 100})
    for name, instance in learner_objects(rlnumba, rlnumba.pretrain(anchored), anchored, **traits):
        yield f"{name} (anchored)", instance
    grid = np.linspace(0, 3, 60) ** 2
    yield "Anchor", rlnumba.anchor(anchored, rlnumba.solve(anchored).consumption(grid), grid)
    wealth = pd.DataFrame({"id": [30, 10, 20], "assets": [3.0, 1.0, 2.0]})
    jobs = pd.DataFrame({"id": [10, 10, 20, 20, 30, 30], "period": [0, 1] * 3, "state": 0})
    yield "arrays", (rlnumba.read_initial_assets(wealth)[0], rlnumba.read_income_history(jobs))

    from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType

    consumer = IndShockConsumerType(cycles=2, aXtraCount=12, PermShkCount=2, TranShkCount=2)
    consumer.solve()
    learners = rlnumba.from_hark(consumer, agents=4)
    learners.simulate(1)
    yield "HarkLearners", learners
    if not hasattr(rlnumba, "compare"):  # The first release numbered 0.2.0 ends here.
        return

    import blocks

    yield "scarring_model", rlnumba.scarring_model(rlnumba.simulate(anchored, agents=8, periods=30))
    block = blocks.wrap(blocks.SAVERS, agents=64, threads=1)
    yield "compare", rlnumba.compare(block, lambda: block.steady_state(blocks.INPUTS)["A"])


def answers(name, instance):
    """Use an object as a program would, and return a flat list of the numbers that it gives."""
    import rlnumba

    kind = name.split()[0]
    if kind == "Config":
        changed = instance.replace({"household.beta": 0.96})
        assert changed != instance and len({instance, instance.replace({})}) == 1 and repr(changed)
        numbers = [rlnumba.solve(changed).consumption(POINTS), changed.to_dict()["grid"]["choices"]]
    elif kind == "Network":
        numbers = [instance.expected_value(1.0, POINTS), instance.fit["error"]]
    elif kind == "State":
        weights, moments, settings = instance
        if "anchored" in name:
            from rlnumba.kernels import anchored

            numbers = [anchored.choose(weights[0], settings[0, 0, 0], 2.0)]
        else:
            night = (0, 1.0, 1.0, 0.472, 1.5, 0.97, 0.01, settings)
            numbers = [rlnumba.kernels.learn(weights[1], moments[1], *night), weights]
    elif kind == "Population":
        numbers = [instance.learn([1, 1, 0])] if "night" in name else []
        for period in range(3):
            numbers += [*instance.choose(), instance.mpc(), instance.learn([0, period % 2, 1])]
            instance.replace([period], beta=0.96)
        numbers += [instance.age, instance.policy(POINTS), instance.network(0).w3]
    elif kind == "RationalSolution":
        numbers = [instance.policy(POINTS), instance.expected_value(POINTS), instance.mean_assets]
    elif kind == "error":
        assert type(instance) is getattr(rlnumba, name.split()[1])
        numbers = [list(str(instance).encode())]
    elif kind == "Anchor":
        network = rlnumba.pretrain(rlnumba.Config.preset("anchored"), anchor=instance)
        numbers = [network.expected_value(1.0, POINTS)]
    elif kind == "arrays":
        given = dict(zip(("initial_assets", "income_history"), instance, strict=True))
        numbers = [rlnumba.simulate(agent="rational", **given).query("period == 0")["assets"]]
    elif kind == "HarkLearners":
        numbers = [instance.simulate(5)]
    elif kind == "scarring_model":
        assert str(instance.summary())
        numbers = [instance.params, instance.bse]
    else:
        numbers = [instance.table.select_dtypes("number"), len(instance.figure.axes)]
    return np.concatenate([np.ravel(np.asarray(array, float)) for array in numbers]).tolist()


def write(path):
    pickles = {name: pickle.dumps(instance) for name, instance in public_objects()}
    record = {
        "versions": {name: importlib.metadata.version(LIBRARIES[name]) for name in LIBRARIES},
        "pickles": pickles,
        "answers": {name: answers(name, pickle.loads(pickles[name])) for name in pickles},
    }
    Path(path).write_bytes(lzma.compress(pickle.dumps(record)))


def check(path, *names):
    """Load each named object, and require the stored answers of it and of a new pickle of it."""
    record = read(path)
    assert "rlnumba" not in sys.modules
    for name in names:
        instance = pickle.loads(record["pickles"][name])
        for loaded in (pickle.loads(pickle.dumps(instance)), instance):
            expected = record["answers"][name]
            np.testing.assert_allclose(answers(name, loaded), expected, 1e-8, 1e-9, err_msg=name)
        print(name)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    {"write": write, "check": check}[sys.argv[1]](*sys.argv[2:])
