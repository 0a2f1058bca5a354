"""Replicating the whole paper: its headline numbers, its experiments and verdicts on its claims."""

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
from ..experiments.mechanism import mechanism, update_tables
from ..experiments.pessimism import pessimism
from ..experiments.scarring import REGRESSIONS
from ..experiments.shocks import shocks
from ..files.storing.export import Tables
from ..kernels.tools.launch import thread_count
from ..model.checks import integer
from ..model.config import DEFAULTS, PAPER, Config, flatten
from ..model.periods import require_quarterly
from ..progress.tasks import track
from ..runtime.scope import running, scoped
from ..runtime.threads import parallel_map
from .claims import CONTROLS, learning_effects, numerical_claims, qualitative_claims
from .ensemble import MAX_REPLICATIONS, bands, headline_comparison, run_replications
from .sensitivity import MAIN_SPECIFICATIONS, applicable, sensitivity, specified_config, summary_row
from .versions import compare_versions, versions_of

FEW_NETWORKS = 8  # at most, for the cross-section and for each alternative specification


def settings_table(config: Config) -> pd.DataFrame:
    """Return a row for each setting that bears on a replication, with its value and its default.

    Both are strings, since settings differ in type. We leave out the settings of the firm and of
    the rival models, which a replication does not run, and those that only the other type of
    learner (fitted or anchored) reads.
    """
    return pd.DataFrame(
        {"setting": name, "value": str(value), "default": str(DEFAULTS[name])}
        for name, value in flatten(config.to_dict()).items()
        if not name.startswith(("firm.", "rivals.")) and config.bears_on_learners(name)
    )


def headline(
    config: Config, seed: int, name: str, agent: Agent, replications: int, networks: int
) -> Tables:
    """Replicate the experiment `name`, "mpc" or "scarring", and return the table "<name>_bands".

    It has the mean and the 95% band, over `replications` samples of the paper's size, of every
    statistic that starts with `name`. They are given for households of kind `agent`, and
    for controls with the same income draws. A kind with a network is spread over `networks`
    pre-trained ones, and has both `CONTROLS`, rational and frozen; any other has only the rational.
    A warning is given if `agent` often saves at the top of its grid, which would distort MPCs.
    """
    instead = f"simulate a panel and pass it to {name} --panel with the same settings"
    require_quarterly(config.time, "the comparison with the paper's numbers", instead)
    household_kind = kind(agent)
    pretrained: Sequence[Network | None] = [None]
    if household_kind.has_network:
        # This raises InputError unless every network gets at least one replication.
        integer("replications", replications, integer("networks", networks, 1), MAX_REPLICATIONS)
        pretrained = pretrain_many(config, seed, networks)
    controls = CONTROLS if household_kind.has_network else ["rational"]
    kinds = one_or_many([household_kind, *map(kind, controls)])  # `agent` may itself be a control.
    regressions = REGRESSIONS if name == "scarring" else ()
    draws = run_replications(config, seed, replications, pretrained, kinds, regressions)
    shares_at_top = draws["share_at_top"][draws["agent"] == household_kind.name]
    warn_if_crowded(shares_at_top.mean(), top_setting(config))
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

    The paper reports one sample. We simulate many of that size, and ask whether each published
    number lies in the band between the 2.5th and 97.5th percentiles of ours. Frozen households keep
    the network that learners are born with, so learners' difference from them is due to learning.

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
    # The decorator `scoped` applies `threads` and `progress`.
    require_quarterly(config.time, "the replication of the paper")
    # `integer` raises InputError outside its bounds: every network needs at least one replication.
    integer("replications", replications, integer("networks", networks, 1), MAX_REPLICATIONS)
    seed, networks = integer("seed", seed), integer("networks", networks, 1, MAX_NETWORKS)
    # Each configuration that will be simulated, with the number of networks that it needs.
    networks_needed = [(config, networks)]
    if exhibits:  # Add the paper as printed and corrected, and the main alternative readings.
        networks_needed += [(version, networks) for version in versions_of(config).values()]
        networks_needed += [
            (specified_config(name, config), min(networks, FEW_NETWORKS))
            for name in applicable(MAIN_SPECIFICATIONS, config)
        ]
    all_threads = thread_count()

    def run_paper() -> Tables:
        """Run every simulation and experiment, and return all the tables."""
        # A task of `parallel_map` gets one thread for its kernels, but this one outlasts the rest.
        with running(all_threads):
            return _replication_tables(config, seed, replications, networks, exhibits)

    # Compiling and the experiments are mostly Python, so meanwhile the other threads pre-train the
    # networks that the cache lacks. The first task's result is the tables.
    tasks: list[Callable[[], Any]] = [run_paper, *missing_fits(networks_needed, seed)]
    return parallel_map(operator.call, tasks)[0]


