"""Facts that the paper's model was never fitted to, for labelled comparisons only.

Sources, by family:

- lottery: Fagereng, Holm and Natvik (2021), "MPC Heterogeneity and Household Balance Sheets",
  weighted by income as in Auclert, Rognlie and Straub (2024), "The Intertemporal Keynesian Cross".
- lottery_sizes: the same study's table 9, and wealth: liquid wealth in the 2004 Survey of Consumer
  Finances; both as the HAFiscal project of Econ-ARK gives them.
- hand_to_mouth, growth: Aguiar, Bils and Boar, "Who Are the Hand-to-Mouth?", tables 1, 3 and 4.
- unemployment: Ganong and Noel (2019), "Consumer Spending during Unemployment".
- scarring: Malmendier and Shen (2024), "Scarred Consumption", table 2, column 1, from a third
  party's run of their code (Hiroakiyusheng/replication-MPV on GitHub).
"""

import math
from typing import NamedTuple

from .published import EMPIRICAL_MPC, EMPIRICAL_SCARRING


class Fact(NamedTuple):
    """One empirical number: the `family` that it is scored with, its `label` in tables, its
    `value`, and its standard error `se`, which is NaN if the source gives none.
    """

    family: str
    label: str
    value: float
    se: float = math.nan


# Rough centres of the quartiles of lottery prizes, in quarters of mean income.
PRIZES = (0.22, 0.45, 0.96, 5.4)
USUAL_PRIZE = 2  # the index of the prize whose spending is followed for five years

# Ganong and Noel's monthly economy. Its nine income states are work, seven months on benefits, and
# unemployment after benefits end. `JOB_FINDING` holds the probability in each jobless state.
JOB_LOSS = 0.025
JOB_FINDING = (0.193, 0.23, 0.212, 0.183, 0.188, 0.259, 0.163, 0.163)
MONTHLY_INCOME = (1.0, *[0.83] * 7, 0.54)
MONTHLY_HOUSEHOLD = {"interest_rate": 0.0025, "risk_aversion": 2.0}

# The share of a prize spent in the year of the win and in each later year, with its s.e.
_SPENT_BY_YEAR = ((0.511, 0.026), (0.18, 0.016), (0.103, 0.017), (0.053, 0.02), (0.027, 0.022))
# The share spent in the first year. Rows are quartiles of the prize, and columns of liquid assets.
_SPENT_BY_PRIZE_AND_LIQUIDITY = (
    (1.047, 0.745, 0.72, 0.49),
    (0.762, 0.64, 0.559, 0.437),
    (0.663, 0.546, 0.39, 0.386),
    (0.354, 0.325, 0.242, 0.216),
)
# The share of liquid wealth that the poorest 20%, 40%, 60% and 80% hold.
_LORENZ = {20: 0.00029, 40: 0.00354, 60: 0.0184, 80: 0.0742}
# Spending in months 1 to 10 of unemployment, relative to spending before the job loss.
_SPENDING = (0.939, 0.928, 0.933, 0.918, 0.909, 0.901, 0.895, 0.777, 0.783, 0.77)
_SPENDING_SE = (0.0013, 0.0014, 0.0017, 0.0022, 0.0028, 0.0044, 0.0056, 0.0063, 0.0068, 0.0073)

IN_SAMPLE = "paper"  # the family of the two facts that the model was built for
FAMILIES = {
    "lottery": "Lottery years",
    "lottery_sizes": "Lottery sizes",
    "wealth": "Lorenz curve",
    "hand_to_mouth": "Hand to mouth",
    "growth": "Spending growth",
    "unemployment": "Jobless spell",
    "scarring": "Scarring",
}
FACTS = {
    **{
        f"lottery_year{year}": Fact("lottery", f"Prize spent in year {year}", *pair)
        for year, pair in enumerate(_SPENT_BY_YEAR)
    },
    **{
        f"lottery_size{i}_liquidity{j}": Fact("lottery_sizes", f"Prize {i}, liquidity {j}", value)
        for i, row in enumerate(_SPENT_BY_PRIZE_AND_LIQUIDITY, start=1)
        for j, value in enumerate(row, start=1)
    },
    **{
        f"lorenz_{share}": Fact("wealth", f"Wealth of the poorest {share}%", value)
        for share, value in _LORENZ.items()
    },
    "poor_share": Fact("hand_to_mouth", "Share hand to mouth", 0.233),
    "poor_again_2y": Fact("hand_to_mouth", "Hand to mouth two years later", 0.648),
    "poor_again_4y": Fact("hand_to_mouth", "Hand to mouth four years later", 0.578),
    "poor_growth_pooled": Fact("growth", "Extra spending growth if hand to mouth", 0.002, 0.004),
    "poor_growth_fixed_effects": Fact(
        "growth", "Extra growth, with household effects", 0.02, 0.007
    ),
    **{
        f"jobless_month{month}": Fact("unemployment", f"Spending in jobless month {month}", *pair)
        for month, pair in enumerate(zip(_SPENDING, _SPENDING_SE, strict=True), start=1)
    },
    "scarring_psid": Fact("scarring", "Scarring, as in the PSID", EMPIRICAL_SCARRING, 0.112),
    # The PSID's coefficient again, for simulated interviews that record last year's flows.
    # Its family is not in `FAMILIES`, so no model is scored on it.
    "scarring_psid_recalled": Fact(
        "recalled", "Scarring, PSID with last year's flows", EMPIRICAL_SCARRING, 0.112
    ),
    "mpc_low_q0": Fact(IN_SAMPLE, "MPC, low past liquidity", EMPIRICAL_MPC["mpc_low_q0"]),
    "mpc_high_q0": Fact(IN_SAMPLE, "MPC, high past liquidity", EMPIRICAL_MPC["mpc_high_q0"]),
    "scarring_flexible_experience": Fact(IN_SAMPLE, "Scarring, splines", EMPIRICAL_SCARRING),
}
