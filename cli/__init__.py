"""The ``rlnumba`` command. Heavy imports wait until a command runs, so that --help is instant."""

import click

import rlnumba

from . import households, macro, paper, research


@click.group(context_settings={"help_option_names": ["-h", "--help"], "show_default": True})
@click.version_option(rlnumba.__version__, prog_name="rlnumba")
def main() -> None:
    """Households that learn to save, after Kaplowitz (2025).

    Start with `rlnumba replicate`. Every command takes --preset NAME, --config FILE,
    --set section.key=value and --out DIR, and writes a run.json that --config accepts.
    """


for _module in (households, paper, macro, research):
    for _command in vars(_module).values():
        if isinstance(_command, click.Command):
            main.add_command(_command)
