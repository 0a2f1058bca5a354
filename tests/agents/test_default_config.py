"""A network that was made with other settings than the default config draws a warning."""

import copy
import pickle
import runpy

import numpy as np
import pytest
from helpers import ROOT

import rlnumba
from rlnumba.model.config import PAPER

pytestmark = pytest.mark.filterwarnings("error::rlnumba.RlnumbaWarning")
DATA = ROOT / "tests/data"
TOY = PAPER.replace({"network": {"hidden": 4, "epochs": 2, "points": 20, "tolerance": 100.0}})
MINE = TOY.replace({"learning.decay": 0.0, "grid.choices": 200})
NAMES = "other values of grid.choices, learning.decay\\. "
CALLS = {
    "allocate": lambda network, **config: rlnumba.allocate(network, 2, **config).settings,
    "Population": lambda network, **config: rlnumba.Population(network, [1], 0, **config).choose(),
    "simulate": lambda network, **config: rlnumba.simulate(
        network=network, agents=2, periods=3, **config
    ),
    "jacobian": lambda network, **config: rlnumba.jacobian(
        network=network, agents=32, horizon=2, burn_in=1, **config
    )["jacobian"]["response"],
}


@pytest.mark.parametrize(
    "name", ["allocate", "Population", "simulate", pytest.param("jacobian", marks=pytest.mark.slow)]
)
def test_only_a_config_that_is_left_out_draws_the_warning(name):
    call, network = CALLS[name], rlnumba.pretrain(MINE)
    with pytest.warns(rlnumba.RlnumbaWarning, match=f"^{name} .*{NAMES}") as caught:
        default = call(network)
    assert [warning.filename for warning in caught] == [__file__]
    np.testing.assert_array_equal(default, call(network, config=PAPER))
    # The cache gives the same fit for both configs, and settings of the fit alone do not matter.
    np.testing.assert_array_equal(default, call(rlnumba.pretrain(TOY)))


def test_a_network_keeps_its_settings_wherever_it_goes(tmp_path):
    plain, network = rlnumba.pretrain(TOY), rlnumba.pretrain(MINE)
    network.save(tmp_path / "network.npz")
    rlnumba.Population(network, [1], 0, PAPER).save(tmp_path / "people.npz")
    for arrived in [
        copy.copy(network),
        copy.deepcopy(network),
        pickle.loads(pickle.dumps(network)),
        rlnumba.Network.load(tmp_path / "network.npz"),
        rlnumba.Network.load(DATA / "format3/network.npz"),
        rlnumba.Population(network, [1], 0, MINE).network(0),
        rlnumba.Population(plain, [1], 0, MINE).network(0),
        rlnumba.Population.load(tmp_path / "people.npz").network(0),
        rlnumba.Population.load(DATA / "format3/population.npz").network(0),
    ]:
        with pytest.warns(rlnumba.RlnumbaWarning, match="grid.choices, learning.decay"):
            rlnumba.allocate(arrived, 1)
        rlnumba.allocate(arrived, 1, MINE)


def test_a_network_that_does_not_know_its_settings_draws_no_warning():
    unpickled = copy.copy(rlnumba.pretrain(MINE))
    del vars(unpickled)["settings"]  # as in a release's pickle
    for network in (unpickled, rlnumba.Network.load(DATA / "format1/network.npz")):
        assert network.settings is None
        assert len(rlnumba.allocate(network, 2).weights) == 2


def test_another_economy_is_still_refused():
    network = rlnumba.pretrain(MINE.replace({"household.beta": 0.9}))
    with pytest.raises(rlnumba.InputError, match="another calibration"):
        rlnumba.allocate(network, 1)


@pytest.mark.slow
def test_the_manuals_loop_replaces_a_household_as_a_population_does(tmp_path):
    page = (ROOT / "docs/embedding.md").read_text(encoding="utf-8")
    section = page.split("### Replacing a household that dies")[1]
    (tmp_path / "loop.py").write_text(section.split("```python")[1].split("```")[0], "utf-8")
    names = runpy.run_path(str(tmp_path / "loop.py"))
    states = (names["income"] < 1).astype(int)
    people = rlnumba.Population(names["network"], np.ones(50), states[:, 0], names["config"])
    for t in range(39):
        people.choose()
        people.learn(states[:, t + 1])
        people.replace(names["dies"][:, t], assets=1.0)
        np.testing.assert_allclose(people.assets, names["assets"][:, t + 1], atol=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["shocks", "mechanism"])
def test_experiments_on_a_network_warn_too(name):
    experiment, network = getattr(rlnumba, name), rlnumba.pretrain(MINE)
    with pytest.warns(rlnumba.RlnumbaWarning, match=f"^{name} .*{NAMES}"):
        experiment(network=network)
    experiment(PAPER, network=network)
