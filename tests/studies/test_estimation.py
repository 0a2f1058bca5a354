import numpy as np
import pandas as pd
import pytest
from economies import ANCHORED, KRUSELL_SMITH
from helpers import SMALL

import rlnumba
from rlnumba.studies.moments import MomentSimulator, fill_missing_draws

SAMPLE_SIZE = {"agents": 2400, "networks": 4}
MPCS = ["mpc_low_q0", "mpc_high_q0"]
SCARRING = ["scarring2_experience", "scarring2_income", "scarring2_assets"]


def target_moments(truth, names, base=SMALL):
    """Return the mean and standard error of the statistics `names`, at the parameters `truth`.

    They come from `replicate`, which shares no search code with `estimate`.
    """
    config = base.replace(truth | {"experiment.agents": 300})
    results = rlnumba.replicate(config, replications=8, networks=4, exhibits=False)
    draws = results["replications"].query("agent == 'learner'")[names]
    return pd.DataFrame({"value": draws.mean(), "se": draws.sem()}).rename_axis("statistic")


@pytest.mark.parametrize(
    ("truth", "names", "tolerance"),
    [
        ({"learning.rate": 4e-3}, MPCS, 0.02),
        ({"learning.rate": 3e-3, "learning.decay": 0.25}, MPCS + SCARRING, 0.15),
        ({"household.beta": 0.955}, MPCS + SCARRING, 0.005),
    ],
)
@pytest.mark.slow
def test_known_parameters_are_recovered(truth, names, tolerance):
    results = rlnumba.estimate(
        SMALL, moments=target_moments(truth, names), parameters=truth, **SAMPLE_SIZE
    )
    table = results["estimates"].set_index("parameter")
    assert table["estimate"].to_dict() == pytest.approx(truth, rel=tolerance)
    assert (table["status"] == "ok").all()
    assert ((table["estimate"] - pd.Series(truth)).abs() < 2 * table["se"]).all()
    assert results["objective"]["objective"].min() == table["objective"].iloc[0]


def test_standard_errors_follow_the_inputs():
    moments = target_moments({"learning.rate": 4e-3}, MPCS)

    def error(table):
        return rlnumba.estimate(SMALL, moments=table, **SAMPLE_SIZE)["estimates"]["se"][0]

    assert 0 < error(moments) < error(moments.assign(se=4 * moments["se"]))
    assert np.isnan(error(moments.drop(columns="se")))
    with pytest.warns(rlnumba.RlnumbaWarning, match="only some moments"):
        assert np.isnan(error(moments.assign(se=[0.01, np.nan])))


@pytest.mark.parametrize(
    ("se", "parameters", "reason"),
    [(0.01, ["rate", "decay"], "fewer moments"), (5.0, ["rate"], "barely respond")],
)
def test_parameters_that_are_not_identified(se, parameters, reason):
    moments = pd.DataFrame({"statistic": ["mpc_low_q0"], "value": 0.5, "se": se})
    with pytest.warns(rlnumba.RlnumbaWarning, match=f"not identified.*{reason}"):
        table = rlnumba.estimate(SMALL, moments=moments, parameters=parameters, **SAMPLE_SIZE)[
            "estimates"
        ]
    assert table["se"].isna().all()


def test_bad_requests():
    with pytest.raises(rlnumba.InputError, match="did you mean 'mpc_low_q0'"):
        rlnumba.estimate(SMALL, moments=pd.DataFrame({"statistic": ["mpc_low0"], "value": 0.5}))
    with pytest.raises(rlnumba.InputError, match="unknown parameter"):
        rlnumba.estimate(SMALL, parameters=["gamma"])
    with pytest.raises(rlnumba.InputError, match="use more agents"):
        rlnumba.estimate(SMALL, agents=8, networks=1)


@pytest.mark.slow
def test_anchored_parameters_are_recovered():
    truth = {"learning.rate": 0.02, "household.beta": 0.955}
    moments = target_moments(truth, MPCS + SCARRING, ANCHORED)
    table = rlnumba.estimate(ANCHORED, moments=moments, parameters=truth, **SAMPLE_SIZE)[
        "estimates"
    ]
    assert table["estimate"].tolist() == pytest.approx(list(truth.values()), rel=0.05)


def test_rare_unemployment_leaves_empty_draws_that_do_no_harm():
    draws = np.array([[1.0, 4], [np.nan, 5], [3, 6], [8, 7]])
    expected, filled = pd.DataFrame(draws.copy()), pd.DataFrame(fill_missing_draws(draws))
    np.testing.assert_allclose(*(table.agg(["mean", "sem"]) for table in (filled, expected)))
    fit = rlnumba.estimate(KRUSELL_SMITH, agents=800)["fit"]
    assert fit["model"].between(0, 1).all() and (fit["simulation_se"] > 0).all()


def test_subsamples_that_share_a_network_count_once():
    simulator = MomentSimulator(SMALL, MPCS, 0, 800, 2)
    assert len(simulator.draw_of_subsample) == 8 and simulator.blocks({}).shape == (2, 2)


class TwoLocalMinima(rlnumba.Households):
    """At y = 0.5 the loss is lowest at x = 1, but only from x = 0.25 can it fall further."""

    x = y = 0.5
    free = {"x": (0, 1), "y": (0, 1)}  # noqa: RUF012

    def choose(self, states, cash):
        miss = min(0.1 * self.y + abs(self.x - 0.25), 0.04 + (1 - self.x))
        return (1 - (0.41 + miss) / 1.00985) * cash

    def learn(self, states, savings, next_states, next_cash):
        return 0 * savings


@pytest.mark.filterwarnings("ignore::rlnumba.RlnumbaWarning")
def test_the_search_leaves_a_local_minimum():
    table = rlnumba.estimate(agent=TwoLocalMinima, agents=800)["estimates"]
    assert table["estimate"][0] == pytest.approx(0.25, abs=0.03)
