"""Step 1, verified: do the block's households move and add up as simulated ones will?

Simulated households keep what they save, draw their next state from the block's Markov chain, and
are averaged. A block may do otherwise, since a subclass or an instance can replace any method.
"""

import copy
import itertools
import operator
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from sequence_jacobian.blocks.het_block import HetBlock
from sequence_jacobian.blocks.stage_block import StageBlock
from sequence_jacobian.blocks.support import stages

from ....model.checks import Floats
from .model import RationalModel, refusal

_ROUNDING = 1e-9  # Arrays agree if they differ by less than this share of their largest entry.
_HORIZON = 6  # of the responses in which a block is compared with a plain one

# These build or describe a block. Whatever they do is in the block that is then tested.
_HARMLESS = {
    *("static_checks", "constructor_checks", "save_original", "rename", "remap"),
    *("add_hetinputs", "remove_hetinputs", "add_hetoutputs", "remove_hetoutputs"),
    *("process_hetinputs", "process_hetoutputs", "process_hetinputs_hetoutputs"),
}
# Only a steady state uses these, so replacing them cannot change a response to a shock.
_STEADY = {
    *("steady_state", "_steady_state", "initialize_backward"),
    *("backward_steady_state", "forward_steady_state"),
}
_WAY_OUT = (
    "Learners keep what they save, draw their next state from the Markov chain, and are averaged. "
    "Write the change into the backward step, the chain or a hetoutput, or apply it to the wrapped "
    "block's results"
)


def replaced_methods(instance: Any, base: type) -> list[str]:
    """Return the names of the methods of `base` that `instance`, or its class, replaces."""
    names = [x for x in dir(base) if not x.startswith("__") and callable(getattr(base, x))]
    return [
        name
        for name in names
        if name not in _HARMLESS
        and (
            callable(vars(instance).get(name))
            or getattr(type(instance), name) != getattr(base, name)
        )
    ]


def verify_stages(block: Any) -> None:
    """Raise `InputError` if a ``StageBlock``, or a stage, replaces a method of the library's.

    Such a block is simulated as a ``HetBlock`` made from its stages' functions, which would drop
    the replacement.
    """
    if not isinstance(block, StageBlock):
        return
    replaced = replaced_methods(block, StageBlock)
    for stage in block.stages:
        for base in (stages.Exogenous, stages.Continuous1D, stages.Continuous2D):
            if isinstance(stage, base):
                replaced += [f"{stage.name}.{x}" for x in replaced_methods(stage, base)]
    if replaced:
        reason = f"it replaces sequence-jacobian's {', '.join(replaced)}"
        raise refusal(block, f"{reason}. {_WAY_OUT}")


def verify_law_of_motion(model: RationalModel) -> None:
    """Raise `InputError` unless the block's households move and add up as simulated ones do.

    Every block's laws of motion, distribution and aggregates are compared with ours. One that
    replaces any of ``HetBlock``'s methods must also respond to shocks as it would without them.
    """
    chain = model.transition_matrix(model.variables)
    if chain.min() < -1e-9 or np.abs(chain.sum(axis=1) - 1).max() > 1e-6:
        names = " and ".join(model.block.exogenous)
        raise refusal(model.block, f"each row of {names} must be probabilities that sum to 1")
    replaced = replaced_methods(model.block, HetBlock)
    comparisons = _steady_comparisons(model, chain)
    if replaced:
        comparisons = itertools.chain(comparisons, _response_comparisons(model, replaced))
    for subject, agrees in comparisons:
        if not agrees:
            cause = f", since it replaces {', '.join(replaced)}" if replaced else ""
            reason = f"its {subject} is not that of a plain HetBlock{cause}"
            raise refusal(model.block, f"{reason}. {_WAY_OUT}")


def _agree(theirs: Any, ours: Any, allowance: float = 0.0) -> bool:
    """Return whether two arrays have one shape, and are equal to rounding plus `allowance`."""
    if np.shape(theirs) != np.shape(ours):
        return False
    largest = np.abs(np.nan_to_num(ours)).max()
    return np.allclose(theirs, ours, 0, _ROUNDING * largest + allowance, equal_nan=True)


def _lottery(model: RationalModel) -> list[tuple[Any, Floats]]:
    """Return the points around each point's savings, as (flat indices, probabilities) on the grid.

    There is one pair for each corner of the cell of the asset grids that holds the savings. The
    probabilities are linear interpolation's weights, and so extrapolate beyond a grid's end.
    """
    shape = model.distribution.shape
    states = np.arange(np.prod(model.state_shape, dtype=int))
    corners = [(model.broadcast_states(states), np.ones(shape))]
    for asset, grid in model.grids.items():
        savings = model.variables[asset]
        below = (np.searchsorted(grid, savings) - 1).clip(0, len(grid) - 2)
        upper = (savings - grid[below]) / (grid[below + 1] - grid[below])
        corners = [
            (index * len(grid) + below + side, weight * share)
            for index, weight in corners
            for side, share in enumerate((1 - upper, upper))
        ]
    return corners


