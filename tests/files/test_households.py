"""Initial assets: joining them to histories, weights, stray rows and containers."""

import gzip
import re
import zipfile
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from helpers import SMALL

import rlnumba
from rlnumba.files.columns.inputs import read_moments
from rlnumba.files.parsing import compressed

pytestmark = [
    pytest.mark.filterwarnings("error::rlnumba.RlnumbaWarning"),
    pytest.mark.filterwarnings("ignore:.*top of the grid"),
]

HISTORY = pd.DataFrame({"id": [104, 102, 103], "period": 0, "state": [1, 0, 0]})


@pytest.fixture
def read(tmp_path):
    def call(text, **options):
        (tmp_path / "a.csv").write_text(text)
        return rlnumba.read_initial_assets(tmp_path / "a.csv", **options)

    return call


def born(assets, weights=None, history=None, **options):
    given = {"initial_assets": assets, "asset_weights": weights, "income_history": history}
    return rlnumba.simulate(SMALL, agent="rational", periods=1, **given, **options)


def test_assets_and_histories_are_joined_on_ids(read):
    history = rlnumba.read_income_history(HISTORY)
    assets, _ = read("id,assets\n0103,3\n102.0,2\n104,4\n")
    assert born(assets, None, history)[["assets", "state"]].values.tolist() == [
        [2, 0],
        [3, 0],
        [4, 1],
    ]
    assert born(np.minimum(assets / 2, 1.75), None, history[::-1])["assets"].tolist() == [
        1.75,
        1.5,
        1,
    ]
    with pytest.warns(rlnumba.RlnumbaWarning, match="weights are not used"):
        weighted = read("id,assets,wgt\n104,4,1\n102,2,900\n103,3,1\n")
        assert born(*weighted, history)["assets"].tolist() == [2, 3, 4]
    with pytest.warns(rlnumba.RlnumbaWarning, match="no income history and are left out: A7"):
        extra = read("id,assets\nA7,1\n102,2\n103,3\n104,4\n")
        assert born(*extra, history)["assets"].tolist() == [2, 3, 4]
    with pytest.raises(rlnumba.InputError, match=r"household 103 in .* has no assets"):
        born(*read("id,assets\n101,1\n102,2\n104,4\n"), history[:, :1])
    with pytest.raises(rlnumba.InputError, match="several rows for household 102"):
        born(*read("id,assets\n102,1\n102,2\n104,4\n"), history)
    with pytest.warns(rlnumba.RlnumbaWarning, match="go in turn"):
        unnamed = read("id,assets\n9,1\n8,2\n7,4\n", columns={"agent": None})
        assert born(*unnamed, history)["assets"].tolist() == [1, 2, 4]
    with pytest.warns(rlnumba.RlnumbaWarning, match="go in turn"):
        born(np.sort(assets), None, history)


def test_long_ids_stay_apart_and_arrays_stay_ordinary(read):
    assets, _ = read(f"id,assets\n{10**20 + 1},2\n{10**20},1\n")
    assert assets.tolist() == [1, 2] and repr(assets) == "array([1., 2.])"
    assert assets[[]].size == 0 and assets[assets > 1].tolist() == [2]
    assert type(assets.mean()) is type(assets[0]) is type(assets @ assets) is np.float64


def test_assets_below_the_limit(read):
    table = read("networth,wgt\n-2,30\n-1,10\n1,45\n3,15\n")
    with pytest.raises(rlnumba.InputError, match=r"2 of 4 .*\(40% by weight\).*floor or drop"):
        born(*table)
    for rule, shares in (("floor", {0: 0.4, 1: 0.45, 3: 0.15}), ("drop", {1: 0.75, 3: 0.25})):
        with pytest.warns(rlnumba.RlnumbaWarning, match="40% by weight"):
            drawn = born(*table, agents=4000, below_limit=rule)["assets"]
        assert drawn.value_counts(normalize=True).to_dict() == pytest.approx(shares, abs=0.03)
    history, indebted = (
        rlnumba.read_income_history(HISTORY),
        read("id,assets\n102,2\n103,-3\n104,4"),
    )
    with pytest.warns(rlnumba.RlnumbaWarning, match="They are dropped"):
        left = born(*indebted, history, below_limit="drop")
    assert left[["assets", "state"]].values.tolist() == [[2, 0], [4, 1]]
    with pytest.raises(rlnumba.InputError, match="leaves nobody"):
        born([-1.0], below_limit="drop")


