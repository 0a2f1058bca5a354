"""What every command shares: settings, errors, warnings, staged output and run.json."""

import contextlib
import functools
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from rlnumba.agents.kinds.catalogue import KINDS
from rlnumba.model.errors import RlnumbaError, RlnumbaWarning, note
from rlnumba.model.presets import PRESETS

from .agents import AgentName, imported, names_code

if TYPE_CHECKING:
    from rlnumba import Config

FILE = click.Path(dir_okay=False, resolve_path=True)
COUNT = click.IntRange(min=1)
_PAGES = ("replicate", "evidence")  # the commands that write report.html
_CLASSES = ("agent", "model")  # the options that may name a user's code
_NOT_RECORDED = ("scheduler", "full")  # Like --threads, they never change a result.

seed = click.option(
    "--seed",
    type=click.IntRange(0, 2**63 - 1),
    default=0,
    metavar="N",
    help="Fixes the networks and the random draws.",
)
threads = click.option("--threads", type=COUNT, metavar="N", help="Threads to use.  [default: all]")
agent = click.option("--agent", type=AgentName(), default="learner", help="The kind of household.")
network = click.option("--network", type=FILE, help="A network.npz to start from.")


def count(name: str, default: int | None, text: str) -> Any:
    """Return a click option called `name` that takes a positive integer, with the help `text`."""
    return click.option(name, type=COUNT, default=default, metavar="N", help=text)


class Duration(click.Option):
    """An option that counts periods. Its default is in quarters, and `command` converts it."""


def duration(name: str, quarters: int, text: str, kind: Any = COUNT) -> Any:
    """Return a `Duration` option of type `kind`, whose default lasts this many `quarters`."""
    shown = f"{quarters / 4:g} years, or {quarters} quarters"
    return click.option(
        name, cls=Duration, type=kind, default=quarters, show_default=shown, metavar="N", help=text
    )


def networks(default: int) -> Any:
    return count("--networks", default, "Independent networks.")


def replications(default: int) -> Any:
    return count("--replications", default, "Paper-sized samples.")


class Refusal(click.ClickException):
    """An error that click prints as one line, with the exit code of a usage error."""

    exit_code = 2


@dataclass
class Run:
    """What a command is given: its settings, the folder `out` for results, and a staging folder."""

    config: "Config"
    out: Path
    stage: Path  # Files written here move to `out` when the command succeeds.

    def publish(
        self, results: Any, printed: Iterable[str] | None = None, page: bool = False
    ) -> None:
        """Write the tables and figures of `results` to the staging folder, and print some tables.

        `printed` names those to print, by default all. With `page`, report.html is written too.
        The import waits until here because it loads Matplotlib.
        """
        from rlnumba.report.output import write_exhibits

        sheets = write_exhibits(results, self.stage, page)
        for name in sheets if printed is None else printed:
            say(sheets[name].text())


def say(text: str, err: bool = False) -> None:
    """Print `text` to stdout, or with `err` to stderr, without ever failing.

    A narrow code page or a closed pipe must not cost the results, so characters that the stream
    cannot encode are replaced, and errors in writing are ignored.
    """
    stream = sys.stderr if err else sys.stdout
    encoding = stream.encoding or "utf-8"
    with contextlib.suppress(OSError):  # On Windows a closed pipe is no BrokenPipeError.
        click.echo(text.encode(encoding, "replace").decode(encoding), file=stream)


@contextlib.contextmanager
def _plain_messages() -> Iterator[None]:
    """Within this context, print each distinct rlnumba warning once, and errors without a
    traceback.

    Warnings go to stderr as "Note: ...", and other libraries' are shown as usual. An rlnumba error,
    or running out of memory, becomes a `Refusal`, which click prints as one line.
    """
    printed = set()
    default_show = warnings.showwarning

    def show(message: Any, category: type[Warning], *args: Any, **kwargs: Any) -> None:
        """Stand in for `warnings.showwarning`: print an rlnumba warning as a plain line on stderr.

        A message that is already in the set `printed` is skipped. Other warnings go to
        `default_show`, the function that this one replaced.
        """
        if not issubclass(category, RlnumbaWarning):
            default_show(message, category, *args, **kwargs)
        elif str(message) not in printed:
            printed.add(str(message))
            say(f"Note: {message}", err=True)

    with warnings.catch_warnings():
        warnings.simplefilter("always", RlnumbaWarning)
        warnings.showwarning = show
        try:
            yield
        except RlnumbaError as error:
            raise Refusal(str(error)) from error
        except MemoryError as error:
            cause = f" ({error})" if str(error) else ""
            raise Refusal(f"out of memory{cause}; use fewer households, periods or rows") from error


def _convert_durations(context: click.Context, config: "Config", options: dict[str, Any]) -> None:
    """Convert, in place, each `Duration` in `options` that was not given, from quarters."""
    for parameter in context.command.params:
        name = parameter.name or ""
        unset = context.get_parameter_source(name) is ParameterSource.DEFAULT
        if isinstance(parameter, Duration) and unset:
            options[name] = config.time.periods(options[name])