def _steady_comparisons(model: RationalModel, chain: Floats) -> Iterator[tuple[str, bool]]:
    """Yield what is compared at the steady state, and whether the block's agrees with ours.

    Ours is `_lottery` for savings, and then the Markov `chain`. Laws of motion are applied to an
    irregular distribution with mass everywhere, so that no difference can hide. The stationary
    distribution and the policy need only be fixed points to the tolerances of the block's solver.
    """
    variables, corners = model.variables, _lottery(model)
    shape, size = model.distribution.shape, model.distribution.size

    def save(mass: Floats) -> Floats:
        moved = [np.bincount(i.ravel(), (p * mass).ravel(), size) for i, p in corners]
        return np.sum(moved, axis=0).reshape(shape)

    def draw(mass: Floats) -> Floats:
        return (chain.T @ model.by_state(mass)).reshape(shape)

    trial = np.random.default_rng(0).uniform(0.5, 1.5, shape)
    trial /= trial.sum()
    lottery = model.lottery(variables)
    at_savings = sum(p * trial.ravel()[i] for i, p in corners)
    yield "law of motion for assets", _agree(lottery.forward(trial), save(trial))
    yield "law of motion for assets", _agree(lottery.expectation(trial), at_savings)
    expected = (chain @ model.by_state(trial)).reshape(shape)
    yield "expectation over states", _agree(model.expect(variables, trial), expected)
    path = model.forward([variables, variables], trial, ())["D"]
    yield "law of motion", _agree(path, np.array([draw(trial), draw(save(draw(trial)))]))

    slack = 100 * model.options.get("forward_tol", 1e-10)
    yield "stationary distribution", _agree(model.distribution, draw(variables["Dbeg"]), slack)
    yield "stationary distribution", _agree(variables["Dbeg"], save(model.distribution), slack)
    again = model.step(variables, model.expected_marginals(variables), hetoutputs=False)
    for asset in model.assets:
        slack = 100 * model.options.get("backward_tol", 1e-8) + 1e-6 * np.ptp(model.grids[asset])
        yield f"steady-state policy for {asset}", _agree(variables[asset], again[asset], slack)
    for name in model.outputs:
        if np.size(variables[name]) == size:
            total = np.vdot(model.distribution, variables[name])
            slack = _ROUNDING * np.vdot(model.distribution, np.abs(variables[name]))
            yield f"aggregate {name.upper()}", _agree(variables[name.upper()], total, abs(slack))


def _response_comparisons(model: RationalModel, replaced: list[str]) -> Iterator[tuple[str, bool]]:
    """Yield each of the block's answers by name, and whether it is that of a plain ``HetBlock``.

    The plain block is a copy without the `replaced` methods. The answers are the steady state and,
    over `_HORIZON` dates, the Jacobian and both impulse responses for every input that is a real
    number. They come from the public methods, which take remapped names (``block.M @ name``).
    """
    block, plain = model.block, copy.copy(model.block)
    plain.__class__ = HetBlock
    for name in replaced:
        vars(plain).pop(name, None)
    ss, outputs = block.M @ model.ss, list(block.outputs)

    def same(answer: Callable[[Any], Any], slack: float = 0.0) -> bool:
        try:
            with np.errstate(all="ignore"):
                ours = answer(plain)
        except (ArithmeticError, LookupError, TypeError, ValueError):
            return True  # The library cannot shock this input, so there is nothing to compare.
        theirs = answer(block)
        return all(_agree(theirs[o], ours[o], slack * np.abs(ours[o]).max()) for o in outputs)

    if {"steady_state", "_steady_state", "update_with_hetinputs"} & set(replaced):
        inputs = block.M @ model.inputs
        yield "steady state", same(lambda b: b.steady_state(inputs, **model.options), 1e-5)
    if _STEADY.issuperset(replaced):
        return
    for name, value in (block.M @ model.inputs).items():
        if not isinstance(value, float | int) or isinstance(value, bool):
            continue
        shock = {name: 1e-3 * (abs(value) or 1) * (-0.8) ** np.arange(_HORIZON)}

        def jacobian(b: Any, name: str = name) -> Any:
            matrices = b.jacobian(ss, [name], outputs, _HORIZON)
            return {o: matrices[o].get(name, np.zeros((_HORIZON,) * 2)) for o in outputs}

        yield f"Jacobian in {name}", same(jacobian, 1e-3)
        for method in ("impulse_linear", "impulse_nonlinear"):
            answer = operator.methodcaller(method, ss, shock, outputs)
            yield f"{method} for {name}", same(answer, 1e-3)
