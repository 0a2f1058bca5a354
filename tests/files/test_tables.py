import numpy as np
import pandas as pd
import pytest
from helpers import SMALL

import rlnumba
from rlnumba.files.columns.inputs import read_moments

CLEAN = "assets,weight\n1250.5,2\n0.25,1.5\n30,1\n"
FORMS = {
    "clean": CLEAN.encode(),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-le"),
    "old Mac": CLEAN.replace("\n", "\r").encode(),
    "semicolons": b"assets;weight\n1.250,5;2\n0,25;1,5\n30;1\n",
    "sep line": b"sep=;\nassets;weight\n1250,5;2\n0,25;1,5\n30;1\n",
    "quoted commas": b'assets,weight\n"1250,5",2\n"0,25","1,5"\n30,1\n',
    "dollars": b'assets,weight\n"$1,250.50",2\n$0.25,1.5\n$30.00,1\n',
    "case and spaces": CLEAN.replace("assets,weight", " Assets , WEIGHT").encode(),
    "title": ("Enquête sur les ménages, 2016\n\n" + CLEAN).encode("cp1252"),
    "title that is a name": ("Assets,\n" + CLEAN).encode(),
    "blank rows": CLEAN.replace("\n", "\n\n,\n").encode(),
    "trailing separators": CLEAN.replace("\n", ",,\n").encode(),
    "write.csv": b'"","assets","weight"\n"1",1250.5,2\n"2",0.25,1.5\n"3",30,1\n',
    "write.table": b'"assets" "weight"\n"8" 1250.5 2\n"2" 0.25 1.5\n"3" 30 1\n',
    "Stata's export": b"assets,weight\n1250.5,2\n.25,1.5\n30,1\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_files_as_programs_save_them(tmp_path, form):
    (tmp_path / "a.csv").write_bytes(FORMS[form])
    assets, weights = rlnumba.read_initial_assets(tmp_path / "a.csv", unit=2)
    assert (2 * assets).tolist() == [1250.5, 0.25, 30] and weights.tolist() == [2, 1.5, 1]


@pytest.mark.parametrize(
    "text",
    [
        "1.5\n2\n",
        '"assets"\n"7" 1.5\n"3" 2\n',
        '"assets"\n"1"\t1.5\n"2"\t2\n',
        "# From the survey\nassets\n1.5\n# checked\n2\n",
        "id,assets\n#1,1.5\n#B,2\n",
        "assets\n1,5\n2\n",
        "Survey\nliquid\n1.5\n2\n",
        ",liquid\n0,1.5\n1,2\n",
        "id,assets\n9,2\n3,1.5\n",
    ],
)
def test_a_single_column(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    assets, weights = rlnumba.read_initial_assets(tmp_path / "a.csv")
    assert assets.tolist() == [1.5, 2] and weights is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('assets\n"1,250"\n30\n', "row 2: assets is '1,250', and nothing in the file shows"),
        ("assets;weight\n30;1\n1.250;2\n", "row 3: assets is '1.250'"),
        ("assets;weight\n1.5;1\n2,5;2\n", "row 3: assets is '2,5', but other rows"),
        ("assets,weight\n\n1,1\nlots,2\n", "row 4: assets is 'lots'"),
        ("assets,weight\n1,1\nNA,2\n", "row 3: assets is missing"),
        ("assets,weight\n1,1\n1,5,2\n", "row 3: 3 fields"),
        ("assets,weight\n1,-1\n", "row 2: weight is negative"),
        ("assets,Assets\n1,2\n", "more than one column"),
        ("asets,age\n1,2\n", "did you mean 'asets'"),
        ("1,5\n2,5\n", "one number or two"),
        ("assets\n#DIV/0!\n2\n", "row 2: assets is '#DIV/0!'"),
        ("assets,weight\n1,1\n#N/A,#N/A\n", "row 3: assets is missing"),
        ("id,assets\n1,1\n2,2\nTotal,3\n", "row 4: 'Total' looks like a summary"),
        ("assets\n", "no rows"),
        ("", "no rows"),
    ],
)
def test_what_is_ambiguous_or_wrong_names_its_row(tmp_path, text, message):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(rlnumba.InputError, match=message):
        rlnumba.read_initial_assets(tmp_path / "a.csv")


