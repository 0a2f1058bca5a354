"""``rlnumba jacobian --household``, and the command's other estimator beside it."""

import json
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import cli, succeeded
from scipy.io import loadmat, savemat
from sequence_jacobian.hetblocks.hh_sim import hh

import rlnumba
from rlnumba.bridges.sequence.one_asset import household_jacobians
from rlnumba.files.household import OneAssetHousehold

HOUSEHOLD = {
    "a_grid": 30 * np.linspace(0, 1, 40) ** 2,
    "y": np.array([0.5, 1.2]),
    "Pi": np.array([[0.7, 0.3], [0.1, 0.9]]),
    "r": 0.01,
    "beta": 0.96,
    "eis": 0.5,
}
PAIRS = [(output, name) for output in "CA" for name in ("transfer", "w", "r")]


def income(pay, w, transfer):
    y = w * pay + transfer
    return y


def by_hand(block, T):
    inputs = HOUSEHOLD | {"pay": HOUSEHOLD["y"], "w": 1.0, "transfer": 0.0}
    del inputs["y"]
    ss = block.steady_state(inputs)
    return ss, block.jacobian(ss, ["transfer", "w", "r"], ["C", "A"], T=T)


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    savemat("household.mat", HOUSEHOLD)
    return lambda *flags: cli(
        "jacobian", "--household", "household.mat", "--out", "out", *flags, small=False
    )


@pytest.mark.parametrize(
    "flags, named",
    [
        (["--shock", 0.02], "--shock"),
        (["--burn-in", 20, "--every", 1], "--burn-in, --every"),
        (["--networks", 8], "--networks"),
        (["--network", "network.npz"], "--network"),
        (["--agent", "frozen"], "--agent"),
        (["--preset", "paper"], "--preset paper"),
        (["--set", "household.beta=0.9"], "household.beta"),
        (["--set", "anchor.enabled=false"], "anchor.enabled"),
    ],
)
def test_what_does_not_apply_to_a_file_is_refused_by_name(run, flags, named):
    result = run(*flags)
    assert result.exit_code == 2 and f"{named} do" in result.stderr
    assert "not apply with --household" in result.stderr


@pytest.mark.parametrize("flags", [["--no-foresight"], ["--lifetime", 80]])
def test_the_blocks_flags_are_refused_without_a_file(flags, tmp_path):
    result = cli("jacobian", *flags, "--out", tmp_path)
    assert result.exit_code == 2 and f"{flags[0]} does not apply without" in result.stderr


def test_a_missing_extra_gets_its_install_line(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "sequence_jacobian", None)
    result = run()
    assert result.exit_code == 2 and 'pip install ".[jacobian]"' in result.stderr


@pytest.mark.slow
def test_the_matrices_are_the_blocks_and_keep_the_stated_budget(run):
    T, flags = 5, ["--agents", 64, "--seed", 3, "--lifetime", 30, "--periods-per-year", 2]
    result = succeeded(run(*flags, "--horizon", T, "--set", "network.hidden=8", "--format", "mat"))
    assert "Estimator: sequence_block" in result.stdout
    saved = loadmat("out/jacobian.mat", squeeze_me=True)
    plain = hh.add_hetinputs([income])
    block = rlnumba.sequence_block(
        plain, agents=64, seed=3, lifetime=30, periods_per_year=2, settings={"network.hidden": 8}
    )
    (ss, J), (rational_ss, rational) = by_hand(block, T), by_hand(plain, T)
    ss_errors, errors = block.standard_error(lambda: by_hand(block, T))
    for o, i in PAIRS:
        for prefix, expected in {"J": J, "rational": rational, "se": errors}.items():
            np.testing.assert_allclose(saved[f"{prefix}_{o}_{i}"], expected[o][i], atol=1e-9)
    for prefix, expected in {"ss": ss, "rational_ss": rational_ss, "se_ss": ss_errors}.items():
        assert [saved[f"{prefix}_{o}"] for o in "CA"] == pytest.approx([expected[o] for o in "CA"])
    assert np.abs(saved["J_C_transfer"] - saved["rational_C_transfer"]).max() > 0.01
    saving = np.eye(T) - 1.01 * np.eye(T, k=-1)
    for prefix, steady in {"J": "ss", "rational": "rational_ss"}.items():
        D = saved[f"{steady}_D"]
        assert D.sum(axis=0) @ HOUSEHOLD["a_grid"] == pytest.approx(saved[f"{steady}_A"])
        gains = {"transfer": 1, "w": D.sum(axis=1) @ HOUSEHOLD["y"], "r": saved[f"{steady}_A"]}
        for i, gain in gains.items():
            spent = saved[f"{prefix}_C_{i}"] + saving @ saved[f"{prefix}_A_{i}"]
            np.testing.assert_allclose(spent, gain * np.eye(T), atol=1e-6)

    # Its run.json repeats it, here as CSV.
    again = ["--config", "out/run.json", "--format", "csv", "--out", "again"]
    succeeded(cli("jacobian", *again, small=False))
    for column, prefix in {"response": "J", "rational": "rational", "se": "se"}.items():
        matrices = rlnumba.jacobian_dict("again/jacobian.csv", column=column)
        for o, i in PAIRS:
            np.testing.assert_allclose(matrices[o][i], saved[f"{prefix}_{o}_{i}"], atol=1e-12)
    steady = pd.read_csv("again/steady_state.csv", index_col="output")
    assert steady.loc["A", ["learners", "periods_per_year"]].tolist() == pytest.approx([ss["A"], 2])


