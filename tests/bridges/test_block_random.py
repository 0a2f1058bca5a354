"""A random block is refused, or its learners are those of a plain simulation of the true model.

`random_blocks` draws the models, and `plain_block` simulates them. Set RLNUMBA_BLOCK_SEEDS to a
range, such as 100:140, to try other draws with `pytest -m ""`.
"""

import os
import zlib
from dataclasses import replace

import numpy as np
import pytest
from plain_block import Learners, Rational, mean_and_error
from random_blocks import Model, random_model, written

import rlnumba
from rlnumba.bridges.sequence.rational.economy import Economy, Household

pytestmark = pytest.mark.filterwarnings("ignore:.*is noisy")

# Short lives and quick learning give a large effect in few periods, and few units make it cheap.
RATE, HIDDEN, LIFETIME = 0.02, 8, 20
BURN_IN, AVERAGED = 60, 80  # periods of the plain simulation
GIFTS = 0.1 * np.array([1, 0.5, 0])  # the path of a lump sum, in periods' incomes
ERRORS = 4  # the standard errors by which two simulations may differ
SEEDS = range(*map(int, os.environ.get("RLNUMBA_BLOCK_SEEDS", "0:16").split(":")))


class Mismatch(AssertionError):
    """The block gave an answer, and it is not that of the plain simulation."""


def compare(what, ours, our_error, plain, plain_error, slack):
    """Raise `Mismatch` unless two estimates are within their noise, plus `slack` for the grids."""
    allowed = ERRORS * np.hypot(our_error, plain_error) + slack
    if not np.all(np.abs(ours - plain) <= allowed):
        raise Mismatch(f"{what}: the block has {ours}, the plain simulation {plain} ± {allowed}")


class Trial:
    """One model, wrapped in the block, with its rational and its learners' steady states."""

    def __init__(self, model, folder, households=1000, rate=RATE):
        self.model, self.households = model, households
        self.seed = zlib.crc32(repr(model).encode())  # so that models do not share their noise
        module, calibration = written(model, folder)
        self.own = module.block
        self.block = rlnumba.sequence_block(
            self.own,
            utility=module.utility if model.told else None,
            agents=2 * households,
            learning_rate=rate,
            lifetime=LIFETIME,
            seed=self.seed,
            settings={"network.hidden": HIDDEN},
        )
        # For each of the plain simulation's outcomes, the block's name for it and its unit.
        self.outputs = {x: (model.name(x).upper(), model.unit) for x in ("a", "c")}
        if model.hours != "fixed":
            self.outputs["hours"] = model.name("n").upper(), 1.0
        if model.tax_as != "number":
            self.block.steady_state(calibration(0.0))  # The same object then gets another value.
        self.rational = self.own.steady_state(calibration())
        self.ss = self.block.steady_state(calibration())
        self.shock = {model.name(model.shock): model.unit * GIFTS}
        self.response = self.respond() if model.shock else None

    def respond(self):
        return self.block.impulse_linear(self.ss, self.shock)

    def check_steady_state(self):
        """Compare the learning effects on the aggregates, and leave the plain learners burnt in."""
        self.plain = Rational(self.model)
        self.learners = Learners(self.plain, self.households, RATE, HIDDEN, LIFETIME, self.seed)
        self.learners.steady_effect(BURN_IN, [])
        effects = self.learners.steady_effect(AVERAGED, self.outputs)
        errors = self.ss.internals["household"]["se"]
        for (name, (output, unit)), effect in zip(self.outputs.items(), effects, strict=True):
            # Were the two statements of the model to differ, the rest would mean nothing.
            rational = self.rational[output] / unit
            assert self.plain.mean(name) / unit == pytest.approx(rational, rel=0.01, abs=0.005)
            ours = self.ss[output] / unit - rational, errors[output] / unit
            slack = 0.003 * abs(rational) if name == "a" else 0.0003
            compare(f"the effect on {name}", *ours, *mean_and_error(effect / unit), slack)

    def check_law_of_motion(self):
        """Households must hold what the true law of motion leaves of their savings."""
        model, inner = self.model, self.ss.internals["household"]
        left = sum(chance * a for chance, a in model.carried(self.ss[self.outputs["a"][0]]))
        held = inner["D"].sum(axis=0) @ self.ss[model.name("a") + "_grid"]
        compare("assets held", held / model.unit, 0, left / model.unit, 0, 1e-4)

    def check_response(self):
        """Compare the learning effect on the response to a lump sum that lasts two periods.

        The plain one is a central difference, from five dates. Its newborns keep the steady
        state's mean income, which the block's do not; few are born in two periods. The two take
        derivatives with different shocks of a finite size, which is worth up to 1% of the gift.
        """
        output, unit = self.outputs["c"]
        effect = self.response[output] - self.own.impulse_linear(self.rational, self.shock)[output]
        error = self.block.standard_error(self.respond)[output]
        paths, differences = [self.plain.path(sign * unit * GIFTS) for sign in (1, -1)], []
        for _ in range(5):
            up, down = (self.learners.path_effect(path, ["c"])[0] for path in paths)
            differences.append((up - down) / (2 * unit))
            self.learners.steady_effect(len(GIFTS), [])
        plain = mean_and_error(np.mean(differences, axis=0))
        compare(
            "the effect on the response of c", effect / unit, error / unit, *plain, 0.01 * GIFTS[0]
        )


