"""Step 2: the block's preferences, inferred from what its backward step does, and then verified.

Nothing depends on what the block calls β or its prices. We *probe* the step: we run it with
expected marginal values W that hardly vary over the grid, so that no solver's interpolation
matters, and again with all of them a little higher. With x for assets held and x′ for savings:

- β follows from the envelope condition between neighbouring points, ``V′ dx = du + β W dx′``;
- the utility's scale follows from the first-order condition between the runs, ``du = -β W dx′``.

A utility function is accepted only if, with that β and that scale, both conditions hold all over
the grid, with flat W and with the block's own.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from ....model.checks import Floats
from ....model.errors import InputError
from .budget import Budget
from .law_of_motion import verify_law_of_motion
from .model import RationalModel, Variables, refusal
from .optimality import Conditions, Utility, savings_slope, slope_in
from .probes import Probe, Prober, asset_axis, medians, midpoints
from .utility_forms import Form, StandardForms, user_form

_BETA_TOLERANCE = 1e-3  # A shock that changes the implied β by less has left it alone.
_SCALE_ITERATIONS = 50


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
        Relative risk aversion, of mean consumption if it differs between states.
    scale
        What the user's or the default utility is divided by, to match the marginal values.
    prices
        The price of consumption and of each asset, by name, in units of the learned asset.
    """

    def __init__(
        self, model: RationalModel, asset: str | None, utility: Callable[..., Any] | None
    ) -> None:
        """Infer the preferences of `model`; raise `InputError` unless they reproduce its choices.

        `asset` and `utility` are the user's, or None for the defaults: the liquid asset, and the
        first of the standard forms of utility that fits. A probe is two runs of the backward step,
        with expected marginal values W lower and then higher. The law of motion is verified first,
        since the probes use it.
        """
        self.model = model
        self.user_utility = utility
        self._prober = Prober(model, hetoutputs=utility is not None)
        verify_law_of_motion(model)
        self.marginal_names = self._prober.marginal_names
        actual = self._prober.actual()
        self.consumption = self._find_consumption(actual)
        self._liquid = self._find_liquid(actual, asset)
        self.asset = asset or self._liquid
        self._budget = None
        if len(model.assets) > 1:
            self._budget = Budget(model, self.consumption, self._liquid, model.variables)
        probes = self._flat_probes(model.variables)

        marginal = self.marginal_names[self._liquid]
        with np.errstate(all="ignore"):
            self._standard = StandardForms(model, self.consumption, marginal, probes)
            forms = [user_form(model, utility)] if utility else self._standard
            if not any(self._adopt(form, probes, actual) for form in forms):
                raise self._misfit(list(forms), probes, None)
        # With utility counted from its mean, a change of β is no news to the average household.
        self._origin = float(np.vdot(model.distribution, self.utility(model.variables)))
        self._steady_values = [self._marginal_values(probe) for probe in probes]
        self._measure_marginal_utility(probes[0], actual)

    @property
    def utility_inputs(self) -> set[str]:
        """The names of the block's variables that the utility in use reads."""
        return set(self._form.reads)

    def marginal_utility(self, consumption: float) -> float:
        """Return the utility of a further unit of the learned asset, at this consumption."""
        return self._marginal_factor * consumption**-self.gamma

    def utility(self, variables: Variables) -> Floats:
        """Return the period's utility on the grid, at the choices in `variables`.

        It is the user's function, or the standard form that was verified. A form with unnamed
        parameters is fitted again if a shock has moved any input of the backward step. The result
        is in the units of the block's marginal values, counted from its steady-state mean.
        """
        steady, function = self.model.variables, self._steady_utility
        inputs = steady.keys() & set(self.model.block.backward_fun.inputs)
        if self._form.has_parameters and any(variables[x] is not steady[x] for x in inputs):
            function = self._fitted(self._flat_probes(variables))
        return function(variables)

    def shocked_beta(self, variables: Variables) -> Floats:
        """Return β by state under shocked `variables`, from the first-order condition's change.

        A state without an interior choice takes the median change of the others.
        """
        probes = self._flat_probes(variables)
        ratios = self._foc_betas(probes, self._fitted(probes)) / self._steady_foc_betas
        return self.beta * _filled(medians(ratios, 0))

    def moves_beta(self, name: str, variables: Variables) -> bool:
        """Return whether the shock to the input `name`, which gave `variables`, changes β.

        It does if the β implied by the first-order condition moves from its steady-state value. The
        β implied by the envelope condition must then move in the same proportion, to within a
        quarter of the move. And the shocked choices must be optimal, as `_explains_shock` tests.
        Otherwise the input enters utility in a way that ours misses, which raises `InputError`.
        """
        # A probe is two backward steps, with nearly flat marginal values, lower and then higher. β
        # is read from the choices in them, and `ratios` is by (probe, exogenous state).
        probes = self._flat_probes(variables)
        utility = self._fitted(probes)
        ratios = self._foc_betas(probes, utility) / self._steady_foc_betas
        move = _largest(ratios - 1)
        moves = not move < _BETA_TOLERANCE
        unexplained = _largest(ratios - self._envelope_betas(probes, utility) / self.beta)
        beta = self.beta * _filled(medians(ratios, 0))
        consistent = not moves or unexplained < move / 4
        if not (consistent and self._explains_shock(probes, utility, beta)):
            raise self._misfit([self._form], probes, name)
        return moves

    def _explains_shock(self, probes: list[Probe], utility: Utility, beta: Floats) -> bool:
        """Return whether the choices in flat `probes` of a shocked period are optimal.

        The Euler equation must hold under `utility` and `beta`. So must each asset's envelope
        condition, unless the shock has only multiplied its marginal value by one factor in each
        state. That exempts a shock to the return in the budget alone, or in the Euler equation
        alone, which models use to separate income from substitution effects.
        """
        conditions = [self._conditions(probe, utility, beta) for probe in probes]
        for asset in self.model.assets:
            if not all(condition.envelope_holds(asset) for condition in conditions):
                pairs = zip(probes, self._steady_values, strict=True)
                factors = np.hstack([self._marginal_values(p)[asset] / v[asset] for p, v in pairs])
                spread = np.abs(factors / medians(factors, 1)[:, None] - 1)
                if np.mean(spread > 1e-4) > 0.05:
                    return False
        return all(condition.euler_holds() for condition in conditions)

    def _marginal_values(self, probe: Probe) -> dict[str, Floats]:
        """Return each asset's marginal value in `probe`, by (state, point); NaN if not interior."""
        run, names = probe.runs[0], self.marginal_names
        return {x: self.model.by_state(run[name] * probe.interior) for x, name in names.items()}

    def _flat_probes(self, variables: Variables) -> list[Probe]:
        return self._prober.flat(variables, self._liquid, self._budget)

    def _fitted(self, probes: list[Probe]) -> Utility:
        """Return the form in use, fitted to flat `probes`, with our scale and origin of utility."""
        with np.errstate(all="ignore"):
            function = self._form.fit(probes)
        return lambda variables: function(variables) / self.scale - self._origin

    def _conditions(self, probe: Probe, utility: Utility, beta: Floats) -> Conditions:
        return Conditions(self.model, probe, self.marginal_names, utility, beta)

    def _adopt(self, form: Form, probes: list[Probe], actual: Probe) -> bool:
        """Take `form` as the utility, set β and the scale for it, and return whether it is right.

        In the flat `probes`, the envelope condition gives β and the first-order condition gives β
        times the scale. The form is right if every Euler and envelope condition then holds, in
        those probes and in the one at the block's `actual` marginal values.
        """
        self._form, self.scale, self._origin = form, 1.0, 0.0
        utility = self._steady_utility = self._fitted(probes)
        self._steady_foc_betas = self._foc_betas(probes, utility)
        # With flat W utility hardly varies along the grid, so a wrong scale hardly affects β.
        self.beta = self._envelope_betas(probes, utility)
        self.scale = float(medians(self._steady_foc_betas / self.beta))
        self.beta = self._envelope_betas(probes, utility)
        # It does vary if it has wealth in it, and then the two estimates are iterated to agreement.
        for _ in range(_SCALE_ITERATIONS):
            scale = float(medians(self._steady_foc_betas / self.beta))
            if not abs(scale / self.scale - 1) > 1e-5:
                break
            self.scale = scale
            self.beta = self._envelope_betas(probes, utility)
        self._steady_foc_betas /= self.scale
        if not (self.scale > 0 and self.beta.min() > 0):
            return False
        conditions = (self._conditions(probe, utility, self.beta) for probe in (*probes, actual))
        return all(
            condition.euler_holds() and all(map(condition.envelope_holds, self.model.assets))
            for condition in conditions
        )

    def _misfit(self, forms: list[Form], probes: list[Probe], shocked: str | None) -> InputError:
        """Return the error for `forms` of utility, none of which explains the block's choices.

        It suggests a ``utility=`` from how the nearest standard form fails in the flat `probes`. If
        only an envelope condition fails, utility lacks a term in that asset's holdings. If the
        Euler equation does, it lacks one in savings, or else consumption is not separable from the
        other asset. If the scale differs between states, it lacks a weight. `shocked` names the
        input that moved, if any.
        """
        model, standard = self.model, self._standard
        with np.errstate(all="ignore"):
            utility = standard.nearest().fit(probes)
            beta = self._envelope_betas(probes, utility)
            scales = _filled(medians(self._foc_betas(probes, utility), 0)) / beta

            def scaled(variables: Variables) -> Floats:
                return utility(variables) / model.broadcast_states(scales)

            conditions = [self._conditions(probe, scaled, beta) for probe in probes]
            wealth = [f"{x}_grid" for x in model.assets if not conditions[0].envelope_holds(x)]
            if not all(condition.euler_holds() for condition in conditions):
                services = [name for name in wealth if name != f"{self._liquid}_grid"]
                wealth = [self.consumption, *services] if services else [self._liquid]
        by_state = not wealth and np.ptp(scales) > 3e-4 * abs(scales[0])
        tried = " or ".join(form.description for form in forms)
        when = f" once {shocked} moves" if shocked else ""
        return refusal(
            model.block,
            f"its choices and marginal values are not those of {tried}{when}. "
            f"{standard.advice(wealth, by_state, shocked)}. No utility= can fit present bias, "
            "recursive utility, or a marginal value that is not the slope of the value function",
        )

    def _measure_marginal_utility(self, probe: Probe, actual: Probe) -> None:
        """Set γ and k in marginal utility ``k c^-γ``, and the `prices` of consumption and assets.

        At an interior choice of the flat `probe`, a unit of the liquid asset is worth ``β W`` plus
        any direct utility of saving it. γ is minus the elasticity of that in consumption. Prices
        are in units of the learned asset, and are ratios of marginal values: for an asset, the mean
        over the `actual` probe's households. They have three digits, so that 1 is exactly 1.
        """
        model, liquid, c = self.model, self._liquid, self.consumption
        beta, utility = model.broadcast_states(self.beta), self._steady_utility
        low, high = (
            (beta * marginals[liquid] + savings_slope(model, utility, run, liquid)) * probe.interior
            for run, marginals in zip(probe.runs, probe.marginals, strict=True)
        )
        consumption, chosen = probe.runs[0][c], actual.marginals[0]
        with np.errstate(all="ignore"):
            curvature = -np.log(high / low) / probe.log_change(c)
            self.gamma, factor = _pooled_marginal_utility(model, low, consumption, curvature)
            prices = {x: np.vdot(model.distribution, chosen[x] / chosen[liquid]) for x in chosen}
            prices[c] = medians(slope_in(utility, probe.runs[0], c, 1e-6 * consumption) / low)
        unit = _three_digits(prices[self.asset])
        self._marginal_factor = factor * unit
        self.prices = {x: _three_digits(price / prices[self.asset]) for x, price in prices.items()}

    def _find_consumption(self, probe: Probe) -> str:
        """Return the name of the backward step's output that is consumption.

        It is not an asset, is positive everywhere in the steady state, and falls when the marginal
        value of saving rises, as it does between the two runs of `probe`. Of several such outputs,
        ``c`` is preferred, and then the first.
        """
        model = self.model
        if np.isnan(probe.interior).all():
            raise refusal(model.block, "its savings do not rise with their marginal value")
        candidates = [
            name
            for name in model.block.non_backward_outputs
            if name not in model.assets
            and np.min(model.variables[name]) > 0
            and medians(probe.change(name)) < 0
        ]
        if not candidates:
            reason = "its backward step must return consumption, above zero everywhere"
            raise refusal(model.block, reason)
        return "c" if "c" in candidates else candidates[0]

    def _find_liquid(self, probe: Probe, chosen: str | None) -> str:
        """Return the liquid asset, by rules that depend on no units.

        A liquid asset is only spending power, so its marginal value moves with marginal utility
        alone. The first rule takes an asset for which that is ten times truer than for the other.
        The second takes one that gets over two thirds, by value, of the extra saving in `probe`. If
        neither decides, the user must have `chosen` the learned asset, or this raises `InputError`.
        """
        model = self.model
        if len(model.assets) == 1:
            return model.assets[0]
        variables, c = probe.runs[0], self.consumption
        with np.errstate(all="ignore"):
            # Without the user's utility, marginal utility is some function of consumption.
            driver = variables[c]
            if self.user_utility is not None:
                utility = user_form(model, self.user_utility).fit([])
                driver = slope_in(utility, variables, c, 1e-7 * driver)
            unexplained = {
                x: _unexplained(model, np.log(variables[name]), np.log(driver))
                for x, name in self.marginal_names.items()
            }
            gains = {x: np.abs(gain) for x, gain in probe.gains().items()}
            shares = {x: medians(gain / sum(gains.values())) for x, gain in gains.items()}
        for x, other in (model.assets, model.assets[::-1]):
            if 10 * (unexplained[x] + 1e-6) < unexplained[other]:
                return x
        for x in model.assets:
            if shares[x] > 2 / 3:
                return x
        if chosen is None:
            choices = " or ".join(f"asset={x!r}" for x in model.assets)
            reason = f"neither asset is clearly the liquid one. Say which is learned, by {choices}"
            raise refusal(model.block, reason)
        return chosen

    def _foc_betas(self, probes: list[Probe], utility: Utility) -> Floats:
        """Return the β implied by the first-order condition, ``-du / (W dx′)``, by (probe, state).

        Between a probe's two runs of the backward step, savings rise by dx′ and `utility` changes
        by du. W is the mean of the runs' expected marginal values. Each state takes the median over
        its interior choices, and is NaN if it has none. This is β if the utility's scale is right.
        """
        betas = []
        with np.errstate(all="ignore"):
            for probe in probes:
                loss = utility(probe.runs[0]) - utility(probe.runs[1])
                betas.append(medians(self.model.by_state(loss / sum(probe.gains().values())), 1))
        return np.array(betas)

    def _envelope_betas(self, probes: list[Probe], utility: Utility) -> Floats:
        """Return β by exogenous state from the envelope condition, ``β = (V′ dx - du) / (W dx′)``.

        Differences are between neighbouring points x of the liquid asset's grid, in the first run
        of each probe of the backward step. V′ is today's marginal value and W the expected one at
        the savings x′, both at midpoints. Each state takes the median over interior choices (the
        others are NaN), and a state with none takes the median of the other states.
        """
        model, liquid, estimates = self.model, self._liquid, []
        axis = asset_axis(model, liquid)
        with np.errstate(all="ignore"):
            for probe in probes:
                run = probe.runs[0]
                dx = np.diff(model.holdings(liquid), axis=axis)
                dv = midpoints(run[self.marginal_names[liquid]] * probe.interior, axis) * dx
                gain = sum(
                    midpoints(marginal, axis) * np.diff(run[x], axis=axis)
                    for x, marginal in probe.marginals[0].items()
                )
                betas = (dv - np.diff(utility(run), axis=axis)) / gain
                estimates.append(betas.reshape(np.prod(model.state_shape, dtype=int), -1))
        return _filled(medians(np.concatenate(estimates, axis=1), 1))


