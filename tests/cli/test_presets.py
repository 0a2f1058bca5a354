import json

import pandas as pd
import pytest
from helpers import cli, succeeded

import rlnumba

BOOM_AND_RECESSION = """
[income]
levels = [1.0, 0.4, 1.0, 0.4]
transition = [
    [0.85, 0.025, 0.115, 0.01],
    [0.58, 0.295, 0.03, 0.095],
    [0.12, 0.005, 0.835, 0.04],
    [0.09, 0.035, 0.35, 0.525],
]
[household]
risk_aversion = 2
"""


def test_constant_gain_is_anchored_and_never_slows(tmp_path):
    succeeded(cli("simulate", "--preset", "constant-gain", "--out", tmp_path, small=False))
    config = rlnumba.load_config(tmp_path / "run.json")
    assert config.anchor.enabled and config.learning.decay == 0


def anchored(*args):
    return succeeded(cli(*args, "--preset", "anchored", small=False))


@pytest.mark.parametrize(
    ("args", "written"),
    [
        (["simulate"], "panel.csv"),
        (["replicate", "--networks", 1, "--replications", 2, "--full"], "report.html"),
        (["equilibrium", "--agents", 20, "--periods", 3], "steady_state.json"),
        (["jacobian", "--horizon", 3, "--agents", 20, "--networks", 1], "jacobian.csv"),
        (["sweep", "--vary", "anchor.centre=0,2", "--replications", 2], "sweep.csv"),
    ],
)
@pytest.mark.slow
def test_the_preset_runs_on_states_with_equal_pay(tmp_path, args, written):
    (tmp_path / "c.toml").write_text(BOOM_AND_RECESSION)
    result = anchored(*args, "--config", tmp_path / "c.toml", "--out", tmp_path)
    assert "Note" not in result.stderr and (tmp_path / written).stat().st_size > 0
    assert ("The paper's claims" in result.stdout) == ("--full" in args)
    if written == "report.html":
        assert "rate was chosen to match" in (tmp_path / written).read_text(encoding="utf-8")
    if written == "sweep.csv":
        assert pd.read_csv(tmp_path / written)["mpc_low_q0"].nunique() == 2


def test_a_file_and_flags_override_the_preset(tmp_path):
    (tmp_path / "c.toml").write_text("[learning]\nrate = 0.002\n[network]\nhidden = 8")
    flags = ["--config", tmp_path / "c.toml", "--set", "network.hidden=4"]
    anchored("pretrain", *flags, "--out", tmp_path)
    config = rlnumba.load_config(tmp_path / "run.json")
    assert (config.anchor.enabled, config.learning.rate, config.network.hidden) == (True, 0.002, 4)
    again = ["--config", tmp_path / "run.json", "--network", tmp_path / "network.npz"]
    succeeded(cli("simulate", *again, "--out", tmp_path / "b", small=False))
    panel = pd.read_csv(tmp_path / "b/panel.csv")
    pd.testing.assert_frame_equal(panel, rlnumba.simulate(config))


def test_a_run_record_that_undoes_the_preset_says_so(tmp_path):
    succeeded(cli("solve", "--out", tmp_path, small=False))
    result = anchored("solve", "--config", tmp_path / "run.json", "--out", tmp_path)
    assert "overrides the preset's anchor.enabled" in result.stderr
    assert not json.loads((tmp_path / "run.json").read_text())["config"]["anchor"]["enabled"]