@pytest.mark.slow
def test_a_preset_is_converted_and_a_setting_is_not(run, tmp_path):
    flags = ["--preset", "constant-gain", "--periods-per-year", 1, "--set", "anchor.centre=1"]
    succeeded(run(*flags, "--agents", 64, "--lifetime", 10))
    config = json.loads((tmp_path / "out/run.json").read_text())["config"]
    preset = rlnumba.Config.preset("constant-gain", 1)
    assert config["learning"]["rate"] == preset.learning.rate != 0.0056
    assert (config["learning"]["decay"], config["anchor"]["centre"]) == (0, 1)
    assert pd.read_csv("out/jacobian.csv")["period"].max() == 9


@pytest.mark.slow
def test_the_estimators_agree_on_surprises_to_households_who_do_not_learn(run):
    savemat("household.mat", HOUSEHOLD | {"a_grid": 30 * np.linspace(0, 1, 500) ** 2})
    shared = ["--horizon", 4, "--format", "mat"]
    succeeded(run(*shared, "--no-foresight", "--set", "learning.rate=0"))
    economy = {
        "household.beta": 0.96,
        "household.interest_rate": 0.01,
        "household.risk_aversion": 2,
        "income.levels": HOUSEHOLD["y"].tolist(),
        "income.transition": HOUSEHOLD["Pi"].tolist(),
    }
    flags = [word for name, x in economy.items() for word in ("--set", f"{name}={x}")]
    flags += ["--agent", "rational", "--agents", 20000, "--burn-in", 0, "--every", 1]
    result = succeeded(cli("jacobian", *shared, *flags, "--shock", 0.002, "--out", "direct"))
    assert "Estimator: direct simulation" in result.stdout
    block, direct = (loadmat(f"{folder}/jacobian.mat") for folder in ("out", "direct"))
    for o, i in PAIRS:
        gap = np.abs(block[f"J_{o}_{i}"] - direct[f"J_{o}_{i}"])
        assert (gap <= 4 * direct[f"se_{o}_{i}"] + 5e-4).all(), (o, i)
        assert gap.max() < 0.03 * np.abs(block[f"J_{o}_{i}"]).max()
        assert np.array_equal(block[f"J_{o}_{i}"], block[f"rational_{o}_{i}"])


@pytest.mark.slow
def test_debt_that_exceeds_income_and_a_grid_that_is_too_short():
    def solve(**changes):
        household = OneAssetHousehold(**HOUSEHOLD | changes)
        return household_jacobians(household, 2, agents=64, lifetime=20).steady_state

    # Lowering the limit by 3 is the same as lowering incomes by the interest on 3.
    indebted, shifted = solve(a_grid=HOUSEHOLD["a_grid"] - 3), solve(y=HOUSEHOLD["y"] - 0.03)
    np.testing.assert_allclose(indebted["rational"] + [0, 3], shifted["rational"], rtol=1e-5)
    with pytest.warns(rlnumba.RlnumbaWarning, match="extend a_grid"):
        solve(a_grid=HOUSEHOLD["a_grid"] / 12)
    with pytest.raises(rlnumba.InputError, match=r"a_grid ends at 0\.3,"):
        solve(a_grid=HOUSEHOLD["a_grid"] / 100, beta=0.989)


@pytest.mark.slow
def test_the_mpcs_do_not_depend_on_the_unit_of_money():
    def mpcs(unit):
        money = {name: HOUSEHOLD[name] * unit for name in ("a_grid", "y")}
        results = household_jacobians(OneAssetHousehold(**HOUSEHOLD | money), 3, agents=64)
        return results.jacobian.query("input == 'transfer'")[["response", "se", "rational"]]

    np.testing.assert_allclose(mpcs(1e-3), mpcs(1e4), atol=1e-3)


@pytest.mark.slow
def test_households_who_never_save_spend_a_transfer_with_no_error():
    results = household_jacobians(OneAssetHousehold(**HOUSEHOLD | {"beta": 0.3}), 3, agents=64)
    rows = results.jacobian.query("output == 'C' and input == 'transfer'")
    np.testing.assert_allclose(rows["response"], np.eye(3).ravel(), atol=1e-9)
    assert not rows["se"].any()
