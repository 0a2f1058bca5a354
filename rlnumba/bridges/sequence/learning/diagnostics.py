"""Step 13: warnings about doubtful answers, and a check of the simulation without learning."""

import math
from typing import Any

import numpy as np
import pandas as pd
from sequence_jacobian import ImpulseDict

from ....model.checks import MAX_PERIODS, Floats, integer
from ....model.errors import InputError, note
from ....progress.tasks import track
from ..rational.economy import Economy
from .jackknife import VARIANT, group_error
from .means import NOT_RECEIVED
from .measurement import carried_values, measure
from .nonlinear import PATH_STREAM
from .panel import Panel, PanelSettings
from .shock_sizes import largest_change, small_change, strength
from .steady_state import SteadyStates, simulate_steady_state

_MAX_NOISE = 0.2  # the largest standard error, as a share of a response's peak or a column's sum
_ROUNDING = 1e-6  # A smaller standard error is rounding, unless the caller knows the units.
_MAX_ADVISED = 50_000  # the most households that a warning asks for
_MAX_SHARE_AT_END = 0.01  # of learners, at an end of the belief grid
# sequence-jacobian draws lots between grid points, and we interpolate, so the check allows a gap.
_CHECK_TOLERANCE = 0.15  # of the rational peak, besides the noise
_CHECK_AGENTS = 8000  # at least


def _warn(message: str) -> None:
    """Give a warning, which names any substitute learner. A jackknife's repeats give none."""
    current = VARIANT.get()
    if current.left_out is None:
        note(message + (f" (under the learner {current.learner!r})" if current.learner else ""))


def _advice(agents: int, excess: float) -> str:
    """Say what to do about an error of `excess` times its bound, with `agents` households.

    The error falls with the square root of their number. We ask for enough to reach half the bound,
    or for `_MAX_ADVISED` if that reaches the bound, and otherwise for none.
    """
    if agents * excess**2 > _MAX_ADVISED:
        return (
            "It is too small beside the noise for more households to be practical. Use "
            "block.standard_error to see whether your result depends on it"
        )
    needed = min(agents * (2 * excess) ** 2, _MAX_ADVISED)
    rounding = 10 ** (math.floor(math.log10(needed)) - 1)  # to two significant digits
    return f"About agents={math.ceil(needed / rounding) * rounding} would do"


def rounding_error(economy: Economy, name: str) -> float:
    """Return the size below which a Jacobian's entry in the input `name` is a rounding error.

    The largest change in the input that we would simulate then moves the output by a millionth of
    mean income. So the bound does not depend on the units of either.
    """
    return _ROUNDING * economy.mean_income / largest_change(economy, name)


def warn_if_noisy(
    agents: int, description: str, response: Floats, by_group: Floats, rounding: float = 1e-14
) -> None:
    """Warn if a response's standard error at some date is over `_MAX_NOISE` of its peak.

    `by_group` is the simulated part of `response`, by (group of households, date), from `agents`
    households in all. `description` names the response in the message. An error within
    `rounding` draws no warning.
    """
    noise, peak = group_error(by_group).max(), np.abs(response).max()
    if noise > _MAX_NOISE * peak > 0 and noise > rounding:
        _warn(
            f"the {description} is noisy: its standard error reaches {noise / peak:.0%} of its "
            "peak. " + _advice(agents, noise / peak / _MAX_NOISE)
        )


def warn_if_sum_is_noisy(
    agents: int, description: str, column: Floats, by_group: Floats, rounding: float = _ROUNDING
) -> None:
    """Warn if the sum of a Jacobian's middle `column` has a large standard error.

    Clearing the asset market divides by this sum, at low frequencies. `by_group` is its simulated
    part for each group of the `agents` households. The error may be `_MAX_NOISE` of the sum, or of
    the column's peak if that is larger, or `rounding`. `description` names the Jacobian in the
    message.
    """
    noise, size = float(group_error(by_group)), max(abs(column.sum()), np.abs(column).max())
    if noise > _MAX_NOISE * size > 0 and noise > rounding:
        _warn(
            f"the {description} is noisy in the long run: a middle column sums to "
            f"{column.sum():.3g}, with a standard error of {noise:.2g}. General equilibrium will "
            "magnify that, and may get determinacy wrong. "
            + _advice(agents, noise / size / _MAX_NOISE)
        )


