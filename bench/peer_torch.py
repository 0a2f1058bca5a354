"""The learner in PyTorch: households batched, with autograd and the fused Adam.

Shapes need not be static here, so "affordable" evaluates the network only at the grid points that
each household can afford, a third of them on average. "batched" does the whole grid at once.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch

import rlnumba
from rlnumba.agents.networks.network import LEARNED
from rlnumba.agents.sample import Sample

from .workload import CONFIG


def prepare(network: rlnumba.Network, draws: Sample, dtype: str, variant: str) -> Callable[[], Any]:
    """Return a run of the paper's learner in PyTorch, which gives savings (households, periods).

    Every household starts from `network`, and has its assets and income states in `draws`. The
    `variant` "batched" scores the whole grid for all at once, and "affordable" each household's
    affordable points in turn. p lists the network's arrays, each with households on its first axis.
    """
    beta, gross, learning = CONFIG.household.beta, CONFIG.household.gross_rate, CONFIG.learning

    def tensor(array: Any) -> Any:
        return torch.tensor(array, dtype=getattr(torch, dtype))

    grid = tensor(np.linspace(CONFIG.grid.min_assets, CONFIG.grid.max_assets, CONFIG.grid.choices))
    mean, scale = tensor(network.input_mean), tensor(network.input_scale)
    income = tensor(np.array(CONFIG.income.levels)[draws.states])
    households = len(income)

    def expected(p: list[Any], y: Any, savings: Any) -> Any:
        """Return the two-layer ReLU network's EV at incomes `y` and (households, points) `savings`.

        Each array in p has the households on its first axis. The inputs are standardised.
        """
        w1, b1, w2, b2, w3, b3 = p
        offset = w1[..., 0] * ((y - mean[0]) / scale[0])[:, None] + b1
        z = ((savings - mean[1]) / scale[1])[..., None]
        hidden = torch.addcmul(offset[:, None], z, w1[:, None, :, 1]).relu_()
        hidden = torch.baddbmm(b2[:, None], hidden, w2.mT).relu_()
        return torch.bmm(w3[:, None], hidden.mT)[:, 0] + b3[:, None]

    @torch.no_grad()
    def best(p: list[Any], y: Any, assets: Any) -> Any:
        """Return each household's maximum of ``log(c) + beta * EV`` over the grid, and its grid
        index.

        p holds the households' weights, and `y` their incomes. "batched" scores the whole grid,
        where an unaffordable point gets log 0. Otherwise each household scores only the points
        below its cash.
        """
        cash = gross * assets + y
        if variant == "batched":
            utility = (cash[:, None] - grid).clamp_(min=0).log_()
            return (utility + beta * expected(p, y, grid[None])).max(dim=1)
        maxima = []
        for i, count in enumerate(torch.searchsorted(grid, cash).tolist()):
            values = expected([w[i : i + 1] for w in p], y[i : i + 1], grid[None, :count])[0]
            maxima.append((cash[i] - grid[:count]).log_().add_(values, alpha=beta).max(dim=0))
        return [torch.stack(column) for column in zip(*maxima, strict=True)]

    def run() -> Any:
        """Run all households from the same network, and return savings, (households, periods).

        `best` gives each one's maximised value and grid index. The loss
        ``beta / 2 * (target - EV)**2``, with tomorrow's maximum as a fixed target, has the gradient
        ``-td_error * dEV``, which Adam descends.
        """
        p = [torch.stack([tensor(getattr(network, name))] * households) for name in LEARNED]
        optimiser = torch.optim.Adam([w.requires_grad_() for w in p], fused=True)
        assets = [tensor(draws.assets)]
        for t in range(income.shape[1] - 1):
            assets.append(grid[best(p, income[:, t], assets[-1])[1]])
            target = best(p, income[:, t + 1], assets[-1])[0]
            loss = beta / 2 * (target - expected(p, income[:, t], assets[-1][:, None])[:, 0]) ** 2
            optimiser.zero_grad()
            loss.sum().backward()
            optimiser.param_groups[0]["lr"] = learning.rate * (t + 1) ** -learning.decay
            optimiser.step()
        return torch.stack(assets[1:], dim=1).numpy()

    return run
