"""The learner in plain NumPy, from the model's equations. It shares no code with the kernels."""

import numpy as np

LEARNED = ("w1", "b1", "w2", "b2", "w3", "b3")


class Learner:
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

    def layers(self, income, savings):
        z = (np.stack(np.broadcast_arrays(income, savings), axis=-1) - self.mean) / self.scale
        h1 = np.maximum(z @ self.p["w1"].T + self.p["b1"], 0)
        return z, h1, np.maximum(h1 @ self.p["w2"].T + self.p["b2"], 0)

    def expected(self, income, savings):
        return self.layers(income, savings)[2] @ self.p["w3"] + self.p["b3"]

    def best(self, income, cash):
        options, gamma = self.grid[cash - self.grid > 0], self.config.household.risk_aversion
        c = cash - options
        flow = np.log(c) if gamma == 1 else (c ** (1 - gamma) - 1) / (1 - gamma)
        scores = flow + self.beta * self.expected(income, options)
        return options[scores.argmax()], scores.max()

    def learn(self, income, savings, next_income, next_cash):
        error = self.beta * (self.best(next_income, next_cash)[1] - self.expected(income, savings))
        z, h1, h2 = self.layers(income, savings)
        d2 = self.p["w3"] * (h2 > 0)
        d1 = (d2 @ self.p["w2"]) * (h1 > 0)
        slopes = (np.outer(d1, z), d1, np.outer(d2, h1), d2, h2, 1.0)
        self.age, self.steps = self.age + 1, self.steps + 1
        rate = self.rate * self.age**-self.config.learning.decay
        for name, slope in zip(LEARNED, slopes, strict=True):
            step = -error * slope
            if self.config.learning.optimizer == "adam":
                self.m[name] = 0.9 * self.m[name] + 0.1 * step
                self.v[name] = 0.999 * self.v[name] + 0.001 * step**2
                root = np.sqrt(self.v[name] / (1 - 0.999**self.steps))
                step = self.m[name] / (1 - 0.9**self.steps) / (root + 1e-8)
            self.p[name] = self.p[name] - rate * step
        return error

    def life(self, assets, incomes):
        """Rows of consumption, savings, MPC and TD error, for all but the last of `incomes`."""
        gross, tau, rows = self.config.household.gross_rate, self.config.experiment.transfer, []
        for t, income in enumerate(incomes[:-1]):
            cash, richer = gross * assets + income, gross * (assets + tau) + income
            assets = self.best(income, cash)[0]
            mpc = (richer - self.best(income, richer)[0] - (cash - assets)) / tau
            error = self.learn(income, assets, incomes[t + 1], gross * assets + incomes[t + 1])
            rows.append((cash - assets, assets, mpc, error))
        return np.array(rows)
