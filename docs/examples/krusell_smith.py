# %% [markdown]
# # Learners in Krusell and Smith's economy
#
# The model is sequence-jacobian's own example, at the size of Auclert, Bardóczy, Rognlie and
# Straub (2021). One line swaps its households for learners. It needs `pip install ".[jacobian]"`.

# %%
import matplotlib.pyplot as plt
import numpy as np
from sequence_jacobian import create_model
from sequence_jacobian.examples import krusell_smith as ks

import rlnumba

STATES, POINTS, HORIZON, AGENTS = 7, 500, 300, 4000

rational = ks.hh.add_hetinputs([ks.income, ks.make_grids])
learners = rlnumba.sequence_block(rational, agents=AGENTS)

# %% [markdown]
# Each economy gets the β at which its households hold the capital stock. Then productivity rises
# by 1%, and fades by a fifth each quarter. Learners answer a rise and a fall differently, so their
# nonlinear response is not quite the linear one.

# %%
calibration = {"eis": 1, "delta": 0.025, "alpha": 0.11, "rho": 0.966, "sigma": 0.5, "r": 0.01}
calibration |= {"Y": 1, "L": 1, "nS": STATES, "nA": POINTS, "amax": 200}


def solve(household):
    """The steady state, and a function that gives the responses in percent."""
    steady = create_model([household, ks.firm_ss, ks.mkt_clearing])
    ss = steady.solve_steady_state(calibration, {"beta": (0.97, 0.989)}, ["asset_mkt"])
    model = create_model([household, ks.firm, ks.mkt_clearing])
    shock = {"Z": 0.01 * ss["Z"] * 0.8 ** np.arange(HORIZON)}

    def responses(solver=model.solve_impulse_linear):
        paths = solver(ss, ["K"], ["asset_mkt"], shock)
        return {name: 100 * paths[name] / ss[name] for name in ("K", "C")}

    return ss, model, responses


rational_ss, _, rational_responses = solve(rational)
ss, model, responses = solve(learners)
usual, linear = rational_responses(), responses()
errors = learners.standard_error(responses)
nonlinear = responses(model.solve_impulse_nonlinear)
print(f"β: {rational_ss['beta']:.5f} for rational households, {ss['beta']:.5f} for learners")

# %%
figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
quarters = np.arange(min(HORIZON, 60))
for axis, (name, title) in zip(axes, {"K": "Capital", "C": "Consumption"}.items(), strict=True):
    mean, margin = linear[name][quarters], 2 * errors[name][quarters]
    axis.plot(mean, label="Learners, linear (± 2 s.e.)")
    axis.fill_between(quarters, mean - margin, mean + margin, alpha=0.2)
    axis.plot(nonlinear[name][quarters], "--", label="Learners, nonlinear")
    axis.plot(usual[name][quarters], "k:", label="Rational")
    axis.set(title=title, xlabel="Quarters after a 1% rise in TFP", ylabel="% from steady state")
axes[1].legend(frameon=False)
plt.show()
