"""Step 2: probes, which show what the block's backward step does when saving is worth more.

A *probe* is two runs of the backward step, with the expected marginal values W a little lower and
then a little higher. In a *flat* probe W hardly varies over the grid, so that the solver's
interpolation hardly matters.
"""

import warnings
from typing import Any, NamedTuple

import numpy as np

from ....model.checks import Floats
from .budget import Budget
from .model import RationalModel, Variables, refusal

_FLATNESS = 0.005  # the power to which W is raised, so that it is nearly flat
_LOG_CHANGE = 1e-3  # A probe's two runs have log W lower and higher by this much.
_LEVELS = (1.0, 2.0)  # the multiples of W's geometric mean at which flat probes are made


class Probe(NamedTuple):
    """Two runs of the backward step, with marginal values W that are lower, and then higher."""

    runs: tuple[Variables, Variables]
    marginals: tuple[dict[str, Floats], dict[str, Floats]]  # each asset's W at the savings chosen
    interior: Floats  # 1 where savings moved freely and stayed on the grid, and NaN elsewhere
    reliable: Floats  # 1 where the solver can be trusted, even if at a limit, and NaN elsewhere
    expected: dict[str, Floats]  # each asset's W in the first run, on the grid of savings
    lottery: Any  # interpolates an array at the first run's savings
    nearly_flat: bool = False  # whether every asset's W is

    def change(self, name: str) -> Floats:
        """Return a variable's rise from the first run to the second; NaN where not interior."""
        return (self.runs[1][name] - self.runs[0][name]) * self.interior

    def log_change(self, name: str) -> Floats:
        """Return the rise in a variable's logarithm between the runs; NaN where not interior."""
        with np.errstate(all="ignore"):
            return np.log(self.runs[1][name] / self.runs[0][name]) * self.interior

    def gains(self) -> dict[str, Floats]:
        """Return ``W dx′`` for each asset x: the undiscounted value of its rise between runs."""
        low, high = self.marginals
        return {x: (low[x] + high[x]) / 2 * self.change(x) for x in low}


