"""What `scarring_model`'s result offers, against statsmodels' regression with explicit dummies."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import ROOT
from numpy.testing import assert_allclose
from statsmodels.iolib.summary2 import summary_col
from statsmodels.stats.outliers_influence import OLSInfluence

import rlnumba

pytestmark = pytest.mark.filterwarnings("ignore::rlnumba.RlnumbaWarning")


def invented(seed=0, households=20, periods=8):
    rng = np.random.default_rng(seed)
    agent, period = np.divmod(np.arange(households * periods), periods)
    x, log_income, assets, noise = rng.normal(size=(4, len(agent)))
    weights = rng.uniform(1, 5, len(agent))
    frame = pd.DataFrame({"agent": agent, "period": period, "x": x, "assets": assets})
    return frame.assign(
        income=np.exp(10 + log_income),
        consumption=np.exp(5 + log_income / 2 - x / 5 + noise / 5 + np.sin(agent) + period / 9),
        unemployed=rng.integers(0, 2, len(agent)),
        w=weights / weights.mean(),
        spell=2 * agent + (period > 2 + agent % 3),
        region=rng.choice(["a", "b", "c"], len(agent)),
    )


PANEL = invented()


def model(panel=PANEL, **options):
    return rlnumba.scarring_model(panel, **{"log": True, "experience": "x"} | options)


def dummy_model(effects, weights=1.0):
    """The dummies are centred, so that the constant is the mean effect."""
    design = pd.DataFrame({"constant": 1.0, "experience": PANEL.x})
    design = design.assign(**{"log income": np.log(PANEL.income), "assets": PANEL.assets})
    for name in effects:
        dummies = pd.get_dummies(PANEL[name], name, drop_first=True, dtype=float)
        design = design.join(dummies - np.average(dummies, 0, np.broadcast_to(weights, len(PANEL))))
    return sm.WLS(np.log(PANEL.consumption), design, weights)


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("effects", [(), ("agent",), ("region", "spell", "period")])
def test_the_result_is_that_of_the_regression_with_dummies(effects, weights):
    ours = model(effects=effects, weights=weights)
    dummies = dummy_model(effects, PANEL.w if weights else 1.0)
    theirs = dummies.fit()
    same = "fittedvalues resid wresid resid_pearson llf aic bic ssr scale mse_resid df_resid nobs"
    for name in [*same.split(), "uncentered_tss"]:
        assert_allclose(getattr(ours, name), getattr(theirs, name), atol=1e-9, err_msg=name)
    for name in ("params", "HC0_se", "HC1_se", "HC2_se", "HC3_se"):
        assert_allclose(getattr(ours, name), getattr(theirs, name)[:4], err_msg=name)
    assert_allclose(ours.predict(), theirs.predict())
    assert_allclose(ours.model.endog, dummies.endog)
    assert_allclose(ours.model.exog, dummies.exog[:, :4])
    assert_allclose(ours.model.whiten(ours.model.exog), ours.model.wexog, atol=1e-9)
    assert_allclose(ours.model.fit().bse, theirs.bse[:4])
    assert ours.info_criteria("hqic") == pytest.approx(theirs.info_criteria("hqic"))
    only_effects = sm.WLS(
        dummies.endog, np.delete(dummies.exog, [1, 2, 3], 1), dummies.weights
    ).fit()
    assert ours.rsquared == pytest.approx(1 - theirs.ssr / only_effects.ssr)
    assert ours.rsquared_adj == pytest.approx(1 - theirs.scale / only_effects.scale)
    assert ours.df_model == 3
    assert ours.f_pvalue == pytest.approx(ours.f_test(np.eye(4)[1:]).pvalue, rel=1e-6, abs=0)
    for kind, options in [
        ("HC3", {}),
        ("cluster", {"groups": np.arange(len(PANEL)) % 11}),
        ("HAC", {"maxlags": 2, "use_correction": True}),
        ("hac-panel", {"maxlags": 2, "groups": PANEL.agent}),
        ("hac-groupsum", {"maxlags": 2, "time": PANEL.period.to_numpy()}),
    ]:
        mine, other = (fit.get_robustcov_results(kind, **options) for fit in (ours, theirs))
        assert_allclose(mine.bse, other.bse[:4], err_msg=kind)
        assert mine.fvalue == pytest.approx(other.f_test(np.eye(len(other.params))[1:4]).fvalue)
    assert ours.n_groups == 20
    assert_allclose(ours.get_robustcov_results("cluster", groups=PANEL.agent).bse, ours.bse)
    at_mean = np.pad(dummies.exog[:2, :4], [(0, 0), (0, dummies.exog.shape[1] - 4)])
    assert_allclose(
        ours.model.fit().get_prediction(at_mean[:, :4]).summary_frame(),
        theirs.get_prediction(at_mean).summary_frame(),
    )


@pytest.mark.filterwarnings("ignore:.*likely invalid")
def test_comparisons_of_models_count_the_effects():
    ours = model(effects=["agent", "period"]), model(effects="agent")
    theirs = dummy_model(["agent", "period"]).fit(), dummy_model(["agent"]).fit()
    for name in ("compare_f_test", "compare_lr_test"):
        assert_allclose(getattr(ours[0], name)(ours[1]), getattr(theirs[0], name)(theirs[1]))
    assert all("log income" in str(t) for t in (summary_col(list(ours)), ours[0].summary2()))


@pytest.mark.skipif(sm.__version__ < "0.15", reason="needs statsmodels' jackknife")
def test_the_jackknife_depends_on_no_unit():
    ours = model(PANEL.assign(assets=PANEL.assets * 1e14), weights="w")
    theirs = dummy_model([], PANEL.w).fit()
    fits = [fit.get_robustcov_results("cluster-jk", groups=PANEL.agent) for fit in (ours, theirs)]
    assert_allclose(fits[0].pvalues, fits[1].pvalues)


def test_the_manuals_example():
    page = (ROOT / "docs/regression-results.md").read_text(encoding="utf-8")
    names = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    panel = names["panel"]
    assert panel["residual"].isna().equals(panel["period"] < 3)


def test_what_would_be_wrong_raises():
    fit = model(effects="agent")
    for wrong in (
        fit.get_prediction,
        fit.model.fit_regularized,
        lambda: fit.compare_lm_test(model()),
        lambda: fit.get_robustcov_results("cluster-jk", groups=PANEL.agent),
        lambda: OLSInfluence(fit).hat_matrix_diag,
    ):
        with pytest.raises(rlnumba.InputError, match="would be wrong"):
            wrong()


@pytest.mark.parametrize("crossed", [[], ["period"]])
def test_effects_nested_in_households_are_not_counted(crossed):
    theirs = dummy_model(["spell"])
    fits = [model(effects=[*nested, *crossed]) for nested in (["spell"], ["agent", "spell"])]
    assert_allclose(fits[0].bse, fits[1].bse)
    if not crossed:
        options = {"groups": PANEL.agent, "use_correction": False}
        raw = theirs.fit(cov_type="cluster", cov_kwds=options).bse[:4]
        assert_allclose(fits[0].bse, raw * np.sqrt(20 / 19 * 159 / (160 - 4)))


def test_nested_effects_may_have_any_number_of_levels():
    fit = model(invented(households=5100), effects=["agent", "spell"])
    assert fit.df_resid == 5100 * 8 - 5100 * 2 - 3


def test_income_finds_log_income():
    fit = pickle.loads(pickle.dumps(model()))
    assert list(fit.params.index) == ["constant", "experience", "log income", "assets"]
    for values in (fit.params, fit.bse, fit.pvalues, 2 * fit.tvalues, fit.conf_int()[0]):
        values = pickle.loads(pickle.dumps(values))
        found = [values["income"], values.loc["income"], values.income, values.get("income")]
        found += [values[["assets", "income"]]["income"], values.reindex(["income"]).iloc[0]]
        assert found == [values.iloc[2]] * 6
    assert fit.cov_params().loc["income", "income"] == pytest.approx(fit.bse.iloc[2] ** 2)
    for name in ("income", "log income"):
        assert fit.t_test(f"{name} = 0").tvalue.item() == pytest.approx(fit.tvalues.iloc[2])
        assert fit.f_test([f"{name} = 0"]).fvalue == pytest.approx(fit.tvalues.iloc[2] ** 2)
    both = pd.concat({"logs": fit.params, "levels": model(log=False).params}, axis=1)
    assert both.isna().sum().tolist() == [1, 1] and len(both) == 5
    assert list(fit.params.drop("income").index) == ["constant", "experience", "assets"]


def test_predict_matches_columns_by_name():
    fit = model()
    row = {"assets": 2.0, "log income": 10.0, "experience": 0.5, "unused": 7}
    expected = fit.params.to_numpy() @ [1, 0.5, 10, 2]
    frame = pd.DataFrame(row, index=["new"])
    for given in (row, frame, pd.Series(row), [1, 0.5, 10, 2]):
        assert_allclose(fit.predict(given), expected)
        assert_allclose(fit.get_prediction(given).predicted_mean, expected)
    frame = frame.rename(columns={"log income": "income"})
    with pytest.warns(rlnumba.RlnumbaWarning, match="taken to hold logs"):
        assert fit.predict(frame)["new"] == pytest.approx(expected)
    with pytest.raises(rlnumba.InputError, match="is in levels"):
        fit.predict(frame.assign(income=40_000))
    with pytest.raises(rlnumba.InputError, match="for 'assets'"):
        fit.predict(frame.drop(columns="assets"))


def test_saving_without_data_changes_no_statistic(tmp_path):
    whole, fit = (model(effects=["agent", "period"], weights="w") for _ in range(2))
    fit.save(tmp_path / "fit.pickle", remove_data=True)
    loaded = sm.load(str(tmp_path / "fit.pickle"))
    for name in [
        "params",
        "bse",
        "pvalues",
        "fvalue",
        "f_pvalue",
        "rsquared",
        "rsquared_adj",
        "llf",
        "aic",
        "nobs",
    ]:
        assert_allclose(getattr(loaded, name), getattr(whole, name), err_msg=name)
    assert not hasattr(loaded, "resid") and loaded.model.fixed_effects is None
    assert loaded.f_test("income=0, assets=0").fvalue == whole.f_test("income=0, assets=0").fvalue
    assert loaded.predict([1, 0, 9, 0]) == whole.predict([1, 0, 9, 0])


OPTIONS = {"experience": None, "controls": "region", "effects": ["agent", "period"], "weights": "w"}


@pytest.mark.parametrize("seed", range(3))
def test_shuffling_and_relabelling_rows_moves_only_the_labels(seed):
    rng, panel = np.random.default_rng(seed), invented(seed)
    panel.loc[rng.choice(len(panel), 5), "assets"] = np.nan
    panel.loc[len(panel)] = np.nan  # an empty row
    before, order = model(panel, **OPTIONS), rng.permutation(len(panel))
    assert_allclose(
        before.fittedvalues + before.resid, np.log(panel.consumption)[before.resid.index]
    )
    used = np.isin(order, before.resid.index)
    for index in (
        pd.Index(order),
        pd.Index(rng.choice(["p", "q"], len(order))),
        pd.date_range("2000", periods=len(order))[::-1],
        pd.MultiIndex.from_arrays([order % 3, order]),
    ):
        after = model(panel.iloc[order].set_axis(index), **OPTIONS)
        assert_allclose(after.tvalues, before.tvalues)
        assert_allclose(after.resid, before.resid[order[used]], atol=1e-10)
        assert after.resid.index.equals(index[used]) and after.fittedvalues.index.equals(
            index[used]
        )


@pytest.mark.parametrize("seed", range(3))
def test_renaming_categories_changes_only_the_base(seed):
    rng, panel = np.random.default_rng(seed), invented(seed)
    names = dict(zip("abc", rng.permutation(["Zürich", "east", "M & S"]).tolist(), strict=True))
    renamed = panel.assign(
        region=panel.region.map(names), agent=rng.permutation(20)[panel.agent] * 7
    )
    before, after = model(panel, **OPTIONS), model(renamed, **OPTIONS)
    assert_allclose(after.tvalues[1:4], before.tvalues[1:4])
    assert_allclose(after.fittedvalues, before.fittedvalues)
    assert after.fvalue == pytest.approx(before.fvalue)
    gap = after.params.get(f"region={names['b']}", 0) - after.params.get(f"region={names['a']}", 0)
    assert gap == pytest.approx(before.params["region=b"])


@pytest.mark.parametrize("seed", range(3))
def test_rescaling_a_column_rescales_only_its_coefficient(seed):
    panel = invented(seed).eval("squared = assets ** 2")
    unit = 10 ** np.random.default_rng(seed).uniform(5, 9) if seed else 1e-9
    scaled = panel.assign(assets=panel.assets * unit, squared=panel.squared * unit**2)
    options = OPTIONS | {"controls": "squared"}
    before, after = model(panel, **options), model(scaled.assign(w=panel.w * unit), **options)
    for name in ("params", "bse", "HC3_se"):
        assert_allclose(getattr(after, name) * [1, 1, 1, unit, unit**2], getattr(before, name))
    tests = [fit.f_test("experience=0, assets=0, squared=0") for fit in (before, after)]
    assert tests[1].df_num == 3 and tests[1].fvalue == pytest.approx(tests[0].fvalue)
    robust = [fit.get_robustcov_results("HC1").fvalue for fit in (before, after)]
    assert robust[1] == pytest.approx(robust[0]) and after.aic == pytest.approx(before.aic)
