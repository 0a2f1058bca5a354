"""What every command shares: settings, errors, notes, staged output and run.json."""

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
_PAGES = ("replicate", "evidence")
_CLASSES = ("agent", "model")  # the options that may name a user's code
_NOT_RECORDED = ("scheduler", "full")  # Like --threads, they never change a result.

seed = click.option(
    "--seed",
    type=click.IntRange(0, 2**63 - 1),
    default=0,
    metavar="N",
    help="Fixes networks and luck.",
)
threads = click.option("--threads", type=COUNT, metavar="N", help="Threads to use.  [default: all]")
agent = click.option("--agent", type=AgentName(), default="learner", help="The kind of household.")
network = click.option("--network", type=FILE, help="A network.npz to start from.")


def count(name: str, default: int | None, text: str) -> Any:
    return click.option(name, type=COUNT, default=default, metavar="N", help=text)


def networks(default: int) -> Any:
    return count("--networks", default, "Independent networks.")


def replications(default: int) -> Any:
    return count("--replications", default, "Paper-sized samples.")


class Refusal(click.ClickException):
    exit_code = 2


@dataclass
class Run:
    config: "Config"
    out: Path
    stage: Path  # Files written here move to `out` when the command succeeds.

    def publish(self, results: Any, shown: Iterable[str] | None = None, page: bool = False) -> None:
        """Write the exhibits, and print the tables named `shown`, by default all."""
        from rlnumba.report.output import write_exhibits

        sheets = write_exhibits(results, self.stage, page)
        for name in sheets if shown is None else shown:
            say(sheets[name].text())


def say(text: str, err: bool = False) -> None:
    """Print to stdout, or stderr. A narrow code page or a closed pipe must not cost the results."""
    stream = sys.stderr if err else sys.stdout
    encoding = stream.encoding or "utf-8"
    with contextlib.suppress(OSError):  # On Windows a closed pipe is no BrokenPipeError.
        click.echo(text.encode(encoding, "replace").decode(encoding), file=stream)


@contextlib.contextmanager
def _plain_messages() -> Iterator[None]:
    """Show each of our warnings once as a note, and our errors without a traceback."""
    seen, usual = set(), warnings.showwarning

    def show(message: Any, category: type[Warning], *args: Any, **kwargs: Any) -> None:
        if not issubclass(category, RlnumbaWarning):
            usual(message, category, *args, **kwargs)
        elif str(message) not in seen:
            seen.add(str(message))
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


def _restore(context: click.Context, record: dict[str, Any], options: dict[str, Any]) -> None:
    """Take from a run.json the seed and, for the same command, the options not given now."""
    same = record.get("command") == context.command.name
    stored = (record.get("options", {}) if same else {}) | {"seed": record.get("seed")}
    for parameter in context.command.params:
        name = parameter.name or ""
        unset = context.get_parameter_source(name) is ParameterSource.DEFAULT
        if name in options and unset and stored.get(name) is not None:
            value = options[name] = parameter.type_cast_value(context, stored[name])
            each = value if isinstance(value, tuple) else (value,)
            if name in _CLASSES and any(map(names_code, each)):
                again = " ".join(f"--{name} {entry}" for entry in each)
                raise Refusal(f"a file never causes an import. To run that code, pass {again}")


def _note_other_networks(record: dict[str, Any], config: "Config", options: dict[str, Any]) -> None:
    versions, agent = record.get("versions"), KINDS.get(options.get("agent", "learner"))
    fits = "seed" in options and not options.get("network") and not config.anchor.enabled
    old = isinstance(versions, dict) and versions.get("rlnumba") == "0.1.0"
    if old and fits and (agent is None or agent.has_network):
        note(
            "this run was made by rlnumba 0.1.0, whose seeds gave other networks, so learners' "
            "numbers will differ by their sampling error. A stored --network gives the same"
        )


def command(function: Callable[..., None]) -> click.Command:
    """Make ``function(run, **options)`` a command."""

    @functools.wraps(function)
    def invoke(
        preset: str | None,
        config: str | None,
        assignments: tuple[str, ...],
        out: Path | None,
        quiet: bool,
        threads: int | None = None,
        **options: Any,
    ) -> None:
        from rlnumba.files.settings import load_config, read_run, write_run
        from rlnumba.files.storing.atomic import staging
        from rlnumba.progress.tasks import showing
        from rlnumba.runtime.scope import running

        context = click.get_current_context()
        name = str(context.command.name)
        out = out or Path("results", name)
        with _plain_messages(), running(threads), showing(not quiet, function.__name__):
            settings = load_config(config, assignments, preset=preset)
            record = read_run(config)
            _restore(context, record, options)
            _note_other_networks(record, settings, options)
            classes = {key: imported(options[key]) for key in _CLASSES if key in options}
            with staging(out) as stage:
                run = Run(settings, out, stage)
                function(run, **options | classes)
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
