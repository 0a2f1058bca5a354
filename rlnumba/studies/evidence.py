"""Learners and their rivals against facts that none of them was fitted to."""

import functools
import math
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
from .parameters import Parameter, declared


class Model(NamedTuple):
    """A kind of household, and its one free parameter if it has one."""

    label: str
    kind: Kind
    free: Parameter | None
    changes: dict[str, Any] = {}  # noqa: RUF012  It is never changed.

    def trials(self, steps: int) -> list[dict[str, float]]:
        """Changes that span the parameter's range."""
        if self.free is None:
            return [{}]
        return [{self.free.setting: self.free.value(x)} for x in np.linspace(0, 1, steps)]


def _entered(agent: Agent) -> Model:
    who = kind(agent)
    if len(who.free) > 1:
        note(f"every model has one free parameter, so {who.name}'s is {next(iter(who.free))} alone")
    return Model(who.label, who, next(iter(declared(who)), None))


def _learner(label: str, low: float, high: float, changes: dict[str, Any]) -> Model:
    return Model(label, KINDS["learner"], Parameter("learning.rate", low, high, log=True), changes)


_STEPS, _SHOWN = 7, 4  # values that are tried in a fit, and along the frontier
_SGD = {"learning.optimizer": "sgd"}
MODELS = {
    "rational": Model("Rational", KINDS["rational"], Parameter("household.beta", 0.98, 0.92)),
    "learner": _learner("Fitted learners", 1e-4, 4e-3, {}),
    "anchored": _learner("Anchored learners", 1e-3, 3e-2, PRESETS["anchored"]),
    "constant-gain": _learner("Constant gain", 7e-4, 1.9e-2, PRESETS["constant-gain"]),
    **{name: _entered(name) for name in ("types", "present-biased", "splurge", "experienced")},
}
# These separate TD learning from Adam. They face only the paper's two facts.
WITHOUT_ADAM = {
    "learner-sgd": _learner("Fitted, plain SGD", 1e-4, 4e-3, _SGD),
    "anchored-sgd": _learner("Anchored, plain SGD", 1e-3, 3e-2, PRESETS["anchored"] | _SGD),
}
_FRONTIER = [*EMPIRICAL_MPC, "scarring_flexible_experience", "scarring_psid"]


class _Sizes(NamedTuple):
    seed: int
    agents: int
    networks: int


def _summary(draws: Floats) -> dict[str, float]:
    """The mean over independent networks or blocks, and its 95% interval."""
    mean, half = float(np.mean(draws)), margin(draws)
    return {"estimate": mean, "low": mean - half, "high": mean + half}


def _fit(config: Config, model: Model, sizes: _Sizes) -> tuple[dict[str, float], bool]:
    """The value nearest the two empirical MPCs, and whether it is the last that could be tried.

    It is found on other households than any that is scored.
    """
    if model.free is None:
        return {}, False
    seed, agents, networks = sizes
    simulator = MomentSimulator(
        config, list(EMPIRICAL_MPC), seed, 4 * agents, networks, model.kind, first=4 * agents
    )
    found = {}
    for step, changes in enumerate(model.trials(_STEPS)):
        try:
            found[step] = simulator.blocks(changes).mean(axis=0)
        except DivergenceError as error:
            if step - len(found) == _STEPS - 2:  # Under two values would be left.
                raise
            note(f"{model.label} cannot be run with {changes}: {error}")
    if np.isnan(list(found.values())).any():
        raise InputError("the paper's MPCs have no observations; use more agents")
    if not np.ptp(list(found.values()), axis=0).any():
        note(f"{model.label}'s MPCs do not depend on {model.free.setting}, so it is not fitted")
    steps = np.linspace(min(found), max(found), 601)
    moments = PchipInterpolator(list(found), list(found.values()))(steps)
    best = ((moments - list(EMPIRICAL_MPC.values())) ** 2).sum(axis=1).argmin()
    value = model.free.value(steps[best] / (_STEPS - 1))
    return {model.free.setting: value}, best in (0, len(steps) - 1)


def _named(changes: dict[str, float]) -> dict[str, Any]:
    setting, value = next(iter(changes.items()), ("", math.nan))
    return {"setting": setting, "value": value}


