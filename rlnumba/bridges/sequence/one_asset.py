"""The steady state and Jacobians of a one-asset household, for codes that need only matrices.

The household is sequence-jacobian's standard one, wrapped by `sequence_block`. Its budget is
``c_t + a_t = (1 + r_t) a_{t-1} + w_t y[state_t] + transfer_t``, with w = 1 and transfer = 0 in the
steady state.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...files.household import OneAssetHousehold
from ...files.storing.jacobians import INPUTS, OUTPUTS, jacobian_table
from ...model.checks import Floats
from ...model.errors import ConvergenceError, InputError, RlnumbaError, note
from ...runtime.memory import require_memory
from .wrap import sequence_block

_MAX_MASS_AT_TOP = 1e-3  # of households, at the last point of the grid, before a warning
_MAX_NEGATIVE_MASS = 0.01  # in the distribution, before a refusal


class HouseholdResults(NamedTuple):
    """Each table has the learners' answer, and the rational households' in `rational`."""

    jacobian: pd.DataFrame  # a `jacobian_table`, with the learners' `response` and its `se`
    steady_state: pd.DataFrame  # by `output`, with `learners` and its `se`
    distribution: pd.DataFrame  # the mass of `learners`, by income `state` and opening `assets`


def _income(base_income: Floats, w: float, transfer: float, transfer_unit: float) -> Floats:
    # sequence-jacobian takes the output's name from this variable.
    y = w * base_income + transfer_unit * transfer
    return y


def _first_guess(a_grid: Floats, y: Floats, r: float, eis: float) -> Floats:
    """Return the marginal value of assets, (states, points), if a tenth of cash is consumed.

    That is sequence-jacobian's guess. It fails where debt makes cash on hand negative, so cash is
    then measured from the borrowing limit.
    """
    cash = (1 + r) * a_grid + y[:, None]
    if cash.min() <= 0:
        cash = cash - a_grid[0]
    Va = (1 + r) * (0.1 * cash) ** (-1 / eis)
    return Va


def _rational_block() -> Any:
    """Return sequence-jacobian's standard household, with `w` and `transfer` among its inputs."""
    try:
        from sequence_jacobian import het
        from sequence_jacobian.hetblocks.hh_sim import hh
    except ImportError as error:
        raise InputError(
            '--household needs the extra: pip install ".[jacobian]" in a clone'
        ) from error
    as_block = het(exogenous="Pi", policy="a", backward="Va", backward_init=_first_guess)
    return as_block(hh.backward_fun.f).add_hetinputs([_income])


def _rational_steady_state(block: Any, inputs: Mapping[str, Any]) -> Any:
    """Return the rational `block`'s steady state, with a warning if its grid is too short.

    sequence-jacobian raises `ValueError` if an iteration does not converge. Above the grid it
    extrapolates, which gives negative masses. If those are large the result is no distribution, and
    is refused.
    """
    try:
        ss = block.steady_state(inputs)
    except RlnumbaError:
        raise
    except ValueError as error:
        raise ConvergenceError(
            f"the rational household has no steady state on this grid ({error}). Check that "
            "a_grid reaches well above what households hold, in the units of y"
        ) from error
    masses = ss.internals[block.name]["D"]
    if -masses[masses < 0].sum() > _MAX_NEGATIVE_MASS:
        raise InputError(
            f"a_grid ends at {inputs['a_grid'][-1]:g}, and many households would save more. Saving "
            "is not capped there, so extend a_grid"
        )
    at_top = masses[:, -1].sum()
    if at_top > _MAX_MASS_AT_TOP:
        note(
            f"{at_top:.1%} of rational households are at the last point of a_grid. Saving is not "
            "capped there, and the solution is extrapolated, so extend a_grid"
        )
    return ss


def household_jacobians(
    household: OneAssetHousehold, horizon: int, **options: Any
) -> HouseholdResults:
    """Return learners' and rational households' steady states and (horizon, horizon) Jacobians.

    `options` are those of `sequence_block`. Both kinds of household face the prices in `household`,
    and have the same foresight. Standard errors are the block's jackknife.
    """
    # The jackknife holds 17 copies of each entry, of 8 bytes, and the table needs 150 more.
    entries = len(OUTPUTS) * len(INPUTS) * horizon**2
    require_memory(300 * entries, f"Jacobians over {horizon:,} periods", "Lower horizon")
    wrapped = _rational_block()
    learners = sequence_block(wrapped, **options)
    rational = sequence_block(wrapped, learning_rate=0, foresight=options.get("foresight", True))
    inputs = household._asdict() | {"w": 1.0, "transfer": 0.0}
    inputs["base_income"] = inputs.pop("y")
    # sequence-jacobian differentiates with a step of 0.0001, which is too long if incomes are tiny.
    # So the block's transfer is then in units of the highest income, and `answers` converts back.
    inputs["transfer_unit"] = unit = min(float(np.abs(household.y).max()) or 1.0, 1.0)

    def answers(block: Any, ss: Any) -> tuple[Floats, Any]:
        """Return the `OUTPUTS` in the steady state `ss`, and their Jacobians in the `INPUTS`."""
        jacobians = block.jacobian(ss, list(INPUTS), list(OUTPUTS), T=horizon)
        matrices = {
            o: jacobians[o] | {"transfer": jacobians[o]["transfer"] / unit} for o in OUTPUTS
        }
        return np.array([ss[output] for output in OUTPUTS]), matrices

    rational_ss = _rational_steady_state(rational, inputs)
    rational_levels, rational_matrices = answers(rational, rational_ss)
    ss = learners.steady_state(inputs)
    levels, matrices = answers(learners, ss)
    gaps = [matrices[o][name] - rational_matrices[o][name] for o in OUTPUTS for name in INPUTS]
    if np.allclose(gaps, 0, atol=1e-10 * unit) and np.allclose(levels, rational_levels, 1e-10, 0):
        # Learning changes no choice, as when nobody ever saves, so there is no noise to measure.
        level_errors = np.zeros(len(OUTPUTS))
        errors = {o: dict.fromkeys(INPUTS, np.zeros((horizon, horizon))) for o in OUTPUTS}
    else:
        level_errors, errors = learners.standard_error(
            lambda: answers(learners, learners.steady_state(inputs))
        )
    state, point = np.indices((len(household.y), len(household.a_grid))).reshape(2, -1)
    return HouseholdResults(
        jacobian_table(response=matrices, se=errors, rational=rational_matrices),
        pd.DataFrame(
            {"output": OUTPUTS, "learners": levels, "se": level_errors, "rational": rational_levels}
        ),
        pd.DataFrame(
            {
                "state": state,
                "assets": household.a_grid[point],
                "learners": np.ravel(ss.internals[wrapped.name]["D"]),
                "rational": np.ravel(rational_ss.internals[wrapped.name]["D"]),
            }
        ),
    )
