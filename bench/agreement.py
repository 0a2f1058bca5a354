"""Whether the block's answers agree with each other: ``python -m bench.agreement [check ...]``."""

import sys
import warnings

import numpy as np
import sequence_jacobian as sj
from sequence_jacobian.examples import hank
from sequence_jacobian.examples import krusell_smith as ks
from sequence_jacobian.hetblocks import hh_sim

import rlnumba
from rlnumba.bridges.sequence.learning import nonlinear

T = 150
SIZES = (0.002, -0.002, 0.01, -0.01, 0.05, -0.05)
HOUSEHOLDS = {
    "hh_sim": (hh_sim.hh_extended, hh_sim.example_calibration()),
    "Krusell-Smith": (
        ks.hh.add_hetinputs([ks.income, ks.make_grids]),
        {"eis": 1, "beta": 0.9813, "r": 0.01, "w": 0.89, "nS": 7, "nA": 500, "amax": 200}
        | {"rho": 0.966, "sigma": 0.5},
    ),
}


def _gaps(block, ss, sizes, shapes) -> None:
    """The largest gap between the two solvers' assets, as a share of the linear peak."""
    for name, shape in shapes.items():
        row = []
        for size in sizes:
            shock = {"w": size * ss["w"] * shape}
            linear, exact = block.impulse_linear(ss, shock), block.impulse_nonlinear(ss, shock)
            noise = block.standard_error(lambda s=shock: block.impulse_nonlinear(ss, s)["A"])
            peak = np.abs(linear["A"]).max()
            gap = np.abs(exact["A"] - linear["A"]).max()
            row.append(f"{size:+.1%}: {gap / peak:.0%} (s.e. {noise.max() / peak:.0%})")
        print(f"    {name}: {', '.join(row)}", flush=True)


def linearity() -> None:
    """Print the gaps between linear and nonlinear responses, simulating each shock on its own."""
    shapes = {"decaying": 0.8 ** np.arange(80), "lasting": np.ones(80)}
    for name, (household, calibration) in HOUSEHOLDS.items():
        block = rlnumba.sequence_block(household, reuse=False)
        print(f"  {name}")
        _gaps(block, block.steady_state(calibration), SIZES, shapes)


def surprises() -> None:
    """Print the gaps between linear and nonlinear responses for households without foresight."""
    workers = hank.hh.add_hetinputs([hank.transfers, hank.wages, hank.make_grids])
    inputs = {"eis": 0.5, "frisch": 0.5, "vphi": 0.786, "beta": 0.9832, "r": 0.005, "w": 1 / 1.2}
    inputs |= {"Div": 1 / 6, "Tax": 0.028, "rho_s": 0.966, "sigma_s": 0.5}
    inputs |= {"nS": 7, "nA": 500, "amax": 150}
    shapes = {"decaying": 0.8 ** np.arange(40), "lasting": np.ones(40)}
    for name, (household, calibration) in (HOUSEHOLDS | {"HANK": (workers, inputs)}).items():
        block = rlnumba.sequence_block(household, foresight=False, reuse=False, agents=16_000)
        print(f"  {name}")
        _gaps(block, block.steady_state(calibration), SIZES, shapes)


def small_shocks() -> None:
    """Linear against nonlinear responses for many households, with no shock scaled up."""
    usual, nonlinear.strength = nonlinear.strength, lambda *_: 1.0
    for name, (household, calibration) in HOUSEHOLDS.items():
        block = rlnumba.sequence_block(household, reuse=False, agents=16_000)
        print(f"  {name}")
        shapes = {"decaying": 0.8 ** np.arange(40), "lasting": np.ones(40)}
        _gaps(block, block.steady_state(calibration), (0.002, -0.002), shapes)
    nonlinear.strength = usual


def long_run() -> None:
    """These households are homothetic, so the first three numbers should be equal."""
    for name, (household, calibration) in HOUSEHOLDS.items():
        household = household.add_hetoutputs([weighted_mpc])
        for block in (household, rlnumba.sequence_block(household)):

            def numbers(block=block, calibration=calibration):
                ss, wage = block.steady_state(calibration), calibration["w"]
                near = block.steady_state(calibration | {"w": wage + 1e-4})
                J = block.jacobian(ss, ["w"], ["A", "C"], T=300)
                statics = ss["A"] / wage, (near["A"] - ss["A"]) / 1e-4, J["A"]["w"][:, 150].sum()
                return np.array([*statics, ss["MPC"], J["C"]["w"][0, 0]])

            errors = np.zeros(5) if block is household else block.standard_error(numbers)
            print(
                f"  {name}, {'rational' if block is household else 'learners'}:",
                "A/w, dA/dw, column sum; MPC as a hetoutput, and in the Jacobian",
                *(f"{x:.3f} ({e:.3f})" for x, e in zip(numbers(), errors, strict=True)),
            )


def weighted_mpc(c, a_grid, r, e_grid):
    mpc = e_grid[:, None] * np.gradient(c, (1 + r) * a_grid, axis=1)
    return mpc


@sj.simple
def prices(target, Y):
    r, w = target(-1), Y
    return r, w


def winding_number(matrix: np.ndarray) -> int:
    """Of the middle column's symbol; 0 is determinate (Auclert, Rognlie and Straub, 2023)."""
    middle = len(matrix) // 2
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 4001))[:, None]
    angle = np.unwrap(np.angle(circle ** (np.arange(len(matrix)) - middle) @ matrix[:, middle]))
    return round((angle[-1] - angle[0]) / (2 * np.pi))


def rate_cut() -> None:
    """Zero net assets and a real-rate rule, which magnify noise the most."""
    calibration = {"eis": 0.5, "rho_e": 0.92, "sd_e": 0.92, "n_e": 11, "Y": 1.0, "target": 0.01}
    calibration |= {"min_a": -1, "max_a": 1000, "n_a": 500, "beta": 0.8465}
    responses, errors, turns = [], [], []
    for seed in range(10, 20):
        block = rlnumba.sequence_block(hh_sim.hh_extended, seed=seed)
        model = sj.create_model([block, prices])
        ss = model.steady_state(calibration)

        def output(model=model, ss=ss):
            cut = {"target": -0.01 * 0.7 ** np.arange(T)}
            return 100 * model.solve_impulse_linear(ss, ["Y"], ["A"], cut)["Y"]

        responses.append(output())
        errors.append(block.standard_error(output))
        turns.append(winding_number(block.jacobian(ss, ["w"], T=T)["A"]["w"]))
    spread, impact = np.std(responses, axis=0, ddof=1), np.mean(responses, axis=0)[0]
    print(f"  impact {impact:.2f}%; determinate on {turns.count(0)} of {len(turns)} seeds")
    print(f"  s.d. over seeds at most {spread.max() / impact:.1%} of it")
    ratio = np.linalg.norm(spread) / np.mean(np.square(errors), axis=0).sum() ** 0.5
    print(f"  s.d. over reported s.e.: {ratio:.2f}")


if __name__ == "__main__":
    warnings.simplefilter("default", rlnumba.RlnumbaWarning)
    checks = {f.__name__: f for f in (linearity, small_shocks, surprises, long_run, rate_cut)}
    for name in sys.argv[1:] or checks:
        print(name, flush=True)
        checks[name]()
