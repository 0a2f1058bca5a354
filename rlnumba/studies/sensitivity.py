"""The headline results under other readings of the paper."""

import contextlib
import dataclasses
import math
import warnings
from collections.abc import Iterable, Sequence
from typing import Any

import pandas as pd

from ..agents.networks.network import Network
from ..agents.networks.pretraining import pretrain_many
from ..experiments.scarring import AS_PUBLISHED
from ..files.storing.export import Tables
from ..model.checks import integer
from ..model.config import PAPER, Config
from ..model.errors import InputError, RlnumbaError, RlnumbaWarning, unknown
from ..model.presets import CORRECTED_ROW, PRESETS
from ..progress.tasks import track
from ..runtime.scope import scoped
from .ensemble import MAX_REPLICATIONS, bands, comparison, inside, measured_as
from .versions import score

# Some readings never reach the tolerance, and more attempts would only cost time.
_HARD = {"network.attempts": 2}
READINGS: dict[str, tuple[str, dict[str, Any]]] = {
    "default": ("As configured", {}),
    "corrected-row": ("The unemployment row the right way round", CORRECTED_ROW),
    "corrected": ("That row, unit inputs and pre-training from 0.01", PRESETS["corrected"]),
    "raw-inputs": ("Raw inputs", {"network.inputs": "raw", **_HARD}),
    "unit-inputs": ("Inputs mapped to [−1, 1]", {"network.inputs": "unit"}),
    "literal-weights": ("Initial weights of s.d. √2", {"network.init": "literal", **_HARD}),
    "small-first-layer": ("First layer × 0.3", {"network.first_layer_scale": 0.3}),
    "long-pretraining": ("Pre-training to the last epoch", {"network.stop_early": False}),
    "long-schedule": ("Pre-training schedule of 5,000 epochs", {"network.epochs": 5000}),
    "fast-pretraining": ("Pre-training from a rate of 0.01", {"network.fit_rate": 1e-2}),
    "carried-adam": ("Adam's state carried over", {"learning.adam_state": "carried"}),
    "capped-rational": ("Rational grid ends with the savings grid", {}),
    "wide-fit": ("Network fitted on assets up to 10", {"network.max_assets": 10, **_HARD}),
    "wide-grid": ("Savings grid up to $90,000 (9.95)", {"grid.max_assets": 9.95, **_HARD}),
    "financial-assets": ("Financial assets", {"assets.source": "financial"}),
    "large-unit": ("Unit of $20,550", {"assets.unit": 20_550}),
    "financial-large-unit": (
        "Financial assets, unit of $20,550",
        {"assets.source": "financial", "assets.unit": 20_550},
    ),
    "group-midpoints": (
        "Fourth quantile at 82.5",
        {"assets.percentiles": [12.5, 37.5, 62.5, 82.5, 95]},
    ),
    "matched-tail": ("Pareto tail through the 95th percentile", {"assets.tail": "matched"}),
    "intercept": ("Regressions with an intercept", {}),
    "steep-recency": ("Experience weights with λ = 3", {"experiment.recency": 3}),
    "sgd": ("Plain SGD", {"learning.optimizer": "sgd"}),
    "half-rate": ("Learning rate 0.00055", {"learning.rate": 5.5e-4}),
    "double-rate": ("Learning rate 0.0022", {"learning.rate": 2.2e-3}),
    "slow-decay": ("Decay 0.25", {"learning.decay": 0.25}),
    "fast-decay": ("Decay 1", {"learning.decay": 1}),
    "classify-at-start": (
        "Liquidity always as at quarter 0 (against the text)",
        {"experiment.classify": "start"},
    ),
    "centre-0": ("Savings input centred at 0", {"anchor.centre": 0}),
    "centre-1": ("Savings input centred at 1", {"anchor.centre": 1}),
    "centre-3": ("Savings input centred at 3", {"anchor.centre": 3}),
    "half-scale": ("Savings input divided by 0.5", {"anchor.scale": 0.5}),
    "double-scale": ("Savings input divided by 2", {"anchor.scale": 2}),
    "80-units": ("80 units in each layer", {"network.hidden": 80, "anchor.enabled": True}),
}
MAIN_ALTERNATIVES = ("raw-inputs", "centre-0", "financial-assets", "classify-at-start")
SHOWN = ("mpc_low_q0", "mpc_high_q0", "scarring2_experience", "scarring2_assets")


def applicable(names: Iterable[str], config: Config) -> list[str]:
    """The readings that can change this config's learners, fitted or anchored."""
    return [name for name in names if all(map(config.bears_on_learners, READINGS[name][1]))]


def read_as(name: str, base: Config) -> Config:
    changes = READINGS[name][1] | {"network.accept_best": True}
    if name == "capped-rational":
        changes["rational.max_assets"] = base.grid.max_assets
    return base.replace(changes)


def summary_row(
    name: str, draws: pd.DataFrame, fit_errors: list[float], tolerance: float
) -> dict[str, Any]:
    """One line of the sensitivity table, from learners' and rational households' replications."""
    control, draws = (draws[draws["agent"] == agent] for agent in ("rational", "learner"))
    table = comparison(bands(draws)).set_index("statistic")
    row: dict[str, Any] = {
        "reading": name,
        "label": READINGS[name][0],
        "networks": len(fit_errors),
        **score(draws),
        **{f"rational_{key}": value for key, value in score(control).items()},
    }
    for statistic in SHOWN:
        row[statistic] = table.loc[statistic, "estimate"]
        row |= {f"{statistic}_{end}": table.loc[statistic, end] for end in ("low", "high")}
    row |= {"share_at_top": draws["share_at_top"].mean(), "fit_error": max(fit_errors)}
    missed = " ".join(table.index[~inside(table)])
    return row | {"best_fit_only": max(fit_errors) >= tolerance, "missed": missed, "error": ""}


