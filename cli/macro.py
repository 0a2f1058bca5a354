"""Commands for general equilibrium and Jacobians."""

import math
from typing import Any

import click
from click.core import ParameterSource

import rlnumba
from rlnumba.agents.kinds.catalogue import COMPARED
from rlnumba.model.errors import InputError

from . import running as shared
from .agents import AgentName
from .examples import example
from .household_file import run_block
from .households import load_network
from .running import Run, command, say

_DEFAULT_SHOCK, _DEFAULT_NETWORKS = 0.02, 8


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


def _refuse_unused(run: Run, options: dict[str, Any]) -> None:
    """Raise an `InputError` that names the options given which this run's estimator does not take.

    An option counts as given if it was typed, or if an earlier run.json moved it from its default.
    """
    if options["household"] is None:
        unused: dict[str, Any] = {"lifetime": None, "no_foresight": False}
        reason = "without --household, when nobody is replaced by a newborn or foresees a shock"
    else:
        five_years = run.config.time.periods(20)
        unused = {"shock": _DEFAULT_SHOCK, "burn_in": five_years, "every": five_years}
        unused |= {"networks": _DEFAULT_NETWORKS, "network": None}
        if options["agent"] != "learner":
            unused["agent"] = "learner"
        reason = (
            "with --household. Its estimator, sequence_block, chooses its own shocks, burn-in and "
            "networks, and always gives both learners and rational households"
        )
    source = click.get_current_context().get_parameter_source
    given = [
        "--" + name.replace("_", "-")
        for name, default in unused.items()
        if source(name) is not ParameterSource.DEFAULT or options[name] != default
    ]
    if given:
        raise InputError(f"{', '.join(given)} {'do' if given[1:] else 'does'} not apply {reason}")


@example("rlnumba jacobian --preset anchored --horizon 20")
@command
@click.option(
    "--household",
    type=shared.FILE,
    help="A .mat, .npz or JSON file that holds a_grid, y, Pi, r, beta and eis.",
)
@click.option(
    "--format",
    type=click.Choice(["csv", "mat"]),
    default="csv",
    help="With mat, jacobian.mat holds matrices such as J_C_r and se_C_r, for MATLAB or Octave.",
)
@shared.duration("--horizon", 40, "Periods: the rows and columns of each Jacobian.")
@shared.count("--agents", None, "Households.  [default: 4,000, or 100,000 rational]")
@click.option(
    "--no-foresight", is_flag=True, help="With --household: each period's prices are a surprise."
)
@click.option(
    "--lifetime",
    type=float,
    metavar="N",
    help="With --household: mean periods until a learner starts afresh.  [default: 40 years]",
)
@shared.agent
@click.option(
    "--shock",
    type=float,
    default=_DEFAULT_SHOCK,
    help="The shock to transfers and wages, as a share of income, and to r at an annual rate.",
)
@shared.duration("--burn-in", 20, "Periods of learning before date 0.", int)
@shared.duration(
    "--every", 20, "Simulate a shock at every Nth date, and shift those responses to the others."
)
@shared.networks(_DEFAULT_NETWORKS)
@shared.network
@shared.seed
@shared.threads
def jacobian(run: Run, **options: Any) -> None:
    """Responses to transfers, wages and interest. Writes jacobian.csv.

    Each Jacobian gives the response of mean consumption C or assets A at every date to a shock at
    every date. The budget is c(t) + a(t) = (1 + r(t)) a(t-1) + w(t) y + transfer(t), where w is 1
    and transfer is 0 without a shock. There are two estimators.

    With --household, it is sequence_block: anchored learners in the steady state of your own
    household, who foresee shocks. The rational Jacobians and the steady state are written too.
    Settings may change only the learner, and --agent, --shock, --burn-in, --every, --networks and
    --network do not apply.

    Without it, it is direct simulation of unanticipated shocks in the economy of the settings: a
    central difference between a positive and a negative shock. The path without shocks is in
    baseline.csv.
    """
    _refuse_unused(run, options)
    household, file_format = options.pop("household"), options.pop("format")
    lifetime, foresight = options.pop("lifetime"), not options.pop("no_foresight")
    if household is None:
        _simulate_directly(run, file_format, **options)
    else:
        sizes = {name: options[name] for name in ("horizon", "agents", "seed")}
        run_block(run, household, file_format, lifetime=lifetime, foresight=foresight, **sizes)


def _simulate_directly(run: Run, file_format: str, network: str | None, **options: Any) -> None:
    """Write and summarise what `rlnumba.jacobian` returns for `options`, as "csv" or "mat"."""
    from rlnumba.files.storing.jacobians import write_mat

    # This is None without --network. Otherwise it also sets the network's width in `run.config`.
    initial_network = load_network(run, network)
    results = rlnumba.jacobian(run.config, network=initial_network, **options)
    rate_shock = results["jacobian"].query("input == 'r'")["shock_size"].iloc[0]
    if file_format == "mat":
        labels = {
            "estimator": "direct simulation",
            "foresight": 0.0,
            "periods_per_year": float(run.config.periods_per_year),
        }
        write_mat(run.stage / "jacobian.mat", results.pop("jacobian"), labels)
    # `publish` writes the results as CSV files, tables and figures, and prints the tables.
    run.publish(results)
    burn_in = f"{options['burn_in']} {run.config.time.name}s"
    say("Estimator: direct simulation of unanticipated shocks. For foresight, use --household.")
    say(
        f"Baseline: the rational stationary distribution, then {burn_in} at "
        f"constant prices (baseline.csv). Shocks: plus and minus {options['shock']:g} of income, "
        f"or {rate_shock:g} in r, unanticipated. w multiplies every income and is 1 "
        "on the baseline; it is not a model's wage."
    )
