"""Step 2: the block's preferences and budget, inferred from what its backward step does.

Nothing depends on what the block calls β or its prices. We *probe* the step: we run it with
expected marginal values W that hardly vary over the grid, so that no solver's interpolation
matters, and again with all of them a little higher. With x for assets held and x′ for savings:

- β follows from the envelope condition between neighbouring points, ``V′ dx = du + β W dx′``;
- the utility's scale follows from the first-order condition between the runs, ``du = -β W dx′``.

The right utility function has one scale in every state and at every level of W, and a wrong one
does not. The budget constraint is found as a linear identity among the block's outputs.
"""

import inspect
import warnings
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy.special import boxcox

from ...model.checks import Floats
from ...model.errors import InputError, unknown
from .model import RationalModel, Variables, refusal

_FLATNESS = 0.005  # the power to which W is raised, so that it is nearly flat
_LOG_CHANGE = 1e-3  # A probe's two runs have log W lower and higher by this much.
_LEVELS = (1.0, 2.0)  # the multiples of W's geometric mean at which the step is probed
_SCALE_TOLERANCE = 0.01  # the most by which the right utility's scale may vary
_BETA_TOLERANCE = 1e-3  # A shock that changes the implied β by less has left it alone.

_ADVICE = (
    "Pass utility=, a function of the block's inputs and outputs by name that returns the "
    "period's utility on the grid, such as `lambda c, eis: c ** (1 - 1 / eis) / (1 - 1 / eis)`"
)


class Probe(NamedTuple):
    """Two runs of the backward step, with nearly flat marginal values W: lower, and then higher."""

    runs: tuple[Variables, Variables]
    marginals: tuple[dict[str, Floats], dict[str, Floats]]  # each asset's W at the savings chosen
    interior: Floats  # 1 where savings moved freely and stayed on the grid, and NaN elsewhere

    def change(self, name: str) -> Floats:
        """Return a variable's rise from the first run to the second; NaN where not interior."""
        return (self.runs[1][name] - self.runs[0][name]) * self.interior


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


