"""A block's learners in plain NumPy, from docs/model.md ("Anchored households") alone.

It shares no code with rlnumba or sequence-jacobian, and not their method either. It is told the
true utility, budget and law of motion, solves the Bellman equation on a grid, and lets each learner
maximise utility plus its believed value. There is no belief grid, and nothing is inferred.

A `model` has these attributes; `random_blocks.Model` is one.

beta, limit, unit
    The discount factor, the borrowing limit, and roughly a period's income.
transition : (states, states)
    The chances of next period's income state.
period(a, saved, gift) -> {name: array}
    The "utility", "income" and other outcomes of holding `a` and saving `saved` with a lump sum
    `gift`, by (state, a, saved). Utility is -inf where that cannot be afforded.
carried(saved) -> [(chance, assets), ...]
    What savings can become by next period.
marginal_utility(income, shares) -> float
    u′ of money at a mean `income`, where `shares` are the states' probabilities.
"""

import copy
from typing import NamedTuple

import numpy as np

# The savings grid's spacing in logs, and its end in periods' incomes. At twice this spacing the
# twins save 1% too little, which shows in the learning effect.
STEP, TOP = 0.005, 16
STRIDES = (36, 6, 1)  # The argmax tries every 36th point, and then looks closer around the best.


class Period(NamedTuple):
    """One period of the rational problem. Assets and savings are indices into one grid."""

    outcomes: dict  # each (states, assets, savings)
    objective: np.ndarray  # u + β EV*, (states, assets, savings)
    policy: np.ndarray  # its argmax, (states, assets)
    expected: np.ndarray  # EV* of this period, as seen from the last one: (states, savings)


class Rational:
    """The rational solution of `model`, with the units in which its learners count."""

    def __init__(self, model):
        self.model = model
        logs = np.arange(0, np.log1p(TOP), STEP)
        self.grid = grid = model.limit + model.unit * np.expm1(logs)
        # Row j has the chances of each grid point next period, after saving point j.
        self.carry = np.zeros((len(grid), len(grid)))
        for chance, assets in model.carried(grid):
            below, share = np.divmod(np.interp(assets, grid, np.arange(len(grid))), 1)
            rows, below = np.arange(len(grid)), below.astype(int)
            self.carry[rows, below] += chance * (1 - share)
            self.carry[rows, np.minimum(below + 1, rows[-1])] += chance * share
        self.steady = self._iterate_on_value()
        self.distribution = mass = self._stationary()
        shares = mass.sum(axis=1)
        income = (mass * self.chosen("income")).sum(axis=1) / shares
        self.mean_income = shares @ income
        self.features = (np.log(income) - np.log(income).mean()) / np.log(income).std()
        self.utility_scale = self.mean_income * model.marginal_utility(self.mean_income, shares)

    def expect(self, value):
        """EV*(s, a') from next period's V*(s', a), over the income draw and the law of motion."""
        return self.model.transition @ value @ self.carry.T

    def outcomes(self, gift):
        return self.model.period(self.grid[:, None], self.grid, gift)

    def solve(self, outcomes, expected):
        """The period with these `outcomes`, in which saving is worth `expected`."""
        objective = outcomes["utility"] + self.model.beta * expected[:, None]
        return Period(outcomes, objective, objective.argmax(-1), self.expect(objective.max(-1)))

    def _iterate_on_value(self):
        """Howard's iteration: improve the policy, follow it for a while, and stop when it stays."""
        outcomes = self.outcomes(0.0)
        period = self.solve(outcomes, np.zeros(outcomes["utility"].shape[:2]))
        for _ in range(50):
            policy, expected = period.policy, period.expected
            flow = np.take_along_axis(outcomes["utility"], policy[..., None], -1)[..., 0]
            for _ in range(40):
                future = np.take_along_axis(expected, policy, 1)
                expected = self.expect(flow + self.model.beta * future)
            period = self.solve(outcomes, expected)
            change = np.abs(period.expected - expected).max()
            if (period.policy == policy).all() and change < 1e-8 * np.ptp(expected):
                return period
        raise AssertionError("the plain value function did not converge")

    def _stationary(self):
        """The rational households' distribution over (state, assets) when they choose."""
        policy = self.steady.policy
        mass = np.zeros(policy.shape)
        mass[:, 0] = 1 / len(policy)
        for _ in range(300):
            saved = [np.bincount(j, m, len(self.grid)) for j, m in zip(policy, mass, strict=True)]
            mass = self.model.transition.T @ saved @ self.carry
        return mass

    def chosen(self, name):
        """An outcome under the rational policy, by (state, assets)."""
        outcome = self.steady.outcomes[name]
        return np.take_along_axis(outcome, self.steady.policy[..., None], -1)[..., 0]

    def mean(self, name):
        return np.vdot(self.distribution, self.chosen(name))

    def path(self, gifts):
        """The periods of a foreseen path of lump sums, after which the steady state returns."""
        periods = [self.steady]
        for gift in gifts[::-1]:
            outcomes = self.outcomes(gift) if gift else self.steady.outcomes
            periods.append(self.solve(outcomes, periods[-1].expected))
        return periods[:0:-1]


