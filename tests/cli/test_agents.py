"""``--agent module:Class``."""

import json
import sys

import pandas as pd
import pytest
from helpers import cli, succeeded

SOURCE = """
import pathlib
import rlnumba

pathlib.Path("imported").touch()


class Thumb(rlnumba.Households):
    share = 0.25
    free = {"share": (0.1, 0.9)}

    def choose(self, states, cash):
        return (1 - self.share) * cash

    def learn(self, states, savings, next_states, next_cash):
        return 0 * savings
"""


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    (tmp_path / "thumbs.py").write_text(SOURCE)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path[:])
    yield
    sys.modules.pop("thumbs", None)


@pytest.mark.parametrize("name", ["thumbs:Thumb", "./thumbs.py:Thumb"])
def test_a_class_is_imported_only_when_typed(tmp_path, name):
    succeeded(cli("simulate", "--agent", name, "--out", "a"))
    assert pd.read_csv("a/panel.csv")["mpc"].to_numpy() == pytest.approx(0.25 * 1.00985)
    assert json.loads((tmp_path / "a/run.json").read_text())["options"]["agent"] == name
    (tmp_path / "imported").unlink()
    del sys.modules["thumbs"]
    refused = cli("simulate", "--config", "a/run.json")
    assert refused.exit_code == 2 and f"pass --agent {name}" in refused.stderr
    assert not (tmp_path / "imported").exists()
    succeeded(cli("simulate", "--config", "a/run.json", "--agent", name, "--out", "b"))
    assert (tmp_path / "a/panel.csv").read_bytes() == (tmp_path / "b/panel.csv").read_bytes()


@pytest.mark.parametrize(
    ("command", "option"), [("equilibrium", "agent"), ("evidence", "agent"), ("evidence", "model")]
)
def test_a_list_in_a_run_file_causes_no_import(tmp_path, command, option):
    record = {"command": command, "config": {}, "options": {option: ["rational", "thumbs:Thumb"]}}
    (tmp_path / "run.json").write_text(json.dumps(record))
    assert "never causes an import" in cli(command, "--config", "run.json").stderr
    assert not (tmp_path / "imported").exists()


@pytest.mark.slow
def test_a_users_class_runs_in_mpc_and_evidence():
    assert "Thumb" in succeeded(cli("mpc", "--agent", "thumbs:Thumb", "--replications", 2)).stdout
    sizes = ("--agents", 320, "--networks", 2)
    succeeded(cli("evidence", "--model", "thumbs:Thumb", *sizes, "--out", "scores"))
    fitted = pd.read_csv("scores/data/models.csv", index_col=0).loc["Thumb"]
    assert fitted["setting"] == "share" and fitted["value"] == pytest.approx(0.406, abs=0.002)
    facts = pd.read_csv("scores/evidence.csv", index_col=0)["estimate"]
    assert facts["mpc_low_q0"] == pytest.approx(0.41, abs=0.002)
    assert abs(facts["scarring_psid"]) < 0.01  # Assets and income are all that it knows.


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("thumbs:Thunb", "has no class Thunb"),
        ("nowhere:Thumb", "no module nowhere"),
        ("nowhere.py:Thumb", "no file nowhere.py"),
        ("thumbs:Thumb()", "named as module:Class"),
        ("thumbs:pathlib", "subclass of rlnumba.Households"),
        ("lerner", "not one of 'learner'"),
    ],
)
def test_a_bad_class_name_is_refused_with_its_cause(name, message):
    result = cli("simulate", "--agent", name)
    assert result.exit_code == 2 and message in result.stderr
