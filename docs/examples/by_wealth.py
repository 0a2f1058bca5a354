# %% [markdown]
# # Who spends a transfer?
#
# `block.panel` returns the simulated households, with the same draws whatever the shock. So the
# difference between two panels is each household's response, and we can average it by any group.
# The household is sequence-jacobian's Krusell–Smith example, at fixed prices. The script needs
# `pip install ".[jacobian]"`.

# %%
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from sequence_jacobian.examples import krusell_smith as ks

import rlnumba

STATES, POINTS, HORIZON, AGENTS = 7, 200, 12, 4000
TRANSFER = 0.1  # paid once to everyone; mean quarterly pay is 0.89
GROUPS = ["Poorest third", "Middle third", "Richest third"]


def income(w, e_grid, transfer):
    y = w * e_grid + transfer
    return y


household = ks.hh.add_hetinputs([income, ks.make_grids])
calibration = {"eis": 1, "beta": 0.982, "r": 0.01, "w": 0.89, "transfer": 0.0}
calibration |= {"rho": 0.966, "sigma": 0.5, "nS": STATES, "nA": POINTS, "amax": 200}

# %% [markdown]
# Households are ranked by their assets just before the transfer. At a learning rate of 0 they are
# the model's own rational households.


# %%
def spent_by_wealth(block):
    """Return the share of the transfer spent so far, and its error, by group and quarter."""
    ss = block.steady_state(calibration)
    calm = block.panel(ss, periods=HORIZON)
    paid = block.panel(ss, {"transfer": np.array([TRANSFER])}, periods=HORIZON)
    wealth = calm.groupby("agent")["a_start"].first()
    group = pd.qcut(wealth.rank(method="first"), 3, labels=GROUPS)
    spent = ((paid["c"] - calm["c"]) / TRANSFER).groupby(calm["agent"]).cumsum()
    by_group = spent.groupby([calm["agent"].map(group), calm["period"]], observed=True)
    return by_group.agg(["mean", "sem"])


blocks = {
    "Learners": rlnumba.sequence_block(household, agents=AGENTS),
    "Rational": rlnumba.sequence_block(household, agents=AGENTS, learning_rate=0),
}
results = {name: spent_by_wealth(block) for name, block in blocks.items()}
print(pd.concat(results, axis=1).xs(0, level="period").round(3))

# %%
figure, axes = plt.subplots(1, 3, figsize=(9, 3), sharey=True, layout="constrained")
for axis, group in zip(axes, GROUPS, strict=True):
    for (name, result), colour in zip(results.items(), ["C0", "0.3"], strict=True):
        mean, error = result.loc[group, "mean"], result.loc[group, "sem"]
        axis.plot(mean, color=colour, label=name)
        axis.fill_between(mean.index, mean - 2 * error, mean + 2 * error, color=colour, alpha=0.2)
    axis.set(title=group, xlabel="Quarters since the transfer", xticks=range(0, HORIZON, 2))
axes[0].set(ylabel="Share spent so far", ylim=(0, None))
axes[-1].legend(frameon=False)
figure.savefig("by_wealth.png")
