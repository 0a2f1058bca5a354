"""Kinds of household that users define. Their classes, and all that they return, are checked."""

import inspect
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ...model.checks import Floats, Ints, number
from ...model.config import Config, check_setting
from ...model.errors import DivergenceError, InputError
from ..networks.network import Network
from .households import Households
from .stepping import Stepping

_ROUNDING = 1e-12  # Savings may fall this far below the limit, as a share of it or of cash.
_ARGUMENT_COUNTS = {"born": 2, "choose": 2, "learn": 4}  # how many arguments each method is given


def takes_network(user_class: type[Households]) -> bool:
    """Return whether a user's class asks for a network, by an argument of that name."""
    return "network" in inspect.signature(user_class.__init__).parameters


def check_class(user_class: Any, built_in_names: Collection[str]) -> None:
    """Raise `InputError` unless `user_class` is a usable subclass of `Households`.

    It must be a class, not be named like a built-in kind, and define the abstract methods. Each
    method must also accept the call that a simulation will make: `self`, the number of positional
    arguments in `_ARGUMENT_COUNTS` (one, the config, for ``__init__``), and ``network=`` if
    ``__init__`` names it. That is tried by binding placeholders to the signature, so no user code
    runs. Static methods and other descriptors are not tried.
    """
    if isinstance(user_class, Households):
        raise InputError(
            f"pass the class {type(user_class).__name__} itself, not an instance of it"
        )
    if not (isinstance(user_class, type) and issubclass(user_class, Households)):
        raise InputError(
            f"an agent is one of {', '.join(built_in_names)}, or a subclass of "
            f"rlnumba.Households; {getattr(user_class, '__name__', repr(user_class))} is neither"
        )
    name = user_class.__name__
    if name in built_in_names:
        raise InputError(f"{name} is the name of one of rlnumba's own kinds; rename your class")
    if inspect.isabstract(user_class):
        raise InputError(
            f"{name} must define {' and '.join(sorted(user_class.__abstractmethods__))}"
        )
    has_network = takes_network(user_class)
    for method, count in (_ARGUMENT_COUNTS | {"__init__": 1}).items():
        function = inspect.getattr_static(user_class, method)
        keywords = {"network": None} if method == "__init__" and has_network else {}
        try:
            if inspect.isfunction(function):
                inspect.signature(function).bind(*[None] * (1 + count), **keywords)
        except TypeError as error:
            expected = ", ".join(inspect.signature(getattr(Households, method)).parameters)
            raise InputError(f"{name}.{method} must take ({expected}): {error}") from None


def free_ranges(user_class: type[Households]) -> dict[str, tuple[float, float]]:
    """Return the class's attribute `free`, validated, as ``{parameter: (low, high)}``.

    These are the parameters that studies may fit or vary. A name with a dot must be a setting, such
    as "household.beta", and any other must be a numeric attribute of the class. A range is two
    numbers with low < high. `check_setting` and `number` raise `InputError` for an unknown setting
    and for a value that is not a finite number.
    """
    where = f"{user_class.__name__}.free"
    ranges = {}
    if not isinstance(user_class.free, Mapping):
        raise InputError(f'{where} must be like {{"share": (0.1, 0.9)}}, not {user_class.free!r}')
    for name, ends in user_class.free.items():
        if "." in str(name):
            check_setting(name)
        elif not hasattr(user_class, str(name)):
            raise InputError(f"{where} names {name!r}, which is not an attribute of the class")
        else:
            number(f"{user_class.__name__}.{name}", getattr(user_class, name))
        if not isinstance(ends, tuple | list) or len(ends) != 2:
            raise InputError(f"{where} must give {name} a range (low, high), not {ends!r}")
        low, high = (number(f"an end of {name} in {where}", end) for end in ends)
        if low >= high:
            raise InputError(f"{where} must give {name} a low end under its high one, not {ends!r}")
        ranges[name] = (low, high)
    return ranges


