"""Panels as surveys hold them give the results of the clean panel, or a clear refusal."""

import logging
import tracemalloc

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

import rlnumba
from rlnumba.experiments import least_squares, regression
from rlnumba.files.parsing import text
from rlnumba.report.topics.mpc import panel_mpc
from rlnumba.runtime import memory

pytestmark = pytest.mark.filterwarnings("error::rlnumba.RlnumbaWarning")

QUARTERS = pd.period_range("2016Q1", periods=12, freq="Q")
THREE = rlnumba.Config().replace(
    {"income": {"levels": [1, 0.5, 0.3], "transition": [[0.8, 0.1, 0.1]] * 3, "unemployed": [1, 2]}}
)


def invented(households=30, periods=12):
    """The unemployed have an MPC of 0.5 if they start poor and 0.3 if not; the employed, 0.1."""
    rng = np.random.default_rng(0)
    household, period = np.divmod(np.arange(households * periods), periods)
    state = (rng.random(len(household)) < 0.25).astype(int)
    assets = np.where(
        period == 0, 1 + household / households, rng.uniform(0.1, 3, len(household))
    ).round(4)
    income = np.where(state, 0.472, 1.0)
    return pd.DataFrame(
        {
            "id": household + 101,
            "period": period,
            "state": state,
            "income": income,
            "assets": assets,
        }
    ).assign(
        consumption=(0.4 + 0.4 * income + 0.1 * assets + rng.normal(0, 0.02, len(household))).round(
            4
        ),
        mpc=np.where(state, np.where(household < households / 2, 0.5, 0.3), 0.1),
    )


CLEAN = invented()


def saved(frame, path, **options):
    if path.suffix == ".dta":
        frame.to_stata(path, write_index=False, **options)
    else:
        writer = {".parquet": "to_parquet", ".xlsx": "to_excel"}.get(path.suffix, "to_csv")
        getattr(frame, writer)(path, index=False, **options)
    return path


def assert_clean(source, **options):
    assert rlnumba.mpc(source, **options).loc[0, ["low", "high"]].tolist() == pytest.approx(
        [0.5, 0.3]
    )
    pd.testing.assert_frame_equal(rlnumba.scarring(source, **options), rlnumba.scarring(CLEAN))
    assert rlnumba.read_income_history(source, **options).ravel().tolist() == list(CLEAN["state"])


def worded(employed, unemployed, name="state"):
    return CLEAN.drop(columns="state").assign(
        **{name: np.where(CLEAN["state"], unemployed, employed)}
    )


def dated(values):
    return CLEAN.assign(period=pd.Series(values)[CLEAN["period"]].array)


def test_a_read_says_what_it_took(tmp_path, caplog):
    frame = dated(QUARTERS).rename(columns={"id": "HHID", "assets": "Wealth"})
    with caplog.at_level(logging.INFO, "rlnumba"):
        rlnumba.mpc(saved(frame, tmp_path / "p.csv"))
    assert caplog.messages == [
        f"Read {tmp_path / 'p.csv'}: 360 rows; 30 households; 12 periods, from 2016Q1 to 2018Q4; "
        f"{CLEAN['state'].mean():.1%} unemployed.\n  Columns: agent = HHID, period = period, "
        "state = state, assets = Wealth, mpc = mpc. Unused: income, consumption."
    ]


@pytest.mark.parametrize("name", ["p.csv", "p.parquet", "p.dta", "p.xlsx", "p.csv.gz", "p.zip"])
def test_text_states_in_every_format(tmp_path, name):
    assert_clean(saved(worded("Employed", " UNEMPLOYED"), tmp_path / name))


@pytest.mark.parametrize(
    "frame",
    [
        worded(False, True),
        worded(False, True, "unemployed"),
        worded("no", "Yes", "unemployed"),
        worded(1, 0, "employed"),
        worded("E", "U").astype({"state": "category"}),
        CLEAN.assign(unemployed=CLEAN["state"]),
    ],
)
def test_flags_and_words(tmp_path, frame):
    assert_clean(frame)
    assert_clean(saved(frame, tmp_path / "p.csv"))