def _replication_tables(
    config: Config, seed: int, replications: int, networks: int, exhibits: bool
) -> Tables:
    """Run the paper's experiments, and return their tables by name.

    Learners and the `CONTROLS`, rational and frozen households, live through `replications` samples
    of the paper's size, spread over `networks` pre-trained networks. The table of `draws` has a row
    of statistics for each kind and sample. From it come the 95% bands, learners' differences from
    the controls, the verdicts on the paper's numbers, and the scores of this version of the paper.

    With `exhibits` we add the five experiments behind the paper's figures, the other version of the
    paper (as printed, or corrected), verdicts on the claims that the paper makes in words, and the
    main alternative specifications, headed by a row for `config` itself. The slower of these use
    fewer networks or replications.
    """
    pretrained = pretrain_many(config, seed, networks)
    few_networks = min(networks, FEW_NETWORKS)
    experiments = [
        lambda: shocks(config, seed),
        lambda: mechanism(config, seed),
        lambda: cross_section(config, seed, networks=few_networks),
        lambda: pessimism(config, seed, networks=networks),
        lambda: convergence(config, seed, networks=min(networks, 4)),
    ]
    draws = run_replications(config, seed, replications, pretrained, ("learner", *CONTROLS))
    learners = draws[draws["agent"] == "learner"]
    warn_if_crowded(learners["share_at_top"].mean(), top_setting(config))
    experiment_tables = [run() for run in track(experiments, "Experiments")] if exhibits else []
    version_tables = compare_versions(config, seed, draws, simulate_other=exhibits)
    summary, effects = bands(draws), learning_effects(draws)
    tables = {
        "claims": numerical_claims(summary, effects),
        "learning_effects": effects,
        "comparison": headline_comparison(summary),
        "mpc_bands": summary[summary["statistic"].str.startswith("mpc")],
        "scarring_bands": summary[summary["statistic"].str.startswith("scarring")],
        "replications": draws,
        "parameters": settings_table(config),
        "networks": pd.DataFrame(
            {"network": index, **network.fit} for index, network in enumerate(pretrained)
        ),
    }
    tables |= version_tables
    if config.anchor.enabled:
        del tables["networks"]  # Anchored networks are not fitted, so there is no fit to report.
    if not exhibits:
        return tables

    for results in experiment_tables:
        tables |= results
    tables |= sensitivity(
        config,
        seed,
        readings=applicable(MAIN_SPECIFICATIONS, config),
        replications=min(replications, 200),
        networks=few_networks,
    )
    # Each network's first TD update is the one that follows a job loss.
    first_updates = pd.concat(
        [update_tables(config, network)["updates"][:1] for network in pretrained]
    )
    in_words = qualitative_claims(first_updates, tables["directions"], tables["distance"])
    tables["claims"] = pd.concat([tables["claims"], in_words], ignore_index=True)
    fit_errors = [network.fit["error"] for network in pretrained]
    baseline = pd.DataFrame([summary_row("default", draws, fit_errors, config.network.tolerance)])
    tables["sensitivity"] = pd.concat([baseline, tables["sensitivity"]], ignore_index=True)
    return tables
