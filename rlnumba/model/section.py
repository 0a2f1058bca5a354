"""The base class of `Config`'s sections, which checks each setting against its declared rule."""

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
    """Return a dataclass field with this `default`, and with a rule for its values in its metadata.

    `Section` enforces the rule on construction. A value must be of the type `kind`, which is by
    default that of `default`; `set` stands for one whole number or several. A number must lie in
    ``[low, high]``, and strictly above `above` if that is given. A string must be among `options`.
    None is allowed only if it is the default.
    """
    rule = {"kind": kind or type(default), "bounds": (low, high), "above": above}
    return dataclasses.field(default=default, metadata={**rule, "options": options})


def _checked_value(name: str, value: Any, field: dataclasses.Field[Any]) -> Any:
    """Return `value` in the form in which the setting `name` is stored, or raise `InputError`.

    ``field.metadata`` holds the setting's rule: the "options" allowed for a string, the "kind" of
    value, inclusive "bounds" (low, high) and an optional strict lower bound, "above". None passes
    only if it is the default. Arrays become tuples of floats, so that settings can be hashed, and
    are matrices if the default is one. The kind `set` takes one whole number, or several, which
    become a sorted tuple without repeats. `floats`, `integer` and `number` convert a value, and
    raise if it is not finite or is out of bounds.
    """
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
    """A frozen group of settings. Its lower-case class name is the "section" in "section.key".

    Construction converts and checks each field by the rule that `setting` gave it, and then calls
    `check` for the rules that span fields.
    """

    def __post_init__(self) -> None:
        """Replace each field by its checked value, or raise `InputError`, and then call `check`.

        Messages name a setting as "section.key", after the class. The dataclass is frozen, so
        fields are set through ``object.__setattr__``.
        """
        for field in dataclasses.fields(self):
            name = f"{type(self).__name__.lower()}.{field.name}"
            object.__setattr__(
                self, field.name, _checked_value(name, getattr(self, field.name), field)
            )
        self.check()

    def check(self) -> None:
        """Raise `InputError` if the fields do not go together."""
