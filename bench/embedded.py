"""What embedding costs: lock step against whole lives, anchored households, and the block."""

import time
import warnings

import numpy as np
from sequence_jacobian.examples import krusell_smith as ks

import rlnumba

from .workload import CONFIG, fastest, ours, sample

HOUSEHOLDS, PERIODS = 10_000, 20


def _lock_step(network: rlnumba.Network, config: rlnumba.Config):
    who = sample(HOUSEHOLDS, PERIODS)
    people = rlnumba.Population(network, who.assets, who.states[:, 0], config)

    def run() -> None:
        for states in who.states.T[1:]:
            people.choose()
            people.learn(states)

    return run


def report(fitted: rlnumba.Network) -> None:
    anchored = rlnumba.Config.preset("anchored")
    cases = {"fitted": (fitted, CONFIG), "anchored": (rlnumba.pretrain(anchored), anchored)}
    print(f"\nMicroseconds per household-quarter, {HOUSEHOLDS:,} households, all threads")
    for name, (network, base) in cases.items():
        for precision in ("float64", "float32"):
            config = base.replace({"network.precision": precision})
            whole = ours(network, sample(HOUSEHOLDS, PERIODS), None, config.to_dict())
            times = fastest({"whole": whole, "step": _lock_step(network, config)}, 3)
            lives, step = (1e6 * seconds / (HOUSEHOLDS * PERIODS) for seconds in times.values())
            print(
                f"  {name} {precision}: whole lives {lives:.2f}, "
                f"lock step {step:.2f} ({step / lives:.1f}x)"
            )


def block() -> None:
    household = ks.hh.add_hetinputs([ks.income, ks.make_grids])
    inputs = {"eis": 1, "rho": 0.966, "sigma": 0.5, "nS": 7, "nA": 500, "amax": 200}
    inputs |= {"r": 0.01, "w": 0.89, "beta": 0.9813}
    shock, seconds = {"w": 0.01 * 0.8 ** np.arange(300)}, {}
    warnings.filterwarnings("ignore", ".* is noisy", rlnumba.RlnumbaWarning)
    for agents in (16, 4000):  # The first round compiles.
        blocks = {"own": household, "learners": rlnumba.sequence_block(household, agents=agents)}
        for name, own in blocks.items():
            marks = [time.perf_counter()]
            ss = own.steady_state(inputs)
            marks.append(time.perf_counter())
            own.jacobian(ss, ["r", "w"], T=300)
            marks.append(time.perf_counter())
            own.impulse_nonlinear(ss, shock)
            seconds[name] = np.diff([*marks, time.perf_counter()])
    print("\nKrusell-Smith's household, seconds: the library's own, and 4,000 learners")
    steps = ("steady state", "Jacobians in r and w", "nonlinear path")
    for step, own, learners in zip(steps, *seconds.values(), strict=True):
        print(f"  {step}: {own:.2f}, {learners:.1f} ({learners / own:.0f}x)")