def test_stata_labels_say_what_a_code_means(tmp_path):
    def labelled(frame, **labels):
        return saved(frame, tmp_path / "p.dta", value_labels=labels)

    assert_clean(labelled(worded(1, 0), state={0: "Unemployed", 1: "Employed"}))
    assert_clean(labelled(worded(1, 3), state={1: "1. Working", 3: "3. Unemployed", 5: "Retired"}))
    german = labelled(worded(1, 0), state={0: "Arbeitslos", 1: "Vollzeit"})
    assert_clean(german, states={"arbeitslos": "unemployed", "Vollzeit": 0})
    with pytest.raises(rlnumba.InputError, match="labelled 'Vollzeit', which is not a known"):
        rlnumba.mpc(german)
    with pytest.raises(rlnumba.InputError, match="state is 1, which has no meaning of its own"):
        rlnumba.mpc(labelled(worded(1, 0), state={0: "Unemployed"}))
    with pytest.raises(rlnumba.InputError, match="labelled 'Employed', and the two disagree"):
        rlnumba.mpc(labelled(worded(0, 1, "unemployed"), unemployed={1: "Employed"}))
    refused = CLEAN.assign(assets=CLEAN["assets"].mask(CLEAN.index == 4, -9))
    with pytest.raises(rlnumba.InputError, match="row 5: assets is -9, labelled 'Refused'"):
        rlnumba.mpc(labelled(refused, assets={-9: "Refused", 0: "None"}))


