import inspect
import json
import subprocess
import sys

import pandas as pd
import pytest
from click.testing import CliRunner
from helpers import SMALL, SMALL_FLAGS, cli, python, succeeded

import rlnumba
from rlnumba.agents.running import simulation
from rlnumba.files.parsing.formats import read_table
from rlnumba_cli import main
from rlnumba_cli.running import Duration

FEW = ["--networks", 2, "--replications", 4]
THREE_STATES = [
    *("--set", "income.levels=[0.4,1,1.5]", "--set", "grid.min_assets=-0.3"),
    *("--set", "income.transition=[[0.6,0.4,0],[0.1,0.8,0.1],[0,0.2,0.8]]"),
    *("--set", "household.risk_aversion=1.5", "--set", "network.accept_best=true"),
]


@pytest.mark.parametrize(
    ("args", "written"),
    [
        (["solve"], "policy.csv"),
        (["pretrain"], "network.npz"),
        (["mpc", *FEW], "tables/mpc_by_quarter.csv"),
        (["scarring", *FEW], "tables/scarring.tex"),
        (["mpc", "--agent", "types", *FEW], "figures/mpc_by_quarter.png"),
        (["scarring", "--agent", "experienced", *FEW], "tables/scarring_controls.csv"),
        (["shocks"], "figures/shocks_mpc.png"),
        (["mechanism"], "figures/update_reach.pdf"),
        (["cross-section", "--networks", 1], "figures/cross_section_mpc.png"),
        (["pessimism", "--networks", 1], "tables/directions.csv"),
        (["convergence", "--periods", 5, "--networks", 1], "figures/distance.png"),
        (["sensitivity", "--reading", "sgd", *FEW], "figures/specification_curve.png"),
        (["jacobian", "--horizon", 3, "--agents", 20, "--networks", 1], "jacobian.csv"),
        (["equilibrium", "--agents", 20, "--periods", 3], "steady_state.json"),
        (["sweep", "--vary", "income.levels=[[0.4,1,1.5],[0.5,1,1.5]]"], "figures/sweep.png"),
        (["estimate", "--agents", 800, "--networks", 1], "figures/objective.png"),
    ],
)
@pytest.mark.slow
def test_every_command_runs_on_another_economy(tmp_path, args, written):
    succeeded(cli(*args, *THREE_STATES, "--out", tmp_path))
    assert (tmp_path / written).stat().st_size > 0
    assert json.loads((tmp_path / "run.json").read_text())["config"]["grid"]["min_assets"] == -0.3


@pytest.mark.parametrize("kind", ["csv", "dta", "parquet", "npz"])
def test_panels_stream_exactly_and_can_be_analysed(tmp_path, kind, monkeypatch):
    expected = rlnumba.simulate(SMALL, agents=30, seed=2)
    monkeypatch.setattr(simulation, "CHUNK_ROWS", 400)
    succeeded(cli("simulate", "--agents", 30, "--seed", 2, "--format", kind, "--out", tmp_path))
    table = read_table(tmp_path / f"panel.{kind}", ["agent"])
    assert list(table.cells) == list(expected)
    assert all(table.numbers(name).tolist() == expected[name].tolist() for name in expected)
    succeeded(cli("mpc", "--panel", tmp_path / f"panel.{kind}", "--out", tmp_path))
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "tables/mpc.csv"), rlnumba.mpc(expected))


def test_a_users_files_are_read_and_the_run_can_be_repeated(tmp_path):
    (tmp_path / "a.csv").write_text("liq\n9042\n4521\n")
    (tmp_path / "h.csv").write_text("agent,period,state\n1,0,1\n0,1,1\n0,0,0\n1,1,0\n")
    files = ["--initial-assets", tmp_path / "a.csv", "--income-history", tmp_path / "h.csv"]
    succeeded(
        cli("simulate", *files, "--asset-unit", 9042, "--seed", 7, "--no-mpc", "--out", tmp_path)
    )
    panel = pd.read_csv(tmp_path / "panel.csv")
    assert panel["state"].tolist() == [0, 1, 1, 0] and "mpc" not in panel
    assert panel["assets"][[0, 2]].tolist() == [1, 0.5]
    succeeded(
        cli("simulate", "--config", tmp_path / "run.json", "--out", tmp_path / "b", small=False)
    )
    for name in ("panel.csv", "run.json"):
        assert (tmp_path / "b" / name).read_bytes() == (tmp_path / name).read_bytes()


def assert_repeatable(command, folder, *names):
    """Assert that the run.json in `folder` gives the same files again."""
    succeeded(cli(command, "--config", folder / "run.json", "--out", folder / "b", small=False))
    for name in (*names, "run.json"):
        assert (folder / "b" / name).read_bytes() == (folder / name).read_bytes()


def test_survey_files_are_named_joined_and_reported(tmp_path):
    (tmp_path / "a.csv").write_text("hh,liq,age\n8,-1,30\n7,2,40\n")
    rows = "8,1999,Laid off\n8,2001,At work\n7,1999,At work\n7,2001,At work\n9,1999,At work\n"
    (tmp_path / "h.csv").write_text("pid,year,lfs\n" + rows)
    result = cli(
        *("simulate", "--agent", "rational", "--out", tmp_path),
        *("--initial-assets", tmp_path / "a.csv", "--id-column", "hh", "--column", "assets=liq"),
        *("--income-history", tmp_path / "h.csv", "--column", "agent=pid", "--column", "state=lfs"),
        *("--state", "Laid off=unemployed", "--state", "At work=0", "--below-limit", "floor"),
        *("--spacing", 2, "--unbalanced"),
    )
    for message in ("agent = hh, assets = liq. Unused: age", "25.0% unemployed", "left out 1 of 3"):
        assert succeeded(result).stderr.count(message) == 1
    panel = pd.read_csv(tmp_path / "panel.csv")
    assert panel["state"].tolist() == [0, 0, 1, 0] and panel["assets"][[0, 2]].tolist() == [2, 0]
    assert_repeatable("simulate", tmp_path, "panel.csv")


