"""The ``rlnumba`` command. Heavy imports wait until a command runs, so that --help is instant."""

from typing import Any

import click

import rlnumba

from . import households, macro, paper, research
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


class _Sections(click.Group):
    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except ImportError as error:
            if error.name != "numba":  # The kernels' error for a Numba that they cannot use
                raise
            raise Refusal(str(error)) from error

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, self.commands))
        for title, commands in SECTIONS.items():
            with formatter.section(title):
                formatter.write_dl(
                    [(f"{own.name:{width}}", own.get_short_help_str(60)) for own in commands]
                )


@click.group(
    cls=_Sections,
    commands=[command for commands in SECTIONS.values() for command in commands],
    context_settings={"help_option_names": ["-h", "--help"], "show_default": True},
)
@click.version_option(rlnumba.__version__, prog_name="rlnumba")
def main() -> None:
    """Households that learn to save, after Kaplowitz (2025).

    Every command takes --preset NAME, --config FILE, --set section.key=value and --out DIR, and
    writes a run.json that --config accepts.
    """
