"""Commands for sweeps, estimation and outside evidence."""

from collections.abc import Sequence
from typing import Any

import click

import rlnumba

from . import reading
from . import running as shared
from .running import FILE, Refusal, Run, command, say


def _grid(assignments: tuple[str, ...]) -> dict[str, list[Any]]:
    from rlnumba.files.settings import parse_value, split_assignment

    grid = {}
    for name, text in map(split_assignment, assignments):
        if name in grid:
            raise Refusal(f"--vary names {name} twice")
        values = parse_value(text)
        if not isinstance(values, list):
            values = [parse_value(part) for part in text.strip(" []").split(",")]
        grid[name] = values
    return grid


@command
@click.option(
    "--vary",
    multiple=True,
    metavar="SECTION.KEY=A,B,C",
    help="Values, or a TOML list of them. Repeatable.",
)
@shared.count("--seeds", 1, "Seeds for each combination, counting up from --seed.")
@shared.agent
@shared.replications(20)
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler.")
@shared.seed
@shared.threads
def sweep(run: Run, vary: tuple[str, ...], seeds: int, seed: int, **options: Any) -> None:
    """Run a grid of settings and seeds; run it again to resume. Writes sweep.csv."""
    chosen: Sequence[int] = range(seed, seed + seeds)
    folder = run.out / "cells"
    table = rlnumba.sweep(_grid(vary), run.config, chosen, folder=folder, **options)
    if (table["error"] != "").all():
        raise Refusal(f"every cell failed; the first: {table['error'].iloc[0]}")
    run.publish({"sweep": table})
    shown = [*table.columns[: len(vary) + 1], "mpc_low_q0", "mpc_high_q0", "scarring2_experience"]
    say(table[shown].to_string(index=False, max_rows=40, na_rep="–", float_format="{:.4g}".format))


@command
@click.option(
    "--moments",
    type=FILE,
    help="A table of statistic, value and se.  [default: the empirical MPCs]",
)
@reading.column
@click.option(
    "--parameter",
    multiple=True,
    metavar="NAME",
    help="rate, decay, beta, or one of the agent's own. Repeatable.  [default: rate, or its own]",
)
@shared.agent
@shared.count("--agents", 8000, "Simulated households.")
@shared.networks(8)
@shared.seed
@shared.threads
def estimate(run: Run, parameter: tuple[str, ...], column: tuple[str, ...], **options: Any) -> None:
    """Estimate learning parameters by simulated moments. Writes estimates.csv."""
    from rlnumba.files.columns.inputs import read_moments

    if options["moments"]:
        with reading.accounts():
            options["moments"] = read_moments(options["moments"], columns=reading.columns(column))
    elif column:
        raise click.UsageError("--column needs --moments")
    run.publish(rlnumba.estimate(run.config, parameters=parameter or None, **options))


@command
@click.option(
    "--model", multiple=True, metavar="NAME", help="Only this one, e.g. splurge. Repeatable."
)
@click.option(
    "--agent", multiple=True, metavar="MODULE:CLASS", help="Enter this class too. Repeatable."
)
@shared.count("--agents", 4000, "Households in each study.")
@shared.networks(8)
@shared.seed
@shared.threads
def evidence(run: Run, model: tuple[str, ...], **options: Any) -> None:
    """Score learners and their rivals on outside facts. Writes evidence.csv and report.html."""
    results = rlnumba.evidence(run.config, models=model or None, **options)
    run.publish(results, ("models", "distances"), page=True)