def test_a_panels_options_are_repeated(tmp_path):
    panel = rlnumba.simulate(SMALL, agents=30, periods=12, agent="rational")
    panel.rename(columns={"mpc": "share"})[:-1].to_csv(tmp_path / "p.csv")
    options = ("--panel", tmp_path / "p.csv", "--column", "mpc=share", "--unbalanced")
    succeeded(cli("mpc", *options, "--out", tmp_path))
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "tables/mpc.csv"), rlnumba.mpc(panel))
    assert_repeatable("mpc", tmp_path, "tables/mpc.csv")


def test_the_columns_of_moments_can_be_named(tmp_path):
    (tmp_path / "m.csv").write_text("statistic,value,Robust SE\nmpc_low_q0,0.53,(0.02)\n")
    options = ("--moments", tmp_path / "m.csv", "--column", "se=Robust SE", "--networks", 1)
    result = succeeded(cli("estimate", *options, "--agents", 400, "--out", tmp_path))
    assert result.stderr.count("Read ") == 1
    assert pd.read_csv(tmp_path / "data/fit.csv")["se"].tolist() == [0.02]


@pytest.mark.parametrize(
    ("args", "message"),
    [
        (["solve", "--set", "household.bta=0.9"], "did you mean 'household.beta'"),
        (["solve", "--set", "household.beta"], "section.key=value"),
        (["solve", "--set", "household.beta=nan"], "NaN"),
        (["solve", "--set", "household.beta=0.999"], "βR < 1"),
        (["solve", "--config", "absent.toml"], "cannot read"),
        (["solve", "--config", __file__], "not valid TOML"),
        (["simulate", "--network", __file__], "not a network file"),
        (["simulate", "--set", "learning.optimizer=sgd", "--set", "learning.rate=1e6"], "diverged"),
        (["simulate", "--agents", 10**9, "--format", "dta"], "parquet or csv"),
        (["simulate", "--below-limit", "drop"], "need --initial-assets"),
        (["simulate", "--state", "a=0"], "need --income-history"),
        (["mpc", "--unbalanced"], "need --panel"),
        (["simulate", "--skip-missing"], "need --initial-assets"),
        (["mpc", "--panel", "p.csv", "--column", "pid"], "takes ROLE=NAME"),
        (["estimate", "--column", "se=s"], "needs --moments"),
        (["sweep", "--vary", "learning.rate=-1"], "every cell failed"),
        (["sweep", "--vary", "learning.rate=1", "--seeds", 10**30], "limit"),
        (["jacobian", "--agent", "rational", "--shock", 0], "positive"),
        (["equilibrium", "--grid-top", 5], "steady-state capital"),
    ],
)
def test_bad_input_exits_2_with_its_cause_and_writes_nothing(tmp_path, args, message):
    result = cli(*args, "--out", tmp_path / "out")
    assert result.exit_code == 2 and message in result.stderr, result.output
    assert not list(tmp_path.iterdir())


def test_warnings_go_to_stderr_once(tmp_path):
    row = "income.transition=[[0.939,0.0607],[0.392,0.608]]"
    assert (
        succeeded(cli("solve", "--set", row, "--out", tmp_path)).stderr.count("renormalised") == 1
    )


@pytest.mark.skipif(sys.platform == "win32", reason="needs resource limits")
@pytest.mark.parametrize("args", [["simulate"], ["simulate", "--format", "parquet"], ["shocks"]])
@pytest.mark.slow
def test_a_full_disk_leaves_earlier_results_whole(tmp_path, args):
    import resource

    def contents():
        return {path: path.read_bytes() for path in tmp_path.rglob("*") if path.is_file()}

    succeeded(cli(*args, "--out", tmp_path))
    before = contents()
    result = subprocess.run(
        [
            sys.executable,
            "-B",
            "-m",
            "rlnumba_cli",
            *args,
            *SMALL_FLAGS,
            "--seed=1",
            "--out",
            tmp_path,
        ],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000)),
        capture_output=True,
        text=True,
    )
    assert result.returncode == 2 and "cannot write" in result.stderr, result.stderr
    assert "Traceback" not in result.stderr and contents() == before


def test_help_imports_nothing_heavy():
    program = (
        "import sys, rlnumba_cli\nrlnumba_cli.main(['simulate', '-h'], standalone_mode=False)\n"
    )
    heavy = "print({'numba', 'pandas', 'numpy', 'matplotlib'} & set(sys.modules))"
    assert python("-c", program + heavy).endswith("set()\n")


def test_commands_and_functions_share_their_defaults():
    for name, command in main.commands.items():
        signature = inspect.signature(getattr(rlnumba, name.replace("-", "_"))).parameters
        for option in command.params:
            if option.name in signature and isinstance(option.default, int | float):
                # A function gives a duration the default None, since it depends on the period.
                default = None if isinstance(option, Duration) else option.default
                assert option.name == "seeds" or signature[option.name].default == default


def test_help_groups_every_command_with_a_whole_sentence():
    page = succeeded(CliRunner().invoke(main, ["--help"], terminal_width=80)).stdout
    listing = page[page.index("Start here:") : page.index("Example:")].rstrip()
    rows = [line for line in listing.splitlines() if line.startswith(" ")]
    assert [row.split()[0] for row in rows] == list(main.commands) and len(rows) == 17
    assert not any(row.endswith("...") for row in rows)
