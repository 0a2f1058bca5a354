"""Commands that solve, fit and simulate households."""

from typing import Any

import click

import rlnumba

from . import running as shared
from .running import FILE, Run, command, say


@command
@click.option("--agent", type=click.Choice(["rational", "pessimistic"]), default="rational")
def solve(run: Run, agent: str) -> None:
    """Solve the rational benchmark. Writes policy.csv."""
    from rlnumba.files.export import write_csv

    solution = rlnumba.solve(run.config, pessimistic=agent == "pessimistic")
    write_csv(run.stage / "policy.csv", solution.policy())
    say(f"Stationary mean assets: {solution.mean_assets:.5f}")


@command
@shared.seed
@shared.threads
def pretrain(run: Run, seed: int) -> None:
    """Fit the network to the rational expected value. Writes network.npz."""
    import pandas as pd

    from rlnumba.report.topics.parameters import networks

    network = rlnumba.pretrain(run.config, seed)
    network.save(run.stage / "network.npz")
    if network.anchor:
        say("An anchored network needs no fit: it starts at the rational expected value.")
    else:
        say(networks(pd.DataFrame([network.fit])).text())


def load_network(run: Run, path: str | None) -> Any:
    """The network in a file. Its width becomes the run's."""
    if path is None:
        return None
    network = rlnumba.Network.load(path)
    run.config = run.config.replace({"network.hidden": network.hidden})
    return network


@command
@shared.count("--agents", None, "Households.  [default: experiment.agents]")
@shared.count("--periods", None, "Quarters.  [default: experiment.periods]")
@shared.agent
@shared.network
@click.option("--initial-assets", type=FILE, help="A table with a column of assets.")
@click.option("--asset-column", metavar="NAME", help="That column.  [default: assets]")
@click.option("--weight-column", metavar="NAME", help="Its survey weights.  [default: weight]")
@click.option("--asset-unit", type=float, default=1.0, help="Dollars in one model unit, e.g. 9042.")
@click.option("--income-history", type=FILE, help="A table of agent, period and state.")
@click.option("--no-mpc", is_flag=True, help="Leave out the column mpc, which is faster.")
@click.option("--format", type=click.Choice(["csv", "dta", "parquet", "npz"]), default="csv")
@shared.seed
@shared.threads
def simulate(run: Run, agent: str, seed: int, **options: Any) -> None:
    """Simulate a panel of households. Writes panel.csv, or another format."""
    from rlnumba.agents.simulation import plan
    from rlnumba.files.panels import require_room, write_panel

    network = load_network(run, options["network"])
    assets = weights = history = None
    reading = (options["asset_unit"], options["asset_column"], options["weight_column"])
    if options["initial_assets"]:
        assets, weights = rlnumba.read_initial_assets(options["initial_assets"], *reading)
    elif reading != (1.0, None, None):
        raise click.UsageError("--asset-unit and the column names need --initial-assets")
    if options["income_history"]:
        history = rlnumba.read_income_history(options["income_history"], run.config)
    who = plan(run.config, options["agents"], options["periods"], seed, assets, weights, history)
    path = run.stage / f"panel.{options['format']}"
    require_room(path, who.agents * who.periods)
    chunks = who.run(agent, network, not options["no_mpc"])
    write_panel(path, (lives.frame() for lives in chunks))
    say(f"{path.name}: {who.agents:,} {agent} households for {who.periods:,} quarters")
