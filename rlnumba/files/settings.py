"""Configuration files, ``section.key=value`` assignments and the record of a run."""

import json
import platform
import tomllib
from collections.abc import Iterable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any

from ..model.config import DEFAULTS, Config, flatten
from ..model.errors import InputError, note
from ..model.money import note_money
from ..model.periods import PERIOD_SETTING, Time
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
    path: PathLike | None = None,
    assignments: Iterable[str] = (),
    *,
    preset: str | None = None,
    periods_per_year: float | None = None,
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
        "paper", "anchored", "constant-gain" or "corrected".
    periods_per_year
        The period to which the preset is converted. The file's settings and the assignments are
        not converted. By default it is their ``time.periods_per_year``, or else 4.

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
    preset = "paper" if preset is None else preset
    from_file = flatten(record["config"])  # Both map "section.key" to a value.
    assigned = {name: parse_value(text) for name, text in map(split_assignment, assignments)}
    if "command" in record or from_file.keys() >= DEFAULTS.keys():
        from_file.setdefault(PERIOD_SETTING, 4)  # A full record that names no period is quarterly.
    stated = {str(path): from_file, "--set": assigned}
    if periods_per_year is not None:
        stated["--periods-per-year"] = {PERIOD_SETTING: periods_per_year}
    base = Config.preset(preset, _agreed_period(stated))
    converted = flatten(base.to_dict())
    from_preset = {name: converted[name] for name in preset_settings(preset)}
    if path is not None and not from_file:
        note(f"{path} holds no settings, so it changes nothing")
    lost = [  # Compared as JSON, in which a tuple and a list are the same.
        name
        for name, value in from_preset.items()
        if from_file.get(name, value) not in (value, json.loads(json.dumps(value)))
    ]
    if "command" in record and lost:
        note(f"{path} holds every setting of its run, and overrides the preset's {', '.join(lost)}")
    config = base.replace(from_file | assigned)
    note_money(config)
    return config


def _agreed_period(sources: Mapping[str, Mapping[str, Any]]) -> float:
    """Return the periods in a year that the `sources` state, or 4 if none does.

    Each source has a name for messages, and settings keyed by "section.key". Sources that disagree
    raise `InputError`, since one's settings would be taken for those of another period.
    """
    stated = {
        source: Time(settings[PERIOD_SETTING]).periods_per_year
        for source, settings in sources.items()
        if PERIOD_SETTING in settings
    }
    if len(set(stated.values())) > 1:
        listed = " but ".join(f"{count:g} in {source}" for source, count in stated.items())
        raise InputError(
            f"periods_per_year is {listed}. Your own settings are never converted, so leave one "
            "out. In Python, load_config(path).with_period(...) converts a file's settings"
        )
    return next(iter(stated.values()), 4)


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
