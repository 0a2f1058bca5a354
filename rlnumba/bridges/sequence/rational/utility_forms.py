"""Step 2: the forms of utility that are tried on a block, and the advice when none fits.

A *form* takes flat probes of the backward step (see `probes`), and returns the utility function of
that form which fits them best. So no parameter needs a name, and after a shock the same form is
simply fitted again. Whether the fit is good enough is for `optimality` to say.
"""

import functools
import inspect
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import boxcox

from ....model.checks import Floats
from ....model.errors import InputError, unknown
from .budget import Budget
from .model import RationalModel, Variables
from .optimality import Utility
from .probes import Probe, medians


class Form(NamedTuple):
    """A family of utility functions."""

    description: str
    reads: set[str]  # the block's variables that its utility functions use
    fit: Callable[[list[Probe]], Utility]
    has_parameters: bool = False  # whether `fit` uses the probes, and so depends on a shock


def user_form(model: RationalModel, function: Callable[..., Any]) -> Form:
    """Return the form whose one member calls the user's `function` with the variables it names.

    The call raises `InputError` if an argument without a default is not a variable of the block, or
    if the result does not have the grid's shape, which is that of the distribution.
    """
    parameters = inspect.signature(function).parameters

    def utility(variables: Variables) -> Floats:
        arguments = {}
        for name, parameter in parameters.items():
            if name in variables:
                arguments[name] = variables[name]
            elif parameter.default is parameter.empty:
                raise unknown("argument of utility=", name, variables)
        flow = np.asarray(function(**arguments), float)
        if flow.shape != model.distribution.shape:
            shapes = f"{model.distribution.shape}, not {flow.shape}"
            raise InputError(f"utility= must return one array of the grid's shape, {shapes}")
        return flow

    return Form("the utility= given", set(parameters) & set(model.variables), lambda _: utility)