class _Readings:
    """Runs readings. Households whose lives several have in common are simulated once."""

    def __init__(self, names: list[str], base: Config, seed: int, count: int) -> None:
        self.base, self.seed, self.count = base, seed, count
        self.configs: dict[str, Config] = {}
        for name in names:
            with contextlib.suppress(RlnumbaError):  # It is reported in its turn.
                self.configs[name] = read_as(name, base)
        self.draws: dict[tuple[str, str], pd.DataFrame] = {}  # by reading and agent, until used

    def row(self, name: str, networks: int) -> dict[str, Any]:
        config = self.configs.get(name) or read_as(name, self.base)
        with warnings.catch_warnings():  # The table marks a missed tolerance itself.
            warnings.simplefilter("ignore", RlnumbaWarning)
            fitted = pretrain_many(config, self.seed, networks)
        control = self._draws(name, "rational", [None])
        draws = pd.concat([self._draws(name, "learner", fitted), control], ignore_index=True)
        if suffix := _suffix(name):
            draws = draws.assign(**{c.replace(suffix, ""): draws[c] for c in draws if suffix in c})
        errors = [network.fit["error"] for network in fitted]
        return summary_row(name, draws, errors, config.network.tolerance)

    def _draws(self, name: str, agent: str, networks: Sequence[Network | None]) -> pd.DataFrame:
        if (name, agent) not in self.draws:
            lived = _bearing_on(agent, self.configs[name])
            alike = {
                other: (dataclasses.replace(lived, experiment=own.experiment), _regressions(other))
                for other, own in self.configs.items()
                if _bearing_on(agent, own) == lived
            }
            measures = list(dict.fromkeys(alike.values()))
            tables = measured_as(lived, self.seed, self.count, networks, [agent], measures)
            for other, measure in alike.items():
                self.draws[other, agent] = tables[measures.index(measure)]
        return self.draws.pop((name, agent))


def _suffix(name: str) -> str:
    return "_intercept" if name == "intercept" else ""


def _regressions(name: str) -> tuple[str, ...]:
    return tuple(regression + _suffix(name) for regression in AS_PUBLISHED)


def _bearing_on(agent: str, config: Config) -> Config:
    """`config`, with the paper's values for settings that leave `agent`'s lives as they are."""
    measuring = {name: getattr(PAPER.experiment, name) for name in ("classify", "recency")}
    idle = ("network", "learning", "anchor") if agent == "rational" else ()
    return dataclasses.replace(
        config,
        experiment=dataclasses.replace(config.experiment, **measuring),
        **{section: getattr(PAPER, section) for section in idle},
    )


@scoped
def sensitivity(
    config: Config = PAPER,
    seed: int = 0,
    *,
    readings: Iterable[str] | None = None,
    replications: int = 200,
    networks: int = 8,
    threads: int | None = None,
    progress: bool | None = None,
) -> Tables:
    """Learners' headline numbers under each reading, one change at a time (by default, all).

    `inside` counts the paper's 25 numbers within the bands, and `rms_z` is their distance in
    standard deviations of a replication; both are given for rational households too. A reading
    whose pre-training misses the tolerance runs on its best fit and has `best_fit_only` set.

    Parameters
    ----------
    readings
        Names such as "raw-inputs"; an unknown one is an error that suggests others.
    replications
        How many samples of ``experiment.agents`` households and ``experiment.periods`` quarters.
    networks
        How many independent networks the households are spread over.

    Returns
    -------
    dict of DataFrame
        "sensitivity", with a row for each reading.

    Examples
    --------
    >>> config = rlnumba.Config.preset("anchored")
    >>> table = rlnumba.sensitivity(config, readings=["sgd"], replications=8)["sensitivity"]
    """
    names = applicable(READINGS, config) if readings is None else list(readings)
    for name in names:
        if name not in READINGS:
            raise unknown("reading", name, READINGS)
        if not applicable([name], config):
            needs = "does not go with" if config.anchor.enabled else "needs"
            raise InputError(f"the reading {name!r} {needs} --preset anchored")
    integer("replications", replications, integer("networks", networks, 1), MAX_REPLICATIONS)
    rows, runs = [], _Readings(names, config, seed, replications)
    for name in track(names, "Readings"):
        try:
            rows.append(runs.row(name, networks))
        except RlnumbaError as error:
            if name == "default" or len(names) == 1:
                raise
            row = {"reading": name, "label": READINGS[name][0], "inside": math.nan}
            rows.append(row | {"best_fit_only": False, "error": str(error)})
    columns = [f"{statistic}{end}" for statistic in SHOWN for end in ("", "_low", "_high")]
    columns += ["networks", "share_at_top", "fit_error"]  # Absent if every reading failed.
    columns += ["rms_z", "rational_inside", "rational_rms_z"]
    table = pd.DataFrame(rows)
    return {"sensitivity": table.reindex(columns=list(dict.fromkeys([*table, *columns])))}