def _unexplained(model: RationalModel, y: Floats, x: Floats) -> float:
    """Return the typical part of `y` that a cubic in `x` leaves unexplained; both are on the grid.

    Each exogenous state has its own cubic, fitted with the stationary distribution's weights. The
    result is the mean absolute residual under that distribution.
    """
    total = 0.0
    for ys, xs, mass in zip(*map(model.by_state, (y, x, model.distribution)), strict=True):
        usable = np.isfinite(xs + ys) & (mass > 0)
        if usable.any():
            ys, xs, roots = ys[usable], xs[usable], np.sqrt(mass[usable])
            powers = np.vander(xs - xs.mean(), 4)
            slopes = np.linalg.lstsq(powers * roots[:, None], ys * roots, rcond=None)[0]
            total += roots**2 @ np.abs(ys - powers @ slopes)
    return total


def _pooled_marginal_utility(
    model: RationalModel, marginal: Floats, consumption: Floats, curvature: Floats
) -> tuple[float, float]:
    """Return γ and k such that ``k c^-γ`` is the marginal utility when mean consumption is c.

    Under GHH preferences, or with a taste that differs by state, marginal utility is no function of
    consumption alone. So we take the level λ that all states would share if they pooled c. The
    arguments are on the grid: marginal utility, which is nearly the same everywhere, consumption,
    and ``-dlog λ / dlog c``; NaN where no choice is interior. Each state's median γ_e gives its
    consumption c_e at the median λ, and ``1 / γ`` is the mean of ``1 / γ_e``, weighted by shares of
    consumption. Under CRRA this is the utility's own γ and k.
    """
    gammas, level = _filled(medians(model.by_state(curvature), 1)), float(medians(marginal))
    at_level = consumption * (marginal / level) ** (1 / model.broadcast_states(gammas))
    shares = model.by_state(model.distribution).sum(axis=1)
    spending = shares * _filled(medians(model.by_state(at_level), 1))
    gamma = round(float(spending.sum() / (spending / gammas).sum()), 4)
    return gamma, level * float(spending.sum()) ** gamma


def _filled(by_state: Floats) -> Floats:
    """Return `by_state` with each NaN replaced by the median of the other entries."""
    return np.where(np.isnan(by_state), medians(by_state), by_state)


def _largest(array: Floats) -> float:
    """Return the largest absolute entry that is not NaN, or NaN if there is none."""
    return float(np.fmax.reduce(np.abs(array), axis=None))


def _three_digits(number: Any) -> float:
    return float(f"{number:.3g}")
