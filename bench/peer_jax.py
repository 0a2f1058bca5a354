"""The learner in JAX: one jitted scan over quarters, vmapped or mapped over households.

With `strides`, it is faster but not exact: it tries every strides[0]-th grid point, and then, at
each finer stride, only the points within the last stride of the best so far.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import rlnumba
from rlnumba.agents.networks.network import LEARNED
from rlnumba.agents.sample import Sample

from .workload import CONFIG


def prepare(
    network: rlnumba.Network, draws: Sample, dtype: str, variant: str, strides: tuple[int, ...] = ()
) -> Callable[[], Any]:
    """Return a run of the paper's learner in JAX, which gives savings (households, periods).

    Every household starts from `network`, and has its assets and income states in `draws`. The
    `variant` "vmap" runs them as one batch, and "map" one after another. With `strides` the argmax
    is coarse to fine, and not exact. A quarter is a day's choice, the TD error at tomorrow's
    income, and an Adam step at the rate ``rate * t ** -decay``; p, m and v are the weights and
    moments.
    """
    jax.config.update("jax_enable_x64", dtype == "float64")
    beta, gross, learning = CONFIG.household.beta, CONFIG.household.gross_rate, CONFIG.learning
    bounds = (CONFIG.grid.min_assets, CONFIG.grid.max_assets, CONFIG.grid.choices)
    grid = jnp.asarray(np.linspace(*bounds), dtype)
    mean, scale = network.input_mean.astype(dtype), network.input_scale.astype(dtype)
    start = {name: jnp.asarray(getattr(network, name), dtype) for name in LEARNED}

    def expected(p: Any, income: Any, savings: Any) -> Any:
        offset = p["w1"][:, 0] * ((income - mean[0]) / scale[0]) + p["b1"]
        hidden = jax.nn.relu(((savings - mean[1]) / scale[1])[..., None] * p["w1"][:, 1] + offset)
        return jax.nn.relu(hidden @ p["w2"].T + p["b2"]) @ p["w3"] + p["b3"]

    def best(p: Any, income: Any, assets: Any) -> Any:
        """Return the savings that maximise ``log(c) + beta * EV`` among those tried, and that
        maximum.

        p is the network's weights. Without `strides`, every grid point is tried. With them, it
        tries every ``strides[0]``-th, and then at each finer stride, down to 1, the points within
        the last stride of the best so far.
        """
        steps = (*strides, 1)
        points = jnp.arange(0, len(grid), steps[0])
        for level, step in enumerate(steps):
            options = grid[points] if strides else grid
            consumption = gross * assets + income - options
            utility = jnp.where(consumption > 0, jnp.log(consumption), -jnp.inf)
            scores = utility + beta * expected(p, income, options)
            if step == 1:
                return options[scores.argmax()], scores.max()
            around = jnp.arange(-step, step + 1, steps[level + 1])
            points = (points[scores.argmax()] + around).clip(0, len(grid) - 1)

    def quarter(carry: Any, step: Any) -> Any:
        """Advance one household by a quarter; return its new state and the savings that it chose.

        The state is its weights p, Adam's moments m and v, and its assets. `step` is the quarter t,
        from 1, and today's and tomorrow's income. `best` gives the optimal savings and their value.
        Adam descends ``-td_error * gradient``, at the rate ``rate * t ** -decay``.
        """
        p, m, v, assets = carry
        t, income, next_income = step
        savings = best(p, income, assets)[0]
        value, gradient = jax.value_and_grad(expected)(p, income, savings)
        td_error = beta * (best(p, next_income, savings)[1] - value)
        m = {k: 0.9 * m[k] - 0.1 * td_error * gradient[k] for k in p}
        v = {k: 0.999 * v[k] + 0.001 * (td_error * gradient[k]) ** 2 for k in p}
        size = learning.rate * t**-learning.decay / (1 - 0.9**t)
        p = {k: p[k] - size * m[k] / (jnp.sqrt(v[k] / (1 - 0.999**t)) + 1e-8) for k in p}
        return (p, m, v, savings), savings

    def life(household: Any) -> Any:
        """Return one household's savings in each quarter, from its assets and its incomes."""
        assets, income = household
        zeros = jax.tree.map(jnp.zeros_like, start)
        steps = (jnp.arange(1, len(income), dtype=dtype), income[:-1], income[1:])
        return jax.lax.scan(quarter, (start, zeros, zeros, assets), steps)[1]

    run = jax.jit(jax.vmap(life) if variant == "vmap" else lambda all_: jax.lax.map(life, all_))
    income = np.array(CONFIG.income.levels)[draws.states]
    households = (jnp.asarray(draws.assets, dtype), jnp.asarray(income, dtype))
    return lambda: np.asarray(run(households))
