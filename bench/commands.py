"""Time the main commands, warm, in turns with the last release."""

import tempfile
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np

import rlnumba

from .scale import command
from .trees import RELEASE, trees

BUDGET = 200  # seconds for the whole part, which decides how many rounds are run


def _command_lines(panel: str) -> dict[str, list[str]]:
    """Return each timed command's arguments by name. `panel` is the file that `scarring` reads."""
    models = ["--model=rational", "--model=anchored"]
    return {
        "replicate": ["replicate", "--replications=50", "--networks=2"],
        "evidence": ["evidence", *models, "--agents=400", "--networks=2"],
        "simulate": ["simulate", "--agents=10000", "--format=parquet"],
        "scarring --panel": ["scarring", f"--panel={panel}"],
        "--help": ["--help"],
    }


def _seconds(arguments: list[str], version: int, folder: str) -> float:
    """Return the seconds of ``rlnumba <arguments>`` in the release (`version` 0) or now (1)."""
    out = [] if arguments == ["--help"] else ["--out", f"{folder}/{version}"]
    return command(*arguments, *out, PYTHONPATH=str(trees()[version]))[0]


def report() -> None:
    """Print each command's median seconds in the last release and now, and their ratio.

    Each version first runs every command untimed, which compiles its kernels and fits its networks
    into the user's cache. In a round, the two versions then take turns on each command, and the one
    that goes first alternates between rounds. There are at least two rounds, and more while another
    fits in `BUDGET`. A ratio above 1 means that this tree is faster.
    """
    deadline = time.perf_counter() + BUDGET
    trees()  # Unpack the release before two threads ask for it.
    with tempfile.TemporaryDirectory() as folder:
        panel = f"{folder}/panel.csv"
        rlnumba.simulate(agent="rational", agents=2000).to_csv(panel, index=False)
        lines = _command_lines(panel)

        def warm_up(version: int) -> None:
            for arguments in lines.values():
                _seconds(arguments, version, folder)

        print(f"\nWarm commands, seconds: {RELEASE}, now, ratio (median, range)", flush=True)
        with ThreadPoolExecutor(2) as pool:  # Compiling uses one core, so both can do it at once.
            list(pool.map(warm_up, (0, 1)))

        rounds: list[np.ndarray] = []  # each with the shape (commands, versions)
        while len(rounds) < 2 or time.perf_counter() + rounds[-1].sum() < deadline:
            seconds = np.empty((len(lines), 2))
            for row, arguments in enumerate(lines.values()):
                for version in (1, 0) if len(rounds) % 2 else (0, 1):
                    seconds[row, version] = _seconds(arguments, version, folder)
            rounds.append(seconds)

    for name, times in zip(lines, np.stack(rounds, axis=1), strict=True):
        before, after = np.median(times, axis=0)
        ratios = times[:, 0] / times[:, 1]
        spread = f"({ratios.min():.2f}-{ratios.max():.2f})"
        print(f"  {name:18}{before:7.2f}{after:7.2f}{np.median(ratios):7.2f}x {spread}")
    print(f"  {len(rounds)} rounds")