class StandardForms:
    """The forms that need no ``utility=``: CRRA, separable hours and GHH."""

    def __init__(
        self, model: RationalModel, consumption: str, marginal: str, probes: list[Probe]
    ) -> None:
        """Read risk aversion γ from the steady state's `probes`.

        `marginal` names the liquid asset's marginal value, which is proportional to marginal
        utility. So under CRRA, ``γ = -dlog V′ / dlog c``.
        """
        self.model, self.consumption, self.marginal = model, consumption, marginal
        self._steady_probes = probes
        self._mean = float(np.vdot(model.distribution, model.variables[consumption]))
        self.gamma = round(-self._elasticity(probes, marginal, consumption), 4)

    @functools.cached_property
    def hours(self) -> list[str]:
        """The outputs that may be hours: never negative, and rising with the value of saving.

        If the budget is linear without any output but the assets, none of them earns anything.
        """
        model, c = self.model, self.consumption
        rising = [
            name
            for name in model.block.non_backward_outputs
            if name not in (c, *model.assets)
            and np.min(model.variables[name]) >= 0
            and self._elasticity(self._steady_probes, name, self.marginal) > 1e-6
        ]
        if not rising:
            return []
        terms = Budget(model, c, model.assets[0], model.variables).terms
        # Hours may enter the budget through a hetoutput, such as effective hours.
        earns = terms.outputs.max() > 0
        return rising if earns or not terms.exact else []

    @functools.cached_property
    def fixed_hours(self) -> list[str]:
        """The outputs that differ between exogenous states but not within one, as GHH hours do."""
        model = self.model
        arrays = {x: model.by_state(model.variables[x]) for x in model.block.non_backward_outputs}
        return [x for x, array in arrays.items() if np.ptp(array) > 0 == np.ptp(array, 1).max()]

    def nearest(self) -> Form:
        """Return the form that the block's outputs suggest, whether or not it fits."""
        if self.hours:
            return self._separable(self.hours[0])
        return self._ghh() if self.fixed_hours else self._plain()

    def _plain(self) -> Form:
        return Form(f"CRRA utility in {self.consumption}", {self.consumption}, lambda _: self._crra)

    def __iter__(self) -> Iterator[Form]:
        """Yield the forms in the order in which they are tried, the simplest first."""
        c, model = self.consumption, self.model
        if {"vphi", "frisch"} <= set(model.variables) and "n" in model.columns:
            yield Form("hh_labor's utility", {c, "n", "vphi", "frisch"}, lambda _: self._hh_labor)
        yield self._plain()
        for name in self.hours:
            yield self._separable(name)
        yield self._ghh()

    def _power(self, amount: Floats, gamma: float) -> Floats:
        """Return ``amount^(1-γ) / (1-γ)`` up to a constant, in a way that is accurate at γ = 1."""
        return boxcox(amount / self._mean, 1 - gamma) * self._mean ** (1 - gamma)

    def _crra(self, variables: Variables) -> Floats:
        return self._power(variables[self.consumption], self.gamma)

    def _hh_labor(self, variables: Variables) -> Floats:
        """Return CRRA utility less ``vphi n^(1+1/frisch) / (1+1/frisch)``, as in ``hh_labor``."""
        power = 1 + 1 / variables["frisch"]
        cost = variables["vphi"] * variables["n"].clip(min=0) ** power / power
        return self._crra(variables) - cost

    def _separable(self, hours: str) -> Form:
        """Return the form ``CRRA(c) - ψ(e) n^(1+1/η)``, for the output n called `hours`.

        The Frisch elasticity η is ``dlog n / dlog V′``. In each exogenous state e, the weight ψ
        solves the Euler equation ``dCRRA - ψ d(n^(1+1/η)) + k W dx′ = 0`` by least squares over
        all probes, with k free. It may differ by state, so n may be hours, effective hours or
        earnings. It is 0 in a state where nobody works.
        """
        model = self.model
        unit = float(np.max(model.variables[hours]))

        def fit(probes: list[Probe]) -> Utility:
            power = 1 + 1 / self._elasticity(probes, hours, self.marginal)

            def cost(variables: Variables) -> Floats:
                return (variables[hours].clip(min=0) / unit) ** power

            def per_gain(function: Utility) -> Floats:
                changes = [
                    (function(p.runs[1]) - function(p.runs[0])) / sum(p.gains().values())
                    for p in probes
                ]
                return np.hstack([model.by_state(change) for change in changes])

            costs, pleasures = per_gain(cost), per_gain(self._crra)
            weights = np.zeros(len(costs))
            for state, (x, y) in enumerate(zip(costs, pleasures, strict=True)):
                usable = np.isfinite(x + y)
                if usable.any() and np.ptp(x[usable]) > 0:
                    x = x[usable] - x[usable].mean()
                    weights[state] = x @ y[usable] / (x @ x)
            return lambda v: self._crra(v) - model.broadcast_states(weights) * cost(v)

        return Form(f"a separable cost of {hours}", {self.consumption, hours}, fit, True)

    def _ghh(self) -> Form:
        """Return the form ``CRRA(c - v(e))``, with a cost v for each exogenous state e.

        Under GHH preferences hours depend on the wage alone, so their cost is such a v. So is a
        subsistence level. Risk tolerance ``-dc / dlog V′`` is then ``(c - v) / γ``. Its slope in c,
        between the steady state's two probes, gives γ. Its level in each state gives v.
        """
        c, model = self.consumption, self.model

        def tolerance(probe: Probe) -> Floats:
            return -probe.change(c) / probe.log_change(self.marginal)

        def level(probe: Probe) -> Floats:
            return (probe.runs[0][c] + probe.runs[1][c]) / 2

        first, second = self._steady_probes
        slopes = (level(first) - level(second)) / (tolerance(first) - tolerance(second))
        gamma = float(medians(slopes))

        def fit(probes: list[Probe]) -> Utility:
            costs = [model.by_state(level(p) - gamma * tolerance(p)) for p in probes]
            cost = model.broadcast_states(medians(np.hstack(costs), 1))
            return lambda variables: self._power(variables[c] - cost, gamma)

        return Form("GHH utility", {c}, fit, True)

    @staticmethod
    def _elasticity(probes: list[Probe], of: str, to: str) -> float:
        """Return the median of ``dlog of / dlog to`` between the runs of `probes`."""
        with np.errstate(all="ignore"):
            return float(medians([p.log_change(of) / p.log_change(to) for p in probes]))

    def advice(self, wealth: list[str], by_state: bool, shocked: str | None) -> str:
        """Return a sentence with a ``utility=`` of this block's shape, in the block's own names.

        It is CRRA, less a cost of any hours, or GHH. It has a term in the variables named in
        `wealth`, and a weight if marginal utility differs `by_state`. What we cannot know is left
        as a function for the user to write, which also takes the input `shocked` if there is one.
        """
        c, variables = self.consumption, self.model.variables
        step_inputs = [
            name
            for name in self.model.block.backward_fun.inputs
            if name in variables and not name.endswith("_grid")
        ]
        ghh = [] if self.hours else self.fixed_hours[:1]
        if c in wealth:
            formula, names, wealth = f"u({', '.join(wealth)})", wealth[1:], []
        elif ghh:
            formula, names = f"u({c} - cost({ghh[0]}))", ghh
        else:
            formula, names = self._crra_text(step_inputs)
        extra = [shocked] if shocked and shocked not in names else []
        others = [*self.hours[:1], *wealth]
        if by_state or (extra and not others):
            formula = f"weight({', '.join(extra) or '...'}) * {formula}"
        if self.hours:
            formula += f" - cost({', '.join([self.hours[0], *extra])})"
        if wealth:
            formula += f" + benefit({', '.join([*wealth, *extra])})"
        example = f"utility=lambda {', '.join([c, *names, *others, *extra])}: {formula}"
        return (
            "Pass utility=, a function of the block's inputs and outputs by name that returns the "
            f"period's utility on the grid. Its shape here seems to be `{example}`. Write out your "
            f"model's own terms, which may also take {', '.join(step_inputs)}"
        )

    def _crra_text(self, inputs: list[str]) -> tuple[str, list[str]]:
        """Return CRRA utility as Python text, and which of the block's `inputs` that text uses.

        It names an input that equals γ or 1 / γ if there is one, and otherwise gives γ's value.
        """
        c, gamma = self.consumption, self.gamma
        if abs(gamma - 1) < 1e-3 or not gamma > 0:
            return f"np.log({c})", []
        for name in inputs:
            value = self.model.variables[name]
            for text, wanted in ((name, gamma), (f"1 / {name}", 1 / gamma)):
                if isinstance(value, int | float) and abs(value / wanted - 1) < 1e-3:
                    return f"{c} ** (1 - {text}) / (1 - {text})", [name]
        return f"{c} ** (1 - {gamma:.3g}) / (1 - {gamma:.3g})", []