class Checked(Stepping):
    """A wrapper that lets a user's households be simulated, and validates their answers.

    They are given copies, so they cannot change the simulation's arrays. `instance` is the user's
    object and `name` its class's. After `born`, `first` is the number of the first household and
    `period` counts the nights so far; both serve to name a household in an error.
    """

    copyable = False  # A copy of the user's object might share its memory.
    foresees = False  # It is shown only states and cash on hand.

    def __init__(
        self,
        user_class: type[Households],
        values: Mapping[str, float],
        config: Config,
        network: Network | None,
    ) -> None:
        """Make an instance of `user_class`, with trial `values` for its free attributes.

        The values and the config are set between ``__new__`` and ``__init__``, so that the user's
        ``__init__`` can read them. If it overwrites a value, a study would vary that parameter to
        no effect, so this is refused. `network` is passed on unless it is None.
        """
        super().__init__(config)
        self.name = user_class.__name__
        self.instance = user_class.__new__(user_class)
        vars(self.instance).update(values, config=config)
        keywords = {"network": network} if network else {}
        self.instance.__init__(config, **keywords)  # type: ignore[misc]
        for name, value in values.items():
            if getattr(self.instance, name) != value:
                raise InputError(
                    f"{self.name}.__init__ overwrites the free parameter {name}, so it cannot be "
                    "varied. Give its usual value as a class attribute alone"
                )

    def born(self, assets: Floats, first: int = 0) -> None:
        self.first, self.period = first, 0
        self.instance.born(assets.copy(), first)

    def choose(self, states: Ints, cash: Floats) -> Floats:
        """Return the user's savings for income `states` and `cash` on hand, once validated.

        All three are ``(households, situations)``. Savings must be at least the borrowing limit and
        leave positive consumption. Those below the limit by no more than rounding (the relative
        tolerance `_ROUNDING`) are raised to it. An MPC compares two choices, so choosing must be
        deterministic: in periods 0, 1, 2, 4, 8, ..., whose numbers have at most one bit set, the
        question is asked twice, which costs little over a long life. `_checked_call` calls the
        user's method and checks the result's shape, and `_first_household` names the first
        household in a mask.
        """
        limit = self.config.grid.min_assets
        if (cash <= limit).any():
            raise InputError(
                f"{self._first_household(cash <= limit)} has no feasible consumption: its cash on "
                "hand does not exceed grid.min_assets"
            )
        savings = self._checked_call("choose", states, cash)
        if self.period.bit_count() <= 1 and not np.array_equal(
            savings, self._checked_call("choose", states, cash)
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
                    f"{self._first_household(wrong)}, but savings must be {rule}"
                )
        return savings.clip(min=limit)

    def learn(self, states: Ints, savings: Floats, next_states: Ints, next_cash: Floats) -> Floats:
        td_error = self._checked_call("learn", states, savings, next_states, next_cash)
        self.period += 1
        return td_error

    def _first_household(self, mask: Any) -> str:
        """Name the first household for which `mask`, with households on axis 0, is true."""
        return f"household {self.first + np.argwhere(mask)[0, 0]} in period {self.period}"

    def _checked_call(self, method: str, *arguments: Any) -> Floats:
        """Call the user's `method`, "choose" or "learn", on copies, and return its result as
        floats.

        The result must be numeric and have the shape of the first argument, the income states;
        otherwise an `InputError` describes what came instead. A ragged list, which NumPy cannot
        convert, counts as an object. A NaN, infinite or masked entry raises `DivergenceError`, for
        which `_first_household` names the household and period.
        """
        shape, call = arguments[0].shape, f"{self.name}.{method}"
        returned = getattr(self.instance, method)(
            *(np.array(array, order="C") for array in arguments)
        )
        wanted = "savings" if method == "choose" else "TD errors (zeros, if it has none)"
        try:
            answer = np.asarray(returned)
        except ValueError:
            answer = np.asarray(None)
        if answer.dtype.kind not in "iuf" or answer.shape != shape:
            description = "None" if returned is None else f"a {type(returned).__name__}"
            if answer.dtype.kind != "O":
                description = f"{answer.dtype} of shape {answer.shape}"
            raise InputError(f"{call} must return {wanted} of shape {shape}, not {description}")
        wrong = ~np.isfinite(answer) | np.ma.getmask(returned)
        if wrong.any():
            raise DivergenceError(
                f"{call} returned NaN or infinity for {self._first_household(wrong)}"
            )
        return answer.astype(float)
