"""The ``rlnumba`` command. Heavy imports wait until a command runs, so that --help is instant."""

from typing import Any

import click

import rlnumba

from . import households, macro, paper, research
from .examples import example
from .running import Refusal

SECTIONS = {
    "Start here": [paper.replicate, households.simulate],
    "The paper's experiments": [
        *(paper.mpc, paper.scarring, paper.shocks, paper.mechanism, paper.cross_section),
        *(paper.pessimism, paper.convergence, paper.sensitivity),
    ],
    "Your own research": [research.sweep, research.estimate, research.evidence],
    "Whole economies": [macro.equilibrium, macro.jacobian],
    "Building blocks": [households.solve, households.pretrain],
}


class _SectionedGroup(click.Group):
    """A group whose help lists its commands under the headings of `SECTIONS`, in that order."""

    def invoke(self, ctx: click.Context) -> Any:
        """Run the chosen command, and show an unusable Numba as a message, not a traceback.

        The kernels raise an `ImportError` with the name "numba" if they cannot use the installed
        version. `Refusal` makes click print its text and exit with status 2. Other import errors
        pass through.
        """
        try:
            return super().invoke(ctx)
        except ImportError as error:
            if error.name != "numba":
                raise
            raise Refusal(str(error)) from error

    def list_commands(self, ctx: click.Context) -> list[str]:
        """Return the commands' names in the order of `SECTIONS`, which click would sort."""
        return list(self.commands)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """Write the help's list of commands, with a section for each heading in `SECTIONS`.

        Each command gets its name and up to 60 characters of its help's first sentence. Names are
        padded to the longest of all, so that the columns line up across sections.
        """
        width = max(map(len, self.commands))
        for title, commands in SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl(
                    [
                        (f"{command.name:{width}}", command.get_short_help_str(60))
                        for command in commands
                    ]
                )


@example("rlnumba replicate")
@click.group(
    cls=_SectionedGroup,
    commands=[command for commands in SECTIONS.values() for command in commands],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(rlnumba.__version__, prog_name="rlnumba")
def main() -> None:
    """Households that learn to save, after Kaplowitz (2025).

    Every command takes --preset NAME, --config FILE, --set section.key=value and --out DIR, and
    writes a run.json that --config accepts.
    """
