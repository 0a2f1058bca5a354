"""The sequence-jacobian block against the last release, and against rational households."""

import json
import re
import tempfile
from pathlib import Path

import numpy as np

from .scale import measured
from .trees import RELEASE, ROOT, trees

SEEDS = 3
_HOUSEHOLD = """
import json, time, warnings
import numpy as np
from sequence_jacobian.examples import krusell_smith as ks
warnings.simplefilter("ignore")
household = ks.hh.add_hetinputs([ks.income, ks.make_grids])
inputs = {"eis": 1, "rho": 0.966, "sigma": 0.5, "nS": 9, "nA": 500, "amax": 200}
inputs |= {"r": 0.01, "w": 0.89, "beta": 0.9813}
"""
_FIRST = """
household.steady_state(inputs)  # sequence-jacobian compiles too, with or without us.
start = time.perf_counter()
import rlnumba
rlnumba.sequence_block(household).steady_state(inputs)
print(time.perf_counter() - start)
"""
_ANSWERS = """
import rlnumba
def answers(block, horizon=300):
    start = time.perf_counter()
    ss = block.steady_state(inputs)
    middle = time.perf_counter()
    J = block.jacobian(ss, ["r", "w"], T=horizon)
    seconds = [middle - start, time.perf_counter() - middle]
    columns = [J[o][i][:, [0, horizon // 2]].tolist() for o in "CA" for i in "rw"]
    return seconds, ss["A"], columns
answers(rlnumba.sequence_block(household, agents=64), 10)  # This compiles.
print(json.dumps([answers(household)[0], *answers(rlnumba.sequence_block(household, seed=SEED))]))
"""
_VERIFICATION = """
import rlnumba
from sequence_jacobian.examples import hank, two_asset
from rlnumba.bridges.sequence.rational.economy import Economy, Household
workers = hank.hh.add_hetinputs([hank.transfers, hank.wages, hank.make_grids])
hours = dict(r=0.005, eis=0.5, frisch=0.5, rho_s=0.966, sigma_s=0.5, nS=7, amax=150, nA=500)
hours |= dict(beta=0.982, vphi=0.786, w=1 / 1.2, Div=1 / 6, Tax=0.028)
investors = two_asset.hh.add_hetinputs([two_asset.income, two_asset.make_grids])
portfolio = dict(N=1.0, w=0.66, tax=0.356, ra=0.0125, rb=0.0075, beta=0.976, eis=0.5, chi0=0.25)
portfolio |= dict(chi1=6.42, chi2=2, nZ=3, nB=50, nA=70, nK=50, bmax=50, amax=4000, kmax=1)
portfolio |= dict(rho_z=0.966, sigma_z=0.92)
models = {"Krusell-Smith": (household, inputs), "one-asset HANK": (workers, hours)}
models["two-asset HANK"] = investors, portfolio
shares = {}
for name, (block, calibration) in models.items():
    rlnumba.sequence_block(block, agents=16, threads=1).steady_state(calibration)  # This compiles.
    economy = Economy(Household(block, None, None), calibration, {})
    start = time.process_time()
    economy.preferences
    middle = time.process_time()
    rlnumba.sequence_block(block, threads=1).steady_state(calibration)
    shares[name] = (middle - start) / (time.process_time() - middle)
print(json.dumps(shares))
"""
_CALIBRATION = """
import rlnumba
def seconds(agents, horizon):
    block = rlnumba.sequence_block(household, agents=agents, threads=1)
    start = time.process_time()
    ss = block.solve_steady_state(inputs, {"beta": (0.97, 0.985)}, {"A": 3.14})
    middle = time.process_time()
    block.jacobian(ss, ["r", "w"], T=horizon)
    return middle - start, time.process_time() - middle
block = rlnumba.sequence_block(household, agents=16, threads=1)
block.jacobian(block.steady_state(inputs), ["r"], T=2)  # This compiles.
print(json.dumps(seconds(4000, 300)))
"""


def _python(source: str, version: int, **environment: str) -> tuple[float, float, str]:
    environment |= {"PYTHONPATH": str(trees()[version]), "MPLBACKEND": "agg"}
    with tempfile.TemporaryDirectory() as folder:  # sequence-jacobian reads its blocks' source.
        Path(folder, "script.py").write_text(source, encoding="utf-8")
        return measured(f"{folder}/script.py", **environment)


