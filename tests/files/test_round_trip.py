"""One table, with awkward values, in every form that we read: it comes back, or is refused."""

import csv
import gzip
import warnings
import zipfile
from collections import Counter

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

import rlnumba

IDS = (
    ["7", "10", "9", "1001", "2016"],
    ["1", "01", "001", "10", "010"],
    ["1.1", "1.10", "1e3", "1000", "2.5"],
    ["#B2", "# 4", "#7", "A 1", "a,b"],
    ["a;b", 'say "x"', "é", "a|b", "assets"],
    [str(2**63 + i) for i in range(5)],
)
AMOUNTS = (
    [1.125, 2.375, 12.5, 800, 999.999],  # Each could be a count of thousands.
    [1250, 12500, 800, 1000, 0],
    [0.125, 1234567.891, -1250.5, 1e-7, 3],
)
REMARKS = (["x"], ["1,2", "3"], ["0.5", ""], ["two\nlines", "#"])
DECIMAL_COMMAS = (
    "commas twice",
    "semicolons",
    "semicolons, grouped",
    "tabs, decimal commas",
    "mixed workbook",
    "mixed frame",
)


def invented(seed):
    rng = np.random.default_rng(seed)
    rows = rng.integers(2, 6)
    table = pd.DataFrame(
        {
            "id": rng.permutation(IDS[seed % len(IDS)])[:rows],
            "assets": rng.choice(AMOUNTS[rng.integers(len(AMOUNTS))], rows).astype(float),
            "weight": rng.choice([1, 2.125, 1500], rows),
            "remark": rng.choice(REMARKS[rng.integers(len(REMARKS))], rows),
        }
    )
    return table[["id", *rng.permutation(table.columns[1:])]], rng


def spelt(value, decimal, grouped):
    if isinstance(value, str):
        return value
    text = f"{value:,.3f}".removesuffix(".000") if grouped and value != 1e-7 else f"{value:.12g}"
    return text.translate(str.maketrans(".,", ",.")) if decimal == "," else text


def forms(table, rng, folder):
    """Each form's name, whether it keeps its numbers as numbers, and what to pass."""
    rows = [list(table), *table.to_numpy().tolist()]
    for name, separator, decimal, grouped in [
        ("commas", ",", ".", False),
        ("commas, grouped", ",", ".", True),
        ("commas twice", ",", ",", False),
        ("semicolons", ";", ",", False),
        ("semicolons, grouped", ";", ",", True),
        ("tabs", "\t", ".", False),
        ("tabs, decimal commas", "\t", ",", False),
        ("bars", "|", ".", True),
        ("spaces", " ", ".", False),
    ]:
        path, encoding = (
            folder / f"{name}.txt",
            rng.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"]),
        )
        with path.open("w", encoding=encoding, newline="") as file:
            quoting = csv.QUOTE_ALL if separator == " " or rng.random() < 0.3 else csv.QUOTE_MINIMAL
            writer = csv.writer(file, delimiter=separator, quoting=quoting)
            writer.writerows([spelt(cell, decimal, grouped) for cell in row] for row in rows)
        yield name, False, path
    (folder / "a.gz").write_bytes(gzip.compress((folder / "tabs.txt").read_bytes()))
    yield "gzip", False, folder / "a.gz"

    mixed = table.astype(object)
    mixed.loc[0, "assets"] = spelt(table["assets"][0], ",", False)
    for name, frame in (("typed", table), ("mixed", mixed)):
        book = openpyxl.Workbook()
        for row in [["Survey"], [], list(frame), *frame.to_numpy().tolist()]:
            book.active.append(row)
        book.save(folder / f"{name}.xlsx")
        yield f"{name} workbook", name == "typed", folder / f"{name}.xlsx"
        yield f"{name} frame", name == "typed", frame
    with zipfile.ZipFile(folder / "a.zip", "w") as archive:
        archive.writestr("./a.xlsx", (folder / "typed.xlsx").read_bytes())
    table.to_stata(folder / "a.dta", version=118, write_index=False)
    table.to_parquet(folder / "a.parquet")
    np.savez(folder / "a.npz", **{name: np.array(table[name].tolist()) for name in table})
    for name in ("a.zip", "a.dta", "a.parquet", "a.npz"):
        yield name, True, folder / name
    yield "Arrow", True, pa.table(table)


def test_a_table_comes_back_or_is_refused(tmp_path):
    seeds, read = range(12), Counter()
    for seed in seeds:
        table, rng = invented(seed)
        for name, typed, source in forms(table, rng, tmp_path):
            read[name] += 0
            try:
                with warnings.catch_warnings(record=True, action="always") as notes:
                    assets, weights = rlnumba.read_initial_assets(source)
            except rlnumba.InputError as error:
                assert not typed and ", row " in str(error), (seed, name, error)
                continue
            # An id or a remark that looks like a decimal can mislead, but never silently.
            other = "." if name in DECIMAL_COMMAS else ","
            words = "".join([*table["id"], *table["remark"]])
            misled = not typed and other in words
            if misled and any("and is read as" in str(note.message) for note in notes):
                assert "mixed" not in name or assets[1:].tolist() == list(table["assets"][1:])
                continue
            read[name] += 1
            assert assets.tolist() == table["assets"].tolist(), (seed, name)
            assert weights.tolist() == table["weight"].tolist(), (seed, name)
            assert len(set(assets.ids)) == len(table), (seed, name)
    assert min(read.values()) >= len(seeds) / 4, read


def test_polars():
    polars = pytest.importorskip("polars")
    frame = polars.DataFrame({"id": ["b", "a"] * 2, "state": ["employed"] * 3 + ["unemployed"]})
    frame = frame.with_columns(
        polars.col("state").cast(polars.Categorical),
        date=polars.Series(["2016-01-01"] * 2 + ["2016-04-01"] * 2).str.to_date(),
    )
    assert rlnumba.read_income_history(frame).tolist() == [[0, 1], [0, 0]]
    with pytest.raises(rlnumba.InputError, match=r"not a LazyFrame; call its collect\(\)"):
        rlnumba.read_income_history(frame.lazy())
