# %% [markdown]
# # Monetary and fiscal policy in a HANK model of learners
#
# This is sequence-jacobian's heterogeneous-agent New Keynesian (HANK) model with one asset, in
# which households also choose their hours. We add a government that can borrow. The block
# `surprised` lacks foresight, so each period's prices surprise its households. The script needs
# `pip install ".[jacobian]"`.

# %%
import numpy as np
from sequence_jacobian import create_model, simple
from sequence_jacobian.examples import hank

import rlnumba

STATES, POINTS, HORIZON, AGENTS = 7, 500, 300, 4000

household = hank.hh.add_hetinputs([hank.transfers, hank.wages, hank.make_grids])
household = household.add_hetoutputs([hank.labor_supply])
learners = rlnumba.sequence_block(household, agents=AGENTS)
surprised = rlnumba.sequence_block(household, agents=AGENTS, foresight=False)


@simple
def fiscal(r, B):
    Tax = (1 + r) * B(-1) - B
    return Tax


# %% [markdown]
# The monetary shock cuts the policy rate by 25 basis points a quarter. The fiscal one cuts taxes
# by 1% of a quarter's output, and pays off a tenth of the new debt each quarter.

# %%
calibration = {"r": 0.005, "rstar": 0.005, "eis": 0.5, "frisch": 0.5, "B": 5.6, "mu": 1.2}
calibration |= {"rho_s": 0.966, "sigma_s": 0.5, "kappa": 0.1, "phi": 1.5, "Y": 1, "Z": 1, "pi": 0}
calibration |= {"nS": STATES, "nA": POINTS, "amax": 150}
shocks = {
    "Rate cut": {"rstar": -0.0025 * 0.61 ** np.arange(HORIZON)},
    "Tax cut": {"B": 0.01 * 0.9 ** np.arange(HORIZON)},
}
others = [hank.firm, hank.monetary, fiscal, hank.mkt_clearing]


def steady_state():
    ss = create_model([learners, *others, hank.nkpc_ss]).solve_steady_state(
        calibration, {"beta": 0.983, "vphi": 0.79}, {"asset_mkt": 0, "NE": 1}, ttol=1e-8
    )
    return create_model([learners, *others, hank.nkpc]).steady_state(ss)


def output(block, ss):
    """Return the response of output to each shock, in percent, over three years."""
    model = create_model([block, *others, hank.nkpc])
    unknowns, targets = ["w", "Y", "pi"], ["asset_mkt", "labor_mkt", "nkpc_res"]
    return {
        name: 100 * model.solve_impulse_linear(ss, unknowns, targets, shock)["Y"][:13]
        for name, shock in shocks.items()
    }


ss = steady_state()
errors = learners.standard_error(lambda: output(learners, ss))
for name, path in output(learners, ss).items():
    print(f"{name}: output moves by {path[0]:.3f}% (s.e. {errors[name][0]:.3f}) on impact")

# %% [markdown]
# `compare` repeats that with rational households, and with eight learners that fit the paper
# equally well, each in its own steady state. It takes about five minutes.


# %%
def results():
    ss = steady_state()
    return {"Output, %": output(learners, ss), "Without foresight": output(surprised, ss)}


table, figure = rlnumba.compare(learners, results)
print(table.query("date < 3").round(3).to_string(index=False))
figure.savefig("one_asset_hank.png")
