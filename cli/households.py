"""Commands that solve, fit and simulate households."""

from typing import Any

import click

import rlnumba

from . import running as shared
from . import table_options
from .examples import example
from .running import FILE, Refusal, Run, command, say


@example("rlnumba solve --set household.risk_aversion=2")
@command
@click.option(
    "--agent",
    type=click.Choice(["rational", "pessimistic"]),
    default="rational",
    help="The kind of household.",
)
def solve(run: Run, agent: str) -> None:
    """Solve the rational benchmark. Writes policy.csv.

    The file has the policy of a household that optimises exactly, by income state and assets. A
    pessimistic one overstates the probability of unemployment by the factor rational.pessimism. The
    command prints mean assets in the stationary distribution.
    """
    from rlnumba.files.storing.export import write_csv

    solution = rlnumba.solve(run.config, pessimistic=agent == "pessimistic")
    write_csv(run.stage / "policy.csv", solution.policy())
    unit = "" if run.config.periods_per_year == 4 else f" {run.config.time.name}s of income"
    say(f"Stationary mean assets: {solution.mean_assets:.5f}{unit}")


@example("rlnumba pretrain --seed 1")
@command
@shared.seed
@shared.threads
def pretrain(run: Run, seed: int) -> None:
    """Fit the network to the rational expected value. Writes network.npz.

    Every learner starts life with such a network, and other commands take the file as --network.
    The command prints the errors of the fit. An anchored network needs no fit, since it starts at
    the rational expected value exactly.
    """
    import pandas as pd

    from rlnumba.report.topics.parameters import pretraining_table

    network = rlnumba.pretrain(run.config, seed)
    # Files in the folder `run.stage` move to --out when the command succeeds.
    network.save(run.stage / "network.npz")
    if network.anchor:  # Its output is added to the rational expected value.
        say("An anchored network needs no fit: it starts at the rational expected value.")
    else:
        say(pretraining_table(pd.DataFrame([network.fit])).text())


def load_network(run: Run, path: str | None) -> Any:
    """Return the network stored at `path`, or None if no path was given.

    The setting ``network.hidden`` of `run`, the command's state, is changed to that network's
    width, so that the user need not repeat it and run.json records it. A network that was made for
    another length of period is refused.
    """
    if path is None:
        return None
    network = rlnumba.Network.load(path)
    made_for = (network.settings or {}).get("time.periods_per_year", 4)
    if network.settings and made_for != run.config.periods_per_year:
        raise Refusal(f"{path} was made for another period: pass --periods-per-year {made_for:g}")
    run.config = run.config.replace({"network.hidden": network.hidden})
    return network


def _read_user_tables(run: Run, options: dict[str, Any]) -> tuple[Any, Any, Any]:
    """Read the files of ``--initial-assets`` and ``--income-history`` for `simulate`.

    Return the initial assets, their survey weights and the income states, with shape (households,
    periods). Each is None without its file. `options` holds the command's options by name; those
    that describe a panel are removed from it.

    ``--column ROLE=NAME`` serves both files. The roles assets and weight belong to the first, the
    role agent to both, and all others to the second. ``--asset-column``, ``--weight-column`` and
    ``--id-column`` apply to the first file alone. It is a usage error if they contradict
    ``--column``, or if an option is given without the file that it describes.
    """
    assets = weights = history = None
    # These are the history reader's keyword arguments, of which only those given are present.
    history_arguments = table_options.panel_arguments(options)
    columns = history_arguments.pop("columns", {})
    asset_columns = {role: columns.pop(role) for role in ("assets", "weight") if role in columns}
    for role, option in (("assets", "asset"), ("weight", "weight"), ("agent", "id")):
        typed = options[f"{option}_column"]
        name = table_options.name_or_none(typed)  # The word "none" asks for no column.
        if typed and asset_columns.setdefault(role, name) != name:
            raise click.UsageError(f"--{option}-column and --column name different columns")
    if options["initial_assets"]:
        id_column = {role: name for role, name in columns.items() if role == "agent"}
        assets, weights = rlnumba.read_initial_assets(
            options["initial_assets"],
            options["asset_unit"],
            columns=id_column | asset_columns,
            skip_missing=options["skip_missing"],
        )
    elif (
        asset_columns
        or options["asset_unit"] != 1
        or options["below_limit"] != "refuse"
        or options["skip_missing"]
    ):
        raise click.UsageError(
            "--asset-unit, --below-limit, --skip-missing and the column names need --initial-assets"
        )
    if options["income_history"]:
        history = rlnumba.read_income_history(
            options["income_history"], run.config, columns=columns, **history_arguments
        )
    elif history_arguments or set(columns) - ({"agent"} if options["initial_assets"] else set()):
        raise click.UsageError(
            "--state, --spacing, --unbalanced and any --column but agent, assets and weight need "
            "--income-history"
        )
    return assets, weights, history


