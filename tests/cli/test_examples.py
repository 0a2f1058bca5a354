"""The example that ends each command's help."""

import re
import shlex

import pytest
from click.testing import CliRunner
from helpers import cli, succeeded

from rlnumba_cli import main

# Each command's help, and with no command that of `rlnumba` itself.
HELP_PAGES = pytest.mark.parametrize(
    "path", [[], *([name] for name in main.commands)], ids=["rlnumba", *main.commands]
)
SMALL_SIZES = {"agents": 400, "networks": 2, "replications": 2, "periods": 12, "horizon": 3}


def example(path, width=80):
    """Return the last line of ``rlnumba <path> --help``, which must follow "Example:"."""
    page = succeeded(CliRunner().invoke(main, [*path, "--help"], terminal_width=width)).stdout
    *_, blank, heading, line = page.splitlines()
    assert (blank, heading.strip()) == ("", "Example:")
    return line


@HELP_PAGES
def test_help_ends_with_an_example_that_parses_and_is_never_rewrapped(path):
    line = example(path)
    assert len(line) < 80 and example(path, width=20) == line
    program, name, *arguments = shlex.split(line)
    assert program == "rlnumba" and path in ([], [name])
    assert main.commands[name].make_context(name, arguments).args == []


@HELP_PAGES
def test_an_example_means_the_same_in_bash_zsh_cmd_and_powershell(path):
    # No shell gives these characters a meaning. PowerShell would read an unquoted comma as a list,
    # and cmd knows only double quotes.
    plain_or_quoted = r'[\w.=-]+|"[\w.=,-]+"'
    assert all(re.fullmatch(plain_or_quoted, word) for word in example(path).split())


@HELP_PAGES
@pytest.mark.slow
def test_an_example_runs_in_an_empty_folder(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    _, name, *arguments = shlex.split(example(path))
    options = {option.name for option in main.commands[name].params}
    # Of two values for an option, click takes the last.
    sizes = [f"--{option}={size}" for option, size in SMALL_SIZES.items() if option in options]
    succeeded(cli(name, *arguments, *sizes))
    written = {file.name for file in (tmp_path / "results" / name).iterdir()}
    assert written > {"run.json"}
