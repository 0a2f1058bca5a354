"""Commands for sweeps, estimation and outside evidence."""

from collections.abc import Sequence
from typing import Any

import click

import rlnumba

from . import running as shared
from . import table_options
from .examples import example
from .running import FILE, Refusal, Run, command, say


def _parse_grid(assignments: tuple[str, ...]) -> dict[str, list[Any]]:
    """Return the values to try for each setting, from the texts of ``--vary section.key=values``.

    The values are a TOML list, or are separated by commas. In the second case each is parsed alone,
    which also accepts a bracketed list of unquoted words such as ``[adam,sgd]``. A setting that is
    named twice is refused.
    """
    from rlnumba.files.settings import parse_value, split_assignment

    grid = {}
    for name, text in map(split_assignment, assignments):
        if name in grid:
            raise Refusal(f"--vary names {name} twice")
        values = parse_value(text)
        if not isinstance(values, list):
            values = [parse_value(item) for item in text.strip(" []").split(",")]
        grid[name] = values
    return grid


@example('rlnumba sweep --vary "learning.rate=0.0005,0.001,0.002" --seeds 2')
@command
@click.option(
    "--vary",
    multiple=True,
    metavar="SECTION.KEY=A,B,C",
    help="A setting and the values to try, with commas or as a TOML list. Repeatable.",
)
@shared.count("--seeds", 1, "Seeds for each combination, counting up from --seed.")
@shared.agent
@shared.replications(20)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
@shared.seed
@shared.threads
def sweep(run: Run, vary: tuple[str, ...], seeds: int, seed: int, **options: Any) -> None:
    """Run a grid of settings and seeds. Writes sweep.csv and tables/.

    Each combination of the --vary values and a seed is a cell. Finished cells are kept in the
    folder cells, so running the same command again resumes an interrupted sweep. The command prints
    each cell's settings and seed, its two MPCs and its scarring coefficient, and with several
    seeds their means and standard errors. It fails only if every cell did.
    """
    all_seeds: Sequence[int] = range(seed, seed + seeds)
    folder = run.out / "cells"
    table = rlnumba.sweep(_parse_grid(vary), run.config, all_seeds, folder=folder, **options)
    # The table has a row for each cell, whose `error` is empty if it succeeded.
    if (table["error"] != "").all():
        raise Refusal(f"every cell failed; the first: {table['error'].iloc[0]}")
    # The table starts with a column for each varied setting, and then one for the seed.
    printed_columns = [
        *table.columns[: len(vary) + 1],
        "mpc_low_q0",
        "mpc_high_q0",
        "scarring2_experience",
    ]
    say(
        table[printed_columns].to_string(
            index=False, max_rows=40, na_rep="–", float_format="{:.4g}".format
        )
        + "\n" * (seeds > 1)
    )
    if run.config.periods_per_year != 4:
        say(f"MPCs and the coefficient are per {run.config.time.name}, unlike the paper's.")
    # This writes sweep.csv, its figure and the means over seeds, which one seed would only repeat.
    run.publish({"sweep": table}, ["sweep_means"] if seeds > 1 else [])


@example("rlnumba estimate --preset anchored --parameter rate")
@command
@click.option(
    "--moments",
    type=FILE,
    help="A table of statistic, value and se.  [default: the empirical MPCs]",
)
@table_options.column
@click.option(
    "--parameter",
    multiple=True,
    metavar="NAME",
    help="What to estimate: rate, decay, beta, or a parameter of the --agent. Repeatable.  "
    "[default: rate for learners, or else the agent's parameters]",
)
@shared.agent
@shared.count("--agents", 8000, "Simulated households.")
@shared.networks(8)
@shared.seed
@shared.threads
def estimate(run: Run, parameter: tuple[str, ...], column: tuple[str, ...], **options: Any) -> None:
    """Estimate learning parameters by simulated moments. Writes estimates.csv.

    The targets are the moments in the --moments table, whose columns --column can name. Without one
    they are the two empirical MPCs that the paper cites.
    """
    from rlnumba.files.columns.inputs import read_moments

    # Replace the file's path with its table. `columns` parses the texts ROLE=NAME into a dict, and
    # `reporting_reads` prints which rows and columns were used.
    if options["moments"]:
        with table_options.reporting_reads():
            options["moments"] = read_moments(
                options["moments"], columns=table_options.columns(column)
            )
    elif column:
        raise click.UsageError("--column needs --moments")
    # `publish` writes the results as CSV files, tables and figures, and prints the tables.
    run.publish(rlnumba.estimate(run.config, parameters=parameter or None, **options))


@example("rlnumba evidence --model rational --model anchored")
@command
@click.option(
    "--model", multiple=True, metavar="NAME", help="Run only this model, e.g. splurge. Repeatable."
)
@click.option(
    "--agent",
    multiple=True,
    metavar="MODULE:CLASS",
    help="Also score your own class of household. Repeatable.",
)
@shared.count("--agents", 4000, "Households in each study.")
@shared.networks(8)
@shared.seed
@shared.threads
def evidence(run: Run, model: tuple[str, ...], **options: Any) -> None:
    """Score learners and their rivals on outside facts. Writes evidence.csv and report.html.

    Each model's one free parameter is fitted to the two empirical MPCs. The models are then
    compared with facts on lottery wins, wealth, unemployment and scarring. Separately, two
    parameters of each are fitted to the monthly design of the study behind those MPCs, and scored
    on its other two designs.
    """
    results = rlnumba.evidence(run.config, models=model or None, **options)
    run.publish(results, ("models", "distances", "race"), page=True)
