"""Uses each extra once: a block from sequence-jacobian, a consumer from HARK, and Dask."""

import numpy as np
from distributed import Client
from HARK.ConsumptionSaving.ConsIndShockModel import IndShockConsumerType
from sequence_jacobian.examples import krusell_smith as ks

import rlnumba

household = ks.hh.add_hetinputs([ks.income, ks.make_grids])
inputs = {"eis": 0.7, "beta": 0.95, "r": 0.02, "w": 0.9, "rho": 0.7, "sigma": 0.6}
inputs |= {"nS": 4, "nA": 150, "amax": 60}
rational = household.steady_state(inputs)["A"]
learning = rlnumba.sequence_block(household, agents=320, lifetime=20).steady_state(inputs)["A"]
assert learning != rational and abs(learning / rational - 1) < 0.2, (learning, rational)
print(f"block: learners hold {learning:.8f}, and rational households {rational:.8f}")

consumer = IndShockConsumerType(cycles=0)
consumer.solve()
panel = rlnumba.from_hark(consumer, agents=50, learning_rate=0).simulate(10)
np.testing.assert_allclose(panel["cNrm"], consumer.solution[0].cFunc(panel["mNrm"]), rtol=0.01)
print("hark: households that do not learn follow HARK's policy")

grid, config = {"learning.rate": [0.005, 0.02]}, rlnumba.Config.preset("anchored")
local = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "n_workers": 1}
with Client(protocol="tcp", **local) as client:
    remote = rlnumba.sweep(grid, config, replications=2, scheduler=client)
assert not remote["error"].any() and remote.equals(rlnumba.sweep(grid, config, replications=2))
print("dask: the same sweep as on local threads")
