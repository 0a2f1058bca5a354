"""Which model best explains spending out of unemployment benefits? See docs/benefits.md.

The study behind the paper's two MPCs has three monthly designs (`experiments/benefits.py`): waiting
for benefits, the expiry of one supplement, and the onset of another. Every model gets two free
parameters, which are fitted to the first design alone. It is then scored on the other two, and on
Malmendier and Shen's regression for scarring.
"""

import math
import warnings
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..agents.kinds.catalogue import Agent
from ..agents.running.subjects import Subjects
from ..agents.sample import Sample, Sampler
from ..experiments import benefits
from ..experiments.designs import pandemic_economy
from ..experiments.uncertainty import margin
from ..files.storing.export import Tables
from ..model.benefit_facts import MPCS, SPENDING_SHARE
from ..model.checks import Floats, number
from ..model.config import PAPER, Config
from ..model.errors import ConvergenceError, DivergenceError, RlnumbaWarning, note
from ..model.facts import FACTS
from ..model.periods import require_quarterly
from ..runtime.scope import scoped
from ..runtime.threads import parallel_map
from .moments import (
    MomentSimulator,
    adjust_network,
    fill_missing_draws,
    household_factory,
    subsample_count,
)
from .parameters import Parameter, declared_parameters
from .scored_models import (
    Model,
    Sampling,
    config_of,
    distance,
    mean_and_interval,
    run_models,
    select_models,
)
from .surface_search import Position, best_position
from .thread_safety import needs_calling_thread

FITTED = [name for name in MPCS if name.startswith("mpc_waiting")]
HELD_OUT = [name for name in MPCS if name not in FITTED]
QUALIFYING_MISS = 0.04  # in the waiting design; about two standard errors of the data by liquidity
IMPATIENCE = Parameter("impatience", 1e-3, 1e-1, log=True)  # 1 − βR over a quarter
_RISK_AVERSION = Parameter("household.risk_aversion", 0.5, 8, log=True)
_SOLVER_POINTS = 200
# With fewer households than this, noise would swamp a fine search, so a short one is used.
_SMALL_SAMPLE = 1000
_SHORT_SEARCH = {"grid_points": 3, "refinements": 3}
_SCARRING = ["scarring_psid", "scarring_psid_recalled"]
_FAILURES = (DivergenceError, ConvergenceError)
_SPENDING_KEYS = ["group", "liquidity", "month"]


def second_parameter(model: Model) -> Parameter | None:
    """Return the parameter that is fitted beside β, or None if `model` declares no other.

    It is the one that defines the model. The rational model has none, and gets its risk aversion.
    """
    if model.kind.name == "rational":
        return _RISK_AVERSION
    declared = [model.free, *declared_parameters(model.kind)]
    return next((free for free in declared if free and free.setting != "household.beta"), None)


def _study_economy(config: Config) -> Config:
    """Return the quarterly `config` as the study's monthly economy, with a coarse solver's grid.

    Every trial solves the rational problem, which is slow for patient households. MPCs on this grid
    are within about 0.001 of those on one with four times the points.
    """
    points = min(config.rational.points, _SOLVER_POINTS)
    return pandemic_economy(config.replace({"rational.points": points}))


