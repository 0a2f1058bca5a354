"""Learners and their rivals against facts that none of them was fitted to."""

import math
import warnings
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator
from threadpoolctl import threadpool_limits

from ..agents.kinds import KINDS
from ..experiments.beliefs import beliefs
from ..experiments.uncertainty import margin
from ..files.export import Tables
from ..model.checks import MAX_AGENTS, Floats, integer
from ..model.config import DEFAULTS, PAPER, Config
from ..model.errors import DivergenceError, InputError, RlnumbaWarning, unknown
from ..model.facts import FACTS, FAMILIES, IN_SAMPLE
from ..model.presets import PRESETS
from ..model.published import EMPIRICAL_MPC
from ..runtime.progress import track
from ..runtime.scope import scoped
from .moments import MomentSimulator


class Model(NamedTuple):
    """A kind of household, and the values of its one free parameter that are tried."""

    label: str
    kind: str
    setting: str
    values: Floats
    changes: dict[str, Any] = {}  # noqa: RUF012  It is never changed.


def _rival(kind: str, setting: str, low: float, high: float) -> Model:
    return Model(KINDS[kind].label, kind, setting, np.linspace(low, high, _STEPS))


def _learner(label: str, low: float, high: float, changes: dict[str, Any]) -> Model:
    return Model(label, "learner", "learning.rate", np.geomspace(low, high, _STEPS), changes)


_STEPS = 7
_SGD = {"learning.optimizer": "sgd"}
MODELS = {
    "rational": _rival("rational", "household.beta", 0.98, 0.92),
    "learner": _learner("Fitted learners", 1e-4, 4e-3, {}),
    "anchored": _learner("Anchored learners", 1e-3, 3e-2, PRESETS["anchored"]),
    "types": _rival("types", "rivals.beta_spread", 0, 0.3),
    "present-biased": _rival("present-biased", "rivals.present_bias", 1, 0.7),
    "splurge": _rival("splurge", "rivals.splurge", 0, 0.48),
    "experienced": _rival("experienced", "rivals.experience", 0, 1),
}
# These separate TD learning from Adam. They face only the paper's two facts.
WITHOUT_ADAM = {
    "learner-sgd": _learner("Fitted, plain SGD", 1e-4, 4e-3, _SGD),
    "anchored-sgd": _learner("Anchored, plain SGD", 1e-3, 3e-2, PRESETS["anchored"] | _SGD),
}
_PAPERS = [name for name, fact in FACTS.items() if fact.family == IN_SAMPLE]


class _Sizes(NamedTuple):
    seed: int
    agents: int
    networks: int


def _summary(draws: Floats) -> dict[str, float]:
    """The mean over independent networks or blocks, and its 95% interval."""
    mean, half = float(np.mean(draws)), margin(draws)
    return {"estimate": mean, "low": mean - half, "high": mean + half}


def _fit(config: Config, model: Model, sizes: _Sizes) -> float:
    """The value nearest the two empirical MPCs, on other households than any that is scored."""
    seed, agents, networks = sizes
    simulator = MomentSimulator(
        config, list(EMPIRICAL_MPC), seed, 4 * agents, networks, model.kind, first=4 * agents
    )
    found = np.array([simulator.blocks({model.setting: x}).mean(axis=0) for x in model.values])
    if np.isnan(found).any():
        raise InputError("the paper's MPCs have no observations; use more agents")
    steps = np.linspace(0, _STEPS - 1, 601)
    moments, values = (PchipInterpolator(range(_STEPS), y)(steps) for y in (found, model.values))
    return float(values[((moments - list(EMPIRICAL_MPC.values())) ** 2).sum(axis=1).argmin()])


def _frontier(config: Config, name: str, model: Model, sizes: _Sizes) -> list[dict[str, Any]]:
    """The paper's two facts along the whole range of a model's parameter."""
    seed, agents, networks = sizes
    simulator, rows = MomentSimulator(config, _PAPERS, seed, agents // 2, networks, model.kind), []
    for value in model.values[::2]:
        try:
            low, high, scarring = simulator.blocks({model.setting: value}).T
        except DivergenceError:
            continue
        row = {"agent": name, "label": model.label, "setting": model.setting, "value": value}
        row |= {"mpc": (low + high).mean() / 2, "mpc_margin": margin((low + high) / 2)}
        rows.append(row | {"scarring": scarring.mean(), "scarring_margin": margin(scarring)})
    return rows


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


@scoped
def evidence(
    config: Config = PAPER,
    seed: int = 0,
    *,
    models: Iterable[str] | None = None,
    agents: int = 4000,
    networks: int = 8,
    threads: int | None = None,
    progress: bool = False,
) -> Tables:
    """Score each model (by default, all) on 40 outside facts, and on the paper's two.

    All have the same income processes and luck. Each has one free parameter, which is fitted to the
    two empirical MPCs in the configured economy and then carried to every study's design.

    Returns
    -------
    "evidence", with `statistic`, `agent`, `data`, `se`, `estimate` and the simulation's 95% band
    `low` to `high`; "distances", by family of facts; "models", with the fitted parameters;
    "frontier", the paper's two facts along each parameter, also for learners without Adam; and
    "beliefs", the fear of job loss that learners act on.
    """
    names = list(
        dict.fromkeys(MODELS if models is None else [models] if isinstance(models, str) else models)
    )
    for name in names or [""]:
        if name not in MODELS:
            raise unknown("model", name, MODELS)
    count = integer("networks", networks, 2, 1000)
    sizes = _Sizes(
        integer("seed", seed), integer("agents", agents, 16 * max(count, 8), MAX_AGENTS), count
    )
    if config.anchor.enabled:  # Both learners are scored, so the preset's changes are undone first.
        config = config.replace({setting: DEFAULTS[setting] for setting in PRESETS["anchored"]})

    rows, fitted, frontier, implied = [], [], [], []
    distances: list[dict[str, Any]] = []
    with threadpool_limits(1, "blas"), warnings.catch_warnings():
        # The table of models marks a missed tolerance, and anchors ignore the fit's settings.
        warnings.filterwarnings("ignore", "pre-training's|.* do not use", RlnumbaWarning)
        for name in track(names, "Models"):
            model, own = MODELS[name], config.replace(MODELS[name].changes)
            value = _fit(own, model, sizes)
            own = own.replace({model.setting: value})
            simulator = MomentSimulator(own, list(FACTS), *sizes, model.kind)
            draws = pd.DataFrame(simulator.blocks({}), columns=list(FACTS))
            rows += [
                {"statistic": statistic, "agent": name, "data": fact.value, "se": fact.se}
                | _summary(draws[statistic].to_numpy())
                for statistic, fact in FACTS.items()
            ]
            distances += _distances(name, draws)
            edge = any(math.isclose(value, end, abs_tol=1e-12) for end in model.values[[0, -1]])
            fitted.append(
                {"agent": name, "label": model.label, "setting": model.setting, "value": value}
                | {"at_edge": edge, "best_fit_only": " ".join(simulator.best_fit_only())}
            )
            frontier += _frontier(own, name, model, sizes)
            if plain := WITHOUT_ADAM.get(f"{name}-sgd"):
                frontier += _frontier(config.replace(plain.changes), f"{name}-sgd", plain, sizes)
                implied.append(beliefs(own, sizes.seed, count)["beliefs"].assign(agent=name))
    tables = {"evidence": rows, "distances": distances, "models": fitted, "frontier": frontier}
    results = {name: pd.DataFrame(table) for name, table in tables.items()}
    return results | ({"beliefs": pd.concat(implied, ignore_index=True)} if implied else {})
