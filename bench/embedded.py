"""What embedding costs: lock step against whole lives, for fitted and anchored households."""

import rlnumba

from .workload import CONFIG, fastest, ours, sample

HOUSEHOLDS, PERIODS = 10_000, 20


def _lock_step(network: rlnumba.Network, config: rlnumba.Config):
    """Return a function that takes one `Population` through `PERIODS` days and nights.

    All `HOUSEHOLDS` take each step together. Column t of ``draws.states`` is their income in period
    t.
    """
    draws = sample(HOUSEHOLDS, PERIODS)
    population = rlnumba.Population(network, draws.assets, draws.states[:, 0], config)

    def run() -> None:
        for states in draws.states.T[1:]:
            population.choose()
            population.learn(states)

    return run


def report(fitted: rlnumba.Network) -> None:
    """Print the microseconds per household-quarter of whole lives and of lock step, and their
    ratio.

    In whole lives (`ours`) each household runs to its end in turn; in lock step all take each
    period together. Both are timed for the `fitted` network and an anchored one, in both
    precisions.
    """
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
