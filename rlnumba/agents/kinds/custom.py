"""Users' own kinds of household. Nothing that they return is trusted."""

import inspect
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from ...files.storing.cache import digest
from ...model.checks import Floats, Ints, number
from ...model.config import Config, check_setting
from ...model.errors import DivergenceError, InputError
from ..networks.network import Network
from .catalogue import KINDS, Kind
from .households import Households
from .stepping import Stepping

_ROUNDING = 1e-12  # Savings may fall this far below the limit, as a share of it or of cash.
_CALLS = {"born": 2, "choose": 2, "learn": 4}  # how many arguments each method is given


def custom_kind(maker: Any) -> Kind:
    if isinstance(maker, Households):
        raise InputError(f"pass the class {type(maker).__name__} itself, not an instance of it")
    if not (isinstance(maker, type) and issubclass(maker, Households)):
        raise InputError(
            f"an agent is one of {', '.join(KINDS)}, or a subclass of rlnumba.Households; "
            f"{getattr(maker, '__name__', repr(maker))} is neither"
        )
    name = maker.__name__
    if name in KINDS:
        raise InputError(f"{name} is the name of one of rlnumba's own kinds; rename your class")
    if inspect.isabstract(maker):
        raise InputError(f"{name} must define {' and '.join(sorted(maker.__abstractmethods__))}")
    has_network = "network" in inspect.signature(maker.__init__).parameters
    for method, count in (_CALLS | {"__init__": 1}).items():
        own = inspect.getattr_static(maker, method)
        extra = {"network": None} if method == "__init__" and has_network else {}
        try:
            if inspect.isfunction(own):
                inspect.signature(own).bind(*[None] * (1 + count), **extra)
        except TypeError as error:
            usual = ", ".join(inspect.signature(getattr(Households, method)).parameters)
            raise InputError(f"{name}.{method} must take ({usual}): {error}") from None
    return Kind(name, name, maker, has_network, _ranges(maker))


def _ranges(maker: type[Households]) -> dict[str, tuple[float, float]]:
    where, ranges = f"{maker.__name__}.free", {}
    if not isinstance(maker.free, Mapping):
        raise InputError(f'{where} must be like {{"share": (0.1, 0.9)}}, not {maker.free!r}')
    for name, ends in maker.free.items():
        if "." in str(name):
            check_setting(name)
        elif not hasattr(maker, str(name)):
            raise InputError(f"{where} names {name!r}, which is not an attribute of the class")
        else:
            number(f"{maker.__name__}.{name}", getattr(maker, name))
        if not isinstance(ends, tuple | list) or len(ends) != 2:
            raise InputError(f"{where} must give {name} a range (low, high), not {ends!r}")
        low, high = (number(f"an end of {name} in {where}", end) for end in ends)
        if low >= high:
            raise InputError(f"{where} must give {name} a low end under its high one, not {ends!r}")
        ranges[name] = (low, high)
    return ranges


def code_digest(maker: type) -> str | None:
    """A name for the class's modules and attributes, or None if those do not pin it down."""
    parts = []
    for base in maker.__mro__[: maker.__mro__.index(Households)]:
        module = sys.modules.get(base.__module__)
        if module is None or getattr(module, base.__qualname__, None) is not base:
            return None
        try:
            parts.append([base.__qualname__, inspect.getsource(module)])
        except (OSError, TypeError):
            return None
        plain = (int, float, str, tuple, list, dict, np.ndarray, np.number)
        for space in (vars(base), vars(module)):
            parts += [
                [name, repr(value.tolist() if isinstance(value, np.ndarray) else value)]
                for name, value in space.items()
                if isinstance(value, plain) and not name.startswith("__")
            ]
    return digest(parts)


class Checked(Stepping):
    """A user's households. They get copies, so they cannot change the simulation's arrays."""

    def __init__(
        self,
        maker: type[Households],
        values: Mapping[str, float],
        config: Config,
        network: Network | None,
    ) -> None:
        super().__init__(config)
        self.name, self.own = maker.__name__, maker.__new__(maker)
        vars(self.own).update(values, config=config)
        self.own.__init__(config, **({"network": network} if network else {}))  # type: ignore[misc]
        for name, value in values.items():
            if getattr(self.own, name) != value:
                raise InputError(
                    f"{self.name}.__init__ overwrites the free parameter {name}, so it cannot be "
                    "varied. Give its usual value as a class attribute alone"
                )

    def born(self, assets: Floats, first: int = 0) -> None:
        self.first, self.period = first, 0
        self.own.born(assets.copy(), first)

    def choose(self, states: Ints, cash: Floats) -> Floats:
        limit = self.config.grid.min_assets
        if (cash <= limit).any():
            raise InputError(
                f"{self._who(cash <= limit)} has no feasible consumption: its cash on hand does "
                "not exceed grid.min_assets"
            )
        savings = self._answer("choose", states, cash)
        if self.period.bit_count() <= 1 and not np.array_equal(
            savings, self._answer("choose", states, cash)
        ):
            raise InputError(
                f"{self.name}.choose gave two answers to one question in period {self.period}, "
                "which would spoil MPCs. Draw random numbers, and change memory, in born and learn"
            )
        for wrong, rule in (
            (savings < limit - _ROUNDING * (abs(limit) + np.abs(cash)), f"at least {limit:g}"),
            (savings >= cash, "less than cash on hand"),
        ):
            if wrong.any():
                raise InputError(
                    f"{self.name}.choose saves {savings[wrong][0]:g} out of {cash[wrong][0]:g} for "
                    f"{self._who(wrong)}, but savings must be {rule}"
                )
        return savings.clip(min=limit)

    def learn(self, states: Ints, savings: Floats, next_states: Ints, next_cash: Floats) -> Floats:
        td_error = self._answer("learn", states, savings, next_states, next_cash)
        self.period += 1
        return td_error

    def _who(self, which: Any) -> str:
        return f"household {self.first + np.argwhere(which)[0, 0]} in period {self.period}"

    def _answer(self, method: str, *arguments: Any) -> Floats:
        shape, call = arguments[0].shape, f"{self.name}.{method}"
        given = getattr(self.own, method)(*(np.array(array, order="C") for array in arguments))
        wanted = "savings" if method == "choose" else "TD errors (zeros, if it has none)"
        try:
            answer = np.asarray(given)
        except ValueError:
            answer = np.asarray(None)
        if answer.dtype.kind not in "iuf" or answer.shape != shape:
            found = "None" if given is None else f"a {type(given).__name__}"
            if answer.dtype.kind != "O":
                found = f"{answer.dtype} of shape {answer.shape}"
            raise InputError(f"{call} must return {wanted} of shape {shape}, not {found}")
        if (wrong := ~np.isfinite(answer) | np.ma.getmask(given)).any():
            raise DivergenceError(f"{call} returned NaN or infinity for {self._who(wrong)}")
        return answer.astype(float)
