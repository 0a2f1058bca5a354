"""What a study of unemployment benefits in 2020 measured, for labelled comparisons only.

The study is Ganong, Greig, Noel, Sullivan and Vavra (2024), "Spending and Job-Finding Impacts of
Expanded Unemployment Benefits", American Economic Review. The numbers come from its authors'
replication kit, ganong-noel/pandemic_ui_public on GitHub (commit 0672ff5; MIT licence, copyright
2024 University of Chicago). Each names its file in that kit.

An MPC here is a difference in differences of mean monthly spending over that of mean income:

    design    treated                            control                      months compared
    waiting   jobless, paid benefits from April  jobless, first paid in June  March, May 2020
    expiry    jobless, lose $600 a week          employed                     July, August 2020
    onset     jobless, gain $300 a week          employed                     Dec. 2020, Jan. 2021

A household's liquidity is the median, over the months of 2018, of (checking balance - spending / 2)
/ spending. It is low if it is at or below the median among those who drew benefits in 2020.
"""

import math
from typing import NamedTuple

from .published import EMPIRICAL_MPC

# How a number is known.
PUBLISHED = "published"  # The study released the number itself.
QUOTED = "quoted"  # Kaplowitz (2025) quotes it, and the kit has its code but not its output.
ARITHMETIC = "our arithmetic"  # We compute it from `SERIES`, a smaller sample than the study's.

# Files in the kit. The first two are in analysis/input/disclose/2023-06-23_disclosure_packet/spend.
_WORKBOOK = "ui_spend_for_export.xls"
_BY_LIQUIDITY = "tables/df_monthly_collapsed_{}_liquidity_for_plot.csv"
_POOLED_MEANS = f"{_WORKBOOK}, sheet matched_model_data_table"
_ESTIMATES = f"{_WORKBOOK}, sheet table_iv_apcs_combined"
_QUOTATION = "Kaplowitz (2025), fact 1"
AUTHORS_SOURCE = "analysis/release/joint_spend_search_model/paper_figures/table_mpc_for_paper.csv"


class Series(NamedTuple):
    """A group's mean total `spending` and `income` in each of `MONTHS`, to the nearest dollar, with
    its number of `households` in January 2020 and the `source` file.
    """

    spending: tuple[int, ...]
    income: tuple[int, ...]
    households: int
    source: str


class Estimate(NamedTuple):
    """An MPC in the data: its `label` in tables, its `value`, its standard error `se` (NaN if none
    was released), its `status` (`PUBLISHED`, `QUOTED` or `ARITHMETIC`) and its `source`.
    """

    label: str
    value: float
    se: float
    status: str
    source: str


class ModelMPC(NamedTuple):
    """An MPC of the authors' own model: its `label`, its `value` and the monthly `beta` used."""

    label: str
    value: float
    beta: float


MONTHS = (*(f"2020-{month:02}" for month in range(1, 13)), "2021-01", "2021-02")

# The keys are (group, liquidity). The "unemployed" lost their jobs at about the end of March 2020
# and drew benefits from April through February 2021. The "waiting" are the same, but were first
# paid in the week of 31 May. The "employed" are weighted to match the unemployed. The waiting were
# released only pooled, so the waiting design has no series by liquidity.
SERIES = {
    ("employed", "all"): Series(
        (4257, 4179, 4473, 3944, 4104, 4205, 4415, 4295, 4216, 4330, 4259, 4609, 4499, 4129),
        (5722, 5834, 5812, 6358, 5702, 5271, 6017, 5187, 5322, 5980, 5271, 6340, 6102, 5688),
        77_299,
        _POOLED_MEANS,
    ),
    ("unemployed", "all"): Series(
        (4290, 4149, 4316, 4054, 4476, 4772, 4961, 4363, 4458, 4244, 3964, 4249, 4436, 4095),
        (5609, 5762, 5622, 7608, 6491, 6658, 7091, 4465, 5849, 4835, 4353, 5099, 6027, 5399),
        6_371,
        _POOLED_MEANS,
    ),
    ("waiting", "all"): Series(
        (4150, 4096, 4188, 3451, 3447, 5628, 5157, 4518, 4504, 4245, 3782, 4083, 4207, 3961),
        (5462, 5670, 5715, 4949, 3577, 10254, 7302, 4816, 5581, 4637, 4253, 4936, 5987, 5362),
        519,
        _POOLED_MEANS,
    ),
    ("employed", "low"): Series(
        (4653, 4667, 4976, 4530, 4713, 4701, 4906, 4788, 4668, 4839, 4699, 5083, 5007, 4595),
        (5869, 6127, 5861, 6518, 5861, 5402, 6196, 5318, 5460, 6166, 5395, 6506, 6241, 5863),
        77_286,  # Both files by liquidity give this count for the employed.
        _BY_LIQUIDITY.format("low"),
    ),
    ("unemployed", "low"): Series(
        (4592, 4557, 4663, 4641, 5134, 5405, 5570, 4781, 4920, 4658, 4275, 4613, 4891, 4528),
        (5765, 6067, 5708, 7761, 6699, 6863, 7316, 4680, 6074, 5021, 4559, 5341, 6187, 5642),
        3_277,
        _BY_LIQUIDITY.format("low"),
    ),
    ("employed", "high"): Series(
        (4031, 3884, 4165, 3570, 3734, 3919, 4115, 4008, 3956, 4031, 4010, 4329, 4181, 3849),
        (5639, 5614, 5781, 6260, 5607, 5192, 5907, 5105, 5234, 5860, 5188, 6232, 6020, 5563),
        77_286,
        _BY_LIQUIDITY.format("high"),
    ),
    ("unemployed", "high"): Series(
        (4072, 3807, 4024, 3500, 3865, 4193, 4390, 4014, 4065, 3914, 3726, 3970, 4044, 3727),
        (5536, 5491, 5612, 7517, 6337, 6510, 6949, 4317, 5696, 4703, 4221, 4931, 5924, 5221),
        3_094,
        _BY_LIQUIDITY.format("high"),
    ),
}
# For each design: the control group of the "unemployed", and the months before and after.
COMPARISONS = {
    "waiting": ("waiting", "2020-03", "2020-05"),
    "expiry": ("employed", "2020-07", "2020-08"),
    "onset": ("employed", "2020-12", "2021-01"),
}

