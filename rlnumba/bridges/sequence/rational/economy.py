"""Step 3: the rational value function V*, in the steady state and at each date of a shock.

A block solves only for marginal values. Learners need the level too, because what they learn from
is the surprise in it.
"""

import copy
import functools
import inspect
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ....agents.solving.anchor import state_features
from ....model.checks import Floats
from ....model.errors import InputError
from .budget import Budget
from .cache import cached
from .model import RationalModel, Shocks, Variables, horizon_of, refusal
from .preferences import Preferences
from .signatures import matches, signature

_MAX_ITERATIONS = 100_000  # of the value function
_NEGLIGIBLE_SHOCK = 1e-5  # A shock's tail below this share of its peak is taken to be zero.
# Saved files hold signatures, so a change to these two needs a new version of their format.
_TEST_BELIEFS = (1.0, 0.6, 1.6)  # multiples of the expected marginal values
_TEST_SHOCKS = (1e-2, -1e-4)  # shares of an input's level, or of 0.1 if that is more


class Household(NamedTuple):
    """A ``HetBlock``, with the user's choice of learned asset and of utility, or None for each."""

    block: Any
    asset: str | None
    utility: Callable[..., Any] | None


class Continuation(NamedTuple):
    """What households expect of next period, on the grid of today's state and savings."""

    marginals: Variables  # the block's expected backward variables, such as ``Va_p``
    value: Floats  # E V*


@dataclass(frozen=True, eq=False)
class Period:
    """The solution of one period of the rational problem. Periods are compared by identity."""

    variables: Variables  # the block's inputs, choices and outputs
    continuation: Continuation  # what this period expects of the next
    lagged: Continuation  # what the previous period expected of this one
    value: Floats  # V* on the grid
    beta: Floats  # by exogenous state
    foreseen: bool  # whether the previous period knew of this one's shock


