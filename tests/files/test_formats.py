"""Files and pickles from every release still open, and mean what they meant."""

import gzip
import importlib.metadata
import json
import pickle

import numpy as np
import pandas as pd
import pickled
import pytest
from helpers import DATA, ROOT, cli, python, succeeded

import rlnumba
from rlnumba._old_names import OLD_NAMES
from rlnumba.kernels import anchored

OLD = DATA / "format1"


def test_a_stored_run_and_network_give_the_stored_panel(tmp_path):
    args = ("--config", OLD / "run.json", "--network", OLD / "network.npz", "--out", tmp_path)
    succeeded(cli("simulate", *args, small=False))
    with np.load(OLD / "panel.npz") as old, np.load(tmp_path / "panel.npz") as new:
        for name in old:
            np.testing.assert_allclose(new[name], old[name], atol=1e-9)
    pd.testing.assert_frame_equal(
        rlnumba.mpc(OLD / "panel.npz"), rlnumba.mpc(tmp_path / "panel.npz")
    )


def test_a_stored_population_resumes():
    population = rlnumba.Population.load(OLD / "population.npz")  # saved in period 5 of the panel
    with np.load(OLD / "panel.npz") as old:
        states, savings, errors = (old[n].reshape(3, 12) for n in ("state", "savings", "td_error"))
    for t in range(5, 11):
        np.testing.assert_allclose(population.choose()[1], savings[:, t], atol=1e-9)
        np.testing.assert_allclose(population.learn(states[:, t + 1]), errors[:, t], atol=1e-9)


def test_stored_anchored_households_resume():
    network = rlnumba.Network.load(DATA / "format2/network.npz")
    population = rlnumba.Population.load(DATA / "format2/population.npz")
    future = [(population.choose()[1], population.learn([t % 2, 0, 1])) for t in range(4)]
    with np.load(DATA / "format2/future.npz") as old:
        np.testing.assert_allclose(future, old["future"], atol=1e-9)
        np.testing.assert_allclose(network.expected_value([1, 0.472], 1.0), old["value"])


def test_an_old_run_without_its_network_says_that_seeds_have_changed(tmp_path):
    record = json.loads((OLD / "run.json").read_text())
    record["options"]["network"] = None
    (tmp_path / "old.json").write_text(json.dumps(record))
    args = ("simulate", "--config", tmp_path / "old.json", "--out", tmp_path)
    assert "other networks" in succeeded(cli(*args)).stderr
    assert "other networks" not in succeeded(cli(*args, "--agent", "rational")).stderr


def test_pickles_from_before_the_folders_were_regrouped():
    pytest.importorskip("numpy._core", reason="NumPy 2 wrote the arrays")
    old = pickle.loads(gzip.decompress((DATA / "format2/objects.pickle.gz").read_bytes()))
    then = json.loads((DATA / "format2/objects.json").read_text())
    people, (weights, _, tables) = old["population"], old["state"]
    np.testing.assert_allclose(people.choose()[1], then["savings"], atol=1e-12)
    np.testing.assert_allclose(people.learn([0, 0, 1]), then["errors"], atol=1e-12)
    np.testing.assert_allclose(anchored.choose(weights[0], tables[0, 0, 0], 2.0), then["choice"])
    np.testing.assert_allclose(old["solution"].mpc([1.0]), then["mpc"])
    panel = rlnumba.simulate(
        people.config, agents=2, network=old["network"], initial_assets=old["assets"]
    )
    assert panel.query("period == 0")["assets"].tolist() == [0.5, 1]


def loadable_here(record, name):
    """Whether every library whose own objects are in a pickle is at the version that wrote it."""
    return all(
        importlib.metadata.version(package) == record["versions"][library]
        for library, package in pickled.LIBRARIES.items()
        if library.encode() in record["pickles"][name]
    )


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0-7f85bd7", "0.2.0-0c4e114"])
@pytest.mark.slow
def test_a_releases_pickles_give_its_answers_in_a_fresh_process(release):
    pytest.importorskip("numpy._core", reason="NumPy 2 wrote the arrays")
    path = DATA / "pickles" / f"{release}.pickle.xz"
    record = pickled.read(path)
    names = [name for name in record["pickles"] if loadable_here(record, name)]
    names = [name for name in names if name.split()[0] not in NOT_YET.get(release, ())]
    names.sort(key=lambda name: name != "Network")  # The first import is then of an old module.
    assert len(names) > 5
    assert python(ROOT / "tests" / "pickled.py", "check", path, *names).splitlines() == names


# These await migrations in Config and HarkLearners.
NOT_YET = {
    "0.1.0": ("Config", "Population", "RationalSolution"),
    "0.2.0-7f85bd7": ("HarkLearners",),
}


def test_old_names_lead_to_classes_and_hide_no_module():
    for old_module, homes in OLD_NAMES.items():
        path = ROOT.joinpath(*old_module.split("."))
        assert not path.with_suffix(".py").exists() and not (path / "__init__.py").exists()
        for name, home in homes.items():
            assert pickle.loads(f"c{old_module}\n{name}\n.".encode()).__module__ == home
        assert not hasattr(importlib.import_module(old_module), "__file__")


def test_registering_old_names_imports_nothing_and_adds_no_finder():
    program = """
import sys
finders = list(sys.meta_path)
import rlnumba
print(sys.meta_path == finders, "numpy" in sys.modules, "rlnumba.agents" in sys.modules)
"""
    assert python("-c", program).split() == ["True", "False", "False"]
