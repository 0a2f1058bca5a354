import numpy as np
import pandas as pd
import pytest

import rlnumba
from rlnumba.model.benefit_facts import MPCS
from rlnumba.report.topics import benefits as exhibits
from rlnumba.studies import benefit_race as racing
from rlnumba.studies.scored_models import MODELS, Sampling

COARSE = rlnumba.Config().replace({"rational.points": 100})
SMALL = {"agents": 128, "networks": 2}
R = np.exp(0.04 / 12)


class Thumb(rlnumba.Households):
    share = 0.4
    free = {"share": (0.1, 0.9)}  # noqa: RUF012

    def choose(self, states, cash):
        return (1 - self.share) * cash

    def learn(self, states, savings, next_states, next_cash):
        return np.zeros(len(savings))


class HandToMouth(Thumb):
    share = 1.0
    free = {}  # noqa: RUF012


def thumb_mpc(share):
    """The waiting design's MPC by hand: April's gap in income is partly carried into May."""
    april, may = 1.255 - 0.833, 1.255 - 0.7
    return share * (may + R * (1 - share) * april) / may


@pytest.fixture(scope="module")
def hand_to_mouth():
    return racing.benefit_race(COARSE, models=[HandToMouth], **SMALL)


def test_the_hand_to_mouth_spend_all_that_the_bank_would_record(hand_to_mouth):
    mpcs, race = hand_to_mouth["benefits"], hand_to_mouth["race"].iloc[0]
    np.testing.assert_allclose(mpcs["estimate"], 4257 / 5722)
    assert list(mpcs["source"][:5]) == ["published", *["quoted"] * 2, "published", "our arithmetic"]
    others = np.array([0.311, 0.38, 0.15, 0.281, 0.32, 0.18])
    assert race["miss_held_out"] == pytest.approx(np.sqrt(((4257 / 5722 - others) ** 2).mean()))
    assert race["waiting_at_limit"] == 1 and race["setting"] == "" and not race["qualifies"]


def test_the_picture_has_the_model_beside_the_data(hand_to_mouth):
    pooled, low, _ = rlnumba.figure(hand_to_mouth, "benefit_spending").axes
    may = {line.get_label(): line.get_ydata()[4] for line in pooled.get_lines()}
    assert may["Paid from April"] == pytest.approx(25.5)
    assert may["Paid from June"] == pytest.approx(-30)
    assert may["Paid from June, data"] == pytest.approx(100 * (3447 / 4104 / (4150 / 4257) - 1))
    assert "Paid from June, data" not in [line.get_label() for line in low.get_lines()]


@pytest.mark.slow
def test_a_rule_of_thumb_is_fitted_to_the_waiting_design_alone():
    results = racing.benefit_race(COARSE, models=[Thumb], scale=1, **SMALL)
    share, mpcs = results["race"]["value"][0], results["benefits"].set_index("statistic")
    assert mpcs.loc["mpc_waiting", "estimate"] == pytest.approx(thumb_mpc(share))
    assert thumb_mpc(share) == pytest.approx((0.42 + 0.53 + 0.29) / 3, abs=0.008)


def test_every_model_has_a_second_parameter_that_is_not_beta():
    class Patient(Thumb):
        free = {"household.beta": (0.9, 0.99), "share": (0.1, 0.9)}  # noqa: RUF012

    with pytest.warns(rlnumba.RlnumbaWarning):
        models = MODELS | racing.select_models([Patient], ())
    settings = {name: racing.second_parameter(model).setting for name, model in models.items()}
    assert "household.beta" not in settings.values() and settings["Patient"] == "share"


def test_scarring_keeps_beta_times_r_and_the_sample_of_the_fit_is_not_scored():
    monthly_model = racing._MonthlyModel(COARSE, MODELS["splurge"], Sampling(0, 128, 2))
    monthly = monthly_model.changes((0.5, 0.5))["household.beta"] ** (1 / 3)
    quarterly = monthly_model.changes((0.5, 0.5), 1.02)["household.beta"]
    assert (monthly * R) ** 3 == pytest.approx(quarterly * 1.02) == pytest.approx(0.99)
    assert monthly_model.changes((0, 0), 0.98)["household.beta"] < 1
    fitted, scored = (
        {part.first + i for part in sample for i in range(len(part.assets))}
        for sample in (monthly_model.to_fit, monthly_model.to_score)
    )
    assert len(scored) == 128 and fitted and not fitted & scored


def test_a_model_that_always_diverges_is_left_blank(tmp_path):
    class Diverging(HandToMouth):
        def choose(self, states, cash):
            raise rlnumba.DivergenceError("too large a step")

    with pytest.warns(rlnumba.RlnumbaWarning, match="cannot be run in the waiting design"):
        results = racing.benefit_race(COARSE, models=[Diverging], **SMALL)
    assert list(results["benefits"]["statistic"]) == list(MPCS)
    assert results["benefits"]["estimate"].isna().all() and not exhibits.leaders(results["race"])
    assert "nan" not in exhibits.race_table(results["race"]).text()
    assert len(rlnumba.figure(results, "benefit_spending").axes) == 3


def test_only_a_model_that_fits_the_waiting_design_can_lead():
    race = pd.DataFrame(
        {
            "label": ["A", "B", "C"],
            "qualifies": [False, True, True],
            "miss_held_out": [0.01, 0.05, 0.09],
            "miss_scarring": [0.0, 0.2, 0.1],
        }
    )
    assert exhibits.verdict(race).endswith(
        "2 of 3. Nearest among them on the other two designs, B; on scarring, C."
    )


@pytest.mark.parametrize("study", [rlnumba.evidence, racing.benefit_race])
def test_only_quarterly_settings_are_accepted(study):
    with pytest.raises(rlnumba.InputError, match="defined for quarters"):
        study(rlnumba.Config().with_period(12))
