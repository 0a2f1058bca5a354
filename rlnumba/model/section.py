"""The machinery behind a validated section of the configuration."""

import dataclasses
import math
from typing import Any

import numpy as np

from .checks import floats, integer, number
from .errors import InputError, unknown


def setting(
    default: Any,
    *,
    kind: type | None = None,
    low: float = -math.inf,
    high: float = math.inf,
    above: float | None = None,
    options: tuple[str, ...] = (),
) -> Any:
    """A field whose values must be of the default's type (or `kind`) and within the bounds."""
    rule = {"kind": kind or type(default), "bounds": (low, high), "above": above}
    return dataclasses.field(default=default, metadata={**rule, "options": options})


def _clean(name: str, value: Any, field: dataclasses.Field[Any]) -> Any:
    rule = field.metadata
    default: Any = field.default
    if value is None and default is None:
        return None
    if rule["options"]:
        if not isinstance(value, str) or value not in rule["options"]:
            raise unknown(f"{name} value", value, rule["options"])
        return value
    if rule["kind"] is bool:
        if not isinstance(value, bool):
            raise InputError(f"{name} must be true or false, not {value!r}")
        return value
    if rule["kind"] is tuple:
        if default is not None and isinstance(default[0], tuple):
            return tuple(map(tuple, floats(name, value, ndim=2).tolist()))
        return tuple(floats(name, value, ndim=1).tolist())
    if rule["kind"] is set:  # one whole number, or several
        if not isinstance(value, list | tuple | np.ndarray):
            return integer(name, value, *rule["bounds"])
        return tuple(sorted({integer(name, item, *rule["bounds"]) for item in value}))
    value = (integer if rule["kind"] is int else number)(name, value, *rule["bounds"])
    if rule["above"] is not None and value <= rule["above"]:
        raise InputError(f"{name} must be above {rule['above']}, not {value}")
    return value


@dataclasses.dataclass(frozen=True)
class Section:
    """Cleans every field on construction, then calls `check` for rules that span fields."""

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            name = f"{type(self).__name__.lower()}.{field.name}"
            object.__setattr__(self, field.name, _clean(name, getattr(self, field.name), field))
        self.check()

    def check(self) -> None:
        """Raise `InputError` if the fields do not go together."""
