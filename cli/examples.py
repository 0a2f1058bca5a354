"""The example that ends each command's ``--help``."""

from collections.abc import Callable
from typing import TypeVar

import click

AnyCommand = TypeVar("AnyCommand", bound=click.Command)


def example(command_line: str) -> Callable[[AnyCommand], AnyCommand]:
    """Return a decorator that makes a click command's help end with `command_line` as an example.

    The line must run as it stands in bash, zsh, cmd and PowerShell. So it needs no input file and
    uses no shell syntax but double quotes, which an argument with a comma needs in PowerShell.
    """

    def attach(command: AnyCommand) -> AnyCommand:
        # Click does not rewrap a paragraph that starts with a line of "\b".
        command.epilog = f"\b\nExample:\n  {command_line}"
        return command

    return attach