class Economy(RationalModel):
    """A `RationalModel` with its preferences, budget and value, each computed when first needed.

    Attributes
    ----------
    household
        The block, with the user's asset and utility.
    signature
        Identifies what the model computes in this steady state. Simulations are kept under it.
    choice_signature
        The same for the rational choices and transitions alone, without hetoutputs or utility.
    moves_beta
        For each input that has been tested, whether a shock to it changes β.
    """

    def __init__(self, household: Household, inputs: Variables, options: Mapping[str, Any]) -> None:
        """Solve the rational steady state of ``household.block`` at `inputs`, with `options`.

        The signatures are taken at once, before the user's code can change anything. `moves_beta`
        starts empty, and will record for each input whether a shock to it changes β.
        """
        super().__init__(household.block, inputs, options)
        self.household = household
        self.moves_beta: dict[str, bool] = {}
        self._shock_signatures: dict[str, Floats] = {}
        self._marginals = self.expected_marginals(self.variables)
        self._step_signatures = list(self._test_steps())
        mass = self.distribution * self.distribution.size
        self.signature = np.concatenate([signature([mass]), *self._step_signatures])
        choices = [self.variables[name] for name in self.block.backward_fun.outputs]
        self.choice_signature = signature([mass, self.transition_matrix(self.variables), *choices])

    def step_signature(self, changes: Mapping[str, Any], belief: float = 1.0) -> Floats:
        """Return the signature of all that one backward step gives, with `changes` to the inputs.

        The step takes the steady state's expected marginal values times `belief`. The signature
        covers the step's outputs, the hetoutputs, the grids, the transition matrix and the user's
        utility. It is empty if the model fails there, which is as much a fact about it as a result.
        """
        utility = self.household.utility
        marginals = {name: belief * x for name, x in self._marginals.items()}
        try:
            with np.errstate(all="ignore"):
                results = self.step(self.shocked(changes), marginals)
                arrays = [results[name] for name in self.columns]
                arrays += [results[f"{name}_grid"] for name in self.assets]
                arrays.append(self.transition_matrix(results))
                if utility is not None:
                    names = inspect.signature(utility).parameters.keys() & results.keys()
                    arrays.append(utility(**{name: results[name] for name in names}))
                return signature(arrays)
        except Exception:  # A user's block can fail in any way.
            return np.zeros(0)

    def _test_steps(self) -> Iterator[Floats]:
        """Yield the signatures of the rational step, and of two that only learners would take."""
        return (self.step_signature({}, belief) for belief in _TEST_BELIEFS)

    def renewed(self, inputs: Variables) -> "Economy | None":
        """Return a copy of this economy that has `inputs`, if its solution is theirs; else None.

        The hetinputs and the backward step are run again, and must give what they gave. The copy
        shares the solution, but knows nothing about shocks: an input, or a global variable, can
        matter to those and not to the steady state.
        """
        given = dict(inputs)
        try:
            with np.errstate(all="ignore"):
                self.block.update_with_hetinputs(given)
        except Exception:  # Solving at these inputs will show the user the error.
            return None
        variables = self.variables | given
        economy = copy.copy(self)
        economy.inputs, economy.variables, economy.ss = dict(inputs), variables, self.ss.copy()
        if not all(map(matches, economy._test_steps(), self._step_signatures)):
            return None
        internals = self.ss.internals[self.block.name]
        economy.ss.toplevel = {name: variables[name] for name in self.ss.toplevel}
        economy.ss.internals[self.block.name] = {name: variables[name] for name in internals}
        economy.moves_beta, economy._shock_signatures = {}, {}
        return economy

    def shock_signature(self, name: str) -> Floats:
        """Return the signature of this steady state and of two shocks to the input `name`."""
        if name not in self._shock_signatures:
            level = max(float(np.abs(self.variables[name]).max()), 0.1)
            steps = [self.step_signature({name: share * level}) for share in _TEST_SHOCKS]
            self._shock_signatures[name] = np.concatenate([self.signature, *steps])
        return self._shock_signatures[name]

    def jacobian(self, inputs: Any, outputs: Any, horizon: int, options: Mapping[str, Any]) -> Any:
        """Return sequence-jacobian's rational Jacobians, as ``{output: {input: matrix}}``.

        Each matrix is (horizon, horizon). Those in the block's inputs are cached, by the shock's
        signature, and only inputs for which some output is missing are computed.
        """
        known = {
            name: self._known_jacobians(
                self.shock_signature(name).tobytes(), horizon, *options.items()
            )
            if self.can_shock(name)
            else {}
            for name in inputs
        }
        missing = [name for name in inputs if any((o, name) not in known[name] for o in outputs)]
        if missing:
            output_set = self.block.make_ordered_set(list(outputs))
            computed = self.block._jacobian(self.ss, missing, output_set, horizon, **options)
            for name in missing:
                known[name] |= {(o, name): computed[o][name] for o in outputs}
        return {o: {name: known[name][o, name] for name in inputs} for o in outputs}

    @cached(size=64)
    def _known_jacobians(self, *key: Any) -> dict[tuple[str, str], Floats]:
        """Return the matrices by (output, input) that `jacobian` has stored; at first, none."""
        return {}

    def can_shock(self, name: str) -> bool:
        """Return whether `name` is an input, or a hetinput's output that households face."""
        block = self.block
        faced = {*block.backward_fun.inputs, *block.exogenous}
        faced |= set(block.hetoutputs.inputs if block.hetoutputs else ())
        return name in self.inputs or name in faced & self.hetinput_outputs

    @functools.cached_property
    def preferences(self) -> Preferences:
        return Preferences(self, self.household.asset, self.household.utility)

    @functools.cached_property
    def _steady_step(self) -> Variables:
        """One more backward step from the steady state, against which shocked steps are exact."""
        return self.step(self.variables, self.expected_marginals(self.variables))

    @functools.cached_property
    def budget(self) -> Budget:
        return Budget(self, self.preferences.consumption, self.preferences.asset, self._steady_step)

    @functools.cached_property
    def features(self) -> Floats:
        """The network's input for each exogenous state, which is made from the states' incomes."""
        income = self.budget.income(self._steady_step, self.budget.terms)
        return state_features(income.round(12), self.transition_matrix(self.variables), None)

    @functools.cached_property
    def state_shares(self) -> Floats:
        """The stationary probability of each exogenous state."""
        return self.by_state(self.distribution).sum(axis=1)

    @functools.cached_property
    def mean_income(self) -> float:
        """ȳ: income other than interest, averaged over the stationary shares of the states."""
        mean = float(self.state_shares @ self.budget.income(self._steady_step, self.budget.terms))
        if not mean > 0:
            raise refusal(self.block, "mean income is not positive")
        return mean

    @property
    def learned_marginal(self) -> str:
        """The name of the learned asset's expected marginal value W, such as ``Va_p``."""
        return f"{self.preferences.marginal_names[self.preferences.asset]}_p"

    def scales(self, period: Period) -> tuple[float, float]:
        """Return the mean income ȳ and the utility scale ȳu′(ȳ) of a household born in `period`.

        They are the units of its network's input and output. A foreseen shock moves ȳ to that
        period's mean income other than interest, but not below a tenth of the steady state's. A
        surprise leaves it alone. Marginal utility is taken at the consumption that ȳ buys.
        """
        income, budget = self.mean_income, self.budget
        if period.foreseen and period is not self.steady:
            # `terms` are the coefficients of a linear budget identity, from which `budget.income`
            # takes income less interest. A shock moves them, so they are fitted again at this date.
            # If the block has no exact identity, `budget.income` does not use them.
            terms = budget.fit(period.variables) if budget.terms.exact else budget.terms
            by_state = budget.income(period.variables, terms)
            income = max(float(self.state_shares @ by_state), income / 10)
        return income, income * self.preferences.marginal_utility(income / budget.price)

    @functools.cached_property
    def steady(self) -> Period:
        """The steady state's solution, with the value V* of following the block's policy for ever.

        It iterates ``V = u + β E V(savings)`` until the mean change, tested every 20 iterations, is
        1e-10 of mean absolute utility. The transition takes the expectation over next period's
        state, and the lottery interpolates that at the savings chosen.
        """
        variables, beta = self._steady_step, self.preferences.beta
        flow, lottery = self._utility(variables), self.lottery(variables)
        transition = self.block.make_exog_law_of_motion(variables)
        discount = self.broadcast_states(beta)
        value, tolerance = flow, 1e-10 * np.vdot(self.distribution, np.abs(flow))
        for _ in range(0, _MAX_ITERATIONS, 20):
            for _ in range(20):
                previous = value
                value = flow + discount * lottery.expectation(transition.expectation(value))
            change = np.vdot(self.distribution, np.abs(value - previous))
            if not change > tolerance:  # NaN stops it too.
                break
        if not change <= tolerance:
            raise refusal(self.block, f"its value is not finite, with a beta of {beta.max():.4g}")
        marginals = self.expected_marginals(self.variables)
        continuation = Continuation(marginals, transition.expectation(value))
        # The result is a `Period`, with the choices and V*. True marks it as foreseen.
        return self._with_value(variables, continuation, beta, True)

    @functools.cached_property
    def _patience_filter(self) -> Floats:
        """A (states, states) matrix that removes from V* the part that patience explains.

        Adding a constant to utility adds that constant times the duration ``L = (I - βΠ)⁻¹ 1`` to
        V*. Where β differs by state so does L, and a change of β would be a surprise whose size
        depends on utility's arbitrary origin. The matrix subtracts demeaned L times its coefficient
        in a regression of V* on L, a constant and the income features, weighted by the states'
        shares (by Frisch-Waugh, through L's residual). It is the identity if β is common, or if
        income explains over nine tenths of L's variance, so that the two cannot be told apart.
        """
        beta, shares = self.preferences.beta, self.state_shares
        identity, ones = np.eye(len(shares)), np.ones(len(shares))
        discounted = beta[:, None] * self.transition_matrix(self.variables)
        duration = np.linalg.solve(identity - discounted, ones)
        duration = duration - shares @ duration
        roots = np.sqrt(shares.clip(min=0))
        controls = np.column_stack([ones, self.features])
        slopes = np.linalg.lstsq(controls * roots[:, None], duration * roots, rcond=None)[0]
        residual = duration - controls @ slopes
        if np.ptp(beta) < 1e-5 or shares @ residual**2 < 0.1 * (shares @ duration**2):
            return identity
        return identity - np.outer(duration, shares * residual) / (shares @ residual**2)

    def value_and_expectation(self, period: Period) -> tuple[Floats, Floats]:
        """Return, on the grid, the rational value V* in `period` and its earlier expectation.

        V* at today's state less the expectation at yesterday's state is the surprise that learners
        learn from. If the period was not foreseen, households expected the steady state. The part
        of V* that differences in β across states explain depends on utility's arbitrary origin, so
        the (states, states) matrix `_patience_filter` removes it.
        """

        def filtered(value: Floats) -> Floats:
            return (self._patience_filter @ self.by_state(value)).reshape(self.distribution.shape)

        value = filtered(period.value)
        if period.foreseen:
            return value, self.expect(period.variables, value)
        return value, self.expect(self.steady.variables, filtered(self.steady.value))

    def _utility(self, variables: Variables) -> Floats:
        """Return utility on the grid at the choices in `variables`; it must all be finite."""
        with np.errstate(all="ignore"):
            flow = self.preferences.utility(variables)
        if not np.isfinite(flow).all():
            raise InputError(
                f"the block {self.block.name!r} gives no positive consumption, or no finite "
                "utility, at some point of its grid"
            )
        return flow

    def _with_value(
        self, variables: Variables, continuation: Continuation, beta: Floats, foreseen: bool
    ) -> Period:
        """Return the `Period` of a backward step's `variables`, with ``V* = u + β E V*(savings)``.

        `continuation` is what that step expected of next period, and `beta` is by state. The result
        also holds what the previous period expected of this one: the expectation of these marginal
        values and this V* if it was `foreseen`, and otherwise that of the steady state's.
        """
        future = self.lottery(variables).expectation(continuation.value)
        value = self._utility(variables) + self.broadcast_states(beta) * future
        if foreseen:
            lagged = Continuation(self.expected_marginals(variables), self.expect(variables, value))
        else:
            lagged = self.steady.lagged
        return Period(variables, continuation, lagged, value, beta, foreseen)

    def solve_period(
        self, continuation: Continuation, changes: Mapping[str, Any], foreseen: bool
    ) -> Period:
        """Solve one period, with `changes` added to the steady state's inputs.

        `continuation` has the expected marginal values and value of next period, and `foreseen`
        says whether the previous period knew of this one. β is inferred anew unless every changed
        input is known to leave it alone. A change that moves an asset grid raises `InputError`.
        """
        variables = self.shocked(changes)
        for name, grid in self.grids.items():
            if not np.array_equal(variables[f"{name}_grid"], grid):
                raise refusal(
                    self.block,
                    f"a shock cannot move {name}_grid; make the borrowing limit an input instead",
                )
        moved = any(self.moves_beta.get(name, True) and np.any(by) for name, by in changes.items())
        beta = self.preferences.shocked_beta(variables) if moved else self.preferences.beta
        variables = self.step(variables, continuation.marginals)
        return self._with_value(variables, continuation, beta, foreseen)

    def solve_path(self, shocks: Shocks, foresight: bool) -> list[Period]:
        """Solve each date of `shocks` backwards, and return the periods in calendar order.

        With `foresight`, a date's continuation values are the lagged expectation of the next date's
        solution; without, they are always the steady state's. A date with steady continuation
        values and a negligible shock is the steady period itself, which needs no new belief grid.
        """
        periods, continuation = [], self.steady.continuation
        negligible = {name: _NEGLIGIBLE_SHOCK * np.abs(path).max() for name, path in shocks.items()}
        for t in reversed(range(horizon_of(shocks))):
            today = {name: path[t] for name, path in shocks.items()}
            shocked = any(np.abs(by).max() > negligible[name] for name, by in today.items())
            if continuation is self.steady.continuation and not shocked:
                periods.append(self.steady)
            else:
                periods.append(self.solve_period(continuation, today, foresight))
                if foresight:
                    continuation = periods[-1].lagged
        return periods[::-1]