def verdict(model, folder, **options):
    """Return "matched" or "refused", or raise `Mismatch`."""
    try:
        trial = Trial(model, folder, **options)
    except rlnumba.InputError:
        if model.must_be_accepted:
            raise
        return "refused"
    trial.check_steady_state()
    trial.check_law_of_motion()
    if model.shock:
        trial.check_response()
    return "matched"


RENAMED = (("a", "b"), ("c", "goods"), ("n", "ell"), ("psi", "chi"), ("nu", "frisch"))
PERSISTENT = Model(persistence=0.9, gamma=2.0)
# One model of each kind that must be accepted, whatever the random draws happen to be.
PLAIN = {
    "CRRA": replace(PERSISTENT, shock="y", unit=3000.0, price=1.2, debt=0.3, tax_as="object"),
    "hours": replace(PERSISTENT, hours="separable", names=RENAMED, shock="gift"),
    "GHH": Model(hours="GHH", risk=0.4, names=RENAMED, unit=0.02),
    "told": Model(terms=("wealth saved", "taste"), told=True),
}
# Kinds that look like CRRA with the usual law of motion, but whose learners behave otherwise.
DECEPTIVE = {
    "wealth": Model(terms=("wealth saved",), strength=0.3),
    "death": replace(PERSISTENT, law="death"),
}


def slow_after(count, values):
    """Parameters of a test, of which only the first `count` run by default."""
    return [pytest.param(x, marks=[pytest.mark.slow] * (n >= count)) for n, x in enumerate(values)]


@pytest.mark.parametrize("kind", slow_after(1, PLAIN))
def test_plain_kinds_are_accepted_and_match(kind, tmp_path):
    assert verdict(PLAIN[kind], tmp_path) == "matched"


@pytest.mark.parametrize("kind", DECEPTIVE)
def test_deceptive_kinds_are_refused_or_match(kind, tmp_path):
    verdict(DECEPTIVE[kind], tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_a_random_block_is_refused_or_matches(seed, tmp_path):
    verdict(random_model(seed), tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["hours", "GHH", "told"])
def test_learners_count_in_the_true_units(kind, tmp_path):
    """A wrong ȳ or ȳu′(ȳ) acts as another learning rate, and noise would hide a small error."""
    model = replace(PLAIN[kind], states=2, gamma=2.0)
    module, calibration = written(model, tmp_path)
    household = Household(module.block, None, module.utility if model.told else None)
    economy, plain = Economy(household, calibration(), {}), Rational(model)
    true_units = plain.mean_income, plain.utility_scale
    assert economy.scales(economy.steady) == pytest.approx(true_units, rel=0.01)


@pytest.mark.slow
def test_the_comparison_notices_other_learners(tmp_path):
    """Learners with half the learning rate must fail both comparisons, or a match says little."""
    trial = Trial(replace(PERSISTENT, shock="gift"), tmp_path, rate=RATE / 2)
    with pytest.raises(Mismatch, match="effect on a"):
        trial.check_steady_state()
    with pytest.raises(Mismatch, match="response"):
        trial.check_response()
