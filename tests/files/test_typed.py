"""A value that arrives typed stays typed, in every format and every part of a regression."""

import operator

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from pyarrow import parquet

import rlnumba
from rlnumba.files.parsing import formats
from rlnumba.model.errors import holding_notes

SIGNS = {"==": operator.eq, "!=": operator.ne, "<": operator.lt, ">=": operator.ge}
RNG = np.random.default_rng(0)
ROW = np.arange(96)
PANEL = pd.DataFrame(
    {"agent": ROW // 8, "period": ROW % 8}
    | {name: RNG.lognormal(size=96) for name in ("x", "income", "assets", "consumption")}
)
DEGREES = ["None", "School", "College"]


def drawn(values):
    return np.array(values)[np.random.default_rng(1).integers(len(values), size=96)]


def fitted(source, **options):
    """The fit, and its warnings as one text."""
    with holding_notes() as notes:
        return rlnumba.scarring_model(source, experience="x", **options), "\n".join(notes)


def rows(source, where):
    return fitted(source, where=where)[0].nobs


def stored(frame, kind, folder, **options):
    path = folder / f"panel.{kind}"
    if kind == "pandas":
        return frame
    if kind in ("arrow", "polars"):
        table = pa.Table.from_pandas(frame)
        return table if kind == "arrow" else pytest.importorskip("polars").from_arrow(table)
    if kind == "dta":
        frame.to_stata(path, write_index=False, **options)
    else:
        {"csv": frame.to_csv, "xlsx": frame.to_excel, "parquet": frame.to_parquet}[kind](
            path, index=False
        )
    return path


@pytest.mark.parametrize("dtype", [str, "category"])
@pytest.mark.parametrize("kind", ["pandas", "arrow", "polars", "parquet", "dta", "xlsx", "csv"])
def test_renaming_categories_changes_no_estimate(kind, dtype, tmp_path):
    codes = drawn(["10.1", "10.10", "011", "11"])
    frame = PANEL.assign(code=codes, degree=drawn(DEGREES)[::-1])
    source = stored(frame.astype({"code": dtype, "degree": dtype}), kind, tmp_path)
    plain = frame.assign(code="c" + frame["code"], degree="d" + frame["degree"])
    parts = [{"effects": "code", "controls": "degree"}] + [{"controls": "code"}] * (kind != "csv")
    for options in parts:
        ours, theirs = fitted(source, **options)[0], fitted(plain, **options)[0]
        assert (ours.nobs, ours.df_resid) == (96, theirs.df_resid)
        assert ours.params["experience"] == pytest.approx(theirs.params["experience"])
    expected = ((frame["code"] != "10.1") & (frame["degree"] == "None")).sum()
    assert rows(source, ["code!=10.1", "degree==None"]) == expected


def test_text_ids_are_never_merged():
    for ids in (["1", "1.0", "1.00", "01"], ["NA", "None", "Nat", "b"]):
        names = np.array([*ids, *map(str, range(2, 10))])
        assert fitted(PANEL.assign(agent=names[ROW // 8]))[0].n_groups == 12


def test_na_is_an_answer_among_typed_words_and_missing_among_amounts(tmp_path):
    frame = PANEL.assign(area=drawn(["NA", "EU"]))
    fit, notes = fitted(frame, controls="area")
    assert fit.nobs == 96 and "'NA', which is taken as an answer" in notes
    assert fitted(stored(frame, "csv", tmp_path), effects="area")[0].nobs < 96
    assert (
        fitted(PANEL.assign(income=PANEL["income"].astype(str).mask(ROW < 3, "NA")))[0].nobs == 93
    )


@pytest.mark.parametrize("kind", ["pandas", "arrow", "polars", "parquet", "csv"])
def test_long_integers_are_exact(kind, tmp_path):
    key = pd.Series(2**60 + ROW % 3, dtype="Int64").mask(ROW == 0)
    frame = PANEL.assign(key=key, agent=2**60 + PANEL["agent"])
    source = stored(frame, kind, tmp_path)
    if kind == "parquet":  # as other programs write it, without pandas' record of the types
        parquet.write_table(parquet.read_table(source).replace_schema_metadata(), source)
    for sign, compare in SIGNS.items():
        assert rows(source, f"key{sign}{2**60 + 1}") == compare(key, 2**60 + 1).sum()
    fit = fitted(source, effects="key")[0]
    assert (fit.n_groups, fit.df_resid) == (12, 95 - 4 - 2)


@pytest.mark.parametrize("kind", ["pandas", "arrow", "parquet", "dta", "xlsx", "csv"])
def test_dates_are_compared_by_the_day(kind, tmp_path):
    days = pd.Series(pd.Timestamp("2020-03-29") + pd.to_timedelta(ROW % 6, "D"))
    source = stored(PANEL.assign(seen=days + pd.to_timedelta(ROW % 5, "h")), kind, tmp_path)
    for sign, compare in SIGNS.items():
        assert rows(source, f"seen{sign}2020-03-30") == compare(days, "2020-03-30").sum()
    assert rows(source, "seen<=2020q1") == 48


def test_a_day_cannot_split_a_quarter():
    frame = PANEL.assign(period=pd.period_range("2019Q1", periods=8, freq="Q")[ROW % 8])
    assert rows(frame, "period>=2020-01-01") == 48
    with pytest.raises(rlnumba.InputError, match="only some days of 2020Q1"):
        rows(frame, "period<2020-03-15")


@pytest.mark.parametrize("kind", ["pandas", "arrow", "enum", "parquet", "dta"])
def test_an_ordered_category_keeps_its_order(kind, tmp_path):
    frame = PANEL.assign(degree=pd.Categorical(drawn(DEGREES), DEGREES, ordered=True))
    if kind == "enum":
        polars = pytest.importorskip("polars")
        source = stored(frame.astype({"degree": str}), "polars", tmp_path)
        source = source.cast({"degree": polars.Enum(DEGREES)})
    else:
        source = stored(frame, kind, tmp_path)
    names = fitted(source, controls="degree")[0].params.index[4:]
    assert list(names) == ["degree=School", "degree=College"]
    for sign, compare in SIGNS.items():
        assert rows(source, f"degree{sign}School") == compare(frame["degree"], "School").sum()


def test_a_labelled_code_is_no_amount_in_a_filter_or_a_control(tmp_path):
    frame = PANEL.assign(age=np.where(ROW < 16, 999, 40 + ROW // 8))
    source = stored(frame, "dta", tmp_path, value_labels={"age": {999: "Refused"}})
    for options in ({"controls": "age"}, {"where": "age>=48"}, {"where": "age!=48"}):
        with pytest.raises(rlnumba.InputError, match="999, labelled 'Refused', which is a code"):
            fitted(source, **options)
    assert rows(source, ["age>=48", "age!=999"]) == 32
    assert rows(source, "age==Refused") == 16


def test_stata_labels_that_are_incomplete_or_from_windows(tmp_path):
    frame = PANEL.assign(reply=np.where(ROW == 5, 6, 1 + ROW % 3))
    labels = {"reply": {1: "Yes", 2: "No", 3: "CanXt say"}}
    path = stored(frame, "dta", tmp_path, value_labels=labels, version=114)
    path.write_bytes(path.read_bytes().replace(b"CanXt", b"Can\x92t"))
    with pytest.raises(rlnumba.InputError, match="none for 6"):
        fitted(path, controls="reply")
    fit = fitted(path, controls="reply", where=["reply!=6", "reply!=Can\u2019t say"])[0]
    assert fit.nobs == 64 and fit.params.index[-1] == "reply=No"


@pytest.mark.parametrize("kind", ["pandas", "csv"])
def test_ordinary_columns_are_read(kind, tmp_path):
    extra = {
        "logged": np.where(ROW < 4, -np.inf, np.log(PANEL["assets"])),
        "income %": PANEL["x"] ** 2,
        "band": drawn(["under 25", "25 to 64", "≥65"]),
    }
    source = stored(PANEL.assign(**extra).rename(columns={"period": "year"}), kind, tmp_path)
    fit, notes = fitted(source, controls=list(extra))
    assert fit.nobs == 92 and "logged is infinite" in notes
    assert list(fit.params.index[4:]) == ["logged", "income %", "band=under 25", "band=≥65"]
    assert rows(source, "period>=6") == 24
    split = PANEL.assign(year=2019 + ROW % 8 // 4, quarter=ROW % 4 + 1).drop(columns="period")
    assert rows(stored(split, kind, tmp_path), "period>2020q1") == 36


def test_merged_cells_are_named(tmp_path):
    PANEL.set_index(["agent", "period"]).to_excel(tmp_path / "m.xlsx")
    with pytest.raises(rlnumba.InputError, match="agent has merged cells, such as A"):
        fitted(tmp_path / "m.xlsx")


def test_our_own_fault_is_not_blamed_on_the_file(tmp_path, monkeypatch):
    monkeypatch.setattr(formats, "from_frame", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        fitted(stored(PANEL, "parquet", tmp_path))
