"""Step 1: the wrapped block at a steady state. Its backward step is the only solver that we use."""

import functools
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from sequence_jacobian.blocks.het_block import HetBlock
from sequence_jacobian.blocks.support.stages import Continuous1D, Continuous2D, Exogenous
from sequence_jacobian.utilities.function import ExtendedFunction
from sequence_jacobian.utilities.misc import make_tuple
from sequence_jacobian.utilities.ordered_set import OrderedSet

from ....model.checks import Floats
from ....model.errors import InputError
from .cache import Cache

Variables = dict[str, Any]  # all that the block took and returned at one date, by name
Shocks = Mapping[str, Floats]  # inputs' deviations from the steady state, with dates on axis 0


def refusal(block: Any, reason: str) -> InputError:
    """Return the error for a block that cannot hold learners."""
    return InputError(f"cannot put learners in the block {block.name!r}: {reason}")


def horizon_of(shocks: Shocks) -> int:
    """Return the number of dates in the shocks' paths, which are all equally long."""
    return len(next(iter(shocks.values())))


def as_dense(value: Any) -> Floats:
    """Return a number, an array or a sparse matrix as a dense array of floats."""
    return np.asarray(value.toarray() if hasattr(value, "toarray") else value, float)


class RationalModel:
    """The rational households of a ``HetBlock``, at its steady state for given inputs.

    "The grid" has an axis for each exogenous process, and then one for each asset.

    Attributes
    ----------
    block, inputs, options
        The ``HetBlock``, its inputs by name, and the options of its steady-state solver.
    ss, variables
        The steady state as a ``SteadyStateDict``, and as one flat dict with the internals.
    distribution
        The stationary distribution ``D`` on the grid.
    assets, grids
        The assets' names in the order of their axes, and each one's grid.
    state_shape
        The lengths of the exogenous axes.
    hetoutputs, columns, outputs
        Names. `columns` is all that the backward step and the hetoutputs return, in the order of
        every array of outcomes here. `outputs` leaves out the backward variables, such as ``Va``.
    hetinput_outputs
        The names of all that the hetinputs return, such as ``y``.
    cache
        Large results that can be computed again, and may be cleared at any time.
    """

    def __init__(self, block: Any, inputs: Variables, options: Mapping[str, Any]) -> None:
        """Solve the ``HetBlock``'s steady state at `inputs`, with the solver's `options`.

        It records the result flattened (`variables`), the stationary distribution, whose last axes
        are the assets and whose first are exogenous states, and the names of all that the block
        returns (`columns`). Of those, `outputs` are aggregated; backward variables are not.
        """
        self.block = block
        self.inputs = inputs
        self.options = dict(options)
        self.ss = block._steady_state(inputs, **options)
        self.variables: Variables = block.extract_ss_dict(self.ss)
        self.distribution: Floats = self.variables["D"]
        self.assets: list[str] = list(block.policy)
        self.grids = {x: np.asarray(self.variables[f"{x}_grid"], float) for x in self.assets}
        self.state_shape = self.distribution.shape[: -len(self.assets)]
        self.hetoutputs: list[str] = list(block.hetoutputs.outputs if block.hetoutputs else ())
        self.columns: list[str] = [*block.backward_fun.outputs, *self.hetoutputs]
        self.outputs = [name for name in self.columns if name not in block.backward]
        self._hetinputs = list(block.hetinputs.functions.values() if block.hetinputs else ())
        self.hetinput_outputs = {name for f in self._hetinputs for name in f.outputs}
        self.cache = Cache()

    @functools.cached_property
    def choice_inputs(self) -> set[str]:
        """The names of the inputs that can change a choice. The others enter hetoutputs alone.

        They are those that the backward step or a transition matrix depends on, directly or through
        hetinputs. Hetinputs are in topological order, so one pass backwards finds them all.
        """
        names = {*self.block.backward_fun.inputs, *self.block.exogenous}
        for function in reversed(self._hetinputs):
            if not names.isdisjoint(function.outputs):
                names |= set(function.inputs)
        return names & set(self.inputs)

    def liquidity(self, asset: str) -> float:
        """Return mean holdings of `asset` above the lowest amount that anyone chooses."""
        policy = self.variables[asset]
        return float(np.vdot(self.distribution, policy - policy.min()))

    def holdings(self, asset: str) -> Floats:
        """Return an asset's grid, shaped to broadcast along that asset's axis of the grid."""
        later_axes = len(self.assets) - 1 - self.assets.index(asset)
        return self.grids[asset].reshape(-1, *[1] * later_axes)

    def by_state(self, array: Any) -> Floats:
        """Reshape an array on the grid to (exogenous states, asset points), both flattened."""
        states = np.prod(self.state_shape, dtype=int)
        return np.broadcast_to(array, self.distribution.shape).reshape(states, -1)

    def broadcast_states(self, per_state: Floats) -> Floats:
        """Reshape one number for each exogenous state so that it broadcasts over the grid."""
        return per_state.reshape(*self.state_shape, *[1] * len(self.assets))

    def transition_matrix(self, variables: Variables) -> Floats:
        """Return the joint transition of the exogenous states into the date of `variables`."""
        matrices = [as_dense(variables[name]) for name in self.block.exogenous]
        joint = functools.reduce(lambda first, second: as_dense(np.kron(first, second)), matrices)
        return np.asarray(joint, float)

    def expect(self, variables: Variables, array: Floats) -> Floats:
        """Return the expectation, a period earlier, of an array at the date of `variables`."""
        return self.block.make_exog_law_of_motion(variables).expectation(array)

    def lottery(self, variables: Variables) -> Any:
        """Return sequence-jacobian's lottery over grid points for the savings in `variables`.

        Its ``expectation`` interpolates an array at those savings; ``forward`` moves mass to them.
        """
        return self.block.make_endog_law_of_motion(variables)

    def expected_marginals(self, variables: Variables) -> Variables:
        """Return the expected backward variables, such as ``Va_p``, for the previous date."""
        return {f"{x}_p": self.expect(variables, variables[x]) for x in self.block.backward}

    def shocked(self, changes: Mapping[str, Any]) -> Variables:
        """Return the steady state's variables with `changes` added to the named inputs.

        Every hetinput that depends on a moved input is computed again; choices are not. A change
        to a hetinput's output reaches no other hetinput, as in sequence-jacobian's Jacobians.

        A block made from a ``StageBlock`` lists in ``draws_after_choice`` the transition matrices
        that it applies after the choice. We apply them at the start of the next period, which would
        misdate a shock to one, so that is refused.
        """
        changes = {name: by for name, by in changes.items() if np.any(by)}
        moved = {
            name: self.variables[name] + changes[name] for name in changes.keys() & self.inputs
        }
        for function in self._hetinputs:
            if not moved.keys().isdisjoint(function.inputs):
                moved |= function(self.variables | moved)
        variables = self.variables | moved
        variables |= {
            name: variables[name] + changes[name] for name in changes.keys() - self.inputs
        }
        for name in getattr(self.block, "draws_after_choice", ()):
            if not np.array_equal(variables[name], self.variables[name]):
                raise refusal(self.block, f"to shock {name}, put its stage before the choice")
        return variables

    def step(
        self, variables: Variables, marginals: Variables, hetoutputs: bool = True
    ) -> Variables:
        """Return a copy of `variables` with the results of one backward step of the block.

        `marginals` holds next period's expected backward variables, such as ``Va_p``. The result
        has the new choices and marginal values and, unless `hetoutputs` is False, new hetoutputs.
        """
        variables = variables | marginals
        variables |= self.block.backward_fun(variables)
        if hetoutputs:
            self.block.update_with_hetoutputs(variables)
        return variables

    def backward(self, shocks: Shocks, foresight: bool) -> Iterator[Variables]:
        """Yield the block's variables at each date of `shocks`, from the last date to the first.

        `shocks` has the paths of inputs' deviations. With `foresight`, a date's backward step uses
        the next date's expected marginal values. Without, it always uses the steady state's.
        """
        marginals = self.expected_marginals(self.variables)
        for t in reversed(range(horizon_of(shocks))):
            today = self.shocked({name: path[t] for name, path in shocks.items()})
            variables = self.step(today, marginals)
            if foresight:
                marginals = self.expected_marginals(variables)
            yield variables

    def forward(self, dates: list[Variables], start: Floats, names: Any) -> dict[str, Floats]:
        """Return the paths, by (date, grid), of the assets, of `names`, and of D and Dbeg.

        `dates` has the block's variables at each date. sequence-jacobian's forward pass adds the
        two distributions to the dict in place, beginning from ``Dbeg = start``.
        """
        stacked = {*self.assets, *names} - {"D", "Dbeg"}
        paths = {name: np.array([variables[name] for variables in dates]) for name in stacked}
        transitions = [self.block.make_exog_law_of_motion(variables) for variables in dates]
        # False says not to assume that the savings policy is monotonic.
        self.block.forward_nonlinear(self.variables | {"Dbeg": start}, paths, transitions, False)
        return paths