def test_guards_use_the_weights():
    with pytest.warns(rlnumba.RlnumbaWarning, match=r"3 of 5 .*\(0\.3% by weight\).*capped"):
        born([0.5, 2, 100, 200, 900], [500, 497, 1, 1, 1])
    with pytest.raises(rlnumba.InputError, match="median initial assets are 9000"):
        born([0, 1, 9000], [1, 1, 50])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('assets\n0.5\n""\n1.5\n', "row 3: assets is missing"),
        ('assets\n0.5\n1.5\n""\n', "row 4: assets is missing"),
        ("assets\n0.5\n\n1.5\n", "row 3: assets is missing"),
        ("liquid\nNA\n0.5\n", "row 2: liquid is missing"),
        ("id,assets\nTotal,2\n1,0.5\n2,1.5\n", "row 2: 'Total' looks like a summary"),
        ("id,assets\n1,0.5\nMean (all),1\n2,1.5\n", r"row 3: 'Mean \(all\)' looks like"),
        ("age,region,assets\n1,N,1\n,Subtotal,1\n2,N,1\n", "row 3: 'Subtotal' looks like"),
        ("id,assets,wgt\n1,1,1\n2,1,1\n,2,2\n", "row 4: id is missing"),
        ("asset,wealth\n1,2\n", "'asset' and 'wealth' could each be the assets"),
        ('assets,name\n1,"Al\n2,Bo\n3,Cy\n', "row 2: a quotation mark is not closed"),
    ],
)
def test_no_row_is_dropped_or_invented(read, text, message):
    with pytest.raises(rlnumba.InputError, match=message):
        read(text)


@pytest.mark.parametrize(
    ("text", "values", "message"),
    [
        ("0\n0.5\n1.5\n", [0, 0.5, 1.5], "its first row, '0', is taken as data"),
        ("wealth,hhwt\n0.5,9\n1.5,1\n", [0.5, 1.5], "'hhwt' is not used as the weight"),
        ("assets,Net worth\n0.5,9\n1.5,1\n", [0.5, 1.5], "'Net worth' is not used as the assets"),
        ("assets,age\n0.5,9\n,\n1.5,1\n", [0.5, 1.5], "skipped 1 empty row"),
        ("assets\n1\n2\n3\n4\n10\n", [1, 2, 3, 4, 10], "row 6 is the sum of the others"),
    ],
)
def test_what_was_assumed_is_said(read, text, values, message):
    with pytest.warns(rlnumba.RlnumbaWarning, match=message):
        assert read(text)[0].tolist() == values


def test_what_pandas_and_numpy_write(read, tmp_path):
    assert read("0\n0.5\n0\n", column="0")[0].tolist() == [0.5, 0]
    assert read(pd.Series([0.5, 1.5]).to_csv())[0].tolist() == [0.5, 1.5]
    assert read('note,assets,health\n"two\nlines",1,Average\n,2,Average\n')[0].tolist() == [1, 2]
    np.savetxt(tmp_path / "a.txt", [[0.5, 1], [1.5, 2]], header="assets weight")
    assert np.array_equal(rlnumba.read_initial_assets(tmp_path / "a.txt"), [[0.5, 1.5], [1, 2]])


def test_rows_with_blanks_can_be_skipped(read):
    text = "id,assets,wgt\n1,0.5,1\n2,,1\n3,1.25,2\n4,2,\n"
    with pytest.raises(rlnumba.InputError, match=r"row 3: .*\(1 of 4 rows\).*--skip-missing"):
        read(text)
    with pytest.warns(rlnumba.RlnumbaWarning, match="left out 2 of 4 rows"):
        assert np.array_equal(read(text, skip_missing=True), [[0.5, 1.25], [1, 2]])
    with pytest.warns(rlnumba.RlnumbaWarning, match="left out 2 of 4 rows"):
        assert read("liquid\n1\n\nNA\n2\n\n", skip_missing=True)[0].tolist() == [1, 2]


