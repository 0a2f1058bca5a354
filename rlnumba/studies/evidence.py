"""Scoring learners and their rivals on facts that none of them was fitted to.

Each model has one free parameter, which is fitted to the two empirical MPCs. The model is then run
through the outside studies' designs (`experiments/designs.py`), and compared with what those
studies found (`model/facts.py`).
"""

import functools
import math
import operator
import warnings
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator
from threadpoolctl import threadpool_limits

from ..agents.kinds.catalogue import KINDS, Agent, Kind, kind, one_or_many
from ..agents.networks.pretraining import missing_fits
from ..experiments.beliefs import beliefs
from ..experiments.designs import DESIGNS
from ..experiments.uncertainty import margin
from ..files.storing.export import Tables
from ..model.checks import MAX_AGENTS, Floats, integer
from ..model.config import DEFAULTS, PAPER, Config
from ..model.errors import DivergenceError, InputError, RlnumbaWarning, note, unknown
from ..model.facts import FACTS, FAMILIES
from ..model.presets import PRESETS
from ..model.published import EMPIRICAL_MPC
from ..progress.tasks import task
from ..runtime.scope import scoped
from ..runtime.threads import parallel_map
from .moments import MomentSimulator
from .parameters import Parameter, declared_parameters
from .thread_safety import needs_calling_thread

_FIT_POINTS = 7  # values of the free parameter that are simulated to fit it
_FRONTIER_POINTS = 4  # values at which the trade-off between MPCs and scarring is simulated


class Model(NamedTuple):
    """A model to be scored."""

    label: str  # its name in tables and figures
    kind: Kind  # of household
    free: Parameter | None  # its one free parameter, if it has one
    settings: dict[str, Any] = {}  # noqa: RUF012  (never mutated) those that define it, as a preset

    def trial_values(self, count: int) -> list[dict[str, float]]:
        """Return `count` changes ``{setting: value}`` that span the free parameter's range evenly.

        `self.free.value` maps [0, 1] onto that range. A model with no free parameter has a single
        trial, which changes nothing.
        """
        if self.free is None:
            return [{}]
        return [{self.free.setting: self.free.value(x)} for x in np.linspace(0, 1, count)]


def _model_of_kind(agent: Agent) -> Model:
    """Return the model for a kind of household, given by name or as a user's class.

    Its free parameter is the first that the kind declares in `free`, or None if it declares none.
    Every model gets one at most, so that the comparison is fair; a kind with more draws a warning.
    """
    household_kind = kind(agent)
    parameters = declared_parameters(household_kind)
    if len(parameters) > 1:
        note(
            f"every model has one free parameter, so {household_kind.name}'s is "
            f"{parameters[0].setting} alone"
        )
    return Model(household_kind.label, household_kind, parameters[0] if parameters else None)


def _learner_model(label: str, low: float, high: float, settings: dict[str, Any]) -> Model:
    """Return learners with these `settings`, whose learning rate is free from `low` to `high`."""
    return Model(label, KINDS["learner"], Parameter("learning.rate", low, high, log=True), settings)


_SGD = {"learning.optimizer": "sgd"}
MODELS = {
    "rational": Model("Rational", KINDS["rational"], Parameter("household.beta", 0.98, 0.92)),
    "learner": _learner_model("Fitted learners", 1e-4, 4e-3, {}),
    "anchored": _learner_model("Anchored learners", 1e-3, 3e-2, PRESETS["anchored"]),
    "constant-gain": _learner_model("Constant gain", 7e-4, 1.9e-2, PRESETS["constant-gain"]),
    **{
        name: _model_of_kind(name) for name in ("types", "present-biased", "splurge", "experienced")
    },
}
# These separate the effect of TD learning from Adam's. They face only the paper's two facts.
WITHOUT_ADAM = {
    "learner-sgd": _learner_model("Fitted, plain SGD", 1e-4, 4e-3, _SGD),
    "anchored-sgd": _learner_model("Anchored, plain SGD", 1e-3, 3e-2, PRESETS["anchored"] | _SGD),
}


class _Sampling(NamedTuple):
    """The seed and the sample sizes that all models share."""

    seed: int
    agents: int  # households in each study
    networks: int


def _mean_and_interval(draws: Floats) -> dict[str, float]:
    """Return the mean of independent `draws`, and the ends of its 95% confidence interval."""
    mean, half_width = float(np.mean(draws)), margin(draws)
    return {"estimate": mean, "low": mean - half_width, "high": mean + half_width}


def _fit_to_mpcs(
    config: Config, model: Model, sampling: _Sampling
) -> tuple[dict[str, float], bool]:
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
    config: Config, name: str, model: Model, sampling: _Sampling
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


