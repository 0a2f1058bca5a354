import math

import pandas as pd
import pytest
from helpers import SMALL

import rlnumba
from rlnumba.studies.claims import verdict


def test_the_default_configuration_gives_the_papers_headline_results():
    results = rlnumba.replicate(replications=200, networks=8, exhibits=False)
    claims = results["claims"].set_index("statistic")
    assert claims.loc["mpc_low_q0", "estimate"] == pytest.approx(0.501, abs=0.05)
    assert claims.loc["mpc_high_q0", "estimate"] == pytest.approx(0.343, abs=0.05)
    assert -0.07 < claims.loc["scarring2_experience", "estimate"] < -0.02
    assert claims.loc["scarring_flexible_experience", "rational"] == pytest.approx(0, abs=1e-3)
    assert claims.loc["scarring_flexible_experience", "high"] < 0


def test_a_replication_is_a_panel_and_bands_are_its_quantiles():
    results = rlnumba.replicate(SMALL, 3, replications=12, networks=2, exhibits=False, threads=1)
    draws = results["replications"].query("agent == 'learner'")
    second = rlnumba.simulate(SMALL, agents=100, seed=3).query("agent >= 50")
    assert draws["mpc_low_q5"].iloc[1] == rlnumba.mpc(second)["low"][1]
    row = results["comparison"].query("agent == 'learner' and statistic == 'scarring2_assets'")
    values = draws["scarring2_assets"]
    expected = [0.1265, values.mean(), *values.quantile([0.025, 0.975])]
    assert row.iloc[0, 2:].tolist() == pytest.approx(expected)
    again = rlnumba.replicate(SMALL, 3, replications=12, networks=2, exhibits=False, threads=2)
    pd.testing.assert_frame_equal(again["replications"], results["replications"], check_exact=True)


@pytest.mark.parametrize(
    ("paper", "differences", "expected"),
    [
        (0.5, [0.2, 0.2], "Matches. Learning raises it."),
        (0.9, [-0.2, -0.2], "Misses. Learning lowers it."),
        (math.nan, [0.2, 0.05], "Not in the paper. No clear effect of learning."),
    ],
)
def test_verdicts(paper, differences, expected):
    learner = {"paper": paper, "estimate": 0.5, "low": 0.4, "high": 0.6}
    assert verdict(learner, pd.DataFrame({"difference": differences, "margin": 0.1})) == expected


def test_every_reading_runs_and_differs_from_the_default():
    config = SMALL.replace({"network": {"epochs": 300, "attempts": 1, "tolerance": 0.1}})
    table = rlnumba.sensitivity(config, replications=4, networks=1)["sensitivity"].set_index(
        "reading"
    )
    assert (table["error"] == "").all() and table.loc["literal-weights", "best_fit_only"]
    assert (table["inside"] + table["missed"].str.split().str.len() == 25).all()
    alike = table.index[
        table["scarring2_experience"] == table.loc["default", "scarring2_experience"]
    ]
    assert set(alike) <= {"default", "classify-at-start", "capped-rational"}
    with pytest.raises(rlnumba.InputError, match="did you mean 'raw-inputs'"):
        rlnumba.sensitivity(config, readings=["raw-input"])
