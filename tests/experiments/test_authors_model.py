"""Rational households against Ganong and others' own model. See docs/authors-model.md."""

import importlib
import re
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


@pytest.fixture
def authors(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    return importlib.import_module("bench.authors")


def test_our_solver_gives_the_published_mpcs_on_the_authors_grid_and_job_finding(authors):
    """The tolerance allows for their sample of 1,000 households, of whom 94 are jobless."""
    ours = authors.five_mpcs(authors.ours_on_their_terms, households=20_000)
    assert ours == pytest.approx(authors.PUBLISHED, abs=0.005)


@pytest.mark.slow
def test_the_numpy_model_gives_the_published_mpcs(authors):
    assert authors.ROWS["NumPy: their model"]() == pytest.approx(authors.PUBLISHED, abs=0.0001)


@pytest.mark.slow
def test_without_search_our_solver_agrees_with_the_numpy_model_and_the_page(authors):
    ours = authors.ROWS["rlnumba"]()
    assert ours == pytest.approx(authors.ROWS["NumPy: and no search"](), abs=0.001)
    page = (ROOT / "docs/authors-model.md").read_text(encoding="utf-8")
    row = next(line for line in page.splitlines() if line.startswith("| **rlnumba**"))
    assert ours == pytest.approx([float(x) for x in re.findall(r"0\.\d+", row)], abs=0.001)


@pytest.mark.slow
def test_the_waiting_design_differs_from_the_authors_only_by_its_stated_assumptions(authors):
    assert authors.waiting_design() == pytest.approx(authors.waiting_on_our_terms(), abs=0.002)
