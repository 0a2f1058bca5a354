# %% [markdown]
# # Learners in Krusell and Smith's economy
#
# The model is sequence-jacobian's own example, at the size of Auclert, Bardóczy, Rognlie and
# Straub (2021). One line replaces its households by learners. We make a second block whose
# households lack foresight, so that each period's prices surprise them. The script needs
# `pip install ".[jacobian]"`.

# %%
import numpy as np
from sequence_jacobian import create_model
from sequence_jacobian.examples import krusell_smith as ks

import rlnumba

STATES, POINTS, HORIZON, AGENTS = 7, 500, 300, 4000

household = ks.hh.add_hetinputs([ks.income, ks.make_grids])
learners = rlnumba.sequence_block(household, agents=AGENTS)
surprised = rlnumba.sequence_block(household, agents=AGENTS, foresight=False)

# %% [markdown]
# We calibrate the discount factor β so that households hold the capital stock. Productivity then
# rises by 1%, and the rise fades by a fifth each quarter.

# %%
calibration = {"eis": 1, "delta": 0.025, "alpha": 0.11, "rho": 0.966, "sigma": 0.5, "r": 0.01}
calibration |= {"Y": 1, "L": 1, "nS": STATES, "nA": POINTS, "amax": 200}


def steady_state():
    model = create_model([learners, ks.firm_ss, ks.mkt_clearing])
    return model.solve_steady_state(calibration, {"beta": (0.975, 0.987)}, ["asset_mkt"])


def capital(block, ss, solver="solve_impulse_linear"):
    """Return the response of capital to that shock, in percent, over ten years."""
    model = create_model([block, ks.firm, ks.mkt_clearing])
    shock = {"Z": 0.01 * ss["Z"] * 0.8 ** np.arange(HORIZON)}
    return 100 * getattr(model, solver)(ss, ["K"], ["asset_mkt"], shock)["K"][:40] / ss["K"]


ss = steady_state()
linear, nonlinear = capital(learners, ss), capital(learners, ss, "solve_impulse_nonlinear")
gap = np.abs(nonlinear - linear).max() / linear.max()
print(f"Capital peaks at {linear.max():.3f}%; the nonlinear path is within {gap:.1%} of that")

# %% [markdown]
# How much of that is due to learning, and how precise is it? `compare` repeats a result with
# rational households, and with eight learners that fit the paper equally well. It takes five
# minutes.


# %%
def results():
    ss = steady_state()
    return {
        "Capital, %, with foresight": capital(learners, ss),
        "Capital, %, without": capital(surprised, ss),
        "β": ss["beta"],
    }


table, figure = rlnumba.compare(learners, results)
print(table.query("date in (0, 5, 20)").round(4).to_string(index=False))
figure.savefig("krusell_smith.png")
