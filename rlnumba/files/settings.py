"""Configuration files, ``section.key=value`` assignments and the record of a run."""

import json
import platform
import tomllib
from collections.abc import Iterable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from ..model.config import PAPER, Config, flatten
from ..model.errors import InputError, note
from ..model.money import note_money
from ..model.presets import preset_settings
from ..version import __version__
from .parsing.text import read_text
from .storing.atomic import PathLike, write_json

FORMAT_VERSION = 1
_LIBRARIES = ("numba", "numpy", "scipy", "pandas", "statsmodels", "matplotlib")


def parse_value(text: str) -> Any:
    """Return `text` read as a TOML value, or else as a string, since shells strip the quotes."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        return text.strip()


def split_assignment(text: str) -> tuple[str, str]:
    """Split ``section.key=value`` into the setting's name and the text of its value."""
    name, equals, value = text.partition("=")
    if not equals or not value.strip():
        raise InputError(f"expected section.key=value, not {text!r}")
    return name.strip(), value


def read_run(path: PathLike | None) -> dict[str, Any]:
    """Read a file of settings, and return a dictionary whose key "config" holds them.

    The file is JSON if it begins with a brace, and otherwise TOML. JSON with a "config" key is the
    ``run.json`` of an earlier run: it is checked and returned whole, with its "command" and
    "options". Any other file holds only settings. If `path` is None, there are no settings.
    """
    if path is None:
        return {"config": {}}
    text = read_text(path)
    is_json = text.lstrip().startswith("{")
    try:
        content = json.loads(text) if is_json else tomllib.loads(text)
    except ValueError as error:
        raise InputError(f"{path} is not valid {'JSON' if is_json else 'TOML'}: {error}") from error
    if not is_json or "config" not in content:
        return {"config": content}
    if content.get("format_version", 1) not in range(1, FORMAT_VERSION + 1):
        raise InputError(f"{path} has format version {content['format_version']}; upgrade rlnumba")
    if not all(isinstance(content.get(key, {}), dict) for key in ("config", "options")):
        raise InputError(f'{path} is not a run record: "config" and "options" must hold objects')
    return dict(content)


def load_config(
    path: PathLike | None = None, assignments: Iterable[str] = (), *, preset: str | None = None
) -> Config:
    """Return the paper's settings, changed by a `preset`, then by a file, then by `assignments`.

    A warning says if the file holds no settings. A ``run.json`` (known by its "command") holds
    every setting of its run, so another warning names any of the preset's that it overrides. If
    mean income is far from 1, a third names the default amounts of money that suppose it is about
    1.

    Parameters
    ----------
    path
        A TOML file, or the ``run.json`` of an earlier run.
    assignments
        Texts like ``"learning.rate=0.002"``.
    preset
        "anchored", "constant-gain" or "corrected".

    Returns
    -------
    Config
        The validated settings.

    Examples
    --------
    >>> rlnumba.load_config(assignments=["learning.rate=0.002"])
    Config(learning.rate=0.002)
    """
    record = read_run(path)
    from_preset = {} if preset is None else preset_settings(preset)
    from_file = flatten(record["config"])  # Both map "section.key" to a value.
    if path is not None and not from_file:
        note(f"{path} holds no settings, so it changes nothing")
    lost = [
        name for name in from_preset if from_file.get(name, from_preset[name]) != from_preset[name]
    ]
    if "command" in record and lost:
        note(f"{path} holds every setting of its run, and overrides the preset's {', '.join(lost)}")
    changes = from_preset | from_file
    for name, value in map(split_assignment, assignments):
        changes[name] = parse_value(value)
    config = PAPER.replace(changes)
    note_money(config)
    return config


def write_run(folder: Path, command: str, config: Config, options: Mapping[str, Any]) -> None:
    """Write ``folder/run.json``, which records what is needed to repeat a run.

    That is the `command`'s name, its `options` (with the seed under a key of its own), every
    setting in `config`, and the versions of rlnumba, Python and the numerical libraries.
    """
    versions = {"rlnumba": __version__, "python": platform.python_version()}
    record = {
        "format_version": FORMAT_VERSION,
        "command": command,
        "seed": options.get("seed"),
        "options": {name: options[name] for name in sorted(options) if name != "seed"},
        "config": config.to_dict(),
        "versions": versions | {name: metadata.version(name) for name in _LIBRARIES},
    }
    write_json(folder / "run.json", record)
