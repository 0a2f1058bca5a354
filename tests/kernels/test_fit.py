"""Pre-training against minibatch Adam in plain NumPy."""

import numpy as np
import plain
import pytest
from helpers import SMALL

from rlnumba.agents.networks import attempts, pretraining
from rlnumba.agents.networks.network import Network, views


def numpy_epochs(config, target, rng):
    """Pre-train by minibatch Adam on the mean squared error, with the package's random draws.

    After each epoch, yield the held-out values, their largest error, and the steps so far. d3, d2
    and d1 are the loss's derivatives by the output and by each layer's pre-activations.
    """
    recipe, start = config.network, attempts._initial_weights(config, target.train, rng)
    learner, steps = plain.Learner(Network(**views(start, recipe.hidden)), config), 0
    for rate in np.geomspace(recipe.fit_rate, recipe.final_fit_rate, recipe.epochs).astype("f4"):
        points = target.train[rng.permutation(len(target.train))]
        for batch in np.split(points, range(recipe.batch, len(points), recipe.batch)):
            income, savings, wanted = batch.T
            z, h1, h2 = learner.layers(income, savings)
            d3 = 2 * (learner.expected(income, savings) - wanted) / len(batch)
            d2 = np.outer(d3, learner.p["w3"]) * (h2 > 0)
            d1 = d2 @ learner.p["w2"] * (h1 > 0)
            gradients = (d1.T @ z, d1.sum(0), d2.T @ h1, d2.sum(0), d3 @ h2, d3.sum())
            steps += 1
            for name, gradient in zip(plain.LEARNED, gradients, strict=True):
                learner.m[name] = 0.9 * learner.m[name] + 0.1 * gradient
                learner.v[name] = 0.999 * learner.v[name] + 0.001 * gradient**2
                root = np.sqrt(learner.v[name] / (1 - 0.999**steps)) + 1e-8
                learner.p[name] = (
                    learner.p[name] - float(rate) * learner.m[name] / (1 - 0.9**steps) / root
                )
        fitted = learner.expected(*target.held_out.T[:2])
        yield fitted, np.abs(fitted - target.held_out[:, 2]).max(), steps


@pytest.mark.parametrize(("hidden", "batch"), [(5, 1), (20, 77), (80, 32), (130, 5000)])
def test_the_best_epoch_is_numpys(hidden, batch, monkeypatch):
    monkeypatch.setattr(attempts, "_STINT", 900)  # four epochs to a call
    recipe = {"hidden": hidden, "batch": batch, "epochs": 10, "stop_early": False}
    config = SMALL.replace({"network": recipe | {"final_fit_rate": 3e-3}})
    target = pretraining._target(config, None, None)
    network = attempts._train(config, target, np.random.default_rng(0))
    fits, errors, steps = zip(*numpy_epochs(config, target, np.random.default_rng(0)), strict=True)
    best = np.argmin(errors)
    assert network.fit == pytest.approx(
        {"error": errors[best], "epochs": best + 1, "steps": steps[best]}
    )
    assert network.expected_value(*target.held_out.T[:2]) == pytest.approx(fits[best], abs=1e-8)