def warn_about_steady_state(
    steady_states: SteadyStates, name: str, economy: Economy, effect: Floats
) -> None:
    """Warn of beliefs too far off, a burn-in that did not settle, or a carried value function.

    `effect` is the learners' mean less rational households', for each output (column) of the block
    `name`. Its last entry is the share of learners at an end of the belief grid, the range of
    beliefs about the value of saving for which the block was solved. The messages hold no numbers,
    so Python shows each once, however many steady states a script asks for.
    """
    asset = economy.preferences.asset
    if effect[-1] > _MAX_SHARE_AT_END:
        _warn(
            f"over {_MAX_SHARE_AT_END:.0%} of the learners in {name!r} are at an end of the belief "
            f"grid (see ladder_end in internals): their beliefs about {asset} are further from the "
            "truth than the block's solver can follow, so learning's effect is understated. Lower "
            "learning_rate, or widen the block's grids"
        )
    if steady_states.drifting(economy):
        _warn(
            f"the assets of learners in {name!r} were still drifting when the burn-in ended, so "
            "this may not be a steady state, and its standard error leaves that out. They may have "
            "none if they are nearly patient enough to save without limit. Lower the discount "
            "factor, the interest rate or learning_rate"
        )
    if steady_states.settings.config.learning.rate != 0:
        warn_about_carried_values(name, economy)


def liquidity_hint(name: str, economy: Economy, effect: Floats) -> str | None:
    """Return why a calibration of the block `name` may have no solution, or None if nothing shows.

    `effect` is the learners' mean less rational households', for each output (column). Learners may
    hold over twice the rational liquidity (assets above the borrowing limit), where impatience
    cannot be relied on to undo that: with two assets, or with almost no rational liquidity. That
    steady state is right, so the caller mentions it only if a solver then fails.
    """
    asset, two_assets = economy.preferences.asset, len(economy.assets) > 1
    rational, extra = economy.liquidity(asset), effect[economy.columns.index(asset)]
    hard_to_offset = two_assets or rational < 0.01 * economy.mean_income
    if not (hard_to_offset and extra > rational):
        return None
    remedy = (
        "calibrate the spread between the two returns"
        if two_assets
        else "leave them room to borrow"
    )
    return (
        f"at one calibration, learners in {name!r} hold {rational + extra:.2g} of {asset} "
        f"above the limit, and rational households {rational:.2g}. They save the rest on "
        "mistaken beliefs, however little reason they have. So there may be no calibration "
        f"for a much lower target, and none gives zero liquidity. Aim higher, or {remedy}"
    )


def warn_about_carried_values(name: str, economy: Economy) -> None:
    """Warn of each output of the block `name` that rests on a carried value function."""
    for output in carried_values(economy):
        if output in economy.outputs:
            _warn(f"the output {output} of {name!r} rests on a value that {NOT_RECEIVED}")


