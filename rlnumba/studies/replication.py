"""The whole paper."""

import functools
import operator
from collections.abc import Callable, Sequence
from typing import Any

import pandas as pd

from ..agents.kinds.catalogue import Agent, kind, one_or_many
from ..agents.networks.network import Network
from ..agents.networks.pretraining import MAX_NETWORKS, missing_fits, pretrain_many
from ..agents.running.lives import top_setting, warn_if_crowded
from ..experiments.convergence import convergence
from ..experiments.cross_section import cross_section
from ..experiments.mechanism import mechanism, updates_of
from ..experiments.pessimism import pessimism
from ..experiments.scarring import REGRESSIONS
from ..experiments.shocks import shocks
from ..files.storing.export import Tables
from ..model.checks import integer
from ..model.config import DEFAULTS, PAPER, Config, flatten
from ..progress.tasks import track
from ..runtime.scope import scoped
from ..runtime.threads import parallel_map
from .claims import CONTROLS, claims, learning_effects, other_claims
from .ensemble import MAX_REPLICATIONS, bands, comparison, replications_of
from .sensitivity import MAIN_ALTERNATIVES, applicable, read_as, sensitivity, summary_row
from .versions import side_by_side, versions_of

FEW_NETWORKS = 8  # for the cross-section and for each alternative reading of the paper


def parameters(config: Config) -> pd.DataFrame:
    ours = flatten(config.to_dict())
    names = [
        name
        for name in ours
        if not name.startswith(("firm.", "rivals.")) and config.bears_on_learners(name)
    ]
    return pd.DataFrame(
        {"setting": name, "value": str(ours[name]), "default": str(DEFAULTS[name])}
        for name in names
    )


def headline(
    config: Config, seed: int, name: str, agent: Agent, replications: int, networks: int
) -> Tables:
    """The bands of "mpc" or "scarring", for any kind of household and its controls."""
    fitted: Sequence[Network | None] = [None]
    chosen = kind(agent)
    if learns := chosen.has_network:
        integer("replications", replications, integer("networks", networks, 1), MAX_REPLICATIONS)
        fitted = pretrain_many(config, seed, networks)
    agents = one_or_many([chosen, *map(kind, CONTROLS if learns else ["rational"])])
    regressions = REGRESSIONS if name == "scarring" else ()
    draws = replications_of(config, seed, replications, fitted, agents, regressions)
    at_top = draws["share_at_top"][draws["agent"] == chosen.name]
    warn_if_crowded(at_top.mean(), top_setting(config))
    summary = bands(draws)
    return {f"{name}_bands": summary[summary["statistic"].str.startswith(name)]}


@scoped
def replicate(
    config: Config = PAPER,
    seed: int = 0,
    *,
    replications: int = 400,
    networks: int = 20,
    exhibits: bool = True,
    threads: int | None = None,
    progress: bool | None = None,
) -> Tables:
    """Replicate the paper, with rational and frozen controls on the same income histories.

    Parameters
    ----------
    replications
        How many samples of ``experiment.agents`` households and ``experiment.periods`` quarters.
    networks
        How many independent networks the households are spread over.
    exhibits
        Whether to run the other experiments, the corrected version and the main other readings too.

    Returns
    -------
    dict of DataFrame
        Tables by name. "comparison" has the 25 published numbers beside our means and 95% bands,
        "claims" and "learning_effects" the verdicts, "mpc_bands" and "scarring_bands" every
        statistic, "replications" the draws, and "versions" and "scores" the distance from the
        paper. With `exhibits`, those two have the paper both as printed and corrected, and the
        tables of every other experiment and of the main alternative readings come too.
        `write_report` turns them into files.

    Examples
    --------
    >>> config = rlnumba.Config.preset("anchored")
    >>> results = rlnumba.replicate(config, replications=8, networks=2, exhibits=False)
    >>> comparison = results["comparison"]
    """
    integer("replications", replications, integer("networks", networks, 1), MAX_REPLICATIONS)
    seed, networks = integer("seed", seed), integer("networks", networks, 1, MAX_NETWORKS)
    wanted = [(config, networks)]
    if exhibits:
        wanted += [(version, networks) for version in versions_of(config).values()]
        readings = applicable(MAIN_ALTERNATIVES, config)
        wanted += [(read_as(name, config), min(networks, FEW_NETWORKS)) for name in readings]
    # Compiling and the experiments are mostly Python, so the other threads fit networks meanwhile.
    whole_paper = functools.partial(_tables, config, seed, replications, networks, exhibits)
    tasks: list[Callable[[], Any]] = [whole_paper, *missing_fits(wanted, seed)]
    return parallel_map(operator.call, tasks)[0]


def _tables(config: Config, seed: int, replications: int, networks: int, exhibits: bool) -> Tables:
    """Run the paper's experiments and return the tables that `replicate` describes."""
    fitted = pretrain_many(config, seed, networks)
    few, readings = min(networks, FEW_NETWORKS), applicable(MAIN_ALTERNATIVES, config)
    steps = [
        lambda: shocks(config, seed),
        lambda: mechanism(config, seed),
        lambda: cross_section(config, seed, networks=few),
        lambda: pessimism(config, seed, networks=networks),
        lambda: convergence(config, seed, networks=min(networks, 4)),
    ]
    draws = replications_of(config, seed, replications, fitted, ("learner", *CONTROLS))
    learners = draws[draws["agent"] == "learner"]
    warn_if_crowded(learners["share_at_top"].mean(), top_setting(config))
    experiments = [step() for step in track(steps, "Experiments")] if exhibits else []
    versions = side_by_side(config, seed, draws, both=exhibits)
    summary, effects = bands(draws), learning_effects(draws)
    tables = {
        "claims": claims(summary, effects),
        "learning_effects": effects,
        "comparison": comparison(summary),
        "mpc_bands": summary[summary["statistic"].str.startswith("mpc")],
        "scarring_bands": summary[summary["statistic"].str.startswith("scarring")],
        "replications": draws,
        "parameters": parameters(config),
        "networks": pd.DataFrame({"network": k, **n.fit} for k, n in enumerate(fitted)),
    }
    tables |= versions
    if config.anchor.enabled:
        del tables["networks"]  # None was fitted.
    if not exhibits:
        return tables

    for found in experiments:
        tables |= found
    tables |= sensitivity(
        config, seed, readings=readings, replications=min(replications, 200), networks=few
    )
    updates = pd.concat([updates_of(config, network)["updates"][:1] for network in fitted])
    others = other_claims(updates, tables["directions"], tables["distance"])
    tables["claims"] = pd.concat([tables["claims"], others], ignore_index=True)
    errors = [network.fit["error"] for network in fitted]
    default = pd.DataFrame([summary_row("default", draws, errors, config.network.tolerance)])
    tables["sensitivity"] = pd.concat([default, tables["sensitivity"]], ignore_index=True)
    return tables
