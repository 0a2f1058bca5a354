"""The simulated learners as a table, for responses by group and for regressions."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from sequence_jacobian import ImpulseDict, SteadyStateDict

from ...kernels.block.panel import AGE, OPENING_ASSETS, STATE
from ...model.checks import MAX_PERIODS, Floats, integer
from ...model.errors import InputError, unknown
from ...runtime.memory import require_memory
from .learning.belief_grid import kernel_assets
from .learning.diagnostics import warn_about_carried_values
from .learning.internals import free_name
from .learning.jackknife import GROUPS, VARIANT, record_answer
from .learning.measurement import own_outcomes, simulate
from .learning.nonlinear import PATH_STREAM
from .learning.panel import Panel
from .rational.economy import Economy, Period
from .rational.model import Shocks

_AGE_STREAM = 301  # the stream of draws for the ages of households who do not learn


def panel(block: Any, ss: Any, shock: Any, periods: int) -> pd.DataFrame:
    """Return `LearningBlock.panel`: a row for each household of `block` and each of `periods`.

    Households start from the stationary panel of exactly the inputs in `ss`, never of a nearby
    economy, and get the draws of every nonlinear path, whatever the `shock`. Nothing is scaled or
    smoothed, and no twin is subtracted. A group that a jackknife is leaving out has no rows.
    """
    periods = integer("periods", periods, 1, MAX_PERIODS)
    if not isinstance(ss, SteadyStateDict):
        raise InputError(
            f"ss must be a solved steady state, as steady_state returns, not a {type(ss).__name__}"
        )
    economy, simulations = block._economy(block.M.inv @ ss), block._simulations
    settings = simulations.steady_states.settings
    agents = settings.agents
    shocks = _checked_shocks(block, economy, shock)
    # Each number takes 8 bytes, and is copied twice on its way into the table.
    require_memory(24 * agents * periods * (len(economy.columns) + 6), f"{periods:,} periods")
    if settings.config.learning.rate != 0:
        warn_about_carried_values(block.name, economy)

    solved = []
    if shocks:
        simulations.paths._check_inputs(economy, shocks)
        solved = economy.solve_path(shocks, block._options.foresight)
    dates = (solved + [economy.steady] * periods)[:periods]
    records, outcomes = _histories(economy, simulations.steady_states.panel(economy).copy(), dates)
    table = _table(economy, block.M, records, outcomes)

    record_answer(noisy=True)
    kept = table["agent"] // (agents // GROUPS) != VARIANT.get().left_out
    return table if kept.all() else table[kept].reset_index(drop=True)


def _checked_shocks(block: Any, economy: Economy, shock: Any) -> Shocks:
    """Return the non-zero paths in `shock`, as arrays under the block's original names.

    An ``ImpulseDict`` may hold a whole model's responses, so names that are not the block's inputs
    are passed over in one. In a dict they are taken for slips. Paths must be finite and
    equally long, with their input's shape at each date.
    """
    if shock is None:
        return {}
    if not isinstance(shock, Mapping | ImpulseDict):
        raise InputError(
            f"shock must be a dict of paths by input, or an ImpulseDict, not a "
            f"{type(shock).__name__}"
        )
    known = {block.M @ name: name for name in economy.inputs}
    others = [name for name in shock if name not in known]
    if others and (isinstance(shock, Mapping) or len(others) == len(shock)):
        raise unknown(f"input of {block.name!r}", others[0], known)
    shocks = {}
    for name in sorted(shock.keys() - others):
        shape = np.shape(economy.variables[known[name]])
        try:
            path = np.array(shock[name], float)
        except (TypeError, ValueError):
            path = np.array(np.nan)
        if not (path.ndim and path.size and path.shape[1:] == shape and np.isfinite(path).all()):
            entry = f"a finite array of shape {shape}" if shape else "a finite number"
            raise InputError(f"the shock to {name} must be a path, with {entry} at each date")
        shocks[known[name]] = path
    lengths = sorted({len(path) for path in shocks.values()})
    if len(lengths) > 1:
        raise InputError(f"the shock's paths must be equally long, and have the lengths {lengths}")
    return {name: path for name, path in shocks.items() if path.any()}


def _histories(economy: Economy, panel: Panel, dates: list[Period]) -> tuple[Floats, Floats]:
    """Move `panel` through `dates`, and return its records and its learners' own outcomes.

    Both are by (household, date, column). The kernel resets a newborn's age, but advances it only
    with a learning step. So for households who do not learn it is advanced here, from a draw of
    its stationary, geometric distribution.
    """
    settings, ages = panel.settings, panel.records[:, AGE]
    ageing = int(settings.config.learning.rate == 0)
    if ageing:
        rng = np.random.default_rng([settings.seed, _AGE_STREAM])
        ages[:] = rng.geometric(1 / settings.lifetime, settings.agents)
    records, outcomes = [], []
    for chunk in simulate(economy, panel, dates, PATH_STREAM, range(len(dates))):
        records.append(panel.records.copy())
        outcomes.append(own_outcomes(economy, panel, chunk))
        ages += ageing
    return np.stack(records, axis=1), np.stack(outcomes, axis=1)


def _table(economy: Economy, mapping: Any, records: Floats, outcomes: Floats) -> pd.DataFrame:
    """Return `records` and `outcomes`, by (household, date, column), as rows sorted by household.

    `mapping` gives the user's names. An output whose aggregate is remapped appears under that name
    too. An asset ``a`` also has ``a_start``, its holdings as the period begins. A name that is
    taken gains an underscore, so that no column is lost.
    """
    agent, period = np.indices(records.shape[:2])
    columns: dict[str, Any] = {"agent": agent, "period": period}
    columns |= {"state": records[..., STATE].astype(int), "age": records[..., AGE].astype(int)}
    names = [(mapping @ o, o) for o in economy.outputs]
    names += [(mapping @ o.upper(), o) for o in economy.outputs if mapping @ o.upper() != o.upper()]
    for name, output in dict.fromkeys(names):
        columns[free_name(name, columns)] = outcomes[..., economy.columns.index(output)]
    for asset in economy.assets:
        opening = records[..., OPENING_ASSETS + kernel_assets(economy).index(asset)]
        columns[free_name(f"{mapping @ asset}_start", columns)] = opening
    return pd.DataFrame({name: column.ravel() for name, column in columns.items()})