def answers() -> None:
    print(f"\nKrusell-Smith's household, 9 states, T = 300, {SEEDS} seeds: {RELEASE}, now, ratio")
    runs = [
        [
            json.loads(_python(f"SEED = {seed}{_HOUSEHOLD}{_ANSWERS}", version)[2])
            for version in (0, 1)
        ]
        for seed in range(SEEDS)
    ]
    rational, seconds, assets, columns = (
        np.array([[run[n] for run in pair] for pair in runs]) for n in range(4)
    )
    stages = {"steady state": seconds[..., 0], "Jacobians": seconds[..., 1], "both": seconds.sum(2)}
    for name, times in stages.items():
        (old, new), ratios = np.median(times, axis=0), times[:, 0] / times[:, 1]
        print(f"  {name}: {old:.1f} s, {new:.1f} s, {ratios.min():.2f}-{ratios.max():.2f}x")
    print(f"  sequence-jacobian alone: {np.median(rational.sum(axis=2)):.2f} s")
    print("  s.d. over seeds of assets: {:.3f}, {:.3f}".format(*assets.std(axis=0, ddof=1)))
    noise = np.sqrt(columns.var(axis=0, ddof=1).mean(axis=(2, 3))).T
    for name, (old, new) in zip(("C, r", "C, w", "A, r", "A, w"), noise, strict=True):
        print(f"  ... of two columns of J[{name}], as a root mean square: {old:.2g}, {new:.2g}")


def verification() -> None:
    """The CPU time of inferring and verifying preferences, as a share of a steady state's."""
    shares = json.loads(_python(_HOUSEHOLD + _VERIFICATION, 1)[2])
    print("\nVerification's share of a steady state's CPU time (the limit is 10%)")
    for name, share in shares.items():
        print(f"  {name}: {share:.1%}")


def calibration() -> None:
    """The CPU time of calibrating β and then taking two Jacobians, against the release."""
    source = _HOUSEHOLD + _CALIBRATION
    old, new = (np.array(json.loads(_python(source, version)[2])) for version in (0, 1))
    print(f"\nKrusell-Smith's household in CPU time, now over {RELEASE}")
    for name, ratio in zip(("calibration", "Jacobians"), new / old, strict=True):
        print(f"  {name}: {ratio:.2f}")
    print(f"  both: {new.sum() / old.sum():.2f}")


def first_result() -> None:
    seconds = []
    for version in (0, 1, 1, 0):
        with tempfile.TemporaryDirectory() as folder:
            seconds.append(float(_python(_HOUSEHOLD + _FIRST, version, NUMBA_CACHE_DIR=folder)[2]))
    old, new = np.mean(seconds[::3]), np.mean(seconds[1:3])
    print(f"\nA first steady state, nothing compiled: {old:.1f} s, {new:.1f} s, {new / old:.2f}")


def examples() -> None:
    """The release's own scripts, since today's also run eight other learners."""
    print(f"\n{RELEASE}'s examples, whole: then, now, and the ratio")
    for name in ("krusell_smith", "one_asset_hank"):
        source = (trees()[0] / "docs" / "examples" / f"{name}.py").read_text(encoding="utf-8")
        old, new = (_python(source, version)[0] for version in (0, 1))
        plain = re.sub(r"rlnumba\.sequence_block\(.*", "rational", source)
        floor = _python(re.sub(r"learners\.standard_error\(.*", "usual", plain), 1)[0]
        print(f"  {name}: {old:.0f} s, {new:.0f} s, {old / new:.2f}x; no learners, {floor:.0f} s")


def two_asset() -> None:
    source = (ROOT / "docs" / "examples" / "two_asset_hank.py").read_text(encoding="utf-8")
    ours = source[: source.index("\n# %%", source.index("\nprint("))]  # up to its first result
    plain = re.sub(r"rlnumba\.sequence_block\(.*", "household", ours)
    plain = re.sub(r"learners\.standard_error\(.*", "0", plain)
    (rational, _, _), (seconds, peak, _) = _python(plain, 1), _python(ours, 1)
    print(
        f"\nTwo-asset HANK: sequence-jacobian {rational:.0f} s, learners {seconds:.0f} s, "
        f"{seconds / rational:.1f}x; {peak:,.0f} MB"
    )