class _StageStep(ExtendedFunction):
    """A continuous stage's function as a ``HetBlock``'s backward step."""

    def __init__(self, stage: Any, name: str) -> None:
        """Wrap the function of a ``StageBlock``'s `stage` under the block's `name`.

        A stage calls next period's marginal value ``Va``, where a ``HetBlock`` passes ``Va_p``. So
        the inputs are listed with that suffix, and `_stage_names` maps them back for the call.
        """
        self._function = stage.f.f
        self._stage_names = {f"{x}_p": x for x in stage.backward_outputs}
        self.f = self._step
        self.name = name
        self.outputs = stage.f.outputs
        self.inputs = OrderedSet(
            [f"{x}_p" if x in stage.backward_outputs else x for x in stage.f.inputs]
        )

    def _step(self, **inputs: Any) -> Any:
        return self._function(**{self._stage_names.get(n, n): x for n, x in inputs.items()})


def as_het_block(block: Any) -> Any:
    """Return a ``HetBlock`` unchanged, or the ``HetBlock`` that is equivalent to a ``StageBlock``.

    The ``StageBlock`` must have one continuous choice, one exogenous draw for each income axis, and
    hetoutputs only on the choice; otherwise this raises `InputError`. A ``HetBlock`` draws before
    it chooses, so the matrices of later draws are listed in ``draws_after_choice``: they are
    equivalent in a steady state, but a shock to one must be refused.
    """
    if isinstance(block, HetBlock):
        return block
    for stage in block.stages:
        if not isinstance(stage, Exogenous | Continuous1D | Continuous2D):
            raise refusal(
                block,
                f"its stage {stage.name!r} is a discrete choice. A learner's beliefs would change "
                "that choice too, and the belief grid covers only a choice of assets",
            )
    draws = sorted((s for s in block.stages if isinstance(s, Exogenous)), key=lambda s: s.index)
    choices = [stage for stage in block.stages if stage not in draws]
    if len(choices) != 1 or not draws or [s.index for s in draws] != list(range(len(draws))):
        raise refusal(block, "it must have one continuous stage, and one draw for each income axis")
    if any(stage.hetoutputs for stage in draws):
        raise refusal(block, "only its continuous stage may have hetoutputs")
    (choice,) = choices
    het_block = HetBlock(
        _StageStep(choice, block.name),
        [draw.markov_name for draw in draws],
        list(choice.policy) if isinstance(choice, Continuous2D) else make_tuple(choice.policy),
        list(choice.backward_outputs),
        block.backward_init,
        list(block.hetinputs.functions.values()) if block.hetinputs else None,
        list(choice.hetoutputs.functions.values()) if choice.hetoutputs else None,
    )
    later_stages = block.stages[block.stages.index(choice) + 1 :]
    het_block.draws_after_choice = [stage.markov_name for stage in later_stages]
    return het_block


def with_stage_internals(block: Any, het_block: Any, internals: Variables) -> Variables:
    """Return flat `internals` with a dict added for each stage, if `block` is a ``StageBlock``.

    A stage's dict has the variables that it reports and ``D``, the distribution on entering it.
    ``Dbeg`` is the distribution just after the choice, so the stages are visited in a cycle from
    there, and each exogenous draw moves the distribution on. `het_block` is the equivalent
    ``HetBlock``, which supplies the draws' laws of motion.
    """
    if isinstance(block, HetBlock):
        return internals
    choice = next(n for n, stage in enumerate(block.stages) if not isinstance(stage, Exogenous))
    transitions = het_block.make_exog_law_of_motion(internals)
    distribution, by_stage = internals["Dbeg"], {}
    for stage in [*block.stages[choice + 1 :], *block.stages[: choice + 1]]:
        by_stage[stage.name] = {"D": distribution} | {x: internals[x] for x in stage.report}
        if isinstance(stage, Exogenous):
            distribution = transitions[stage.index].forward(distribution)
    return internals | by_stage
