"""The headline results under alternative specifications of the paper's model.

A specification is one way to settle something that the paper leaves open, or a change to one of its
settings. Users select one as a "reading" of the paper: `readings=` in Python, or `--reading`.
"""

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
from ..model.periods import require_quarterly
from ..model.presets import CORRECTED_ROW, PRESETS
from ..progress.tasks import track
from ..runtime.scope import scoped
from .ensemble import MAX_REPLICATIONS, bands, headline_comparison, inside, measure_replications
from .versions import score_against_paper

# Some specifications never reach pre-training's tolerance, and more attempts would only cost time.
_FEW_ATTEMPTS = {"network.attempts": 2}
# Each specification's label, and the settings that it changes. "capped-rational" is completed in
# `specified_config`, and "intercept" in `_regression_suffix`.
SPECIFICATIONS: dict[str, tuple[str, dict[str, Any]]] = {
    "default": ("As configured", {}),
    "corrected-row": ("The unemployment row the right way round", CORRECTED_ROW),
    "corrected": ("That row, unit inputs and pre-training from 0.01", PRESETS["corrected"]),
    "raw-inputs": ("Raw inputs", {"network.inputs": "raw", **_FEW_ATTEMPTS}),
    "unit-inputs": ("Inputs mapped to [−1, 1]", {"network.inputs": "unit"}),
    "literal-weights": ("Initial weights of s.d. √2", {"network.init": "literal", **_FEW_ATTEMPTS}),
    "small-first-layer": ("First layer × 0.3", {"network.first_layer_scale": 0.3}),
    "long-pretraining": ("Pre-training to the last epoch", {"network.stop_early": False}),
    "long-schedule": ("Pre-training schedule of 5,000 epochs", {"network.epochs": 5000}),
    "fast-pretraining": ("Pre-training from a rate of 0.01", {"network.fit_rate": 1e-2}),
    "carried-adam": ("Adam's state carried over", {"learning.adam_state": "carried"}),
    "capped-rational": ("Rational grid ends with the savings grid", {}),
    "wide-fit": ("Network fitted on assets up to 10", {"network.max_assets": 10, **_FEW_ATTEMPTS}),
    "wide-grid": ("Savings grid up to $90,000 (9.95)", {"grid.max_assets": 9.95, **_FEW_ATTEMPTS}),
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
# Those that `replicate` runs.
MAIN_SPECIFICATIONS = ("raw-inputs", "centre-0", "financial-assets", "classify-at-start")
# The statistics whose means and bands have columns in the sensitivity table.
SHOWN = ("mpc_low_q0", "mpc_high_q0", "scarring2_experience", "scarring2_assets")


def applicable(names: Iterable[str], config: Config) -> list[str]:
    """Return those specifications in `names` whose changed settings `config`'s learners all use.

    Fitted learners ignore the anchor's settings, and anchored ones ignore pre-training's.
    `SPECIFICATIONS` maps a name to a label and the changed settings.
    """
    changes = {name: changed for name, (_, changed) in SPECIFICATIONS.items()}
    return [name for name in names if all(map(config.bears_on_learners, changes[name]))]


def specified_config(name: str, base: Config) -> Config:
    """Return `base` with the settings that the specification `name` changes.

    A network that misses pre-training's tolerance is accepted, so that every specification gives a
    result. "capped-rational" ends the rational household's asset grid where learners' ends, a value
    that depends on `base` and so cannot stand in the table `SPECIFICATIONS`.
    """
    _, changes = SPECIFICATIONS[name]
    changes = changes | {"network.accept_best": True}
    if name == "capped-rational":
        changes["rational.max_assets"] = base.grid.max_assets
    return base.replace(changes)


def summary_row(
    name: str, draws: pd.DataFrame, fit_errors: list[float], tolerance: float
) -> dict[str, Any]:
    """Return the row of the sensitivity table for the specification `name`.

    `draws` has a row of statistics for each kind of household (`agent`) and replication, and
    `fit_errors` has each network's held-out error in pre-training. The row holds:

    - `inside` and `rms_z`: how many of the paper's 25 numbers lie in learners' 95% bands, and their
      distance in standard deviations. The same follow for rational households, with a prefix.
    - Learners' mean and band for each of the four statistics in `SHOWN`, and their mean share of
      choices at the top of the savings grid.
    - The worst `fit_error`, and `best_fit_only`, which is set if that misses `tolerance`.
    - `missed`, the names of the paper's numbers outside learners' bands, and an empty `error`.
    """
    learners, rational = (draws[draws["agent"] == agent] for agent in ("learner", "rational"))
    table = headline_comparison(bands(learners)).set_index("statistic")
    label, _ = SPECIFICATIONS[name]
    row: dict[str, Any] = {
        "reading": name,
        "label": label,
        "networks": len(fit_errors),
        **score_against_paper(learners),
        **{f"rational_{key}": value for key, value in score_against_paper(rational).items()},
    }
    for statistic in SHOWN:
        row[statistic] = table.loc[statistic, "estimate"]
        row |= {f"{statistic}_{end}": table.loc[statistic, end] for end in ("low", "high")}
    return row | {
        "share_at_top": learners["share_at_top"].mean(),
        "fit_error": max(fit_errors),
        "best_fit_only": max(fit_errors) >= tolerance,
        "missed": " ".join(table.index[~inside(table)]),
        "error": "",
    }


class _SpecificationRunner:
    """Runs specifications, and simulates only once any lives that several have in common.

    Attributes
    ----------
    base, seed, replications
        The configuration that each specification changes, and the seed and size of every run.
    configs
        Each valid specification's configuration, by name.
    unused_draws
        Tables of replications that have been simulated but not yet asked for, by the name of the
        specification and the kind of household.
    """

    def __init__(self, names: list[str], base: Config, seed: int, replications: int) -> None:
        """Prepare to run the specifications `names`, each a change to the configuration `base`.

        All their configurations are made now, so that those with the same lives can be found. An
        invalid one is left out, and `row` raises its error when its turn comes. `unused_draws` will
        hold, by specification and kind of household, the replications that were simulated early.
        """
        self.base = base
        self.seed = seed
        self.replications = replications
        self.configs: dict[str, Config] = {}
        for name in names:
            with contextlib.suppress(RlnumbaError):
                self.configs[name] = specified_config(name, base)
        self.unused_draws: dict[tuple[str, str], pd.DataFrame] = {}

    def row(self, name: str, networks: int) -> dict[str, Any]:
        """Run the specification `name`, and return its row of the sensitivity table.

        Learners are spread over `networks` pre-trained networks, and rational households have the
        same income draws; `self._draws` gives each kind's statistics by replication. If `name` is
        missing from `self.configs`, it is invalid, and making its configuration raises the error.

        The specification that adds an intercept gives columns such as "scarring2_intercept_assets".
        They are copied to the names without the suffix, which are compared with the paper.
        """
        config = self.configs.get(name) or specified_config(name, self.base)
        with warnings.catch_warnings():  # The table itself marks a missed tolerance.
            warnings.simplefilter("ignore", RlnumbaWarning)
            pretrained = pretrain_many(config, self.seed, networks)
        rational = self._draws(name, "rational", [None])
        draws = pd.concat([self._draws(name, "learner", pretrained), rational], ignore_index=True)
        if suffix := _regression_suffix(name):
            copies = {key.replace(suffix, ""): draws[key] for key in draws if suffix in key}
            draws = draws.assign(**copies)
        fit_errors = [network.fit["error"] for network in pretrained]
        return summary_row(name, draws, fit_errors, config.network.tolerance)

    def _draws(self, name: str, agent: str, networks: Sequence[Network | None]) -> pd.DataFrame:
        """Return the statistics of each replication of kind `agent` under the specification `name`.

        Two specifications give `agent` the same lives if `_behaviour_config`, which resets the
        settings that cannot affect those lives, makes their configurations equal. We simulate such
        lives once, born with `networks`, and apply each specification's measurement: its own
        `experiment` settings and its list of regressions. The other specifications' tables wait in
        `self.unused_draws`, and each is removed when it is returned, to free its memory.
        """
        if (name, agent) not in self.unused_draws:
            shared = _behaviour_config(agent, self.configs[name])
            measurement_of = {
                other: (
                    dataclasses.replace(shared, experiment=config.experiment),
                    _regression_names(other),
                )
                for other, config in self.configs.items()
                if _behaviour_config(agent, config) == shared
            }
            distinct = list(dict.fromkeys(measurement_of.values()))
            tables = measure_replications(
                shared, self.seed, self.replications, networks, [agent], distinct
            )
            for other, measurement in measurement_of.items():
                self.unused_draws[other, agent] = tables[distinct.index(measurement)]
        return self.unused_draws.pop((name, agent))


def _regression_suffix(name: str) -> str:
    """Return what the specification `name` appends to the names of the paper's regressions."""
    return "_intercept" if name == "intercept" else ""


def _regression_names(name: str) -> tuple[str, ...]:
    """Return the two scarring regressions that the specification `name` runs."""
    return tuple(regression + _regression_suffix(name) for regression in AS_PUBLISHED)


def _behaviour_config(agent: str, config: Config) -> Config:
    """Return `config` with the paper's values for settings that cannot change `agent`'s lives.

    Two configurations that are equal after this can share a simulation. `agent` is "learner" or
    "rational". The date at which liquidity is classified, and the recency weights of the experience
    index, affect only how lives are measured. Rational households also ignore the sections on the
    network, on learning and on the anchor.
    """
    experiment = dataclasses.replace(
        config.experiment, classify=PAPER.experiment.classify, recency=PAPER.experiment.recency
    )
    ignored_sections = ("network", "learning", "anchor") if agent == "rational" else ()
    paper_sections = {section: getattr(PAPER, section) for section in ignored_sections}
    return dataclasses.replace(config, experiment=experiment, **paper_sections)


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
    """Replicate the paper's headline numbers under other readings of it, one at a time.

    A reading is an alternative specification: a named change to `config`. By default we run all
    that apply to its type of learner, fitted or anchored.

    `inside` counts the paper's 25 numbers within the 95% bands. `rms_z` is the root mean square of
    ``(published − mean) / s.d.``, with the mean and s.d. over replications. Both are given for
    rational households too. A reading whose pre-training misses the tolerance runs on its best fit
    and has `best_fit_only` set. One that fails has its message in `error`, unless it is "default"
    or the only one, in which case the error is raised.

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
    # The decorator `scoped` applies `threads` and `progress`.
    require_quarterly(config.time, "each reading of the paper")
    if isinstance(readings, str):
        readings = [readings]
    names = applicable(SPECIFICATIONS, config) if readings is None else list(readings)
    for name in names:
        if name not in SPECIFICATIONS:
            raise unknown("reading", name, SPECIFICATIONS)
        if not applicable([name], config):
            relation = "does not go with" if config.anchor.enabled else "needs"
            raise InputError(f"the reading {name!r} {relation} --preset anchored")
    # This raises InputError unless every network gets at least one replication.
    integer("replications", replications, integer("networks", networks, 1), MAX_REPLICATIONS)
    runner = _SpecificationRunner(names, config, seed, replications)
    rows = []
    for name in track(names, "Readings"):
        try:
            # `row` simulates learners and rational households under the reading, and scores both.
            rows.append(runner.row(name, networks))
        except RlnumbaError as error:
            if name == "default" or len(names) == 1:
                raise
            label, _ = SPECIFICATIONS[name]
            row = {"reading": name, "label": label, "inside": math.nan}
            rows.append(row | {"best_fit_only": False, "error": str(error)})
    # These columns must exist even if every specification failed.
    columns = [f"{statistic}{end}" for statistic in SHOWN for end in ("", "_low", "_high")]
    columns += ["networks", "share_at_top", "fit_error"]
    columns += ["rms_z", "rational_inside", "rational_rms_z"]
    table = pd.DataFrame(rows)
    return {"sensitivity": table.reindex(columns=list(dict.fromkeys([*table, *columns])))}
