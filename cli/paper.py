"""Commands for the paper's experiments."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

import rlnumba
from rlnumba.model.errors import InputError, note

from . import reading
from . import running as shared
from .households import load_network
from .running import FILE, Run, command

_LARGE_FILE = 1e8  # Such a panel is read again rather than held. A pipe, of size 0, cannot be.
_panel = click.option("--panel", type=FILE, help="Analyse this panel instead of simulating.")


@command
@shared.replications(400)
@shared.networks(20)
@click.option("--full", is_flag=True, help="Print the main tables before the summary.")
@shared.seed
@shared.threads
def replicate(run: Run, full: bool, **options: Any) -> None:
    """Replicate the whole paper. Writes report.html and comparison.csv."""
    from rlnumba.report.topics.claims import summary

    results = rlnumba.replicate(run.config, **options)
    shown = ("mpc_by_quarter", "mpc_headline", "scarring", "scarring_controls", "claims", "scores")
    run.publish(results, (*shown, "comparison") if full else (), page=True)
    shared.say(summary(results))
    if not full:
        shared.say("Every table is in the report; --full also prints the main ones.")


def _headline(
    run: Run, name: str, panel: str | None, options: dict[str, Any], analyse: Callable[..., Any]
) -> None:
    arguments = reading.panel_arguments(options)
    if panel and options["agent"] != "learner":
        raise click.UsageError("--agent is for simulated households, and does not go with --panel")
    if panel:
        with reading.accounts():
            results = analyse(panel, run.config, **arguments)
        run.publish(results)
    elif arguments:
        raise click.UsageError("--column, --state, --spacing and --unbalanced need --panel")
    else:
        from rlnumba.studies.replication import headline

        run.publish(headline(run.config, name=name, **options))


@command
@_panel
@reading.panel_options
@shared.agent
@shared.replications(200)
@shared.networks(8)
@shared.seed
@shared.threads
def mpc(run: Run, panel: str | None, **options: Any) -> None:
    """MPCs of the unemployed by past liquidity."""
    _headline(run, "mpc", panel, options, lambda *given, **how: {"mpc": rlnumba.mpc(*given, **how)})


def _regressions(
    model: dict[str, Any], panel: str, config: "rlnumba.Config", **arguments: Any
) -> dict[str, Any]:
    """The user's regression, and then the paper's.

    The one that was asked for must succeed: the user's if it has options, and else the paper's.
    """
    from rlnumba.experiments.scarring_model import Specification, tabulated
    from rlnumba.files.columns.regression_rows import load_panel

    specification = Specification.of(**model)
    table: Any = panel
    if not Path(panel).exists() or Path(panel).stat().st_size < _LARGE_FILE:
        table = load_panel(panel, arguments.get("columns"), specification.names)
    results, failure = {}, None
    try:
        fit = rlnumba.scarring_model(table, config, **model, **arguments)
        results["scarring_model"] = tabulated(fit, specification)
        del fit  # It holds several copies of the data.
        shared.say("For comparison, the paper's regressions:", err=True)
    except InputError as error:
        if model:
            raise
        failure = f"only the paper's regressions are shown: {error}"
    try:
        results["scarring"] = rlnumba.scarring(table, config, **arguments)
    except InputError as error:
        if not model:
            raise
        failure = f"the paper's regressions are left out: {error}"
    if failure:
        note(failure)
    return results


@command
@_panel
@reading.panel_options
@reading.model_options
@shared.agent
@shared.replications(200)
@shared.networks(8)
@shared.seed
@shared.threads
def scarring(run: Run, panel: str | None, **options: Any) -> None:
    """Regress consumption on past unemployment."""
    model = reading.model_arguments(options)
    if model and not panel:
        raise click.UsageError(
            "--log, --control, --effect, --weights, --where and --experience need --panel"
        )
    _headline(run, "scarring", panel, options, partial(_regressions, model))


@command
@shared.network
@shared.seed
@shared.threads
def shocks(run: Run, network: str | None, seed: int) -> None:
    """Policies of two households with opposite luck."""
    start = load_network(run, network)
    run.publish(rlnumba.shocks(run.config, seed, network=start))


@command
@shared.network
@shared.seed
@shared.threads
def mechanism(run: Run, network: str | None, seed: int) -> None:
    """What single updates do to the expected value."""
    start = load_network(run, network)
    run.publish(rlnumba.mechanism(run.config, seed, network=start))


@command
@shared.networks(8)
@shared.seed
@shared.threads
def cross_section(run: Run, **options: Any) -> None:
    """The spread of policies after 50 quarters."""
    run.publish(rlnumba.cross_section(run.config, **options))


@command
@shared.networks(8)
@shared.seed
@shared.threads
def pessimism(run: Run, **options: Any) -> None:
    """Learning against pessimistic beliefs."""
    run.publish(rlnumba.pessimism(run.config, **options))


@command
@shared.count("--periods", 2400, "Quarters.")
@shared.networks(4)
@shared.seed
@shared.threads
def convergence(run: Run, **options: Any) -> None:
    """The distance from the rational policy over a long life."""
    run.publish(rlnumba.convergence(run.config, **options))


@command
@click.option(
    "--reading", multiple=True, metavar="NAME", help="Only this one, e.g. raw-inputs. Repeatable."
)
@shared.replications(200)
@shared.networks(8)
@shared.seed
@shared.threads
def sensitivity(run: Run, reading: tuple[str, ...], **options: Any) -> None:
    """The headline numbers under other readings of the paper."""
    chosen = reading or None
    run.publish(rlnumba.sensitivity(run.config, readings=chosen, **options))
