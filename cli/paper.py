"""Commands for the paper's experiments."""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

import rlnumba
from rlnumba.model.errors import InputError, note

from . import running as shared
from . import table_options
from .examples import example
from .households import load_network
from .running import FILE, Run, command

# A panel of this many bytes is read again for each regression, rather than held in memory.
_LARGE_FILE = 1e8
_panel_option = click.option("--panel", type=FILE, help="Analyse this panel instead of simulating.")


@example("rlnumba replicate --replications 100 --networks 4")
@command
@shared.replications(400)
@shared.networks(20)
@click.option("--full", is_flag=True, help="Print the main tables before the summary.")
@shared.seed
@shared.threads
def replicate(run: Run, full: bool, **options: Any) -> None:
    """Replicate the whole paper. Writes report.html and comparison.csv.

    It runs the paper's experiments many times, for learners and for rational and frozen households,
    which never learn. It prints a summary of the published numbers beside this run's means and 95%
    bands.
    """
    from rlnumba.report.topics.claims import summary

    results = rlnumba.replicate(run.config, **options)
    main_tables = (
        "mpc_by_quarter",
        "mpc_headline",
        "scarring",
        "scarring_controls",
        "claims",
        "scores",
    )
    # This writes every table and figure, and report.html, but prints only the tables named.
    run.publish(results, (*main_tables, "comparison") if full else (), page=True)
    shared.say(summary(results))
    if not full:
        shared.say("Every table is in the report; --full also prints the main ones.")


def _run_headline(
    run: Run, name: str, panel: str | None, options: dict[str, Any], analyse: Callable[..., Any]
) -> None:
    """Run the command `name`, "mpc" or "scarring", and write and print its tables.

    With a `panel` file, the results are ``analyse(panel, config, **arguments)``, where the
    arguments are those of `options` that describe the file. Without one, `headline` simulates
    replications of the paper's experiment with the remaining `options`. It is a usage error to give
    an option that belongs to the other case.
    """
    # This removes the file's options from `options`, and returns those that the user gave.
    arguments = table_options.panel_arguments(options)
    if panel and options["agent"] != "learner":
        raise click.UsageError("--agent is for simulated households, and does not go with --panel")
    if panel:
        with table_options.reporting_reads():
            results = analyse(panel, run.config, **arguments)
        run.publish(results)
    elif arguments:
        raise click.UsageError("--column, --state, --spacing and --unbalanced need --panel")
    else:
        from rlnumba.studies.replication import headline

        run.publish(headline(run.config, name=name, **options))


def _panel_mpcs(panel: str, config: "rlnumba.Config", **arguments: Any) -> dict[str, Any]:
    return {"mpc": rlnumba.mpc(panel, config, **arguments)}


@example("rlnumba mpc --set learning.rate=0.002")
@command
@_panel_option
@table_options.panel_options
@shared.agent
@shared.replications(200)
@shared.networks(8)
@shared.seed
@shared.threads
def mpc(run: Run, panel: str | None, **options: Any) -> None:
    """MPCs of the unemployed by past liquidity.

    Households are split at the median of assets. Eight and nine quarters later, the MPC is measured
    among those who are unemployed.
    """
    _run_headline(run, "mpc", panel, options, _panel_mpcs)


def _regressions(
    model: dict[str, Any], panel: str, config: "rlnumba.Config", **arguments: Any
) -> dict[str, Any]:
    """Return the result tables of two analyses of the `panel` file: the user's and the paper's.

    "scarring_model" is the regression that the options in `model` specify (logs, controls, effects
    and so on), which is a default one if `model` is empty. "scarring" holds the paper's
    regressions. `arguments` say how to read the file. If `model` has options the first must
    succeed, and otherwise the second; if the other fails, it is left out with a warning.

    A file under `_LARGE_FILE` bytes is read once for both. That includes a pipe, whose size is 0
    and which cannot be read twice, and a missing file, for which `load_panel` gives the error.
    """
    from rlnumba.experiments.scarring_model import Specification, tabulated
    from rlnumba.files.columns.regression_rows import load_panel

    # This checks the options. Its `names` are the further columns that the regression reads.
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
        with warnings.catch_warnings():
            # The user's regression has the weights. The paper's table says that it ignores them.
            if specification.weights:
                warnings.filterwarnings("ignore", ".* is not used; households count equally")
            results["scarring"] = rlnumba.scarring(table, config, **arguments)
    except InputError as error:
        if not model:
            raise
        failure = f"the paper's regressions are left out: {error}"
    if failure:
        note(failure)  # a warning
    return results