class _MonthlyModel:
    """One model in the study's monthly economy, with the same households at any parameters.

    Attributes
    ----------
    config
        The model's quarterly settings, before any parameter is changed.
    second
        The parameter that is fitted beside impatience, if any.
    economy, networks
        The study's economy under `config`, and the networks at birth there, if the model has any.
    to_fit, to_score
        Two independent samples of households, each split into equal subsamples. Subsample
        k is born with network k modulo their number. The first has a quarter of the households.
    """

    def __init__(self, config: Config, model: Model, sampling: Sampling) -> None:
        """Draw both samples, and pre-train the networks or load them from the cache."""
        self.model, self.sampling = model, sampling
        self.config = config_of(config, model)
        self.second = second_parameter(model)
        self.economy = _study_economy(self.config)
        seed, agents, networks = sampling
        self.networks = (
            benefits.newborn_networks(self.economy, seed, networks)
            if model.kind.has_network
            else []
        )
        count = subsample_count(networks)
        sampler = Sampler(self.economy, seed)

        def subsamples(first: int, total: int, count: int) -> list[Sample]:
            size = max(total // count, 16)
            starts = range(first, first + count * size, size)
            return [sampler.draw(start, start + size, benefits.PERIODS) for start in starts]

        self.to_score = subsamples(0, agents, count)
        # The fit needs no bands, so its sample is split only to give each network a part.
        self.to_fit = subsamples(max(agents, 16 * count), agents // 4, len(self.networks) or 1)

    def changes(self, position: Position, gross_rate: float | None = None) -> dict[str, float]:
        """Return the quarterly parameters at `position` in their ranges, by setting.

        The first coordinate gives impatience x, and β = (1 − x)/R. R is the quarterly `gross_rate`,
        by default the study's. So households are as impatient in an economy with another R.
        """
        gross_rate = gross_rate or self.economy.household.gross_rate**3
        beta = (1 - IMPATIENCE.value(position[0])) / gross_rate
        changes = {"household.beta": min(beta, 0.999)}  # Only negative interest can exceed this.
        if self.second:
            changes[self.second.setting] = self.second.value(position[1])
        return changes

    def spending(self, position: Position, fitting: bool) -> list[pd.DataFrame]:
        """Return each subsample's table of spending by group and month, at these parameters.

        If `fitting`, the sample is `to_fit`, and only the waiting design is run. Networks are
        adjusted to the trial's preferences, since pre-training each afresh would be slow and noisy.
        """
        changes = self.changes(position)
        kind, quarterly = self.model.kind.changed(self.config, changes)
        economy = _study_economy(quarterly)
        if _RISK_AVERSION.setting in changes:  # The study's economy would impose its own.
            economy = economy.replace({_RISK_AVERSION.setting: changes[_RISK_AVERSION.setting]})
        networks = [adjust_network(network, self.economy, economy) for network in self.networks]
        factories = [household_factory(kind, economy, network) for network in networks]
        factories = factories or [household_factory(kind, economy)]
        subsamples = self.to_fit if fitting else self.to_score

        def simulate(k: int) -> pd.DataFrame:
            subjects = Subjects(economy, subsamples[k], factories[k % len(factories)])
            return benefits.spending(subjects, waiting_only=fitting)

        return parallel_map(simulate, range(len(subsamples)), serial=needs_calling_thread(kind))

    def draws(self, tables: list[pd.DataFrame], scale: float) -> pd.DataFrame:
        """Return the designs' statistics, with a row for each independent draw.

        `tables` come from `spending`. Subsamples that share a network are averaged into one draw.
        MPCs are multiplied by `scale`. A draw with nobody to observe is filled in from the others.
        """
        by_subsample = pd.DataFrame(map(benefits.statistics, tables))
        by_subsample[by_subsample.columns.intersection(list(MPCS))] *= scale
        draw = np.arange(len(tables)) % (len(self.networks) or len(tables))
        by_draw = by_subsample.groupby(draw).mean().to_numpy(float, copy=True)
        return pd.DataFrame(fill_missing_draws(by_draw), columns=by_subsample.columns)

    def fit(self, scale: float) -> Position | None:
        """Return the parameters' positions that best match the waiting design's three MPCs.

        The model's MPCs are multiplied by `scale`. The result is None if no trial could be run.
        """

        def gaps(position: Position) -> Floats:
            try:
                draws = self.draws(self.spending(position, fitting=True), scale)
            except _FAILURES:
                return np.full(len(FITTED), math.nan)
            return _gaps(draws, FITTED).mean(axis=0)

        effort = _SHORT_SEARCH if self.sampling.agents < _SMALL_SAMPLE else {}
        return best_position(gaps, 2 if self.second else 1, **effort)

    def scarring(self, position: Position) -> pd.DataFrame:
        """Return Malmendier and Shen's coefficient under both timings, in each independent draw.

        Their design is quarterly, and runs in the configured economy with the parameters at
        `position`.
        """
        simulator = MomentSimulator(self.config, _SCARRING, *self.sampling, self.model.kind)
        changes = self.changes(position, self.config.household.gross_rate)
        return pd.DataFrame(simulator.blocks(changes), columns=_SCARRING)


def _gaps(draws: pd.DataFrame, names: list[str]) -> Floats:
    """Return the MPCs `names` in `draws` less the data's, as ``(draws, names)``."""
    return np.asarray(draws[names].to_numpy() - [MPCS[name].value for name in names])


def _race_row(
    monthly_model: _MonthlyModel, position: Position | None, draws: pd.DataFrame
) -> dict[str, Any]:
    """Return a model's row of the table "race", from its fitted `position` and its scored `draws`.

    `beta` is monthly, as the study's are, and the second parameter's `value` is quarterly, as its
    range is. `at_edge` names the parameters that are at an end of their ranges. A miss is a root
    mean square gap from the data, and each `_margin` is half the width of a 95% band.
    """
    setting = monthly_model.second.setting if monthly_model.second else ""
    changes = monthly_model.changes(position) if position else {}
    at_edge = [name for name, x in zip(changes, position or (), strict=True) if x in (0, 1)]
    row: dict[str, Any] = {
        "label": monthly_model.model.label,
        "beta": changes.get("household.beta", math.nan) ** (1 / 3),
        "setting": setting,
        "value": changes.get(setting, math.nan),
        "at_edge": " ".join(at_edge),
        "best_fit_only": any(
            network.fit["error"] >= monthly_model.economy.network.tolerance
            for network in monthly_model.networks
        ),
    }
    for column, names in (("miss_waiting", FITTED), ("miss_held_out", HELD_OUT)):
        row[column], row[f"{column}_margin"] = distance(_gaps(draws, names))
    for column in ("waiting_at_limit", *_SCARRING):
        row[column] = draws[column].mean()
        row[f"{column}_margin"] = margin(draws[column])
    row["miss_scarring"] = abs(row["scarring_psid"] - FACTS["scarring_psid"].value)
    row["qualifies"] = row["miss_waiting"] <= QUALIFYING_MISS
    return row


def _run_model(config: Config, model: Model, sampling: Sampling, scale: float) -> Tables:
    """Fit one model to the waiting design, score it, and return its part of each table.

    What cannot be simulated, as when learning diverges, is left blank with a warning. Scarring and
    the monthly designs fail separately. MPCs are multiplied by `scale`.
    """
    monthly_model = _MonthlyModel(config, model, sampling)
    position = monthly_model.fit(scale)
    spending = pd.DataFrame(columns=_SPENDING_KEYS)
    monthly, scarring = pd.DataFrame(), pd.DataFrame()
    if position is None:
        note(f"{model.label} cannot be run in the waiting design at any parameters that we tried")
    else:
        try:
            tables = monthly_model.spending(position, fitting=False)
            monthly = monthly_model.draws(tables, scale)
            groups = pd.concat(tables).groupby(_SPENDING_KEYS, sort=False, as_index=False)
            spending = groups[["consumption", "income", "savings", "at_limit"]].mean()
            scarring = monthly_model.scarring(position)
        except _FAILURES as error:
            note(f"{model.label} cannot be scored at its fit to the waiting design: {error}")
    columns = [*MPCS, "waiting_at_limit", *_SCARRING]
    draws = monthly.join(scarring).reindex(index=range(len(monthly) or 2), columns=columns)
    mpcs = [
        {"statistic": name, "data": fact.value, "se": fact.se}
        | mean_and_interval(draws[name].to_numpy())
        | {"source": fact.status}
        for name, fact in MPCS.items()
    ]
    return {
        "race": pd.DataFrame([_race_row(monthly_model, position, draws)]),
        "benefits": pd.DataFrame(mpcs),
        "benefit_spending": spending,
    }


def race_tables(
    config: Config, models: Mapping[str, Model], sampling: Sampling, scale: float = SPENDING_SHARE
) -> Tables:
    """Run the race among `models`, which are keyed by name. `benefit_race` describes the result."""
    with warnings.catch_warnings():
        # `newborn_networks` fits a mean of several states' values, which must draw this warning.
        warnings.filterwarnings("ignore", ".*Bellman equation", RlnumbaWarning)
        results = run_models(
            models,
            lambda name: _run_model(config, models[name], sampling, scale),
            lambda model: [config_of(config, model)],  # the economy of the design for scarring
            sampling,
            "Benefits",
        )
    return {
        table: pd.concat({name: results[name][table] for name in models}, names=["agent"])
        .reset_index("agent")
        .reset_index(drop=True)
        for table in ("race", "benefits", "benefit_spending")
    }


@scoped
def benefit_race(
    config: Config = PAPER,
    seed: int = 0,
    *,
    models: Iterable[Agent] | None = None,
    agents: int = 4000,
    networks: int = 8,
    scale: float = SPENDING_SHARE,
    threads: int | None = None,
    progress: bool | None = None,
) -> Tables:
    """Run only this part of `evidence`, whose arguments these are, and return three tables.

    - "race" has a row for each model, with its fitted parameters, its misses, its scarring, and the
      share of its waiting households who are at the borrowing limit in May.
    - "benefits" has each model's nine MPCs with their 95% bands, beside the data and its `source`.
    - "benefit_spending" has each model's means by group, liquidity and month, in months of pay.

    Models' MPCs are multiplied by `scale`, which by default is the share of income that the study's
    bank data record as spending. With 1 they are compared with the data as they are.
    """
    require_quarterly(config.time, "evidence")
    sampling = Sampling.checked(seed, agents, networks)
    return race_tables(config, select_models(models, ()), sampling, number("scale", scale, 0))
