import shutil
import subprocess

import pandas as pd
import pytest
from helpers import SMALL, cli, succeeded

import rlnumba
from rlnumba.model.published import HEADLINE
from rlnumba.report.catalogue import SECTIONS
from rlnumba.report.topics import evidence, macro, research

SPECIAL_CHARACTERS = "=1+1 <b>&_%$#{\\input}[*~^ 日本"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("report")
    result = succeeded(cli("replicate", "--replications", 6, "--networks", 2, "--out", out))
    lines = result.stdout.splitlines()
    assert "0.501" in result.stdout and "-0.038" in result.stdout and "25 numbers" in result.stdout
    assert len(lines) < 24 and max(map(len, lines)) <= 80
    return out


def test_the_comparison_holds_every_published_number(folder):
    table = pd.read_csv(folder / "comparison.csv")
    assert list(table) == ["statistic", "agent", "paper", "estimate", "low", "high"]
    for agent in ("learner", "rational", "frozen"):
        assert table[table["agent"] == agent].set_index("statistic")["paper"].to_dict() == HEADLINE


def test_every_exhibit_is_on_the_page_and_in_both_formats(folder):
    page = (folder / "report.html").read_text(encoding="utf-8")
    figures, tables = (list(folder.glob(pattern)) for pattern in ("figures/*.png", "tables/*.csv"))
    assert page.count('src="data:image/png') == page.count("src=") == len(figures)
    assert page.count("<table>") == len(tables)
    assert all(path.with_suffix(".pdf").read_bytes().startswith(b"%PDF") for path in figures)
    assert all(
        "\\toprule" in path.with_suffix(".tex").read_text(encoding="utf-8") for path in tables
    )
    others = [macro.SECTION, research.SECTION, *evidence.SECTIONS]
    drawn = {e.name for s in SECTIONS if s not in others for e in s.exhibits if e.caption}
    assert {path.stem for path in figures} == drawn
    assert "not an independent test" in page and ">nan<" not in page
    assert page.count("<b>In the paper: ") + page.count("<b>Not in the paper.") == len(
        figures + tables
    )
    assert "scarring2_r2" not in page and "R² in (2)" in page and "EV more concave" in page


def test_the_page_opens_with_the_runs_own_verdict(folder):
    opening = (folder / "report.html").read_text(encoding="utf-8").split("<nav>")[0]
    scores = pd.read_csv(folder / "data/scores.csv", index_col=["version", "agent"])["inside"]
    assert f"As printed, {scores['As printed', 'learner']} of" in opening
    assert f"corrected, {scores['Corrected', 'learner']} of" in opening
    curves = pd.read_csv(folder / "data/cross_section.csv")
    assert curves["near_top"].equals(curves["assets"] > 4.5 - 0.784)


def report_with_special_characters(folder):
    fit = pd.DataFrame(
        {"statistic": [SPECIAL_CHARACTERS], "target": -1.0, "se": 1, "model": 1, "simulation_se": 1}
    )
    return rlnumba.write_report({"fit": fit}, folder).read_text(encoding="utf-8")


def test_special_characters_are_escaped_in_html_csv_and_latex(tmp_path):
    assert "&lt;b&gt;&amp;" in report_with_special_characters(tmp_path)
    row = pd.read_csv(tmp_path / "tables/fit.csv").iloc[0]
    assert (row["statistic"], row["target"]) == ("'" + SPECIAL_CHARACTERS, -1)
    assert r"\&\_\%\$\#\{\textbackslash{}input\}" in (tmp_path / "tables/fit.tex").read_text()


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_the_latex_compiles(folder, tmp_path):
    report_with_special_characters(tmp_path)
    tables = [*folder.glob("tables/*.tex"), tmp_path / "tables/fit.tex"]
    body = "\\clearpage\n".join(path.read_text(encoding="utf-8") for path in tables)
    preamble = r"\documentclass{article}\usepackage{booktabs,graphicx}\begin{document}"
    (tmp_path / "all.tex").write_text(f"{preamble}\n{body}\\end{{document}}", encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "all.tex"]
    process = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, errors="replace"
    )
    assert process.returncode == 0 and "Overfull" not in process.stdout, process.stdout


def test_samples_too_small_for_any_statistic_say_so(tmp_path):
    tiny = SMALL.replace({"experiment": {"agents": 1, "periods": 3}})
    results = rlnumba.replicate(tiny, replications=1, networks=1, exhibits=False)
    page = rlnumba.write_report(results, tmp_path).read_text(encoding="utf-8")
    assert "no obs." in page and "No observations." in page and ">nan<" not in page