class Learners:
    """Anchored learners with perpetual youth, each with a rational twin who has the same draws."""

    def __init__(self, rational, households, rate, hidden, lifetime, seed):
        self.rational, self.rate, self.hidden, self.lifetime = rational, rate, hidden, lifetime
        self.rng = np.random.default_rng(seed)
        self.everyone = np.arange(households)
        mass = rational.distribution
        cell = self.rng.choice(mass.size, households, p=mass.ravel() / mass.sum())
        self.state, held = np.divmod(cell, mass.shape[1])
        self.saved = self.twin_saved = rational.steady.policy[self.state, held]
        # The network's second input, with the default centre of 2 and scale of 1.
        above_limit = (rational.grid - rational.grid[0]) / rational.mean_income
        self.inputs = (np.log1p(above_limit) - 2).astype(np.float32)
        self.features = rational.features.astype(np.float32)
        self.weights = self.newborns(households)
        self.m, self.v = np.zeros_like(self.weights), np.zeros_like(self.weights)
        self.age = np.zeros(households, np.float32)

    def layers(self, flat):
        """Views of W1, b1, W2, b2, w3 and b3 in `flat`, which has a row for each household."""
        h = self.hidden
        shapes = [(h, 2), (h, 1), (h, h), (h, 1), (1, h), (1, 1)]
        ends = np.cumsum([rows * columns for rows, columns in shapes])
        parts = np.split(flat, ends[:-1], axis=1)
        return [part.reshape(len(flat), *shape) for part, shape in zip(parts, shapes, strict=True)]

    def newborns(self, count):
        """Rows of weights: He's random hidden layers, and zero biases and output layer."""
        flat = np.zeros((count, self.hidden * (self.hidden + 5) + 1), np.float32)
        w1, _, w2, *_ = self.layers(flat)
        for layer in (w1, w2):
            layer[...] = self.rng.normal(0, np.sqrt(2 / layer.shape[-1]), layer.shape)
        return flat

    def network(self, state, saved):
        """N at savings `saved`, (households, points), and the three layers that lead to it."""
        w1, b1, w2, b2, w3, b3 = self.layers(self.weights)
        z = np.empty((len(saved), 2, saved.shape[1]), np.float32)
        z[:, 0], z[:, 1] = self.features[state, None], self.inputs[saved]
        h1 = np.maximum(w1 @ z + b1, 0)
        h2 = np.maximum(w2 @ h1 + b2, 0)
        return (w3 @ h2 + b3)[:, 0], z, h1, h2

    def best(self, period, state, held):
        """The maximum over savings of u + β (EV* + utility scale × N), and where it is."""
        worth = self.rational.model.beta * self.rational.utility_scale
        # The first points tried are the rational choice and a factor of 2.5 to either side of it.
        choice, reach = period.policy[state, held], 6 * STRIDES[0]
        for stride in STRIDES:
            tried = choice[:, None] + np.arange(stride - reach, reach, stride)
            tried = tried.clip(0, len(self.inputs) - 1)
            believed = worth * self.network(state, tried)[0]
            objective = period.objective[state[:, None], held[:, None], tried] + believed
            choice, reach = tried[self.everyone, objective.argmax(axis=1)], stride
        return objective.max(axis=1), choice

    def learn(self, period, state, held):
        """The night: one Adam step on yesterday's (state, savings), given today's `state`."""
        beta, scale = self.rational.model.beta, self.rational.utility_scale
        output, z, h1, h2 = self.network(self.state, self.saved[:, None])
        believed = period.expected[self.state, self.saved] + scale * output[:, 0]
        error = beta * (self.best(period, state, held)[0] - believed)
        _, _, w2, _, w3, _ = self.layers(self.weights)
        d3 = (-error / scale).astype(np.float32)[:, None, None]
        d2 = d3 * w3.swapaxes(1, 2) * (h2 > 0)
        d1 = w2.swapaxes(1, 2) @ d2 * (h1 > 0)
        parts = [d1 * z.swapaxes(1, 2), d1, d2 * h1.swapaxes(1, 2), d2, d3 * h2, d3]
        gradient = np.concatenate([part.reshape(len(state), -1) for part in parts], axis=1)
        self.age = self.age + 1
        t = self.age[:, None]
        self.m = 0.9 * self.m + 0.1 * gradient
        self.v = 0.999 * self.v + 0.001 * gradient**2
        step = self.m / (1 - 0.9**t) / (np.sqrt(self.v / (1 - 0.999**t)) + 1e-8)
        self.weights = self.weights - self.rate / np.sqrt(t) * step

    def live(self, period, names):
        """Pass a night and a day. Return learners' less twins' outcomes, (names, households)."""
        income_draw, asset_draw, death_draw = self.rng.random((3, len(self.state)))
        state = draw(self.rational.model.transition, self.state, income_draw)
        held = draw(self.rational.carry, self.saved, asset_draw)
        twin_held = draw(self.rational.carry, self.twin_saved, asset_draw)
        self.learn(period, state, held)
        born = death_draw < 1 / self.lifetime
        self.weights[born] = self.newborns(born.sum())
        self.m[born] = self.v[born] = self.age[born] = 0
        self.state, self.saved = state, self.best(period, state, held)[1]
        self.twin_saved = period.policy[state, twin_held]
        own, twin = (state, held, self.saved), (state, twin_held, self.twin_saved)
        return np.array([period.outcomes[x][own] - period.outcomes[x][twin] for x in names])

    def steady_effect(self, periods, names):
        """Live for `periods`, and return each household's mean learning effect on `names`."""
        return np.mean([self.live(self.rational.steady, names) for _ in range(periods)], axis=0)

    def path_effect(self, periods, names):
        """The learning effect along a path, (names, dates, households), lived by a copy."""
        branch = copy.deepcopy(self, {id(self.rational): self.rational})
        return np.stack([branch.live(period, names) for period in periods], axis=1)


def draw(chances, rows, uniform):
    """For each of `rows`, the column of the matrix `chances` that its `uniform` draw picks."""
    row, column = np.nonzero(chances)
    # Each row sums to 1, so row i takes up the interval from i to i + 1 of the running sum.
    place = np.searchsorted(np.cumsum(chances[row, column]), rows + uniform)
    return column[place.clip(np.searchsorted(row, rows), np.searchsorted(row, rows, "right") - 1)]


def mean_and_error(by_household):
    """The mean over the last axis, and its standard error; households are independent."""
    return by_household.mean(-1), by_household.std(-1) / np.sqrt(by_household.shape[-1])