@example("rlnumba scarring --agent rational")
@command
@_panel_option
@table_options.panel_options
@table_options.model_options
@shared.agent
@shared.replications(200)
@shared.networks(8)
@shared.seed
@shared.threads
def scarring(run: Run, panel: str | None, **options: Any) -> None:
    """Regress consumption on past unemployment.

    By default it runs the paper's regressions on simulated households. With --panel it uses your
    data, and --log, --control, --effect, --weights, --where and --experience specify your own
    regression.
    """
    # This removes the regression's options from `options`, and returns those that the user gave.
    model = table_options.model_arguments(options)
    if model and not panel:
        raise click.UsageError(
            "--log, --control, --effect, --weights, --where and --experience need --panel"
        )
    # With a panel this calls `_regressions` on it, and otherwise it simulates the paper's
    # experiment. It then writes and prints the tables.
    _run_headline(run, "scarring", panel, options, partial(_regressions, model))


@example("rlnumba shocks --seed 1")
@command
@shared.network
@shared.seed
@shared.threads
def shocks(run: Run, network: str | None, seed: int) -> None:
    """Policies with and without a year of unemployment.

    Two households start with the same assets and network. One is unemployed for a year from
    period 1, and the other stays employed.
    """
    initial_network = load_network(run, network)
    run.publish(rlnumba.shocks(run.config, seed, network=initial_network))


@example("rlnumba mechanism --preset anchored")
@command
@shared.network
@shared.seed
@shared.threads
def mechanism(run: Run, network: str | None, seed: int) -> None:
    """What single TD updates do to the expected value."""
    initial_network = load_network(run, network)
    run.publish(rlnumba.mechanism(run.config, seed, network=initial_network))


@example("rlnumba cross-section --networks 2")
@command
@shared.networks(8)
@shared.seed
@shared.threads
def cross_section(run: Run, **options: Any) -> None:
    """The spread of policies at the end of the sample."""
    run.publish(rlnumba.cross_section(run.config, **options))


@example("rlnumba pessimism --set rational.pessimism=2")
@command
@shared.networks(8)
@shared.seed
@shared.threads
def pessimism(run: Run, **options: Any) -> None:
    """Learning against pessimistic beliefs."""
    run.publish(rlnumba.pessimism(run.config, **options))


@example("rlnumba convergence --periods 240 --networks 2")
@command
@shared.duration("--periods", 2400, "Periods.")
@shared.networks(4)
@shared.seed
@shared.threads
def convergence(run: Run, **options: Any) -> None:
    """The distance from the rational policy over a long life."""
    run.publish(rlnumba.convergence(run.config, **options))


@example("rlnumba sensitivity --reading default --reading sgd")
@command
@click.option(
    "--reading",
    multiple=True,
    metavar="NAME",
    help="Run only this reading, e.g. raw-inputs. Repeatable.",
)
@shared.replications(200)
@shared.networks(8)
@shared.seed
@shared.threads
def sensitivity(run: Run, reading: tuple[str, ...], **options: Any) -> None:
    """The headline numbers under other readings of the paper.

    A reading is a choice of settings where the paper's text is ambiguous.
    """
    chosen = reading or None
    run.publish(rlnumba.sensitivity(run.config, readings=chosen, **options))
