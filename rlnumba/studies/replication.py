"""The whole paper."""

import pandas as pd

from ..agents.lives import top_setting, warn_if_crowded
from ..agents.pretraining import pretrain_many
from ..experiments.convergence import convergence
from ..experiments.cross_section import cross_section
from ..experiments.mechanism import mechanism
from ..experiments.pessimism import pessimism
from ..experiments.shocks import shocks
from ..files.export import Tables
from ..model.checks import integer
from ..model.config import PAPER, Config, flatten
from ..runtime.progress import track
from ..runtime.scope import scoped
from .claims import CONTROLS, claims, learning_effects
from .ensemble import MAX_REPLICATIONS, bands, comparison, replications_of
from .sensitivity import MAIN_ALTERNATIVES, applicable, sensitivity, summary_row


def parameters(config: Config) -> pd.DataFrame:
    ours, defaults = flatten(config.to_dict()), flatten(PAPER.to_dict())
    names = [
        name for name in ours if not name.startswith("firm.") and config.bears_on_learners(name)
    ]
    return pd.DataFrame(
        {"setting": name, "value": str(ours[name]), "default": str(defaults[name])}
        for name in names
    )


@scoped
def replicate(
    config: Config = PAPER,
    seed: int = 0,
    *,
    replications: int = 400,
    networks: int = 20,
    exhibits: bool = True,
    threads: int | None = None,
    progress: bool = False,
) -> Tables:
    """Replicate the paper, with rational and frozen controls on the same income histories.

    Returns
    -------
    Tables by name. "comparison" has the 25 published numbers beside our means and 95% bands,
    "claims" and "learning_effects" the verdicts, "mpc_bands" and "scarring_bands" every statistic,
    and "replications" the draws. With `exhibits`, the tables of every other experiment and of the
    main alternative readings come too. `write_report` turns them into files.
    """
    integer("replications", replications, integer("networks", networks, 1), MAX_REPLICATIONS)
    fitted = pretrain_many(config, seed, networks)
    agents = ("learner", *CONTROLS)
    draws = replications_of(config, seed, replications, fitted, agents)
    learners = draws[draws["agent"] == "learner"]
    warn_if_crowded(learners["share_at_top"].mean(), top_setting(config))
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
    if config.anchor.enabled:
        del tables["networks"]  # None was fitted.
    if not exhibits:
        return tables

    few = min(networks, 8)
    steps = [
        lambda: shocks(config, seed),
        lambda: mechanism(config, seed),
        lambda: cross_section(config, seed, networks=few),
        lambda: pessimism(config, seed, networks=networks),
        lambda: convergence(config, seed, networks=min(networks, 4)),
        lambda: sensitivity(
            config,
            seed,
            readings=applicable(MAIN_ALTERNATIVES, config),
            replications=min(replications, 200),
            networks=few,
        ),
    ]
    for step in track(steps, "Experiments"):
        tables |= step()
    errors = [network.fit["error"] for network in fitted]
    default = pd.DataFrame([summary_row("default", learners, errors, config.network.tolerance)])
    tables["sensitivity"] = pd.concat([default, tables["sensitivity"]], ignore_index=True)
    return tables
