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


def prepare(network: rlnumba.Network, who: Sample, dtype: str, variant: str) -> Callable[[], Any]:
    beta, gross, learning = CONFIG.household.beta, CONFIG.household.gross_rate, CONFIG.learning

    def tensor(array: Any) -> Any:
        return torch.tensor(array, dtype=getattr(torch, dtype))

    grid = tensor(np.linspace(CONFIG.grid.min_assets, CONFIG.grid.max_assets, CONFIG.grid.choices))
    mean, scale = tensor(network.input_mean), tensor(network.input_scale)
    income = tensor(np.array(CONFIG.income.levels)[who.states])
    households = len(income)

    def expected(p: list[Any], y: Any, savings: Any) -> Any:
        """EV at ``(households, points)`` savings."""
        w1, b1, w2, b2, w3, b3 = p
        offset = w1[..., 0] * ((y - mean[0]) / scale[0])[:, None] + b1
        z = ((savings - mean[1]) / scale[1])[..., None]
        hidden = torch.addcmul(offset[:, None], z, w1[:, None, :, 1]).relu_()
        hidden = torch.baddbmm(b2[:, None], hidden, w2.mT).relu_()
        return torch.bmm(w3[:, None], hidden.mT)[:, 0] + b3[:, None]

    @torch.no_grad()
    def best(p: list[Any], y: Any, assets: Any) -> Any:
        cash = gross * assets + y
        if variant == "batched":
            flow = (cash[:, None] - grid).clamp_(min=0).log_()
            return (flow + beta * expected(p, y, grid[None])).max(dim=1)
        maxima = []
        for i, count in enumerate(torch.searchsorted(grid, cash).tolist()):
            own = expected([w[i : i + 1] for w in p], y[i : i + 1], grid[None, :count])[0]
            maxima.append((cash[i] - grid[:count]).log_().add_(own, alpha=beta).max(dim=0))
        return [torch.stack(part) for part in zip(*maxima, strict=True)]

    def run() -> Any:
        p = [torch.stack([tensor(getattr(network, name))] * households) for name in LEARNED]
        optimiser = torch.optim.Adam([w.requires_grad_() for w in p], fused=True)
        path = [tensor(who.assets)]
        for t in range(income.shape[1] - 1):
            path.append(grid[best(p, income[:, t], path[-1])[1]])
            target = best(p, income[:, t + 1], path[-1])[0]
            loss = beta / 2 * (target - expected(p, income[:, t], path[-1][:, None])[:, 0]) ** 2
            optimiser.zero_grad()
            loss.sum().backward()
            optimiser.param_groups[0]["lr"] = learning.rate * (t + 1) ** -learning.decay
            optimiser.step()
        return torch.stack(path[1:], dim=1).numpy()

    return run
