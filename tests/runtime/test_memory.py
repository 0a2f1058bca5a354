import pytest

from rlnumba.runtime import memory

JOB = "slurm/job_7"
VERSION_2 = {
    "membership": f"0::/{JOB}/step_0\n",
    f"{JOB}/step_0/memory.max": "max\n",
    f"{JOB}/memory.max": "5000\n",
    f"{JOB}/memory.current": "3000\n",
    f"{JOB}/memory.stat": "anon 1000\ninactive_file 1500\nactive_file 500\n",
    "slurm/memory.max": "90000\n",
}
VERSION_1 = {
    "membership": f"5:cpu,cpuacct:/\n4:memory:/{JOB}/step_0\n",
    f"memory/{JOB}/step_0/memory.limit_in_bytes": "9223372036854771712\n",
    f"memory/{JOB}/memory.limit_in_bytes": "5000\n",
    f"memory/{JOB}/memory.usage_in_bytes": "3000\n",
    f"memory/{JOB}/memory.stat": "total_inactive_file 2000\n",
}
CONTAINER = {"membership": "0::/not/mounted/here\n", "memory.max": "4000\n"}


@pytest.mark.parametrize("files", [VERSION_2, VERSION_1, CONTAINER])
def test_the_tightest_control_group_counts(tmp_path, monkeypatch, files):
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    assert memory.available_memory() == 4000
