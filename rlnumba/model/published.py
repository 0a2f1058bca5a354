"""Published numbers, for labelled comparisons only.

Source: Brandon Kaplowitz (2025), "Reinforcement Learning and Consumption-Savings Behavior",
arXiv:2510.20748: its two MPC tables, its scarring table and its direction table.
"""

QUARTERS = tuple(range(0, 45, 5))  # when households are classified by liquidity

# For each of those quarters: the MPCs of the unemployed whose liquidity was low and high, their
# difference, and Welch's t statistic for it.
_LOW = (0.501, 0.589, 0.585, 0.528, 0.571, 0.531, 0.516, 0.454, 0.559)
_HIGH = (0.343, 0.334, 0.400, 0.470, 0.520, 0.492, 0.522, 0.468, 0.587)
_GAP = (0.158, 0.255, 0.185, 0.058, 0.051, 0.038, -0.007, -0.014, -0.028)
_WELCH = (2.15, 4.44, 5.35, 0.77, 0.65, 0.50, -0.13, -0.19, -0.97)


def _by_quarter(name: str, values: tuple[float, ...]) -> dict[str, float]:
    return {f"mpc_{name}_q{q}": value for q, value in zip(QUARTERS, values, strict=True)}


# The 25 numbers that a replication is scored on.
HEADLINE = {
    **_by_quarter("low", _LOW),
    **_by_quarter("high", _HIGH),
    "scarring1_experience": -0.0884,
    "scarring1_income": 1.0229,
    "scarring1_r2": 0.658,
    "scarring2_experience": -0.0378,
    "scarring2_income": 0.9869,
    "scarring2_assets": 0.1265,
    "scarring2_r2": 0.835,
}

# The coefficients' 95% confidence intervals.
_INTERVALS = {
    "scarring1_experience": (-0.108, -0.069),
    "scarring1_income": (1.020, 1.026),
    "scarring2_experience": (-0.052, -0.024),
    "scarring2_income": (0.985, 0.989),
    "scarring2_assets": (0.123, 0.130),
}
# Statistics of fit, for regressions (1) and (2).
_FIT = {
    "observations": (4692, 4692),
    "adjusted_r2": (0.658, 0.835),
    "log_likelihood": (5173.1, 6878.4),
    "aic": (-10340, -13750),
    "bic": (-10330, -13730),
    "f": (9015, 11830),
}

PUBLISHED = {
    **HEADLINE,
    **_by_quarter("gap", _GAP),
    **_by_quarter("t", _WELCH),
    **{f"{name}_low": low for name, (low, _) in _INTERVALS.items()},
    **{f"{name}_high": high for name, (_, high) in _INTERVALS.items()},
    **{f"scarring{i + 1}_{name}": float(pair[i]) for name, pair in _FIT.items() for i in (0, 1)},
}

# Ganong et al. (2024), preferred specification, as the paper quotes it.
EMPIRICAL_MPC = {"mpc_low_q0": 0.53, "mpc_high_q0": 0.29}
# Malmendier and Shen (2024), as the paper quotes it. Only `scarring_psid` is in its units.
EMPIRICAL_SCARRING = -0.280
# Kaplan and Violante (2022), one- and two-asset rational models, as the paper quotes them.
LITERATURE_MPC = (0.03, 0.16)
# Which way the paper says that consumption, and then the MPC, differ from the rational household's.
DIRECTIONS = {"learner": ("down", "up"), "pessimistic": ("down", "down"), "rational": ("none",) * 2}
