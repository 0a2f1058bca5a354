"""Scoring learners and their rivals on facts that none of them was fitted to.

Each model has one free parameter, which is fitted to the two empirical MPCs. The model is then run
through the outside studies' designs (`experiments/designs.py`), and compared with what those
studies found (`model/facts.py`). `benefit_race.py` adds the designs of the study that measured
those two MPCs, for which each model is fitted afresh.
"""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from ..agents.kinds.catalogue import Agent
from ..experiments.beliefs import beliefs
from ..experiments.designs import DESIGNS
from ..experiments.uncertainty import margin
from ..files.storing.export import Tables
from ..model.config import PAPER, Config
from ..model.errors import DivergenceError, InputError, note
from ..model.facts import FACTS, FAMILIES
from ..model.periods import require_quarterly
from ..model.published import EMPIRICAL_MPC
from ..runtime.scope import scoped
from .benefit_race import race_tables
from .moments import MomentSimulator
from .scored_models import (
    WITHOUT_ADAM,
    Model,
    Sampling,
    config_of,
    distance,
    mean_and_interval,
    run_models,
    select_models,
)

_FIT_POINTS = 7  # values of the free parameter that are simulated to fit it
_FRONTIER_POINTS = 4  # values at which the trade-off between MPCs and scarring is simulated


def _fit_to_mpcs(config: Config, model: Model, sampling: Sampling) -> tuple[dict[str, float], bool]:
    """Fit the model's one free parameter θ to the empirical MPCs at low and at high liquidity.

    Returns ``{setting: θ}``, which is empty if the model has no free parameter, and whether θ is at
    an end of the range that could be simulated. θ minimises

        (mpc_low(θ) − data_low)² + (mpc_high(θ) − data_high)².

    The two MPCs are simulated at `_FIT_POINTS` evenly spaced positions in θ's range, interpolated
    by monotone cubics, and compared with `EMPIRICAL_MPC` at 601 positions. `model.free.value` maps
    a position in [0, 1] to θ. A trial at which learning diverges is left out with a warning, unless
    fewer than two would remain.

    Only the unemployed enter these MPCs, so the sample is four times that of a study. It starts at
    a household number past all those that are scored, so the fit and the score are independent.
    """
    if model.free is None:
        return {}, False
    size = 4 * sampling.agents
    simulator = MomentSimulator(
        config, list(EMPIRICAL_MPC), sampling.seed, size, sampling.networks, model.kind, first=size
    )
    mpcs_by_trial = {}
    for trial, changes in enumerate(model.trial_values(_FIT_POINTS)):
        try:
            # `blocks` returns the two MPCs in each independent simulation, (draws, 2).
            mpcs_by_trial[trial] = simulator.blocks(changes).mean(axis=0)
        except DivergenceError as error:
            failures = trial + 1 - len(mpcs_by_trial)
            if _FIT_POINTS - failures < 2:
                raise
            note(f"{model.label} cannot be run with {changes}: {error}")
    trials, mpcs = list(mpcs_by_trial), list(mpcs_by_trial.values())
    if np.isnan(mpcs).any():
        raise InputError("the paper's MPCs have no observations; use more agents")
    if not np.ptp(mpcs, axis=0).any():
        note(f"{model.label}'s MPCs do not depend on {model.free.setting}, so it is not fitted")
    # Trials are numbered from 0 to `_FIT_POINTS` − 1, so a position is a trial's number over that.
    fine_trials = np.linspace(min(trials), max(trials), 601)
    interpolated = PchipInterpolator(trials, mpcs)(fine_trials)
    best = ((interpolated - list(EMPIRICAL_MPC.values())) ** 2).sum(axis=1).argmin()
    value = model.free.value(fine_trials[best] / (_FIT_POINTS - 1))
    return {model.free.setting: value}, best in (0, len(fine_trials) - 1)


