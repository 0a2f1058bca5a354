"""Users' labels in LaTeX."""

# ruff: noqa: RUF001
import shutil
import subprocess

import pytest

from rlnumba.report.common.latex import escape


@pytest.mark.parametrize(
    ("text", "source"),
    [
        ("Master’s", "Master's"),
        ("over €20k", r"over \texteuro{}20k"),
        ("Łódź", r"\L{}ód\'{z}"),
        ("cafe\u0301", "café"),
        ("Việt", r"Vi\d{\^{e}}t"),
        ("age ≥ 65", r"age $\geq$ 65"),
        ("a--b", "a-{}-b"),
        ("25-34, -1", "25-34, $-$1"),
        ("a\r\n\tb\u200b\x00", "a   b"),
        ("＼input{x}％", r"\textbackslash{}input\{x\}\%"),
        ("Ж", "(cyrillic capital letter zhe)"),
    ],
)
def test_labels_print_as_written(text, source):
    assert escape(text) == source


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs pdflatex")
def test_every_character_compiles(tmp_path):
    codes = [*range(0x500), *range(0x1E00, 0x2300), *range(0xFF00, 0xFF60)]
    body = "\n\n".join(escape(f"a{chr(code)}b") for code in codes)
    source = f"\\documentclass{{article}}\\begin{{document}}\n{body}\n\\end{{document}}"
    (tmp_path / "all.tex").write_text(source, encoding="utf-8")
    command = ["pdflatex", "-interaction=nonstopmode", "-draftmode", "all.tex"]
    process = subprocess.run(
        command, cwd=tmp_path, capture_output=True, text=True, errors="replace"
    )
    assert process.returncode == 0, process.stdout
