import numpy as np
import pandas as pd
import pytest
from helpers import SMALL
from scipy import stats

import rlnumba
from rlnumba.model.unemployment import experience_index


@pytest.fixture(scope="module")
def panel():
    return rlnumba.simulate(SMALL, agents=200)


def by_definition(jobless, t, power):
    weights = {k: (t - k) ** power for k in range(2, t)}
    return sum(weight * jobless[t - k] for k, weight in weights.items()) / sum(weights.values())


@pytest.mark.parametrize("classify", ["each", "start"])
def test_mpcs_match_pandas_and_scipy(panel, classify):
    table = rlnumba.mpc(
        panel.sample(frac=1, random_state=0), SMALL.replace({"experiment.classify": classify})
    )
    assert table["quarter"].tolist() == list(range(0, 45, 5))
    for row in table.itertuples():
        then = panel[panel["period"] == (row.quarter if classify == "each" else 0)]
        poor = then.loc[then["assets"] <= then["assets"].median(), "agent"]
        later = panel[(panel["period"] - row.quarter).isin([8, 9]) & (panel["state"] == 1)]
        low, high = (later.loc[later["agent"].isin(poor) == side, "mpc"] for side in (True, False))
        test = stats.ttest_ind(low, high, equal_var=False)
        expected = (low.mean(), high.mean(), test.statistic, test.pvalue, len(low), len(high))
        assert (row.low, row.high, row.t, row.p, row.n_low, row.n_high) == pytest.approx(expected)


def test_empty_groups_and_short_panels(panel):
    row = rlnumba.mpc(panel.assign(assets=1.0)).iloc[0]
    assert row["n_high"] == 0 and np.isnan(row["high"]) and row["n_low"] > 0
    with pytest.raises(rlnumba.InputError, match="at least 10 periods"):
        rlnumba.mpc(panel[panel["period"] < 9])
    with pytest.raises(rlnumba.InputError, match="past unemployment"):
        rlnumba.scarring(panel.assign(state=0, income=1.0))


@pytest.mark.parametrize("power", [1, 3])
def test_the_experience_index(power):
    jobless = np.random.default_rng(0).integers(0, 2, (1, 15))
    expected = [by_definition(jobless[0], t, power) for t in range(3, 15)]
    assert experience_index(jobless, power)[0] == pytest.approx(expected)


def test_regressions_match_the_textbook_formulas(panel):
    index = [
        by_definition(s, t, 1)
        for s in panel["state"].to_numpy().reshape(200, 50)
        for t in range(3, 50)
    ]
    data = panel[panel["period"] >= 3].assign(experience=index, constant=1.0)
    ours, y = rlnumba.scarring(panel).set_index("regression"), data["consumption"].to_numpy()
    for name in ("scarring1", "scarring2", "scarring2_intercept"):
        x = data[ours.loc[name, "term"]].to_numpy()
        (n, k), bread = x.shape, np.linalg.inv(x.T @ x)
        residuals = y - x @ (bread @ (x.T @ y))
        covariance = bread * (residuals @ residuals) / (n - k)
        if "intercept" in name:
            scores = pd.DataFrame(x * residuals[:, None]).groupby(data["agent"].to_numpy()).sum()
            covariance = (
                bread @ (scores.T @ scores).to_numpy() @ bread * 200 / 199 * (n - 1) / (n - k)
            )
        assert ours.loc[name, "estimate"].to_numpy() == pytest.approx(bread @ (x.T @ y))
        assert ours.loc[name, "se"].to_numpy() == pytest.approx(np.sqrt(np.diag(covariance)))
        assert ours.loc[name, "r2"].iloc[0] == pytest.approx(1 - (residuals**2).mean() / y.var())


def test_splines_clear_rational_households_and_find_a_planted_scar():
    panel = rlnumba.simulate(SMALL, agents=300, agent="rational")

    def coefficients(data):
        return (
            rlnumba.scarring(data).query("term == 'experience'").set_index("regression")["estimate"]
        )

    assert abs(coefficients(panel)["scarring_flexible"]) < 1e-3
    assert coefficients(panel)["scarring2_intercept"] < -0.03
    index = np.pad(
        experience_index(panel["state"].to_numpy().reshape(300, 50), 1), ((0, 0), (3, 0))
    )
    scarred = panel.assign(consumption=panel["consumption"] - 0.2 * index.ravel())
    assert coefficients(scarred)["scarring_flexible"] == pytest.approx(-0.2, abs=1e-3)