def test_a_missing_value_in_a_lone_column_is_not_a_blank_row(tmp_path):
    pd.DataFrame({"assets": [1, np.nan, 2]}).to_parquet(tmp_path / "a.parquet")
    with pytest.raises(rlnumba.InputError, match="row 2: assets is missing"):
        rlnumba.read_initial_assets(tmp_path / "a.parquet")


@pytest.fixture(scope="module")
def panel():
    return rlnumba.simulate(SMALL, agents=30, periods=20)


def test_a_panel_in_any_format_and_order_gives_one_result(tmp_path, panel):
    messy = panel.sample(frac=1, random_state=0).rename(columns=str.title)
    messy.to_csv(tmp_path / "p.csv", sep=";", decimal=",", encoding="utf-16")
    messy.set_index(["Agent", "Period"]).to_parquet(tmp_path / "p.parquet")
    messy.to_stata(tmp_path / "p.dta", value_labels={"State": {0: "employed", 1: "jobless"}})
    dated = messy.assign(
        Period=pd.PeriodIndex.from_ordinals(messy["Period"], freq="Q").to_timestamp()
    )
    dated.to_stata(tmp_path / "dated.dta", convert_dates={"Period": "tq"})
    for name in ("p.csv", "p.parquet", "p.dta", "dated.dta"):
        for analyse in (rlnumba.mpc, rlnumba.scarring):
            pd.testing.assert_frame_equal(
                analyse(tmp_path / name), analyse(panel), check_exact=True
            )
        history = rlnumba.read_income_history(tmp_path / name)
        assert np.array_equal(history.ravel(), panel["state"])
    assert np.array_equal(rlnumba.read_income_history(panel.drop(columns="state")), history)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda p: p.drop(index=45), "agent 2 is missing period 5"),
        (lambda p: p.drop(index=19), "agent 0 is missing period 19"),
        (lambda p: p[p["period"] != 7], "agent 0 is missing period 7"),
        (lambda p: pd.concat([p, p[3:4]]), "row 601: duplicate of row 4"),
        (lambda p: p.assign(state=p["state"] + 1), "state is 2"),
        (lambda p: p.assign(state=1 - p["state"]), "must index income.levels"),
        (lambda p: p.assign(period=p["period"] / 2), "row 2: period must be a whole number"),
        (lambda p: p.drop(columns="mpc"), "no column 'mpc'"),
    ],
)
def test_gaps_and_duplicates_are_never_misread(panel, spoil, message):
    with pytest.raises(rlnumba.InputError, match=message):
        rlnumba.mpc(spoil(panel))


@pytest.mark.parametrize("name", ["p.dta", "p.parquet", "p.npz", "p.xlsx", "p.csv"])
def test_damaged_files(tmp_path, name):
    (tmp_path / name).write_bytes(bytes(range(256)))
    with pytest.raises(rlnumba.InputError, match=name):
        rlnumba.mpc(tmp_path / name)


def test_moments(tmp_path):
    (tmp_path / "m.csv").write_text("Statistic;Value;SE\nMPC_low_q0;0,53;0,02\nmpc_high_q0;0,29;\n")
    moments = read_moments(tmp_path / "m.csv").set_index("statistic")
    assert moments.loc["mpc_low_q0"].tolist() == [0.53, 0.02]
    assert np.isnan(moments.loc["mpc_high_q0", "se"])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_toml_saved_on_windows(tmp_path, encoding):
    (tmp_path / "c.toml").write_bytes("# café\r\n[household]\r\nbeta = 0.95\r\n".encode(encoding))
    config = rlnumba.load_config(tmp_path / "c.toml", ["learning.optimizer=sgd"])
    assert (config.household.beta, config.learning.optimizer) == (0.95, "sgd")