def check_simulation(
    economy: Economy, settings: PanelSettings, names: Any, horizon: int, mapping: Any
) -> pd.DataFrame:
    """Compare simulated households who do not learn with sequence-jacobian's own answers.

    The control variate is off, so nothing hides a difference. The cases are the steady state, and a
    fading shock over `horizon` dates to each input in `names` (by default, all that can be
    shocked), less a run without it. `mapping` gives the user's names for the block's variables.

    Returns a row for each case and output, at the date of the largest gap, with sequence-jacobian's
    answer in the column ``library``. A row agrees if every date's gap is within `_CHECK_TOLERANCE`
    of the rational peak plus four standard errors. A warning names the rows that do not.
    """
    horizon = integer("T", horizon, 2, MAX_PERIODS)
    settings = settings.without_learning(control_variate=False)
    settings = settings._replace(agents=max(settings.agents, _CHECK_AGENTS))
    steady, panel = simulate_steady_state(economy, settings)
    # Each case pairs sequence-jacobian's paths with the simulated means by (independent group of
    # households, date, output), whose spread over the groups gives the standard error. The steady
    # state is a path of one date.
    rational = {o: np.array([economy.ss[o.upper()]]) for o in economy.outputs}
    cases = {"steady state": (rational, steady.effect[:, None])}
    baseline = measure(economy, panel.copy(), [economy.steady] * horizon, PATH_STREAM).effect
    for name in track(names or [n for n in economy.inputs if _can_be_shocked(economy, n)], "input"):
        rational, levels = _both_responses(economy, panel, steady.mixed_distribution, name, horizon)
        cases[mapping @ name] = rational, levels - baseline

    rows = []
    for case, (rational, by_group) in cases.items():
        for o in economy.outputs:
            simulated = by_group[..., economy.columns.index(o)]
            gaps, noise = np.abs(simulated.mean(axis=0) - rational[o]), group_error(simulated)
            # A mean can be near zero while the households in it are not, so the peak has a floor.
            mean_size = float(np.vdot(economy.distribution, np.abs(economy.variables[o])))
            floor = mean_size * (1.0 if case == "steady state" else 1e-3)
            peak = max(np.abs(rational[o]).max(), floor, 1e-12)
            t = int(gaps.argmax())
            row = {"input": case, "output": mapping @ o.upper(), "library": rational[o][t]}
            row |= {"simulated": simulated[:, t].mean(), "se": noise[t], "gap": gaps[t] / peak}
            rows.append(row | {"agrees": bool((gaps <= _CHECK_TOLERANCE * peak + 4 * noise).all())})
    table = pd.DataFrame(rows)
    if not table["agrees"].all():
        failures = table[~table["agrees"]].itertuples()
        listed = ", ".join(f"{failure.output} ({failure.input})" for failure in failures)
        note(
            f"simulated households do not follow the block in {listed}. If finer grids do not "
            "close the gap, do not trust learners' answers for these"
        )
    return table


def _can_be_shocked(economy: Economy, name: str) -> bool:
    """Return whether the input `name` is a number at which a slightly shocked period solves.

    It does not solve if the input moves an asset grid, or is a count such as a number of points.
    """
    if np.ndim(economy.inputs[name]) or isinstance(economy.inputs[name], bool | str):
        return False
    try:
        economy.solve_period(economy.steady.continuation, {name: small_change(economy, name)}, True)
    except Exception:  # A user's block can fail in any way.
        return False
    return True


def _both_responses(
    economy: Economy, panel: Panel, distribution: Floats, name: str, horizon: int
) -> tuple[dict[str, Floats], Floats]:
    """Return sequence-jacobian's nonlinear response to a test shock, and a simulation of it.

    The shock to the input `name` is foreseen, and fades by a fifth each period. It is half the
    largest linear size (strength 1, under `distribution`), or half the input's cap if that is less.
    The first result has each output's deviations. The second has the outcomes of a copy of `panel`,
    by (group, date, column), from which the caller subtracts a run without the shock.
    """
    if np.ndim(economy.inputs[name]):
        raise InputError(f"only a number can be checked, and {name} is an array")
    shape, tiny = 0.8 ** np.arange(horizon), small_change(economy, name)
    # `strength` is proportional to a shock's size, and is 1 where effects stop being about linear.
    tiny_strength = strength(economy, distribution, economy.solve_path({name: tiny * shape}, True))
    size = min(tiny / max(tiny_strength, 1e-300), largest_change(economy, name))
    shocks, block = {name: shape * size / 2}, economy.block
    outputs = block.make_ordered_set([o.upper() for o in economy.outputs])
    rational = block._impulse_nonlinear(economy.ss, ImpulseDict(shocks), outputs, [], None)
    simulated = measure(economy, panel.copy(), economy.solve_path(shocks, True), PATH_STREAM).effect
    return {o: rational[o.upper()] for o in economy.outputs}, simulated
