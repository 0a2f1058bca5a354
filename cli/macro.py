"""Commands for general equilibrium and Jacobians."""

import math
from typing import Any

import click

import rlnumba
from rlnumba.agents.kinds.catalogue import COMPARED

from . import running as shared
from .agents import AgentName
from .households import load_network
from .running import Run, command, say


@command
@click.option("--agent", type=AgentName(), multiple=True, default=COMPARED, help="Repeatable.")
@shared.count("--agents", 1000, "Households.")
@shared.count("--periods", 400, "Quarters.")
@click.option(
    "--grid-top",
    type=float,
    help="The most a household can save.  [default: fitted; anchored, none]",
)
@shared.seed
@shared.threads
def equilibrium(run: Run, **options: Any) -> None:
    """Learners in an Aiyagari economy. Writes steady_state.json and path.csv."""
    from rlnumba.files.storing.atomic import write_json

    results = rlnumba.equilibrium(run.config, **options)
    steady = results["steady_state"].iloc[0].to_dict()
    write_json(
        run.stage / "steady_state.json", {k: v if v < math.inf else None for k, v in steady.items()}
    )
    say(
        "Steady state: r = {interest_rate:.6f}, w = {wage:.5f}, K = {capital:.3f}\n".format(
            **steady
        )
    )
    run.publish(results)


@command
@shared.agent
@shared.count("--horizon", 40, "The size of each matrix.")
@shared.count("--agents", None, "Households.  [default: 4,000, or 100,000 rational]")
@click.option(
    "--shock", type=float, default=0.02, help="As a share of income; r moves a quarter of it."
)
@click.option("--burn-in", type=int, default=20, help="Quarters of learning before date 0.")
@shared.count("--every", 20, "Simulate a shock at every Nth date, and delay it for the rest.")
@shared.networks(8)
@shared.network
@shared.seed
@shared.threads
def jacobian(run: Run, network: str | None, **options: Any) -> None:
    """Responses to transfers, wages and interest. Writes jacobian.csv."""
    start = load_network(run, network)
    run.publish(rlnumba.jacobian(run.config, network=start, **options))
    say(
        f"Baseline: the rational stationary distribution, then {options['burn_in']} quarters at "
        f"constant prices (baseline.csv). Shocks: plus and minus {options['shock']:g} of income, "
        f"or {options['shock'] / 4:g} in r, unanticipated. w multiplies every income and is 1 "
        "on the baseline; it is not a model's wage."
    )