def _parameter_columns(changes: dict[str, float]) -> dict[str, Any]:
    """Return the columns `setting` and `value` for one change, or blanks if there is none."""
    setting, value = next(iter(changes.items()), ("", math.nan))
    return {"setting": setting, "value": value}


def _frontier_rows(
    config: Config, name: str, model: Model, sampling: Sampling
) -> list[dict[str, Any]]:
    """Return table rows that trace the model's MPC against its scarring as its parameter varies.

    There is a row for each of `_FRONTIER_POINTS` values across the free parameter's range, except
    those at which learning diverges. `mpc` is the average of the low- and high-liquidity MPCs.
    `scarring` is the coefficient on unemployment experience with spline controls for assets, and
    `psid` is that in Malmendier and Shen's regression. Each is a mean over independent draws, and
    its `_margin` is half the width of its 95% interval. To save time, the sample is half a study's.
    """
    moments = ["mpc_low_q0", "mpc_high_q0", "scarring_flexible_experience", "scarring_psid"]
    simulator = MomentSimulator(
        config, moments, sampling.seed, sampling.agents // 2, sampling.networks, model.kind
    )
    rows = []
    for changes in model.trial_values(_FRONTIER_POINTS):
        try:
            # `blocks` returns (independent draws, moments), with the columns in the order of
            # `moments`.
            mpc_low, mpc_high, scarring, psid = simulator.blocks(changes).T
        except DivergenceError:
            continue
        row = {"agent": name, "label": model.label} | _parameter_columns(changes)
        outcomes = {"mpc": (mpc_low + mpc_high) / 2, "scarring": scarring, "psid": psid}
        for column, draws in outcomes.items():
            row |= {column: draws.mean(), f"{column}_margin": margin(draws)}
        rows.append(row)
    return rows


def _distance_rows(name: str, draws: pd.DataFrame) -> Iterable[dict[str, Any]]:
    """Yield a table row with the distance of model `name` from each family of facts.

    `draws` has a row for each of n independent simulations, and a column for each of the `FACTS`.
    With m_j the mean of column j, the distance over a family's J facts is, in their own units,

        D = √( Σ_j (m_j − data_j)² / J ).

    `margin` in the row is half the width of D's 95% jackknife interval.
    """
    for family in FAMILIES:
        facts = [statistic for statistic, fact in FACTS.items() if fact.family == family]
        gaps = (draws[facts] - [FACTS[statistic].value for statistic in facts]).to_numpy()
        size, half_width = distance(gaps)
        yield {"agent": name, "family": family, "distance": size, "margin": half_width}


def _score_model(
    config: Config, name: str, model: Model, sampling: Sampling
) -> dict[str, list[Any]]:
    """Fit one model's free parameter to the two empirical MPCs, and return its rows by table.

    All the `FACTS` are then simulated at the fitted value, in independent draws.

    - "evidence" has each fact beside the model's mean and that mean's 95% interval.
    - "distances" has the root mean squared gap from the data in each family of facts.
    - "models" has the fitted value, whether it is at the edge of its range, and the families whose
      networks missed pre-training's tolerance (`best_fit_only`).
    - "frontier" has the MPC and scarring across the parameter's whole range.

    The fitted and the anchored learner each have a variant in `WITHOUT_ADAM`, which uses plain SGD.
    For these two, "frontier" also has the variant's rows, and "beliefs" has the perceived chance of
    job loss at which a rational household would act most like the learner.
    """
    model_config = config_of(config, model)
    fitted_value, at_edge = _fit_to_mpcs(model_config, model, sampling)
    fitted_kind, fitted_config = model.kind.changed(model_config, fitted_value)
    simulator = MomentSimulator(
        fitted_config, list(FACTS), sampling.seed, sampling.agents, sampling.networks, fitted_kind
    )
    # `blocks` returns a row for each independent draw. The fitted value is already applied, so it
    # is given no changes.
    draws = pd.DataFrame(simulator.blocks({}), columns=list(FACTS))
    rows: dict[str, list[Any]] = {
        "evidence": [
            {"statistic": statistic, "agent": name, "data": fact.value, "se": fact.se}
            | mean_and_interval(draws[statistic].to_numpy())
            for statistic, fact in FACTS.items()
        ],
        "distances": list(_distance_rows(name, draws)),
        "models": [
            {"agent": name, "label": model.label}
            | _parameter_columns(fitted_value)
            | {"at_edge": at_edge, "best_fit_only": " ".join(simulator.families_with_poor_fit())}
        ],
        "frontier": _frontier_rows(fitted_config, name, model, sampling),
    }
    if sgd_model := WITHOUT_ADAM.get(f"{name}-sgd"):
        sgd_config = config_of(config, sgd_model)
        rows["frontier"] += _frontier_rows(sgd_config, f"{name}-sgd", sgd_model, sampling)
        implied_beliefs = beliefs(fitted_config, sampling.seed, sampling.networks)["beliefs"]
        rows["beliefs"] = implied_beliefs.assign(agent=name).to_dict("records")
    return rows