class Preferences:
    """A block's preferences, in the units of its marginal values.

    Attributes
    ----------
    asset, consumption
        The names of the learned asset and of consumption.
    marginal_names
        The name of each asset's marginal value.
    beta
        The discount factor in each exogenous state.
    gamma
        Relative risk aversion.
    scale
        What the user's or the default utility is divided by, to match the marginal values.
    """

    def __init__(
        self, model: RationalModel, asset: str | None, utility: Callable[..., Any] | None
    ) -> None:
        """Infer the preferences of `model`, and raise `InputError` if the utility does not fit.

        `asset` and `utility` are the user's, or None for the defaults. A probe is two runs of the
        backward step, with nearly flat expected marginal values W, lower and then higher. Since
        ``u′(c) = β W`` at an interior choice, risk aversion is ``-dlog W / dlog c``. The envelope
        condition gives β, and the first-order condition gives β times the utility's scale, so their
        ratio is the scale, which must be the same in every state and probe.
        """
        self.model = model
        self.user_utility = utility
        self.marginal_names = marginal_value_names(model)
        self._expected = model.expected_marginals(model.variables)
        for name in self.marginal_names.values():
            expected = self._expected[f"{name}_p"]
            if not 0 < expected.min() <= expected.max() < np.inf:
                raise refusal(
                    model.block,
                    f"its own solver gives a {name} that is NaN, infinite or not positive here",
                )
        probes = self._probe(model.variables)
        probe = probes[0]
        low, high = probe.runs

        # The liquid asset is the one that takes up most of a little more saving.
        moves = {x: np.nansum(np.abs(probe.change(x))) for x in model.assets}
        self.asset = asset or max(moves, key=moves.__getitem__)
        self.consumption = self._find_consumption(probe)
        dlog_c = np.log(high[self.consumption] / low[self.consumption])
        dlog_w = np.log(probe.marginals[1][self.asset] / probe.marginals[0][self.asset])
        with np.errstate(all="ignore"):
            self.gamma = round(float(np.nanmedian(-dlog_w / dlog_c * probe.interior)), 4)
        self._mean_consumption = float(
            np.vdot(model.distribution, model.variables[self.consumption])
        )

        # A wrong scale hardly affects the envelope's β, since with flat W utility hardly varies.
        self.scale, self._origin = 1.0, 0.0
        self.beta = self._envelope_betas(probes)
        self._steady_foc_betas = self._foc_betas(probes)
        scales = self._steady_foc_betas / self.beta
        self.scale = float(np.nanmedian(scales))
        if not (self.scale > 0 and np.nanmax(np.abs(scales / self.scale - 1)) < _SCALE_TOLERANCE):
            raise self._misfit("")
        self._steady_foc_betas /= self.scale
        self.beta = self._envelope_betas(probes)

        # With utility counted from its mean, a change of β is no news to the average household.
        self._origin = float(np.vdot(model.distribution, self.utility(model.variables)))
        # The constant k in ``β W = k c^-γ``.
        beta_w = model.broadcast_states(self.beta) * probe.marginals[0][self.asset] * probe.interior
        self._marginal_factor = float(np.nanmedian(beta_w * low[self.consumption] ** self.gamma))

    @property
    def utility_inputs(self) -> set[str]:
        """The names of the block's variables that the utility in use reads."""
        if self.user_utility is not None:
            names = set(inspect.signature(self.user_utility).parameters)
        else:
            names = {self.consumption, "vphi", "frisch", "n"}
        return names & set(self.model.variables)

    def marginal_utility(self, consumption: float) -> float:
        """Return the utility of a further unit of the learned asset, at this consumption."""
        return self._marginal_factor * consumption**-self.gamma

    def utility(self, variables: Variables) -> Floats:
        """Return the period's utility on the grid, at the choices in `variables`.

        It is the user's function or else CRRA, ``c^(1-γ) / (1-γ)`` up to a constant, written as a
        Box-Cox transform around mean consumption so that it is accurate near γ = 1. A block with
        the names of sequence-jacobian's ``hh_labor`` also bears ``vphi n^(1+1/frisch) /
        (1+1/frisch)``. The result is rescaled to the units of the block's marginal values, and
        counted from its steady-state mean, `_origin`.
        """
        if self.user_utility is not None:
            flow = self._call_utility(self.user_utility, variables)
        else:
            power, mean = 1 - self.gamma, self._mean_consumption
            flow = boxcox(variables[self.consumption] / mean, power) * mean**power
            if {"vphi", "frisch"} <= set(variables) and "n" in self.model.columns:
                power = 1 + 1 / variables["frisch"]
                flow = flow - variables["vphi"] * variables["n"].clip(min=0) ** power / power
        return flow / self.scale - self._origin

    def shocked_beta(self, variables: Variables) -> Floats:
        """Return β by state under shocked `variables`, from the first-order condition's change.

        A state without an interior choice takes the median change of the others.
        """
        ratios = _medians(self._foc_betas(self._probe(variables)) / self._steady_foc_betas, 0)
        return self.beta * np.where(np.isnan(ratios), np.nanmedian(ratios), ratios)

    def moves_beta(self, name: str, variables: Variables) -> bool:
        """Return whether the shock to the input `name`, which gave `variables`, changes β.

        It does if the β implied by the first-order condition moves from its steady-state value. The
        β implied by the envelope condition must then move in the same proportion, to within a
        quarter of the move. Otherwise the input enters utility in a way that our utility function
        misses, and this raises `InputError`.
        """
        # A probe is two backward steps, with nearly flat marginal values, lower and then higher. β
        # is read from the choices in them, and `ratios` is by (probe, exogenous state).
        probes = self._probe(variables)
        ratios = self._foc_betas(probes) / self._steady_foc_betas
        if np.nanmax(np.abs(ratios - 1)) < _BETA_TOLERANCE:
            return False
        unexplained = np.nanmax(np.abs(ratios - self._envelope_betas(probes) / self.beta))
        if not unexplained < 0.25 * np.nanmax(np.abs(ratios - 1)):
            raise self._misfit(f" once {name} moves")
        return True

    def _misfit(self, when: str) -> InputError:
        """Return the error for a utility function that does not explain the block's choices."""
        tried = "the utility= given" if self.user_utility else f"CRRA utility in {self.consumption}"
        reason = f"its choices and marginal values are not those of {tried}{when}. {_ADVICE}"
        return refusal(self.model.block, reason)

    def _call_utility(self, function: Callable[..., Any], variables: Variables) -> Floats:
        """Call the user's utility `function` with the block's `variables` that it names.

        Raises `InputError` if an argument without a default is not a variable of the block, or if
        the result does not have the grid's shape, which is that of the distribution.
        """
        arguments = {}
        for name, parameter in inspect.signature(function).parameters.items():
            if name in variables:
                arguments[name] = variables[name]
            elif parameter.default is parameter.empty:
                raise unknown("argument of utility=", name, variables)
        flow = np.asarray(function(**arguments), float)
        if flow.shape != self.model.distribution.shape:
            shapes = f"{self.model.distribution.shape}, not {flow.shape}"
            raise InputError(f"utility= must return one array of the grid's shape, {shapes}")
        return flow

    def _probe(self, variables: Variables) -> list[Probe]:
        """Run the backward step at `variables` with nearly flat expected marginal values W.

        The steady state's W, in `_expected`, is flattened by shrinking log W towards its mean. It
        is multiplied by each of `_LEVELS`, and then lowered and raised a little, which gives one
        `Probe` for each level: the two runs, each asset's W at the savings chosen, and a mask that
        is 1 at interior choices and NaN elsewhere. Hetoutputs are computed only if the user's
        utility might need them. Raises `InputError` if no choice is interior.
        """
        model = self.model
        names = {asset: f"{name}_p" for asset, name in self.marginal_names.items()}
        logs = {name: np.log(self._expected[name]) for name in names.values()}
        mean = np.mean([np.vdot(model.distribution, log_w) for log_w in logs.values()])
        probes = []
        for level in _LEVELS:
            runs, marginals = [], []
            within_grid = np.ones(model.distribution.shape, bool)
            for change in (-_LOG_CHANGE, _LOG_CHANGE):
                flat = {
                    name: level * np.exp(mean + change + _FLATNESS * (log_w - mean))
                    for name, log_w in logs.items()
                }
                with np.errstate(all="ignore"):
                    run = model.step(variables, self._expected | flat, bool(self.user_utility))
                lottery = model.lottery(run)
                runs.append(run)
                marginals.append({x: lottery.expectation(flat[name]) for x, name in names.items()})
                for asset, grid in model.grids.items():
                    within_grid &= run[asset] <= grid[-1]
            rise = sum(runs[1][asset] - runs[0][asset] for asset in names)
            # Where a limit binds, in one run or both, savings rise by less than is typical.
            typical = _medians(model.by_state(np.where(within_grid & (rise > 0), rise, np.nan)), 1)
            interior = within_grid & (rise > 0.5 * model.broadcast_states(typical))
            mask = np.where(interior, 1.0, np.nan)
            probes.append(Probe((runs[0], runs[1]), (marginals[0], marginals[1]), mask))
        if all(np.isnan(probe.interior).all() for probe in probes):
            raise refusal(model.block, "its savings do not rise with their marginal value")
        return probes

    def _find_consumption(self, probe: Probe) -> str:
        """Return the name of the backward step's output that is consumption.

        It is not an asset, is positive everywhere in the steady state, and falls when the marginal
        value of saving rises, as it does between the two runs of `probe`. Of several such outputs,
        ``c`` is preferred, and then the first.
        """
        model = self.model
        candidates = [
            name
            for name in model.block.non_backward_outputs
            if name not in model.assets
            and np.min(model.variables[name]) > 0
            and np.nanmedian(probe.change(name)) < 0
        ]
        if not candidates:
            reason = "its backward step must return consumption, above zero everywhere"
            raise refusal(model.block, reason)
        return "c" if "c" in candidates else candidates[0]

    def _future_gain(
        self, changes: Mapping[str, Floats], marginals: Mapping[str, Floats]
    ) -> Floats:
        """Return ``W dx′`` summed over the assets: the undiscounted value of saving more."""
        return sum(marginals[x] * changes[x] for x in self.model.assets)  # type: ignore[return-value]

    def _foc_betas(self, probes: list[Probe]) -> Floats:
        """Return the β implied by the first-order condition, ``-du / (W dx′)``, by (probe, state).

        Between a probe's two runs of the backward step, savings rise by dx′ and utility changes by
        du. W is the mean of the runs' expected marginal values. Each state takes the median over
        its interior choices, and is NaN if it has none. This is β if the utility's scale is right.
        """
        betas, assets = [], self.model.assets
        with np.errstate(all="ignore"):
            for probe in probes:
                marginals = {x: (probe.marginals[0][x] + probe.marginals[1][x]) / 2 for x in assets}
                gain = self._future_gain({x: probe.change(x) for x in assets}, marginals)
                loss = self.utility(probe.runs[0]) - self.utility(probe.runs[1])
                betas.append(_medians(self.model.by_state(loss / gain), 1))
        if np.isnan(betas).all():
            raise self._misfit("")
        return np.array(betas)

    def _envelope_betas(self, probes: list[Probe]) -> Floats:
        """Return β by exogenous state from the envelope condition, ``β = (V′ dx - du) / (W dx′)``.

        Differences are between neighbouring points x of the learned asset's grid, in the first run
        of each probe of the backward step. V′ is today's marginal value and W the expected one at
        the savings x′, both at midpoints. Each state takes the median over interior choices (the
        others are NaN), and a state with none takes the median of the other states.
        """
        model, estimates = self.model, []
        axis = model.assets.index(self.asset) - len(model.assets)

        def midpoints(array: Floats) -> Floats:
            return np.delete(array, 0, axis) - np.diff(array, axis=axis) / 2

        with np.errstate(all="ignore"):
            for probe in probes:
                run = probe.runs[0]
                dx = np.diff(model.holdings(self.asset), axis=axis)
                dv = midpoints(run[self.marginal_names[self.asset]] * probe.interior) * dx
                changes = {x: np.diff(run[x], axis=axis) for x in model.assets}
                marginals = {x: midpoints(probe.marginals[0][x]) for x in changes}
                gain = self._future_gain(changes, marginals)
                betas = (dv - np.diff(self.utility(run), axis=axis)) / gain
                estimates.append(betas.reshape(np.prod(model.state_shape, dtype=int), -1))
        betas = _medians(np.concatenate(estimates, axis=1), 1)
        if np.isnan(betas).all():
            raise self._misfit("")
        return np.where(np.isnan(betas), np.nanmedian(betas), betas)


def _medians(array: Floats, axis: int) -> Floats:
    """Return the medians along `axis`, skipping NaN, with no warning where all are NaN."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        return np.nanmedian(array, axis=axis)