def _select_models(models: Any, extra_models: Any) -> dict[str, Model]:
    """Return the models to score by name: `models`, or all `MODELS` if None, then `extra_models`.

    Each argument is one entry or several, and `one_or_many` lists them without repeats. An entry is
    the name of one of our `MODELS`, or a user's class of household. A string such as "file:Class"
    goes the way of classes, where it is refused with advice to pass the class itself. InputError is
    also raised for an unknown name, for a class whose name another model has, and for no entries.
    """
    entries = [*one_or_many(MODELS if models is None else models), *one_or_many(extra_models)]
    selected: dict[str, Model] = {}
    for entry in one_or_many(entries):
        if isinstance(entry, str) and ":" not in entry:
            if entry not in MODELS:
                raise unknown("model", entry, MODELS)
            selected[entry] = MODELS[entry]
            continue
        model = _model_of_kind(entry)
        if model.kind.name in MODELS | WITHOUT_ADAM | selected:
            raise InputError(f"two models are called {model.kind.name}; rename one")
        selected[model.kind.name] = model
    if not selected:
        raise unknown("model", "", MODELS)
    return selected


def _without_learner_preset(config: Config) -> Config:
    """Return `config` with the settings of an anchored learner's preset back at their defaults.

    Each scored model applies its own preset, so one that the user chose must not leak into the
    others. Both "anchored" and "constant-gain" enable the anchor. We undo the second if `config`
    has all of its values, and otherwise the first. A config without an anchor has neither.
    """
    if not config.anchor.enabled:
        return config
    is_constant_gain = config.replace(PRESETS["constant-gain"]) == config
    preset = PRESETS["constant-gain" if is_constant_gain else "anchored"]
    return config.replace({setting: DEFAULTS[setting] for setting in preset})


def _model_config(config: Config, model: Model) -> Config:
    """Return `config` with the settings that define `model`. A user's class takes it as it is."""
    if model.kind.is_custom:
        return config
    return _without_learner_preset(config).replace(model.settings)


def _distance_rows(name: str, draws: pd.DataFrame) -> Iterable[dict[str, Any]]:
    """Yield a table row with the distance of model `name` from each family of facts.

    `draws` has a row for each of n independent simulations, and a column for each of the `FACTS`.
    With m_j the mean of column j, the distance over a family's J facts is, in their own units,

        D = √( Σ_j (m_j − data_j)² / J ).

    `margin` in the row is half the width of D's 95% jackknife interval. Let s be the standard
    deviation of the n values of D that each leave one simulation out. The jackknife's standard
    error is (n − 1)·s/√n, and the function `margin` returns Student's critical value times s/√n.
    """
    for family in FAMILIES:
        facts = [statistic for statistic, fact in FACTS.items() if fact.family == family]
        gaps = (draws[facts] - [FACTS[statistic].value for statistic in facts]).to_numpy()
        count = len(gaps)
        distance = float(np.sqrt((gaps.mean(axis=0) ** 2).mean()))
        leave_one_out = np.sqrt((((gaps.sum(axis=0) - gaps) / (count - 1)) ** 2).mean(axis=1))
        yield {
            "agent": name,
            "family": family,
            "distance": distance,
            "margin": (count - 1) * margin(leave_one_out),
        }


def _score_model(
    config: Config, name: str, model: Model, sampling: _Sampling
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
    model_config = _model_config(config, model)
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
            | _mean_and_interval(draws[statistic].to_numpy())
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
        sgd_config = _model_config(config, sgd_model)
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
        "frontier", the paper's two facts along each parameter, also for learners without Adam; and
        "beliefs", the fear of job loss that learners act on.

    Examples
    --------
    >>> facts = rlnumba.evidence(models=["present-biased"], agents=400)["evidence"]
    """
    # The decorator `scoped` applies `threads` and `progress`.
    selected = _select_models(models, agent)
    networks = integer("networks", networks, 2, 1000)
    seed = integer("seed", seed)
    # Households are split into at least 8 subsamples, and one for each network. Each needs 16.
    sampling = _Sampling(
        seed, integer("agents", agents, 16 * max(networks, 8), MAX_AGENTS), networks
    )
    # Users' classes may not be thread-safe, so they are scored first, one at a time.
    serial_names = [name for name in selected if needs_calling_thread(selected[name].kind)]
    threaded = {name: model for name, model in selected.items() if name not in serial_names}
    rows_by_model: dict[str, dict[str, list[Any]]] = {}

    def score(name: str) -> None:
        # This fits the model's parameter, simulates every fact, and returns rows by table name.
        rows_by_model[name] = _score_model(config, name, selected[name], sampling)
        scored.advance()

    with (
        task("Models", len(selected)) as scored,
        threadpool_limits(1, "blas"),
        warnings.catch_warnings(),
    ):
        # The table of models marks a missed tolerance, and anchors ignore the fit's settings.
        warnings.filterwarnings("ignore", "pre-training's|.* do not use", RlnumbaWarning)
        parallel_map(score, serial_names, serial=True)
        # Pre-training is slow, so each network that the cache lacks is a task ahead of the models.
        networks_needed = [
            (design.economy(_model_config(config, model)), networks)
            for model in threaded.values()
            if model.kind.has_network
            for design in DESIGNS
        ]
        tasks: list[Callable[[], object]] = [*missing_fits(networks_needed, seed)]
        tasks += [functools.partial(score, name) for name in threaded]
        parallel_map(operator.call, tasks)
    tables: dict[str, list[Any]] = {}
    for name in selected:
        for table, rows in rows_by_model[name].items():
            tables.setdefault(table, []).extend(rows)
    return {table: pd.DataFrame(rows) for table, rows in tables.items()}
