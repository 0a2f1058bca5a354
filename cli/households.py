"""Commands that solve, fit and simulate households."""

from typing import Any

import click

import rlnumba

from . import reading
from . import running as shared
from .running import FILE, Run, command, say


@command
@click.option("--agent", type=click.Choice(["rational", "pessimistic"]), default="rational")
def solve(run: Run, agent: str) -> None:
    """Solve the rational benchmark. Writes policy.csv."""
    from rlnumba.files.storing.export import write_csv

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


def _own_tables(run: Run, options: dict[str, Any]) -> tuple[Any, Any, Any]:
    """Initial assets, their weights and the income history. The role agent is in both tables."""
    assets = weights = history = None
    arguments = reading.panel_arguments(options)
    named = arguments.pop("columns", {})
    of_assets = {role: named.pop(role) for role in ("assets", "weight") if role in named}
    for role, option in (("assets", "asset"), ("weight", "weight"), ("agent", "id")):
        given = options[f"{option}_column"]
        name = reading.name_or_none(given)
        if given and of_assets.setdefault(role, name) != name:
            raise click.UsageError(f"--{option}-column and --column name different columns")
    if options["initial_assets"]:
        both = {role: name for role, name in named.items() if role == "agent"}
        assets, weights = rlnumba.read_initial_assets(
            options["initial_assets"],
            options["asset_unit"],
            columns=both | of_assets,
            skip_missing=options["skip_missing"],
        )
    elif (
        of_assets
        or options["asset_unit"] != 1
        or options["below_limit"] != "refuse"
        or options["skip_missing"]
    ):
        raise click.UsageError(
            "--asset-unit, --below-limit, --skip-missing and the column names need --initial-assets"
        )
    if options["income_history"]:
        history = rlnumba.read_income_history(
            options["income_history"], run.config, columns=named, **arguments
        )
    elif arguments or set(named) - ({"agent"} if options["initial_assets"] else set()):
        raise click.UsageError(
            "--state, --spacing, --unbalanced and any --column but agent, assets and weight need "
            "--income-history"
        )
    return assets, weights, history


@command
@shared.count("--agents", None, "Households.  [default: experiment.agents]")
@shared.count("--periods", None, "Quarters.  [default: experiment.periods]")
@shared.agent
@shared.network
@click.option("--initial-assets", type=FILE, help="A table with a column of assets.")
@click.option("--asset-column", metavar="NAME", help="That column.  [default: assets]")
@click.option("--weight-column", metavar="NAME", help="Its survey weights.  [default: weight]")
@click.option("--id-column", metavar="NAME", help="Its ids, or none.  [default: agent]")
@click.option("--asset-unit", type=float, default=1.0, help="Dollars in one model unit, e.g. 9042.")
@click.option(
    "--below-limit",
    type=click.Choice(["refuse", "floor", "drop"]),
    default="refuse",
    help="What to do with assets below the borrowing limit.",
)
@click.option("--skip-missing", is_flag=True, help="Leave out rows with no assets or no weight.")
@click.option("--income-history", type=FILE, help="A table of agent, period and state.")
@reading.panel_options
@click.option("--no-mpc", is_flag=True, help="Leave out the column mpc, which is faster.")
@click.option("--format", type=click.Choice(["csv", "dta", "parquet", "npz"]), default="csv")
@shared.seed
@shared.threads
def simulate(run: Run, agent: Any, seed: int, **options: Any) -> None:
    """Simulate a panel of households. Writes panel.csv, or another format."""
    from rlnumba.agents.kinds.catalogue import kind
    from rlnumba.agents.running.simulation import plan
    from rlnumba.files.storing.panels import require_room, write_panel

    network = load_network(run, options["network"])
    with reading.accounts():
        given = (*_own_tables(run, options), options["below_limit"])
        who = plan(run.config, options["agents"], options["periods"], seed, *given)
    path = run.stage / f"panel.{options['format']}"
    require_room(path, who.agents * who.periods)
    chunks = who.run(agent, network, not options["no_mpc"])
    write_panel(path, (lives.frame() for lives in chunks))
    say(f"{path.name}: {who.agents:,} {kind(agent).name} households for {who.periods:,} quarters")