def _restore(context: click.Context, record: dict[str, Any], options: dict[str, Any]) -> None:
    """Fill in `options`, in place, from the `record` of an earlier run (its run.json, or empty).

    Only options that the user did not give now are filled in: the seed always, and the others if
    the record is of the same command. click converts and checks each stored value. A stored
    ``module:Class`` in an option that may name a user's class (`_CLASSES`) is refused, since
    reading a file must never run code.
    """
    same_command = record.get("command") == context.command.name
    stored = (record.get("options", {}) if same_command else {}) | {"seed": record.get("seed")}
    for parameter in context.command.params:
        name = parameter.name or ""
        unset = context.get_parameter_source(name) is ParameterSource.DEFAULT
        if name in options and unset and stored.get(name) is not None:
            value = options[name] = parameter.type_cast_value(context, stored[name])
            entries = value if isinstance(value, tuple) else (value,)
            if name in _CLASSES and any(map(names_code, entries)):
                again = " ".join(f"--{name} {entry}" for entry in entries)
                raise Refusal(f"a file never causes an import. To run that code, pass {again}")


def _warn_of_changed_seeds(
    record: dict[str, Any], config: "Config", options: dict[str, Any]
) -> None:
    """Warn if the run being repeated was made by release 0.1.0, whose seeds gave other networks.

    `record` is that run's run.json. It matters only if this command will fit networks from a seed:
    it takes a seed, has no stored network, is not anchored (an anchored network starts at the
    rational expected value, without a fit), and its kind of household has a network. A kind that
    is not in `KINDS`, such as a user's class or a list of kinds, may have one. `note` warns.
    """
    versions = record.get("versions")
    agent = KINDS.get(options.get("agent", "learner"))
    fits_networks = "seed" in options and not options.get("network") and not config.anchor.enabled
    first_release = isinstance(versions, dict) and versions.get("rlnumba") == "0.1.0"
    if first_release and fits_networks and (agent is None or agent.has_network):
        note(
            "this run was made by rlnumba 0.1.0, whose seeds gave other networks, so learners' "
            "numbers will differ by their sampling error. A stored --network gives the same"
        )


def command(function: Callable[..., None]) -> click.Command:
    """Return a click command that calls ``function(run, **options)``, and is named after it.

    `function` declares its own options with click's decorators. This adds those that all commands
    share: --preset, --periods-per-year, --config, --set, --out and --quiet. `run` is a `Run`, which
    holds the settings and a staging folder for the results.
    """

    @functools.wraps(function)
    def invoke(
        preset: str | None,
        periods_per_year: float | None,
        config: str | None,
        assignments: tuple[str, ...],
        out: Path | None,
        quiet: bool,
        threads: int | None = None,
        **options: Any,
    ) -> None:
        # `functools.wraps` gives this function the command's help in place of a docstring.
        # It builds the settings from the preset, the file `config` and the --set assignments.
        # If that file is an earlier run.json, `_restore` fills in the options not given now.
        # Then it imports any classes that the user named, and runs `function`, which writes into
        # a staging folder. Those files, and a run.json from which the run can be repeated, move to
        # `out` only if it succeeds. Warnings and errors are printed as plain lines.
        from rlnumba.files.settings import load_config, read_run, write_run
        from rlnumba.files.storing.atomic import staging
        from rlnumba.progress.tasks import showing
        from rlnumba.runtime.scope import running

        context = click.get_current_context()
        name = str(context.command.name)
        out = out or Path("results", name)
        # `running` limits the threads, and `showing` displays progress under the command's name.
        with _plain_messages(), running(threads), showing(not quiet, function.__name__):
            settings = load_config(
                config, assignments, preset=preset, periods_per_year=periods_per_year
            )
            _convert_durations(context, settings, options)
            record = read_run(config)
            _restore(context, record, options)
            _warn_of_changed_seeds(record, settings, options)
            classes = {key: imported(options[key]) for key in _CLASSES if key in options}
            with staging(out) as stage:
                run = Run(settings, out, stage)
                function(run, **options | classes)
                # Record `module:Class` as typed, and leave out options that never change a result.
                recorded = {key: options[key] for key in options if key not in _NOT_RECORDED}
                write_run(stage, name, run.config, recorded)
        page = out / "report.html"
        say(f"Open {page}" if name in _PAGES else f"Results are in {out}", err=True)

    built = click.command(function.__name__.replace("_", "-"))(invoke)
    built.params += [
        click.Option(
            ["--preset"],
            type=click.Choice(list(PRESETS)),
            help="A named set of settings, which --config and --set can change.",
        ),
        click.Option(
            ["--periods-per-year"],
            type=float,
            metavar="N",
            help="Convert the preset to this period, e.g. 12 for months. --config and --set are "
            "not converted.  [default: 4]",
        ),
        click.Option(["--config"], type=FILE, help="Settings: a TOML file or an earlier run.json."),
        click.Option(
            ["--set", "assignments"],
            multiple=True,
            metavar="SECTION.KEY=VALUE",
            help="Change a setting. Repeatable.",
        ),
        click.Option(
            ["--out"],
            type=click.Path(file_okay=False, path_type=Path),
            help=f"Folder for results.  [default: results/{built.name}]",
        ),
        click.Option(["--quiet"], is_flag=True, help="Show no progress."),
    ]
    return built