def test_a_point_beside_decimal_commas_is_never_read_silently(read):
    text = "id;assets;share\n1;1.234;0,5\n2;12.500;0,7\n3;800;0,1\n"
    with pytest.warns(rlnumba.RlnumbaWarning, match=r"'1\.234', and is read as 1234"):
        assert read(text)[0].tolist() == [1234, 12500, 800]
    for separator in "\t|":
        with pytest.raises(rlnumba.InputError, match=r"row 2: .* may group thousands"):
            read(text.replace(";", separator))
    with pytest.warns(rlnumba.RlnumbaWarning, match=r"'1\.125', and is read as 1125"):
        read("assets\n1.125\n0,5\n")


def test_archives(tmp_path, monkeypatch):
    pd.DataFrame({"assets": [0.5, 1.5]}).to_stata(tmp_path / "a.dta")
    (tmp_path / "a.dta.gz").write_bytes(gzip.compress((tmp_path / "a.dta").read_bytes()))
    with zipfile.ZipFile(tmp_path / "a.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.write(tmp_path / "a.dta", "scf/a.dta")
        archive.writestr("README.txt", "The survey")
        archive.writestr("__MACOSX/scf/._a.dta", "")
    for name in ("a.dta.gz", "a.zip"):
        assert rlnumba.read_initial_assets(tmp_path / name)[0].tolist() == [0.5, 1.5]
    with zipfile.ZipFile(tmp_path / "a.zip", "a") as archive:
        archive.writestr("b.csv", "assets\n7\n")
    with pytest.raises(rlnumba.InputError, match=r"several files.*a\.zip/scf/a\.dta"):
        rlnumba.read_initial_assets(tmp_path / "a.zip")
    assert rlnumba.read_initial_assets(tmp_path / "a.zip/b.csv")[0].tolist() == [7]
    (tmp_path / "cut.csv.gz").write_bytes(gzip.compress(b"assets\n" + b"1\n" * 999)[:-9])
    with pytest.raises(rlnumba.InputError, match="damaged"):
        rlnumba.read_initial_assets(tmp_path / "cut.csv.gz")
    monkeypatch.setattr(compressed, "MAX_UNPACKED", 100)
    for name in ("a.dta.gz", "a.zip/scf/a.dta"):
        with pytest.raises(rlnumba.InputError, match="unpacks to more than the limit"):
            rlnumba.read_initial_assets(tmp_path / name)


def test_workbooks(tmp_path):
    def book(**sheets):
        with pd.ExcelWriter(tmp_path / "a.xlsx") as writer:
            for name, rows in sheets.items():
                pd.DataFrame(rows).to_excel(writer, sheet_name=name, header=False, index=False)
        return tmp_path / "a.xlsx"

    rows = [
        ["Survey of 2016", None],
        [None, None],
        ["Assets", "Weight"],
        [1.125, 2],
        ["$1,250.50", 1],
    ]
    assets, weights = rlnumba.read_initial_assets(book(Notes=[["From the survey"]], Data=rows))
    assert assets.tolist() == [1.125, 1250.5] and weights.tolist() == [2, 1]
    with pytest.raises(rlnumba.InputError, match="several sheets: Old, New"):
        rlnumba.read_initial_assets(book(Old=rows, New=[*rows, ["=A4*2", 1]]))
    with pytest.raises(rlnumba.InputError, match="New, row 6: Assets is missing"):
        rlnumba.read_initial_assets(tmp_path / "a.xlsx" / "New")


def workbook(path, *rows, edit=None):
    """`edit` replaces some of the sheet's XML, to save what openpyxl cannot."""
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    book.save(path)
    if edit:
        with zipfile.ZipFile(path) as archive:
            members = {name: archive.read(name) for name in archive.namelist()}
        with zipfile.ZipFile(path, "w") as archive:
            for name, content in members.items():
                archive.writestr(name, re.sub(*edit, content))
    return path


def test_a_typed_number_is_not_guessed_at(tmp_path):
    cells = [1.125, 2.375, "0,5", 3]
    book = workbook(tmp_path / "a.xlsx", ["assets"], *([cell] for cell in cells))
    frame = pd.DataFrame({"assets": cells})
    for source in (book, frame, frame.astype("category")):
        assert rlnumba.read_initial_assets(source)[0].tolist() == [1.125, 2.375, 0.5, 3]
    exact = pd.DataFrame({"assets": [Decimal("1.125")], "answers": ["1,2"]})
    assert rlnumba.read_initial_assets(exact)[0].tolist() == [1.125]
    with pytest.raises(rlnumba.InputError, match="'1,250', and nothing in the file shows"):
        rlnumba.read_initial_assets(pd.DataFrame({"assets": [0.5, "1,250"], "age": 30.5}))


def test_formulas_need_saved_values(tmp_path):
    def read(saved, *header):
        rows = [header, [1.5, 1], ["=A2*2", 2]]
        book = workbook(tmp_path / "a.xlsx", *rows, edit=(rb"</f><v ?(/>|></v>)", b"</f>" + saved))
        return rlnumba.read_initial_assets(book)[0].tolist()

    assert read(b"<v>3</v>", "assets", "age") == [1.5, 3]
    assert read(b"", "age", "assets") == [1, 2]
    for saved in (b"", b"<v>0</v>"):  # as openpyxl and XlsxWriter leave them
        with pytest.raises(rlnumba.InputError, match=r"row 3: assets .* has no saved value"):
            read(saved, "assets", "age")
    lone = workbook(tmp_path / "a.xlsx", ["assets"], [0], ["=A2"], ["=A3"])
    with pytest.raises(rlnumba.InputError, match=r"row 3: assets .* has no saved value"):
        rlnumba.read_initial_assets(lone, skip_missing=True)


def test_text_that_excel_left_in_one_column(tmp_path):
    book = workbook(tmp_path / "a.xlsx", ["id,assets"], ["1,0.5"], ["2,1.125"])
    assert rlnumba.read_initial_assets(book)[0].tolist() == [0.5, 1.125]
    with pytest.raises(rlnumba.InputError, match="row 3: Excel has split or converted"):
        rlnumba.read_initial_assets(workbook(book, ["id,assets"], ["1,0.5"], [2.3]))


def test_a_workbook_in_an_archive(tmp_path):
    with pd.ExcelWriter(tmp_path / "b.xlsx") as writer:
        for name, value in (("Old", 1), ("New", 2)):
            pd.DataFrame({"assets": [value]}).to_excel(writer, sheet_name=name)
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("./data/b.xlsx", (tmp_path / "b.xlsx").read_bytes())
    with pytest.raises(rlnumba.InputError, match="several sheets") as refused:
        rlnumba.read_initial_assets(tmp_path / "a.zip")
    advised = str(refused.value).partition("as in ")[2]
    assert rlnumba.read_initial_assets(advised)[0].tolist() == [1]
    assert rlnumba.read_initial_assets(tmp_path / "a.zip/data/b.xlsx/New")[0].tolist() == [2]


def test_the_limit_counts_a_sheet_as_it_would_be_written_out(tmp_path, monkeypatch):
    monkeypatch.setattr(compressed, "MAX_UNPACKED", 100_000)
    sparse = workbook(tmp_path / "a.xlsx", {1: "assets", 16_000: "far"}, *[{1: 1, 16_000: 1}] * 9)
    with pytest.raises(rlnumba.InputError, match="unpacks to more than the limit"):
        rlnumba.read_initial_assets(sparse)


def test_frames_of_other_libraries():
    columns = {"id": ["b", "a"], "assets": [1.125, 2.0]}
    assert rlnumba.read_initial_assets(pa.table(columns))[0].tolist() == [2, 1.125]
    with pytest.raises(rlnumba.InputError, match="must be a path or a DataFrame, not a dict"):
        rlnumba.read_initial_assets(columns)


def test_moments_as_papers_print_them():
    table = pd.DataFrame({"statistic": ["mpc_low_q0"], "value": [0.53], "Robust SE": ["(0.02)"]})
    assert read_moments(table, columns={"se": "Robust SE"})["se"].tolist() == [0.02]
    with pytest.warns(rlnumba.RlnumbaWarning, match="'Robust SE' is not used"):
        assert read_moments(table)["se"].isna().all()
    with pytest.raises(rlnumba.InputError, match=r"mpc_low_q0 is 53\. Are these percentages"):
        read_moments(table.assign(value=53))
