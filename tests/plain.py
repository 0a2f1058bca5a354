"""The learner in plain NumPy, from the model's equations. It shares no code with the kernels."""

import numpy as np

LEARNED = ("w1", "b1", "w2", "b2", "w3", "b3")


class Learner:
    """One fitted household. p holds its weights by name, and m and v Adam's two moments."""

    utility_scale = 1.0  # utils for each mean_income of the network's output

    def __init__(self, network, config):
        self.p = {name: np.array(getattr(network, name)) for name in LEARNED}
        self.m = {name: np.zeros_like(value) for name, value in self.p.items()}
        self.v = {name: np.zeros_like(value) for name, value in self.p.items()}
        self.mean, self.scale, self.config = network.input_mean, network.input_scale, config
        self.grid = np.linspace(config.grid.min_assets, config.grid.max_assets, config.grid.choices)
        self.beta, self.rate = config.household.beta, config.learning.rate
        self.age = self.steps = 0
        if config.learning.adam_state == "carried":
            self.m, self.v = ({k: network.adam[k][i] for k in LEARNED} for i in (0, 1))
            self.steps = network.fit["steps"]

    def pay(self, income):
        return income

    def layers(self, income, savings):
        """Return the standardised inputs and both hidden layers; the arguments broadcast."""
        z = (np.stack(np.broadcast_arrays(income, savings), axis=-1) - self.mean) / self.scale
        h1 = np.maximum(z @ self.p["w1"].T + self.p["b1"], 0)
        return z, h1, np.maximum(h1 @ self.p["w2"].T + self.p["b2"], 0)

    def expected(self, income, savings):
        return self.layers(income, savings)[2] @ self.p["w3"] + self.p["b3"]

    def best(self, income, cash):
        """Return the grid savings that maximise ``u(cash - a') + beta * EV``, and that maximum."""
        options, gamma = self.grid[cash - self.grid > 0], self.config.household.risk_aversion
        c = cash - options
        flow = np.log(c) if gamma == 1 else (c ** (1 - gamma) - 1) / (1 - gamma)
        scores = flow + self.beta * self.expected(income, options)
        return options[scores.argmax()], scores.max()

    def learn(self, income, savings, next_income, next_cash):
        """Take one TD step, and return the TD error ``beta * (tomorrow's maximum - EV(today))``.

        d2 and d1 are EV's derivatives by the two layers' pre-activations. SGD or Adam descends
        ``-error * gradient``, in the network's own units, at the rate ``rate * age ** -decay``.
        """
        error = self.beta * (self.best(next_income, next_cash)[1] - self.expected(income, savings))
        z, h1, h2 = self.layers(income, savings)
        d2 = self.p["w3"] * (h2 > 0)
        d1 = (d2 @ self.p["w2"]) * (h1 > 0)
        gradients = (np.outer(d1, z), d1, np.outer(d2, h1), d2, h2, 1.0)
        self.age, self.steps = self.age + 1, self.steps + 1
        rate = self.rate * self.age**-self.config.learning.decay
        for name, gradient in zip(LEARNED, gradients, strict=True):
            step = -error / self.utility_scale * gradient
            if self.config.learning.optimizer == "adam":
                self.m[name] = 0.9 * self.m[name] + 0.1 * step
                self.v[name] = 0.999 * self.v[name] + 0.001 * step**2
                root = np.sqrt(self.v[name] / (1 - 0.999**self.steps))
                step = self.m[name] / (1 - 0.9**self.steps) / (root + 1e-8)
            self.p[name] = self.p[name] - rate * step
        return error

    def life(self, assets, incomes):
        """Return rows of consumption, savings, MPC and TD error, for all but the last of `incomes`.

        The MPC is out of a transfer tau that is added to assets, and so earns interest. `pay` turns
        an entry of `incomes` into money.
        """
        gross, tau, rows = self.config.household.gross_rate, self.config.experiment.transfer, []
        for t, income in enumerate(incomes[:-1]):
            cash = gross * assets + self.pay(income)
            richer = gross * (assets + tau) + self.pay(income)
            assets = self.best(income, cash)[0]
            mpc = (richer - self.best(income, richer)[0] - (cash - assets)) / tau
            following = incomes[t + 1]
            error = self.learn(income, assets, following, gross * assets + self.pay(following))
            rows.append((cash - assets, assets, mpc, error))
        return np.array(rows)


class Anchored(Learner):
    """The anchored learner. Where the fitted one takes an income, it takes a state.

    `anchor[s]` is EV* at every point of `anchored_grid`. The network and Adam count in units of
    mean income times its marginal utility.
    """

    def __init__(self, network, config, grid, anchor):
        super().__init__(network, config)
        self.grid, self.anchor, self.mean_income = grid, anchor, config.income.mean()
        self.utility_scale = self.mean_income ** (1 - config.household.risk_aversion)
        raw = config.anchor.features or np.log(config.income.levels)
        self.features = (raw - np.mean(raw)) / np.std(raw)

    def pay(self, state):
        return self.config.income.levels[state]

    def layers(self, state, savings):
        log_level = np.log(1 + (savings - self.config.grid.min_assets) / self.mean_income)
        self.mean, self.scale = [0, self.config.anchor.centre], [1, self.config.anchor.scale]
        return super().layers(self.features[state], log_level)

    def expected(self, state, savings):
        anchor = self.anchor[state, np.searchsorted(self.grid, savings)]
        return anchor + self.utility_scale * super().expected(state, savings)


def anchored_grid(config, top):
    """Return the anchored savings grid below `top`: even in ``log(1 + (a' - limit) / ȳ)``."""
    low, mean_income, step = config.grid.min_assets, config.income.mean(), config.anchor.step
    return low + mean_income * np.expm1(
        step * np.arange(np.log(1 + (top - low) / mean_income) / step)
    )
