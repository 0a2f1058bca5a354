"""Every command either uses the config's period or refuses it."""

import json

import numpy as np
import pandas as pd
import pytest
from helpers import cli, succeeded

import rlnumba
from rlnumba import Config, InputError
from rlnumba.macro.steady_state import steady_state

MONTHLY = Config.preset("anchored", periods_per_year=12)
FLAGS = ("--preset", "anchored", "--periods-per-year", 12)


def monthly(*args):
    return cli(*args, *FLAGS, small=False)


def labels(figure):
    return {text for axis in figure.axes for text in (axis.get_xlabel(), axis.get_ylabel())}


def test_own_settings_apply_on_top_and_run_json_repeats_them(tmp_path):
    (tmp_path / "c.toml").write_text("household.beta = 0.98")
    own = ("--config", tmp_path / "c.toml", "--set", "learning.rate=0.02")
    result = succeeded(monthly("simulate", "--agents", 3, *own, "--out", tmp_path / "a"))
    assert "for 150 months" in result.stdout and "Note" not in result.stderr
    record = tmp_path / "a" / "run.json"
    expected = MONTHLY.replace({"household.beta": 0.98, "learning.rate": 0.02})
    assert (
        rlnumba.load_config(record) == rlnumba.load_config(record, periods_per_year=12) == expected
    )
    succeeded(cli("simulate", "--config", record, "--out", tmp_path / "b", small=False))
    assert (tmp_path / "a/panel.csv").read_bytes() == (tmp_path / "b/panel.csv").read_bytes()


def test_a_stated_period_converts_the_preset_and_must_agree(tmp_path):
    assert rlnumba.load_config(None, ["time.periods_per_year=12"], preset="anchored") == MONTHLY
    (tmp_path / "c.toml").write_text("time.periods_per_year = 12")
    assert rlnumba.load_config(tmp_path / "c.toml", preset="anchored") == MONTHLY
    with pytest.raises(InputError, match=r"is 12 in .*c.toml but 1 in --set"):
        rlnumba.load_config(tmp_path / "c.toml", ["time.periods_per_year=1"])
    (tmp_path / "run.json").write_text(json.dumps({"command": "solve", "config": {}}))
    with pytest.raises(InputError, match=r"is 4 in .*run.json but 12 in --periods-per-year"):
        rlnumba.load_config(tmp_path / "run.json", periods_per_year=12)


@pytest.mark.parametrize(
    "name", ["replicate", "mpc", "scarring", "sensitivity", "estimate", "evidence"]
)
def test_comparisons_with_quarterly_numbers_are_refused(tmp_path, name):
    result = monthly(name, "--out", tmp_path / "out")
    assert result.exit_code == 2 and "periods_per_year" in result.stderr


def test_saved_networks_and_populations_keep_their_period(tmp_path):
    network = rlnumba.pretrain(MONTHLY)
    rlnumba.Population(network, [1.0], [0], MONTHLY).save(tmp_path / "p.npz")
    assert rlnumba.Population.load(tmp_path / "p.npz").config == MONTHLY
    network.save(tmp_path / "n.npz")
    result = cli("shocks", "--preset", "anchored", "--network", tmp_path / "n.npz", small=False)
    assert result.exit_code == 2 and "--periods-per-year 12" in result.stderr


@pytest.mark.filterwarnings("ignore:.*rows are unemployed")
def test_monthly_mpcs_are_measured_at_the_same_dates():
    # Each MPC is its month's number. Quarters 8 and 9 are months 24 to 29, and 13 and 14 are 39-44.
    agent, month = np.divmod(np.arange(4 * 45), 45)
    assets = np.where(month == 15, 3 - agent, agent)
    panel = {"agent": agent, "period": month, "state": np.sign(month), "assets": assets}
    table = rlnumba.mpc(pd.DataFrame(panel | {"mpc": month / 100 + 0.1 * (agent > 1)}), MONTHLY)
    np.testing.assert_allclose(
        table[["quarter", "low", "high", "n_low"]], [[0, 0.265, 0.365, 12], [5, 0.515, 0.415, 12]]
    )
    with pytest.raises(InputError, match="multiple of 4"):
        rlnumba.sweep({}, Config.preset("anchored", 1))


@pytest.mark.parametrize(
    ("per_year", "column", "dates", "accepted"),
    [
        (12, "period", [0, 1], True),
        (12, "quarter", [0, 1], False),
        (12, "date", ["2016Q1", "2016Q2"], False),
        (12, "date", ["2016-01-31", "2016-02-29"], False),
        (12, "year", [2016, 2017], False),
        (1, "year", [2016, 2017], True),
        (1, "date", ["2016Q1", "2016Q2"], False),
    ],
)
@pytest.mark.filterwarnings("ignore:.*successive model periods")
def test_a_tables_dates_must_be_the_models_periods(per_year, column, dates, accepted):
    table = pd.DataFrame({"agent": 1, column: dates, "state": ["E", "U"]})
    config = Config.preset("paper", per_year)
    if accepted:
        assert rlnumba.read_income_history(table, config).tolist() == [[0, 1]]
    else:
        with pytest.raises(InputError, match="waves are not one"):
            rlnumba.read_income_history(table, config)


def test_a_spell_lasts_a_year_and_figures_name_the_unit():
    results = rlnumba.shocks(MONTHLY)
    assert set(results["shocks"]["period"]) == {0, 13}
    assert "Assets (months of income)" in labels(rlnumba.figure(results, "shocks_mpc"))
    assert len(rlnumba.mechanism(Config.preset("anchored", 1))["updates"]) == 1


@pytest.mark.slow
def test_the_capital_output_ratio_and_annual_rate_nearly_agree():
    def annual(per_year):
        state = steady_state(Config.preset("paper", per_year))
        return (1 + state.interest_rate) ** per_year - 1, state.capital / state.wage / per_year

    np.testing.assert_allclose(annual(12), annual(4), rtol=0.01)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("args", "said"),
    [
        (["solve"], "months of income"),
        (["mechanism"], "12"),
        (["cross-section", "--networks", 1], ""),
        (["pessimism", "--networks", 1], "a jobless year"),
        (["convergence", "--networks", 1, "--periods", 31], "Month"),
        (["equilibrium", "--agents", 20, "--periods", 4], "for one month"),
        (["jacobian", "--agent", "rational", "--agents", 20], "then 60 months"),
        (["sweep", "--vary", "learning.rate=0.01", "--replications", 2, "--seeds", 2], "per month"),
    ],
)
def test_commands_speak_of_months(tmp_path, args, said):
    result = succeeded(monthly(*args, "--out", tmp_path))
    assert said in " ".join(result.stdout.split()) and "quarter" not in result.stdout.lower()
    assert rlnumba.load_config(tmp_path / "run.json") == MONTHLY
    for cell in tmp_path.glob("cells/*.json"):
        assert Config().replace(json.loads(cell.read_text())["config"]).periods_per_year == 12


@pytest.mark.slow
def test_the_command_and_the_function_convert_default_lengths_alike(tmp_path):
    succeeded(monthly("jacobian", "--agent", "rational", "--agents", 4, "--out", tmp_path))
    expected = rlnumba.jacobian(MONTHLY, agent="rational", agents=4)["jacobian"]
    assert expected["period"].max() == 119
    written = pd.read_csv(tmp_path / "jacobian.csv")
    np.testing.assert_allclose(written["response"], expected["response"], atol=1e-12)