def _frontier(config: Config, name: str, model: Model, sizes: _Sizes) -> list[dict[str, Any]]:
    """The paper's two facts along the whole range of a model's parameter."""
    seed, agents, networks = sizes
    simulator = MomentSimulator(config, _FRONTIER, seed, agents // 2, networks, model.kind)
    rows = []
    for changes in model.trials(_SHOWN):
        try:
            low, high, scarring, psid = simulator.blocks(changes).T
        except DivergenceError:
            continue
        rows.append({"agent": name, "label": model.label} | _named(changes))
        for column, draws in (("mpc", (low + high) / 2), ("scarring", scarring), ("psid", psid)):
            rows[-1] |= {column: draws.mean(), f"{column}_margin": margin(draws)}
    return rows


def _entrants(models: Any, agent: Any) -> dict[str, Model]:
    entrants: dict[str, Model] = {}
    for entry in one_or_many(
        [*one_or_many(MODELS if models is None else models), *one_or_many(agent)]
    ):
        if isinstance(entry, str) and ":" not in entry:
            if entry not in MODELS:
                raise unknown("model", entry, MODELS)
            entrants[entry] = MODELS[entry]
        elif (model := _entered(entry)).kind.name in MODELS | WITHOUT_ADAM | entrants:
            raise InputError(f"two models are called {model.kind.name}; rename one")
        else:
            entrants[model.kind.name] = model
    if not entrants:
        raise unknown("model", "", MODELS)
    return entrants


def _without_preset(config: Config) -> Config:
    """Every one of our learners is scored, so a preset that picks one is undone first."""
    if not config.anchor.enabled:
        return config
    constant = config.replace(PRESETS["constant-gain"]) == config
    undone = PRESETS["constant-gain" if constant else "anchored"]
    return config.replace({setting: DEFAULTS[setting] for setting in undone})


def _distances(name: str, draws: pd.DataFrame) -> Iterable[dict[str, Any]]:
    """Root mean squared gaps from the data, in the facts' own units, with jackknife errors."""
    for family in FAMILIES:
        names = [statistic for statistic, fact in FACTS.items() if fact.family == family]
        gaps = (draws[names] - [FACTS[statistic].value for statistic in names]).to_numpy()
        count, whole = len(gaps), float(np.sqrt((gaps.mean(axis=0) ** 2).mean()))
        without = np.sqrt((((gaps.sum(axis=0) - gaps) / (count - 1)) ** 2).mean(axis=1))
        yield {
            "agent": name,
            "family": family,
            "distance": whole,
            "margin": (count - 1) * margin(without),
        }


def _own_config(config: Config, model: Model) -> Config:
    return config if model.kind.is_custom else _without_preset(config).replace(model.changes)


def _score(config: Config, name: str, model: Model, sizes: _Sizes) -> dict[str, list[Any]]:
    """One model's rows in each table."""
    own = _own_config(config, model)
    value, edge = _fit(own, model, sizes)
    who, own = model.kind.changed(own, value)
    simulator = MomentSimulator(own, list(FACTS), *sizes, who)
    draws = pd.DataFrame(simulator.blocks({}), columns=list(FACTS))
    rows: dict[str, list[Any]] = {
        "evidence": [
            {"statistic": statistic, "agent": name, "data": fact.value, "se": fact.se}
            | _summary(draws[statistic].to_numpy())
            for statistic, fact in FACTS.items()
        ],
        "distances": list(_distances(name, draws)),
        "models": [
            {"agent": name, "label": model.label}
            | _named(value)
            | {"at_edge": edge, "best_fit_only": " ".join(simulator.best_fit_only())}
        ],
        "frontier": _frontier(own, name, model, sizes),
    }
    if plain := WITHOUT_ADAM.get(f"{name}-sgd"):
        rows["frontier"] += _frontier(_own_config(config, plain), f"{name}-sgd", plain, sizes)
        implied = beliefs(own, sizes.seed, sizes.networks)["beliefs"]
        rows["beliefs"] = implied.assign(agent=name).to_dict("records")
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

    All have the same income processes and luck. Each has one free parameter, which is fitted to the
    two empirical MPCs in the configured economy and then carried to every study's design.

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
    entrants = _entrants(models, agent)
    count = integer("networks", networks, 2, 1000)
    sizes = _Sizes(
        integer("seed", seed), integer("agents", agents, 16 * max(count, 8), MAX_AGENTS), count
    )
    ours = {name: model for name, model in entrants.items() if not model.kind.is_custom}
    scores: dict[str, dict[str, list[Any]]] = {}

    def score(name: str) -> None:
        scores[name] = _score(config, name, entrants[name], sizes)
        shown.advance()

    with (
        task("Models", len(entrants)) as shown,
        threadpool_limits(1, "blas"),
        warnings.catch_warnings(),
    ):
        # The table of models marks a missed tolerance, and anchors ignore the fit's settings.
        warnings.filterwarnings("ignore", "pre-training's|.* do not use", RlnumbaWarning)
        for name in entrants:
            if name not in ours:  # Users' code may not be safe in threads.
                score(name)
        learners = [_own_config(config, model) for model in ours.values() if model.kind.has_network]
        wanted = [(design.economy(own), count) for own in learners for design in DESIGNS]
        tasks: list[Callable[[], object]] = [functools.partial(score, name) for name in ours]
        parallel_map(lambda task: task(), [*missing_fits(wanted, sizes.seed), *tasks])
    tables: dict[str, list[Any]] = {}
    for name in entrants:
        for table, rows in scores[name].items():
            tables.setdefault(table, []).extend(rows)
    return {table: pd.DataFrame(rows) for table, rows in tables.items()}
