"""Commands for general equilibrium and Jacobians."""

import math
from typing import Any

import click

import rlnumba
from rlnumba.agents.kinds.catalogue import COMPARED

from . import running as shared
from .agents import AgentName
from .examples import example
from .households import load_network
from .running import Run, command, say


@example("rlnumba equilibrium --preset anchored --agents 500 --periods 200")
@command
@click.option(
    "--agent",
    type=AgentName(),
    multiple=True,
    default=COMPARED,
    help="A kind of household, which gets an economy of its own. Repeatable.",
)
@shared.count("--agents", 1000, "Households.")
@shared.duration("--periods", 400, "Periods.")
@click.option(
    "--grid-top",
    type=float,
    help="The most a household can save.  [default: set from the steady state; none if anchored]",
)
@shared.seed
@shared.threads
def equilibrium(run: Run, **options: Any) -> None:
    """Learners in an Aiyagari economy. Writes steady_state.json and path.csv.

    Each kind of household starts from the rational steady state, whose prices and capital are
    printed. Its savings then set capital, the interest rate and the wage in every period.
    """
    from rlnumba.files.storing.atomic import write_json

    results = rlnumba.equilibrium(run.config, **options)
    steady = results["steady_state"].iloc[0].to_dict()
    # JSON has no infinity, which stands for a savings grid without an upper limit.
    finite = {name: value if value < math.inf else None for name, value in steady.items()}
    write_json(run.stage / "steady_state.json", finite)
    say(
        "Steady state: r = {interest_rate:.6f}, w = {wage:.5f}, K = {capital:.3f}".format(**steady)
        + ("\n" if run.config.periods_per_year == 4 else f" (r and w per {run.config.time.name})\n")
    )
    # This writes the results as CSV files, tables and figures, and prints the tables.
    run.publish(results)


@example("rlnumba jacobian --preset anchored --horizon 20")
@command
@shared.agent
@shared.duration("--horizon", 40, "Periods: the rows and columns of each Jacobian.")
@shared.count("--agents", None, "Households.  [default: 4,000, or 100,000 rational]")
@click.option(
    "--shock",
    type=float,
    default=0.02,
    help="The shock to transfers and wages, as a share of income, and to r at an annual rate.",
)
@shared.duration("--burn-in", 20, "Periods of learning before date 0.", int)
@shared.duration(
    "--every", 20, "Simulate a shock at every Nth date, and shift those responses to the others."
)
@shared.networks(8)
@shared.network
@shared.seed
@shared.threads
def jacobian(run: Run, network: str | None, **options: Any) -> None:
    """Responses to transfers, wages and interest. Writes jacobian.csv.

    Each Jacobian gives the response of mean consumption or assets at every date to an unanticipated
    shock at every date. It is a central difference between simulations with a positive and a
    negative shock. The path without shocks is in baseline.csv.
    """
    # This is None without --network. Otherwise it also sets the network's width in `run.config`.
    initial_network = load_network(run, network)
    results = rlnumba.jacobian(run.config, network=initial_network, **options)
    # `publish` writes the results as CSV files, tables and figures, and prints the tables.
    run.publish(results)
    rate_shock = results["jacobian"].query("input == 'r'")["shock_size"].iloc[0]
    burn_in = f"{options['burn_in']} {run.config.time.name}s"
    say(
        f"Baseline: the rational stationary distribution, then {burn_in} at "
        f"constant prices (baseline.csv). Shocks: plus and minus {options['shock']:g} of income, "
        f"or {rate_shock:g} in r, unanticipated. w multiplies every income and is 1 "
        "on the baseline; it is not a model's wage."
    )
