# %% [markdown]
# # Learners in two-asset HANK
#
# This is sequence-jacobian's two-asset model, at the size of Auclert, Bardóczy, Rognlie and Straub
# (2021). Households learn the value of the liquid asset. It needs `pip install ".[jacobian]"`.

# %%
import numpy as np
from sequence_jacobian import combine, create_model
from sequence_jacobian.examples import two_asset as two

import rlnumba

LIQUID, ILLIQUID, HORIZON, AGENTS = 50, 70, 300, 4000

household = two.hh.add_hetinputs([two.income, two.make_grids])
learners = rlnumba.sequence_block(household, agents=AGENTS)

shared = [learners, two.dividend, two.taylor, two.fiscal, two.share_value, two.finance]
steady = create_model([*shared, two.partial_ss, two.union_ss, two.mkt_clearing])
production = combine([two.labor, two.investment]).solved(
    {"Q": 1.0, "K": 10.0}, ["inv", "val"], solver="broyden_custom"
)
firms = [production, two.pricing_solved, two.arbitrage_solved]
model = create_model([*shared, *firms, two.wage, two.union, two.mkt_clearing])

# %% [markdown]
# sequence-jacobian reaches its target for liquid assets by choosing the cost of adjusting the
# illiquid asset. That [does not work for learners](../equilibrium.md#two-asset-hank), whose
# mistaken beliefs keep them more liquid. We therefore keep sequence-jacobian's cost, and calibrate
# `omega`, the spread between the two returns, instead. For rational households this gives
# sequence-jacobian's own steady state.

# %%
calibration = {"Y": 1.0, "N": 1.0, "K": 10.0, "r": 0.0125, "rstar": 0.0125, "pi": 0.0}
calibration |= {"tot_wealth": 14, "Bh": 1.04, "Bg": 2.8, "G": 0.2, "delta": 0.02, "epsI": 4}
calibration |= {"kappap": 0.1, "kappaw": 0.1, "muw": 1.1, "phi": 1.5, "eis": 0.5, "frisch": 1}
calibration |= {"chi0": 0.25, "chi1": 6.416, "chi2": 2, "rho_z": 0.966, "sigma_z": 0.92}
calibration |= {"nZ": 3, "nB": LIQUID, "nA": ILLIQUID, "nK": LIQUID}
calibration |= {"bmax": 50, "amax": 4000, "kmax": 1}


def steady_state(guess):
    targets = {"asset_mkt": 0, "B": "Bh"}
    return model.steady_state(steady.solve_steady_state(calibration, guess, targets, ttol=1e-7))


def output(ss):
    """Return the response of output, in percent, to a rate cut of 25 basis points a quarter."""
    unknowns, targets = ["r", "w", "Y"], ["asset_mkt", "fisher", "wnkpc"]
    shock = {"rstar": -0.0025 * 0.6 ** np.arange(HORIZON)}
    return 100 * model.solve_impulse_linear(ss, unknowns, targets, shock)["Y"][:13]


ss = steady_state({"beta": 0.976, "omega": 0.005})
guess = {name: ss[name] for name in ("beta", "omega")}
impact, error = output(ss)[0], learners.standard_error(lambda: output(ss))[0]
print(f"The spread is {ss['omega']:.2%}. Output rises by {impact:.3f}% (s.e. {error:.3f})")

# %% [markdown]
# The wealthy hand to mouth have under two weeks' pay in the liquid asset, and over a quarter's in
# the illiquid one. `compare` repeats everything with rational households, and with eight
# learners that fit the paper equally well. It takes about ten minutes, and up to 4 GB of memory.


# %%
def results():
    ss = steady_state(guess)
    internals = ss.internals["hh"]
    pay = internals["z_grid"][:, None, None]
    little_liquid = internals["b_grid"][:, None] < pay / 6.5  # A quarter has 13 weeks.
    much_illiquid = internals["a_grid"] > pay
    spent = learners.jacobian(ss, ["w"], ["C"], T=2)["C"]["w"][0, 0]
    return {
        "Output after a rate cut, %": output(ss),
        "Wealthy hand to mouth, %": 100 * np.vdot(internals["D"], little_liquid & much_illiquid),
        "MPC out of pay": spent / (1 - ss["tax"]),
        "Spread, % a quarter": 100 * ss["omega"],
    }


table, figure = rlnumba.compare(learners, results)
print(table.query("date < 3").round(3).to_string(index=False))
figure.savefig("two_asset_hank.png")
