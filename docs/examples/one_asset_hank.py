# %% [markdown]
# # Monetary and fiscal policy in a HANK model of learners
#
# This is sequence-jacobian's one-asset HANK, in which households also choose their hours, with a
# government that can borrow. It needs `pip install ".[jacobian]"`.

# %%
import matplotlib.pyplot as plt
import numpy as np
from sequence_jacobian import create_model, simple
from sequence_jacobian.examples import hank

import rlnumba

STATES, POINTS, HORIZON, AGENTS = 7, 500, 300, 4000

rational = hank.hh.add_hetinputs([hank.transfers, hank.wages, hank.make_grids])
rational = rational.add_hetoutputs([hank.labor_supply])
learners = rlnumba.sequence_block(rational, agents=AGENTS)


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


def solve(household):
    """The steady state, and a function that gives output's responses in percent."""
    blocks = [household, hank.firm, hank.monetary, fiscal, hank.mkt_clearing]
    ss = create_model([*blocks, hank.nkpc_ss]).solve_steady_state(
        calibration, {"beta": 0.986, "vphi": 0.8}, {"asset_mkt": 0, "NE": 1}, ttol=1e-8
    )
    model = create_model([*blocks, hank.nkpc])
    ss = model.steady_state(ss)

    def responses():
        unknowns, targets = ["w", "Y", "pi"], ["asset_mkt", "labor_mkt", "nkpc_res"]
        return {
            name: 100 * model.solve_impulse_linear(ss, unknowns, targets, shock)["Y"]
            for name, shock in shocks.items()
        }

    return ss, model, responses


rational_ss, _, rational_responses = solve(rational)
ss, model, responses = solve(learners)
usual, linear = rational_responses(), responses()
errors = learners.standard_error(responses)
for name in shocks:
    print(
        f"{name}: output moves by {linear[name][0]:.3f}% (s.e. {errors[name][0]:.3f}) on impact, "
        f"against {usual[name][0]:.3f}% with rational households"
    )

# %%
figure, axes = plt.subplots(1, 2, figsize=(9, 3.6), layout="constrained")
quarters = np.arange(min(HORIZON, 17))
for axis, name in zip(axes, shocks, strict=True):
    mean, margin = linear[name][quarters], 2 * errors[name][quarters]
    axis.plot(mean, label="Learners (± 2 s.e.)")
    axis.fill_between(quarters, mean - margin, mean + margin, alpha=0.2)
    axis.plot(usual[name][quarters], "k:", label="Rational")
    axis.set(
        title=name, xlabel="Quarter", xticks=quarters[::4], ylabel="Output, % from steady state"
    )
axes[1].legend(frameon=False)
plt.show()