@example("rlnumba simulate --agents 1000 --periods 80 --format dta")
@command
@shared.count("--agents", None, "Households.  [default: experiment.agents]")
@shared.count("--periods", None, "Periods.  [default: experiment.periods]")
@shared.agent
@shared.network
@click.option("--initial-assets", type=FILE, help="A table of households' initial assets.")
@click.option("--asset-column", metavar="NAME", help="The column of assets.  [default: assets]")
@click.option(
    "--weight-column", metavar="NAME", help="The column of survey weights.  [default: weight]"
)
@click.option(
    "--id-column",
    metavar="NAME",
    help="The assets' column of household ids, or none.  [default: agent]",
)
@click.option(
    "--asset-unit",
    type=float,
    default=1.0,
    help="Dollars in one model unit, a period's pay, e.g. 9042 in quarters.",
)
@click.option(
    "--below-limit",
    type=click.Choice(["refuse", "floor", "drop"]),
    default="refuse",
    help="What to do with assets below the borrowing limit.",
)
@click.option("--skip-missing", is_flag=True, help="Leave out rows with no assets or no weight.")
@click.option("--income-history", type=FILE, help="A table of income states by agent and period.")
@table_options.panel_options
@click.option("--no-mpc", is_flag=True, help="Run faster by leaving out the column mpc.")
@click.option(
    "--format",
    type=click.Choice(["csv", "dta", "parquet", "npz"]),
    default="csv",
    help="The format of the panel's file.",
)
@shared.seed
@shared.threads
def simulate(run: Run, agent: Any, seed: int, **options: Any) -> None:
    """Simulate a panel of households. Writes panel.csv, or another format.

    The panel has a row for each household and period. Initial assets and income states are drawn
    from the model, unless --initial-assets or --income-history gives a table of them. Households
    are simulated and written in chunks, so the panel need not fit in memory.
    """
    from rlnumba.agents.kinds.catalogue import kind
    from rlnumba.agents.running.simulation import plan
    from rlnumba.files.storing.panels import require_room, write_panel

    # This is None without --network. Otherwise it also sets the network's width in `run.config`.
    network = load_network(run, options["network"])
    with table_options.reporting_reads():  # It prints which rows and columns were used.
        assets, weights, history = _read_user_tables(run, options)
        agents, periods, below_limit = options["agents"], options["periods"], options["below_limit"]
        # `plan` checks the inputs and fixes who is simulated for how long, but simulates nothing.
        simulation = plan(run.config, agents, periods, seed, assets, weights, history, below_limit)
    path = run.stage / f"panel.{options['format']}"
    require_room(path, simulation.agents * simulation.periods)  # Refuse now what would not fit.
    # This is a generator: each chunk of households is simulated when `write_panel` asks for it.
    chunks = simulation.run(agent, network, not options["no_mpc"])
    write_panel(path, (lives.frame() for lives in chunks))
    households = f"{simulation.agents:,} {kind(agent).name} households"
    say(f"{path.name}: {households} for {simulation.periods:,} {run.config.time.name}s")
