"""The regression on a survey's panel, against explicit dummies in statsmodels."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from helpers import cli, succeeded

import rlnumba
from rlnumba.model.unemployment import experience_index, experience_index_with_gaps

pytestmark = pytest.mark.filterwarnings("ignore::rlnumba.RlnumbaWarning")

READER = {"columns": {"agent": "pid"}, "spacing": 2, "unbalanced": True}
FLAGS = ["--column", "agent=pid", "--spacing", "2", "--unbalanced"]


def by_definition(frame, recency=1):
    index = pd.Series(np.nan, frame.index)
    for _, history in frame.groupby("pid"):
        ages = ((history["year"] - history["year"].min()) // 2).to_numpy()
        for row, age in zip(history.index, ages, strict=True):
            if (past := (ages >= 1) & (ages <= age - 2)).any():
                jobless = history["unemployed"].to_numpy()[past]
                index[row] = np.average(jobless, weights=ages[past] ** float(recency))
    return index


def invented(households=60, waves=10):
    """Dollars, every second year, with gaps, late entries and weights, in no order."""
    rng = np.random.default_rng(0)
    household, wave = np.divmod(np.arange(households * waves), waves)
    n = len(household)
    frame = pd.DataFrame(
        {
            "pid": 1000 + household,
            "year": 1999 + 2 * wave,
            "unemployed": (rng.random(n) < 0.25).astype(int),
            "income": rng.lognormal(11, 0.5, n).round(),
            "wealth": rng.lognormal(11, 1.5, n).round() - 20_000,
            "age": rng.integers(18, 50, households)[household] + 2 * wave,
            "kids": rng.integers(0, 4, n),
            "region": rng.choice(["North", "South", "West"], n),
            "wgt": rng.uniform(500, 9000, n).round(),
        }
    )
    noise = rng.normal(0, 0.3, households)[household] + 0.02 * wave + rng.normal(0, 0.05, n)
    frame = frame.assign(noise=noise).sample(frac=0.75, random_state=0).reset_index(drop=True)
    logs = 4 + 0.6 * np.log(frame["income"]) - 0.3 * by_definition(frame).fillna(0)
    return frame.assign(consumption=np.exp(logs + frame.pop("noise")).round())


SURVEY = invented()
ROWS = SURVEY.assign(experience=by_definition(SURVEY))


def model(panel=SURVEY, **options):
    return rlnumba.scarring_model(panel, **READER | options)


def with_dummies(rows, factors=(), weighted=False):
    """In logs, with wealth in units that statsmodels can bear."""
    rows = rows.dropna(subset="experience")
    for name in 3 * list(factors):
        rows = rows[rows.groupby(name)[name].transform("size") > 1]
    design = pd.DataFrame({"experience": rows["experience"], "income": np.log(rows["income"])})
    design = design.assign(assets=rows["wealth"] / 1e5, constant=1.0)
    for name in factors:
        design = design.join(pd.get_dummies(rows[name], name, drop_first=True, dtype=float))
    fit = sm.WLS(np.log(rows["consumption"]), design, rows["wgt"] if weighted else 1.0)
    return fit.fit(cov_type="cluster", cov_kwds={"groups": rows["pid"]}, use_t=True)


def noted(**options):
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always")
        fit = model(**options)
    assert all(note.category is rlnumba.RlnumbaWarning for note in notes)
    return fit, "\n".join(str(note.message) for note in notes)


@pytest.mark.parametrize("weights", [None, "wgt"])
@pytest.mark.parametrize(
    "effects", [(), ("agent",), ("period",), ("agent", "period"), ("kids", "period", "pid")]
)
def test_effects_and_weights_match_explicit_dummies(effects, weights):
    factors = [{"agent": "pid", "period": "year"}.get(name, name) for name in effects]
    ours = model(log=True, effects=effects, weights=weights, where="age>=38")
    theirs = with_dummies(ROWS[ROWS["age"] >= 38], factors, bool(weights))
    terms, units = ["experience", "income", "assets"], [1, 1, 1e5]
    # Like xtreg, we do not count household effects in the correction for small samples.
    uncounted = (theirs.n_groups - 1) * ("pid" in factors)
    ratio = np.sqrt(theirs.df_resid / (theirs.df_resid + uncounted))
    np.testing.assert_allclose(ours.params[terms] * units, theirs.params[terms], rtol=1e-8)
    np.testing.assert_allclose(ours.bse[terms] * units, theirs.bse[terms] * ratio, rtol=1e-8)
    for name in ("nobs", "df_resid", "df_resid_inference", "llf", "aic"):
        assert getattr(ours, name) == pytest.approx(getattr(theirs, name))
    if "pid" not in factors:
        assert ours.fvalue == pytest.approx(theirs.f_test(np.eye(len(theirs.params))[:3]).fvalue)


@pytest.mark.parametrize("recency", [-2, 0, 1, 20])
def test_experience_carries_across_gaps(recency):
    jobless = np.random.default_rng(0).integers(0, 2, (7, 12))
    carried = experience_index_with_gaps(jobless.ravel(), *np.divmod(np.arange(84), 12), recency)
    assert np.isnan(carried.reshape(7, 12)[:, :3]).all()
    np.testing.assert_allclose(carried.reshape(7, 12)[:, 3:], experience_index(jobless, recency))
    fit = model(config=rlnumba.Config().replace({"experiment.recency": recency}))
    expected = by_definition(SURVEY, recency).dropna()
    assert list(fit.model.data.row_labels) == list(expected.index)
    np.testing.assert_allclose(fit.model.exog[:, 1], expected, atol=1e-12)


def test_experience_from_a_column_needs_no_states_or_spacing():
    panel = ROWS.drop(columns="unemployed")
    fit = rlnumba.scarring_model(panel, experience="experience", columns={"agent": "pid"})
    pd.testing.assert_series_equal(fit.bse, model().bse)


def test_many_households_are_absorbed():
    rng = np.random.default_rng(0)
    household, period = np.divmod(np.arange(90_000), 3)
    x, income, assets, noise = rng.normal(size=(4, len(household)))
    effect = rng.normal(size=30_000)[household] + period
    panel = pd.DataFrame(
        {"id": household, "t": period, "x": x + effect, "income": income, "assets": assets}
    )
    panel["consumption"] = -0.3 * panel["x"] + effect + 0.1 * noise
    fit = rlnumba.scarring_model(panel, experience="x", effects=["agent", "period"])
    assert fit.params["experience"] == pytest.approx(-0.3, abs=0.002)
    assert fit.df_resid == 90_000 - 30_000 - 2 - 3


def test_unusable_rows_are_counted_but_still_give_experience():
    late = ROWS.dropna().index
    panel = SURVEY.astype({"consumption": float})
    panel.loc[late[:2], "consumption"] = np.nan
    panel.loc[late[2:5], "income"] = [0, -50, 0]
    panel.loc[late[5:9], "wgt"] = 0
    fit, notes = noted(panel=panel, log=True, weights="wgt")
    for count, why in ((2, "consumption is missing"), (3, "income is zero or"), (4, "wgt is 0")):
        assert any(f"left out {count} of" in line and why in line for line in notes.splitlines())
    theirs = with_dummies(ROWS.drop(late[:9]), weighted=True)
    assert fit.params["experience"] == pytest.approx(theirs.params["experience"])
    sizes = ROWS.dropna().query("year >= 2015").groupby("pid").size()
    notes = noted(effects="agent", where="year>=2015")[1]
    assert f"left out {(sizes == 1).sum()} of {sizes.sum()} rows" in notes and "singletons" in notes


def test_redundant_controls_are_named():
    panel = SURVEY.assign(both=SURVEY["kids"] + SURVEY["income"] / 1e4, one=0.1)
    effects = ("agent", "period")
    fit, notes = noted(panel=panel, controls=["kids", "both", "age", "one"], effects=effects)
    assert "omitted 'age', 'one': absorbed by the effects" in notes
    assert "omitted 'both': collinear with 'income', 'kids'" in notes
    pd.testing.assert_series_equal(fit.bse, model(controls="kids", effects=effects).bse)


@pytest.mark.parametrize("unit", [1e-9, 1e6])
def test_no_result_depends_on_a_unit(unit):
    def fitted(scale):
        wealth = SURVEY["wealth"] * scale
        panel = SURVEY.assign(wealth=wealth, square=wealth**2, wgt=SURVEY["wgt"] * scale)
        return model(panel, controls=["square", "region"], effects="agent", weights="wgt")

    ours, small = pickle.loads(pickle.dumps(fitted(unit))), fitted(1e-5)
    pd.testing.assert_series_equal(ours.tvalues, small.tvalues, rtol=1e-8)
    assert ours.fvalue == pytest.approx(small.fvalue) and "experience" in str(ours.summary())


def test_categories_are_the_same_in_every_format(tmp_path):
    SURVEY.to_csv(tmp_path / "p.csv", index=False)
    SURVEY.astype({"region": "category"}).to_stata(tmp_path / "p.dta", write_index=False)
    theirs = with_dummies(ROWS[ROWS["region"] != "West"], ["region"])
    for source in (SURVEY, tmp_path / "p.csv", tmp_path / "p.dta"):
        fit = model(source, log=True, controls="region", where="region != 'west'")
        assert fit.params["region=South"] == pytest.approx(theirs.params["region_South"])
        assert fit.bse["region=South"] == pytest.approx(theirs.bse["region_South"])


@pytest.mark.parametrize("name", ["experience", "constant", 'Kids "at home" <18', "=1+1", "it's"])
def test_any_name_can_be_a_control_or_a_filter(name):
    fit = model(SURVEY.rename(columns={"kids": name}), controls=name, where=f"`{name}` > 0")
    np.testing.assert_allclose(fit.params, model(controls="kids", where="kids>0").params)
    assert fit.params.index.is_unique and fit.params.index[-1].startswith(name)


def test_a_filter_on_quarters():
    dated = SURVEY.assign(year=SURVEY["year"].astype(str) + "Q1").rename(columns={"year": "qdate"})
    fit = model(dated, spacing=8, where="qdate > 2009q1")
    assert fit.nobs == len(ROWS.dropna().query("year > 2009"))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"where": "age>=25 & age<=60"}, "cannot read the filter"),
        ({"where": "age=>25"}, "cannot read the filter"),
        ({"where": "age>20+5"}, r"'20\+5' is not a number"),
        ({"where": "age>kids"}, "'kids' is not a number"),
        ({"where": "-age>25"}, "no column '-age'"),
        ({"where": "abs(age)>25"}, "no column"),
        ({"where": "region==Nroth"}, "never 'Nroth'; it holds North, South, West"),
        ({"where": "region>North"}, "allows only == and !="),
        ({"where": "age>200"}, "no row is left.*age>200"),
        ({"where": "pid==1003"}, "at least 2 households"),
        ({"controls": "kid"}, "did you mean 'kids'"),
        ({"controls": "consumption"}, "is the outcome"),
        ({"controls": [1]}, "list of strings"),
        ({"effects": "household"}, "no column 'household'"),
        ({"weights": "wealth"}, r"wealth is negative, in \d+ rows"),
        ({"weights": SURVEY["wgt"]}, "must be the name"),
        ({"unbalanced": False}, "gap in the panel"),
        ({"panel": ROWS, "controls": "experience"}, "cannot be estimated: it is collinear"),
        ({"panel": SURVEY.assign(unemployed=0)}, "cannot be estimated: it is constant"),
        ({"panel": SURVEY.assign(consumption=0.1)}, "consumption does not vary"),
        ({"panel": SURVEY.replace({"kids": {3: "refused"}}), "controls": "kids"}, "'refused'"),
    ],
)
def test_refusals_name_the_cause(options, message):
    with pytest.raises(rlnumba.InputError, match=message):
        model(**options)


def test_the_command_leads_with_the_users_regression(tmp_path):
    name = "=kids & <b>"
    SURVEY.rename(columns={"kids": name}).to_csv(tmp_path / "p.csv", index=False)
    panel = ["scarring", "--panel", tmp_path / "p.csv", *FLAGS]
    options = ["--log", "--control", name, "--effect", "agent", "--weights", "wgt"]
    result = succeeded(cli(*panel, *options, "--where", "age>=25", "--out", tmp_path / "a"))
    printed = result.stdout
    assert "count equally" not in result.stderr
    assert printed.startswith("Log consumption on") and "for comparison only" in printed
    table = pd.read_csv(tmp_path / "a/data/scarring_model.csv", index_col="term")
    fit = model(log=True, controls="kids", effects="agent", weights="wgt", where="age>=25")
    assert table.loc[f"'{name}", "se"] == pytest.approx(fit.bse["kids"])
    assert r"=kids \& \textless{}b" in (tmp_path / "a/tables/scarring_model.tex").read_text()
    again = cli("scarring", "--config", tmp_path / "a/run.json", "--out", tmp_path / "b")
    assert succeeded(again).stdout == printed
    plain = succeeded(cli(*panel, "--out", tmp_path / "c")).stdout
    assert plain.startswith("Consumption on") and "Intercept" in plain.split("The paper's")[0]
    assert len({(tmp_path / out / "data/scarring.csv").read_text() for out in "ac"}) == 1
    assert "need --panel" in cli("scarring", "--log", "--out", tmp_path / "d").output


def test_the_command_gives_whichever_regression_the_panel_allows(tmp_path):
    ROWS.drop(columns="unemployed").to_csv(tmp_path / "p.csv", index=False)
    panel = ["scarring", "--panel", tmp_path / "p.csv", *FLAGS, "--out", tmp_path / "out"]
    result = succeeded(cli(*panel, "--experience", "experience"))
    assert "the paper's regressions are left out" in result.stderr and "Experience" in result.stdout
    SURVEY[:20].assign(pid=1, year=range(1980, 2020, 2)).to_csv(tmp_path / "p.csv", index=False)
    result = succeeded(cli(*panel))
    assert "at least 2 households" in result.stderr and "1 household;" in result.stderr
    assert result.stdout.startswith("The paper's regressions")
