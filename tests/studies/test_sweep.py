import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster
from helpers import SMALL, SMALL_FLAGS, cli, succeeded

import rlnumba

GRID = {"learning.rate": [5e-4, 1e-3, 2e-3], "learning.decay": [0.3, 0.6]}


class CountingExecutor(ThreadPoolExecutor):
    """An executor that counts the tasks submitted to it."""

    submitted = 0

    def submit(self, *args):
        self.submitted += 1
        return super().submit(*args)


def counted_sweep(folder, config=SMALL, **options):
    """Sweep `GRID` into `folder`, and return how many cells had to be run, and the table."""
    with CountingExecutor(1) as executor:
        table = rlnumba.sweep(
            GRID, config, folder=folder, scheduler=executor, **{"replications": 2} | options
        )
    return executor.submitted, table


def wait_for_cells(folder, count):
    """Wait until `folder` holds `count` finished cells, and fail after five minutes."""
    deadline = time.monotonic() + 300
    while len(list(folder.glob("*.json"))) < count:
        assert time.monotonic() < deadline
        time.sleep(0.01)


def test_a_cell_is_a_simulation():
    row = rlnumba.sweep({"learning.rate": [2e-3]}, SMALL, [4], replications=1).iloc[0]
    panel = rlnumba.simulate(SMALL.replace({"learning.rate": 2e-3}), seed=4)
    assert (row["seed"], row["mpc_low_q0"]) == (4, rlnumba.mpc(panel)["low"][0])


def test_cells_are_reused_only_when_whole_and_for_the_same_run(tmp_path):
    count, first = counted_sweep(tmp_path)
    assert count == 6 and counted_sweep(tmp_path)[0] == 0
    cut, edited, *_ = sorted(tmp_path.iterdir())
    cut.write_text(cut.read_text()[:100])
    edited.write_text(edited.read_text().replace('"mpc_low_q0": 0', '"mpc_low_q0": 9'))
    count, again = counted_sweep(tmp_path)
    assert count == 2
    pd.testing.assert_frame_equal(again, first, check_exact=True)
    assert counted_sweep(tmp_path, SMALL.replace({"experiment.transfer": 0.5}))[0] == 6
    assert (
        counted_sweep(tmp_path, replications=3)[0]
        == counted_sweep(tmp_path, agent="frozen")[0]
        == 6
    )


def test_failing_cells_are_recorded():
    config = SMALL.replace({"learning.optimizer": "sgd"})
    with pytest.warns(rlnumba.RlnumbaWarning, match="2 of 3 cells failed"):
        table = rlnumba.sweep({"learning.rate": [-1, 1e6, 1e-3]}, config, replications=1)
    assert "at least 0" in table["error"][0] and "diverged" in table["error"][1]
    assert table["mpc_low_q0"].notna().tolist() == [False, False, True]


def test_limits_and_typos_are_refused_at_once():
    with pytest.raises(rlnumba.InputError, match="limit"):
        rlnumba.sweep({"learning.rate": range(10**12)}, SMALL, range(10**9))
    with pytest.raises(rlnumba.InputError, match="did you mean"):
        rlnumba.sweep({"learning.rte": [1]})


@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
@pytest.mark.slow
def test_a_killed_sweep_resumes_to_the_same_table(tmp_path, name):
    windows = sys.platform == "win32"
    if windows and name == "SIGINT":
        pytest.skip("Windows cannot send Ctrl-C to one process")
    args = [
        "sweep",
        "--vary",
        "learning.rate=0.001,0.002,0.003,0.004",
        "--seeds",
        "4",
        "--threads",
        "1",
    ]
    process = subprocess.Popen(
        [sys.executable, "-m", "rlnumba_cli", *args, *SMALL_FLAGS, "--out", tmp_path / "killed"],
        stderr=subprocess.PIPE,
        preexec_fn=None if windows else lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    cells = tmp_path / "killed" / "cells"
    wait_for_cells(cells, 2)
    if name == "SIGKILL":
        process.kill()
    else:
        process.send_signal(signal.SIGINT)
    assert b"Traceback" not in process.communicate(timeout=60)[1]
    kept = {path: path.stat().st_mtime_ns for path in cells.glob("*.json")}
    assert 2 <= len(kept) < 16
    for folder in ("killed", "clean"):
        succeeded(cli(*args, "--out", tmp_path / folder))
    assert all(path.stat().st_mtime_ns == written for path, written in kept.items())
    assert (tmp_path / "killed/sweep.csv").read_bytes() == (
        tmp_path / "clean/sweep.csv"
    ).read_bytes()
    assert not list((tmp_path / "killed").glob(".staging*"))


@pytest.mark.slow
def test_dask_gives_the_same_table_though_a_worker_is_killed(tmp_path):
    local = rlnumba.sweep(GRID, SMALL, range(4))
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    private = {"RLNUMBA_CACHE_DIR": str(tmp_path / "workers")}
    with LocalCluster(n_workers=2, env=private, silence_logs=50, **options) as cluster:
        victim, done_at_kill = psutil.Process(cluster.workers[0].pid), []

        def kill():
            wait_for_cells(tmp_path / "cells", 2)
            victim.kill()
            done_at_kill.append(len(list((tmp_path / "cells").glob("*.json"))))

        killer = threading.Thread(target=kill, daemon=True)
        killer.start()
        remote = rlnumba.sweep(
            GRID, SMALL, range(4), folder=tmp_path / "cells", scheduler=cluster.scheduler_address
        )
        killer.join()
    assert done_at_kill[0] < len(local)
    pd.testing.assert_frame_equal(remote, local, check_exact=True)


def test_a_dask_client_or_cluster_will_do():
    grid, sizes = {"household.beta": [0.95, 0.96]}, {"agent": "rational", "replications": 1}
    options = {"host": "127.0.0.1", "dashboard_address": None, "processes": False, "n_workers": 1}
    with LocalCluster(protocol="tcp", **options) as cluster, Client(cluster) as client:
        for scheduler in (client, cluster):
            table = rlnumba.sweep(grid, scheduler=scheduler, **sizes)
            assert table.equals(rlnumba.sweep(grid, **sizes))
    with pytest.raises(rlnumba.InputError, match="not a int"):
        rlnumba.sweep(grid, scheduler=4, **sizes)