@scoped
def evidence(
    config: Config = PAPER,
    seed: int = 0,
    *,
    models: Iterable[Agent] | None = None,
    agent: "Agent | Iterable[Agent]" = (),
    agents: int = 4000,
    networks: int = 8,
    threads: int | None = None,
    progress: bool | None = None,
) -> Tables:
    """Score models on 41 outside facts, and on the paper's MPCs.

    All have the same income processes and income draws. Each has one free parameter, which is
    fitted to the two empirical MPCs in the configured economy and then used in every study's
    design. A model's distance from a family of J facts is ``√(Σ_j (model_j − data_j)² / J)``.

    Each model also runs through the three monthly designs of the study that measured those MPCs.
    For these its discount factor and its parameter are fitted afresh, to the first design alone.
    `config` must be quarterly.

    Parameters
    ----------
    models
        Any of "rational", "learner", "anchored", "constant-gain", "types", "present-biased",
        "splurge" and "experienced", and subclasses of `Households`; by default those eight.
    agent
        One or more subclasses to enter beside those. A subclass runs under `config` as it is, and
        its parameter is the first in its `free`.
    agents
        Households in each study.
    networks
        How many independent networks the households are spread over.

    Returns
    -------
    dict of DataFrame
        "evidence", with `statistic`, `agent`, `data`, `se`, `estimate` and the simulation's 95%
        band `low` to `high`; "distances", by family of facts; "models", with the fitted parameters;
        "frontier", the paper's two facts along each parameter, also for learners without Adam;
        "beliefs", the fear of job loss that learners act on; "benefits", the rows of "evidence" for
        the monthly designs, with the `source` of each figure in the data; "race", those designs'
        fitted parameters and misses; and "benefit_spending", their spending by month.

    Examples
    --------
    >>> facts = rlnumba.evidence(models=["present-biased"], agents=400)["evidence"]
    """
    # The decorator `scoped` applies `threads` and `progress`.
    require_quarterly(config.time, "evidence")
    selected = select_models(models, agent)
    sampling = Sampling.checked(seed, agents, networks)
    rows_by_model = run_models(
        selected,
        lambda name: _score_model(config, name, selected[name], sampling),
        lambda model: [design.economy(config_of(config, model)) for design in DESIGNS],
        sampling,
        "Models",
    )
    tables: dict[str, list[Any]] = {}
    for name in selected:
        for table, rows in rows_by_model[name].items():
            tables.setdefault(table, []).extend(rows)
    results = {table: pd.DataFrame(rows) for table, rows in tables.items()}
    results |= race_tables(config, selected, sampling)
    facts = results["evidence"]
    results["evidence"] = pd.concat([facts, results["benefits"][facts.columns]], ignore_index=True)
    return results
