"""Step 2, verified: do the block's choices maximise a given utility, with a given β?

With x for assets held, x′ for savings, V′ for today's marginal value and W for the expected one:

- the Euler equation is ``du + β W dx′ = 0``, between the two runs of a probe;
- the envelope condition is ``V′ dx = du + β W dx′``, between neighbouring points of the grid.

Both are tested at every point. The error allowed at a point is what linear interpolation can cause
there, which is measured from the curvature of V′ and W. A term that the utility leaves out adds to
the error in proportion to its size, but to the allowance only in proportion to its curvature.
"""

from collections.abc import Callable

import numpy as np

from ....model.checks import Floats
from .model import RationalModel, Variables
from .probes import Probe, asset_axis, midpoints

Utility = Callable[[Variables], Floats]

# The relative error that is always allowed, since β and γ are estimates: with flat W, and without.
_LEAST_ALLOWANCE = {True: 1e-4, False: 5e-4}
# A two-asset solver interpolates several times, on grids of its own. At the actual W, that of
# Auclert, Rognlie and Straub's two-account model errs by about three times the bound for one.
_TWO_ASSET_FACTOR = 8
_FAILING_SHARE = 0.1  # A condition fails if it does on this share of some state's points.


def slope_in(utility: Utility, variables: Variables, name: str, step: float | Floats) -> Floats:
    """Return the derivative of `utility` in the variable `name` alone, from a small `step`."""
    with np.errstate(all="ignore"):
        return (utility(variables | {name: variables[name] + step}) - utility(variables)) / step


def savings_slope(
    model: RationalModel, utility: Utility, variables: Variables, asset: str
) -> Floats:
    """Return the direct marginal utility of saving in `asset`: 0 without wealth in utility."""
    return slope_in(utility, variables, asset, 1e-8 * np.ptp(model.grids[asset]))


class Conditions:
    """The Euler and envelope conditions of one probe, under a utility function and β."""

    def __init__(
        self,
        model: RationalModel,
        probe: Probe,
        marginal_names: dict[str, str],
        utility: Utility,
        beta: Floats,
    ) -> None:
        """Evaluate `utility` in both runs of `probe`, and find how precise the solver can be.

        `beta` is by exogenous state. `_precision` is, for each asset, the relative error that
        interpolation may cause in its first-order condition at each point. That comes from the
        curvature of the marginal value of saving (``β W``, and any direct utility of wealth) at
        the savings chosen, and from the curvature of today's marginal value.
        """
        self.model, self.probe = model, probe
        self.beta = model.broadcast_states(beta)
        run = probe.runs[0]
        self._values = {x: run[name] for x, name in marginal_names.items()}
        self._least = _LEAST_ALLOWANCE[probe.nearly_flat]
        self._factor = 1 if probe.nearly_flat or len(model.assets) == 1 else _TWO_ASSET_FACTOR
        self._precision = {}
        with np.errstate(all="ignore"):
            self._flows = [utility(run) for run in probe.runs]
            for x, expected in probe.expected.items():
                at_grid = run | {x: np.broadcast_to(model.holdings(x), expected.shape)}
                direct = np.nan_to_num(savings_slope(model, utility, at_grid, x), posinf=0)
                ahead = self._interpolation_error(self.beta * expected + direct, model.assets)
                today = self._interpolation_error(self._values[x], [x])
                self._precision[x] = self._least + probe.lottery.expectation(ahead) + today

    def euler_share(self) -> float:
        """Return the largest share of a state's points at which ``du + β W dx′`` is not 0."""
        gains = self.probe.gains()
        with np.errstate(all="ignore"):
            error = self._flows[1] - self._flows[0] + self.beta * sum(gains.values())
            allowed = self.beta * sum(np.abs(gains[x]) * self._precision[x] for x in gains)
        return self._failing_share(error, allowed, self.model.distribution)

    def envelope_share(self, asset: str) -> float:
        """Return the largest share of a state's points at which ``V′ dx`` is not ``du + β W dx′``.

        Differences are between neighbours along the grid of `asset`, in the probe's first run,
        wherever it is reliable. V′ and W are integrated by the trapezoid rule, whose error is
        allowed for as well as the solver's.
        """
        model, probe, axis = self.model, self.probe, asset_axis(self.model, asset)
        with np.errstate(all="ignore"):
            value = self._values[asset] * probe.reliable
            rise = midpoints(value, axis) * np.diff(model.holdings(asset), axis=axis)
            error = rise - np.diff(self._flows[0], axis=axis)
            precision = self._least + self._interpolation_error(value, [asset])
            allowed = np.abs(rise) * midpoints(precision, axis)
            for x, marginal in probe.marginals[0].items():
                gain = self.beta * midpoints(marginal, axis) * np.diff(probe.runs[0][x], axis=axis)
                precision = self._precision[x] + self._interpolation_error(marginal, [asset])
                error = error - gain
                allowed = allowed + np.abs(gain) * midpoints(precision, axis)
        return self._failing_share(error, allowed, midpoints(model.distribution, axis))

    def euler_holds(self) -> bool:
        return self.euler_share() < _FAILING_SHARE

    def envelope_holds(self, asset: str) -> bool:
        return self.envelope_share(asset) < _FAILING_SHARE

    def _interpolation_error(self, array: Floats, assets: list[str]) -> Floats:
        """Return a bound on the relative error of interpolating a positive `array` near each point.

        With f its logarithm and h the grid's spacing, that error is at most ``h² |f″ + f′²| / 8``
        where f is smooth, and h / 4 times the jump in f′ at a kink. This returns ``h² (|f″| +
        f′²) / 2``, summed over the grids of `assets`, since solvers differ in what they
        interpolate. The ends of a grid take their neighbours' values.
        """
        total, logs = np.zeros(array.shape), np.log(array)
        for asset in assets:
            axis, spacing = asset_axis(self.model, asset), np.diff(self.model.grids[asset])
            if len(spacing) < 2:
                continue
            rises = np.diff(np.moveaxis(logs, axis, -1))
            bend = np.abs(np.diff(rises / spacing)) * np.maximum(spacing[1:], spacing[:-1])
            error = (bend + np.maximum(rises[..., 1:] ** 2, rises[..., :-1] ** 2)) / 2
            padded = np.concatenate([error[..., :1], error, error[..., -1:]], axis=-1)
            total += np.moveaxis(padded, -1, axis)
        return total * self._factor

    def _failing_share(self, error: Floats, allowed: Floats, mass: Floats) -> float:
        """Return the largest share, in any exogenous state, of points with more error than allowed.

        Points count half equally, and half by their stationary `mass`. One whose allowance is NaN
        cannot be tested, and passes. One whose error alone is NaN has no finite utility, and fails.
        """
        states = int(np.prod(self.model.state_shape))
        fails = (np.isfinite(allowed) & ~(np.abs(error) <= allowed)).reshape(states, -1)
        mass = mass.reshape(states, -1).clip(min=0)
        by_mass = (fails * mass).sum(axis=1) / mass.sum(axis=1).clip(min=1e-300)
        return float(np.max(fails.mean(axis=1) + by_mass) / 2)