class Prober:
    """Makes probes of one steady state's backward step.

    Attributes
    ----------
    marginal_names
        The name of each asset's marginal value, such as ``Va``.
    """

    def __init__(self, model: RationalModel, hetoutputs: bool) -> None:
        """Take the steady state's W from `model`. Runs compute `hetoutputs` only if that is True.

        Raises `InputError` unless every W is positive and finite.
        """
        self.model = model
        self.marginal_names = marginal_value_names(model)
        self._hetoutputs = hetoutputs
        self._backward = model.expected_marginals(model.variables)
        self._expected = {x: self._backward[f"{v}_p"] for x, v in self.marginal_names.items()}
        for asset, expected in self._expected.items():
            if not 0 < expected.min() <= expected.max() < np.inf:
                name = self.marginal_names[asset]
                raise refusal(
                    model.block,
                    f"its own solver gives a {name} that is NaN, infinite or not positive here",
                )
        self._mean_logs = {
            x: np.vdot(model.distribution, np.log(w)) for x, w in self._expected.items()
        }

    def actual(self) -> Probe:
        """Return the probe of the steady state, around the block's own W."""
        sides = [
            {x: w * np.exp(change) for x, w in self._expected.items()}
            for change in (-_LOG_CHANGE, _LOG_CHANGE)
        ]
        return self._probe(self.model.variables, sides, 0.01)

    def flat(self, variables: Variables, liquid: str, budget: Budget | None) -> list[Probe]:
        """Return a probe at `variables` for each of `_LEVELS`, with nearly flat marginal values.

        Each W is measured per unit of the `liquid` asset, at the prices in `budget`, flattened by
        shrinking its logarithm towards the common mean, and multiplied by the level. So assets are
        equally valuable where they were before, and the choice of portfolio stays well posed even
        without adjustment costs. If there are no prices, the other asset's W keeps its actual ratio
        to the liquid one's, which is less precise. Raises `InputError` if no choice is interior.
        """
        prices = budget.asset_prices(variables) if budget else {liquid: 1.0}
        logs = {x: np.log(self._expected[x] / price) for x, price in prices.items()}
        mean = np.mean([np.vdot(self.model.distribution, log_w) for log_w in logs.values()])
        unpriced = {
            x: w / self._expected[liquid] for x, w in self._expected.items() if x not in logs
        }
        probes = []
        for level in _LEVELS:
            sides = []
            for change in (-_LOG_CHANGE, _LOG_CHANGE):
                flat = {
                    x: prices[x] * level * np.exp(mean + change + _FLATNESS * (log_w - mean))
                    for x, log_w in logs.items()
                }
                sides.append(flat | {x: flat[liquid] * ratio for x, ratio in unpriced.items()})
            probe = self._probe(variables, sides, 0.5)
            if len(self._expected) > 1:
                # A flat W can make the borrowing limit bind far harder than a two-asset solver's
                # grid of multipliers allows for.
                free = np.where(np.abs(probe.change(liquid)) > 0, 1.0, np.nan)
                probe = probe._replace(interior=free, reliable=free)
            probes.append(probe._replace(nearly_flat=not unpriced))
        if all(np.isnan(probe.interior).all() for probe in probes):
            raise refusal(self.model.block, "its savings do not rise with their marginal value")
        return probes

    def _probe(self, variables: Variables, sides: list[dict[str, Floats]], least: float) -> Probe:
        """Run the backward step at `variables` with each of two `sides`, which give each asset's W.

        Where a limit binds, in one run or both, savings rise by less than is usual. So a choice is
        interior if they rise by more than the share `least` of their exogenous state's median.
        Assets are added up at their mean marginal values, so that their units cancel.
        """
        model, runs, marginals, lotteries = self.model, [], [], []
        on_grid = np.ones(model.distribution.shape, bool)
        for side in sides:
            backward = self._backward | {f"{self.marginal_names[x]}_p": side[x] for x in side}
            with np.errstate(all="ignore"):
                run = model.step(variables, backward, self._hetoutputs)
            lottery = model.lottery(run)
            runs.append(run)
            lotteries.append(lottery)
            marginals.append({x: lottery.expectation(w) for x, w in side.items()})
            for asset, grid in model.grids.items():
                rounding = 1e-9 * (grid[1] - grid[0])
                on_grid &= (run[asset] <= grid[-1]) & (run[asset] >= grid[0] - rounding)
        rise = sum((runs[1][x] - runs[0][x]) * np.exp(self._mean_logs[x]) for x in model.assets)
        usual = medians(model.by_state(np.where(on_grid & (rise > 0), rise, np.nan)), 1)
        interior = on_grid & (rise > least * model.broadcast_states(usual))
        return Probe(
            (runs[0], runs[1]),
            (marginals[0], marginals[1]),
            np.where(interior, 1.0, np.nan),
            np.where(on_grid, 1.0, np.nan),
            sides[0],
            lotteries[0],
        )


def marginal_value_names(model: RationalModel) -> dict[str, str]:
    """Return, for each asset, the name of the backward variable that is its marginal value.

    The asset ``a`` is matched to ``Va`` or ``V_a``, in any case. If that fails for some asset, the
    assets and the backward variables are paired in order, provided that they are equally many.
    """
    backward = list(model.block.backward)
    matches = {
        asset: [name for name in backward if name.lower() in (f"v{asset}", f"v_{asset}")]
        for asset in model.assets
    }
    if all(matches.values()):
        return {asset: names[0] for asset, names in matches.items()}
    if len(backward) != len(model.assets):
        expected = " and ".join(f"V{asset}" for asset in model.assets)
        raise refusal(model.block, f"name the marginal values among {backward} {expected}")
    return dict(zip(model.assets, backward, strict=True))


def asset_axis(model: RationalModel, asset: str) -> int:
    """Return the axis of the grid along which `asset` varies, counted from the end."""
    return model.assets.index(asset) - len(model.assets)


def midpoints(array: Floats, axis: int) -> Floats:
    """Return the means of neighbouring entries along `axis`."""
    return np.delete(array, 0, axis) - np.diff(array, axis=axis) / 2


def medians(array: Any, axis: int | None = None) -> Any:
    """Return the medians along `axis`, skipping NaN, with no warning where all are NaN."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return np.nanmedian(array, axis=axis)
