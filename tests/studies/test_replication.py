import math

import numba
import numpy as np
import pandas as pd
import pytest
from helpers import SMALL

import rlnumba
from rlnumba.experiments.scarring import experience
from rlnumba.kernels.tools.launch import thread_count
from rlnumba.model.published import HEADLINE
from rlnumba.studies import replication
from rlnumba.studies.claims import qualitative_claims, verdict
from rlnumba.studies.implied import PAPERS


@pytest.mark.slow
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


@pytest.mark.slow
def test_every_specification_runs_and_differs_from_the_default():
    config = SMALL.replace({"network": {"epochs": 300, "attempts": 1, "tolerance": 0.1}})
    table = rlnumba.sensitivity(config, replications=4, networks=1)["sensitivity"].set_index(
        "reading"
    )
    assert (table["error"] == "").all() and table.loc["literal-weights", "best_fit_only"]
    assert (table["inside"] + table["missed"].str.split().str.len() == 25).all()
    same_as_default = table.index[
        table["scarring2_experience"] == table.loc["default", "scarring2_experience"]
    ]
    assert set(same_as_default) <= {"default", "classify-at-start", "capped-rational"}
    with pytest.raises(rlnumba.InputError, match="did you mean 'raw-inputs'"):
        rlnumba.sensitivity(config, readings=["raw-input"])


def test_the_corrected_row_is_the_papers_monthly_chain_cubed():
    cubed = np.linalg.matrix_power([[0.972, 0.028], [0.28, 0.72]], 3)
    corrected = rlnumba.Config.preset("corrected")
    np.testing.assert_allclose(corrected.income.transition, cubed, atol=3e-4)
    assert rlnumba.Config().income.transition[1] == corrected.income.transition[1][::-1]


def test_implied_moments_are_those_of_the_panel():
    results = rlnumba.replicate(SMALL, replications=1, networks=1, exhibits=False)
    implied = results["versions"].query("agent == 'learner'").set_index("statistic")["estimate"]
    panel = rlnumba.simulate(SMALL)
    index = experience(panel["state"].to_numpy().reshape(50, 50), 1.0).ravel()
    c, y, a = panel.query("period >= 3")[["consumption", "income", "assets"]].to_numpy().T

    def regress(left, *right):
        slopes, squares = np.linalg.lstsq(np.column_stack(right), left, rcond=None)[:2]
        return slopes, np.sqrt(squares[0] / len(left))

    slopes, assets_sd = regress(a, y, index)
    expected = [regress(c, y, index)[1], regress(c, y, index, a)[1], c.std(), regress(index, y)[1]]
    assert implied[list(PAPERS)].tolist() == pytest.approx(
        [*expected, assets_sd, *slopes], rel=2e-3
    )


def test_scores_count_and_measure_both_kinds():
    results = rlnumba.replicate(SMALL, replications=10, networks=2, exhibits=False)
    for row in results["scores"].itertuples():
        draws = results["replications"].query(f"agent == '{row.agent}'")[list(HEADLINE)]
        paper = pd.Series(HEADLINE)
        assert row.inside == paper.between(draws.quantile(0.025), draws.quantile(0.975)).sum()
        assert row.rms_z**2 == pytest.approx((((paper - draws.mean()) / draws.std()) ** 2).mean())
    assert results["scores"]["agent"].tolist() == ["learner", "rational"]


def test_claims_in_words_are_judged_on_their_sign():
    updates = pd.DataFrame({"slope": [1, 1.1, 0.9], "curvature": [1, 1.1, 0.9]})
    changes = [
        ("learner", "consumption", -1, 0.1),
        ("learner", "mpc", 0.1, 0.2),
        ("pessimistic", "mpc", -1, math.nan),
    ]
    directions = pd.DataFrame(changes, columns=["agent", "outcome", "change", "margin"])
    distance = pd.DataFrame({"measure": "bias", "period": [10, 240], "mean": [0.3, 0.2]})
    verdicts = qualitative_claims(updates, directions.assign(over="usual assets"), distance)[
        "verdict"
    ]
    assert verdicts.str[:4].tolist() == ["Hold", "Miss", "Hold", "Not ", "Hold", "Miss"]


def test_specifications_that_share_their_lives_give_what_each_gives_alone():
    names = ["intercept", "classify-at-start", "steep-recency"]
    sizes = {"replications": 2, "networks": 1}
    together = rlnumba.sensitivity(SMALL, readings=names, **sizes)["sensitivity"]
    alone = [rlnumba.sensitivity(SMALL, readings=[name], **sizes)["sensitivity"] for name in names]
    pd.testing.assert_frame_equal(together, pd.concat(alone, ignore_index=True))
    assert together["rms_z"].nunique() == 3


@pytest.mark.parametrize("threads", [1, 2, 3])
def test_the_experiments_keep_their_threads_while_networks_are_pretrained(monkeypatch, threads):
    monkeypatch.setattr(numba.config, "NUMBA_NUM_THREADS", 3)
    monkeypatch.setattr(replication, "missing_fits", lambda *_: [lambda: None])
    monkeypatch.setattr(replication, "_replication_tables", lambda *_: {"threads": thread_count()})
    assert rlnumba.replicate(SMALL, threads=threads)["threads"] == threads
