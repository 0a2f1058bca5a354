import math

import pytest

from rlnumba.model import benefit_facts as facts


def test_each_design_has_three_mpcs_and_only_published_ones_have_errors():
    names = [f"mpc_{d}{part}" for d in facts.COMPARISONS for part in ("", "_low", "_high")]
    assert list(facts.MPCS) == names
    for estimate in facts.MPCS.values():
        assert math.isnan(estimate.se) == (estimate.status != facts.PUBLISHED)


@pytest.mark.parametrize(
    ("design", "liquidity", "unrounded"),
    [
        ("waiting", "all", 0.2998),
        ("expiry", "all", 0.2665),
        ("onset", "all", 0.2555),
        ("expiry", "low", 0.3814),
        ("expiry", "high", 0.1470),
        ("onset", "low", 0.3184),
        ("onset", "high", 0.1838),
    ],
)
def test_whole_dollars_give_the_mpcs_of_the_released_files(design, liquidity, unrounded):
    """`unrounded` was computed with pandas from the files themselves."""
    assert facts.mpc_from_means(design, liquidity) == pytest.approx(unrounded, abs=0.001)


def test_the_series_cover_every_month_and_the_halves_make_the_whole():
    for series in facts.SERIES.values():
        assert len(series.spending) == len(series.income) == len(facts.MONTHS)
    low, high, pooled = (facts.SERIES["unemployed", part] for part in ("low", "high", "all"))
    assert low.households + high.households == pooled.households
    for a, b, whole in zip(low.spending, high.spending, pooled.spending, strict=True):
        assert (a + b) / 2 == pytest.approx(whole, rel=0.02)