def test_columns_that_disagree_stop_the_read_until_one_is_named():
    region = CLEAN.assign(unemployed=CLEAN["state"], state=CLEAN["id"] % 2).drop(columns="income")
    with pytest.raises(rlnumba.InputError, match=r"row 1: state is 1 .* but unemployed is 0"):
        rlnumba.mpc(region)
    assert_clean(region.assign(income=CLEAN["income"]), columns={"unemployed": "unemployed"})
    with pytest.warns(rlnumba.RlnumbaWarning, match="'unemployed' is used, since 'state'"):
        assert_clean(CLEAN.assign(unemployed=CLEAN["state"], state=31))
    with pytest.raises(rlnumba.InputError, match="'id' and 'hhid' could each be the agent"):
        rlnumba.mpc(CLEAN.assign(hhid=CLEAN["id"] // 2))
    with pytest.raises(rlnumba.InputError, match=r"row 1: state is 0 .* but income is 0\.472"):
        rlnumba.mpc(CLEAN.assign(income=CLEAN["income"].mask(CLEAN.index == 0, 0.472)))


def test_any_role_and_any_code_can_be_named(tmp_path):
    names = {"agent": "Person no.", "period": "when", "state": "LFS"}
    frame = worded(1, 2, "LFS").rename(columns={"id": "Person no.", "period": "when"})
    path = saved(frame.assign(state="NY"), tmp_path / "p.csv")
    assert_clean(path, columns=names, states={1: "employed", "2": "unemployed"})
    for options, message in [
        ({"columns": names}, "LFS is 2, which is not an index"),
        ({"columns": names | {"state": "LSF"}}, "no column 'LSF'; did you mean 'LFS'"),
        ({"columns": {"agnet": "id"}}, "did you mean 'agent'"),
        ({"columns": names, "states": {1: 7}}, "the state for 1 is 7, above"),
        ({"columns": names, "states": {1: "idle"}}, "must be employed, unemployed or an index"),
    ]:
        with pytest.raises(rlnumba.InputError, match=message):
            rlnumba.mpc(path, **options)


def test_a_history_needs_an_index_where_several_states_are_jobless():
    frame = worded("Employed", "Unemployed").drop(columns="income")
    assert rlnumba.mpc(frame, THREE).loc[0, "low"] == 0.5
    with pytest.raises(rlnumba.InputError, match="exactly one unemployed state"):
        rlnumba.read_income_history(frame, THREE)
    history = rlnumba.read_income_history(frame, THREE, states={"Unemployed": 2})
    assert history.ravel().tolist() == list(2 * CLEAN["state"])


def test_unused_weights_and_upside_down_codes_draw_notes():
    with pytest.warns(rlnumba.RlnumbaWarning, match="'hhwt' is not used"):
        rlnumba.mpc(CLEAN.assign(hhwt=2))
    with pytest.warns(rlnumba.RlnumbaWarning, match=r"7\d% of rows are unemployed"):
        rlnumba.mpc(worded(1, 0).drop(columns="income"))


STARTS, ENDS = QUARTERS.to_timestamp(), QUARTERS.to_timestamp(how="end").normalize()
SPELLINGS = {
    "2017Q2": QUARTERS.strftime("%YQ%q"),
    "2017q2": QUARTERS.strftime("%Yq%q"),
    "Q2 2017": QUARTERS.strftime("Q%q %Y"),
    "20172": QUARTERS.strftime("%Y%q"),
    "2017.25": 2016 + np.arange(12) / 4,
    "2017-04-01": STARTS.strftime("%Y-%m-%dT00:00:00+09:00"),
    "2017-06-30": ENDS.strftime("%Y-%m-%d"),
}


@pytest.mark.parametrize("missing", SPELLINGS)
def test_quarters_are_read_and_reported_as_they_are_written(tmp_path, missing):
    frame = dated(SPELLINGS[missing])
    assert_clean(saved(frame.sample(frac=1, random_state=0), tmp_path / "p.csv"))
    with pytest.raises(rlnumba.InputError, match=f"id 102 is missing period {missing}"):
        rlnumba.mpc(saved(frame.drop(index=17), tmp_path / "p.csv"))
    with pytest.raises(rlnumba.InputError, match=f"id 101 is missing period {missing}"):
        rlnumba.mpc(frame[CLEAN["period"] != 5])


@pytest.mark.parametrize(
    "values",
    [
        QUARTERS,
        STARTS.date,
        STARTS.tz_localize("Asia/Tokyo"),
        (ENDS + pd.Timedelta(hours=23)).tz_localize("America/New_York"),
        STARTS.strftime("%d%b%Y"),
        STARTS.strftime("%m/%d/%Y"),
        STARTS.strftime("%d.%m.%Y"),
        ENDS.strftime("%Y%m%d").astype(int),
        ENDS.strftime("%Y%m").astype(int),
    ],
)
def test_dates(tmp_path, values):
    assert_clean(dated(values))
    assert_clean(saved(dated(values), tmp_path / "p.parquet"))


@pytest.mark.parametrize(
    ("style", "missing"),
    [("tq", "2017q2"), ("tm", "2017m4"), ("td", "2017-04-01"), ("tc", "2017-04-01")],
)
def test_statas_date_formats(tmp_path, style, missing):
    options = {"path": tmp_path / "p.dta", "convert_dates": {"period": style}}
    assert_clean(saved(dated(STARTS), **options))
    with pytest.raises(rlnumba.InputError, match=f"missing period {missing}"):
        rlnumba.mpc(saved(dated(STARTS).drop(index=5), **options))


def test_a_year_and_a_quarter(tmp_path):
    frame = CLEAN.assign(year=2016 + CLEAN["period"] // 4, quarter=CLEAN["period"] % 4 + 1)
    assert_clean(saved(frame.drop(columns="period"), tmp_path / "p.csv"))
    assert_clean(frame.rename(columns={"period": "t"}))
    renamed = frame.rename(columns={"year": "jahr", "quarter": "q"}).assign(period=0)
    assert_clean(renamed, columns={"year": "jahr", "quarter": "q"})
    with pytest.raises(rlnumba.InputError, match="'quarter' and 't' could each be the period"):
        rlnumba.mpc(frame.drop(columns="period").assign(t=-CLEAN["period"]))


def test_waves_that_are_not_quarters():
    biennial = dated(1999 + 2 * np.arange(12))
    with pytest.raises(rlnumba.InputError, match=r"are 2 years apart \(1999, 2001"):
        rlnumba.mpc(biennial)
    with pytest.warns(rlnumba.RlnumbaWarning, match="2 years apart are taken as successive"):
        assert_clean(biennial, spacing=2)
    with pytest.raises(rlnumba.InputError, match="looks like a count of days"):
        rlnumba.mpc(dated((STARTS - pd.Timestamp("1899-12-30")).days))
    with pytest.raises(rlnumba.InputError, match="row 12: period is '2018Q5', which is not a"):
        rlnumba.mpc(dated([*SPELLINGS["2017Q2"][:-1], "2018Q5"]))


def test_tables_call_waves_waves():
    assert "8 and 9 quarters after" in panel_mpc(rlnumba.mpc(dated(QUARTERS))).text()
    with pytest.warns(rlnumba.RlnumbaWarning, match="2 years apart"):
        printed = panel_mpc(rlnumba.mpc(dated(1999 + 2 * np.arange(12)), spacing=2)).text()
    assert "8 and 9 waves after" in printed and "quarter" not in printed.lower()


def test_months_do_not_pass_for_quarters():
    months = pd.period_range("2016-01", periods=12, freq="M")
    for values in (months, months.to_timestamp(), months.strftime("%Y%m").astype(int)):
        with pytest.raises(rlnumba.InputError, match="row 2: the data are monthly: id 101 has"):
            rlnumba.mpc(dated(values))
    with pytest.raises(rlnumba.InputError, match="more frequent than quarterly"):
        rlnumba.mpc(dated(pd.date_range("2016-01-01", periods=12, freq="W")))
    with pytest.raises(rlnumba.InputError, match="row 2: id 101 has both 2016-01-01 and 2016-03"):
        rlnumba.mpc(dated([STARTS[0], ENDS[0], *STARTS[1:-1]]))
    four = pd.DataFrame({"id": 1, "period": 201601 + np.arange(4), "state": [0, 0, 1, 0]})
    with pytest.warns(rlnumba.RlnumbaWarning, match="taken as quarters and not as months"):
        assert rlnumba.read_income_history(four).tolist() == [[0, 0, 1, 0]]


def with_bad_cell(name, value):
    return CLEAN.assign(**{name: CLEAN[name].mask(CLEAN.index == 8, value)})


def test_codes_and_percentages_are_not_averaged():
    for code in (-9, -1, 99):
        with pytest.raises(rlnumba.InputError, match=f"row 9: mpc is {code}, which looks like"):
            rlnumba.mpc(with_bad_cell("mpc", code))
    with pytest.raises(rlnumba.InputError, match=r"typically 10, and runs to 50\. Are these perc"):
        rlnumba.mpc(CLEAN.assign(mpc=100 * CLEAN["mpc"]))
    with pytest.warns(rlnumba.RlnumbaWarning, match=r"row 9: mpc is 99\.9"):
        rlnumba.mpc(with_bad_cell("mpc", 99.9))
    with pytest.warns(rlnumba.RlnumbaWarning, match="row 9: consumption is negative only as -999"):
        rlnumba.scarring(with_bad_cell("consumption", -999))
    noisy = CLEAN.assign(mpc=np.resize([-1.7, -1, 2, 2.3, 0.4, 0.4], len(CLEAN)))
    assert rlnumba.mpc(noisy).loc[0, "low"] == pytest.approx(
        noisy.query("id <= 115 and state == 1 and 8 <= period <= 9")["mpc"].mean()
    )


def test_a_code_can_be_marked_missing():
    last = (CLEAN["period"] == 11) & (CLEAN["id"] < 103)
    frame = worded(1, 3).assign(state=lambda f: f["state"].mask(last, f["id"] - 97))
    with pytest.raises(rlnumba.InputError) as refused:
        rlnumba.scarring(frame)
    assert all(
        phrase in str(refused.value) for phrase in ('"3=S', '"4=S', '"5=S', "say it of 1 too")
    )
    states = {3: "missing", 4: "missing", 5: "Missing"}
    with pytest.raises(rlnumba.InputError, match="state is 1, which has no meaning of its own"):
        rlnumba.scarring(frame, states=states, unbalanced=True)
    states |= {1: "employed", 3: "unemployed"}
    with pytest.raises(rlnumba.InputError, match=r"row 12: state is 4, .*missing.*--unbalanced"):
        rlnumba.scarring(frame, states=states)
    indices = CLEAN.assign(state=CLEAN["state"].mask(last, -9))
    flags = indices.rename(columns={"state": "unemployed"})
    for table, given in ((frame, states), (indices, {-9: "missing"}), (flags, {-9: "missing"})):
        with pytest.warns(rlnumba.RlnumbaWarning) as notes:
            assert_matches(
                rlnumba.scarring(table, states=given, unbalanced=True), ols(CLEAN[~last])
            )
        assert "left out 2 of 360 rows" in str(notes[0].message)


def test_no_household_vanishes_or_merges(tmp_path):
    def history(*rows, **options):
        (tmp_path / "h.csv").write_text("\n".join(["id,period,state", *rows]))
        return rlnumba.read_income_history(tmp_path / "h.csv", **options).tolist()

    for period in ("1", "2016Q1", "Q1 2016", "31mar2016"):
        assert history(f"A,{period},E", "# checked, 2020", f"#B,{period},U") == [[1], [0]]
    with pytest.warns(rlnumba.RlnumbaWarning, match="row 3 begins with '#B', and is taken as a"):
        assert history("A,1,E", "#B,,U") == [[0]]
    with pytest.warns(rlnumba.RlnumbaWarning, match="both '01' and '1', which are taken as two"):
        assert history("01,1,0", "1,1,1") == [[0], [1]]
    assert history("1.0,1,0", "1,2,1") == [[0, 1]]
    with pytest.raises(rlnumba.InputError, match="row 2: id is the error #REF!"):
        history("#REF!,1,0", "#REF!,2,1")


@pytest.mark.parametrize("brackets", [4, 5, 9, 13, 14])
def test_assets_in_brackets_have_a_flexible_regression(brackets):
    frame = invented(100, 12)
    frame["assets"] = np.random.default_rng(1).integers(brackets, size=len(frame))
    frame["consumption"] = np.sqrt(frame["assets"]) * frame["income"] + 0.3 * frame.groupby("id")[
        "state"
    ].transform(index).fillna(0)
    fit = rlnumba.scarring(frame).set_index("regression").loc["scarring_flexible"]
    assert fit["estimate"] == pytest.approx(0.3)


def index(jobless):
    past = np.asarray(jobless)
    return [
        np.average(past[1 : t - 1], weights=range(1, t - 1)) if t > 2 else np.nan
        for t in range(len(past))
    ]


def ols(frame):
    """scarring2_intercept by statsmodels, with each household counted from its own start."""
    data = frame.assign(experience=frame.groupby("id")["state"].transform(index), one=1).dropna()
    model = sm.OLS(data["consumption"], data[["experience", "income", "assets", "one"]])
    return model.fit(cov_type="cluster", cov_kwds={"groups": data["id"]}, use_t=True)


def assert_matches(table, fit):
    ours = table.query("regression == 'scarring2_intercept'")
    theirs = np.column_stack([fit.params, fit.bse, fit.pvalues, fit.conf_int()])
    np.testing.assert_allclose(ours[["estimate", "se", "p", "low", "high"]], theirs, rtol=1e-7)
    summary = ours[["observations", "r2", "adjusted_r2", "log_likelihood", "aic", "bic"]].iloc[0]
    np.testing.assert_allclose(
        summary, [fit.nobs, fit.rsquared, fit.rsquared_adj, fit.llf, fit.aic, fit.bic]
    )


def test_an_unbalanced_panel_uses_each_households_longest_run():
    household, period = CLEAN["id"], CLEAN["period"]
    absent = (
        ((household == 101) & (period > 8))
        | ((household == 102) & (period < 2))
        | ((household == 103) & (period == 3))
    )
    frame, runs = CLEAN[~absent], CLEAN[~absent & ~((household == 103) & (period < 3))]
    with pytest.raises(rlnumba.InputError, match=r"3 of 30 households lack.*--unbalanced"):
        rlnumba.scarring(frame)
    with pytest.warns(rlnumba.RlnumbaWarning, match=r"3 of 30 .* keeps 351 rows and drops 3"):
        assert_matches(rlnumba.scarring(frame, unbalanced=True), ols(runs))
        row = rlnumba.mpc(frame, unbalanced=True).iloc[0]
    then, later = (
        runs.query("period == 0").set_index("id")["assets"],
        runs.query("8 <= period <= 9"),
    )
    poor = later.query("state == 1").join((then <= then.median()).rename("poor"), "id", "inner")
    groups = poor.groupby("poor")["mpc"].agg(["mean", "size"])[::-1]
    assert row[["low", "n_low", "high", "n_high"]].tolist() == pytest.approx(groups.values.ravel())
    with pytest.warns(rlnumba.RlnumbaWarning, match="left out 3 of 30 households"):
        history = rlnumba.read_income_history(frame, unbalanced=True)
    assert history.ravel().tolist() == list(CLEAN["state"][36:])
    with pytest.warns(rlnumba.RlnumbaWarning) as notes:
        blanked = CLEAN.assign(consumption=CLEAN["consumption"].mask(absent))
        assert_matches(rlnumba.scarring(blanked, unbalanced=True), ols(runs))
    assert "left out 6 of 360 rows" in str(notes[0].message)


@pytest.mark.parametrize("unit", [1e-9, 5e7, 1e13])
def test_regressions_do_not_depend_on_the_currency(unit):
    money = {name: CLEAN[name] * unit for name in ("income", "assets", "consumption")}
    ours, clean = rlnumba.scarring(CLEAN.assign(**money)), rlnumba.scarring(CLEAN)
    scale = np.where(clean["term"].isin(["experience", "constant"]), unit, 1)
    assert clean["regression"].nunique() == 5
    for statistic in ("estimate", "se"):
        np.testing.assert_allclose(ours[statistic], clean[statistic] * scale, rtol=1e-8)
    np.testing.assert_allclose(ours[["p", "r2"]], clean[["p", "r2"]], atol=1e-9)


def test_a_long_panel_is_read_and_fitted_in_pieces(tmp_path, monkeypatch, capsys):
    frame = invented(2000, 20)
    whole, path = rlnumba.scarring(frame), saved(frame, tmp_path / "p.csv")
    monkeypatch.setattr(text, "BLOCK", 50_000)
    monkeypatch.setattr(least_squares, "CHUNK_CELLS", 20_000)
    monkeypatch.setattr(regression, "MOST_CELLS", 20_000)  # `whole` came from statsmodels.
    tracemalloc.start()
    try:
        pieces = rlnumba.scarring(path, progress=True)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert peak < 150 * len(frame)  # The flexible regression's design alone is 230 bytes a row.
    pd.testing.assert_frame_equal(pieces, whole, rtol=1e-8)
    assert "Reading rows" in capsys.readouterr().err
    lines = path.read_text().splitlines()
    lines[30_000:30_001] = ["", "# checked", lines[30_000].replace(",", ",x", 1)]
    path.write_text("\n".join(lines))
    with pytest.raises(rlnumba.InputError, match="row 30003: period is 'x19'"):
        rlnumba.scarring(path)


@pytest.mark.parametrize("name", ["p.csv", "p.dta", "p.parquet"])
def test_a_panel_that_cannot_fit_is_refused_before_it_is_read(tmp_path, monkeypatch, name):
    path = saved(invented(2000, 20), tmp_path / name)
    monkeypatch.setattr(memory, "available_memory", lambda: 10**6)
    with pytest.raises(rlnumba.InputError, match=r"the 40,00\d rows of .* GB of memory"):
        rlnumba.scarring(path)
