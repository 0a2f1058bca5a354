import numpy as np
import pandas as pd
import pytest
from economies import ANCHORED
from helpers import DATA, cli, succeeded

import rlnumba
from rlnumba.model.benefit_facts import MPCS
from rlnumba.model.facts import FACTS
from rlnumba.studies.moments import MomentSimulator

MODELS = ["learner", "splurge"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("evidence")
    small = ["--agents", 320, "--networks", 2, "--set", "rational.points=200"]
    small += ["--set", "network.epochs=100", "--set", "network.accept_best=true"]
    succeeded(cli("evidence", *(f"--model={name}" for name in MODELS), *small, "--out", out))
    return out


@pytest.mark.slow
def test_every_fact_is_scored_beside_its_source(folder):
    table = pd.read_csv(folder / "evidence.csv")
    assert list(table) == ["statistic", "agent", "data", "se", "estimate", "low", "high"]
    source = pd.read_csv(DATA / "evidence.csv", index_col=0)
    for name in MODELS:
        rows = table[table["agent"] == name].set_index("statistic")
        assert list(rows.index) == [*FACTS, *MPCS] and not (rows["low"] > rows["high"]).any()
        np.testing.assert_array_equal(
            rows.loc[source.index, ["data", "se"]], source[["value", "se"]]
        )
    # So coarse a network can leave nobody with assets, and then no Lorenz curve.
    assert table.query("agent == 'splurge'")[["estimate", "low", "high"]].notna().all(axis=None)
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "(in sample)" in page and "†" in page and "families of facts" in page
    assert page.count("<img") == 6 and "nan" not in page.split("<img")[0]


@pytest.mark.slow
def test_parameters_meet_the_target_and_distances_follow_the_table(folder):
    table = pd.read_csv(folder / "evidence.csv").query("agent == 'splurge'").set_index("statistic")
    share = pd.read_csv(folder / "data/models.csv", index_col=0).loc["splurge", "value"]
    # Rational households' mean MPC is about 0.31, and a splurge adds its share of the rest.
    assert share == pytest.approx((0.41 - 0.31) / (1 - 0.31), abs=0.04)
    gaps = (table["estimate"] - table["data"]).filter(like="lorenz")
    distances = pd.read_csv(folder / "data/distances.csv", index_col=[0, 1])
    assert distances.loc[("splurge", "wealth"), "distance"] == pytest.approx(
        (gaps**2).mean() ** 0.5
    )


@pytest.mark.slow
def test_estimate_takes_these_statistics():
    names = ["jobless_month1", "jobless_month8", "lottery_year0"]
    base = ANCHORED.replace({"rational.points": 200})
    truth = MomentSimulator(base.replace({"learning.rate": 0.004}), names, 0, 160, 2).blocks({})
    moments = pd.DataFrame({"statistic": names, "value": truth.mean(axis=0)})
    table = rlnumba.estimate(base, moments=moments, agents=160, networks=2)["estimates"]
    assert set(names) < set(FACTS) and table["estimate"][0] == pytest.approx(0.004, rel=0.3)


def test_bad_requests():
    with pytest.raises(rlnumba.InputError, match="did you mean 'splurge'"):
        rlnumba.evidence(models=["splurg"])
    with pytest.raises(rlnumba.InputError, match="networks must be at least 2"):
        rlnumba.evidence(networks=1)