# The employed's mean income in January 2020, in dollars, is one unit of the authors' model.
MONTHLY_DOLLARS = SERIES["employed", "all"].income[0]
# The bank's measure of spending is only this share of income, where a model's households spend
# nearly all of theirs. Before comparing a model's MPC with the data, the authors multiply it by
# this share and divide it by the same share among the model's employed.
SPENDING_SHARE = SERIES["employed", "all"].spending[0] / MONTHLY_DOLLARS


def mpc_from_means(design: str, liquidity: str = "all") -> float:
    """Return the MPC that `SERIES` implies in `design`, for "all", "low" or "high" `liquidity`.

    It is the change, between the design's two months, in the gap between the unemployed's and the
    control group's spending, over the same change for income. These samples are smaller than those
    of the published estimates and give lower pooled MPCs: 0.30, 0.27 and 0.26 for waiting, expiry
    and onset, against 0.42, 0.31 and 0.28.
    """
    group, *months = COMPARISONS[design]
    treated, control = SERIES["unemployed", liquidity], SERIES[group, liquidity]
    before, after = map(MONTHS.index, months)

    def change_in_gap(first: tuple[int, ...], second: tuple[int, ...]) -> int:
        return (first[after] - second[after]) - (first[before] - second[before])

    spent = change_in_gap(treated.spending, control.spending)
    return spent / change_in_gap(treated.income, control.income)


def _by_liquidity(design: str, label: str) -> dict[str, Estimate]:
    """Return the MPCs of `design` at low and high liquidity, from the released monthly means."""
    return {
        f"mpc_{design}_{liquidity}": Estimate(
            f"{label}, {liquidity} liquidity",
            round(mpc_from_means(design, liquidity), 2),
            math.nan,
            ARITHMETIC,
            SERIES["unemployed", liquidity].source,
        )
        for liquidity in ("low", "high")
    }


MPCS = {
    "mpc_waiting": Estimate("MPC, waiting", 0.42, 0.014, PUBLISHED, _ESTIMATES),
    "mpc_waiting_low": Estimate(
        "MPC, waiting, low liquidity", EMPIRICAL_MPC["mpc_low_q0"], math.nan, QUOTED, _QUOTATION
    ),
    "mpc_waiting_high": Estimate(
        "MPC, waiting, high liquidity", EMPIRICAL_MPC["mpc_high_q0"], math.nan, QUOTED, _QUOTATION
    ),
    "mpc_expiry": Estimate("MPC, $600 ends", 0.311, 0.007, PUBLISHED, _ESTIMATES),
    **_by_liquidity("expiry", "MPC, $600 ends"),
    "mpc_onset": Estimate("MPC, $300 starts", 0.281, 0.012, PUBLISHED, _ESTIMATES),
    **_by_liquidity("onset", "MPC, $300 starts"),
}

# Rows 1, 4, 6, 7 and 8 of `AUTHORS_SOURCE`. They are already scaled by `SPENDING_SHARE`. The
# authors chose the first discount factor to fit the waiting design, and the second to fit a
# quarterly MPC of 0.25.
AUTHORS_MPCS = {
    "waiting": ModelMPC("Waiting design", 0.4249, 0.98107),
    "jobless_2400": ModelMPC("$2,400 once to the jobless, in a month", 0.2862, 0.98107),
    "all_500": ModelMPC("$500 to all, in a month", 0.2075, 0.98107),
    "patient_500": ModelMPC("$500 to all, in a month", 0.0923, 0.99005),
    "patient_500_quarter": ModelMPC("$500 to all, in a quarter", 0.2453, 0.99005),
}
